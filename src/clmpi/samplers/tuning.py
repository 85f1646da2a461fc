"""The step and the gap, for users who set neither."""

from __future__ import annotations

from clmpi.model.parameters import Parameters

LOCAL_STEP = 0.05
FOURIER_STEP = 0.3


def fourier_gap(parameters: Parameters, density: float, zero_mode_density: float) -> float:
    return 0.2
