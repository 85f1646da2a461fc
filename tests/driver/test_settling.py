"""Thermalization that goes on until the gas is steady."""

import numpy as np
import pytest
from support import assert_same_run, config, run, run_file
from test_restart import signal_at

import clmpi
from clmpi.cli.main import main

BRIEF = {"method": "fourier", "steps": 20, "target_error": {"density": 1e-9}}
# From the vacuum, a large gap lets the condensate of this gas grow only slowly.
SLOW = BRIEF | {"shape": [4, 4, 4], "chemical_potential": 0.3, "coupling": 0.05, "start": "vacuum", "gap": 6.0}
TUNED = BRIEF | {"shape": [6, 6, 6], "chemical_potential": None, "density": 4.0, "coupling": 0.1}


def thermalization(result):
    return result.parameters.langevin.thermalization_steps


def test_a_fast_gas_soon_begins_and_a_growing_condensate_waits(tmp_path):
    assert thermalization(run(tmp_path / "fast.h5", **BRIEF, chemical_potential=-1.0)) <= 96
    slow = run(tmp_path / "slow.h5", **SLOW)
    steps, densities = slow.series("density")
    assert densities.real[steps == 64] < 0.5 * 0.3 / 0.05 < 0.7 * 0.3 / 0.05 < slow.density.mean
    assert thermalization(slow) > 200 and slow.finished


def test_a_length_that_is_given_is_kept(out):
    assert thermalization(run(out, **SLOW, thermalization_steps=10)) == 10


def test_mu_is_tuned_until_the_density_is_on_target(out):
    result = run(out, **TUNED | {"steps": 1500}, action="exponential")  # Mean-field theory misses this μ by 6%.
    assert abs(result.density.mean - 4) < 0.04 and result.density.error < 0.01 and thermalization(result) < 1000


def test_a_restart_inside_a_stage_or_at_its_end_changes_nothing(tmp_path, monkeypatch):
    keys = TUNED | {"replicas": 2, "action": "exponential"}
    calm = run(tmp_path / "calm.h5", **keys)
    assert thermalization(calm) > 96
    monkeypatch.setattr("clmpi.planning.splits.MOST_STACKED", 1)  # so that one replica can be stopped alone
    for replica, step in [(0, 41), (1, 96), (0, thermalization(calm)), (1, thermalization(calm))]:
        with monkeypatch.context() as patch:
            signal_at(patch, replica, step)
            assert not run(tmp_path / "run.h5", **keys).finished
    assert run(tmp_path / "run.h5", **keys).finished
    assert_same_run(calm.path, tmp_path / "run.h5", exact=False)


def test_a_simulation_follows_the_same_trajectory(out):
    keys = TUNED | {"action": "exponential"}
    result = run(out, **keys)
    simulation = clmpi.Simulation(config(**keys))
    for steps in (50, thermalization(result) - 50 + 20):
        simulation.advance(steps)
    np.testing.assert_allclose(simulation.field(), result.field(), rtol=0, atol=1e-9)


def test_a_density_that_is_too_noisy_to_tune_well_is_announced(tmp_path, capsys):
    path = run_file(
        tmp_path, method="fourier", shape=[3], chemical_potential=None, density=0.5, thermalization_window=20
    )
    assert main(["run", str(path), "-o", str(tmp_path)]) == 0
    assert "too noisy to be tuned" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (BRIEF | {"thermalization_window": 7, "measure_every": 2}, "multiple of measure_every"),
        (TUNED | {"thermalization_window": 500, "thermalization_steps": 100}, "at least 4 windows"),
    ],
)
def test_a_window_that_cannot_work_is_refused(keys, words, out):
    with pytest.raises(clmpi.InputError, match=words):
        run(out, **keys)
