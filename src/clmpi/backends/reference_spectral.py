"""The Fourier method and the estimators in NumPy. Fields are [component, τ or ω, site or mode].

The second field is stored as the conjugate of b_i = ψ̄_{i+1}, so that it shares ψ's transform.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from clmpi.backends.noise import draw


def _view(array: np.ndarray, columns: Any) -> np.ndarray:
    return array[..., : columns.n_tau * columns.n_columns].reshape(2, -1, columns.n_tau, columns.n_columns)


def _read(array: np.ndarray, columns: Any) -> tuple[np.ndarray, np.ndarray]:
    first, second = _view(array, columns)
    return first.astype(complex), second.astype(complex).conj()


def _write(array: np.ndarray, columns: Any, first: np.ndarray, second: np.ndarray) -> None:
    _view(array, columns)[...] = first, second.conj()


def interact(
    work: np.ndarray, table: np.ndarray, mixture: np.ndarray, potential: np.ndarray, sites: Any, p: Any
) -> None:
    psi, b = _read(work, sites)
    u = potential.astype(float) if potential.size else 0.0
    damping = 1 - p.exponential * u
    densities = damping * b * psi
    mean_field = np.einsum("ce,e...->c...", mixture[:, :-2], densities)
    factor = p.scale * (u + damping * mean_field)
    _write(work, sites, factor * psi, factor * b)

    terms = [densities]
    if potential.size:  # the general variant
        terms += [densities * mean_field, psi**2, densities.sum(axis=0, keepdims=True) ** 2]
    sums, rows = np.concatenate([term.sum(axis=1) for term in terms]), table[:, : sites.n_columns]
    rows[:-1:2], rows[1::2] = sums.real, sums.imag
    rows[-1] = (abs(damping * mean_field) ** 2 * (abs(psi) ** 2 + abs(b) ** 2)).sum(axis=0).max(axis=0)


def _mode_factors(tables: np.ndarray, modes: Any) -> np.ndarray:
    """Each row of the table as [component or 1, 1, mode]."""
    return tables.swapaxes(0, 1)[:, :, None, : modes.n_columns]


def static_norms(state: np.ndarray, norms: np.ndarray, modes: Any) -> None:
    static = _view(state, modes)[:, :, 0].astype(complex)
    norms[:, : modes.n_columns] = abs(static.reshape(-1, modes.n_columns)) ** 2


def fourier_step(
    state: np.ndarray,
    work: np.ndarray,
    root_kernel: np.ndarray,
    table: np.ndarray,
    matsubara: np.ndarray,
    norms: np.ndarray,
    modes: Any,
    p: Any,
    noise: Any,
) -> None:
    rate, w, _, _ = _mode_factors(table, modes)
    free, kernel = matsubara[:, None] + rate, root_kernel.astype(complex) ** 2
    (psi, b), (force, force_bar) = _read(state, modes), _read(work, modes)

    psi_norm, b_norm = norms.reshape(2, -1, 1, 1)
    cooling = np.where(p.cool & (psi_norm > 0) & (b_norm > 0), (b_norm / psi_norm) ** 0.25, 1)

    frequency, mode = np.ogrid[: modes.n_tau, : modes.n_columns]
    numbers = frequency * modes.volume + modes.first_mode + mode // modes.run * modes.run_stride + mode % modes.run
    eta = sum(
        np.array([draw(noise, step, component, numbers) for component in range(len(psi))], complex)
        for step in (noise.step, noise.step + 1)
    )
    kick = p.noise_amplitude * root_kernel.astype(complex)

    psi = cooling * (psi - p.step * kernel * (free * psi + w * force)) + kick * eta
    b = (b - p.step * kernel * (free * b + w * force_bar)) / cooling + kick * np.conj(eta)
    _write(state, modes, psi, b)
    _write(work, modes, p.scale * w * psi, p.scale * w * b)


def zero_mode_wall(state: np.ndarray, work: np.ndarray, at_wall: np.ndarray, p: Any) -> None:
    occupation = np.vdot(state[1, :, 0], state[0, :, 0]).real
    at_wall[...] = occupation < -0.999 * p.depth
    if occupation < -1.001 * p.depth:
        for array in (state, work):
            array[..., 0] *= np.sqrt(-p.depth / occupation)


def measure_modes(
    state: np.ndarray,
    forces: np.ndarray,
    table: np.ndarray,
    matsubara: np.ndarray,
    mixture: np.ndarray,
    densities: np.ndarray,
    results: np.ndarray,
    modes: Any,
    p: Any,
) -> None:
    rate, w, jacobian, use_low_noise = _mode_factors(table, modes)
    free, z = matsubara[:, None] + rate, (1 + matsubara[:, None]).conj()
    psi, b = _read(state, modes)
    force, force_bar = (w * field for field in _read(forces, modes))

    couplings, constant = mixture[:, :-2], mixture[:, -1]
    sigma = constant[:, None, None] * w**2
    excess = (couplings @ densities + couplings.diagonal() * densities - constant)[:, None, None]
    rest = (force_bar - sigma * b) * (force - sigma * psi) - excess * w**2
    propagator = 1 / (free + sigma) + rest / (free + sigma) ** 2

    lags = np.arange(3) - p.exponential
    direct = [z**lag * b * psi for lag in lags]
    low_noise = [z**lag * propagator for lag in lags]
    if p.exponential:
        direct[0] = (1 - rate) * b * psi - (b * force + force_bar * psi) / 2
        low_noise[0] -= 1
    best = np.where(use_low_noise > 0, low_noise, direct)
    virial = (b - p.euler_step * z * (free * b + force_bar)) * (free * psi + force)
    distance = abs(z.conj() * b - psi.conj()) ** 2

    sums = [terms.sum(axis=1) for terms in (*direct, *best, jacobian * direct[0], virial)]
    rows = [part for total in sums for part in (total.real, total.imag)]
    rows += [distance.sum(axis=1), distance[:, 0], abs(psi[:, 0]) ** 2 + abs(b[:, 0]) ** 2]
    if len(results) > len(rows) * len(psi):  # the general variant
        advanced = (z.conj() * b * psi).sum(axis=1)
        rows += [advanced.real, advanced.imag]
    results[:, : modes.n_columns] = np.stack(rows, axis=1).reshape(-1, modes.n_columns)
