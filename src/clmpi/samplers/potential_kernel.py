"""The part of the static modes' kernel that knows the potential. The static modes are the fields' means over τ.

Where a potential is high the field is stiff, and needs short steps. A gap M that allowed for this would slow down the
long waves everywhere. So their steps are weighted with √P K √P in place of K = 1/(ε + M). Here ε is the kinetic
energy, and P(x) = M/(M + V(x) − μ) wherever V is above μ. Antoine, Levitt and Tang use this form to find ground states
(arXiv:1611.02045).
"""

from __future__ import annotations

import math

import numpy as np

from clmpi.model.hamiltonian import Model
from clmpi.parallel.fft import FourierArray, indices_in, static_stages
from clmpi.workspace.workspace import Workspace

# A steep √P costs kinetic energy, and so makes long waves stiff. Its slope along each axis is at most this
# times √M, or less for a component that is lighter than the first.
STEEPEST = 0.5


def root_of_potential_factor(model: Model, gap: float) -> np.ndarray:
    """Return √P on the whole lattice, as [component or 1, *space]. For each energy E stands 1 − e^(−aE), or aE."""
    felt = model.one_particle.felt_potential()
    assert felt is not None
    mus = model.gas.chemical_potentials[: model.components if model.gas.is_mixture else 1]
    heights = np.maximum(felt - mus.reshape(-1, *(1,) * len(model.lattice.shape)), 0)
    rate = model.slicing.rates(np.array(gap))
    roots = np.sqrt(rate / (rate + model.slicing.rates(heights)))
    return _no_steeper_than(STEEPEST * math.sqrt(gap * model.gas.masses.min()), roots)


def _no_steeper_than(slope: float, values: np.ndarray) -> np.ndarray:
    """Lower values [row, *space] until no two neighbours on the periodic lattice differ by more than the slope."""
    for axis in range(1, values.ndim):
        distance = 1
        while distance < values.shape[axis] and distance * slope < 1:
            nearby = np.minimum(np.roll(values, distance, axis), np.roll(values, -distance, axis))
            values = np.minimum(values, nearby + distance * slope)
            distance *= 2
    return values


class PotentialKernel:
    """The multiplication by √P of one slice of both fields, which come and go in Fourier space."""

    def __init__(self, workspace: Workspace, statics: FourierArray) -> None:
        domain, self._model = workspace.domain, workspace.settings.model
        self._backend, self._statics, self._gap = domain.backend, statics, math.nan
        self._sites = static_stages(domain.slab)[0].box(domain.group.rank)
        count = math.prod(map(len, self._sites)) * domain.replicas
        self._in_space = statics.array[..., :count]
        self.roots = self._backend.zeros((self._backend.components, count), self._backend.complex)

    def tune(self, gap: float) -> None:
        """Use this gap from now on."""
        if gap != self._gap:
            self._gap, lattice = gap, self._model.lattice
            sites = indices_in(self._sites, lattice.shape)
            roots = np.array([row[sites] for row in root_of_potential_factor(self._model, gap)])
            # The transforms are not normalised.
            self._backend.write(self.roots, np.broadcast_to(roots / lattice.volume, self.roots.shape))

    @np.errstate(all="ignore")  # A runaway is for the measurement to report.
    def apply(self) -> None:
        """Multiply the slice by √P."""
        self._statics.backward()
        self._in_space *= self.roots
        self._statics.forward()
