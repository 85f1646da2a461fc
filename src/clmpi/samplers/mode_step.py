"""One Langevin step of modes in Fourier space: of all of them, or of the static ones (ω = 0) alone.

Force and noise are multiplied by a kernel K, near the inverse of the free action, so that all modes relax at about one
rate. The gap is added to the energies in K. The second field is b_i = ψ̄_{i+1}.
"""

from __future__ import annotations

import math

import numpy as np

from clmpi.backends.base import Array, Launch
from clmpi.backends.noise import noise_of
from clmpi.backends.reduction import Groups, Reduction
from clmpi.backends.source import Arguments, arguments
from clmpi.samplers.inertia import Inertia
from clmpi.samplers.stability import both_gaps, kernel_rates
from clmpi.samplers.walls import Walls
from clmpi.workspace.domain import Domain
from clmpi.workspace.fields import Modes
from clmpi.workspace.workspace import Workspace

STATIC_STREAM = 2**32  # This is added to the generation, so that the static modes share no other modes' noise.


class ModeStep:
    """The step of some modes, with its cooling and its walls.

    Before a step, `modes.work` holds the forces. Afterwards it holds the filtered fields, from which the next
    forces are found. These are the state times the action's filter w_k (see docs/physics/actions.md).
    """

    def __init__(self, workspace: Workspace, modes: Modes, noise: Arguments) -> None:
        backend, model, columns = workspace.domain.backend, workspace.settings.model, modes.columns
        self._workspace, self.noise = workspace, noise
        self.size = self._gap = math.nan  # until `tune` sets them
        # The kernel is 1/(e^(iω) − 1 + rate). These are its rates, as [dispersion, static or not, mode].
        self.kernel_rates = backend.upload(
            np.ones((model.one_particle.dispersions, 2, columns.row_stride), backend.real)
        )
        self.cooling = Cooling(workspace.domain, modes, model.charges)
        self.walls = Walls(workspace, modes)
        self.inertia: Inertia | None = None
        if workspace.settings.langevin.has_velocities:
            self.inertia = Inertia(workspace, modes, self.walls, self.kernel_rates, self.cooling.factors, noise)
        self._step = arguments("FourierStep", scale=workspace.domain.unitary, leaves_statics=bool(self.inertia))
        arrays = (modes.state, modes.work, self.kernel_rates, workspace.tables.factors, workspace.tables.matsubara)
        grid = (columns.n_columns, columns.n_tau, backend.components)
        self._launch = self._bind(grid, (*arrays, self.cooling.factors), columns)

    def _bind(self, grid: tuple[int, ...], arrays: tuple[Array, ...], columns: Arguments) -> Launch:
        return self._workspace.domain.backend.bind("fourier_step", grid, *arrays, columns, self._step, self.noise)

    def tune(self, step_size: float, gap: float, inertia: float) -> None:
        """Step with this size, this gap and this inertia from now on."""
        self.size = step_size
        if gap != self._gap:
            self._gap = gap
            self._write_kernel_rates()
        if self.inertia:
            self.inertia.tune(step_size, gap, inertia)

    def _write_kernel_rates(self) -> None:
        settings, tables = self._workspace.settings, self._workspace.tables
        energies = tables.energies - settings.model.one_particle.lowest_energies[:, None]
        rates = np.ones(self.kernel_rates.shape)
        for row, gap in enumerate(both_gaps(settings, self._gap)):
            rates[:, row, : energies.shape[1]] = kernel_rates(
                settings.model.slicing, energies, gap, tables.shifts.max()
            )
        self._workspace.domain.backend.write(self.kernel_rates, rates)

    def __call__(self, step: int) -> None:
        """Take the step of this number."""
        self.noise.step = step
        self._step.step, self._step.noise_amplitude, self._step.cool = self.size, math.sqrt(self.size / 2), True
        self.cooling.update()
        if self.inertia:
            self.inertia.move_fields()
        self._launch()
        self.walls.hold_locally(step)
        self.walls.hold_zero_mode()
        if self.inertia:
            self.inertia.stop_at_walls()

    def filter(self) -> None:
        """Fill `work` with the filtered fields, by a step of size zero."""
        self._step.step, self._step.noise_amplitude, self._step.cool = 0.0, 0.0, False
        self._launch()
        self.walls.hold_zero_mode()


class StaticStep(ModeStep):
    """The step of the static modes, for a sampler that steps the others itself. It has its own arrays and noise."""

    def __init__(self, workspace: Workspace, capacity: int = 0) -> None:
        """`capacity` is the length that the arrays need for an FFT, if the sampler transforms them in place."""
        backend, all_modes = workspace.domain.backend, workspace.domain.modes
        columns = type(all_modes).from_buffer_copy(all_modes)
        columns.n_tau, columns.item_stride = 1, capacity or columns.row_stride
        state, work = (backend.zeros((2, backend.components, columns.item_stride), backend.complex) for _ in range(2))
        self.modes = Modes(state, work, columns)
        super().__init__(workspace, self.modes, noise_of(0, 0))

    def select_noise(self, replica: int, generation: int) -> None:
        """Draw the static modes' noise of this replica from now on."""
        noise = noise_of(self._workspace.settings.langevin.seed, replica, generation + STATIC_STREAM)
        self.noise.key_0, self.noise.key_1 = noise.key_0, noise.key_1


class Cooling:
    """The factors λ_c of the change ψ_c → λ_c ψ_c, b_c → b_c/λ_c that gives both static fields the same norm.

    This change leaves all observables alone, so λ would otherwise wander and amplify the noise. There is one free
    factor for each number of particles that the model conserves, which is a row of `charges`.
    """

    def __init__(self, domain: Domain, modes: Modes, charges: np.ndarray) -> None:
        self._domain = domain
        backend, columns, replicas = domain.backend, modes.columns, domain.replicas
        rows = 2 * backend.components  # one for each field of each component
        norms = backend.zeros((rows, columns.row_stride), backend.real)
        self._find_norms = backend.bind("static_norms", (columns.n_columns,), modes.state, norms, columns)
        all_modes = Groups.single(columns.n_columns // replicas)
        self._sum_norms = Reduction(backend, norms, np.arange(rows), all_modes, replicas=replicas)
        self.factors = backend.upload(np.ones(backend.components * replicas))
        arrays = (self._sum_norms.sums, backend.upload(charges), self.factors)
        counts = arguments("Charges", count=len(charges), replicas=replicas)
        self._find_factors = backend.bind("cooling_factors", (replicas,), *arrays, counts)

    def update(self) -> None:
        """Set `factors` from the present state. The next step applies them."""
        self._find_norms()
        self._domain.add_over_ranks(self._sum_norms())
        self._find_factors()
