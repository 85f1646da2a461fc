"""The accelerated method for the paper's action and the lattice's dispersion.

All modes take the local method's step, a stencil in real space. The static modes, the means over τ, are then replaced
by those of a Fourier step.
"""

from __future__ import annotations

import math

from clmpi.backends.base import Launch
from clmpi.backends.source import arguments
from clmpi.parallel.fft import DistributedFFT, static_stages
from clmpi.samplers.accelerated import AcceleratedSampler
from clmpi.samplers.cost import Cost, Load, total, transforms_cost, wall_cost
from clmpi.samplers.local import LocalSampler
from clmpi.samplers.mode_step import StaticStep
from clmpi.workspace.workspace import Workspace

STATIC_FLOPS = 110  # for each site and component, beyond those of the local method


class StencilSampler(AcceleratedSampler, LocalSampler):
    """A sampler whose ranks each hold all slices of their sites.

    Between steps, `_forces` holds the static modes' forces in real space.
    """

    splits_time = False

    @classmethod
    def cost(cls, load: Load) -> Cost:
        """Add to the local method one more pass over both fields, and the Fourier method on one slice."""
        sites = load.slab.sites
        exchange = Cost(4 * sites * load.site_bytes, STATIC_FLOPS * sites * load.components)
        statics = transforms_cost(load, static_stages(load.slab, from_slab=True))
        return total(super().cost(load), exchange, statics, wall_cost(load))

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.euler_step = 0.0  # The noise is averaged over two steps, so these are no plain Euler steps.
        self._step.averaged, self._step.repeats = True, 1
        slab = workspace.domain.slab
        fft = DistributedFFT(workspace.domain.group, self.backend, slab, static_stages(slab, from_slab=True))
        self._static = StaticStep(workspace, fft.capacity)
        self.inertia = self._static.inertia
        self._means, self._forces = fft.attach(self._static.modes.state), fft.attach(self._static.modes.work)
        self._exchange = arguments("StaticExchange", item_stride=fft.capacity, scale=workspace.domain.unitary)
        self._exchanges = [self._bind_exchange(copy) for copy in range(2)]

    def _bind_exchange(self, copy: int) -> Launch:
        """Return the launch that gives this copy of the slab new static modes, and sums its forces over τ."""
        field, forces = self._copies[copy], self.workspace.forces
        grid = (self.workspace.domain.slab.columns,)
        arrays = (field.storage, self._forces.array, forces.constants, forces.potential, self._static.cooling.factors)
        return self.backend.bind("exchange_static", grid, *arrays, field.geometry, self._exchange)

    def tune(self, step_size: float, gap: float, inertia: float) -> None:
        """Step with this size, gap and inertia from now on. The local update takes half the size."""
        super().tune(step_size / 2, gap, inertia)
        self._step.noise_amplitude = math.sqrt(step_size / 2)
        self._static.tune(step_size, gap, inertia)

    def advance(self, step: int, count: int) -> None:
        """Take `count` steps, of which the first is number `step`."""
        for number in range(step, step + count):
            self._replay(self._take_step, number, (self.noise, self._static.noise), variant=self._current)
            self._current = 1 - self._current

    def _take_step(self, number: int) -> None:
        self.noise.step = number
        self._step_into_other_copy()
        self._forces.forward()
        self._static(number)
        self._impose_static_modes(1 - self._current, cool=True)

    def _impose_static_modes(self, copy: int, cool: bool) -> None:
        """Give this copy of the slab the stepped static modes. With `cool`, rescale it as they were rescaled."""
        self._forces.backward()
        self._exchange.report_means, self._exchange.impose, self._exchange.cool = False, True, cool
        self._exchanges[copy]()

    def calm(self) -> None:
        """Put the static modes back on ψ̄ = ψ*."""
        self._static.walls.calm()
        self._impose_static_modes(self._current, cool=False)

    def import_fields(self) -> None:
        """Take the fields that are in the workspace, in real space, as the state."""
        super().import_fields()
        self._static.walls.forget()
        self._replay.forget()
        # A first pass finds the fields' static modes, and a second their forces.
        self._exchange.report_means, self._exchange.impose, self._exchange.cool = True, False, False
        self._exchanges[self._current]()
        self._means.array[...] = self._forces.array
        self._means.forward()
        self._exchange.report_means = False
        self._exchanges[self._current]()
