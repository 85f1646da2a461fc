"""The exponential action with the interaction normal-ordered to second order: a slice is e^(−aK/2) e^(−aV) e^(−aK/2).

With φ_c the mean field of the terms, in units of the action,

    S_int = Σ terms − ½ Σ_c n_c q(φ_c),        q(φ) = φ² / (1 + 4φ/3)

The φ² is the single contraction in e^(−aV) = :e^(−S_int):, and the denominator makes a condensate right to third
order. The multiple contractions go into the terms' own constants. docs/physics/actions.md derives this.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from clmpi.model.interactions import Interactions, Variation
from clmpi.model.momenta import Box, Space, levels, shortened
from clmpi.model.polynomials import DensityPolynomial
from clmpi.model.slicing.base import NOTHING_AFAR, Afar, FirstOrder
from clmpi.model.slicing.exponential import Exponential

LONGEST_AXIS = 128  # A longer one changes the sum in `_excess_loop` by less than 10⁻⁴ of itself.


class Improved(Exponential):
    """The slicing that is exact for free modes, and of second order in the interaction. base.py defines the symbols."""

    header = "model/slicing/improved.h"
    label = "improved action"
    order = 2

    def pair_constants(
        self, couplings: np.ndarray, lattice: Space, variation: Variation, lightness: ArrayLike = 1.0
    ) -> np.ndarray:
        """Return the v with which two slow particles scatter exactly as they do at N_τ = ∞, in any dimension."""
        space = shortened(lattice, LONGEST_AXIS)
        loops = [_excess_loop(space, self.a * (1 + variation.kinetic) * pair) for pair in np.ravel(lightness).tolist()]
        excess = self.a * np.reshape(loops, np.shape(lightness))
        return self.a * couplings / (1 + couplings * (self.contraction - excess))

    def pair_weights(self, potential: np.ndarray) -> np.ndarray:
        """Return 1 − e^(−aV), which is exact for two particles that stay where they are."""
        return -np.expm1(-self.a * potential)

    def loop_excess(self, energies: np.ndarray) -> np.ndarray:
        """Return (a/2) coth(aε) − 1/2ε."""
        return self.a * _excess(self.a * energies)

    @property
    def contraction(self) -> float:
        """The weight a/2 of a contraction of the interaction with itself."""
        return self.a / 2

    def polynomial(self, energy: DensityPolynomial, pairwise: DensityPolynomial) -> DensityPolynomial:
        """Return a times the energy, less half of its multiple contractions with itself and with the pairwise terms."""
        total, densities = self.a * energy, DensityPolynomial.densities(energy.components)
        for order in range(2, max(map(sum, energy.coefficients)) + 1):
            for components in itertools.combinations_with_replacement(range(energy.components), order):
                first = functools.reduce(DensityPolynomial.derivative, components, energy)
                second = functools.reduce(DensityPolynomial.derivative, components, energy + 2 * pairwise)
                weight = self.a**2 / 2 / math.prod(math.factorial(components.count(c)) for c in set(components))
                total -= math.prod((densities[c] for c in components), start=weight * first * second)
        return total

    def interaction(self, terms: Interactions, n: np.ndarray, afar: Afar = NOTHING_AFAR) -> SecondOrder:
        """Return S_int with its single contraction, at the densities n[component, ...]."""
        return SecondOrder(terms, n, afar)

    def error_estimate(self, coupling: float, mean_field: float) -> float:
        """Return the density's relative error, as docs/physics/actions.md measures it against a g and a g n."""
        return 0.0015 * (self.a * coupling / 0.05) ** 2 + 0.72 * (self.a * mean_field) ** 3

    def condensate_error(self, chemical_potential: float) -> float:
        """Return the relative error of a condensate's density, which is about (aμ)³."""
        return (self.a * chemical_potential) ** 3


@functools.lru_cache(maxsize=64)
def _excess_loop(space: Box, a: float) -> float:
    """Return the two-particle loop with slices of thickness a, less that of continuous time, divided by a."""
    energies, counts, _ = levels(space)
    return float(counts @ _excess(a * energies) / counts.sum())


def _excess(x: np.ndarray) -> np.ndarray:
    """Return (coth x − 1/x)/2, by its series where x is small."""
    large = np.maximum(x, 1e-3)
    return np.where(x > 1e-3, 1 / np.tanh(large) - 1 / large, x / 3) / 2


class SecondOrder(FirstOrder):
    """The action S_int at the top of this file, with its derivatives. It is the twin of improved.h."""

    def __init__(self, terms: Interactions, n: np.ndarray, afar: Afar) -> None:
        super().__init__(terms, n, afar)
        self._phi, self._hessian = super().mean_field(), terms.stiffness(n)
        self._y = 1 / (1 + 4 / 3 * self._phi)
        self._slope = self._phi * self._y * (1 + self._y)  # q′

    def echo_source(self) -> np.ndarray:
        """Return ∂S_int/∂φ_c at fixed n, which is −n q′/2."""
        return -self._n * self._slope / 2

    def mean_field(self) -> np.ndarray:
        """Return ∂S_int/∂n_c. Its "echo" is the part that arises as n_c changes the φ of all components and sites."""
        echo = (self._hessian * self.echo_source()).sum(axis=1) + self._afar.echo
        return self._phi - self._phi**2 * self._y / 2 + echo

    def diagonal_stiffness(self) -> np.ndarray:
        """Return ∂²S_int/∂n_c². The formula holds for pairwise terms."""
        return super().diagonal_stiffness() * (1 - self._slope) - (self._hessian**2 * self._n * self._y**3).sum(axis=1)

    def response(self, change: Interactions) -> np.ndarray:
        """Return the change of S_int, to first order, when its constants change by these."""
        return change.energy(self._n) - (self._n * self._slope * change.mean_field(self._n)).sum(axis=0) / 2

    def is_near_pole(self) -> np.ndarray:
        """Return whether a mean field on each site has come two thirds of the way to the pole at φ = −3/4."""
        return (abs(self._y) > 3).any(axis=0)
