"""The local method, which is the paper's: Euler steps in real space.

Each rank holds a slab of the lattice. Its halos are copies of the neighbouring slabs' faces.
"""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np

from clmpi.backends.base import Launch
from clmpi.backends.source import arguments
from clmpi.errors import InputError
from clmpi.parallel.fft import FourierArray
from clmpi.parallel.halos import directions, halo_exchanges, interior_and_boundary
from clmpi.samplers.base import Sampler
from clmpi.samplers.cost import Cost, Footprint, Load
from clmpi.samplers.slab_field import SlabField, storage_shape
from clmpi.samplers.stability import Excitations, largest_euler_step
from clmpi.settings.tables import Settings
from clmpi.workspace.workspace import Workspace

# A native call cannot be interrupted, so it is kept to about a second.
SITES_PER_CALL = 2**26
FLOPS = 160  # for each site and component, counted from the kernel with its noise


class LocalSampler(Sampler):
    """A sampler that steps from one copy of the slab into the other, and then swaps them."""

    snapshot_every = 4096
    measure_every = 50
    unused_keys: ClassVar[tuple[str, ...]] = ("gap", "fast_gap", "wall", "inertia", "potential_kernel")

    @classmethod
    def check(cls, settings: Settings) -> None:
        """Refuse an action or a dispersion that is no stencil. Any term that is no stencil needs such an action."""
        if settings.lattice.far_reaching_keys:
            key = settings.lattice.far_reaching_keys[0]
            raise InputError(
                f'lattice.{key} = "{getattr(settings.lattice, key)}" couples every site to every other, and the '
                'local method reaches only the nearest. Set langevin.method = "fourier".'
            )
        super().check(settings)

    @classmethod
    def largest_step(cls, settings: Settings, excitations: Excitations) -> float:
        """Return the step from which the update diverges."""
        return largest_euler_step(settings, excitations)

    @classmethod
    def cost(cls, load: Load) -> Cost:
        """Count one read and one write of both fields, and the faces of the slab."""
        slab = load.slab
        n_tau, n_x = slab.shape[:2]
        line_bytes = slab.sites // (n_tau * n_x) * load.site_bytes  # of the sites at one τ and one x
        # Along τ only one field is needed from each neighbour, and along x both.
        faces = [(1 if tau else 2 * n_tau) * (1 if x else n_x) * line_bytes for tau, x in directions(slab)]
        halo_bytes = sum(faces)
        moved = 4 * slab.sites * load.site_bytes + 4 * halo_bytes
        return Cost(moved, FLOPS * slab.sites * load.components, len(faces), halo_bytes, halo_bytes)

    @classmethod
    def footprint(cls, load: Load, settings: Settings) -> Footprint:
        """Count both copies of the slab, and the halos around it."""
        n_tau, n_x, *rest = load.slab.shape
        more_tau, more_x = (2 if parts > 1 else 0 for parts in load.slab.split)
        halo_sites = ((n_tau + more_tau) * (n_x + more_x) - n_tau * n_x) * math.prod(rest)
        real_numbers = math.prod(storage_shape(load.slab, load.components, 128 // load.complex_bytes))
        return Footprint(load.complex_bytes * real_numbers, halo_bytes=2 * halo_sites * load.site_bytes)

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        slab, group = workspace.domain.slab, workspace.domain.group
        self._copies = [SlabField(slab, self.backend) for _ in range(2)]
        self._current = 0  # the copy that holds the state
        self._step = arguments("LocalStep", a=self.settings.a)
        self.euler_step = self.settings.langevin.step or 0.0
        self._diagonals = self.backend.zeros((self.backend.components,), self.backend.real)
        self.set_chemical_potentials(workspace.tables.chemical_potentials)
        self._halos = []
        if group.size > 1:
            self._halos = halo_exchanges(group, self.backend, slab, [copy.block for copy in self._copies])
        self._interior, self._boundary = (
            [[self._bind_step(source, *block) for block in blocks] for source in range(2)]
            for blocks in interior_and_boundary(slab)
        )
        can_repeat = self.backend.repeats_steps and not self._halos
        self._steps_per_call = max(1, SITES_PER_CALL // slab.sites) if can_repeat else 1

    def _bind_step(self, source: int, tau: range, x: range) -> Launch:
        """Return the launch that steps these sites from the copy `source` into the other."""
        old, new, forces = self._copies[source], self._copies[1 - source], self.workspace.forces
        region, grid = old.region(tau, x)
        arrays = (old.storage, new.storage, forces.constants, self._diagonals, forces.potential)
        return self.backend.bind("local_step", grid, *arrays, old.geometry, region, self._step, self.noise)

    def set_chemical_potentials(self, values: np.ndarray) -> None:
        """Step with these chemical potentials of the components from now on."""
        super().set_chemical_potentials(values)
        self.backend.write(self._diagonals, 1 - self.settings.a * (6 - values))  # The stencil always has 6 neighbours.

    def tune(self, step_size: float, gap: float, inertia: float) -> None:
        """Step with this size from now on. The local method has no gap and no inertia."""
        super().tune(step_size, gap, inertia)
        self._step.step, self._step.noise_amplitude = step_size, 2 * math.sqrt(step_size)

    def advance(self, step: int, count: int) -> None:
        """Take `count` steps, of which the first is number `step`."""
        for first in range(step, step + count, self._steps_per_call):
            self.noise.step = first
            self._step.repeats = min(self._steps_per_call, step + count - first)
            self._step_into_other_copy()
            self._current = (self._current + self._step.repeats) % 2

    def _step_into_other_copy(self) -> None:
        """Step the slab's interior while the halos travel, and then its boundary."""
        if self._halos:
            self._halos[self._current].start()
        for launch in self._interior[self._current]:
            launch()
        if self._halos:
            self._halos[self._current].finish()
        for launch in self._boundary[self._current]:
            launch()

    def import_fields(self) -> None:
        """Take the fields that are in the workspace, in real space, as the state."""
        parts, fields = self._copies[self._current].parts(), self.workspace.fields.work.real_space
        # This avoids .real, on which CuPy 14.0 faults beyond 2³¹ bytes (cupy#9750).
        for item in np.ndindex(fields.shape[:2]):
            pairs = fields[item].view(self.backend.real).reshape((*parts.shape[3:], 2))
            parts[item][0], parts[item][1] = pairs[..., 0], pairs[..., 1]
        imaginary_parts = parts[1, :, 1]  # Without a name, CuPy would assign the view to itself through a temporary.
        imaginary_parts *= -1

    def export_fields(self) -> None:
        """Write the state to the workspace, in real space."""
        self._pack(self.workspace.fields.work, tau_shift=0)

    def prepare_measurement(self) -> None:
        """Copy the state into the workspace, find its forces, and transform both to Fourier space."""
        if self.workspace.domain.slab.split[0] > 1:  # The top slice needs ψ̄ of the slice above it.
            self._halos[self._current]()
        self._pack(self.workspace.fields.work, tau_shift=1)
        self.workspace.compute_forces()
        self._pack(self.workspace.fields.state, tau_shift=1, scale=self.workspace.domain.unitary)
        self.workspace.fields.state.forward()

    def _pack(self, target: FourierArray, tau_shift: int, scale: float = 1.0) -> None:
        """Write ψ and the conjugate of ψ̄ to `target`, times `scale`. ψ̄ is taken from `tau_shift` slices above."""
        field = self._copies[self._current]
        region, grid = field.region(*map(range, self.workspace.domain.slab.shape[:2]))
        packing = arguments("Packing", item_stride=target.array.shape[-1], tau_shift=tau_shift, scale=scale)
        self.backend.bind("pack_fields", grid, field.storage, target.array, field.geometry, region, packing)()
