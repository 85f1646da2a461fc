"""The sites and modes of one rank, and the ways to group them."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from clmpi.backends.reduction import Groups
from clmpi.model.hamiltonian import Model
from clmpi.model.lattice import Lattice
from clmpi.model.momenta import bin_numbers, energies_and_jacobians, largest_energy
from clmpi.model.trap import coordinates
from clmpi.parallel.communicator import Communicator
from clmpi.parallel.slab import Slab

MOST_CELLS = 2**18  # A density profile has at most this many values for each component.


class Bins(NamedTuple):
    """The bins of |k| that hold any mode of the whole lattice. The first holds the zero mode alone."""

    k: np.ndarray  # the mean of √ε over each bin's modes
    modes: np.ndarray  # the number of modes in each
    low_noise_modes: np.ndarray  # the number of those that use the low-noise estimator


class Grid:
    """What an observable needs to know of one rank's sites and spatial modes, to weight them or to group them."""

    def __init__(
        self,
        group: Communicator,
        model: Model,
        slab: Slab,
        modes: np.ndarray,
        low_noise: np.ndarray,
        bin_width: float,
        trial_wave: str | None,
    ) -> None:
        """All ranks of the group must call this together. `modes` are the flat indices of this rank's modes.

        `bin_width` and `trial_wave` are those keys of [output].
        """
        self.slab, self._model, self._lattice, self.modes = slab, model, model.lattice, modes
        # The wings are the atoms that a cloud's lattice leaves to Hartree-Fock theory. They add this to some results.
        self.from_wings: defaultdict[str, float] = defaultdict(float)
        self.trial_wave = trial_wave

        energies = self.energies
        numbers = bin_numbers(energies, bin_width)
        size = 2 + int(bin_numbers(np.array(largest_energy(model.lattice)), bin_width))
        weights = (np.ones(modes.size), np.sqrt(energies), low_noise)
        totals = group.sum(np.array([np.bincount(numbers, weight, size) for weight in weights], float))
        occupied = totals[0] > 0
        counts, k_sums, low_noise_counts = totals[:, occupied]
        self.bins = Bins(k_sums / counts, counts.astype(int), low_noise_counts.astype(int))
        self.by_bin = Groups((np.cumsum(occupied, dtype=np.int32) - 1)[numbers], self.bins.k.size)

    # These three are made anew whenever they are asked for, as they would take much memory.

    @property
    def energies(self) -> np.ndarray:
        """The kinetic energy of each mode."""
        return energies_and_jacobians(self._lattice, self.modes)[0]

    @property
    def jacobians(self) -> np.ndarray:
        """The weight of each mode in the estimate of the continuum's density."""
        return energies_and_jacobians(self._lattice, self.modes)[1]

    @property
    def indices(self) -> tuple[np.ndarray, ...]:
        """The index of each mode along each axis."""
        return np.unravel_index(self.modes, self._lattice.shape)

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """The sites' coordinates along each axis, from the centre of the lattice, shaped to broadcast."""
        first, *others = map(coordinates, self._lattice.shape)
        return np.ix_(first[self.slab.x], *others)

    def on_sites(self, values: np.ndarray) -> np.ndarray:
        """Return a function of the coordinates as a flat array, with a value for each of this rank's sites."""
        return np.broadcast_to(values, self.slab.shape[1:]).ravel()

    @functools.cached_property
    def along_longest_axes(self) -> list[Groups]:
        """For each of the longest axes, the modes grouped by their index along it."""
        longest = max(self._lattice.shape)
        pairs = zip(self._lattice.shape, self.indices, strict=True)
        return [Groups(index, longest) for length, index in pairs if length == longest]

    @functools.cached_property
    def by_cell(self) -> Groups:
        """The sites, grouped by the cell of the density profile in which they lie."""
        cells = _cells_along_axes(self._lattice)
        cells[0] = cells[0][self.slab.x]
        shape = profile_shape(self._lattice)
        return Groups(np.ravel_multi_index(np.ix_(*cells), shape).ravel().astype(np.int32), math.prod(shape))

    @functools.cached_property
    def cell_volumes(self) -> np.ndarray:
        """The number of sites in each cell. The last cell along an axis may be smaller than the others."""
        return functools.reduce(np.multiply.outer, map(np.bincount, _cells_along_axes(self._lattice)))

    @property
    def potential(self) -> np.ndarray | None:
        """The potential that all components share, flat on this rank's sites, or None in a uniform gas."""
        whole = self._model.one_particle.potential()
        return None if whole is None else whole[self.slab.x.start : self.slab.x.stop].ravel()


def _cells_along_axes(lattice: Lattice) -> list[np.ndarray]:
    """Return for each axis the number of the cell in which each site lies."""
    return [np.arange(length) // cell_size(lattice) for length in lattice.shape]


def cell_size(lattice: Lattice) -> int:
    """Return the side, in sites, of the cells over which a density profile is averaged. On a small lattice it is 1."""
    size = 1
    while math.prod(math.ceil(length / size) for length in lattice.shape) > MOST_CELLS:
        size += 1
    return size


def profile_shape(lattice: Lattice) -> tuple[int, ...]:
    """Return the number of cells along each axis."""
    return tuple(math.ceil(length / cell_size(lattice)) for length in lattice.shape)


def distances(lattice: Lattice) -> np.ndarray:
    """Return the distances, in spacings, at which a correlation along the longest axes is reported."""
    return np.arange(max(lattice.shape) // 2 + 1)
