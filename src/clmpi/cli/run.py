"""clmpi run"""

from __future__ import annotations

import contextlib
import shlex
from argparse import Namespace
from pathlib import Path

from clmpi.api import Outcome, execute
from clmpi.cli.progress import Console, duration
from clmpi.errors import InputError
from clmpi.parallel.launch import speaks_for_job
from clmpi.storage.layout import expected_bytes

RAN_AWAY, STOPPED_EARLY = 3, 75


def main(arguments: Namespace) -> int:
    path = arguments.output or Path(f"{arguments.file.stem}.h5")
    if path.resolve() == arguments.file.resolve() and path.suffix != ".h5":
        raise InputError(f"{path} is the run file itself. Choose another output with -o.")
    with contextlib.closing(Console()) as console:
        outcome = execute(arguments.file, path, console, arguments.set, arguments.force, arguments.dry_run)
    if speaks_for_job():
        print(_dry_run_report(outcome) if arguments.dry_run else _last_words(outcome, path))
    return STOPPED_EARLY if outcome.stopped_by else RAN_AWAY if outcome.runaways else 0


def _last_words(outcome: Outcome, path: Path) -> str:
    look = f"clmpi summary {shlex.quote(str(path))}"
    if outcome.stopped_by:
        return f"Stopped by {outcome.stopped_by}, with a checkpoint in {path}. The same command resumes."
    if outcome.runaways:
        return f"{outcome.runaways} of {len(outcome.plan.record.histories)} replica(s) ran away. See: {look}"
    if not outcome.had_work:
        return f"{path} is finished already. Raise langevin.steps or langevin.replicas to extend it."
    return f"Finished in {duration(outcome.plan.record.jobs[-1]['seconds'])}. See: {look}"


def _dry_run_report(outcome: Outcome) -> str:
    plan = outcome.plan
    return (
        f"memory   {plan.resources.bytes_per_rank / 1e9:,.2f} GB for each rank\n"
        f"file     {expected_bytes(plan.record.parameters) / 1e6:,.1f} MB, and as much again for a checkpoint\n"
        f"time     about {duration(outcome.seconds_per_step * max(plan.steps_left))}, at the "
        f"{outcome.seconds_per_step * 1e3:.3g} ms for a step that were measured just now\n"
        "This was a dry run: nothing was written."
    )
