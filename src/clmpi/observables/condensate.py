"""The condensate as Penrose and Onsager define it: the largest eigenvalue of ρ₁(x, y) = ⟨ψ†(y) ψ(x)⟩, and its mode.

In a box that is f(0), the occupation of the zero mode. In a potential the run records the image v = ρ₁ φ of a trial
wave φ. The other modes have far smaller occupations, so v is nearly the mode itself, and the eigenvalue is v·v / φ·v.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from clmpi.model.lattice import Lattice
from clmpi.model.momenta import mirrored
from clmpi.observables.base import INGREDIENT, Arrays, Image, Means, Observable, Quantity, Request
from clmpi.observables.grid import Grid
from clmpi.theory.trial_mode import trial_modes

LARGEST_WHOLE_IMAGE = 2**12  # On a lattice of more modes, the image keeps only the long waves.
SHARE_LEFT_OUT = 1e-4  # Along each axis, the waves that it drops hold at most this share of the trial wave.


class Condensate(Observable):
    """The condensate of each component. In a box it follows from the spectrum, and needs no samples of its own."""

    key = "condensate"

    @property
    def objection(self) -> str:
        """The reason why a gas with currents is refused."""
        return "it looks for a real mode at rest, and this gas's condensate moves." if self.model.has_currents else ""

    @property
    def measures_stacks(self) -> bool:
        """Whether the gas is uniform, as an image is found for one replica at a time."""
        return self.model.is_uniform

    def _trial_wave(self, is_relaxed: bool) -> np.ndarray:
        """Return the normalised trial wave in momentum space, as [component, *the waves that are kept]."""
        from scipy.fft import fftn

        lattice = self.model.lattice
        waves = fftn(trial_modes(self.model, is_relaxed), axes=range(1, 1 + len(lattice.shape)), norm="ortho")
        kept = lattice.shape
        if lattice.volume > LARGEST_WHOLE_IMAGE:
            kept = tuple(_waves_needed(waves, axis) for axis in range(1, waves.ndim))
        waves = waves[np.ix_(np.arange(len(waves)), *kept_waves(lattice, kept))].astype(complex)
        return np.array([wave / np.linalg.norm(wave) for wave in waves])

    def sums(self, grid: Grid) -> dict[str, Request]:
        """Ask for the image of the trial wave, with the weights of the frequencies that give an occupation."""
        if self.model.is_uniform:
            return {}
        lattice, slicing = self.model.lattice, self.model.slicing
        self._trial = trial = self._trial_wave(is_relaxed=grid.trial_wave != "thomas_fermi")
        modes = np.ravel_multi_index(np.ix_(*kept_waves(lattice, trial.shape[1:])), lattice.shape)
        z = np.exp(-2j * np.pi * np.fft.fftfreq(lattice.n_tau))
        weights = (slicing.occupation_from(np.ones_like(z), z) - self._commutator) / lattice.n_tau
        return {"image": Image(modes.ravel(), trial.reshape(len(trial), -1), weights)}

    @property
    def _commutator(self) -> float:
        """The constant in the slicing's formula for an occupation, which puts ψ† to the left of ψ."""
        return float(self.model.slicing.occupation_from(np.zeros(()), np.ones(())).real)

    def samples(self, sums: Arrays, grid: Grid) -> Arrays:
        """Return the image v and each component's φ·v.

        As v is real in real space, the sum of its transform's real and imaginary parts holds all of it.
        """
        if self.model.is_uniform:
            return {}
        trial = self._trial
        image = sums["image"].reshape(-1, *trial.shape) + self._commutator * trial
        image = (image + mirrored(image, trial.ndim - 1).conj()) / 2  # This keeps its real part in real space.
        overlaps = (trial.conj() * image).real.reshape(len(image), len(trial), -1).sum(axis=-1)
        occupations = {f"trial_occupation_{c}": overlaps[:, c] for c in range(len(trial))}
        return {"condensate_image": image.real + image.imag, **occupations}

    def arrays(self, bins: int) -> dict[str, tuple[int, ...]]:
        """Return the shape of the image. For a large lattice this is only a typical size."""
        size = min(self.model.lattice.volume, 2**16)
        return {} if self.model.is_uniform else {"condensate_image": (self.model.components, size)}

    def quantities(self) -> dict[str, Quantity]:
        """Report the number of condensed atoms and their fraction, in all and for each component of a mixture."""
        is_uniform, components = self.model.is_uniform, range(self.model.components)
        slowest = "zero_mode" if is_uniform else "trial_occupation_0"
        quantity = functools.partial(Quantity, tau_of=slowest, is_quadratic=not is_uniform)
        found = {} if is_uniform else {f"trial_occupation_{c}": INGREDIENT for c in components}
        found["condensate_number"] = quantity(self._total_number)
        found["condensate_fraction"] = quantity(lambda means: self._total_number(means) / means["atoms"])
        if self.model.gas.is_mixture and self.model.components > 1:
            for c in components:
                number = functools.partial(occupation, component=c, lattice_is_uniform=is_uniform)
                found[f"condensate_number_{c}"] = quantity(number)
                found[f"condensate_fraction_{c}"] = quantity(functools.partial(self._fraction, component=c))
        return found

    def _total_number(self, means: Means) -> np.ndarray:
        if self.model.is_uniform:
            return means["zero_mode"]
        return np.sum([occupation(means, c, lattice_is_uniform=False) for c in range(self.model.components)])

    def _fraction(self, means: Means, component: int) -> np.ndarray:
        return means[f"condensate_number_{component}"] / (means[f"density_{component}"] * self.model.lattice.volume)


def _waves_needed(waves: np.ndarray, axis: int) -> int:
    """Return how many waves along this axis of the array hold nearly all of it, with one to spare at either end."""
    length = waves.shape[axis]
    marginal = (abs(np.moveaxis(waves, axis, 0)) ** 2).reshape(length, -1).sum(axis=1)
    by_wave_number = np.bincount(abs(_signed_indices(length)), marginal)
    needed = int((by_wave_number[::-1].cumsum() > SHARE_LEFT_OUT).sum())
    return min(length, 2 * needed + 3)


def _signed_indices(count: int) -> np.ndarray:
    """Return 0, 1, …, −2, −1, which is the FFT's order of so many waves."""
    return np.fft.fftfreq(count, 1 / count).round().astype(int)


def occupation(means: Means, component: int, lattice_is_uniform: bool) -> np.ndarray:
    """Return the number of atoms in one component's condensate."""
    if lattice_is_uniform:
        return means["correlators"][component, 0, 0, 0]
    return (means["condensate_image"][component] ** 2).sum() / means[f"trial_occupation_{component}"]


def kept_waves(lattice: Lattice, kept: tuple[int, ...]) -> list[np.ndarray]:
    """Return for each axis the lattice's indices of its longest waves, as many as `kept` says, in the FFT's order."""
    return [_signed_indices(count) % length for count, length in zip(kept, lattice.shape, strict=True)]


def mode_in_momentum(means: Means, component: int, lattice_is_uniform: bool, dimensions: int) -> np.ndarray:
    """Return one component's condensate mode on the waves that are kept, with the norm 1."""
    if lattice_is_uniform:
        return np.ones((1,) * dimensions, complex)
    stored = means["condensate_image"][component]
    waves = ((1 + 1j) * stored + (1 - 1j) * mirrored(stored, dimensions)) / 2
    return waves / math.sqrt((stored**2).sum())
