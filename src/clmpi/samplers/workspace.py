"""A configuration and its forces in Fourier space: what every sampler hands to the measurement."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from clmpi.backends.base import Array, Backend
from clmpi.backends.source import Arguments, arguments, enumerators
from clmpi.model.hamiltonian import Model
from clmpi.model.site import Site
from clmpi.observables.grid import Grid
from clmpi.parallel.communicator import Communicator
from clmpi.parallel.fft import DistributedFFT, FourierArray, Stage, stages
from clmpi.parallel.slab import Slab
from clmpi.parallel.stacked_fft import StackedFFT
from clmpi.samplers.build import table_rows
from clmpi.samplers.forces import Forces
from clmpi.samplers.twins_spectral import MODE_ROW
from clmpi.settings.tables import Settings


def padded(columns: int) -> int:
    """The length of a table's rows, into which the CPU stores whole registers."""
    return (-(-columns // 16) + 1) * 16


def mode_factors(
    model: Model, energies: np.ndarray, mus: np.ndarray, shape: tuple[int, ...], low_noise: np.ndarray | None = None
) -> np.ndarray:
    """The table [component, row, mode] of kernels/modes.h."""
    table = np.ones(shape)
    for rows, mu, own in zip(table, mus, itertools.cycle(energies), strict=False):
        factors = {
            "rate": model.slicing.rates(own - mu),
            "filter": model.slicing.filters(own - mu),
            "low_noise": np.zeros_like(own) if low_noise is None else low_noise,
        }
        rows[:, : own.size] = [factors[name] for name in enumerators(MODE_ROW)]
    return table


class Modes(NamedTuple):
    """Fields in Fourier space, an array for their forces, and the kernels' description of both."""

    state: Array
    work: Array
    columns: Arguments


class Workspace:
    """`state` holds ψ_q and b_q*, and `work` the forces F_q and F̄_q*, all in unitary normalisation.

    That of a stack holds several `replicas`, whose columns follow each other in all arrays and tables.
    """

    def __init__(
        self,
        group: Communicator,
        backend: Backend,
        settings: Settings,
        slab: Slab,
        self_energies: np.ndarray,
        replicas: int = 1,
    ) -> None:
        self.replicas = replicas
        self.group, self.backend, self.settings, self.slab = group, backend, settings, slab
        self.model = model = settings.model
        # Σ − μ of each component. It stays as it is while μ is tuned.
        self.shifts = self_energies - model.gas.chemical_potentials
        self.unitary = model.lattice.sites**-0.5
        self.forces_are_current = False

        fft = self.make_fft(stages(slab))
        self.state, self.work = fft.allocate(), fft.allocate()
        self._describe_modes(fft, self_energies)
        self._describe_sites(fft)

        self.mode_table = backend.zeros(
            (model.components if model.gas.is_mixture else 1, len(enumerators(MODE_ROW)), self.modes.row_stride),
            np.float64,
        )
        self.self_energies = backend.zeros((model.components, replicas), np.float64)
        self.set_chemical_potentials(model.gas.chemical_potentials)
        self.at_wall = backend.zeros((replicas,), np.float64)  # 1 while the Fourier method holds the zero mode back
        # Of the local wall: the sites at which it acted last, and 1 while it stands further out.
        self.held_sites, self.wall_is_far = (backend.zeros((replicas,), np.float64) for _ in range(2))

    def make_fft(self, route: list[Stage]) -> DistributedFFT | StackedFFT:
        if self.replicas > 1:
            return StackedFFT(self.backend, len(route[0].box(0)[0]), self.replicas, self.model.lattice.shape)
        return DistributedFFT(self.group, self.backend, self.slab, route)

    def _describe_modes(self, fft: DistributedFFT | StackedFFT, self_energies: np.ndarray) -> None:
        model, lattice = self.model, self.model.lattice
        _, x, rest = fft.modes
        plane = lattice.volume // lattice.shape[0]
        numbers = np.add.outer(plane * np.arange(x.start, x.stop), np.arange(rest.start, rest.stop)).ravel()
        self.modes = arguments(
            "Columns",
            n_tau=lattice.n_tau,
            n_columns=numbers.size * self.replicas,
            item_stride=fft.capacity,
            run=numbers.size if len(rest) == plane else len(rest),
            run_stride=plane,
            first_mode=x.start * plane + rest.start,
            volume=lattice.volume,
            row_stride=padded(numbers.size * self.replicas),
            replicas=self.replicas,
        )
        self.energies = model.energies(numbers)
        # The low-noise estimator divides by E + Σ twice, and loses where that is small against Σ.
        # The rule looks at the settings only, never at the samples.
        self._low_noise = (
            self.energies.min(axis=0) > max(0, (self_energies / 4 - self.shifts).max())
        ) & model.suits_low_noise
        self.grid = Grid(self.group, model, self.slab, numbers, self._low_noise, self.settings.output.bin_width)
        self.matsubara_terms = np.expm1(2j * np.pi * np.fft.fftfreq(lattice.n_tau))
        self.matsubara = self.backend.upload(self.matsubara_terms)

    def _describe_sites(self, fft: DistributedFFT | StackedFFT) -> None:
        backend, model, slab = self.backend, self.model, self.slab
        potential = self.grid.potential
        self._potential_rates = np.zeros(0) if potential is None else model.slicing.rates(potential)
        self.potential = backend.upload(np.tile(self._potential_rates, self.replicas).astype(backend.real))
        self.constants = backend.upload(model.kernel_constants().astype(backend.real))

        self.site_rows, self.mode_rows = table_rows(model, self.settings.observables)
        columns = slab.columns * self.replicas
        stride = padded(columns)
        self.site_table = backend.zeros((self.site_rows.count, stride), np.float64)
        self.sites = arguments(
            "Columns", n_tau=len(slab.tau), n_columns=columns, item_stride=fft.capacity, row_stride=stride
        )
        # ψ and ψ† in real space, as the last forces left them for samplers/waves.py.
        has_waves = any(observable.has_waves for observable in self.settings.observables)
        self.operators = backend.zeros(self.work.array.shape if has_waves else (0,), backend.complex)
        self.forces = Forces(self, self.sites)

    def set_chemical_potentials(self, values: np.ndarray) -> None:
        table = mode_factors(self.model, self.energies, values, self.mode_table.shape, self._low_noise)
        self.backend.write(self.mode_table, table)
        self.backend.write(self.self_energies, np.outer(self.settings.a * (values + self.shifts), [1] * self.replicas))
        self.grid.beyond = self.model.beyond_lattice(values)
        self.chemical_potentials, self.forces_are_current = values, False

    def compute_forces(self) -> None:
        """From the filtered fields in real space, in `work`, to their forces in Fourier space."""
        self.forces()
        self.work.forward()
        self.forces_are_current = True

    @property
    def multipliers(self) -> np.ndarray:
        """The variables of the action beside the fields."""
        return self.forces.projection.multipliers if self.forces.projection else np.empty(0, complex)

    @multipliers.setter
    def multipliers(self, values: np.ndarray) -> None:
        if self.forces.projection:
            self.forces.projection.set(values)

    def in_fourier_space(self, fields: FourierArray) -> Array:
        """A view [field, component, frequency, mode]."""
        n_tau, n_modes = self.modes.n_tau, self.modes.n_columns
        return fields.array[..., : n_tau * n_modes].reshape((*fields.array.shape[:2], n_tau, n_modes))

    def copy_modes(self, source: FourierArray, target: FourierArray, factors: np.ndarray) -> None:
        """Multiply by factors that broadcast to [field, component, frequency, mode], and normalise for one FFT."""
        self.forces_are_current = False
        modes = self.in_fourier_space(target)
        modes[...] = self.in_fourier_space(source)
        modes *= self.backend.upload((self.unitary * factors).astype(self.backend.complex))

    def state_from_fields(self) -> None:
        """From ψ and the conjugate of ψ̄, in `work.real_space`."""
        self.work.forward()
        self.copy_modes(self.work, self.state, self._moved(+1))

    def fields_from_state(self) -> None:
        self.copy_modes(self.state, self.work, self._moved(-1))
        self.work.backward()

    def _moved(self, slices: int) -> np.ndarray:
        """The phases that move the second field in τ, between ψ̄_i and b_i = ψ̄_{i+1}."""
        return ((1 + self.matsubara_terms) ** np.array([[0], [slices]]))[:, None, :, None]

    def probes(self) -> dict[str, Array]:
        """Small arrays that an observable may ask for. Their last axis counts the replicas, or is empty."""
        volume = self.model.lattice.volume
        own = slice(0, self.replicas * volume * self.group.is_root, volume)
        projection = self.forces.projection
        return {
            **({"fugacity_of_slice": projection.factors[0, :, : int(self.group.is_root)]} if projection else {}),
            "at_wall": self.at_wall,
            "held_sites": self.held_sites,
            "wall_is_far": self.wall_is_far,
            "zero_mode": self.in_fourier_space(self.state)[..., own],
            "zero_mode_filter": self.mode_table[:, enumerators(MODE_ROW).index("filter"), own],
        }

    # For `Fields`. Both use `work`, and so spoil the forces.

    def filtered_site(self) -> Site:
        """The state in real space, on the host, as the interaction sees it."""
        filters = self.model.slicing.filters(self.energies - self.chemical_potentials[:, None])
        self.copy_modes(self.state, self.work, filters[:, None])
        self.work.backward()
        self.forces.prepare()
        psi, b_star = self.backend.download(self.work.real_space)
        far = self.backend.download(self.forces.far.real_space).astype(complex) if self.forces.far else None
        u = self._potential_rates.reshape(self.slab.shape[1:]) if self._potential_rates.size else np.zeros(1)
        return self.model.site(psi.astype(complex), b_star.conj().astype(complex), u, far)

    def to_modes(self, values: np.ndarray) -> np.ndarray:
        """From [τ, *space] on this rank's slab to [τ, mode] for this rank's modes, unitary in space."""
        self.forces_are_current = False
        self.backend.write(self.work.real_space[0, 0], values)
        self.work.forward(items=1)
        modes = self.backend.download(self.in_fourier_space(self.work)[0, 0])
        return np.fft.ifft(modes, axis=0) / self.model.lattice.volume**0.5
