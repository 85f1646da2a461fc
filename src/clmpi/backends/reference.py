"""The `numpy` backend, which runs each kernel's twin: the same work, written once more in plain NumPy.

The tests check the compiled kernels against it, and it serves where there is no compiler.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from clmpi.backends.base import Argument, Launch
from clmpi.backends.host import HostBackend
from clmpi.backends.source import Arguments


def sum_segments(
    values: np.ndarray,
    rows: np.ndarray,
    order: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    sums: np.ndarray,
    segments: Arguments,
) -> None:
    """Sum some rows of `values` [row, column] over segments of columns, as kernels/reduction.h does.

    Segment i holds the columns `order[starts[i] : starts[i + 1]]`. The sums, [row, segment], go into `sums`.
    """
    columns = order if segments.ordered else slice(starts[-1])
    terms = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])[rows][:, columns].astype(float)
    if segments.weighted:
        terms = terms * weights
    totals = np.zeros((segments.n_rows, segments.n_segments))
    filled = np.diff(starts) > 0
    if filled.any():
        combine = np.fmax if segments.largest else np.add
        totals[:, filled] = combine.reduceat(terms, starts[:-1][filled], axis=1)
    sums.reshape(-1)[segments.offset : segments.offset + totals.size] = totals.ravel()


def sweep(values: np.ndarray, scaling: Arguments) -> None:
    """Scale an array in place. The benchmarks time this to find the speed of the memory."""
    values *= scaling.factor


class NumpyBackend(HostBackend):
    """The backend that needs no compiler, and is many times slower than the others."""

    name = "numpy"
    row_bytes = 1

    def _bind(self, kernel: str, grid: tuple[int, ...], arguments: Sequence[Argument]) -> Launch:
        twins: dict[str, Callable[..., None]] = {"sweep": sweep, **self.build.twins}
        twins |= dict.fromkeys(("sum_segments", "sum_single_segments"), sum_segments)
        # A field that runs away overflows. The driver reports that, as it does for the compiled kernels.
        return functools.partial(np.errstate(all="ignore")(twins[kernel]), *arguments)
