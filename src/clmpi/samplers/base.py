"""What every sampler has in common. A sampler is a way to take Langevin steps."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from clmpi.backends.noise import noise_of
from clmpi.errors import InputError
from clmpi.samplers.cost import Cost, Footprint, Load
from clmpi.samplers.inertia import Inertia
from clmpi.samplers.replay import Replay
from clmpi.samplers.stability import Excitations
from clmpi.settings.tables import Settings
from clmpi.workspace.workspace import Workspace


class Sampler(ABC):
    """A sampler steps one slab of one replica at a time. A slab is the part of the lattice that one rank holds.

    All ranks of a replica must call its instance methods together. Fields come and go through
    `workspace.fields.work.real_space`, as ψ and the conjugate of ψ̄.
    """

    snapshot_every: ClassVar[int]  # steps between the copies to which a runaway returns; it grows in far fewer
    measure_every: ClassVar[int]  # steps, by default, so that measuring costs less than stepping
    unused_keys: ClassVar[tuple[str, ...]] = ()  # the keys of [langevin] that mean nothing to this sampler
    splits_time: ClassVar[bool] = True  # whether ranks can share the lattice along τ
    splits_space: ClassVar[bool] = True  # and along its first axis
    inertia: Inertia | None = None  # the velocities of the static modes, the means over τ, if they have any
    euler_step = 0.0  # the size of its steps if they are plain Euler steps, whose bias the checks allow for

    # The plan asks a sampler's class for its limits and its cost.

    @classmethod
    def check(cls, settings: Settings) -> None:
        """Refuse a run that this sampler cannot step."""
        method = settings.langevin.method
        if settings.model.slicing.is_real and method != "fourier":
            raise InputError(
                f'langevin.method = "{method}" steps from slice to slice, and the classical field has only one. '
                "Leave the method out."
            )
        for key in cls.unused_keys:
            if getattr(settings.langevin, key) is not None:
                raise InputError(
                    f'langevin.{key} has no meaning for the {method} method. Remove it, or set method = "fourier".'
                )

    @classmethod
    @abstractmethod
    def largest_step(cls, settings: Settings, excitations: Excitations) -> float:
        """Return the step from which the update diverges."""

    @classmethod
    @abstractmethod
    def cost(cls, load: Load) -> Cost:
        """Return the work of one step."""

    @classmethod
    @abstractmethod
    def footprint(cls, load: Load, settings: Settings) -> Footprint:
        """Return the memory that the sampler holds beyond its workspace."""

    # An instance takes the steps.

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.settings, self.backend = workspace, workspace.settings, workspace.domain.backend
        self.noise = noise_of(self.settings.langevin.seed, 0)
        self._replay = Replay(self.backend, is_alone=workspace.domain.group.size == 1)
        projection = workspace.forces.projection
        self._project = projection.stepping(self.noise) if projection else None
        self._step_size = 0.0

    def select_noise(self, replica: int, generation: int) -> None:
        """Draw the noise of this replica from now on. `generation` counts the runs that it was started from."""
        noise = noise_of(self.settings.langevin.seed, replica, generation)
        self.noise.key_0, self.noise.key_1 = noise.key_0, noise.key_1
        self._replay.forget()

    def calm(self) -> None:  # noqa: B027
        """Put the static modes, the means over τ, back on ψ̄ = ψ* after a runaway, if the sampler has a means to."""

    def set_chemical_potentials(self, values: np.ndarray) -> None:
        """Step with these chemical potentials of the components from now on."""
        self.workspace.set_chemical_potentials(values)

    def draw_velocities(self, step: int) -> None:
        """Give the static modes new, thermal velocities for the step of this number, if they have inertia."""
        if self.inertia:
            self.inertia.draw_velocities(step)

    def tune(self, step_size: float, gap: float, inertia: float) -> None:
        """Step with this size, gap and inertia from now on. A small gap and much inertia both speed up long waves."""
        self._replay.forget()
        self._step_size = step_size

    def _step_multipliers(self, number: int) -> None:
        """Step the Lagrange multipliers that fix the number of atoms, if it is fixed."""
        if self._project:
            self._project(number, self._step_size)

    @abstractmethod
    def import_fields(self) -> None:
        """Take the fields that are in the workspace, in real space, as the state."""

    @abstractmethod
    def export_fields(self) -> None:
        """Write the state to the workspace, in real space."""

    @abstractmethod
    def advance(self, step: int, count: int) -> None:
        """Take `count` steps, of which the first is number `step`."""

    @abstractmethod
    def prepare_measurement(self) -> None:
        """Bring the workspace's state, its forces and its table of sums for each site up to date."""
