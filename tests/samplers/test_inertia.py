"""The static modes' velocities, and the kernel that knows the potential."""

import numpy as np
import pytest
from support import SCHEMES, assert_agrees, assert_same_run, assert_same_sample, config, fields_after, run, stepper

import clmpi
from clmpi.planning.defaults import resolve
from clmpi.planning.request import read_request
from clmpi.samplers.potential_kernel import STEEPEST, root_of_potential_factor
from clmpi.theory import ideal

WITH_STATICS = ["fourier", "stencil", "slices"]
IN_TRAP = {"shape": [5, 13], "harmonic": [0.7, 0.3], "inertia": 0.6, "potential_kernel": True, "start": 0.3}


def resolved(**keys):
    return resolve(read_request(config(**{"method": "fourier"} | keys)))[0]


@pytest.fixture
def walled(tmp_path):
    """A line of 64 sites, of which the outer 16 lie under walls of 10 T."""
    np.save(tmp_path / "walls.npy", np.where(abs(np.arange(64) - 31.5) > 24, 12.5, 0.0))
    return {"shape": [64], "file": str(tmp_path / "walls.npy"), "action": "exponential"}


@pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)
@pytest.mark.parametrize("scheme", WITH_STATICS)
def test_the_kernels_match_their_twins_while_the_wall_acts(backend, scheme):
    results = []
    for name in (backend, "numpy"):
        stepped = stepper(backend=name, **IN_TRAP, **SCHEMES[scheme], wall=1e-9, coupling=0.6, measure_every=1)
        stepped.advance(7)
        velocities = stepped.backend.download(stepped.sampler.inertia.velocities)
        results.append({**stepped.measure(), "fields": stepped.slab_fields(), "velocities": velocities})
    assert stepped.chain.thermalization.series["at_local_wall"].sums.real.any()
    assert_same_sample(*results, tolerance=1e-11)


@pytest.mark.parametrize("scheme", WITH_STATICS)
def test_a_vanishing_inertia_gives_the_step_without_velocities(scheme):
    keys = SCHEMES[scheme] | {"coupling": 0.0}  # An ideal gas is not cooled, which would rescale the velocities.
    with_velocities, without = (fields_after(9, **keys, inertia=inertia) for inertia in (1e-12, 0))
    np.testing.assert_allclose(with_velocities, without, rtol=0, atol=1e-6)


@pytest.mark.slow
def test_a_slow_free_mode_keeps_its_occupation_and_relaxes_as_much_faster_as_theory_says(tmp_path):
    keys = {"shape": [1], "coupling": 0.0, "chemical_potential": -0.02, "method": "fourier", "gap": 1.0, "step": 0.4}
    keys |= {"steps": 8000, "replicas": 64, "measure_every": 4}
    plain, fast = (run(tmp_path / f"{c}.h5", **keys, inertia=c).zero_mode for c in (0, 0.5))
    assert_agrees(fast, ideal.occupation(0.02, 1.25, 8), 0.012)
    assert plain.tau / fast.tau == pytest.approx((1 + 0.5) / (1 - 0.5), rel=0.25)


@pytest.mark.parametrize("scheme", WITH_STATICS)
def test_a_run_goes_on_from_its_stored_velocities(scheme, tmp_path):
    keys = IN_TRAP | SCHEMES[scheme] | {"thermalization_steps": 10, "measure_every": 1}
    run(tmp_path / "calm.h5", **keys, steps=30, replicas=2)
    for steps, replicas in ((12, 1), (12, 2), (30, 2)):  # The second job copies the first replica's part of the file.
        run(tmp_path / "run.h5", **keys, steps=steps, replicas=replicas)
    assert_same_run(tmp_path / "calm.h5", tmp_path / "run.h5", exact=False)


@pytest.mark.parametrize("backend", ["cpu", "cuda", "numpy"], indirect=True)
def test_the_zero_modes_wall_stops_it(backend):
    stepped = stepper(method="fourier", inertia=0.8, wall=1e6, gap=5.0, step=0.1, backend=backend)
    for field, sign in enumerate((1.0, -1.0)):  # They fly apart, so that their product turns negative.
        stepped.backend.write(stepped.sampler.inertia.velocities[field, 0, :1], np.array([100 * sign]))
    stepped.sampler.advance(0, 1)
    velocities = stepped.backend.download(stepped.sampler.inertia.velocities)
    assert stepped.measure()["at_wall"] == 1 and not velocities[..., 0].any() and velocities[..., 1:].all()


def test_the_local_wall_takes_the_velocity_that_it_has_undone():
    free, held = (stepper(method="fourier", inertia=0.8, wall=wall, coupling=1.0) for wall in (1e6, 1e-9))
    for stepped in (free, held):
        stepped.workspace.fields.work.real_space[...] = 0.0
        stepped.workspace.fields.work.real_space[..., 2, 1, 1] = np.reshape([1.0, -1.0], (2, 1, 1))
        stepped.sampler.import_fields()
        stepped.sampler.advance(0, 1)
    push = held.workspace.fields.state.array[..., :60] - free.workspace.fields.state.array[..., :60]
    travel = np.sqrt(2 * held.chain.step_size / held.sampler.update.kernel_rates[0, 0, :60])
    assert abs(push).max() > 0.01
    np.testing.assert_allclose(travel * (held.sampler.inertia.velocities - free.sampler.inertia.velocities), 0.8 * push)


def test_inertia_rises_in_a_weakly_coupled_gas_alone_and_is_then_frozen():
    keys = {"shape": [48, 16], "method": "fourier", "thermalization_steps": 70, "measure_every": 1}
    weak, strong = (stepper(**keys, coupling=g, chemical_potential=g, n_tau=16) for g in (0.02, 1.0))
    for stepped in (weak, strong):
        stepped.advance(70)
    assert weak.chain.inertia == weak.settings.langevin.inertia > 0.5 and strong.chain.inertia < 0.5
    frozen = strong.chain.inertia
    strong.advance(100)
    assert strong.chain.inertia == frozen


def test_a_gas_with_no_slow_wave_gets_little_inertia_and_a_fixed_number_none():
    cube = {"shape": [24, 24, 24]}
    assert resolved(**cube, chemical_potential=-1.0).langevin.inertia <= 0.4
    assert resolved(**cube, chemical_potential=0.03).langevin.inertia >= 0.6
    assert (
        resolved(**cube, chemical_potential=None, atoms=100, ensemble="canonical", action="improved").langevin.inertia
        == 0
    )


def test_a_line_gets_inertia_only_if_its_phase_is_slow():
    line = {"shape": [1024], "temperature": 1.0, "coupling": 0.15}
    crossover, quasi_condensate = (resolved(**line, chemical_potential=mu).langevin.inertia for mu in (0.0, 1.0))
    assert crossover == 0 and quasi_condensate == 0.8


def test_a_plane_gets_less_inertia_near_its_transition():
    plane = {"shape": [64, 64], "coupling": 0.2}
    assert [resolved(**plane, chemical_potential=mu).langevin.inertia for mu in (0.19, 0.6)] == [0.6, 0.8]


def test_walls_no_longer_set_the_gap(walled):
    keys = walled | {"coupling": 0.02, "chemical_potential": 0.1}
    chosen, without = resolved(**keys).langevin, resolved(**keys, potential_kernel=False).langevin
    assert chosen.potential_kernel and chosen.gap < without.gap / 5 and chosen.step == without.step
    assert not resolved(shape=[16], harmonic=[0.1], chemical_potential=0.5).langevin.potential_kernel


def test_the_kernels_factor_is_small_on_the_walls_and_nowhere_steep(walled):
    (roots,) = root_of_potential_factor(resolved(**walled, chemical_potential=0.1).model, gap=0.1)
    assert roots[32] == pytest.approx(1, abs=0.2) and roots[0] ** 2 < 0.02
    assert abs(roots - np.roll(roots, 1)).max() <= STEEPEST * 0.1**0.5 + 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fourier", "accelerated"])
def test_an_ideal_gas_behind_sharp_walls_has_its_exact_profile(walled, method, out):
    keys = walled | {"coupling": 0.0, "chemical_potential": -0.02, "inertia": 0.7, "method": method}
    result = run(out, **keys, steps=5000, replicas=8, measure_every=2)
    hopping = 2 * np.eye(64) - np.roll(np.eye(64), 1, 0) - np.roll(np.eye(64), -1, 0)
    energies, waves = np.linalg.eigh(hopping)
    half = np.diag(np.exp(-0.1 * np.load(keys["file"]) / 2))  # A slice is 0.1 thick.
    weights, modes = np.linalg.eigh(half @ waves @ np.diag(np.exp(-0.1 * (energies + 0.02))) @ waves.T @ half)
    exact = modes**2 @ (weights**8 / (1 - weights**8))
    _, mean, error = result.profile()
    assert result.parameters.langevin.potential_kernel
    assert_agrees(result.density, exact.mean(), 0.01)
    assert (abs(mean - exact) < 4.5 * error).all() and error.max() < 0.02 * exact.max()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"method": "local", "inertia": 0.5}, "no meaning for the local method"),
        ({"inertia": 1.0}, "langevin.inertia"),
        ({"inertia": -0.1}, "langevin.inertia"),
        ({"potential_kernel": True}, "this one has none"),
    ],
)
def test_what_cannot_work_is_refused(keys, words):
    with pytest.raises(clmpi.InputError, match=words):
        resolved(**keys)
