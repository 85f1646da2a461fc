"""Langevin steps in Fourier space, with a kernel that lets all modes relax at about the same rate."""

from __future__ import annotations

from clmpi.samplers.base import Sampler
from clmpi.samplers.mode_step import ModeStep
from clmpi.samplers.workspace import Modes, Workspace


class FourierSampler(Sampler):
    """The state lives in the workspace. After a step its forces are there too, so measuring needs no FFT."""

    snapshot_every = 256

    def __init__(self, workspace: Workspace, kind: type[ModeStep] = ModeStep) -> None:
        super().__init__(workspace)
        self.update = kind(workspace, Modes(workspace.state.array, workspace.work.array, workspace.modes), self.noise)

    def tune(self, step_size: float, gap: float) -> None:
        super().tune(step_size, gap)
        self.update.tune(step_size, gap)

    def advance(self, step: int, count: int) -> None:
        self.prepare_measurement()
        for number in range(step, step + count):
            self._replay(self._take_step, number, (self.noise,))

    def _take_step(self, number: int) -> None:
        self._step_multipliers(number)
        self.update(number)
        self._find_forces()

    def prepare_measurement(self) -> None:
        if not self.workspace.forces_are_current:
            self.update.filter()
            self._find_forces()

    def _find_forces(self) -> None:
        self.workspace.work.backward()
        self.workspace.compute_forces()

    def calm(self) -> None:
        self.update.walls.push(0.0, 0.0)

    def import_fields(self) -> None:
        self.update.walls.forget()
        self._replay.forget()
        self.workspace.state_from_fields()

    def export_fields(self) -> None:
        self.workspace.fields_from_state()
