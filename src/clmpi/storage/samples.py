"""What a run has measured so far, by name and in bounded space.

A series is all the samples of one observable. It is kept as sums over blocks of consecutive samples, and the blocks
grow longer as the run goes on.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from clmpi.observables.custom import Description
from clmpi.observables.grid import Bins
from clmpi.observables.transition import SERIES as UNSUMMED
from clmpi.settings.tables import Settings

PHASES = ("thermalization", "production")
# The most blocks that the series of a scalar and of an array may keep.
SCALAR_BLOCKS, ARRAY_BLOCKS = 8192, 64
# For samples of up to so many numbers, a loop over them costs more than their sum.
SHORT_ROW = 256

JobRecord = dict[str, Any]  # the versions, devices and times of one job, as JSON holds them


def capacity_for(name: str, shape: tuple[int, ...]) -> int:
    """Return how many blocks a series may keep, given the shape of one sample."""
    if not shape or name == UNSUMMED:
        return SCALAR_BLOCKS
    return ARRAY_BLOCKS if name == "correlators" or np.prod(shape) <= 2**15 else ARRAY_BLOCKS // 4


class Blocks:
    """A series as sums over blocks of `length` consecutive samples. At `capacity` blocks, neighbours merge in pairs.

    `count` is the number of samples. A series that began late counts those that it is `missing` as zeros, so that its
    blocks line up with those of the others.
    """

    def __init__(self, capacity: int, sums: np.ndarray, length: int = 1, count: int = 0, missing: int = 0) -> None:
        self.capacity, self.length, self.count, self.missing = capacity, length, count, missing
        self._room = sums  # the blocks in use, and then zeros for some that are to come

    @classmethod
    def after(cls, missing: int, capacity: int, shape: tuple[int, ...], dtype: np.dtype) -> Blocks:
        """Return a series that begins after `missing` samples, for samples of this shape and type."""
        length = 1
        while length * capacity < missing:
            length *= 2
        return cls(capacity, np.zeros((math.ceil(missing / length), *shape), dtype), length, missing, missing)

    @property
    def sums(self) -> np.ndarray:
        """The sum of each block, as [block, *the shape of a sample]."""
        return self._room[: math.ceil(self.count / self.length)]

    @property
    def counts(self) -> np.ndarray:
        """The number of samples in each block. Only the last block can be short."""
        return np.minimum(self.length, self.count - self.length * np.arange(len(self.sums)))

    def extend(self, values: np.ndarray) -> None:
        """Add samples [sample, ...] one after another, so that the sums do not depend on how they were batched."""
        while len(values):
            if self.count == self.capacity * self.length:
                self._room = self._merged_in_pairs()
                self.length *= 2
            until_full = self.capacity * self.length - self.count
            part, values = values[:until_full], values[until_full:]
            blocks = np.arange(self.count, self.count + len(part)) // self.length
            if blocks[-1] >= len(self._room):
                more = min(self.capacity, 2 * blocks[-1] + 1) - len(self._room)
                self._room = np.concatenate([self._room, np.zeros((more, *part.shape[1:]), self._room.dtype)])
            self._add(blocks, part)
            self.count += len(part)

    def _merged_in_pairs(self) -> np.ndarray:
        return self._room[::2] + self._room[1::2]

    def _add(self, blocks: np.ndarray, values: np.ndarray) -> None:
        """Add each sample to the block whose number `blocks` gives for it."""
        if values.ndim == 1:
            np.add.at(self._room, blocks, values)
        elif blocks[0] == blocks[-1] and 1 < values[0].size <= SHORT_ROW:  # NumPy adds whole rows in order.
            self._room[blocks[0]] = np.concatenate([self._room[blocks[:1]], values]).sum(axis=0)
        else:
            for block, value in zip(blocks.tolist(), values, strict=True):
                self._room[block] += value

    def late_mean(self, blocks: int) -> np.ndarray:
        """Return the real part of the mean over the last so many blocks."""
        return self.sums[-blocks:].sum(axis=0).real / self.counts[-blocks:].sum()


class Picks(Blocks):
    """A series that keeps the first sample of each block in place of the block's sum."""

    def _merged_in_pairs(self) -> np.ndarray:
        return self._room[::2].copy()

    def _add(self, blocks: np.ndarray, values: np.ndarray) -> None:
        first = slice(-self.count % self.length, None, self.length)
        self._room[blocks[first]] = values[first]


def blocks_for(name: str) -> type[Blocks]:
    """Return the class that keeps a series. Reweighting needs single configurations, so those are not summed."""
    return Picks if name == UNSUMMED else Blocks


@dataclass
class Phase:
    """The samples of thermalization or of production. The two are kept apart, so that no block straddles the cut."""

    count: int = 0  # the number of samples
    series: dict[str, Blocks] = field(default_factory=dict)
    squares: dict[str, Blocks] = field(default_factory=dict)  # the squares of the scalars' real parts

    def extend(self, samples: Mapping[str, np.ndarray]) -> None:
        """Add the same number of samples to each of these series. The first axis of each array counts the samples."""
        for name, values in samples.items():
            self._extend(self.series, name, values if values.ndim > 1 else values.astype(complex))
            if values.ndim == 1:
                self._extend(self.squares, name, values.real**2)
        self.count += len(values)

    def _extend(self, table: dict[str, Blocks], name: str, values: np.ndarray) -> None:
        if name not in table:
            shape = values.shape[1:]
            table[name] = blocks_for(name).after(self.count, capacity_for(name, shape), shape, values.dtype)
        table[name].extend(values)


@dataclass
class Chain:
    """The Markov chain of one replica. With its last field, this is all that a restart needs."""

    step: int = 0  # counted from the start of thermalization
    step_size: float = np.nan
    gap: float = np.nan  # the constant M in the accelerated method's kernel
    inertia: float = 0.0  # the share of its velocity that a static mode keeps from step to step
    runaway_after: int = -1  # the last step at which the field was surely sound, if it is lost
    snapshot_step: int = 0  # the step of the snapshot, which is the state that a runaway returns to
    rollbacks: list[int] = field(default_factory=list)  # the steps at which it returned there
    generation: int = 0  # how many runs lie before it through langevin.start_from
    chemical_potentials: np.ndarray = field(default_factory=lambda: np.empty(0))  # of each component, if tuned
    # The action's variables beside the fields, as [2, variable]: the present ones, and those of the snapshot.
    multipliers: np.ndarray = field(default_factory=lambda: np.empty((2, 0), complex))
    thermalization: Phase = field(default_factory=Phase)
    production: Phase = field(default_factory=Phase)

    @property
    def phases(self) -> tuple[Phase, Phase]:
        """Thermalization and production, in the order of PHASES."""
        return self.thermalization, self.production

    @property
    def ran_away(self) -> bool:
        """Whether the field has diverged for good, so that the replica is lost."""
        return self.runaway_after >= 0

    @property
    def has_field(self) -> bool:
        """Whether there is a field to go on from, as the replica has begun and is not lost."""
        return self.step > 0 and not self.ran_away


class Header(NamedTuple):
    """The part of RunData that is quick to read."""

    settings: Settings
    chosen: list[str]
    jobs: list[JobRecord]


@dataclass
class RunData:
    """All that the file holds of a run, but for its fields."""

    settings: Settings  # with nothing left to choose
    chosen: list[str]  # the keys that the run file left open
    bins: Bins
    chains: list[Chain]
    jobs: list[JobRecord]
    custom: dict[str, Description] = field(default_factory=dict)  # a script's observables
    # The names of those that the release of format 1 measured on the wrong fields.
    unfiltered: list[str] = field(default_factory=list)

    @property
    def has_runaway(self) -> bool:
        """Whether any replica is lost because its field diverged."""
        return any(chain.ran_away for chain in self.chains)

    @property
    def core_hours(self) -> float:
        """The CPU time of all ranks of all jobs so far, in hours."""
        return sum(job["core_seconds"] for job in self.jobs) / 3600
