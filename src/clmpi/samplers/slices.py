"""The accelerated method for any action and dispersion: each rank holds whole slices, in momentum space.

Spatial transforms then stay inside a rank. Only one slice of each field, and the sums over τ, travel. A step relaxes
every slice by the local update, and then shifts all slices alike, so that the static modes, the means over τ, become
those of a Fourier step. kernels/slices.h has the formulas.
"""

from __future__ import annotations

import math

import numpy as np

from clmpi.backends.base import Argument, Array
from clmpi.backends.source import arguments
from clmpi.parallel.fft import DistributedFFT, size_of, space_stages, static_stages, time_stages
from clmpi.parallel.slices import SliceMessages
from clmpi.samplers.accelerated import AcceleratedSampler
from clmpi.samplers.cost import Cost, Footprint, Load, total, transforms_cost, wall_cost
from clmpi.samplers.mode_step import StaticStep
from clmpi.settings.tables import Settings
from clmpi.workspace.domain import padded
from clmpi.workspace.mode_tables import mode_factors
from clmpi.workspace.workspace import Workspace

FLOPS = 330  # for each site and component, counted from the kernels with their noise


class SliceSampler(AcceleratedSampler):
    """A sampler whose state, and whose forces between steps, are those of the workspace before the FFT along τ."""

    splits_space = False

    @classmethod
    def cost(cls, load: Load) -> Cost:
        """Count the passes over one field: 6 in the update, 6 in the shift, and 4 in the force."""
        slab, ranks, volume = load.slab, load.slab.split[0], load.slab.lattice.volume
        # These count the static modes that the first rank steps, and those that each other rank does.
        held, *others = (size_of(static_stages(slab)[-1].box(rank)) for rank in range(ranks))
        edge_bytes = 2 * volume * load.site_bytes if others else 0
        sum_bytes = (4 * sum(others) + 2 * held * len(others)) * load.site_bytes
        messages = 2 + sum(share > 0 for share in others) + len(others) if others else 0
        moved = (16 * slab.sites + 10 * volume) * load.site_bytes + 4 * sum_bytes
        kernels = Cost(moved, FLOPS * slab.sites * load.components, messages, edge_bytes + sum_bytes, edge_bytes)
        return total(kernels, transforms_cost(load, space_stages(slab)), wall_cost(load))

    @classmethod
    def footprint(cls, load: Load, settings: Settings) -> Footprint:
        """Count its own state, and the tables and the messages, which hold whole slices."""
        whole_slices = (32 + 24 * load.site_bytes) * settings.lattice.volume
        return Footprint(2 * load.fft_sites * load.site_bytes + whole_slices, transforms=1)

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        backend, group, slab, fields = self.backend, workspace.domain.group, workspace.domain.slab, workspace.fields
        in_space, in_time = (DistributedFFT(group, backend, slab, route(slab)) for route in (space_stages, time_stages))
        self._work_in_space = in_space.attach(fields.work.array)
        self._work_in_time, self._state_in_time = in_time.attach(fields.work.array), in_time.attach(fields.state.array)
        self._state = backend.zeros(fields.state.array.shape, backend.complex)
        self._static = StaticStep(workspace)
        self.inertia = self._static.inertia
        self._messages = SliceMessages(group, backend, slab)
        self._energies = self.settings.model.one_particle.energies(np.arange(slab.lattice.volume))
        self._tables = backend.zeros((*workspace.tables.factors.shape[:2], padded(slab.lattice.volume)), backend.real)
        self.set_chemical_potentials(workspace.tables.chemical_potentials)
        self._bind_kernels()

    def _bind_kernels(self) -> None:
        backend, domain, messages = self.backend, self.workspace.domain, self._messages
        n_tau, volume = self.settings.lattice.n_tau, self.settings.lattice.volume
        static, cooling = self._static.modes, self._static.cooling.factors
        modes = arguments(
            "Columns",
            n_tau=len(domain.slab.tau),
            n_columns=volume,
            item_stride=self._state.shape[-1],
            first_mode=domain.slab.tau.start * volume,
            row_stride=padded(volume),
        )
        self._step = arguments("FourierStep", scale=n_tau * domain.unitary)
        self._mean = arguments("FourierStep", scale=1 / n_tau)
        arrays = (self._state, self.workspace.fields.work.array, self._tables)

        inputs: tuple[Argument, ...] = (*arrays, messages.outgoing, messages.sums, modes, self._step, self.noise)
        self._relax = backend.bind("relax_slices", (volume, backend.components), *inputs)
        inputs = (static.state, cooling, messages.totals, static.columns, self._mean)
        self._find_shifts = backend.bind("find_shifts", (static.columns.n_columns,), *inputs)
        inputs = (*arrays, messages.incoming, messages.shifts, cooling, modes, self._step)
        self._shift = backend.bind("shift_slices", (volume, modes.n_tau, backend.components), *inputs)

    def set_chemical_potentials(self, values: np.ndarray) -> None:
        """Step with these chemical potentials of the components from now on."""
        super().set_chemical_potentials(values)
        slicing, shape = self.settings.model.slicing, self._tables.shape
        self.backend.write(self._tables, mode_factors(slicing, self._energies, values, shape, is_low_noise=False))

    def tune(self, step_size: float, gap: float, inertia: float) -> None:
        """Step with this size, gap and inertia from now on."""
        super().tune(step_size, gap, inertia)
        self._step.step = step_size
        self._step.noise_amplitude = math.sqrt(step_size / (2 * self.settings.lattice.n_tau))
        self._static.tune(step_size, gap, inertia)

    def advance(self, step: int, count: int) -> None:
        """Take `count` steps, of which the first is number `step`."""
        self._update_forces()
        for number in range(step, step + count):
            self._replay(self._take_step, number, (self.noise, self._static.noise))

    def _take_step(self, number: int) -> None:
        self._step_multipliers(number)
        self.noise.step = number
        self._relax()
        self._messages.edges.start()
        self._messages.add_sums()
        self._static_share(self._static.modes.work)[...] = self._messages.totals[1]  # the forces' sums over τ
        self._static(number)
        self._messages.edges.finish()
        self._impose_static_modes(after_step=True)

    def _impose_static_modes(self, after_step: bool) -> None:
        """Shift the slices so that their means are the static modes. After a step, also finish and cool them."""
        self._mean.cool = self._step.cool = after_step
        self._find_shifts()
        self._messages.share_shifts()
        self._shift_and_find_forces()

    def _shift_and_find_forces(self) -> None:
        self._shift()
        self._work_in_space.backward()
        self.workspace.forces()
        self._work_in_space.forward()
        self.workspace.fields.forces_are_current = True

    def _update_forces(self) -> None:
        """Find the state's forces by a shift of zero, unless the last step has left them."""
        if not self.workspace.fields.forces_are_current:
            self._step.cool = False
            self._messages.shifts[...] = 0.0
            self._shift_and_find_forces()

    def prepare_measurement(self) -> None:
        """Transform the state and its forces along τ, into the workspace."""
        self._update_forces()
        self._work_in_time.forward()
        self.workspace.fields.forces_are_current = False
        self._fill_workspace()

    def _fill_workspace(self) -> None:
        """Give the workspace the state, transformed along τ."""
        self.workspace.fields.state.array[...] = self._state
        self._state_in_time.forward()

    def calm(self) -> None:
        """Put the static modes back on ψ̄ = ψ*."""
        self._messages.totals[0] = self._static_share(self._static.modes.state)  # the fields' sums over τ
        self._static.walls.calm()
        self._impose_static_modes(after_step=False)

    def import_fields(self) -> None:
        """Take the fields that are in the workspace, in real space, as the state."""
        workspace = self.workspace
        self._static.walls.forget()
        self._replay.forget()
        workspace.fields.state_from_real_space()
        self._static_share(self._static.modes.state)[...] = self._static_share(workspace.fields.state.array)
        self._state_in_time.backward()
        self._state[...] = workspace.fields.state.array
        self._state *= 1 / self.settings.lattice.n_tau

    def export_fields(self) -> None:
        """Write the state to the workspace, in real space."""
        self._fill_workspace()
        self.workspace.fields.state_to_real_space()

    def _static_share(self, array: Array) -> Array:
        """Return a view of the static modes that this rank steps."""
        return array[..., : self.workspace.domain.modes.n_columns]
