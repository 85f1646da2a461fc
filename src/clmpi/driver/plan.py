"""The plan of a run: everything that is settled, and can be refused, before the first step."""

from __future__ import annotations

import datetime
import os
import platform
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np

from clmpi._version import __version__
from clmpi.driver.custom_names import check_names, continued
from clmpi.driver.holdings import Holdings
from clmpi.driver.resources import Resources, assign_resources, resources_elsewhere
from clmpi.driver.restart import StartingFields, find_starting_fields, is_from_before_requeue, read_earlier, reconcile
from clmpi.driver.stacked import StackedSteppers
from clmpi.driver.stepper import Stepper
from clmpi.driver.target import check_targets, first_stage
from clmpi.errors import DoesNotFit
from clmpi.observables.custom import Definitions, describe
from clmpi.observables.grid import Bins
from clmpi.parallel.communicator import Communicator
from clmpi.parallel.launch import mpi_library
from clmpi.planning.defaults import resolve
from clmpi.settings.reach import beyond_reach
from clmpi.settings.remarks import remarks
from clmpi.settings.schedule import Schedule
from clmpi.settings.tables import Settings
from clmpi.storage import layout
from clmpi.storage.output import Output
from clmpi.storage.samples import Chain, JobRecord, RunData


@dataclass
class Plan:
    """One run as this rank will carry it out. Each of its replicas is an independent Markov chain."""

    data: RunData  # the settings, and all that has been measured
    resources: Resources
    group: Communicator  # the ranks that share a lattice with this one
    steppers: list[Stepper]  # one for each replica that the group steps at a time; a dry run builds none
    start: StartingFields | None  # the fields of another run that new replicas begin with
    output: Path
    writer: str  # the way in which the file is written, in a few words
    is_resumed: bool
    stacked: StackedSteppers | None  # what steps all the steppers together, if the lattice is small
    is_settling: bool = False  # whether the replicas stop at the end of thermalization, to have it judged

    @property
    def end(self) -> int:
        """The step at which a replica is done for now, counted from the start of thermalization."""
        schedule = Schedule.of(self.data.settings.langevin)
        return schedule.thermalization if self.is_settling else schedule.end

    @property
    def unfinished(self) -> list[int]:
        """The numbers of the replicas that have steps to go, and have not run away."""
        end, chains = self.end, self.data.chains
        return [number for number, chain in enumerate(chains) if chain.step < end and not chain.ran_away]

    @property
    def steps_left(self) -> list[int]:
        """The number of steps that each group of ranks has to go, summed over its replicas."""
        left = [self.end - self.data.chains[number].step for number in self.unfinished]
        return [sum(left[group :: self.resources.groups]) for group in range(self.resources.groups)]

    def extend(self, chains: list[Chain], **lengths: int) -> None:
        """Give these keys of [langevin] larger values, after a checkpoint that holds these chains."""
        self.data.settings = self.data.settings.updated(langevin=lengths)
        self.data.chains, self.is_resumed = chains, True
        for stepper in self.steppers:
            stepper.schedule = Schedule.of(self.data.settings.langevin)

    def drop_steppers(self) -> None:
        """Let go of the fields' memory, whoever still holds the plan."""
        self.steppers, self.stacked = [], None


def make_plan(
    world: Communicator,
    requested: Settings,
    output: Output,
    observables: Definitions,
    force: bool,
    dry_run: bool,
    holdings: Holdings,
) -> Plan:
    """Collective. Plan a new run, or the rest of the one that `output` holds, and refuse it if it cannot work.

    The backend and the group's communicator are added to `holdings`, for the caller to release.
    """
    force = force and not world.on_root(lambda: is_from_before_requeue(output.path))
    earlier = None if force else world.on_root(lambda: read_earlier(output, repair=not dry_run))
    settings, chosen = resolve(reconcile(requested, earlier, output.path) if earlier else requested, world.size)
    settings = first_stage(settings, earlier)
    chosen = list(dict.fromkeys([*(earlier.chosen if earlier else ()), *chosen]))
    layout.check_readable(settings)
    check_names(settings, observables, earlier)
    check_targets(settings, observables)
    custom = continued(earlier, observables, output.path) if earlier else describe(observables)
    chains = earlier.chains if earlier else []
    chains += [Chain() for _ in range(settings.langevin.replicas - len(chains))]
    begins_anew = any(chain.step == 0 for chain in chains)
    start = world.on_root(lambda: find_starting_fields(settings, output.path)) if begins_anew else None

    resources = _find_resources(world, settings, output, bool(observables), dry_run)
    group = world.split(world.rank // resources.group_size)
    holdings.backends.append(resources.backend)
    holdings.groups.append(group)
    count = 0 if dry_run else resources.at_once
    steppers = [Stepper(group, resources.backend, settings, resources.split, chosen, observables) for _ in range(count)]

    used = {"backend": resources.backend.name, "ranks": resources.split, "threads": resources.backend.threads}
    if resources.obstacle and settings.compute.backend != "auto":
        del used["backend"]  # The job is meant for another machine, and this one's backend only stands in.
    jobs = [*(earlier.jobs if earlier else []), _describe_job(world, resources, output.writer)]
    bins = steppers[0].grid.bins if steppers else Bins(*np.empty((3, 0)))
    data = RunData(settings.updated(compute=used), chosen, bins, chains, jobs, custom)
    potential = settings.model.one_particle.potential() if settings.potential.file else None
    resources.warnings.extend(remarks(settings, chosen, potential))
    if too_strong := beyond_reach(settings):
        resources.warnings.append(too_strong)
    if earlier:
        resources.warnings.extend(
            f"An earlier release measured {name} on the wrong fields, so it begins afresh."
            for name in earlier.unfiltered
        )
    stacked = StackedSteppers(steppers) if steppers and resources.stacks else None
    return Plan(data, resources, group, steppers, start, output.path, output.writer, earlier is not None, stacked)


def _find_resources(
    world: Communicator, settings: Settings, output: Output, has_script: bool, dry_run: bool
) -> Resources:
    """Collective. Return the run's resources. Too little memory or disk is an error, except in a dry run."""
    try:
        resources = assign_resources(world, settings, has_script)
        world.on_root(lambda: output.check_space(settings))
    except DoesNotFit as obstacle:
        if not dry_run:
            raise
        return resources_elsewhere(world, settings, obstacle)
    return resources


def _describe_job(world: Communicator, resources: Resources, writer: str) -> JobRecord:
    """Return the record of this launch that the file keeps. The loop fills in its times."""
    backend = resources.backend
    versions = {"clmpi": __version__, "python": platform.python_version(), "numpy": np.__version__}
    if backend.name == "cuda":
        for name in ("cupy", "cupy-cuda12x", "cupy-cuda13x"):
            versions |= {package.name: package.version for package in metadata.distributions(name=name)}
    return {
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "seconds": 0.0,
        "core_seconds": 0.0,
        "versions": {**versions, "hdf5": layout.hdf5_description(), "mpi": mpi_library(), "fft": backend.fft_library},
        "backend": backend.name,
        "ranks": world.size,
        "split": resources.split,
        "threads": backend.threads,
        "devices": sorted(set(resources.devices)),
        "written": writer,
        "slurm_job": os.environ.get("SLURM_JOB_ID"),
    }
