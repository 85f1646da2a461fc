"""Whole jobs on several ranks against the same job on one."""

import json
import os
import signal
from unittest import mock

import h5py
import numpy as np
import pytest
from support import EVERYTHING, assert_same_run, config, set_fields

import clmpi
from clmpi.cli.main import main
from clmpi.driver.job import Job
from clmpi.driver.loop import Observer
from clmpi.driver.stepper import Stepper
from clmpi.parallel.communicator import Communicator
from clmpi.storage import fields

pytestmark = pytest.mark.mpi(min_size=2)

LENGTH = {"steps": 30, "thermalization_steps": 10, "measure_every": 5}


def run(world, path, observables=None, **keys):
    return Job(config(**LENGTH | keys), path, observables=observables or {}).execute(Observer(), world)


def run_alone(world, path, **keys):
    world.on_root(lambda: run(Communicator(), path, **keys) and None)


def test_a_scan_of_trapped_mixtures_whose_mu_is_tuned(world, folder):
    tables = config(**EVERYTHING, harmonic=[0.5, 0.4, 0.3], steps=10) | {"scan": {"method": ["local", "fourier"]}}
    Job(tables, folder / "many").execute(Observer(), world)
    if world.is_root:
        Job(tables, folder / "one").execute(Observer(), Communicator())
        for name in ("method=local.h5", "method=fourier.h5"):
            assert_same_run(folder / "many" / name, folder / "one" / name, exact=False)


@pytest.mark.parametrize("method", ["local", "fourier"])
@pytest.mark.parametrize(("replicas", "ranks"), [(1, None), (2, None), (5, [1, 1]), (3, "along τ")])
def test_replicas_in_groups_or_in_turn(world, folder, method, replicas, ranks, monkeypatch):
    monkeypatch.setattr(fields, "PIECE_SITES", 100 if replicas == 3 else 2**20)
    keys = {"method": method, "replicas": replicas, "components": 2}
    with mock.patch.object(Observer, "planned") as planned:
        run(world, folder / "many.h5", **keys, ranks=[world.size, 1] if ranks == "along τ" else ranks)
    (plan,) = planned.call_args.args
    assert plan.resources.group_size > 1 or plan.resources.groups == world.size
    run_alone(world, folder / "one.h5", **keys)
    if world.is_root:
        assert_same_run(folder / "many.h5", folder / "one.h5", exact=method == "local")


@pytest.mark.parametrize("shape", [[5, 4, 3], [7]], ids=str)
@pytest.mark.parametrize("along_tau", [True, False])
def test_the_velocities_go_through_the_file_on_any_split(world, folder, shape, along_tau, monkeypatch):
    monkeypatch.setattr(fields, "PIECE_SITES", 7)
    keys = {"method": "fourier", "inertia": 0.7, "shape": shape}
    ranks = [world.size, 1] if along_tau else [1, world.size]
    run(world, folder / "many.h5", **keys, steps=10, ranks=ranks)
    run_alone(world, folder / "many.h5", **keys, steps=20)
    run(world, folder / "many.h5", **keys, ranks=ranks)
    run_alone(world, folder / "one.h5", **keys)
    if world.is_root:
        assert_same_run(folder / "many.h5", folder / "one.h5", exact=False)


def test_the_file_says_how_it_was_written_and_has_one_layout(world, folder):
    run(world, folder / "many.h5")
    run_alone(world, folder / "one.h5")
    contents = []
    for name in ("many.h5", "one.h5"):
        with h5py.File(folder / name, locking=False) as file:
            contents.append(found := {})
            file.visititems(
                lambda path, item, found=found: found.update({path: (getattr(item, "shape", 0), sorted(item.attrs))})
            )
            found["written"] = json.loads(file["jobs"][()])[0]["written"]
    parallel = os.environ.get("EXPECT_PARALLEL_HDF5") or h5py.get_config().mpi
    assert contents[0].pop("written") == ("collectively through MPI-IO" if parallel else "through one rank")
    assert contents[1].pop("written") == "through one rank"
    assert contents[0] == contents[1]


@pytest.mark.parametrize("method", ["local", "fourier"])
def test_a_run_resumes_on_other_ranks_after_a_signal_to_one(world, folder, method):
    keys, advance = {"method": method, "replicas": 3}, Stepper.advancing

    def signalling(stepper, count):
        yield from advance(stepper, count)
        if world.rank == world.size - 1 and stepper.chain.step >= 5:
            os.kill(os.getpid(), signal.SIGTERM)

    with mock.patch.object(Stepper, "advancing", signalling):
        assert run(world, folder / "run.h5", **keys, ranks=[1, world.size]).stopped_by == "SIGTERM"
    run_alone(world, folder / "run.h5", **keys, time_budget_minutes=1e-9)
    assert run(world, folder / "run.h5", **keys | {"replicas": 4}).stopped_by is None
    run_alone(world, folder / "calm.h5", **keys | {"replicas": 4})
    if world.is_root:
        assert_same_run(folder / "run.h5", folder / "calm.h5", exact=method == "local")


def test_a_runaway_in_one_group_leaves_the_others_running(world, folder):
    advance = Stepper.advancing

    def kicked(stepper, count):
        if stepper.replica == 1 and stepper.group.rank == stepper.group.size - 1:
            set_fields(stepper.sampler, 500.0)
            stepper._net.snapshot[...] = 500.0
        yield from advance(stepper, count)

    with mock.patch.object(Stepper, "advancing", kicked):
        assert run(world, folder / "run.h5", replicas=2).runaways == 1
    if world.is_root:
        assert [replica["step"] for replica in clmpi.load(folder / "run.h5").summary()["replicas"]] == [40, 5]


@pytest.mark.parametrize("along", [0, 1])
def test_a_scripts_observables_and_terms_are_the_same_on_any_split(world, folder, along):
    observables = {
        "far": lambda psi, psi_bar: psi_bar * np.roll(psi, (1, 2), axis=(1, 2)),
        "dipole": clmpi.CustomObservable(lambda f: f.mean(f.x[0] * f.psi_bar * f.psi)),
        "current": clmpi.CustomObservable(lambda f: f.total(np.sin(f.k[0]) * f.psi_bar_k * f.psi_k)),
        "pairs": clmpi.CustomObservable(lambda f: f.profile((f.psi_bar * f.psi) ** 2)),
    }
    keys = LENGTH | {"method": "fourier", "action": "exponential"}
    own = {"observables": observables, "terms": [lambda n: 0.1 * n[0] ** 3]}
    clmpi.run(config(**keys, ranks=np.roll([world.size, 1], along).tolist()), folder / "many.h5", **own)
    if world.is_root:
        Job(config(**keys), folder / "one.h5", **own).execute(Observer(), Communicator())
        assert_same_run(folder / "many.h5", folder / "one.h5", exact=False)


def test_an_observable_that_sums_its_own_slab_is_refused(world, folder):
    with pytest.raises(clmpi.InputError, match="differs from rank to rank"):
        run(world, folder / "run.h5", {"own": clmpi.CustomObservable(lambda fields: fields.psi.mean())})


def test_errors_reach_every_rank(world, folder):
    with pytest.raises(clmpi.InputError, match="Create the folder"):
        run(world, folder / "missing" / "run.h5")
    with pytest.raises(clmpi.InputError, match="multiple of 5"):
        run(world, folder / "run.h5", ranks=[1, 5])


def test_doctor(world, folder, standin):
    assert main(["doctor", "--backend", "cuda", "--directory", str(folder)]) == 0
    assert standin.cuda.node.current == world.rank
