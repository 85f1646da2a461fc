"""Sums on the device, in an order that never changes and without allocations."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from clmpi.backends.base import Array, Backend, Launch
from clmpi.backends.source import Arguments, arguments

# Groups are gathered within tiles of this many columns, which stay in the first-level cache.
TILE = 4096


class Groups(NamedTuple):
    numbers: np.ndarray  # of each column
    size: int

    @classmethod
    def single(cls, columns: int) -> Groups:
        return cls(np.zeros(columns, np.int64), 1)


class Reduction:
    """Sums some rows of a table [row, column] into groups of columns, each column times its weight.

    The result, [row, group], goes into `target` from an offset on. Two passes, over short segments and then over
    their sums, give a GPU enough threads. If the table holds the columns of several replicas, one after another, the
    result is [row, replica, group], and each replica's sums are taken just as if it were alone.
    """

    def __init__(
        self,
        backend: Backend,
        table: Array,
        rows: np.ndarray,
        groups: Groups,
        target: Array | None = None,
        weights: np.ndarray | None = None,
        largest: bool = False,
        replicas: int = 1,
    ) -> None:
        self._backend, self._largest, self._ordered = backend, largest, groups.size > 1
        self.size = rows.size * replicas * groups.size
        self.sums = backend.zeros((self.size,), np.float64) if target is None else target

        columns = groups.numbers.size
        tile = TILE if self._ordered else max(32, math.isqrt(columns))
        labels = np.arange(columns) // tile * groups.size + groups.numbers
        order = np.argsort(labels, kind="stable")
        starts = np.flatnonzero(np.diff(labels[order], prepend=-1, append=-2)) if columns else np.zeros(1, int)
        segment_groups = _repeated(groups.numbers[order[starts[:-1]]], groups.size, replicas)
        starts = np.append(_repeated(starts[:-1], columns, replicas), columns * replicas)
        weights = None if weights is None else np.tile(weights[order], replicas)
        partial = backend.zeros((rows.size, starts.size - 1), np.float64)
        self._first, _ = self._bind(table, rows, _repeated(order, columns, replicas), weights, starts, partial)

        order = np.argsort(segment_groups, kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(segment_groups, minlength=replicas * groups.size))])
        self._second, self._segments = self._bind(partial, np.arange(rows.size), order, None, starts, self.sums)

    def _bind(
        self,
        table: Array,
        rows: np.ndarray,
        order: np.ndarray,
        weights: np.ndarray | None,
        starts: np.ndarray,
        sums: Array,
    ) -> tuple[Launch, Arguments]:
        segments = arguments(
            "Segments",
            n_rows=rows.size,
            row_stride=table.shape[-1],
            n_segments=starts.size - 1,
            ordered=self._ordered,
            weighted=weights is not None,
            largest=self._largest,
        )
        lists = (
            rows.ravel().astype(np.int64),
            (order if self._ordered else order[:1]).astype(np.int64),
            np.zeros(1) if weights is None else weights.astype(np.float64),
            starts.astype(np.int64),
        )
        grid = (starts.size - 1, rows.size)
        return self._backend.bind(
            "sum_segments", grid, table, *map(self._backend.upload, lists), sums, segments
        ), segments

    def __call__(self, offset: int = 0) -> Array:
        self._segments.offset = offset
        self._first()
        self._second()
        return self.sums


def _repeated(numbers: np.ndarray, stride: int, count: int) -> np.ndarray:
    return np.add.outer(stride * np.arange(count), numbers).ravel()
