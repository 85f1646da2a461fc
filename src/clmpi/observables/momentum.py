"""The momentum distribution f(k) as an image. In three dimensions there are three, each summed along one axis."""

from __future__ import annotations

import math

import numpy as np

from clmpi.backends.reduction import Groups
from clmpi.observables.base import Arrays, Observable, Request, Sum
from clmpi.observables.grid import Grid
from clmpi.observables.spectrum import BEST


class Momentum(Observable):
    """The images of each component's occupations, with the modes in the FFT's order."""

    key = "momentum"
    bytes_for_sums = 16

    @property
    def _views(self) -> dict[str, list[int]]:
        """The axes that each image keeps, by its name."""
        axes = range(len(self.model.lattice.shape))
        if len(axes) < 3:
            return {"momentum": list(axes)}
        return {f"momentum_{along}": [axis for axis in axes if axis != along] for along in axes}

    def sums(self, grid: Grid) -> dict[str, Request]:
        """Ask for the occupations, grouped by the pixel of each image."""
        sums: dict[str, Request] = {}
        indices = grid.indices
        for name, (_, *shape) in self.arrays(bins=0).items():
            pixels = np.ravel_multi_index([indices[axis] for axis in self._views[name]], shape).astype(np.int32)
            sums[name] = Sum("correlators", (BEST, 0), groups=Groups(pixels, math.prod(shape)))
        return sums

    def samples(self, sums: Arrays, grid: Grid) -> Arrays:
        """Return each image, as [sample, component, *pixel]."""
        return {name: sums[name].real.reshape(-1, *shape) for name, shape in self.arrays(bins=0).items()}

    def arrays(self, bins: int) -> dict[str, tuple[int, ...]]:
        """Return the shape of each image."""
        shape = self.model.lattice.shape
        return {name: (self.model.components, *(shape[axis] for axis in axes)) for name, axes in self._views.items()}
