"""Sums on the device, in an order that never changes and without allocations."""

from __future__ import annotations

import math

import numpy as np

from clmpi.backends.base import Array, Backend, Launch
from clmpi.backends.source import struct

# Groups are gathered within tiles of this many columns, which stay in the first-level cache.
TILE = 4096


class Reduction:
    """Sums the first `rows` rows of a table [row, column] into groups of columns.

    Two passes, over short segments and then over their sums, give a GPU enough threads.
    """

    def __init__(self, backend: Backend, table: Array, rows: int, groups: np.ndarray, n_groups: int = 1) -> None:
        """`groups` holds the group of each column that counts."""
        tile = TILE if n_groups > 1 else max(32, math.isqrt(groups.size))
        labels = np.arange(groups.size) // tile * n_groups + groups
        order = np.argsort(labels, kind="stable")
        starts = np.flatnonzero(np.diff(labels[order], prepend=-1, append=-2)) if groups.size else np.zeros(1, int)
        segment_groups = groups[order[starts[:-1]]]
        group_starts = np.concatenate([[0], np.cumsum(np.bincount(segment_groups, minlength=n_groups))])

        def summing(values: Array, order: np.ndarray, starts: np.ndarray) -> tuple[Launch, Array]:
            size, ordered = starts.size - 1, n_groups > 1
            sums = backend.zeros((rows, size), np.float64)
            p = struct("Segments", n_rows=rows, row_stride=values.shape[1], n_segments=size, ordered=ordered)
            lists = (backend.upload(indices.astype(np.int64)) for indices in (order if ordered else order[:1], starts))
            return backend.bind("sum_segments", (size, rows), values, *lists, sums, p), sums

        self._first, partial = summing(table, order, starts)
        self._second, self.sums = summing(partial, np.argsort(segment_groups, kind="stable"), group_starts)

    def __call__(self) -> Array:
        self._first()
        self._second()
        return self.sums
