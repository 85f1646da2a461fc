"""What a run has measured so far, by name and in bounded space."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from clmpi.observables.custom import Description
from clmpi.observables.grid import Bins
from clmpi.observables.transition import SERIES as UNSUMMED
from clmpi.settings.tables import Settings

SCALAR_BLOCKS, ARRAY_BLOCKS = 8192, 64
SHORT_ROW = 256  # numbers; up to here, a loop over the samples costs more than their sum

Launch = dict[str, Any]  # the versions, devices and times of one job, as JSON holds them


def capacity_for(name: str, shape: tuple[int, ...]) -> int:
    """How many blocks a series may keep."""
    if not shape or name == UNSUMMED:
        return SCALAR_BLOCKS
    return ARRAY_BLOCKS if name == "correlators" or np.prod(shape) <= 2**15 else ARRAY_BLOCKS // 4


class Blocks:
    """Sums over blocks of `length` consecutive samples. At `capacity` blocks, neighbours merge in pairs.

    A series that began late counts the samples that it is `missing` as zeros, so that its blocks line up with
    those of the others.
    """

    def __init__(self, capacity: int, sums: np.ndarray, length: int = 1, count: int = 0, missing: int = 0) -> None:
        self.capacity, self._room, self.length, self.count, self.missing = capacity, sums, length, count, missing

    @classmethod
    def after(cls, missing: int, capacity: int, shape: tuple[int, ...], dtype: np.dtype) -> Blocks:
        length = 1 << (max(1, -(-missing // capacity)) - 1).bit_length()
        return cls(capacity, np.zeros((-(-missing // length), *shape), dtype), length, missing, missing)

    @property
    def sums(self) -> np.ndarray:
        return self._room[: -(-self.count // self.length)]

    @property
    def counts(self) -> np.ndarray:
        """The samples in each block: only the last can be short."""
        return np.minimum(self.length, self.count - self.length * np.arange(len(self.sums)))

    def extend(self, values: np.ndarray) -> None:
        """One sample after another, so that the sums do not depend on how the samples were batched."""
        while len(values):
            if self.count == self.capacity * self.length:
                self._room, self.length = self._merged_in_pairs(), 2 * self.length
            room = self.capacity * self.length - self.count
            part, values = values[:room], values[room:]
            blocks = np.arange(self.count, self.count + len(part)) // self.length
            if blocks[-1] >= len(self._room):
                more = min(self.capacity, 2 * blocks[-1] + 1) - len(self._room)
                self._room = np.concatenate([self._room, np.zeros((more, *part.shape[1:]), self._room.dtype)])
            self._add(blocks, part)
            self.count += len(part)

    def _merged_in_pairs(self) -> np.ndarray:
        return self._room[::2] + self._room[1::2]

    def _add(self, blocks: np.ndarray, values: np.ndarray) -> None:
        if values.ndim == 1:
            np.add.at(self._room, blocks, values)
        elif blocks[0] == blocks[-1] and 1 < values[0].size <= SHORT_ROW:  # NumPy adds whole rows in their order
            self._room[blocks[0]] = np.concatenate([self._room[blocks[:1]], values]).sum(axis=0)
        else:
            for block, value in zip(blocks.tolist(), values, strict=True):
                self._room[block] += value

    def late_mean(self, blocks: int) -> np.ndarray:
        """Over the last so many blocks."""
        return self.sums[-blocks:].sum(axis=0).real / self.counts[-blocks:].sum()


class Picks(Blocks):
    """Keeps the first sample of each block in place of its sum."""

    def _merged_in_pairs(self) -> np.ndarray:
        return self._room[::2].copy()

    def _add(self, blocks: np.ndarray, values: np.ndarray) -> None:
        first = slice(-self.count % self.length, None, self.length)
        self._room[blocks[first]] = values[first]


def blocks_for(name: str) -> type[Blocks]:
    return Picks if name == UNSUMMED else Blocks


@dataclass
class Phase:
    """Thermalization or production. They are blocked apart, so that no block straddles the cut."""

    count: int = 0
    series: dict[str, Blocks] = field(default_factory=dict)
    squares: dict[str, Blocks] = field(default_factory=dict)  # of the scalars' real parts

    def extend(self, samples: Mapping[str, np.ndarray]) -> None:
        """Each array's first axis counts the samples."""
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
    gap: float = np.nan
    runaway_after: int = -1  # the last step at which the field was surely sound, if it is lost
    snapshot_step: int = 0  # of the state that a runaway returns to
    rollbacks: list[int] = field(default_factory=list)  # the steps at which it did
    generation: int = 0  # how many runs lie before it through langevin.start_from
    chemical_potentials: np.ndarray = field(default_factory=lambda: np.empty(0))  # of each component, if tuned
    # The action's variables beside the fields: now, and in the snapshot.
    multipliers: np.ndarray = field(default_factory=lambda: np.empty((2, 0), complex))
    thermalization: Phase = field(default_factory=Phase)
    production: Phase = field(default_factory=Phase)

    @property
    def phases(self) -> tuple[Phase, Phase]:
        return self.thermalization, self.production

    @property
    def ran_away(self) -> bool:
        return self.runaway_after >= 0

    @property
    def has_field(self) -> bool:
        return self.step > 0 and not self.ran_away


class Header(NamedTuple):
    """The part of RunData that is quick to read."""

    settings: Settings
    chosen: list[str]
    jobs: list[Launch]


@dataclass
class RunData:
    """All that the file holds of a run, but for its fields."""

    settings: Settings  # with nothing left to choose
    chosen: list[str]  # the keys that the run file left open
    bins: Bins
    chains: list[Chain]
    jobs: list[Launch]
    custom: dict[str, Description] = field(default_factory=dict)  # a script's observables
    # Those of them that the first release measured on the wrong fields.
    unfiltered: list[str] = field(default_factory=list)

    @property
    def has_runaway(self) -> bool:
        return any(chain.ran_away for chain in self.chains)

    @property
    def core_hours(self) -> float:
        return sum(job["core_seconds"] for job in self.jobs) / 3600
