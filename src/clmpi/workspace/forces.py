"""Turning the filtered fields in real space into their forces, in place. The second field is b_i = ψ̄_{i+1}.

A factor is a matrix e^(−a h) in each slice, for a one-body term h that is neither a dispersion nor a shared potential.
With R the product of all factors, and b′ = b R, the slice's weight is exp[b′ψ − S_site(b′, ψ)]. So the forces are

    F = ψ − R (ψ − ∂S_site/∂b′)          F̄ = b − (b′ − ∂S_site/∂ψ)
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from clmpi.backends.base import Array
from clmpi.backends.source import Rows, arguments
from clmpi.model.hamiltonian import Model
from clmpi.model.slicing.base import Slicing
from clmpi.model.terms.far import FarInteraction
from clmpi.model.terms.one_body import Factor
from clmpi.parallel.fft import DistributedFFT, indices_in, partial_stages
from clmpi.workspace.build import kernel_constants
from clmpi.workspace.domain import Domain
from clmpi.workspace.projection import Projection

PSI, B_STAR = 0, 1  # These are the places of the two fields in an array.


class Forces:
    """The step from fields to forces. A call replaces the fields in `work`, and fills `site_table`.

    That table has a column for each site, and a row for each real number that an observable sums over τ.
    """

    def __init__(
        self,
        domain: Domain,
        model: Model,
        work: Array,
        site_rows: Rows,
        keeps_operators: bool,
        number_stiffness: np.ndarray | None,
    ) -> None:
        self._work, self._scale = work, domain.unitary
        backend, sites, x = domain.backend, domain.sites, domain.slab.x
        potential = model.one_particle.potential()
        self.potential_rates = np.zeros(0) if potential is None else model.slicing.rates(potential[x.start : x.stop])
        self.potential = backend.upload(np.tile(self.potential_rates.ravel(), domain.replicas).astype(backend.real))
        self.constants = backend.upload(kernel_constants(model).astype(backend.real))
        self.site_rows, self.site_table = site_rows, backend.zeros((site_rows.count, sites.row_stride), backend.real)
        # ψ and ψ† in real space are kept here, if an observable needs products of their transforms.
        self.operators = backend.zeros(work.shape if keeps_operators else (0,), backend.complex)

        by_axes = defaultdict(list)
        for factor in model.one_particle.factors:
            by_axes[factor.axes].append(factor)
        self._factors: list[SliceFactor | Projection] = [
            SliceFactor(domain, work, model.slicing, factors) for factors in by_axes.values()
        ]
        self.projection: Projection | None = None
        if number_stiffness is not None:
            density_rows = site_rows.of("density")
            self.projection = Projection(domain, model, work, self.site_table, density_rows, number_stiffness)
            self._factors.append(self.projection)
        self._fields_before = backend.zeros(work.shape if self._factors else (0,), backend.complex)

        self.far: FarField | None = None
        if model.far:
            self.far = FarField(domain, model.slicing, model.far, work, self.constants, self.potential)
        far = self.far.array if self.far else backend.zeros((0,), backend.complex)
        forcing = arguments("Forcing", scale=self._scale, minus_fields=bool(self._factors), far_stride=far.shape[-1])
        arrays = (work, self.site_table, self.constants, self.potential, far, self.operators)
        self._interact = backend.bind("interact", (sites.n_columns,), *arrays, sites, forcing)

    @property
    def multipliers(self) -> np.ndarray:
        """The variables of the action beside the fields: the λ of a fixed number of atoms."""
        return self.projection.multipliers if self.projection else np.empty(0, complex)

    @multipliers.setter
    def multipliers(self, values: np.ndarray) -> None:
        if self.projection:
            self.projection.set(values)

    def prepare(self) -> None:
        """Leave ψ and b′ in `work` as the interaction sees them, and find what reaches each site from afar."""
        for factor in self._factors:
            factor.apply(B_STAR)
        if self.far:
            self.far.find()

    def __call__(self) -> None:
        """Replace the fields by their forces."""
        if not self._factors:
            self.prepare()
            self._interact()
            return
        with np.errstate(all="ignore"):  # A runaway is for the measurement to report.
            self._fields_before[...] = self._work
            self._fields_before *= self._scale
            self.prepare()
            self._interact()
            for factor in reversed(self._factors):
                factor.apply(PSI)
            self._work += self._fields_before


def _partial_fft(domain: Domain, axes: tuple[int, ...]) -> DistributedFFT:
    """Return a transform along these axes of space alone."""
    route = partial_stages(domain.slab, axes, domain.backend.transforms_to_ends)
    return DistributedFFT(domain.group, domain.backend, domain.slab, route)


class SliceFactor:
    """The matrix e^(−a h) of some factors that share their axes. It is Hermitian, so it acts on b* as it does on ψ."""

    def __init__(self, domain: Domain, work: Array, slicing: Slicing, factors: list[Factor]) -> None:
        backend, fft = domain.backend, _partial_fft(domain, factors[0].axes)
        both = fft.attach(work)
        self._fields = [both.of_field(field) for field in (PSI, B_STAR)]
        index = indices_in(fft.modes, domain.slab.lattice.shape)
        matrices = _exponential(-slicing.a * np.sum([factor.energies(index) for factor in factors], axis=0))
        table = backend.upload(np.ascontiguousarray(matrices / max(1, fft.gain), backend.complex))
        points = arguments("Columns", n_tau=len(fft.modes[0]), n_columns=index[0].size, item_stride=work.shape[-1])
        grid = (points.n_columns, points.n_tau)
        self._multiply = [
            backend.bind("apply_factor", grid, work, table, points, arguments("OneField", field=field))
            for field in (PSI, B_STAR)
        ]

    def apply(self, field: int) -> None:
        """Multiply one of the two fields by the matrix."""
        self._fields[field].forward()
        self._multiply[field]()
        self._fields[field].backward()


def _exponential(matrices: np.ndarray) -> np.ndarray:
    """Exponentiate a Hermitian matrix at each point. Axes: [row, column, point]."""
    unit = np.eye(len(matrices))[..., None]
    if not (matrices * (1 - unit)).any():
        return unit * np.exp(matrices)  # All of them are diagonal.
    values, vectors = np.linalg.eigh(np.moveaxis(matrices, -1, 0))
    return np.einsum("pcj,pj,pdj->cdp", vectors, np.exp(values), vectors.conj())


class FarField:
    """The mean field of an interaction between sites, which is found by convolution.

    An action of second order needs a second convolution, the echo: what a site's own mean field changes elsewhere.
    `array` holds the mean field in the place of ψ, and the echo in that of the second field.
    """

    def __init__(
        self, domain: Domain, slicing: Slicing, term: FarInteraction, work: Array, constants: Array, potential: Array
    ) -> None:
        backend, sites, shape = domain.backend, domain.sites, domain.slab.lattice.shape
        fft = _partial_fft(domain, tuple(range(len(shape))))
        fields = fft.attach(backend.zeros((2, 1, fft.capacity), backend.complex))
        self.array: Array = fields.array
        self.real_space = fields.real_space[:, 0]
        all_weights = np.fft.fftn(slicing.pair_weights(term.potential(shape))).real
        weights = all_weights[indices_in(fft.modes, shape)] / max(1, fft.gain)
        self._weights = backend.upload(weights.astype(backend.complex))
        n_tau = len(fft.modes[0])
        self._convolutions = []
        for place in range(slicing.order):
            forcing = arguments("Forcing", far_stride=fft.capacity, is_echo=place == 1)
            arrays = (work, constants, potential, self.array)
            find_source = backend.bind("far_source", (sites.n_columns, sites.n_tau), *arrays, sites, forcing)
            modes = self.array[place, 0, : n_tau * weights.size].reshape((n_tau, weights.size))
            self._convolutions.append((find_source, fields.of_field(place), modes))

    @np.errstate(all="ignore")  # A runaway is for the measurement to report.
    def find(self) -> None:
        """Fill `array` from the present fields."""
        for find_source, field, modes in self._convolutions:
            find_source()
            field.forward()
            modes *= self._weights
            field.backward()
