"""Taking one replica forward on one group of ranks: stepping, measuring, tuning and watching for runaways.

A replica is one of a run's independent Markov chains, and its `Chain` holds its count of steps and its samples.
A replica whose fields diverge is rolled back by the safety net to the snapshot, which is a copy of a recent state.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from clmpi.backends.base import Array, Backend
from clmpi.driver import adaptation, density_control
from clmpi.driver.restart import StartingFields
from clmpi.driver.safety_net import SafetyNet
from clmpi.errors import InputError
from clmpi.measurement.host_view import HostView
from clmpi.measurement.measurement import Measurement
from clmpi.observables.base import Arrays
from clmpi.observables.custom import Definitions, ScriptObservables
from clmpi.parallel.communicator import Communicator
from clmpi.parallel.slab import Slab
from clmpi.planning.forecast import Forecast
from clmpi.samplers.base import Sampler
from clmpi.samplers.choice import sampler_for
from clmpi.settings.schedule import Schedule
from clmpi.settings.tables import Settings
from clmpi.storage.fields import SNAPSHOT, VELOCITIES, Offer, Piece, read_part, stored_part
from clmpi.storage.samples import Chain
from clmpi.workspace.domain import Domain
from clmpi.workspace.workspace import Workspace


class Batch(NamedTuple):
    """The steps from `start` to `end`, which need nothing from the host, and those after which to measure."""

    start: int
    end: int
    measured_at: tuple[int, ...]

    def launch(self, sampler: Sampler, measurement: Measurement) -> Iterator[None]:
        """Launch the steps and the measurements, and yield after each stretch of steps."""
        for first, last in itertools.pairwise(sorted({self.start, *self.measured_at, self.end})):
            sampler.advance(first, last - first)
            if self.measured_at and last <= self.measured_at[-1]:
                sampler.prepare_measurement()
                measurement.take()
            yield


# The work of `Stepper.advancing`. It yields None wherever a GPU may as well be given another replica's work.
# If several replicas are stepped as one stack, it yields each batch for the stack to take, and is sent the samples.
Task = Generator[Batch | None, Arrays, None]


class Stepper:
    """The sampler, the measurement and the safety net for one lattice, which serve one replica at a time.

    The ranks of `group` share the lattice as `split` says, and each holds a slab of it. They must call every method
    together. `chosen` names the keys that the run file left open, which may be adapted, and `custom` holds a script's
    observables.
    """

    def __init__(
        self,
        group: Communicator,
        backend: Backend,
        settings: Settings,
        split: tuple[int, int],
        chosen: Sequence[str] = (),
        custom: Definitions | None = None,
    ) -> None:
        self.group, self.backend, self.settings, self._chosen = group, backend, settings, chosen
        self.slab = Slab(settings.lattice, split, group.rank)
        self.schedule = Schedule.of(settings.langevin)
        self._forecast = Forecast(settings)
        self.workspace = Workspace(Domain(group, backend, self.slab), settings, self._forecast.guess)
        # ψ and the conjugate of ψ̄, as [field, component, τ, *space].
        self._fields = self.workspace.fields.work.real_space
        self.sampler = sampler_for(settings)(self.workspace)
        self._measurement = Measurement(self.workspace, self.sampler.euler_step)
        self.grid = self._measurement.grid
        self._script = ScriptObservables(HostView(self.workspace, self.grid), custom) if custom else None
        self._net = SafetyNet(self.sampler, self._forecast)
        self.replica, self.chain = 0, Chain()
        self.is_stacked = False  # whether a stack takes the steps in place of the sampler

    def begin(
        self, replica: int, chain: Chain, checkpoint: Path | None = None, start: StartingFields | None = None
    ) -> None:
        """Take up a replica: from the checkpoint if it has run before, and otherwise from its start."""
        self.replica, self.chain = replica, chain
        forces, gas = self.workspace.forces, self.settings.gas
        self.sampler.select_noise(replica, start.generation if start and chain.step == 0 else chain.generation)
        if chain.step > 0:
            assert checkpoint is not None
            stored = stored_part(checkpoint, replica, self.slab)
            read_part(checkpoint, stored, self._take)
            has_snapshot = stored.with_snapshot
            forces.multipliers = chain.multipliers[0].copy()
        else:
            self._start_afresh(start)
            has_snapshot = False
            forces.multipliers = np.zeros_like(forces.multipliers)
        if not has_snapshot:
            self._net.keep(chain)
        if gas.is_tuned:
            self._set_chemical_potentials(chain.chemical_potentials if chain.step else gas.chemical_potentials)
        self._tune_sampler()
        self.sampler.import_fields()

    def _tune_sampler(self) -> None:
        self.sampler.tune(self.chain.step_size, self.chain.gap, self.chain.inertia)

    def _start_afresh(self, start: StartingFields | None) -> None:
        """Give a new replica its tuning, and its first fields: those of another run, or the forecast's."""
        chain, langevin = self.chain, self.settings.langevin
        chain.step_size, chain.gap = langevin.step or math.nan, langevin.gap or math.nan
        chain.inertia = adaptation.first_inertia(self.settings, self._chosen)
        self.sampler.draw_velocities(0)
        if start:
            chain.generation = start.generation
            read_part(start.path, Offer(start.replicas[self.replica % len(start.replicas)], self.slab), self._take)
        else:
            amplitudes = self._forecast.start(self.slab.x)[:, None]
            self._fields[...] = self.backend.upload(amplitudes.astype(self.backend.complex))

    def _set_chemical_potentials(self, values: np.ndarray) -> None:
        self.chain.chemical_potentials = values
        self.sampler.set_chemical_potentials(values)

    def _take(self, piece: Piece, values: np.ndarray) -> None:
        """Put a piece that was read from a file into its place."""
        values = _conjugated_if_psi_bar(piece, values)
        if piece.field in SNAPSHOT:
            self._net.snapshot[_in_pair(piece)] = values
        else:
            self.backend.write(self._on_device(piece), values)

    def field_piece(self, piece: Piece) -> np.ndarray:
        """Return a piece of the slab as a file holds it, after `sampler.export_fields`. One rank may ask alone."""
        if piece.field in SNAPSHOT:
            return _conjugated_if_psi_bar(piece, self._net.snapshot[_in_pair(piece)])
        return _conjugated_if_psi_bar(piece, self.backend.download(self._on_device(piece)))

    def _on_device(self, piece: Piece) -> Array:
        """Return a view of a piece of the fields or of their velocities."""
        if piece.field not in VELOCITIES:
            return self._fields[piece]
        assert self.sampler.inertia is not None
        _, x, rest = self.workspace.domain.fft.modes
        field, component, *place = _in_pair(piece)
        return self.sampler.inertia.velocities[field, component].reshape(len(x), len(rest))[tuple(place)]

    def slab_fields(self) -> tuple[np.ndarray, np.ndarray]:
        """Return copies of this rank's ψ and ψ̄, each as [component, τ, *space]."""
        self.sampler.export_fields()
        psi, conjugate = self.backend.download(self._fields)
        return psi.copy(), conjugate.conj()

    def advance(self, count: int) -> None:
        """Take so many steps and record their samples. Stop early if the replica runs away for good."""
        self.backend.side_by_side([self.advancing(count)])

    def advancing(self, count: int) -> Task:
        """Return the work of `advance` as a generator, so that several replicas can take turns on one device."""
        chain, end = self.chain, self.chain.step + count
        while chain.step < end and not chain.ran_away:
            snapshot_due = chain.step + self._net.every - chain.step % self._net.every
            batch = self._next_batch(min(end, snapshot_due))
            if self.is_stacked:
                samples = yield batch
            else:
                for _ in batch.launch(self.sampler, self._measurement):
                    yield None
            chain.step = batch.end
            if batch.measured_at:
                self._record(samples if self.is_stacked else self._collect(), batch.measured_at)
            if chain.step == snapshot_due:
                if self.check():
                    self.sampler.export_fields()
                    self._net.keep(chain)
            elif chain.step == self.schedule.end:
                self.check()
        chain.multipliers = np.array([self.workspace.forces.multipliers, chain.multipliers[1]])

    def _next_batch(self, end: int) -> Batch:
        """Return the steps up to `end`, or as many of them as one batch has room to measure."""
        start, room = self.chain.step, self._batch_size()
        measured_at = range(self.schedule.next_measurement(start), end + 1, self.schedule.every)[:room]
        return Batch(start, measured_at[-1] if len(measured_at) == room else end, tuple(measured_at))

    def _batch_size(self) -> int:
        """Return the most measurements of the next batch, which ends with thermalization or when a tuning is due."""
        if self._script:  # Its observables need the fields of each measurement on the host.
            return 1
        size = self._measurement.capacity
        if self.chain.step >= self.schedule.thermalization:
            return size
        count = self.chain.thermalization.count
        left = math.ceil((self.schedule.thermalization - self.chain.step) / self.schedule.every)
        due = (adaptation.next_adaptation(self.settings, count), density_control.next_retuning(self.settings, count))
        return int(min(size, left, *(at - count for at in due)))

    def check(self) -> bool:
        """Return whether the field is still sound. If it has run away since it was last measured, roll it back."""
        chain = self.chain
        if chain.ran_away or chain.rollbacks[-1:] == [chain.step]:
            return False
        if self.schedule.is_measured(chain.step):
            return True
        self._take_measurement()
        if self._sound_samples(self._measurement.collect()):
            return True
        self._roll_back()
        return False

    def _roll_back(self) -> None:
        """Return to the snapshot, or mark the replica as lost. In thermalization, also make the steps more cautious."""
        chain = self.chain
        if not self._net.catch(chain):
            chain.runaway_after = chain.snapshot_step
        elif chain.step <= self.schedule.thermalization and self.settings.langevin.gap is not None:
            adaptation.adapt_to_rollback(self._chosen, chain)
            self._tune_sampler()

    def measure(self) -> Arrays:
        """Return the sample of the present configuration, without recording it."""
        self._take_measurement()
        return {name: values[0] for name, values in self._collect().items()}

    def _take_measurement(self) -> None:
        self.sampler.prepare_measurement()
        self._measurement.take()

    def _collect(self) -> Arrays:
        """Return the samples of the waiting measurements, with a script's observables if the field is sound."""
        samples = self._measurement.collect()
        if self._script and self._sound_samples(samples):
            found = self._script.measure()
            samples |= {name: np.array([value]) for name, value in found.items()}
        return samples

    def _sound_samples(self, samples: Arrays) -> int:
        return self._net.sound_samples(samples, self.chain, self.chain.step > self.schedule.thermalization)

    def _record(self, samples: Arrays, steps: Sequence[int]) -> None:
        """Add the samples of these steps to the chain. At the first that has run away, stop and roll back."""
        chain, is_production = self.chain, steps[0] > self.schedule.thermalization
        if sound := self._net.sound_samples(samples, chain, is_production):
            if self._script:
                self._check_shapes(samples)
            phase = chain.production if is_production else chain.thermalization
            phase.extend({name: values[:sound] for name, values in samples.items()})
        if sound < len(steps):
            chain.step = steps[sound]
            self._roll_back()
            if not chain.ran_away:  # the field that has come back is measured in its place
                self._take_measurement()
                self._record(self._collect(), [chain.step])
        elif not is_production:
            self._tune()

    def _check_shapes(self, samples: Arrays) -> None:
        """Refuse a script's observable whose shape is not that of its earlier samples."""
        for phase in self.chain.phases:
            for name, blocks in phase.series.items():
                if name in samples and (shape := samples[name].shape[1:]) != blocks.sums.shape[1:]:
                    raise InputError(
                        f"The observable {name} has the shape {shape}, and had {blocks.sums.shape[1:]} before. "
                        "Keep its shape, or give it a new name."
                    )

    def _tune(self) -> None:
        """Correct the chemical potentials, the step and the gap, as far as they are due in thermalization."""
        chain = self.chain
        if (mu := density_control.retuned(self.settings, chain)) is not None:
            self._set_chemical_potentials(self.group.broadcast(mu))
        if self.settings.langevin.gap is not None:
            adaptation.adapt(self.settings, self._chosen, chain)
            self._tune_sampler()


def _conjugated_if_psi_bar(piece: Piece, values: np.ndarray) -> np.ndarray:
    """Convert between a file, whose odd-numbered fields are ψ̄, and memory, which holds their conjugates."""
    return values.conj() if piece.field % 2 == 1 else values


def _in_pair(piece: Piece) -> Piece:
    """Return a piece's index in an array that holds only the two snapshots, or only the two velocities."""
    return piece._replace(field=piece.field % 2)
