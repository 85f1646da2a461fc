"""Holding the static modes, the fields' means over τ, back from running away.

A runaway starts where their density ψ̄ψ turns negative. A wall keeps it above a depth below zero. The local wall does
so on each site, and a second wall holds the zero mode, which is spread too thin for the first to see. kernels/wall.h
says how, and docs/physics/stability.md why.
"""

from __future__ import annotations

import math

import numpy as np

from clmpi.backends.base import Array
from clmpi.backends.reduction import Groups, Reduction
from clmpi.backends.source import arguments
from clmpi.parallel.fft import size_of, static_stages
from clmpi.settings.tables import Settings
from clmpi.workspace.domain import padded
from clmpi.workspace.fields import Modes
from clmpi.workspace.workspace import Workspace

# The local wall stands twice as far out in every other stretch of this many steps, so that each run shows
# whether its results depend on it.
STRETCH = 500


def zero_mode_depth(settings: Settings) -> float:
    """Return how far below zero ψ̄ψ of the static zero mode may go.

    The wall stands at f(0) = −√(V T / g), where the mode's own interaction overtakes the noise.
    """
    lattice, g = settings.lattice, settings.contact_gas.largest_coupling
    return lattice.n_tau * math.sqrt(lattice.volume * settings.gas.temperature / g) if g else math.inf


class Walls:
    """Both walls. They act on the state, and on its filtered copy in `work`, between a step and the next forces."""

    def __init__(self, workspace: Workspace, modes: Modes) -> None:
        domain, settings, record = workspace.domain, workspace.settings, workspace.wall_record
        backend, columns, replicas, volume = domain.backend, modes.columns, domain.replicas, settings.lattice.volume
        self._workspace, self._depth = workspace, settings.langevin.wall or math.inf
        self._can_ask = domain.group.size == 1 and not backend.is_asynchronous
        self._is_far = False
        self.has_pushed = False  # whether `statics` holds a push of the local wall, in the place of ψ

        zero_mode = arguments(
            "Wall", item_stride=columns.item_stride, volume=volume, replicas=replicas, depth=zero_mode_depth(settings)
        )
        grid = (replicas if domain.group.is_root else 0,)  # Only the first rank holds the zero mode.
        self.hold_zero_mode = backend.bind("zero_mode_wall", grid, modes.state, modes.work, record.at_wall, zero_mode)

        # The local wall looks at a copy of the static modes, which it takes to real space.
        stages = static_stages(domain.slab)
        fft = domain.make_fft(stages)
        self.statics = fft.allocate()
        self._copy, self._original = (array[..., : columns.n_columns] for array in (self.statics.array, modes.state))
        sites_of_replica = size_of(stages[0].box(domain.group.rank))
        n_sites = sites_of_replica * replicas
        sites = arguments("Columns", n_tau=1, n_columns=n_sites, item_stride=fft.capacity)
        self._wall = arguments("LocalWall", per_volume=1 / volume, scale=domain.unitary, item_stride=fft.capacity)
        held = backend.zeros((1, padded(n_sites)), backend.real)
        self._find_push = backend.bind("find_wall", (n_sites,), self.statics.array, held, sites, self._wall)
        self._count_held_sites = Reduction(
            backend, held, np.zeros(1), Groups.single(sites_of_replica), record.held_sites, replicas=replicas
        )
        arrays = (self.statics.array, modes.state, modes.work, workspace.tables.factors)
        self._apply_push = backend.bind("apply_wall", (columns.n_columns,), *arrays, columns, self._wall)

    def forget(self) -> None:
        """Clear the record of what the local wall did, as new fields have taken the place of the old."""
        self._is_far = False
        self._workspace.wall_record.held_sites[...] = 0.0
        self._workspace.wall_record.wall_is_far[...] = 0.0

    def hold_locally(self, step: int) -> None:
        """Apply the local wall, at the depth that it has in the step of this number."""
        if self._depth == math.inf:
            return
        is_far = step // STRETCH % 2 == 1
        if is_far != self._is_far:
            self._is_far = is_far
            self._workspace.wall_record.wall_is_far[...] = float(is_far and self._workspace.domain.group.is_root)
        held_sites = self._look_at_sites(2 * self._depth if is_far else self._depth, slack=1.0)
        # Where asking costs no waiting, a transform is saved if no site was held.
        self.has_pushed = not self._can_ask or bool(held_sites.any())
        if self.has_pushed:
            self._push()

    def calm(self) -> None:
        """Make the static ψ and ψ̄* equal everywhere."""
        self._look_at_sites(depth=0.0, slack=0.0)
        self._push()

    def _look_at_sites(self, depth: float, slack: float) -> Array:
        """Find the push wherever |ψ − ψ̄*|² exceeds 4 depth + slack |ψ + ψ̄*|², and return the number of such sites.

        With a slack of 1, that is where the static density is below −depth.
        """
        self._copy[...] = self._original
        self.statics.backward()
        self._wall.depth = 4 * depth * self._workspace.settings.lattice.sites  # The transform is not normalised.
        self._wall.slack = slack
        self._find_push()
        return self._count_held_sites()

    def _push(self) -> None:
        """Move the static ψ and ψ̄* towards each other, by the push that was found."""
        self.statics.forward(items=self._workspace.domain.backend.components)
        self._apply_push()
