"""Light that couples two components: the Rabi term, and with it Raman's or Rashba's coupling of spin and momentum."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from clmpi.model.keys import Number, Table
from clmpi.model.momenta import axis_energies, velocities, wave_numbers
from clmpi.model.terms.base import Factor, Term

SIGMA_X, SIGMA_Y, SIGMA_Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.array([[1], [-1]])


class SpinOrbitKeys(Table):
    rabi: Number | None = None
    detuning: Number | None = None
    raman: Number | None = None
    rashba: Number | None = None


class _OfTwoComponents(Term):
    keys = {"gas": SpinOrbitKeys}
    suits_low_noise = False  # it knows no self-energy that mixes the components
    key: str

    @property
    def value(self) -> float:
        return float(getattr(self.model.gas, self.key) or 0)

    @property
    def is_used(self) -> bool:
        return getattr(self.model.gas, self.key) is not None

    @property
    def advanced_key(self) -> str:
        return f"gas.{self.key}"

    @property
    def label(self) -> str:
        return f"{self.key} = {self.value:g}"

    def mismatches(self) -> Iterator[str]:
        if self.is_used and self.model.components != 2:
            yield f"gas.{self.key} couples two components. Set gas.components = 2."

    def charges(self) -> np.ndarray:
        return np.ones((1, 2))


class Rabi(_OfTwoComponents):
    """(Ω/2) σ_x"""

    key = "rabi"
    converting = ("rabi",)

    def factors(self) -> list[Factor]:
        return [Factor((), lambda index: np.multiply.outer(self.value / 2 * SIGMA_X, np.ones(index[0].size)))]

    @property
    def height(self) -> float:
        return abs(self.value)


class Detuning(_OfTwoComponents):
    """(δ/2) σ_z. It is a difference of μ that stays while μ is tuned."""

    key = "detuning"

    def mismatches(self) -> Iterator[str]:
        if self.is_used and self.model.gas.rabi is self.model.gas.rashba is None:
            yield "gas.detuning needs gas.rabi or gas.rashba. Without them, give each component its chemical_potential."

    def in_momentum(self, modes: np.ndarray) -> np.ndarray:
        return self.value / 2 * SIGMA_Z

    @property
    def height(self) -> float:
        return abs(self.value)


class Raman(_OfTwoComponents):
    """It turns the kinetic energy along x into (k_x − k_R σ_z)²."""

    key = "raman"
    is_isotropic, has_currents = False, True

    def mismatches(self) -> Iterator[str]:
        gas = self.model.gas
        if self.is_used and (gas.rabi is None or gas.rashba is not None):
            yield "gas.raman only shifts the momenta unless gas.rabi goes with it, and it excludes gas.rashba."
        elif abs(self.value) > np.pi / 2:
            yield f"gas.raman = {self.value:g} is too near the lattice's shortest wave. Keep it well below π/2."

    def in_momentum(self, modes: np.ndarray) -> np.ndarray:
        lattice, recoil = self.model.lattice, self.value * SIGMA_Z
        length = lattice.shape[0]
        if lattice.dispersion == "continuum":
            change = recoil**2 - recoil * velocities(lattice, 0)
        else:
            change = 4 * np.sin((wave_numbers(length) - recoil) / 2) ** 2 - axis_energies(length, "lattice")
        return change[:, modes // (lattice.volume // length)]

    def adds_to_kinetic(self, modes: np.ndarray) -> np.ndarray:
        return self.in_momentum(modes)


class Rashba(_OfTwoComponents):
    """2κ (k_x σ_x + k_y σ_y)"""

    key = "rashba"
    converting = ("rashba",)
    is_isotropic, has_currents = False, True

    def mismatches(self) -> Iterator[str]:
        yield from super().mismatches()
        if self.is_used and len(self.model.lattice.shape) < 2:
            yield "gas.rashba needs a plane or a volume. On a line, use gas.raman."
        elif abs(self.value) > np.pi / 2:
            yield f"gas.rashba = {self.value:g} is too near the lattice's shortest wave. Keep it well below π/2."

    def factors(self) -> list[Factor]:
        def energies(index: tuple[np.ndarray, ...]) -> np.ndarray:
            x, y = (self.value * velocities(self.model.lattice, axis)[index[axis]] for axis in (0, 1))
            return np.multiply.outer(SIGMA_X, x) + np.multiply.outer(SIGMA_Y, y)

        return [Factor((0, 1), energies)]

    @property
    def height(self) -> float:
        return 2 * self.value**2
