"""Extrapolation and integration along one parameter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Limit(NamedTuple):
    mean: float
    error: float
    slope: float
    chi_squared: float
    degrees_of_freedom: int


def limit_at_zero(x: ArrayLike, mean: ArrayLike, error: ArrayLike, order: int = 1) -> Limit:
    """A polynomial through independent points. Where it fits badly, the error grows by √(χ²/dof)."""
    x, mean, error = (np.asarray(part, float) for part in (x, mean, error))
    design = np.vander(x, order + 1, increasing=True) / error[:, None]
    solver = np.linalg.pinv(design)
    coefficients = solver @ (mean / error)
    chi_squared, freedom = float(((design @ coefficients - mean / error) ** 2).sum()), x.size - order - 1
    inflation = max(1.0, chi_squared / freedom) if freedom else 1.0
    spread = float(np.sqrt(solver[0] @ solver[0] * inflation))
    return Limit(float(coefficients[0]), spread, float(coefficients[1]), chi_squared, freedom)


def running_integral(x: ArrayLike, mean: ArrayLike, error: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """From the first x to each, along a cubic spline through independent points."""
    from scipy.interpolate import CubicSpline

    weights = CubicSpline(x, np.eye(np.size(x))).antiderivative()(x)
    return weights @ np.asarray(mean), np.sqrt(weights**2 @ np.square(error))
