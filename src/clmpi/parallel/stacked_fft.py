"""The FFT of a stack: several whole lattices on one rank, as [τ, replica, *space]."""

from __future__ import annotations

import functools
import math

import numpy as np

from clmpi.parallel.fft import FourierArray, Route, Transformer, capacity_for


class StackedFFT:
    """It stands in for a `DistributedFFT`. Time and space get a plan each, as cuFFT cannot skip an axis."""

    def __init__(self, backend: Transformer, n_tau: int, replicas: int, space: tuple[int, ...]) -> None:
        self._backend, self._shape = backend, (n_tau, replicas, *space)
        self.modes = (range(n_tau), range(space[0]), range(math.prod(space[1:])))  # of each replica
        self.capacity = capacity_for(math.prod(self._shape))

    def allocate(self) -> FourierArray:
        backend, shape = self._backend, self._shape
        array = backend.zeros((2, backend.components, self.capacity), backend.complex)
        real_space = array[..., : math.prod(shape)].reshape((*array.shape[:2], *shape))
        items = [real_space[index] for index in np.ndindex(array.shape[:2])]
        groups = [axes for axes in ((0,), tuple(range(2, len(shape)))) if any(shape[axis] > 1 for axis in axes)]
        plans = [backend.plan_fft(items[0], axes) for axes in groups]
        array[...] = 0

        def transform(item: np.ndarray, inverse: bool) -> None:
            for plan in plans:
                plan(item, inverse)

        forward, backward = (
            [Route([functools.partial(transform, item, inverse)], []) for item in items] for inverse in (False, True)
        )
        return FourierArray(array, real_space, forward, backward)
