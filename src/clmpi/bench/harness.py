"""Setting up the steppers that the benchmarks compare, and timing them."""

from __future__ import annotations

import os
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from clmpi.backends.select import choose_backend
from clmpi.driver.holdings import Holdings
from clmpi.driver.stepper import Stepper
from clmpi.parallel.communicator import Communicator
from clmpi.parallel.launch import RANK_VARIABLES, SIZE_VARIABLES
from clmpi.planning.defaults import resolve
from clmpi.settings.tables import Compute, Settings
from clmpi.settings.validation import HOMES, validate
from clmpi.storage.samples import Chain
from clmpi.workspace.build import kernel_build

Keys = dict[str, Any]  # keys of a run file without the names of their tables, and their values
Timer = Callable[[], float]  # a function that does something, and returns the seconds that it took

THERMAL_GAS = {"n_tau": 16, "temperature": 1.25, "chemical_potential": -0.1, "coupling": 1.0, "steps": 10**6}

SAMPLERS: dict[str, Keys] = {
    "local": {"method": "local"},
    "accelerated": {"method": "accelerated"},
    "fourier": {"method": "fourier"},
    "improved accelerated": {"method": "accelerated", "action": "improved"},
}


class Row(NamedTuple):
    """One line of a section's table."""

    name: str
    value: float
    unit: str
    detail: str = ""


@dataclass
class Bench:
    """The hardware and the options of one call of `clmpi bench`."""

    world: Communicator
    gpu: int  # the number of this rank's GPU
    backend: str
    quick: bool  # whether only to check that the benchmarks work
    length: int  # the number of sites along each axis of the standard cube
    compute: Compute
    holdings: Holdings

    def settings(self, **keys: object) -> Settings:
        """Return the settings of the paper's interacting gas on the standard cube, with any keys replaced."""
        standard = THERMAL_GAS | {"shape": [self.length] * 3, "method": "local", "backend": self.backend, "threads": 1}
        links = {"cuda_aware_mpi": self.compute.cuda_aware_mpi, "nccl": self.compute.nccl}
        tables: dict[str, Keys] = {}
        for key, value in {**standard, **links, **keys}.items():
            tables.setdefault(HOMES[key], {})[key] = value
        return validate(tables)

    def stepper(self, group: Communicator | None = None, split: tuple[int, int] = (1, 1), **keys: object) -> Stepper:
        """Return a stepper for `settings(**keys)` that is ready to step, on this rank alone or shared by `group`."""
        settings, chosen = resolve(self.settings(**keys))
        backend = choose_backend(settings.compute, kernel_build(settings), self.gpu).backend
        self.holdings.backends.append(backend)
        stepper = Stepper(group or Communicator(), backend, settings, split, chosen)
        stepper.begin(0, Chain())
        return stepper

    def side_by_side(self, *timers: Timer, rounds: int = 15) -> list[float]:
        """Return the median seconds of each timer, after one round to warm up.

        The timers take turns, so that a machine whose speed wanders treats them alike.
        """
        times = [[timer() for timer in timers] for _ in range(1 + (2 if self.quick else rounds))]
        return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def environment_without_launcher() -> dict[str, str]:
    """Return the environment for a new process, which must not take itself for a rank of this job."""
    return {name: value for name, value in os.environ.items() if name not in (*RANK_VARIABLES, *SIZE_VARIABLES)}


def timed(stepper: Stepper, action: Callable[[], object], count: int = 1) -> Timer:
    """Return a timer for an action on the stepper's device. It gives the mean of at least `count` calls."""

    def seconds() -> float:
        repeats = count * (20 if stepper.backend.name == "cuda" else 1)  # to dwarf the final wait
        start = time.perf_counter()
        for _ in range(repeats):
            action()
        stepper.backend.synchronize()
        return (time.perf_counter() - start) / repeats

    return seconds


def stepping(stepper: Stepper, count: int = 2) -> Timer:
    """Return a timer for one step, without any measurement."""

    def step() -> None:
        stepper.sampler.advance(stepper.chain.step, 1)
        stepper.chain.step += 1

    return timed(stepper, step, count)


def rate(stepper: Stepper, seconds: float) -> str:
    """Write the time of a step, and the sites that it updates in a second."""
    sites = stepper.settings.lattice.sites * stepper.settings.gas.components
    return f"{seconds * 1e3:.3g} ms, {sites / seconds / 1e6:,.1f} M sites/s"
