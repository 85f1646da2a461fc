"""Small replicas share their launches, and do not notice."""

import numpy as np
import pytest
from support import EVERYTHING, HAMILTONIANS, assert_same_run, run, set_fields, stepper

from clmpi.driver.loop import Loop
from clmpi.driver.stacked import StackedSteppers
from clmpi.driver.stepper import Stepper
from clmpi.planning import splits
from clmpi.samplers.stack import Stack
from clmpi.storage.layout import read_run

KEYS = {"method": "fourier", "steps": 80, "thermalization_steps": 70, "measure_every": 1, "replicas": 5}
SUMS = EVERYTHING | {"structure_factor": False, "condensate": False}
CASES = {
    "ring": {"shape": [3], "action": "improved", "coupling": 1.0, "wall": 1e-9},
    "site": {"shape": [1], "chemical_potential": 0.2},
    "tuned mixture": SUMS | {"shape": [3, 2, 5]},
    "trap": SUMS | {"shape": [5, 7], "harmonic": [0.7, 0.3]},
    "inertia": {"shape": [3, 7], "inertia": 0.6, "wall": 1e-9, "coupling": 0.6},
    "potential kernel": {"shape": [5, 7], "harmonic": [0.7, 0.3], "inertia": 0.5, "potential_kernel": True},
    "spin": HAMILTONIANS["spin"] | {"rotation": None, "shape": [2, 2, 2], "action": "improved"},
}


@pytest.fixture
def stacks(monkeypatch):
    """How many replicas each batch has held."""
    sizes, borrow = [], Stack.borrow
    monkeypatch.setattr(Stack, "borrow", lambda stack, own: (sizes.append(len(own)), borrow(stack, own)))
    return sizes


def run_one_by_one(path, monkeypatch, **keys):
    with monkeypatch.context() as patch:
        patch.setattr(splits, "MOST_STACKED", 1)
        return run(path, **keys)


@pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)
@pytest.mark.parametrize(
    "case",
    [pytest.param(name, marks=[pytest.mark.slow] * (name in ("trap", "spin", "potential kernel"))) for name in CASES],
)
def test_a_stack_gives_what_its_replicas_give_alone(backend, case, tmp_path, monkeypatch, stacks):
    alone = run_one_by_one(tmp_path / "alone.h5", monkeypatch, **KEYS | CASES[case])
    assert not stacks
    monkeypatch.setattr(splits, "MOST_STACKED", 3)
    assert_same_run(run(tmp_path / "run.h5", **KEYS | CASES[case], backend=backend).path, alone.path, exact=False)
    assert set(stacks) == {3, 2}


def test_a_replica_that_is_rolled_back_or_lost_leaves_the_others_alone(tmp_path, monkeypatch, stacks):
    advancing, work = Stepper.advancing, Loop._work

    def kicked(own, count):
        if (own.replica, own.chain.step) in ((1, 300), (3, 100)):
            set_fields(own.sampler, 500.0)
            own._net.snapshot[...] = 500.0 if own.replica == 3 else own._net.snapshot
        yield from advancing(own, count)

    monkeypatch.setattr(Stepper, "advancing", kicked)
    monkeypatch.setattr(Loop, "_work", lambda loop, _, inbox: work(loop, 100, inbox))
    keys = KEYS | {"shape": [3], "steps": 700}
    results = run_one_by_one(tmp_path / "alone.h5", monkeypatch, **keys), run(tmp_path / "run.h5", **keys)
    for result in results:
        chains = read_run(result.path).chains
        assert [chain.ran_away for chain in chains] == [False, False, False, True, False]
        assert chains[1].rollbacks == [301]
    for replica in (0, 1, 2, 4):
        np.testing.assert_allclose(*(result.field(replica) for result in results), rtol=0, atol=1e-9)
    assert 1 in stacks and stacks[-1] == 4


@pytest.mark.parametrize("shape", [[3], [5, 4]])
def test_a_replicas_place_in_the_stack_changes_no_bit(shape):
    """A restart may give it another."""
    fields = []
    for order in ([0, 1, 2, 3, 4], [4, 2, 3, 0, 1]):
        steppers = [stepper(replica=replica, **KEYS, shape=shape) for replica in order]
        StackedSteppers(steppers).advance(steppers, 40)
        fields.append([steppers[place].slab_fields() for place in np.argsort(order)])
    np.testing.assert_array_equal(*fields)


def test_a_measured_step_of_a_whole_stack_is_two_graphs(standin):
    steppers = [stepper(replica=r, backend="cuda", **KEYS | {"thermalization_steps": 0}) for r in range(4)]
    stacked, costs = StackedSteppers(steppers), []
    for end in (3, 13, 53):
        standin.counts.clear()
        stacked.advance(steppers, end)
        costs.append(standin.counts.copy())
    costs[2].subtract(costs[1])
    assert +costs[2] == {"launches": 30 * 4}  # with a clock and a copy
