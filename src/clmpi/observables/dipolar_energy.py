"""The energy of the dipoles' interaction. `interaction_energy` holds only what acts on one site."""

from __future__ import annotations

import functools

import numpy as np

from clmpi.backends.source import Struct
from clmpi.model.site import Site
from clmpi.model.terms.base import FarInteraction
from clmpi.observables.base import ENERGY_DENSITY, Arrays, Densities, Observable, Quantity, Sum, Waves, Wish
from clmpi.observables.grid import Grid


class DipolarEnergy(Observable):
    key = "thermodynamics"
    site_sums = Struct("observables/pairs.h", "MomentPairSums")
    has_waves = True

    @property
    def applies(self) -> bool:
        return self.model.far is not None

    @property
    def _far(self) -> FarInteraction:
        assert self.model.far is not None
        return self.model.far

    @functools.cached_property
    def _potential(self) -> np.ndarray:
        return self._far.in_real_space()

    def at_sites(self, site: Site) -> Arrays:
        return {"moment_pairs": site.pair_correction(self._far.moments).sum(axis=0)}

    def waves(self, grid: Grid) -> dict[str, Waves]:
        return {"moment_waves": Densities(self._far.moments)}

    def sums(self, grid: Grid) -> dict[str, Wish]:
        """Two particles that interact in this slice count less."""
        moments, potential = self._far.moments, self._potential
        overlaps = self.model.slicing.pair_weights(potential) * np.mean(moments[moments > 0] ** 2)
        weights = np.fft.ifftn(potential * (1 - overlaps)).real.ravel()[grid.modes]
        return {"pairs": Sum("moment_waves", weights=weights), "on_site": Sum("moment_pairs")}

    def samples(self, sums: Arrays, grid: Grid) -> Arrays:
        on_site = self._potential.flat[0] * sums["on_site"] / self.model.lattice.volume
        return {"dipolar_energy": (sums["pairs"] - on_site) / 2}

    def quantities(self) -> dict[str, Quantity]:
        return {"dipolar_energy": Quantity(unit=ENERGY_DENSITY)}
