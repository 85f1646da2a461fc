"""Refusing a scan that cannot work, before its first point runs and before its folder is touched.

Each point of a scan has its own file in the folder, and the folder's index lists them. `selected` holds the numbers of
the points that this job runs. A function that is marked as collective must be called on all ranks together.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from clmpi.driver.resources import assign_resources
from clmpi.driver.restart import find_starting_fields, is_from_before_requeue, read_earlier, reconcile
from clmpi.driver.target import first_stage
from clmpi.errors import DoesNotFit, InputError
from clmpi.parallel.communicator import Communicator
from clmpi.planning.defaults import resolve
from clmpi.settings.identity import identity_of
from clmpi.settings.scan import Point
from clmpi.storage.files import ForeignFile
from clmpi.storage.layout import expected_bytes
from clmpi.storage.output import Output
from clmpi.storage.scan_index import Entry, read_index, write_index


def prepare_folder(
    world: Communicator, folder: Path, points: list[Point], selected: Sequence[int], force: bool, dry_run: bool
) -> None:
    """Collective. Check the selected points, and write the folder's index. With `force`, delete their old files."""
    index = {f"{point.name}.h5": Entry(point.values, identity_of(point.settings)) for point in points}
    if not force:
        index = world.on_root(lambda: _check_earlier_files(folder, points, selected, index))
    check_points(world, folder, points, selected, dry_run)
    if dry_run:
        return
    if force:
        world.on_root(lambda: _clear([folder / f"{points[number].name}.h5" for number in selected]))
    world.on_root(lambda: write_index(folder, index))


def check_points(
    world: Communicator, folder: Path, points: list[Point], selected: Sequence[int], dry_run: bool
) -> None:
    """Collective. Refuse a point that lacks its starting fields, the memory that it needs, or a place for its file."""
    world.on_root(lambda: _check_starts(folder, points, selected))
    checked = set()
    for number in selected:
        settings = points[number].settings
        gas, langevin = settings.gas, settings.langevin
        kind = (gas.components, gas.is_mixture, settings.potential.is_given, *settings.model.beyond_paper)
        demands = (settings.lattice, kind, settings.measure, settings.compute, langevin.method, langevin.replicas)
        if demands not in checked:  # Points that agree in all these need the same resources.
            checked.add(demands)
            with _naming(number), _unless_planning(dry_run):
                assign_resources(world, settings)
    world.on_root(lambda: _check_outputs(folder, points, selected, dry_run))


def _check_earlier_files(
    folder: Path, points: list[Point], selected: Sequence[int], index: dict[str, Entry]
) -> dict[str, Entry]:
    """Refuse a point whose file holds a different run, and return the index as it is to be written.

    The points that other jobs will run are checked too, unless the earlier index shows that they are being redone.
    """
    try:
        earlier_index = read_index(folder)
    except ForeignFile:
        earlier_index = {}
    for number, (point, (name, entry)) in enumerate(zip(points, index.items(), strict=True)):
        if number in selected or name not in earlier_index or earlier_index[name].identity != entry.identity:
            output = _silent_output(folder / name)
            with _naming(number):
                if earlier := read_earlier(output, repair=False):
                    settings = reconcile(point.settings, earlier, output.path)
                    if settings.laboratory.spacing:  # it keeps the lattice that it began with
                        index[name] = entry._replace(identity=identity_of(settings))
    return index


def _check_starts(folder: Path, points: list[Point], selected: Sequence[int]) -> None:
    """Refuse a new point whose `langevin.start_from` cannot serve."""
    for number in selected:
        name, _, settings = points[number]
        source = settings.langevin.start_from
        # A point may start from an earlier one, which has yet to run.
        if source and Path(source).parent != folder.absolute() and not (folder / f"{name}.h5").exists():
            with _naming(number):
                find_starting_fields(settings)


def _check_outputs(folder: Path, points: list[Point], selected: Sequence[int], dry_run: bool) -> None:
    """Refuse a point whose file cannot be written, is in use, or does not fit on the disk after those before it."""
    growth = 0
    for number in selected:
        output = _silent_output(folder / f"{points[number].name}.h5")
        settings = first_stage(resolve(points[number].settings)[0], None)
        with _naming(number):
            output.check_writable(may_lack_folder=True)
            with _unless_planning(dry_run):
                output.check_space(settings, growth)
            if output.is_locked and not dry_run:
                with output.locked():  # This is refused if the job that holds the lock still lives.
                    pass
        growth += 0 if output.path.exists() else expected_bytes(settings)


def _clear(paths: list[Path]) -> None:
    """Delete these files now, so that a forced scan which is interrupted resumes without --force."""
    for path in paths:
        if path.exists() and not is_from_before_requeue(path):
            output = _silent_output(path)
            with output.locked():
                output.path.unlink()


def _silent_output(path: Path) -> Output:
    """Return an output file that this rank handles alone, and that prints no notes."""
    return Output(Communicator(), path, lambda _: None)


def _unless_planning(dry_run: bool) -> contextlib.AbstractContextManager[None]:
    """Return a context that lets `DoesNotFit` pass in a dry run, which says at each point whether it fits."""
    return contextlib.suppress(DoesNotFit) if dry_run else contextlib.nullcontext()


@contextlib.contextmanager
def _naming(number: int) -> Iterator[None]:
    """Put the number of the point in front of any `InputError` of the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"At point {number} of the scan: {error}") from None
