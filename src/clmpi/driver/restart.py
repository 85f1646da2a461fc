"""Going on from an output file: resuming the run that it holds, or starting a new run from its fields."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path
from typing import NamedTuple

from clmpi.errors import InputError
from clmpi.parallel.launch import from_environment
from clmpi.settings.identity import (
    CONVERTED,
    EXTENDABLE,
    Difference,
    differences,
    identity_of,
    is_same_experiment,
    show,
)
from clmpi.settings.tables import Settings
from clmpi.storage.files import ForeignFile, NewerFile
from clmpi.storage.layout import read_header, read_run
from clmpi.storage.output import Output
from clmpi.storage.samples import Header, RunData


def read_earlier(output: Output, repair: bool) -> RunData | None:
    """Return the run that the output file holds, or None if there is none. Only the root calls this."""
    try:
        return output.read_earlier(repair)
    except ForeignFile as error:
        # The error's last sentence is advice for a reader. It suits a run too only if it is to get a newer release.
        cause = str(error).rstrip(".") if isinstance(error, NewerFile) else str(error).rpartition(". ")[0]
        raise InputError(
            f"{cause}. It is left as it is: choose another file with -o, or overwrite it with --force."
        ) from None


def is_from_before_requeue(path: Path) -> bool:
    """Return whether this very Slurm job wrote the file before it was requeued.

    The script of such a job runs again from the top, and its --force must not destroy the job's own work.
    """
    restarts = from_environment("SLURM_RESTART_COUNT")
    if not (restarts and restarts.value and "SLURM_JOB_ID" in os.environ and path.exists()):
        return False
    for checkpoint in filter(Path.exists, (path, path.with_name(f"{path.name}.previous"))):
        with contextlib.suppress(ForeignFile):
            return read_header(checkpoint).jobs[-1]["slurm_job"] == os.environ["SLURM_JOB_ID"]
    return False


def reconcile(requested: Settings, earlier: Header | RunData, path: Path) -> Settings:
    """Return the settings with which the `earlier` run goes on, or refuse a request that describes another run.

    What clmpi chose for the earlier job stays chosen. A run may grow longer and measure more, but not the reverse.
    """
    stored, flat = earlier.settings.flat(), requested.flat()
    open_keys = [key for key in earlier.chosen if flat[key] in (None, "auto") or not requested.is_given(key)]
    open_keys += [key for key in ("langevin.replicas", "langevin.method") if not requested.is_given(key)]
    if is_same_experiment(requested, earlier.settings):  # another release may pick another lattice for it
        open_keys += [key for key in CONVERTED if not requested.is_given(key)]
    settings = requested.with_keys({key: stored[key] for key in open_keys})

    found = differences(identity_of(settings), earlier.settings, ())
    found += [Difference(key, stored[key], flat[key]) for key in EXTENDABLE if settings.flat()[key] < stored[key]]
    measured = [key for key, value in stored.items() if key.startswith("measure.") and value]
    found += [Difference(key, True, False) for key in measured if not flat[key] and key not in earlier.chosen]
    if found:
        raise InputError(
            f"{path} holds a different run:\n"
            + "".join(f"  {difference}\n" for difference in found)
            + "Undo the change to resume it, choose another file with -o, or overwrite it with --force."
        )
    return settings


class StartingFields(NamedTuple):
    """Another run's file, and those of its replicas whose last fields a new run can start from."""

    path: Path
    replicas: list[int]
    generation: int  # the number of the new run's ancestors, which gives it noise that none of them has used


def find_starting_fields(settings: Settings, output: Path | None = None) -> StartingFields | None:
    """Return the fields that `langevin.start_from` names, if it is set. Refuse a file that has none of this shape."""
    if settings.langevin.start_from is None:
        return None
    path = Path(settings.langevin.start_from)
    if output is not None and path.resolve() == output:
        raise InputError("langevin.start_from names the output file itself. Remove it: the same command resumes.")
    try:
        parent = read_run(path)
    except InputError as error:
        raise InputError(f"langevin.start_from: {error}") from None
    ours, theirs = settings.flat(), parent.settings.flat()
    for key in ("lattice.shape", "lattice.n_tau", "gas.components"):
        if ours[key] != theirs[key]:
            raise InputError(
                f"langevin.start_from: {key} is {show(theirs[key])} in {path} and {show(ours[key])} here. "
                "Start from a run whose field has the same shape."
            )
    replicas = [number for number, chain in enumerate(parent.chains) if chain.has_field]
    if not replicas:
        raise InputError(
            f"langevin.start_from: {path} holds no field, as it has not begun or ran away. Choose another."
        )
    return StartingFields(path, replicas, 1 + max(chain.generation for chain in parent.chains))
