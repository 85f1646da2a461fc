"""Where a lattice of one size crosses the transition: the μ at which its correlation length is a set share of L."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from clmpi.results.values import Value
from clmpi.settings.tables import Settings
from clmpi.studies.fits import linear_fit
from clmpi.studies.reweighting import Sample
from clmpi.theory import critical, ideal

LEAST_OVERLAP = 0.3
STRAIGHT = 0.7  # the distance from the crossing up to which it is taken to be linear in μ
Function = Callable[[float, np.ndarray], float]  # of μ, and of the means in `Reweighted`


class NoCrossing(ValueError):
    """Says why the runs do not give one."""


class Crossing(NamedTuple):
    length: int
    chemical_potential: Value
    density: Value
    excess_density: Value  # over an ideal gas with the same f(0), on the same lattice
    hartree_fock_offset: Value  # μ − 2 g n
    zero_mode: Value
    overlap: float  # the smallest, of the runs that count; 0 if a line was drawn through them instead


def scaled_length(settings: Settings) -> float:
    """L in units of the length at which the interaction overtakes the thermal noise."""
    lattice, gas = settings.lattice, settings.gas
    return lattice.shape[0] * (critical.MASS**2 * gas.temperature * gas.g) ** (1 / (4 - len(lattice.shape)))


def critical_share(settings: Settings) -> float:
    """ξ/L at the transition."""
    if len(settings.lattice.shape) == 3:
        return critical.CORRELATION_SHARE
    return critical.bkt_correlation_share(scaled_length(settings))


def width(settings: Settings) -> float:
    """The change of μ that moves the number of particles by about its own spread."""
    return math.sqrt(settings.gas.g * settings.gas.temperature / settings.lattice.volume)


class Curves:
    """Runs on one lattice that differ in μ alone, reweighted and averaged. `share` replaces the critical ξ/L."""

    def __init__(self, samples: Sequence[Sample], share: float | None = None) -> None:
        self.samples, self.settings = samples, samples[0].settings
        lattice = self.settings.lattice
        self._wave = 2 * math.pi if lattice.dispersion == "continuum" else self._sine(lattice.shape[0])
        self._target = 1 + (self._wave * (share or critical_share(self.settings))) ** 2

    @staticmethod
    def _sine(length: int) -> float:
        return 2 * length * math.sin(math.pi / length)

    def ratio(self, means: np.ndarray) -> float:
        """f(0) over f(k) of a longest wave."""
        return float(2 * len(self.settings.lattice.shape) * means[1] / means[2])

    def correlation_share(self, _: float, means: np.ndarray) -> float:
        """ξ/L, from f(k) = f(0)/(1 + ξ²k²)."""
        return math.sqrt(max(1e-12, self.ratio(means) - 1)) / self._wave

    def distance(self, _: float, means: np.ndarray) -> float:
        """Zero at the crossing, and nearly linear in μ around it."""
        return math.log(max(1e-3, self.ratio(means)) / self._target)

    def weights_at(self, mu: float) -> dict[Sample, float]:
        overlaps = {sample: sample.at(mu).overlap for sample in self.samples}
        weights = {sample: sample.steps * own**2 for sample, own in overlaps.items() if own >= LEAST_OVERLAP}
        if not weights:
            raise NoCrossing(f"no run overlaps μ = {mu:.6g}; add one there")
        return {sample: weight / sum(weights.values()) for sample, weight in weights.items()}

    def means_at(self, mu: float, weights: dict[Sample, float]) -> np.ndarray:
        return np.sum([weight * sample.at(mu).means for sample, weight in weights.items()], axis=0)

    def value(self, function: Function, mu: float, weights: dict[Sample, float] | None = None) -> Value:
        weights = weights or self.weights_at(mu)
        found = {sample: sample.at(mu) for sample in weights}
        means = np.sum([weights[sample] * own.means for sample, own in found.items()], axis=0)
        nudges = np.diag(1e-6 * means)
        slopes = [(function(mu, means + nudge) - function(mu, means - nudge)) / (2 * nudge.sum()) for nudge in nudges]
        errors = [weights[sample] * sample.error_of(np.dot(slopes, own.deviations)) for sample, own in found.items()]
        return Value(function(mu, means), math.hypot(*errors))

    def slope(self, function: Function, mu: float, weights: dict[Sample, float]) -> float:
        nudge = 1e-3 * width(self.settings)
        above, below = (function(own, self.means_at(own, weights)) for own in (mu + nudge, mu - nudge))
        return (above - below) / (2 * nudge)

    def _root(self) -> tuple[float, dict[Sample, float]]:
        """By Newton's method, from the run that is nearest."""
        mu = min(self.samples, key=lambda own: abs(self.distance(own.mu, own.at(own.mu).means))).mu
        for turn in range(12):
            if turn < 6:  # then they stay, so that a run at the edge of its overlap cannot come and go
                weights = self.weights_at(mu)
            step = self.distance(mu, self.means_at(mu, weights)) / abs(self.slope(self.distance, mu, weights))
            mu -= float(np.clip(step, -width(self.settings) / 2, width(self.settings) / 2))
        if abs(step) > 1e-3 * width(self.settings):
            raise NoCrossing("its runs are too short or too far away to give a crossing")
        return mu, weights

    def _reported(self) -> list[Function]:
        """In the order of `Crossing`."""
        lattice, gas = self.settings.lattice, self.settings.gas
        return [
            lambda mu, _: mu,
            lambda _, means: means[0],
            lambda _, means: means[0] - ideal.density_at_zero_mode(lattice, gas.temperature, max(1e-9, means[1])),
            lambda mu, means: mu - 2 * gas.g * means[0],
            lambda _, means: means[1],
        ]

    def _less(self, function: Function, follows: float) -> Function:
        """An error in the distance moves the crossing, and the function with it."""
        return lambda mu, means: function(mu, means) - follows * self.distance(mu, means)

    def _by_reweighting(self) -> Crossing:
        mu, weights = self._root()
        steepness = self.slope(self.distance, mu, weights)
        moved = (self._less(own, self.slope(own, mu, weights) / steepness) for own in self._reported())
        overlap = min(sample.at(mu).overlap for sample in weights)
        return Crossing._make(
            (self.settings.lattice.shape[0], *(self.value(own, mu, weights) for own in moved), overlap)
        )

    def _along_line(self) -> Crossing:
        """Through the runs' own averages, where they are too far apart or too short for reweighting."""

        def at_runs(function: Function) -> np.ndarray:
            return np.transpose([self.value(function, own.mu, {own: 1.0}) for own in near])

        near = [own for own in self.samples if abs(self.distance(own.mu, own.at(own.mu).means)) < STRAIGHT]
        mus, (distances, errors) = np.array([own.mu for own in near]), at_runs(self.distance).reshape(2, -1)
        if not (distances.min(initial=0) < 0 < distances.max(initial=0) and (errors > 0).all()):
            raise NoCrossing("it lacks a run close by on one side of its crossing")
        terms = np.array([np.ones_like(mus), mus - mus.mean()])
        line = linear_fit(terms, distances, errors)
        offset, steepness = line.coefficients
        if not steepness > 2 * math.sqrt(line.covariance[1, 1]):
            raise NoCrossing("its runs are too short, or too close together, to show a slope")
        shares = [1, -offset / steepness] @ np.linalg.pinv((terms / errors).T) / errors  # of each run, at the crossing
        widening = math.sqrt(max(1, line.chi_squared / max(1, line.degrees_of_freedom)))
        found = []
        for function in self._reported():
            follows = linear_fit(terms, at_runs(function)[0], errors).coefficients[1] / steepness
            mean, error = at_runs(self._less(function, follows))
            found.append(Value(float(shares @ mean), widening * float(np.linalg.norm(shares * error))))
        return Crossing._make((self.settings.lattice.shape[0], *found, 0.0))

    def _is_covered(self, mu: Value) -> bool:
        """Whether its error bar stays where the runs can be reweighted."""
        unit, ends = width(self.settings), (mu.mean - mu.error, mu.mean + mu.error)
        if mu.error < unit / 2:
            return True
        return mu.error < unit and all(
            max(own.at(end).overlap for own in self.samples) >= LEAST_OVERLAP for end in ends
        )

    def crossing(self) -> Crossing:
        try:
            found = self._by_reweighting()
            if not self._is_covered(found.chemical_potential):
                raise NoCrossing("its runs are too short")
        except NoCrossing:
            found = self._along_line()
        if (
            not min(own.mu for own in self.samples)
            <= (mu := found.chemical_potential.mean)
            <= max(own.mu for own in self.samples)
        ):
            raise NoCrossing(f"its crossing lies near μ = {mu:.6g}, beyond all its runs; add one on the other side")
        return found
