"""The FFT over τ and space of a lattice that is split over ranks."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from clmpi.parallel.communicator import Communicator
from clmpi.parallel.exchange import Block, Buffers, Exchange, Memory
from clmpi.parallel.slab import Slab, share

Box = tuple[range, range, range]  # τ, x, and the other spatial axes as one


class Transformer(Memory, Protocol):
    complex: np.dtype
    components: int

    def plan_fft(self, example: np.ndarray, axes: tuple[int, ...]) -> Callable[[np.ndarray, bool], None]: ...


class Stage(NamedTuple):
    """A way to divide the lattice among the ranks, and the axes that it leaves whole to be transformed."""

    box: Callable[[int], Box]
    axes: tuple[int, ...]


def stages(slab: Slab) -> list[Stage]:
    """From slabs to Fourier space. One all-to-all transpose is enough unless the lattice is a chain."""
    lattice, ranks = slab.lattice, math.prod(slab.split)
    n_tau, n_x = lattice.n_tau, lattice.shape[0]
    rest = lattice.volume // n_x
    space = tuple(range(1, len(lattice.shape) + 1))

    def slabs(rank: int) -> Box:
        other = Slab(lattice, slab.split, rank)
        return other.tau, other.x, range(rest)

    by_x = Stage(lambda rank: (range(n_tau), share(n_x, ranks, rank), range(rest)), (0,))
    if ranks == 1:
        return [Stage(slabs, (0, *space))]
    if slab.split[1] == 1 and (n_x >= ranks or rest < ranks):
        return [Stage(slabs, space), by_x]
    if rest >= ranks:
        by_rest = Stage(lambda rank: (range(n_tau), range(n_x), share(rest, ranks, rank)), (0, 1))
        return [Stage(slabs, space[1:]), by_rest]
    by_tau = Stage(lambda rank: (share(n_tau, ranks, rank), range(n_x), range(rest)), space)
    return [Stage(slabs, ()), by_tau, by_x]


def static_stages(slab: Slab, from_slab: bool = False) -> list[Stage]:
    """The same for one slice, which ends with the same modes on each rank. `from_slab` starts from slabs in x."""
    ranks, last = math.prod(slab.split), stages(slab)[-1]
    n_x, rest = slab.lattice.shape[0], slab.lattice.volume // slab.lattice.shape[0]
    space = tuple(range(1, len(slab.lattice.shape) + 1))
    if ranks == 1:
        return [Stage(lambda _: (range(1), range(n_x), range(rest)), space)]
    by_x = Stage(lambda rank: (range(1), share(n_x, ranks, rank), range(rest)), space[1:])
    by_rest = Stage(lambda rank: (range(1), range(n_x), share(rest, ranks, rank)), (0, 1))
    if 1 in last.axes:
        return [by_x, by_rest]
    return [by_x._replace(axes=())] * from_slab + [by_rest, by_x]


def space_stages(slab: Slab) -> list[Stage]:
    """For slabs in τ alone: the spatial part of the transform, which needs no message."""
    return [stages(slab)[0]._replace(axes=tuple(range(1, len(slab.shape))))]


def partial_stages(slab: Slab, axes: tuple[int, ...], to_ends: bool = False) -> list[Stage]:
    """From slabs, a transform along these spatial axes, which are adjacent.

    With `to_ends` it may take in τ or the last axis as well, for a library that cannot skip both.
    """
    first, *later = stages(slab)
    wanted, last = tuple(axis + 1 for axis in axes), len(slab.shape) - 1

    def along(stage: Stage, axes: tuple[int, ...]) -> Stage:
        if to_ends and axes and axes[-1] < last:
            axes = (0, *axes) if axes[0] == 1 else (*axes, last)
        return stage._replace(axes=axes)

    if slab.split[1] == 1 or 1 not in wanted:
        return [along(first, wanted)]
    if len(later) == 2:  # the first of them holds whole slices
        return [first._replace(axes=()), along(later[0], wanted)]
    return [along(first, wanted[1:]), later[0]._replace(axes=(0, 1) if to_ends else (1,))]


def indices_in(box: Box, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Of each column of a box, along each spatial axis."""
    return np.unravel_index(
        np.add.outer(math.prod(shape[1:]) * np.array(box[1], int), np.array(box[2], int)).ravel(), shape
    )


def time_stages(slab: Slab) -> list[Stage]:
    """And the rest of it."""
    route = stages(slab)
    return [stage._replace(axes=()) for stage in route[:-1]] + [route[-1]._replace(axes=(0,))]


def size_of(box: Box) -> int:
    return math.prod(map(len, box))


def capacity_for(size: int) -> int:
    """Aligned, but not to a large power of two, where the items would fight for the same cache sets."""
    return (-(-size // 16) + 17) * 16


def overlaps(box: Box, other: Stage, ranks: int) -> Iterator[tuple[int, Box]]:
    """The ranks that hold part of `box` in the other stage, with that part."""
    for rank in range(ranks):
        tau, x, rest = (
            range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(box, other.box(rank), strict=True)
        )
        if tau and x and rest:
            yield rank, (tau, x, rest)


class DistributedFFT:
    """Transforms arrays [field, component, capacity] in place, unnormalised.

    In real space each item begins with the slab; in Fourier space, with the box `modes`.
    """

    def __init__(self, group: Communicator, backend: Transformer, slab: Slab, route: list[Stage] | None = None) -> None:
        self._group, self._backend, self._slab = group, backend, slab
        self._stages = route or stages(slab)
        self.modes = self._stages[-1].box(group.rank)
        largest = max(size_of(stage.box(group.rank)) for stage in self._stages)
        self.capacity = capacity_for(largest)
        self._buffers = Buffers(backend, largest if len(self._stages) > 1 else 0, backend.complex)
        # What a transform there and back multiplies by.
        self.gain = math.prod(
            slab.lattice.shape[axis - 1] if axis else len(stage.box(group.rank)[0])
            for stage in self._stages
            for axis in stage.axes
        )
        self._plans: dict[int, Callable[[np.ndarray, bool], None]] = {}

    def allocate(self) -> FourierArray:
        return self.attach(self._backend.zeros((2, self._backend.components, self.capacity), self._backend.complex))

    def attach(self, array: np.ndarray) -> FourierArray:
        """Call before the array is in use: planning overwrites it."""
        items = list(array.reshape(-1, array.shape[-1]))
        forward, backward = ([self._route(item, inverse) for item in items] for inverse in (False, True))
        array[...] = 0
        tau, x, rest = box = self._stages[0].box(self._group.rank)
        others = self._slab.shape[2:] if len(rest) == math.prod(self._slab.shape[2:]) else (len(rest),)
        real_space = array[..., : size_of(box)].reshape((*array.shape[:2], len(tau), len(x), *others))
        return FourierArray(array, real_space, forward, backward)

    def _route(self, item: np.ndarray, inverse: bool) -> Route:
        order = list(enumerate(self._stages))[:: -1 if inverse else 1]
        transposes = [
            Exchange(
                self._group,
                self._backend,
                self._buffers,
                self._blocks(item, a, b),
                self._blocks(item, b, a),
                in_place=True,
            )
            for (_, a), (_, b) in itertools.pairwise(order)
        ]
        return Route([self._transform(item, number, inverse) for number, _ in order], transposes)

    def _transform(self, item: np.ndarray, number: int, inverse: bool) -> Callable[[], None]:
        stage = self._stages[number]
        tau, x, rest = box = stage.box(self._group.rank)
        if not (stage.axes and size_of(box)):
            return lambda: None
        unfolded = self._slab.shape[2:] if stage.axes[-1] > 1 else (len(rest),) * (len(rest) > 1)
        view = item[: size_of(box)].reshape((len(tau), len(x), *unfolded))
        if number not in self._plans:
            self._plans[number] = self._backend.plan_fft(view, stage.axes)
        return functools.partial(self._plans[number], view, inverse)

    def _blocks(self, item: np.ndarray, own: Stage, other: Stage) -> list[Block]:
        box = own.box(self._group.rank)
        view = item[: size_of(box)].reshape(tuple(map(len, box)))
        return [
            Block(
                view[tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(part, box, strict=True))],
                rank,
            )
            for rank, part in overlaps(box, other, self._group.size)
        ]


class Route(NamedTuple):
    """Of one item. A transpose stands between each two transforms."""

    transforms: list[Callable[[], None]]
    transposes: list[Exchange]


def _follow(routes: list[Route]) -> None:
    """While one item is on its way, its neighbours in the list are transformed."""
    for route in routes[: 1 if routes[0].transposes else None]:
        route.transforms[0]()
    for leg in range(len(routes[0].transposes)):
        for number, route in enumerate(routes):
            route.transposes[leg].start()
            if leg == 0 and number + 1 < len(routes):
                routes[number + 1].transforms[0]()
            if number > 0:
                routes[number - 1].transforms[leg + 1]()
            route.transposes[leg].finish()
        routes[-1].transforms[leg + 1]()


class FourierArray(NamedTuple):
    array: np.ndarray
    real_space: np.ndarray  # a view [field, component, τ, *space] of the slab
    forward_routes: list[Route]
    backward_routes: list[Route]

    def forward(self, items: int | None = None) -> None:
        """Of all fields and components, or of the first few."""
        _follow(self.forward_routes[:items])

    def backward(self) -> None:
        _follow(self.backward_routes)

    def of_field(self, field: int) -> FourierArray:
        """The same for ψ or the second field alone."""
        own = slice(field * self.array.shape[1], (field + 1) * self.array.shape[1])
        return FourierArray(
            self.array[field], self.real_space[field], self.forward_routes[own], self.backward_routes[own]
        )
