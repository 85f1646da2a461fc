"""Langevin steps in Fourier space, with a kernel that lets all modes relax at about the same rate."""

from __future__ import annotations

from clmpi.parallel.fft import stages
from clmpi.samplers.base import Sampler
from clmpi.samplers.cost import Cost, Footprint, Load, total, transforms_cost, wall_cost
from clmpi.samplers.mode_step import ModeStep
from clmpi.samplers.stability import Excitations, largest_fourier_step
from clmpi.settings.tables import Settings
from clmpi.workspace.fields import Modes
from clmpi.workspace.workspace import Workspace

FLOPS = 420  # for each site and component, counted from the kernels with their noise


class FourierSampler(Sampler):
    """A sampler whose state lives in the workspace. A step leaves its forces there too, so measuring needs no FFT."""

    snapshot_every = 256
    measure_every = 1

    @classmethod
    def largest_step(cls, settings: Settings, excitations: Excitations) -> float:
        """Return the step from which the update diverges."""
        return largest_fourier_step(settings, excitations)

    @classmethod
    def cost(cls, load: Load) -> Cost:
        """Count the passes over one field: 9 in the update, and 4 each in the force and the measurement."""
        kernels = Cost(17 * load.fft_sites * load.site_bytes, FLOPS * load.fft_sites * load.components)
        return total(kernels, transforms_cost(load, stages(load.slab)), wall_cost(load))

    @classmethod
    def footprint(cls, load: Load, settings: Settings) -> Footprint:
        """Count nothing, as its state is the workspace's."""
        return Footprint(0)

    def __init__(self, workspace: Workspace, step_type: type[ModeStep] = ModeStep) -> None:
        super().__init__(workspace)
        modes = Modes(workspace.fields.state.array, workspace.fields.work.array, workspace.domain.modes)
        self.update = step_type(workspace, modes, self.noise)
        self.inertia = self.update.inertia

    def tune(self, step_size: float, gap: float, inertia: float) -> None:
        """Step with this size, gap and inertia from now on."""
        super().tune(step_size, gap, inertia)
        self.update.tune(step_size, gap, inertia)

    def advance(self, step: int, count: int) -> None:
        """Take `count` steps, of which the first is number `step`."""
        self.prepare_measurement()  # The first step needs the forces too.
        for number in range(step, step + count):
            self._replay(self._take_step, number, (self.noise,))

    def _take_step(self, number: int) -> None:
        self._step_multipliers(number)
        self.update(number)
        self._find_forces()

    def prepare_measurement(self) -> None:
        """Find the state's forces, unless the last step has left them."""
        if not self.workspace.fields.forces_are_current:
            self.update.filter()
            self._find_forces()

    def _find_forces(self) -> None:
        self.workspace.fields.work.backward()
        self.workspace.compute_forces()

    def calm(self) -> None:
        """Put the static modes back on ψ̄ = ψ*."""
        self.update.walls.calm()

    def import_fields(self) -> None:
        """Take the fields that are in the workspace, in real space, as the state."""
        self.update.walls.forget()
        self._replay.forget()
        self.workspace.fields.state_from_real_space()

    def export_fields(self) -> None:
        """Write the state to the workspace, in real space."""
        self.workspace.fields.state_to_real_space()
