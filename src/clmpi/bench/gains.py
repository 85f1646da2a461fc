"""What inertia, the kernel that knows the potential, and the low-noise superfluid density gain in whole runs.

Each gas is run with the default settings, and again with the feature switched off. The time to a given error is a
run's CPU time times the square of the error that it reached.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from clmpi.bench.harness import Bench, Keys, Row
from clmpi.driver.job import Job
from clmpi.driver.loop import Observer
from clmpi.parallel.communicator import Communicator
from clmpi.results.analysis import Analysis

IMPROVED: Keys = {"method": "fourier", "action": "improved", "n_tau": 8}
CRITICAL_CUBE = IMPROVED | {"shape": [24] * 3, "coupling": 0.5, "chemical_potential": 0.07875, "steps": 12_000}
CRITICAL_PLANE = IMPROVED | {"shape": [64] * 2, "coupling": 0.2, "chemical_potential": 0.19, "steps": 40_000}
DISC = IMPROVED | {"shape": [64] * 2, "coupling": 0.1, "chemical_potential": 0.25, "steps": 30_000}
DISC |= {"dispersion": "continuum", "condensate": True}
NORMAL_GAS: Keys = {"method": "fourier", "shape": [16] * 3, "steps": 6000, "thermodynamics": True}


def disc_with_walls(length: int, height: float) -> np.ndarray:
    """Return a potential on a square, which rises to this height at four fifths of the way to the square's sides."""
    x = np.arange(length) - length // 2
    return np.asarray(height / (1 + np.exp((0.4 * length - np.hypot(*np.ix_(x, x))) / 0.7)))


def gains(bench: Bench) -> Iterator[Row]:
    """Yield how many times sooner each gas reaches a given error of one result."""
    with tempfile.TemporaryDirectory(dir=".", prefix="clmpi-bench-") as temporary:
        folder = Path(temporary).absolute()
        np.save(folder / "disc.npy", disc_with_walls(64, height=10 * 1.25))
        walled = DISC | {"file": str(folder / "disc.npy")}
        cases: dict[str, tuple[str, Keys, Keys]] = {  # the result, the gas, and the keys that switch the feature off
            "inertia, at the transition in a cube": ("zero_mode", CRITICAL_CUBE, {"inertia": 0}),
            "inertia, at the transition in a plane": ("zero_mode", CRITICAL_PLANE, {"inertia": 0}),
            "inertia and the potential's kernel, behind walls of 10 T": (
                "condensate_number",
                walled,
                {"inertia": 0, "potential_kernel": False},
            ),
            "the low-noise estimator, in a normal gas": (
                "superfluid_fraction",
                NORMAL_GAS,
                {"direct_superfluid": True},
            ),
        }
        for name, (result, gas, switched_off) in cases.items():
            (error, seconds), (plain_error, plain_seconds) = (
                _error_and_seconds(bench, result, gas | keys, folder) for keys in ({}, switched_off)
            )
            detail = f"{result} to {error:.2g} in {seconds:.0f} s, against {plain_error:.2g} in {plain_seconds:.0f} s"
            yield Row(name, plain_seconds * plain_error**2 / (seconds * error**2), "times sooner", detail)


def _error_and_seconds(bench: Bench, result: str, keys: Keys, folder: Path) -> tuple[float, float]:
    """Make a run on this rank alone, and return the error of one result, and the run's CPU time."""
    settings = bench.settings(**keys | ({"steps": 30} if bench.quick else {}))
    run = Analysis.of_file(Job(settings, folder / "run.h5", force=True).execute(Observer(), Communicator()).path)
    return float(run[result].error), run.data.jobs[0]["core_seconds"]
