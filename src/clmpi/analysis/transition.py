"""The shift of the critical temperature in three dimensions: the paper's fit, and finite-size scaling."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clmpi.analysis.statistics import Averages, Value, derived
from clmpi.model.parameters import Parameters
from clmpi.theory import critical, ideal, scattering

Run = tuple[Parameters, Averages]


class BoxFit(NamedTuple):
    shift: Value  # ΔT_c/T_c⁰
    c: Value
    diluteness: float  # at the largest μ, with the bare coupling
    chi_squared: float
    degrees_of_freedom: int
    relative_temperature: list[Value]
    condensate_fraction: list[Value]


class Scaling(NamedTuple):
    chemical_potential: Value
    density: Value
    binder: Value
    ideal_density: float
    shift: Value
    c: Value
    chi_squared: float
    degrees_of_freedom: int


def binder_cumulant(averages: Averages) -> Value:
    """⟨f(0)²⟩/⟨f(0)⟩²: 2 in a thermal gas, and 1 in a condensate."""
    return derived(averages, lambda first, second: second / first**2, "zero_mode", "zero_mode_squared")


def fit_in_box(runs: Sequence[Run]) -> BoxFit:
    """Fit the ideal gas's ρ₀/ρ in the same box, with T_c rescaled, to runs that differ in μ alone.

    ρ₀ and ρ rise and fall together, mostly along the curve. So each point is weighted with the error of its
    distance from the curve, which is much smaller than the errors of ρ₀ and ρ would suggest apart.
    """
    from scipy.optimize import least_squares

    lattice, gas = runs[0][0].lattice, runs[0][0].gas
    length, correction = lattice.shape[0], ideal.density_correction(lattice, gas.temperature)

    def relative_temperature(_: float, weighted: float) -> float:
        return gas.temperature / ideal.critical_temperature(weighted + correction)

    def fraction(zero_mode: float, weighted: float) -> float:
        return zero_mode / lattice.volume / (weighted + correction)

    def distance(shift: float, *means: float) -> float:
        free = ideal.box_condensate_fraction(relative_temperature(*means) / (1 + shift), length, gas.temperature)
        return fraction(*means) - float(free)

    names = ("zero_mode", "density_jacobian")
    means = [[averages.mean(name) for name in names] for _, averages in runs]
    shift = 0.0
    for _ in range(3):  # the errors depend on the curve's slope, and so on the shift
        errors = np.array([derived(run[1], lambda *m, s=shift: distance(s, *m), *names).error for run in runs])
        fit = least_squares(
            lambda x, errors=errors: [distance(x[0] - 1, *point) for point in means] / errors,
            [1 + shift],
            bounds=(0.5, 2),
            diff_step=1e-6,
        )
        shift = float(fit.x[0] - 1)
    chi_squared, freedom = 2 * fit.cost, len(runs) - 1
    error = math.sqrt(max(1, chi_squared / freedom) / (fit.jac**2).sum())
    diluteness = scattering.diluteness(max(weighted for _, weighted in means) + correction, gas.coupling)
    return BoxFit(
        Value(shift, error),
        Value(shift / diluteness ** (2 / 3), error / diluteness ** (2 / 3)),
        diluteness,
        chi_squared,
        freedom,
        *([derived(run[1], function, *names) for run in runs] for function in (relative_temperature, fraction)),
    )


def fit_scaling(runs: Sequence[Run], binder: float | None = None) -> Scaling:
    """Fit the cumulant U and the density n of runs on several cubes, with x = (μ − μ_c) L^(1/ν):

        ln[(2 − U)/(U − 1)] = u₀ + u₁x + u₂x²
        n = n_c + κ (μ − μ_c) + L^(1/ν − 3) (n₀ + n₁x + n₂x²)

    The curves of U cross at μ_c. With `binder`, they are made to cross at that height.
    """
    from scipy.optimize import least_squares

    lattice, gas = runs[0][0].lattice, runs[0][0].gas
    mu = np.array([parameters.gas.chemical_potential for parameters, _ in runs])
    lengths = np.array([parameters.lattice.shape[0] for parameters, _ in runs])
    data, whiteners = (np.array(part) for part in zip(*(_cumulant_and_density(run[1]) for run in runs), strict=True))
    # In these units all parameters are of order one.
    centre, width, size = mu.mean(), np.ptp(mu), lengths / np.median(lengths)
    unit = data[:, 1].std()

    def residuals(p: np.ndarray) -> np.ndarray:
        detuning = (mu - centre) / width - p[0]
        x = detuning * size ** (1 / critical.NU)
        height = p[8] if binder is None else math.log((2 - binder) / (binder - 1))
        cumulant = 1.5 - np.tanh((height + p[2] * x + p[3] * x**2) / 2) / 2
        density = p[1] + p[4] * detuning + size ** (1 / critical.NU - 3) * (p[5] + p[6] * x + p[7] * x**2)
        return np.einsum("pij,pj->pi", whiteners, np.column_stack([cumulant, unit * density]) - data).ravel()

    start = [0, data[:, 1].mean() / unit, 1, 0, 1, 0, 0, 0] + [1] * (binder is None)
    fit = least_squares(residuals, start, method="lm")
    chi_squared, freedom = 2 * fit.cost, data.size - len(start)
    errors = np.linalg.norm(np.linalg.pinv(fit.jac), axis=1) * math.sqrt(max(1, chi_squared / freedom))
    if binder is None:
        crossing = 1.5 - math.tanh(fit.x[8] / 2) / 2
        height = Value(crossing, errors[8] * (crossing - 1) * (2 - crossing))
    else:
        height = Value(binder, 0.0)

    # The lattice changes the density of short waves, but equally with and without interaction.
    density, free = Value(unit * fit.x[1], unit * errors[1]), ideal.critical_lattice_density(lattice, gas.temperature)
    continuum = ideal.continuum_density(gas.temperature, 0) + density.mean - free
    ratio = gas.temperature / ideal.critical_temperature(continuum)
    shift = Value(ratio - 1, 2 / 3 * ratio * density.error / continuum)
    scale = scattering.diluteness(continuum, scattering.renormalised_coupling(gas.coupling, lattice.dispersion))
    c = Value(shift.mean / scale ** (2 / 3), shift.error / scale ** (2 / 3))
    critical_mu = Value(centre + width * fit.x[0], width * errors[0])
    return Scaling(critical_mu, density, height, free, shift, c, chi_squared, freedom)


def _cumulant_and_density(averages: Averages) -> tuple[np.ndarray, np.ndarray]:
    """The two means, and the matrix that makes their deviations independent and of unit variance."""
    cumulant, density = binder_cumulant(averages), Value(*averages.combination(density=1))
    plus, minus = (
        derived(
            averages,
            lambda first, second, n, sign=sign: second / first**2 / cumulant.error + sign * n / density.error,
            *("zero_mode", "zero_mode_squared", "density"),
        ).error
        for sign in (1, -1)
    )
    correlation = (plus**2 - minus**2) / (plus**2 + minus**2)
    factor = np.linalg.cholesky([[1, correlation], [correlation, 1]]) * [[cumulant.error], [density.error]]
    return np.array([cumulant.mean, density.mean]), np.linalg.inv(factor)
