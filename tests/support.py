"""Short ways to say what the tests run."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import clmpi
from clmpi.backends.select import choose_backend
from clmpi.driver.stepper import Stepper
from clmpi.parallel.communicator import Communicator
from clmpi.planning.defaults import resolve
from clmpi.planning.request import read_request
from clmpi.settings.validation import HOMES
from clmpi.storage.layout import read_run
from clmpi.storage.samples import Chain
from clmpi.workspace.build import kernel_build

ROOT = Path(__file__).parents[1]
CLMPI = [sys.executable, "-m", "clmpi"]
SMALL_GAS = {
    "shape": [5, 4, 3],
    "n_tau": 8,
    "temperature": 1.25,
    "chemical_potential": -0.3,
    "coupling": 0.2,
    "steps": 200,
    "method": "local",
    "backend": "cpu",
    "threads": 1,
}
PAPER_CASES = {
    "ideal": {"n_tau": 16, "chemical_potential": -0.1, "coupling": 0.0},
    "thermal": {"n_tau": 16, "chemical_potential": -0.1, "coupling": 1.0},
    "critical": {"n_tau": 16, "chemical_potential": 0.07875, "coupling": 0.5},
    "condensate": {"n_tau": 32, "temperature": 0.625, "chemical_potential": 0.5, "coupling": 0.1},
}
SCHEMES = {
    "local": {},
    "fourier": {"method": "fourier"},
    "exponential": {"method": "fourier", "action": "exponential"},
    "improved": {"method": "fourier", "action": "improved"},
    "stencil": {"method": "accelerated"},
    "slices": {"method": "accelerated", "action": "exponential"},
}
FIRST_ORDER = [name for name in SCHEMES if name != "improved"]  # which tests/exact.py's log_z knows
# All that the kernels can do, with μ tuned in the first 40 steps.
EVERYTHING = {
    "chemical_potential": None,
    "density": [0.1, 0.05],
    "coupling": [[0.2, 0.1], [0.1, 0.3]],
    "thermodynamics": True,
    "correlations": True,
    "profile": True,
    "structure_factor": True,
    "condensate": True,
    "momentum": True,
    "thermalization_steps": 40,
    "measure_every": 2,
}
# More ranks than cores, and root in a container.
MPI_ENVIRONMENT = {
    "MPIR_CVAR_POLLS_BEFORE_YIELD": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def config(**keys):
    """The tables of a small gas, with any keys replaced."""
    tables = {}
    for key, value in (SMALL_GAS | keys).items():
        if value is not None:
            tables.setdefault(HOMES[key], {})[key] = value
    return tables


def run(path, **keys):
    return clmpi.run(config(**keys), path)


def run_file(folder, **keys):
    lines = []
    for name, table in config(**keys).items():
        lines += [f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    (folder / "run.toml").write_text("\n".join(lines) + "\n")
    return folder / "run.toml"


def stepper(team=None, split=(1, 1), replica=0, **keys):
    parameters, chosen = resolve(read_request(config(**keys)))
    backend = choose_backend(parameters.compute, kernel_build(parameters)).backend
    started = Stepper(team or Communicator(), backend, parameters, split, chosen)
    started.begin(replica, Chain())
    return started


def set_fields(sampler, value):
    sampler.workspace.fields.work.real_space[...] = value
    sampler.import_fields()


def fields_after(steps, **keys):
    stepped = stepper(**keys)
    stepped.advance(steps)
    return np.array(stepped.slab_fields())


def assert_agrees(estimate, exact, precision):
    """Within four errors, and with an error below `precision`, so that a real fault could not hide in it."""
    assert estimate.error < precision * abs(exact)
    assert abs(estimate.mean - exact) < 4 * estimate.error


def assert_pulls_are_normal(pulls):
    """For values that are roughly independent, with errors from a few dozen blocks."""
    assert abs(pulls).max() < 5
    assert abs(pulls.mean()) < 4.5 / np.sqrt(pulls.size)
    assert abs(np.sqrt((pulls**2).mean()) - 1) < 0.05 + 4 / np.sqrt(2 * pulls.size)


def assert_same_run(first, second, exact=True, ignoring=()):
    """The same fields and the same statistics. Sums over ranks, and FFTs, differ by rounding."""
    records = read_run(first), read_run(second)
    assert len(records[0].chains) == len(records[1].chains)
    for replica, (one, other) in enumerate(zip(*(record.chains for record in records), strict=True)):
        assert one.step == other.step
        np.testing.assert_equal((one.step_size, one.gap, one.inertia), (other.step_size, other.gap, other.inertia))
        fields = [clmpi.load(path).field(replica) for path in (first, second)]
        np.testing.assert_allclose(*fields, rtol=0, atol=0 if exact else 1e-9)
        np.testing.assert_allclose(one.chemical_potentials, other.chemical_potentials, rtol=1e-9)
        for ours, theirs in zip(one.phases, other.phases, strict=True):
            assert ours.count == theirs.count
            for mine, yours in ((ours.series, theirs.series), (ours.squares, theirs.squares)):
                assert set(mine) - set(ignoring) == set(yours) - set(ignoring)
                for name in set(mine) - set(ignoring):
                    np.testing.assert_allclose(mine[name].sums, yours[name].sums, rtol=1e-8, atol=1e-8, err_msg=name)


def assert_same_sample(sample, expected, tolerance):
    assert set(sample) == set(expected)
    for name in set(expected) - {"force_histogram"}:
        np.testing.assert_allclose(sample[name], expected[name], rtol=tolerance, atol=tolerance, err_msg=name)


def mpiexec(ranks):
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    return [beside_python or "mpiexec", "-n", str(ranks)]


def start(command, **environment):
    return subprocess.Popen(
        list(map(str, command)),
        env=os.environ | MPI_ENVIRONMENT | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(process, timeout=200):
    """The exit status and all output."""
    try:
        output = process.communicate(timeout=timeout)[0]
    except BaseException:
        process.terminate()
        time.sleep(2)
        process.kill()
        raise
    return process.returncode, output


def call(command, **environment):
    return finish(start(command, **environment))


def wait_until(condition, timeout=90):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def steps_saved(path):
    return sum(chain.step for chain in read_run(path).chains) if path.exists() else -1


# One small gas for each further term, and some that have several.
_PAIR = {"components": 2, "coupling": [[0.2, 0.1], [0.1, 0.3]]}
_TRAP = {"harmonic": [0.6, 0.5, 0.4]}
HAMILTONIANS = {
    "dipoles": {"dipolar_coupling": 0.1, "dipole_axis": [1, 0, 2]},
    "masses": _PAIR
    | {"mass": [1.0, 2.2], "harmonics": [[0.6, 0.5, 0.4], [0.3, 0.4, 0.5]], "rotation": 0.15}
    | {"dipolar_coupling": [0.05, 0.1], "ensemble": "canonical", "atoms": [5, 3], "chemical_potential": None},
    "raman": _PAIR | {"rabi": 0.3, "raman": 0.7, "detuning": 0.1},
    "rashba": _PAIR | {"rabi": 0.1, "rashba": 0.3, "chemical_potential": -0.5},
    "spin": _TRAP | {"components": 3, "spin_coupling": -0.05, "quadratic_zeeman": 0.1, "rotation": 0.2},
}
MEASURED = dict.fromkeys(("thermodynamics", "correlations", "profile", "structure_factor", "momentum"), True)
