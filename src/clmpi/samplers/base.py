"""What the loop may ask of a sampler."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from clmpi.backends.noise import noise_of
from clmpi.samplers.replay import Replay
from clmpi.samplers.workspace import Workspace


class Sampler(ABC):
    """Holds one slab of one replica at a time. All methods are collective over the replica's ranks.

    Fields come and go through `workspace.work.real_space`, as ψ and the conjugate of ψ̄.
    """

    snapshot_every: int  # steps; many more than a runaway takes to grow
    splits_time = splits_space = True  # along which axes ranks can share a lattice
    euler_step = 0.0  # if it takes plain Euler steps, for which the checks make up

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.backend, self.settings, self.model = workspace.backend, workspace.settings, workspace.model
        self.noise = noise_of(self.settings.langevin.seed, 0)
        self._replay = Replay(self.backend, workspace.group.size == 1)
        self._project = workspace.forces.projection and workspace.forces.projection.stepping(self.noise)
        self._step_size = 0.0

    def select_noise(self, replica: int, generation: int) -> None:
        noise = noise_of(self.settings.langevin.seed, replica, generation)
        self.noise.key_0, self.noise.key_1 = noise.key_0, noise.key_1
        self._replay.forget()

    def calm(self) -> None:  # noqa: B027
        """Put the static modes back on ψ̄ = ψ*, if the sampler has a means to."""

    def set_chemical_potentials(self, values: np.ndarray) -> None:
        self.workspace.set_chemical_potentials(values)

    def tune(self, step_size: float, gap: float) -> None:
        self._replay.forget()
        self._step_size = step_size

    def _step_multipliers(self, number: int) -> None:
        if self._project:
            self._project(number, self._step_size)

    @abstractmethod
    def import_fields(self) -> None: ...

    @abstractmethod
    def export_fields(self) -> None: ...

    @abstractmethod
    def advance(self, step: int, count: int) -> None:
        """Take `count` steps, of which the first is number `step`."""

    @abstractmethod
    def prepare_measurement(self) -> None:
        """Bring the workspace's state, forces and site table up to date."""
