"""What the kernels need to know of each mode's energy, at the present chemical potentials."""

from __future__ import annotations

import numpy as np

from clmpi.backends.source import enumerators
from clmpi.kernels.reference.spectral import MODE_ROW
from clmpi.model.hamiltonian import Model
from clmpi.model.slicing.base import Slicing
from clmpi.workspace.domain import Domain
from clmpi.workspace.fields import matsubara_terms


class ModeTables:
    """The tables on the device, and the energies on the host from which they are made.

    The low-noise estimator of the occupations is derived in docs/physics/observables.md.
    """

    def __init__(self, domain: Domain, model: Model, self_energies: np.ndarray) -> None:
        """`self_energies` is the mean-field shift Σ of each component, as the plan expects it."""
        self._domain, self._slicing = domain, model.slicing
        self.energies = model.one_particle.energies(domain.mode_numbers)
        self.shifts = self_energies - model.gas.chemical_potentials  # Σ − μ stays as it is while μ is tuned.
        # The low-noise estimator divides by E + Σ twice, and loses where that is small against Σ.
        # Which modes use it depends on the settings only, never on the samples.
        threshold = max(0, (self_energies / 4 - self.shifts).max())
        self.is_low_noise = (self.energies.min(axis=0) > threshold) & model.suits_low_noise

        backend = domain.backend
        tables = model.components if model.gas.is_mixture else 1
        self.factors = backend.zeros((tables, len(enumerators(MODE_ROW)), domain.modes.row_stride), backend.real)
        self.self_energies = backend.zeros((model.components, domain.replicas), np.float64)
        self.matsubara = backend.upload(matsubara_terms(model.lattice.n_tau))
        self.set_chemical_potentials(model.gas.chemical_potentials)

    def set_chemical_potentials(self, values: np.ndarray) -> None:
        """Write the tables anew, for these chemical potentials of the components."""
        self.chemical_potentials = values
        factors = mode_factors(self._slicing, self.energies, values, self.factors.shape, self.is_low_noise)
        self._domain.backend.write(self.factors, factors)
        in_action = self._slicing.a * (values + self.shifts)
        self._domain.backend.write(self.self_energies, np.outer(in_action, np.ones(self._domain.replicas)))


def mode_factors(
    slicing: Slicing, energies: np.ndarray, mus: np.ndarray, shape: tuple[int, ...], is_low_noise: np.ndarray | bool
) -> np.ndarray:
    """Return the table of kernels/modes.h, as [component or 1, row, mode], in an array of this padded shape."""
    above_mu = (energies - mus[:, None])[: shape[0]]
    rows = {"rate": slicing.rates(above_mu), "filter": slicing.filters(above_mu), "low_noise": is_low_noise}
    table = np.ones(shape)
    for number, name in enumerate(enumerators(MODE_ROW)):
        table[:, number, : energies.shape[1]] = rows[name]
    return table
