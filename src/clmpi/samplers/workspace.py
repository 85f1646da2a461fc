"""A configuration and its forces in Fourier space: what both samplers hand to the measurement."""

from __future__ import annotations

import numpy as np

from clmpi.backends.base import Array, Backend
from clmpi.backends.source import struct
from clmpi.model.momenta import decay_rates, energies_and_jacobians
from clmpi.model.parameters import Parameters
from clmpi.model.slab import Slab
from clmpi.parallel.fft import DistributedFFT, FourierArray
from clmpi.parallel.team import Team


def padded(columns: int) -> int:
    """The length of a table's rows, into which the CPU stores whole registers."""
    return (-(-columns // 16) + 1) * 16


class Workspace:
    """`state` holds ψ_q and b_q*, and `work` the forces F_q and F̄_q*, all in unitary normalisation."""

    def __init__(self, team: Team, backend: Backend, parameters: Parameters, slab: Slab, self_energy: float) -> None:
        self.team, self.backend, self.parameters, self.slab = team, backend, parameters, slab
        self.self_energy = self_energy
        lattice, gas = parameters.lattice, parameters.gas
        self.unitary = lattice.sites**-0.5

        fft = DistributedFFT(team, backend, slab)
        self.state, self.work = fft.allocate(), fft.allocate()
        _, x, rest = fft.modes
        plane = lattice.volume // lattice.shape[0]
        numbers = np.add.outer(plane * np.arange(x.start, x.stop), np.arange(rest.start, rest.stop)).ravel()
        self.modes = struct(
            "Columns",
            n_tau=lattice.n_tau,
            n_columns=numbers.size,
            item_stride=fft.capacity,
            run=numbers.size if len(rest) == plane else len(rest),
            run_stride=plane,
            first_mode=x.start * plane + rest.start,
            volume=lattice.volume,
            row_stride=padded(numbers.size),
        )

        self.energies, jacobians = energies_and_jacobians(lattice, numbers)
        self.low_noise = self._prefers_low_noise()
        rates = decay_rates(self.energies - gas.chemical_potential, parameters.a, lattice.action)
        filters = np.sqrt(1 - rates) if lattice.action == "exponential" else np.ones_like(rates)
        table = np.ones((4, self.modes.row_stride))
        table[:, : numbers.size] = rates, filters, jacobians, self.low_noise
        self.mode_table = backend.upload(table)
        self.matsubara_terms = np.expm1(2j * np.pi * np.fft.fftfreq(lattice.n_tau))
        self.matsubara = backend.upload(self.matsubara_terms)

        sites = struct(
            "Columns",
            n_tau=len(slab.tau),
            n_columns=slab.columns,
            item_stride=fft.capacity,
            row_stride=padded(slab.columns),
        )
        self.site_table = backend.zeros((2 * gas.components + 1, sites.row_stride), np.float64)
        self.at_wall = backend.zeros((1,), np.float64)  # 1 while the Fourier method holds the zero mode back
        interaction = struct("Interaction", a_coupling=parameters.a * gas.coupling, scale=self.unitary)
        self._interact = backend.bind("interact", (slab.columns,), self.work.array, self.site_table, sites, interaction)

    def _prefers_low_noise(self) -> np.ndarray:
        """The low-noise estimator divides by E + Σ twice, and loses where that is small against Σ.

        The rule looks at the parameters only. For the ideal gas that estimator is the closed form
        whatever the fields are, so it is never passed off as a measurement there.
        """
        gas = self.parameters.gas
        gaps = self.energies - gas.chemical_potential + self.self_energy
        return (self.energies > 0) & (gaps > self.self_energy / 4) & (gas.coupling > 0)

    def compute_forces(self) -> None:
        """From the fields in real space, in `work`, to their forces in Fourier space."""
        self._interact()
        self.work.forward()

    def in_fourier_space(self, fields: FourierArray) -> Array:
        """A view [field, component, frequency, mode]."""
        n_tau, n_modes = self.modes.n_tau, self.modes.n_columns
        return fields.array[..., : n_tau * n_modes].reshape((*fields.array.shape[:2], n_tau, n_modes))
