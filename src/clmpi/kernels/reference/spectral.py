"""The twins of the kernels that find the forces, step the modes, hold them back and measure them.

Fields are [component, τ or ω, site or mode]. The second is stored as the conjugate of b_i = ψ̄_{i+1}, so that it
shares ψ's transform. The static modes are those of ω = 0. The formulas stand in interaction.h, factors.h, fourier.h,
wall.h and modes.h, and arguments.h describes the scalar arguments.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from clmpi.backends.noise import draw
from clmpi.backends.source import Arguments, Rows, Struct, enumerators

MODE_ROW = Struct("modes.h", "ModeRow")


class Mode(NamedTuple):
    """The twin of `Mode` in kernels/modes.h. Arrays broadcast to [ω, mode], for one component."""

    rate: np.ndarray  # the share of the wave that one slice takes away
    filter: np.ndarray  # the factor with which the interaction sees the mode
    low_noise: np.ndarray  # 1 where the low-noise estimator is the better one
    z: np.ndarray  # e^(−iω)
    A: np.ndarray  # e^(iω) − 1 + rate, so that the free action is b A ψ
    psi: np.ndarray
    b: np.ndarray
    F: np.ndarray  # ∂S_int/∂b
    F_bar: np.ndarray  # ∂S_int/∂ψ
    self_energy: float  # a Σ, which may be any constant near the curvature
    curvature: complex  # ∂F/∂ψ in real space, averaged over this configuration
    euler_step: float  # the step of the local method, and 0 for the others

    @property
    def filtered_self_energy(self) -> np.ndarray:
        """The shift that Σ gives to A."""
        return self.self_energy * self.filter**2

    @property
    def quiet_propagator(self) -> np.ndarray:
        """A function of the fields that has the mean of b ψ, and far less noise."""
        sigma = self.filtered_self_energy
        rest = (self.F_bar - sigma * self.b) * (self.F - sigma * self.psi) - (self.curvature * self.filter**2 - sigma)
        return 1 / (self.A + sigma) + rest / (self.A + sigma) ** 2


class Interacting(Protocol):
    """The part of a site's interaction that the twins use."""

    def echo_source(self) -> np.ndarray:
        """Return what the mean field at this site changes in the other sites' action, at second order."""


class SiteFormulas(Protocol):
    """The part of model/site.py's `Site` that the twins use."""

    n: np.ndarray

    @property
    def interaction(self) -> Interacting:
        """The interaction at the site's densities `n`."""

    @property
    def annihilated(self) -> np.ndarray:
        """What stands for ψ in a normal-ordered product."""

    @property
    def created(self) -> np.ndarray:
        """What stands for ψ† in a normal-ordered product."""

    def forces(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return F and F̄, in a potential whose rate is u."""


Site = TypeVar("Site", bound=SiteFormulas)
Place = TypeVar("Place")


class Sums(Generic[Place]):
    """The observables' sums at the sites or at the modes, and the rows of the table that they go into."""

    def __init__(self, rows: Rows, functions: Sequence[Callable[[Place], Mapping[str, np.ndarray]]]) -> None:
        self._rows, self._functions = rows, functions

    def fill(self, table: np.ndarray, place: Place) -> None:
        """Write every sum into its rows."""
        for function in self._functions:
            self._rows.fill(table, function(place))


class SpectralTwins(Generic[Site]):
    """The twins that depend on the model.

    `site_at` makes the model's site from ψ, b, the potential's rate, and the mean field of the other sites.
    """

    def __init__(
        self,
        site_at: Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None], Site],
        moments: np.ndarray,
        site_sums: Sums[Site],
        mode_sums: Sums[Mode],
    ) -> None:
        self._site_at, self._moments, self._site_sums, self._mode_sums = site_at, moments, site_sums, mode_sums

    def twins(self) -> list[Callable[..., None]]:
        """Return this module's twins, each of which has its kernel's name."""
        others = (apply_factor, fourier_step, static_norms, cooling_factors, zero_mode_wall, find_wall, apply_wall)
        return [self.interact, self.far_source, self.measure_modes, *others]

    def interact(
        self,
        work: np.ndarray,
        table: np.ndarray,
        constants: np.ndarray,
        potential: np.ndarray,
        far: np.ndarray,
        operators: np.ndarray,
        sites: Arguments,
        scalars: Arguments,
    ) -> None:
        """Replace the fields in `work` by their forces, and write the observables' sums for each site to the table."""
        u = _potential_rates(potential)
        site = self._site_at(*_read(work, sites), u, columns_of(far, sites)[:, 0] if far.size else None)
        self._site_sums.fill(table, site)
        if operators.size:
            columns_of(operators, sites)[...] = site.annihilated, site.created
        _write(work, sites, *(scalars.scale * force for force in site.forces(u - scalars.minus_fields)))

    def far_source(
        self,
        work: np.ndarray,
        constants: np.ndarray,
        potential: np.ndarray,
        far: np.ndarray,
        sites: Arguments,
        scalars: Arguments,
    ) -> None:
        """Write to `far` what is convolved with an interaction between sites: the density, or the echo's source."""
        fields = columns_of(far, sites)[:, 0]
        site = self._site_at(*_read(work, sites), _potential_rates(potential), fields)
        source = site.interaction.echo_source() if scalars.is_echo else site.n
        fields[1 if scalars.is_echo else 0] = np.tensordot(self._moments, source, 1)

    def measure_modes(
        self,
        state: np.ndarray,
        forces: np.ndarray,
        tables: np.ndarray,
        matsubara: np.ndarray,
        self_energies: np.ndarray,
        curvatures: np.ndarray,
        results: np.ndarray,
        modes: Arguments,
        scalars: Arguments,
    ) -> None:
        """Write the observables' sums for each mode to `results`, which is [component, row, mode]."""
        (psi, b), (force, force_bar) = _read(state, modes), _read(forces, modes)
        for c, table in enumerate(results):
            factors = {name: rows[c % len(rows)] for name, rows in factors_of(tables, modes).items()}
            mode = Mode(
                **factors,
                z=(1 + matsubara[:, None]).conj(),
                A=matsubara[:, None] + factors["rate"],
                psi=psi[c],
                b=b[c],
                F=factors["filter"] * force[c],
                F_bar=factors["filter"] * force_bar[c],
                self_energy=self_energies[c, 0],
                curvature=scalars.per_site * curvatures.view(complex)[c],
                euler_step=scalars.euler_step,
            )
            self._mode_sums.fill(table, mode)


def fourier_step(
    state: np.ndarray,
    work: np.ndarray,
    kernel_rates: np.ndarray,
    tables: np.ndarray,
    matsubara: np.ndarray,
    cooling: np.ndarray,
    modes: Arguments,
    scalars: Arguments,
    noise: Arguments,
) -> None:
    """Step all modes. `work` brings their forces, and gets the new fields times their filter."""
    factors = factors_of(tables, modes)
    terms = matsubara[: modes.n_tau, None]
    A, w = terms + factors["rate"], factors["filter"]
    root_K = 1 / np.sqrt(terms + kernel_rates[:, np.sign(np.arange(modes.n_tau)), : modes.n_columns])
    if scalars.leaves_statics:
        root_K[:, 0] = 0
    (psi, b), (force, force_bar) = _read(state, modes), _read(work, modes)
    scale = cooling[:, None, None] if scalars.cool else 1

    numbers = np.add.outer(modes.volume * np.arange(modes.n_tau), global_numbers(modes))
    eta = noise_of_two_steps(noise, len(psi), numbers)

    step, amplitude = scalars.step, scalars.noise_amplitude
    psi = scale * (psi - step * root_K**2 * (A * psi + w * force)) + amplitude * root_K * eta
    b = (b - step * root_K**2 * (A * b + w * force_bar)) / scale + amplitude * root_K * np.conj(eta)
    _write(state, modes, psi, b)
    _write(work, modes, scalars.scale * w * psi, scalars.scale * w * b)


def apply_factor(work: np.ndarray, matrices: np.ndarray, points: Arguments, scalars: Arguments) -> None:
    """Multiply one of the two fields by a matrix in the components. `matrices` is [row, column, point]."""
    field = columns_of(work, points)[scalars.field]
    field[...] = np.einsum("cdp,dtp->ctp", matrices, field)


def static_norms(state: np.ndarray, norms: np.ndarray, modes: Arguments) -> None:
    """Write |ψ|² and |b|² of the static modes to `norms`, with a row for each field and component."""
    static = columns_of(state, modes)[:, :, 0].astype(complex)
    norms[:, : modes.n_columns] = abs(static.reshape(-1, modes.n_columns)) ** 2


def cooling_factors(norms: np.ndarray, charges: np.ndarray, factors: np.ndarray, scalars: Arguments) -> None:
    """Find for each component the factor of ψ, and divisor of b, that makes the static modes smallest.

    Such a scaling changes no observable if it follows a conserved charge. `charges` is [charge, component].
    """
    psi_norms, b_norms = norms.reshape(2, -1)
    factors[...] = 1
    for charge in charges:
        psi, b = psi_norms * factors**2, b_norms / factors**2
        growing = psi[charge > 0].sum() + b[charge < 0].sum()
        shrinking = b[charge > 0].sum() + psi[charge < 0].sum()
        if growing > 0 and shrinking > 0:
            factors *= (shrinking / growing) ** (np.sign(charge) / 4)


def zero_mode_wall(state: np.ndarray, work: np.ndarray, at_wall: np.ndarray, wall: Arguments) -> None:
    """Scale the static zero mode back if its Re(b ψ) is below −depth, and record whether it is at that wall."""
    occupation = np.vdot(state[1, :, 0], state[0, :, 0]).real
    at_wall[...] = occupation < -0.999 * wall.depth
    if occupation < -1.001 * wall.depth:
        for array in (state, work):
            array[..., 0] *= np.sqrt(-wall.depth / occupation)


def find_wall(statics: np.ndarray, held: np.ndarray, sites: Arguments, wall: Arguments) -> None:
    """Replace the static ψ on each site by the push that keeps it near b*, and count the components pushed."""
    psi, b_star = statics[..., : sites.n_columns]
    size, limit = abs(psi - b_star) ** 2, wall.depth + wall.slack * abs(psi + b_star) ** 2
    psi[...] = np.where(size > limit, (limit / size - 1) / 2, 0) * (psi - b_star)
    held[0, : sites.n_columns] = (size > limit).sum(axis=0)


def apply_wall(
    statics: np.ndarray, state: np.ndarray, work: np.ndarray, tables: np.ndarray, modes: Arguments, wall: Arguments
) -> None:
    """Add the wall's push, in Fourier space, to the static modes of the state and of the filtered fields."""
    push, static = wall.per_volume * statics[0, :, : modes.n_columns], state[..., : modes.n_columns]
    static += [push, -push]
    work[..., : modes.n_columns] = wall.scale * factors_of(tables, modes)["filter"][:, 0] * static


def columns_of(array: np.ndarray, columns: Arguments) -> np.ndarray:
    """Return a view of an array of both fields, as [field, component, τ or ω, site or mode]."""
    return array[..., : columns.n_tau * columns.n_columns].reshape(2, -1, columns.n_tau, columns.n_columns)


def _read(array: np.ndarray, columns: Arguments) -> tuple[np.ndarray, np.ndarray]:
    """Return both fields in double precision, the second without its conjugation."""
    first, second = columns_of(array, columns)
    return first.astype(complex), second.astype(complex).conj()


def _write(array: np.ndarray, columns: Arguments, first: np.ndarray, second: np.ndarray) -> None:
    """Store both fields, the second as its conjugate."""
    columns_of(array, columns)[...] = first, second.conj()


def factors_of(tables: np.ndarray, modes: Arguments) -> dict[str, np.ndarray]:
    """Return the rows of the modes' tables by name, each as [component or 1, 1, mode]."""
    return dict(zip(enumerators(MODE_ROW), tables.swapaxes(0, 1)[:, :, None, : modes.n_columns], strict=True))


def global_numbers(modes: Arguments) -> np.ndarray:
    """Return the number that each of a rank's spatial modes has in the whole lattice."""
    mode = np.arange(modes.n_columns)
    return modes.first_mode + mode // modes.run * modes.run_stride + mode % modes.run


def noise_of_two_steps(noise: Arguments, components: int, numbers: np.ndarray) -> np.ndarray:
    """Return the sum of this step's noise and the next one's, as [component, *the shape of the modes' numbers]."""
    now, later = ([draw(noise, step, c, numbers) for c in range(components)] for step in (noise.step, noise.step + 1))
    return np.array(now, complex) + np.array(later, complex)


def _potential_rates(potential: np.ndarray) -> np.ndarray:
    """Return the potential's rate u on each site. A uniform gas passes an empty array."""
    return potential.astype(float) if potential.size else np.zeros(1)
