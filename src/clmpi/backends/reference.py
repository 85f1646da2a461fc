"""The `numpy` backend: every kernel once more, in plain NumPy. The oracle of the tests."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from clmpi.backends import reference_local, reference_spectral
from clmpi.backends.base import Launch
from clmpi.backends.host import HostBackend


def sum_segments(values: np.ndarray, order: np.ndarray, starts: np.ndarray, sums: np.ndarray, p: Any) -> None:
    lines = values[: p.n_rows, order if p.ordered else slice(starts[-1])]
    segment = np.repeat(np.arange(p.n_segments), np.diff(starts))
    sums[...] = [np.bincount(segment, line, p.n_segments) for line in lines]


def sweep(values: np.ndarray, p: Any) -> None:
    values *= p.factor


KERNELS: dict[str, Any] = {
    "local_step": reference_local.local_step,
    "pack_fields": reference_local.pack_fields,
    "interact": reference_spectral.interact,
    "fourier_step": reference_spectral.fourier_step,
    "zero_mode_wall": reference_spectral.zero_mode_wall,
    "static_norms": reference_spectral.static_norms,
    "measure_modes": reference_spectral.measure_modes,
    "sum_segments": sum_segments,
    "sweep": sweep,
}


class NumpyBackend(HostBackend):
    name = "numpy"
    row_bytes = 1

    def bind(self, kernel: str, grid: tuple[int, ...], *arguments: Any) -> Launch:
        if 0 in grid:
            return lambda: None
        # A runaway overflows; the loop above reports it, as it does for the compiled kernels.
        return functools.partial(np.errstate(all="ignore")(KERNELS[kernel]), *arguments)
