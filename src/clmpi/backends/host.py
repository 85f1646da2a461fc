"""Memory and FFTs on the host, shared by the `cpu` and `numpy` backends."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import DTypeLike

from clmpi.backends import host_fft
from clmpi.backends.base import SLACK_BYTES, Array, Backend, Transform
from clmpi.backends.source import Build
from clmpi.backends.threads import thread_count


class HostBackend(Backend):
    def __init__(self, precision: str, build: Build, threads: int = 1) -> None:
        super().__init__(precision, build, thread_count(threads).value)
        self.device = processor_name()
        self.fft_library = host_fft.library(precision, self.device)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        memory = np.zeros(size + 3 * SLACK_BYTES, np.uint8)  # NumPy asks Linux for huge pages
        start = SLACK_BYTES + -memory.ctypes.data % SLACK_BYTES
        return memory[start : start + size].view(dtype).reshape(shape)

    def write(self, target: Array, values: np.ndarray) -> None:
        target[...] = values

    def download(self, array: Array) -> np.ndarray:
        return array

    def plan_fft(self, example: Array, axes: tuple[int, ...]) -> Transform:
        return host_fft.plan(example, axes, self.threads, self.device)

    def available_bytes(self) -> int:
        return host_bytes()

    def synchronize(self) -> None:
        """Host kernels are done when they return."""


def host_bytes() -> int:
    return min([psutil.virtual_memory().available, *_cgroup_limits()])


def processor_name() -> str:
    import platform

    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())


def _cgroup_limits(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    """The memory limits that Slurm or a container has set on this process and its parents."""
    limits = []
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, path = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            file = root / controllers / folder / ("memory.limit_in_bytes" if controllers else "memory.max")
            try:
                limits.append(int(file.read_text()))
            except (OSError, ValueError):
                continue  # not mounted here, or "max"
    return limits
