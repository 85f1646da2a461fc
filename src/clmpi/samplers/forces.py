"""From the filtered fields in real space to their forces, in place.

With R the product of a slice's factors, and b′ = b R, the slice's kernel is exp[b′ψ − S_site(b′, ψ)]. So

    F = ψ − R (ψ − ∂S_site/∂b′)          F̄ = b − (b′ − ∂S_site/∂ψ)
"""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from clmpi.backends.base import Array
from clmpi.backends.source import Arguments, arguments
from clmpi.model.terms.base import Factor, FarInteraction
from clmpi.model.terms.fixed_number import FixedNumber
from clmpi.parallel.fft import DistributedFFT, indices_in, partial_stages
from clmpi.samplers.projection import Projection

if TYPE_CHECKING:
    from clmpi.samplers.workspace import Workspace

PSI, B_STAR = 0, 1


class Forces:
    def __init__(self, workspace: Workspace, sites: Arguments) -> None:
        backend, model, self._work = workspace.backend, workspace.model, workspace.work.array
        by_axes = defaultdict(list)
        for factor in model.factors:
            by_axes[factor.axes].append(factor)
        self._factors: list[SliceFactor | Projection] = [SliceFactor(workspace, own) for own in by_axes.values()]
        fixed = model.term(FixedNumber)
        self.projection = fixed and Projection(workspace, fixed)
        self._factors += [self.projection] if self.projection else []
        self._kept = backend.zeros(self._work.shape if self._factors else (0,), backend.complex)

        self._scale, self.far = workspace.unitary, model.far and FarField(workspace, model.far, sites)
        far = self.far.array if self.far else backend.zeros((0,), backend.complex)
        forcing = arguments("Forcing", scale=self._scale, less=bool(self._factors), far_stride=far.shape[-1])
        arrays = (self._work, workspace.site_table, workspace.constants, workspace.potential, far, workspace.operators)
        self._interact = backend.bind("interact", (sites.n_columns,), *arrays, sites, forcing)

    def prepare(self) -> None:
        """Leaves ψ and b′ as the interaction sees them, and what reaches each site from afar."""
        for factor in self._factors:
            factor.apply(B_STAR)
        if self.far:
            self.far.find()

    def __call__(self) -> None:
        if not self._factors:
            self.prepare()
            self._interact()
            return
        with np.errstate(all="ignore"):  # a runaway is for the measurement to report
            self._kept[...] = self._work
            self._kept *= self._scale
            self.prepare()
            self._interact()
            for factor in reversed(self._factors):
                factor.apply(PSI)
            self._work += self._kept


def _partial_fft(workspace: Workspace, axes: tuple[int, ...]) -> DistributedFFT:
    route = partial_stages(workspace.slab, axes, workspace.backend.transforms_to_ends)
    return DistributedFFT(workspace.group, workspace.backend, workspace.slab, route)


class SliceFactor:
    """e^(−a h), for some factors that share their axes. It is Hermitian, so it acts on b* as it does on ψ."""

    def __init__(self, workspace: Workspace, factors: list[Factor]) -> None:
        backend, model, work = workspace.backend, workspace.model, workspace.work.array
        fft = _partial_fft(workspace, factors[0].axes)
        both = fft.attach(work)
        self._fields = [both.of_field(field) for field in (PSI, B_STAR)]
        index = indices_in(fft.modes, model.lattice.shape)
        matrices = _exponential(-model.slicing.a * np.sum([own.energies(index) for own in factors], axis=0))
        table = backend.upload(np.ascontiguousarray(matrices / max(1, fft.gain), backend.complex))
        points = arguments("Columns", n_tau=len(fft.modes[0]), n_columns=index[0].size, item_stride=work.shape[-1])
        self._multiply = [
            backend.bind(
                "apply_factor", (points.n_columns, points.n_tau), work, table, points, arguments("OneField", field=own)
            )
            for own in (PSI, B_STAR)
        ]

    def apply(self, field: int) -> None:
        self._fields[field].forward()
        self._multiply[field]()
        self._fields[field].backward()


def _exponential(matrices: np.ndarray) -> np.ndarray:
    """Of Hermitian ones, as [c, d, point]."""
    unit = np.eye(len(matrices))[..., None]
    if not (matrices * (1 - unit)).any():
        return unit * np.exp(matrices)
    values, vectors = np.linalg.eigh(np.moveaxis(matrices, -1, 0))
    return np.einsum("pcj,pj,pdj->cdp", vectors, np.exp(values), vectors.conj())


class FarField:
    """Convolves the moments' density with the far interaction; for the improved action, also the echo's source."""

    def __init__(self, workspace: Workspace, term: FarInteraction, sites: Arguments) -> None:
        backend, model = workspace.backend, workspace.model
        fft = _partial_fft(workspace, tuple(range(len(model.lattice.shape))))
        fields = fft.attach(backend.zeros((2, 1, fft.capacity), backend.complex))
        self.array: Array = fields.array
        self.real_space = fields.real_space[:, 0]
        weights = np.fft.fftn(model.slicing.pair_weights(term.in_real_space())).real
        own = weights[indices_in(fft.modes, model.lattice.shape)] / max(1, fft.gain)
        self._weights, n_tau = backend.upload(own.astype(backend.complex)), len(fft.modes[0])
        arrays = (workspace.work.array, workspace.constants, workspace.potential, self.array)
        self._passes = [
            (
                backend.bind(
                    "far_source",
                    (sites.n_columns, sites.n_tau),
                    *arrays,
                    sites,
                    arguments("Forcing", far_stride=fft.capacity, is_echo=is_echo),
                ),
                fields.of_field(is_echo),
                self.array[is_echo, 0, : n_tau * own.size].reshape((n_tau, own.size)),
            )
            for is_echo in range(model.slicing.order)
        ]

    @np.errstate(all="ignore")
    def find(self) -> None:
        for find_source, field, modes in self._passes:
            find_source()
            field.forward()
            modes *= self._weights
            field.backward()
