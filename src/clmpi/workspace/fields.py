"""The two pairs of fields that a rank holds: the state, and a pair to work in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clmpi.backends.base import Array
from clmpi.backends.source import Arguments
from clmpi.parallel.fft import FourierArray
from clmpi.workspace.domain import Domain


class Modes(NamedTuple):
    """Fields in Fourier space, an array for their forces, and the kernels' description of both."""

    state: Array
    work: Array
    columns: Arguments


class FieldArrays:
    """The state of the fields, and an array of the same shape to work in.

    `state` holds ψ_q and b_q*, where q = (ω, k) and b_i = ψ̄_{i+1}. While `forces_are_current`, `work` holds their
    forces F_q and F̄_q*. All are in unitary normalisation. The second field is stored as its conjugate, so that it
    shares ψ's transform.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self.state, self.work = domain.fft.allocate(), domain.fft.allocate()
        self.forces_are_current = False

    def in_fourier_space(self, fields: FourierArray) -> Array:
        """Return a view of `state` or `work`, as [field, component, frequency, mode]."""
        n_tau, n_modes = self._domain.modes.n_tau, self._domain.modes.n_columns
        return fields.array[..., : n_tau * n_modes].reshape((*fields.array.shape[:2], n_tau, n_modes))

    def copy_modes(self, source: FourierArray, target: FourierArray, factors: np.ndarray) -> None:
        """Copy the modes, normalised for one transform and times `factors`, [field, component, frequency, mode]."""
        self.forces_are_current = False
        backend, modes = self._domain.backend, self.in_fourier_space(target)
        modes[...] = self.in_fourier_space(source)
        factors = np.broadcast_to(self._domain.unitary * factors, (*modes.shape[:2], *factors.shape[-2:]))
        for item in np.ndindex(modes.shape[:2]):  # For all at once, NumPy would make a copy as large as the fields.
            of_item = modes[item]
            of_item *= backend.upload(factors[item].astype(backend.complex))

    def state_from_real_space(self) -> None:
        """Set the state from ψ and the conjugate of ψ̄, in `work.real_space`."""
        self.work.forward()
        self.copy_modes(self.work, self.state, self._shift_phases(+1))

    def state_to_real_space(self) -> None:
        """Write the state to `work.real_space`, as ψ and the conjugate of ψ̄."""
        self.copy_modes(self.state, self.work, self._shift_phases(-1))
        self.work.backward()

    def _shift_phases(self, slices: int) -> np.ndarray:
        """Return the phases that move the second field in τ, between ψ̄_i and b_i."""
        one_slice = 1 + matsubara_terms(self._domain.modes.n_tau)
        return (one_slice ** np.array([[0], [slices]]))[:, None, :, None]


def matsubara_terms(n_tau: int) -> np.ndarray:
    """Return e^(iω) − 1 for each frequency, which is the action's derivative along τ."""
    return np.expm1(2j * np.pi * np.fft.fftfreq(n_tau))
