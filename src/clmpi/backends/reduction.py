"""Sums on the device, in an order that never changes and without allocations."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from clmpi.backends.base import Array, Backend, Launch
from clmpi.backends.source import Arguments, arguments

# Groups are gathered within tiles of this many columns, which stay in the first-level cache.
TILE = 4096
SHORTEST_SEGMENT = 16  # With many groups the tiles grow, so that the segments stay this long on average.


class Groups(NamedTuple):
    """A division of a table's columns into groups, such as that of the modes into bins of |k|."""

    numbers: np.ndarray  # the group of each column
    size: int  # the number of groups

    @classmethod
    def single(cls, columns: int) -> Groups:
        """Return the division that puts all columns into one group."""
        return cls(np.broadcast_to(np.int64(0), columns), 1)


class Reduction:
    """The sums of some rows of a table [row, column] over groups of columns, each column times its weight.

    The result is [row, group], flattened. With `largest` it holds maxima in place of sums. Two passes, over short
    segments and then over their sums, give a GPU enough threads. If the table holds the columns of several replicas,
    one after another, the result is [row, replica, group], and each replica's sums are taken just as if it were alone.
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
        self._backend, self._largest = backend, largest
        self._ordered = groups.size > 1  # A single group's columns are taken as they lie.
        self.size = rows.size * replicas * groups.size
        self.sums = backend.zeros((self.size,), np.float64) if target is None else target

        # The first pass sums each segment, which is the part of one group that lies in one tile of columns.
        columns = groups.numbers.size
        order, starts = _segments(groups)
        first_columns = starts if order is None else order[starts]
        segment_groups = _repeated(groups.numbers[first_columns], groups.size, replicas)
        starts = np.append(_repeated(starts, columns, replicas), columns * replicas)
        if weights is not None:
            weights = np.tile(weights if order is None else weights[order], replicas)
        order = np.zeros(1) if order is None else _repeated(order, columns, replicas)
        partial = backend.zeros((rows.size, starts.size - 1), np.float64)
        self._first_pass, _ = self._bind(table, rows, order, weights, starts, partial)

        # The second pass adds up the segments of each group.
        order = np.argsort(segment_groups, kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(segment_groups, minlength=replicas * groups.size))])
        self._second_pass, self._arguments = self._bind(partial, np.arange(rows.size), order, None, starts, self.sums)

    def _bind(
        self,
        table: Array,
        rows: np.ndarray,
        order: np.ndarray,
        weights: np.ndarray | None,
        starts: np.ndarray,
        sums: Array,
    ) -> tuple[Launch, Arguments]:
        """Return the launch and the arguments of a pass, whose segment i is `order[starts[i] : starts[i + 1]]`."""
        segments = arguments(
            "Segments",
            n_rows=rows.size,
            row_stride=table.shape[-1],
            n_segments=starts.size - 1,
            ordered=self._ordered,
            weighted=weights is not None,
            largest=self._largest,
        )
        # A kernel takes an array even for an order or for weights that it does not read.
        lists: tuple[np.ndarray, ...] = (
            rows.ravel().astype(np.int64),
            (order if self._ordered else order[:1]).astype(np.int32),
            np.zeros(1) if weights is None else weights.astype(np.float64),
            starts.astype(np.int64),
        )
        grid = (starts.size - 1, rows.size)
        kernel = "sum_single_segments" if table.dtype == np.float32 else "sum_segments"
        launch = self._backend.bind(kernel, grid, table, *map(self._backend.upload, lists), sums, segments)
        return launch, segments

    def __call__(self, offset: int = 0) -> Array:
        """Take the sums, and return the array that holds them from `offset` on, which is `target` if one was given."""
        self._arguments.offset = offset
        self._first_pass()
        self._second_pass()
        return self.sums


def _segments(groups: Groups) -> tuple[np.ndarray | None, np.ndarray]:
    """Return the columns sorted by tile and then by group, and the place among them at which each segment starts.

    The columns of a single group need no sorting, and None stands for them.
    """
    columns = groups.numbers.size
    if groups.size == 1:
        return None, np.arange(0, columns, max(32, math.isqrt(columns)))
    tile = max(TILE, SHORTEST_SEGMENT * groups.size)
    order, starts = np.empty(columns, np.int32), [np.empty(0, int)]
    for first in range(0, columns, tile):
        numbers = groups.numbers[first : first + tile]
        in_tile = np.argsort(numbers, kind="stable")
        order[first : first + tile] = first + in_tile
        starts.append(first + np.flatnonzero(np.diff(numbers[in_tile], prepend=-1)))
    return order, np.concatenate(starts)


def _repeated(numbers: np.ndarray, stride: int, count: int) -> np.ndarray:
    """Return `count` copies of the numbers in a row, each larger by `stride` than the one before."""
    return np.add.outer(stride * np.arange(count), numbers).ravel()
