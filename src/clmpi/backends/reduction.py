"""Sums on the device, in an order that never changes and without allocations."""

from __future__ import annotations

import math

import numpy as np

from clmpi.backends.base import Array, Backend, Launch
from clmpi.backends.source import struct


class Reduction:
    """Sums the first `rows` rows of a table [row, column] into groups of columns.

    Two passes, over short segments and then over their sums, give a GPU enough threads.
    """

    def __init__(self, backend: Backend, table: Array, rows: int, groups: np.ndarray, n_groups: int = 1) -> None:
        """`groups` holds the group of each column that counts."""
        ordered = n_groups > 1
        order = np.argsort(groups, kind="stable") if ordered else np.zeros(1, np.int64)
        sizes = np.bincount(groups, minlength=n_groups)
        length = max(32, math.isqrt(int(sizes.max())))
        bounds = np.concatenate([[0], np.cumsum(sizes)])
        starts = np.union1d(bounds, np.arange(0, bounds[-1], length))
        n_segments = starts.size - 1
        partial = backend.zeros((rows, n_segments), np.float64)
        self.sums = backend.zeros((rows, n_groups), np.float64)
        device_order = backend.upload(order.astype(np.int64))

        def summing(values: Array, starts: np.ndarray, sums: Array, ordered: bool) -> Launch:
            size = sums.shape[1]
            p = struct(
                "Segments",
                n_rows=rows,
                row_stride=values.shape[1],
                n_segments=size,
                out_stride=size,
                ordered=ordered,
            )
            device_starts = backend.upload(starts.astype(np.int64))
            return backend.bind("sum_segments", (size, rows), values, device_order, device_starts, sums, p)

        self._passes = (
            summing(table, starts, partial, ordered),
            summing(partial, np.searchsorted(starts, bounds), self.sums, False),
        )

    def __call__(self) -> Array:
        for launch in self._passes:
            launch()
        return self.sums
