"""`clmpi bench`, which measures the speed of this hardware against its limits."""

from __future__ import annotations

import json
from argparse import Namespace

from clmpi._version import __version__
from clmpi.bench import accuracy, clouds, footprint, gains, projection, scaling, speed
from clmpi.bench.harness import Bench, Row
from clmpi.driver.gpus import assign_gpu, check_nccl_groups, choose_gpu_before_mpi, devices_of
from clmpi.driver.holdings import holding
from clmpi.driver.resources import start_backend
from clmpi.driver.selftest import plain_build
from clmpi.errors import InputError
from clmpi.parallel.launch import join_world
from clmpi.parallel.placement import find_placement
from clmpi.report.text import table
from clmpi.settings.tables import Compute

# Memory comes first, while the process is still small.
SECTIONS = {
    "footprint": footprint.footprint,
    "steps": speed.steps,
    "scaling": scaling.scaling,
    "sizes": speed.sizes,
    "replicas": speed.replicas,
    "terms": speed.terms,
    "accuracy": accuracy.accuracy,
    "gains": gains.gains,
    "clouds": clouds.clouds,
    "projection": projection.projection,
}
COLLECTIVE = ("footprint", "scaling")  # These sections need all ranks. The root runs the others alone.


def main(arguments: Namespace) -> int:
    """Run the sections that were asked for, print their tables or JSON, and return the exit status."""
    names, length = _section_names(arguments.sections), _cube_length(arguments)
    compute = Compute(backend=arguments.backend, cuda_aware_mpi=arguments.cuda_aware_mpi, nccl=arguments.nccl)
    choose_gpu_before_mpi(compute.model_dump())
    world = join_world()
    say = print if world.is_root and not arguments.json else lambda *_: None
    with holding(world) as holdings:
        place = find_placement(world)
        backend, warnings = start_backend(world, compute, plain_build(), place)
        check_nccl_groups(backend, compute, devices_of(world, backend, place), world.size)
        gpu = assign_gpu(world, place) if backend.name == "cuda" else 0
        bench = Bench(world, gpu, backend.name, arguments.quick, length, compute, holdings)
        say(
            f"clmpi {__version__}, {backend.name} backend with {backend.fft_library} on {backend.device}, "
            f"{world.size} rank(s)"
        )
        say(f"{bench.length}³×16, one component, double precision and one thread, unless a row says otherwise")
        for warning in warnings:
            say(f"WARNING: {warning}")
        sections = {}
        for name in names:
            rows = list(SECTIONS[name](bench)) if world.is_root or name in COLLECTIVE else []
            world.idle_barrier()
            holdings.release()
            sections[name] = [row._asdict() for row in rows]
            say(f"\n[{name}]\n{_as_table(rows)}")
    if arguments.json and world.is_root:
        machine = {"backend": backend.name, "device": backend.device, "fft": backend.fft_library, "ranks": world.size}
        report = {"version": __version__, **machine, "quick": bench.quick, "warnings": warnings, "sections": sections}
        print(json.dumps(report))
    return 0


def _section_names(typed: list[str]) -> list[str]:
    """Return the sections to run, in the order of `SECTIONS`."""
    requested = typed or ["steps", "scaling"]
    if unknown := set(requested) - {*SECTIONS, "all"}:
        raise InputError(f"There is no section {min(unknown)}. Choose from {', '.join(SECTIONS)}, or all.")
    return [name for name in SECTIONS if name in requested or "all" in requested]


def _cube_length(arguments: Namespace) -> int:
    if arguments.length is None:
        return 8 if arguments.quick else 64
    if arguments.length < 8:
        raise InputError(f"--length {arguments.length} is too small to time. Give 8 or more.")
    return arguments.length


def _as_table(rows: list[Row]) -> str:
    cells = [(row.name, f"{row.value:,.{2 if row.value < 10 else 0}f} {row.unit}", row.detail) for row in rows]
    return table(cells) if cells else "Nothing to compare here. For ranks, use mpiexec or srun."
