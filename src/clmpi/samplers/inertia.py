"""The step of the static modes, the fields' means over τ, with a velocity for each.

A velocity keeps the share c of itself from step to step, which is the inertia. Slow modes then travel where they
would otherwise diffuse, and move (1 + c)/(1 − c) times as fast. kernels/inertia.h has the formulas.
"""

from __future__ import annotations

import math

import numpy as np

from clmpi.backends.base import Array
from clmpi.backends.source import Arguments, arguments
from clmpi.samplers.potential_kernel import PotentialKernel
from clmpi.samplers.walls import Walls
from clmpi.workspace.fields import Modes
from clmpi.workspace.workspace import Workspace


class Inertia:
    """The velocities, [field, component, mode], and their step.

    `walls` hold the fields back where their density turns negative. Their array `statics` is borrowed as scratch space.
    """

    def __init__(
        self, workspace: Workspace, modes: Modes, walls: Walls, kernel_rates: Array, cooling: Array, noise: Arguments
    ) -> None:
        domain, backend, columns = workspace.domain, workspace.domain.backend, modes.columns
        self._backend, self._noise, self._walls = backend, noise, walls
        moves, velocities = walls.statics.array, backend.zeros(walls.statics.array.shape, backend.complex)
        self.velocities, self._moves, self._fields = (
            array[..., : columns.n_columns] for array in (velocities, moves, modes.state)
        )
        self.constants = backend.zeros((3, domain.replicas), np.float64)  # by the `InertiaRow` of inertia.h
        self.keys = backend.zeros((domain.replicas, 2), np.int64)  # of each replica's noise, if there are several
        has_potential_kernel = workspace.settings.langevin.potential_kernel
        self.potential_kernel = PotentialKernel(workspace, walls.statics) if has_potential_kernel else None

        grid = (columns.n_columns, backend.components)
        scalars = columns, arguments("Inertial", item_stride=moves.shape[-1], per_volume=1 / columns.volume)
        self._find_drifts = backend.bind(
            "static_drifts", grid, modes.state, modes.work, workspace.tables.factors, moves, *scalars
        )
        # Once the drifts are known, the forces' place is free for the noise.
        self._draw = backend.bind("draw_static_noise", grid, modes.work, self.keys, columns, noise)
        one_slice = type(columns).from_buffer_copy(columns)
        one_slice.item_stride = moves.shape[-1]
        self._draw_velocities = backend.bind("draw_static_noise", grid, velocities, self.keys, one_slice, noise)
        self._step_velocities = backend.bind(
            "step_velocities", grid, velocities, moves, modes.work, kernel_rates, self.constants, cooling, *scalars
        )
        self._brake = backend.bind("brake_statics", grid, velocities, moves, kernel_rates, self.constants, *scalars)
        zero_modes = (domain.replicas if domain.group.is_root else 0,)
        self._stop_zero_mode = backend.bind(
            "stop_zero_mode", zero_modes, velocities, workspace.wall_record.at_wall, *scalars
        )

    def tune(self, step_size: float, gap: float, inertia: float) -> None:
        """Step with this size, this gap and this inertia from now on."""
        constants = [math.sqrt(2 * step_size), inertia, math.sqrt(1 - inertia**2)]
        self._backend.write(self.constants, np.array(constants)[:, None])
        if self.potential_kernel:
            self.potential_kernel.tune(gap)

    def draw_velocities(self, step: int) -> None:
        """Make the velocities thermal, as the step of this number needs them. Both fields get the same."""
        self._noise.step = step - 1  # The kernel draws the noise of the step after the present one.
        self._draw_velocities()
        self.velocities[1] = self.velocities[0]

    def move_fields(self) -> None:
        """Step the velocities, and move the static modes with them. mode_step.py does the rest of their step."""
        self._find_drifts()
        if self.potential_kernel:
            self.potential_kernel.apply()
        self._draw()
        self._step_velocities()
        if self.potential_kernel:
            self.potential_kernel.apply()
        self._fields += self._moves

    def stop_at_walls(self) -> None:
        """Take away the velocity that points into the walls, right after these have acted."""
        if self._walls.has_pushed:
            self._brake()
        self._stop_zero_mode()
