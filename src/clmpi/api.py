"""Running a simulation into a file: where the loop, the file and the analysis meet."""

from __future__ import annotations

import contextlib
import os
import time
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from clmpi.model.history import Record
from clmpi.model.runfile import Config, read_parameters
from clmpi.parallel.failure import never_hanging
from clmpi.parallel.launch import join_world
from clmpi.parallel.team import Team
from clmpi.simulation.engine import Observable
from clmpi.simulation.job import Job, Observer
from clmpi.simulation.plan import Plan, make_plan, time_steps
from clmpi.simulation.stopping import caught_signals
from clmpi.storage.output import Output

if TYPE_CHECKING:
    from clmpi.analysis.result import Result


class Outcome(NamedTuple):
    plan: Plan
    stopped_by: str | None = None
    runaways: int = 0
    had_work: bool = False
    seconds_per_step: float = 0.0  # of a dry run


def run(
    config: Config,
    output: str | os.PathLike[str],
    *,
    force: bool = False,
    observables: Mapping[str, Observable] | None = None,
) -> Result:
    """Run, resume or extend a simulation, and return its result. Under MPI, call it on all ranks.

    `config` is a run file or a dictionary of its tables. `force` overwrites `output` instead of resuming.
    Each observable takes ψ_i and ψ̄_{i+1} as arrays (components, n_tau, *shape), and what it returns is
    averaged over the lattice and over the run.

    A run that was stopped early, or that ran away, still returns: see `finished` and `warnings`.
    """
    from clmpi.analysis.result import load

    return load(execute(config, Path(output), _Warner(), force=force, observables=observables).plan.output)


class _Warner(Observer):
    def warn(self, message: str) -> None:
        warnings.warn(message, stacklevel=2)


def execute(
    config: Config,
    path: Path,
    observer: Observer,
    overrides: Iterable[str] = (),
    force: bool = False,
    dry_run: bool = False,
    observables: Mapping[str, Observable] | None = None,
    world: Team | None = None,
) -> Outcome:
    started, world = time.monotonic(), world or join_world()
    observer = observer if world.is_root else Observer()
    output = Output(world, path, observer.note)
    # Signals are caught after MPI has started, as some libraries install handlers of their own.
    with caught_signals() as signals, never_hanging(world), contextlib.ExitStack() as cleanup:
        asked = world.on_root(lambda: read_parameters(config, overrides))
        world.on_root(output.check_writable)
        if not dry_run:
            cleanup.enter_context(output.locked())
        plan = make_plan(world, asked, output, observables or {}, force, dry_run)
        observer.planned(plan)
        for warning in plan.resources.warnings:
            observer.warn(warning)
        if dry_run:
            outcome = Outcome(plan, seconds_per_step=time_steps(world, plan))
        else:
            had_work = bool(plan.unfinished)
            stopped_by = Job(world, plan, output, observer, _ensemble, started).run(signals) if had_work else None
            runaways = world.broadcast(sum(history.ran_away for history in plan.record.histories))
            outcome = Outcome(plan, stopped_by, runaways, had_work)
        plan.engine.team.free()
    return outcome


def _ensemble(record: Record) -> dict[str, Any]:
    from clmpi.analysis.ensemble import Ensemble

    return {name: estimate._asdict() for name, estimate in Ensemble(record).estimates().items()}
