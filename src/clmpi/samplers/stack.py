"""The Fourier method for a stack: several small replicas side by side that share each launch and each FFT."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from clmpi.backends.base import Array, Launch
from clmpi.backends.source import Arguments
from clmpi.samplers.fourier import FourierSampler
from clmpi.samplers.inertia import Inertia
from clmpi.samplers.mode_step import ModeStep
from clmpi.settings.tables import Settings
from clmpi.workspace.domain import Domain
from clmpi.workspace.workspace import Workspace


def can_be_stacked(settings: Settings) -> bool:
    """Return whether the replicas of this run can be stepped as a stack."""
    model = settings.model
    if model.one_particle.factors or model.far or model.wings or settings.gas.is_canonical:
        return False  # These have transforms or variables of their own, which are written for a single lattice.
    all_measure_stacks = all(observable.measures_stacks for observable in settings.observables)
    return settings.langevin.method == "fourier" and all_measure_stacks


class StackStep(ModeStep):
    """The step of all modes of a stack. Each replica has its own step size, and its own key for the noise."""

    def _bind(self, grid: tuple[int, ...], arrays: tuple[Array, ...], columns: Arguments) -> Launch:
        backend = self._workspace.domain.backend
        self.sizes = backend.zeros((2, columns.replicas), np.float64)  # [step or noise amplitude, replica]
        self.keys = backend.zeros((columns.replicas, 2), np.int64)  # [replica, word of the noise's key]
        noises = backend.zeros(grid[::-1], backend.complex)
        draw = backend.bind("draw_for_stack", grid, noises, self.keys, columns, self.noise)
        step = backend.bind("step_stack", grid, *arrays, self.sizes, noises, columns, self._step)
        parameters = self._step  # A closure over `self` would be a cycle, and keep the workspace's memory.

        def launch() -> None:
            if parameters.cool:  # A step of size zero neither cools nor needs noise.
                draw()
            step()

        return launch


class Stack(FourierSampler):
    """A sampler that borrows the states of others for some steps. A replica's own sampler does all else for it."""

    update: StackStep

    def __init__(self, example: Workspace, replicas: int) -> None:
        """Make room for so many replicas, each like the one in the workspace `example`."""
        domain = Domain(example.domain.group, example.domain.backend, example.domain.slab, replicas)
        super().__init__(Workspace(domain, example.settings, example.guess), StackStep)

    def _with_columns(self, samplers: Sequence[FourierSampler]) -> Iterator[tuple[FourierSampler, slice]]:
        """Pair each sampler with the range of spatial modes that its replica takes in the stack's arrays."""
        volume = self.settings.lattice.volume
        return ((sampler, slice(place * volume, (place + 1) * volume)) for place, sampler in enumerate(samplers))

    def borrow(self, samplers: Sequence[FourierSampler]) -> None:
        """Copy in each sampler's state, tables, step size and noise. Spare places get copies of the first."""
        workspace, volume = self.workspace, self.settings.lattice.volume
        samplers = [*samplers] + [samplers[0]] * (workspace.domain.replicas - len(samplers))
        states = workspace.fields.in_fourier_space(workspace.fields.state)
        for place, (sampler, columns) in enumerate(self._with_columns(samplers)):
            single = sampler.workspace
            states[..., columns] = single.fields.in_fourier_space(single.fields.state)
            self.update.kernel_rates[..., columns] = sampler.update.kernel_rates[..., :volume]
            workspace.tables.factors[..., columns] = single.tables.factors[..., :volume]
            workspace.tables.self_energies[:, place : place + 1] = single.tables.self_energies
            if self.inertia and sampler.inertia:
                _borrow_inertia(self.inertia, sampler.inertia, place, columns)
        sizes = [(sampler.update.size, math.sqrt(sampler.update.size / 2)) for sampler in samplers]
        self.backend.write(self.update.sizes, np.transpose(sizes))
        keys = [(sampler.noise.key_0, sampler.noise.key_1) for sampler in samplers]
        self.backend.write(self.update.keys, np.array(keys))
        if self.inertia:
            self.inertia.keys[...] = self.update.keys
        workspace.fields.work.array[...] = 0.0  # A runaway's forces would survive even a step of size zero.
        workspace.fields.forces_are_current = False

    def give_back(self, samplers: Sequence[FourierSampler]) -> None:
        """Copy the stepped states back to the samplers from which they were borrowed."""
        states = self.workspace.fields.in_fourier_space(self.workspace.fields.state)
        for sampler, columns in self._with_columns(samplers):
            single = sampler.workspace
            single.fields.in_fourier_space(single.fields.state)[...] = states[..., columns]
            single.fields.forces_are_current = False
            if self.inertia and sampler.inertia:
                sampler.inertia.velocities[...] = self.inertia.velocities[..., columns]


def _borrow_inertia(stack: Inertia, single: Inertia, place: int, columns: slice) -> None:
    """Copy one replica's velocities, and the constants of their step, to its place in the stack."""
    stack.velocities[..., columns] = single.velocities
    stack.constants[:, place : place + 1] = single.constants
    if stack.potential_kernel and single.potential_kernel:
        stack.potential_kernel.roots[:, columns] = single.potential_kernel.roots
