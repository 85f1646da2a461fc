"""The memory and the start-up time of real runs, with their checkpoints. It works on Linux only."""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from clmpi.bench.harness import Bench, Row, environment_without_launcher
from clmpi.driver.job import Job
from clmpi.driver.loop import Observer
from clmpi.parallel.communicator import Communicator

# This script is `clmpi run`, but ends at the moment when it would take its first step.
FIRST_STEP = """
import os, sys
from clmpi.cli.main import main
from clmpi.driver.stepper import Stepper
Stepper.advancing = lambda *_: os._exit(0)
main(["run", *sys.argv[1:], "--force"])
"""


def footprint(bench: Bench) -> Iterator[Row]:
    """Yield the peak memory and the start-up time of a run by each of two methods. All ranks must call this."""
    world = bench.world
    if not os.access("/proc/self/clear_refs", os.W_OK):
        return
    with tempfile.TemporaryDirectory(dir=".", prefix="clmpi-bench-") as temporary:
        folder = Path(world.broadcast(temporary))
        for method in ("local", "fourier"):
            if world.is_root:
                yield _memory(bench, Communicator(), method, folder)
                yield _start_up(bench, method, folder)
            world.idle_barrier()
            if world.size > 1:
                yield _memory(bench, world, method, folder)


def _resident(name: str) -> int:
    """Return the bytes of this process's memory now (VmRSS) or at its peak (VmHWM)."""
    (kilobytes,) = re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())
    return 1024 * int(kilobytes)


def _memory(bench: Bench, group: Communicator, method: str, folder: Path) -> Row:
    """Measure how far a short run on these ranks raises the peak of the host's memory."""
    settings = bench.settings(method=method, steps=2, thermalization_steps=0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _resident("VmRSS")
    Job(settings, folder / "run.h5", force=True).execute(Observer(), group)
    before, growth = group.max(np.array([before, max(1, _resident("VmHWM") - before)]))
    sites = settings.lattice.sites / group.size
    detail = f"{growth / 1e6:,.0f} MB of host memory on each, over the {before / 1e6:,.0f} MB in use before"
    name = f"{method} run on {group.size} rank(s), peak memory"
    return Row(name, growth / sites, "bytes for each site of a rank", detail)


def _start_up(bench: Bench, method: str, folder: Path) -> Row:
    """Time a new process from its launch to its first step."""
    tables = bench.settings(method=method).model_dump(exclude_none=True)
    lines = [f"{name}.{key} = {json.dumps(value)}" for name, table in tables.items() for key, value in table.items()]
    (folder / "run.toml").write_text("\n".join(lines))

    def seconds() -> float:
        start = time.perf_counter()
        command = [sys.executable, "-c", FIRST_STEP, str(folder / "run.toml"), "-o", str(folder / "start.h5")]
        subprocess.run(command, env=environment_without_launcher(), check=True, capture_output=True)
        return time.perf_counter() - start

    median = seconds() if bench.quick else bench.side_by_side(seconds, rounds=3)[0]
    return Row(f"{method} run, start to first step", median, "s", "a new process, with a warm cache")
