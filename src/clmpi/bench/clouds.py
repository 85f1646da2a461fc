"""The time and the memory that laboratory runs take, from the command to their target. It works on Linux only."""

from __future__ import annotations

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from clmpi.bench.harness import Bench, Keys, Row, environment_without_launcher
from clmpi.errors import ClmpiError
from clmpi.storage.layout import read_header

RUBIDIUM = {"species": "87Rb", "scattering_length": "100 a0"}
PANCAKE, BALL = ["132 Hz", "132 Hz", "373 Hz"], ["100 Hz"] * 3
TIMED: dict[str, Keys] = {
    "40,000 atoms at 250 nK": {"atoms": 40_000, "temperature": "250 nK", "trap": PANCAKE},
    "20,000 atoms at 50 nK": {"atoms": 20_000, "temperature": "50 nK", "trap": BALL},
}
# These are so large that their lattices outweigh the rest of the process. They take only a few steps.
WEIGHED: dict[str, Keys] = {
    "400,000 atoms at 250 nK": {"atoms": 400_000, "temperature": "250 nK", "trap": BALL},
    "400,000 atoms at 30 nK": {"atoms": 400_000, "temperature": "30 nK", "trap": BALL},
}
TINY: Keys = {"atoms": 100, "temperature": "50 nK", "trap": ["300 Hz"] * 3}
FEW_STEPS: Keys = {"steps": 8, "thermalization_steps": 20}


def clouds(bench: Bench) -> Iterator[Row]:
    """Yield the time of two clouds, and the memory for each site of two larger ones."""
    with tempfile.TemporaryDirectory(dir=".", prefix="clmpi-bench-") as temporary:
        folder = Path(temporary)
        _, idle, _ = _run(bench, folder, TINY, FEW_STEPS)  # This also compiles the kernels.
        yield Row("100 atoms", idle / 1e6, "MB", "which is the memory of the process itself")
        if bench.quick:
            return
        for name, cloud in TIMED.items():
            seconds, peak, lattice = _run(bench, folder, cloud, {})
            yield Row(name, seconds, "s", f"{'×'.join(map(str, lattice))}, {peak / 1e6:,.0f} MB")
        for name, cloud in WEIGHED.items():
            _, peak, lattice = _run(bench, folder, cloud, FEW_STEPS)
            detail = f"{'×'.join(map(str, lattice))}, {peak / 1e6:,.0f} MB in all"
            yield Row(name, (peak - idle) / math.prod(lattice), "bytes for each site", detail)


def _run(bench: Bench, folder: Path, cloud: Keys, langevin: Keys) -> tuple[float, int, tuple[int, ...]]:
    """Run a cloud in a process of its own. Return the seconds, the peak of the host's memory, and the lattice."""
    tables = {"laboratory": RUBIDIUM | cloud, "langevin": langevin, "compute": {"backend": bench.backend}}
    lines = [f"{name}.{key} = {json.dumps(value)}" for name, table in tables.items() for key, value in table.items()]
    (folder / "cloud.toml").write_text("\n".join(lines))
    command = [sys.executable, "-m", "clmpi", "run", "cloud.toml", "--force"]
    start = time.perf_counter()
    with subprocess.Popen(
        command, cwd=folder, env=environment_without_launcher(), stdout=subprocess.DEVNULL
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise ClmpiError("The benchmark's cloud has failed, as the message above says. Leave out the section clouds.")
    lattice = read_header(folder / "cloud.h5").settings.lattice
    return seconds, 1024 * usage.ru_maxrss, (*lattice.shape, lattice.n_tau)
