"""A configuration as NumPy arrays, with the sums and transforms that reach across ranks."""

from __future__ import annotations

import functools
from typing import Protocol

import numpy as np

from clmpi.backends.reduction import Groups
from clmpi.model.hamiltonian import Model
from clmpi.model.momenta import wave_numbers
from clmpi.model.site import Site
from clmpi.observables.grid import Grid
from clmpi.parallel.communicator import Communicator


class Source(Protocol):
    """Where a configuration comes from. measurement/host_view.py has the one that runs use."""

    group: Communicator
    model: Model
    grid: Grid

    def filtered_site(self) -> Site:
        """Return the fields in real space, as the interaction sees them."""

    def to_modes(self, values: np.ndarray) -> np.ndarray:
        """Transform this rank's [τ, *space] to its [τ, mode], unitarily in space."""


class Fields:
    """What the function of a `CustomObservable` is given: one configuration of the fields.

    Each rank sees only its own part of the lattice. Do arithmetic on that part, and leave every sum over the
    lattice to `mean`, `total`, `profile`, `spectrum` or `correlation`. The result is then the same on any split.

    Arrays in real space are [..., τ, *space], and arrays in momentum space are [..., τ, mode]. The leading axes pass
    through every method. All is in lattice units, in which ħ = 2m = 1 and the spacing is 1. V is the number of sites.
    """

    def __init__(self, source: Source) -> None:
        self._source, self._grid, self._lattice = source, source.grid, source.model.lattice
        # This cannot wait until it is needed, as every rank must take part, whatever its function goes on to use.
        self._site = source.filtered_site()

    @functools.cached_property
    def psi(self) -> np.ndarray:
        """The field ψ, as [component, τ, *space]. In a normal-ordered product it is the annihilation operator."""
        return _read_only(self._site.annihilated)

    @functools.cached_property
    def psi_bar(self) -> np.ndarray:
        """The field ψ̄ one slice later, in the same shape. It is the creation operator.

        So `psi_bar * psi` is the density, in atoms for each site.
        """
        return _read_only(self._site.created)

    @functools.cached_property
    def psi_k(self) -> np.ndarray:
        """The field ψ in momentum space, as [component, τ, mode]."""
        return _read_only(self.fourier(self.psi))

    @functools.cached_property
    def psi_bar_k(self) -> np.ndarray:
        """The field ψ̄ in momentum space, as [component, τ, mode]. `psi_bar_k * psi_k` is the occupation f(k)."""
        return _read_only(self.fourier(self.psi_bar, opposite=True))

    @property
    def pair_correction(self) -> np.ndarray:
        """What the square of the total density on one site has too much, as [τ, *space].

        Subtract it from that square, to make it exact for the time slicing.
        """
        return self._site.pair_correction(np.ones(len(self._site.n))) + 2 * self._site.exchange.action

    @property
    def x(self) -> tuple[np.ndarray, ...]:
        """The coordinates along each axis, in spacings from the lattice's centre. They broadcast with the fields."""
        return self._grid.coordinates

    @property
    def k(self) -> tuple[np.ndarray, ...]:
        """The wave numbers along each axis, each as [mode]. They lie between −π and π, in inverse spacings."""
        pairs = zip(self._lattice.shape, self._grid.indices, strict=True)
        return tuple(wave_numbers(length)[index] for length, index in pairs)

    def fourier(self, values: np.ndarray, opposite: bool = False) -> np.ndarray:
        """Return Σ_x e^(−ikx) values(x)/√V on each slice, as [..., τ, mode], with x counted from the corner.

        With `opposite`, each mode gets the value at −k.
        """
        if opposite:
            return self.fourier(np.conj(values)).conj()
        values = self._on_sites(values)
        leading = values.shape[: -len(self._grid.slab.shape)]
        modes = np.array([self._source.to_modes(values[index]) for index in np.ndindex(leading)])
        return modes.reshape(leading + modes.shape[1:])

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of an array in real space over τ and all sites. Only its leading axes remain."""
        axes = tuple(range(-len(self._grid.slab.shape), 0))
        return self._over_ranks(self._on_sites(values).sum(axis=axes)) / self._lattice.sites

    def profile(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of an array in real space over τ, as [..., *space] for the whole lattice.

        On a large lattice it is averaged over cells of several sites, too.
        """
        values, volumes = self._on_sites(values), self._grid.cell_volumes
        columns = values.reshape(*values.shape[: -volumes.ndim], -1)
        return self._grouped(columns, self._grid.by_cell).reshape(*columns.shape[:-2], *volumes.shape) / volumes

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of an array in momentum space over all modes, averaged over τ. Its leading axes remain."""
        return self._over_ranks(self._on_modes(values).sum(axis=(-2, -1))) / self._lattice.n_tau

    def spectrum(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of an array in momentum space over τ and over each bin of |k|, as [..., bin]."""
        return self._grouped(self._on_modes(values), self._grid.by_bin) / self._grid.bins.modes

    def correlation(self, values: np.ndarray) -> np.ndarray:
        """Return the real part of Σ_k cos(kr) values(k)/V for an array in momentum space, as [..., r].

        It is averaged over τ and over the longest axes, along which r runs from 0 to L/2 spacings.
        """
        marginals = [self._grouped(self._on_modes(values), groups) for groups in self._grid.along_longest_axes]
        return np.fft.rfft(np.mean(marginals, axis=0).real).real / self._lattice.volume

    def _on_sites(self, values: np.ndarray) -> np.ndarray:
        return _broadcast(values, self._grid.slab.shape, "in real space, [..., τ, *space]")

    def _on_modes(self, values: np.ndarray) -> np.ndarray:
        return _broadcast(values, (self._lattice.n_tau, self._grid.modes.size), "in momentum space, [..., τ, mode]")

    def _grouped(self, values: np.ndarray, groups: Groups) -> np.ndarray:
        """Turn [..., τ, site or mode] into [..., group]: the sum over each group on all ranks, averaged over τ."""
        columns = values.sum(axis=-2)
        sums = np.zeros((*columns.shape[:-1], groups.size), complex)
        for index in np.ndindex(columns.shape[:-1]):
            np.add.at(sums[index], groups.numbers, columns[index])
        return self._over_ranks(sums) / self._lattice.n_tau

    def _over_ranks(self, values: np.ndarray) -> np.ndarray:
        return self._source.group.sum(np.array(values, complex, ndmin=1)).reshape(np.shape(values))


def _broadcast(values: np.ndarray, shape: tuple[int, ...], where: str) -> np.ndarray:
    """Return the values, broadcast so that they end in this shape. `where` describes that shape for the error."""
    try:
        return np.broadcast_to(values, np.shape(values)[: -len(shape)] + shape)
    except ValueError:
        raise ValueError(f"This needs an array {where}, which ends in {shape} here, not {np.shape(values)}.") from None


def _read_only(values: np.ndarray) -> np.ndarray:
    """Protect an array from changes, as all observables of a measurement share it."""
    values.flags.writeable = False
    return values
