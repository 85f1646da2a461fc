"""Every split of the lattice against one rank that holds it all."""

import numpy as np
import pytest
from support import EVERYTHING, HAMILTONIANS, MEASURED, SCHEMES, assert_same_sample, stepper

from clmpi.driver.resources import start_backend
from clmpi.driver.selftest import plain_build
from clmpi.errors import InputError
from clmpi.parallel import communicator
from clmpi.parallel.gpu_support import reads_gpu_memory
from clmpi.parallel.placement import find_placement
from clmpi.planning.splits import splits
from clmpi.planning.timing import step_cost
from clmpi.settings.tables import Compute

pytestmark = pytest.mark.mpi(min_size=2)

SHAPES = [[2], [37], [5, 3], [4, 1, 2], [9, 4, 10]]


def compare_all_splits(world, exact, **keys):
    whole = stepper(**keys | {"cuda_aware_mpi": False})
    whole.advance(6)
    expected, fields = whole.measure(), np.array(whole.slab_fields())
    for split in splits(whole.settings, world.size):
        part = stepper(world, split, **keys)
        part.advance(6)
        sample, (tau, x) = part.measure(), (part.slab.tau, part.slab.x)
        own = fields[:, :, tau.start : tau.stop, x.start : x.stop]
        np.testing.assert_allclose(part.slab_fields(), own, rtol=0, atol=0 if exact else 1e-12)
        assert_same_sample(sample, expected, tolerance=1e-5 if "precision" in keys else 1e-10)


@pytest.mark.parametrize("backend", ["cpu", "numpy", "cuda"], indirect=True)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_local_field_is_bit_identical(world, backend, shape):
    compare_all_splits(world, True, backend=backend, shape=shape, n_tau=7, components=2, start=0.3)


def test_also_in_single_precision_and_with_slabs_one_slice_thick(world):
    compare_all_splits(world, True, shape=[4, 3, 19], n_tau=4, temperature=2.5, precision="single")


@pytest.mark.parametrize("backend", ["cpu", "numpy", "cuda"], indirect=True)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_fourier_method_agrees_to_rounding(world, backend, shape):
    compare_all_splits(world, False, backend=backend, shape=shape, n_tau=7, method="fourier", action="exponential")


@pytest.mark.parametrize("scheme", ["fourier", "stencil", "slices"])
@pytest.mark.parametrize("shape", SHAPES[1:], ids=str)
def test_so_do_the_accelerated_method_and_a_wall_that_acts(world, shape, scheme):
    compare_all_splits(world, False, shape=shape, n_tau=7, **SCHEMES[scheme], wall=1e-9, coupling=0.6)


@pytest.mark.parametrize("scheme", ["fourier", "stencil", "slices"])
@pytest.mark.parametrize("shape", SHAPES[1:], ids=str)
def test_so_do_inertia_and_the_kernel_that_knows_the_potential(world, shape, scheme):
    keys = {"harmonic": [6 / length for length in shape], "inertia": 0.6, "potential_kernel": True, "wall": 1e-9}
    compare_all_splits(world, False, shape=shape, n_tau=16, **SCHEMES[scheme], **keys)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("backend", "shape", "harmonic"),
    [("numpy", [19], [0.2]), ("cpu", [5, 4, 3], [0.5, 0.4, 0.3]), ("cuda", [6, 5], None)],
    indirect=["backend"],
    ids=str,
)
def test_traps_mixtures_and_all_observables(world, backend, scheme, shape, harmonic):
    keys = EVERYTHING | SCHEMES[scheme] | {"density": None, "chemical_potential": [-0.2, -0.4]}
    compare_all_splits(world, scheme == "local", backend=backend, shape=shape, harmonic=harmonic, **keys)


@pytest.mark.parametrize("backend", ["cuda"], indirect=True)
@pytest.mark.parametrize("link", ["cuda_aware_mpi", "nccl"])
@pytest.mark.parametrize("scheme", ["local", "fourier", "stencil", "slices"])
def test_direct_messages_between_gpus(world, backend, scheme, link, standin):
    """Always on the stand-in, whose device memory any MPI can read."""
    compare_all_splits(world, scheme == "local", backend=backend, shape=[9, 4, 10], **SCHEMES[scheme], **{link: True})


def test_nccl_never_makes_the_host_wait_in_a_local_step(world, standin):
    sampler = stepper(world, (1, world.size), backend="cuda", nccl=True).sampler
    standin.counts.clear()
    sampler.advance(0, 3)
    assert standin.counts["synchronizations"] == 0
    sampler.backend.synchronize()


def test_an_mpi_that_cannot_read_gpu_memory_is_refused(world, standin):
    if reads_gpu_memory():
        pytest.skip("this one can")
    with pytest.raises(InputError, match="cannot read GPU memory"):
        start_backend(world, Compute(backend="cuda", cuda_aware_mpi=True), plain_build(), find_placement(world))


@pytest.mark.parametrize("method", ["local", "fourier"])
def test_messages_go_in_pieces(world, method, monkeypatch):
    monkeypatch.setattr(communicator, "LARGEST_MESSAGE_BYTES", 400)
    compare_all_splits(world, method == "local", method=method)


@pytest.mark.parametrize("scheme", ["local", "fourier", "stencil", "slices"])
@pytest.mark.parametrize("shape", [[12, 6, 16], [24]], ids=str)
def test_the_cost_model_counts_the_messages_and_bytes_that_are_sent(world, scheme, shape):
    keys = {"shape": shape, "n_tau": 12, "components": 2} | SCHEMES[scheme]
    for split in splits(stepper(**keys).settings, world.size):
        part = stepper(world, split, **keys)
        part.sampler.advance(0, 1)
        world.messages_sent = world.bytes_sent = 0
        part.sampler.advance(1, 1)
        cost = step_cost(part.settings, split)
        sent = world.broadcast((world.messages_sent, world.bytes_sent))  # the first rank has the largest share
        assert sent == (cost.messages, cost.message_bytes)


@pytest.mark.parametrize("method", ["fourier", "accelerated"])
@pytest.mark.parametrize(
    ("backend", "name", "shape"),
    [("cpu", "masses", [5, 4, 3]), ("numpy", "rashba", [6, 2]), ("numpy", "raman", [7]), ("cuda", "spin", [5, 4, 3])],
    indirect=["backend"],
    ids=str,
)
def test_the_further_terms(world, backend, name, shape, method):
    keys = HAMILTONIANS[name] | MEASURED | {"action": "improved", "method": method, "measure_every": 6}
    compare_all_splits(world, False, backend=backend, shape=shape, **keys)
