"""The speed of messages between neighbouring ranks."""

from __future__ import annotations

import statistics
import time

import numpy as np

from clmpi.parallel.exchange import Block, Buffers, Exchange, Memory
from clmpi.parallel.team import Team


def measure_link(team: Team, memory: Memory) -> tuple[float, float]:
    """Collective. Seconds for a message and bytes per second, with all ranks sending round a ring at once."""

    def seconds(size: int) -> float:
        outgoing, incoming = (memory.zeros((size,), np.float64) for _ in range(2))
        outgoing[...] = 1.0
        blocks = (
            [Block(outgoing, (team.rank + 1) % team.size)],
            [Block(incoming, (team.rank - 1) % team.size)],
        )
        exchange = Exchange(team, memory, Buffers(memory, size, np.float64), *blocks, in_place=False)
        times = []
        for _ in range(15):
            start = time.perf_counter()
            exchange.start()
            exchange.finish()
            times.append(time.perf_counter() - start)
        return float(team.max(np.array([statistics.median(times)]))[0])

    return seconds(1), 2**24 / seconds(2**21)
