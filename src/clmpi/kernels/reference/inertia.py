"""The twins of kernels/inertia.h, which steps the static modes, the fields' means over τ, with velocities.

Arrays are [field, component, mode], and the second field, its drift and its velocity are conjugates throughout.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from clmpi.backends.noise import draw
from clmpi.backends.source import Arguments
from clmpi.kernels.reference.spectral import factors_of, global_numbers


def draw_static_noise(noises: np.ndarray, keys: np.ndarray, modes: Arguments, noise: Arguments) -> None:
    """Write the static modes' noise of the next step into the place of ψ."""
    for c, row in enumerate(noises[0]):
        row[: modes.n_columns] = draw(noise, noise.step + 1, c, global_numbers(modes))


def static_drifts(
    state: np.ndarray, work: np.ndarray, tables: np.ndarray, moves: np.ndarray, modes: Arguments, scalars: Arguments
) -> None:
    """Write the drift D = A ψ + F of both fields to `moves`."""
    factors, static = factors_of(tables, modes), np.s_[..., : modes.n_columns]
    moves[static] = factors["rate"][:, 0] * state[static] + factors["filter"][:, 0] * work[static]


def step_velocities(
    velocities: np.ndarray,
    moves: np.ndarray,
    noises: np.ndarray,
    kernel_rates: np.ndarray,
    constants: np.ndarray,
    cooling: np.ndarray,
    modes: Arguments,
    scalars: Arguments,
) -> None:
    """Step and cool the velocities. `moves` brings the drift, and gets the change of the fields."""
    (h, kept, renewed), static = constants[:, 0], np.s_[..., : modes.n_columns]
    h_root_K = h / np.sqrt(kernel_rates[:, 0][static])
    v = velocities[static] - h_root_K * moves[static]
    u = kept * v + renewed * noises[0][static]
    moves[static] = h_root_K * (v + u) / 2
    velocities[static] = np.array([cooling, 1 / cooling])[..., None] * u


def brake_statics(
    velocities: np.ndarray,
    pushes: np.ndarray,
    kernel_rates: np.ndarray,
    constants: np.ndarray,
    modes: Arguments,
    scalars: Arguments,
) -> None:
    """Take from the velocities the part that the local wall has undone."""
    (h, kept, _), static = constants[:, 0], np.s_[..., : modes.n_columns]
    change = kept / h * np.sqrt(kernel_rates[:, 0][static]) * scalars.per_volume * pushes[0][static]
    velocities[static] += [change, -change]


def stop_zero_mode(velocities: np.ndarray, at_wall: np.ndarray, modes: Arguments, scalars: Arguments) -> None:
    """Bring the zero mode to rest if it is at its wall."""
    if at_wall[0]:
        velocities[..., 0] = 0


TWINS: list[Callable[..., None]] = [draw_static_noise, static_drifts, step_velocities, brake_statics, stop_zero_mode]
