"""The local method in NumPy. Fields are complex arrays [component, τ, x, y, z]."""

from __future__ import annotations

from typing import Any

import numpy as np

from clmpi.backends.noise import draw


def drift(
    psi: np.ndarray, psi_bar: np.ndarray, a: float, a_energy: np.ndarray, a_couplings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """−∂S/∂ψ̄ and −∂S/∂ψ on a periodic lattice, with `a_energy` = a (V − μ)."""

    def transfer(field: np.ndarray, densities: np.ndarray) -> np.ndarray:
        laplacian = sum(np.roll(field, 1, axis) + np.roll(field, -1, axis) - 2 * field for axis in (2, 3, 4))
        return field + a * laplacian - (a_energy + np.einsum("ce,e...->c...", a_couplings, densities)) * field

    psi_below, psi_bar_above = np.roll(psi, 1, axis=1), np.roll(psi_bar, -1, axis=1)
    return transfer(psi_below, psi_bar * psi_below) - psi, transfer(psi_bar_above, psi_bar_above * psi) - psi_bar


def local_step(
    old: np.ndarray,
    new: np.ndarray,
    mixture: np.ndarray,
    potential: np.ndarray,
    slab: Any,
    region: Any,
    p: Any,
    noise: Any,
) -> None:
    (psi, psi_bar), inside = _with_halos(old, slab, region)
    mixture = mixture.astype(old.dtype)
    a_energy = -mixture[:, -2].reshape(-1, 1, 1, 1, 1)
    if potential.size:
        padded = np.zeros(psi.shape[2:], old.dtype)
        padded[inside[2:]] = potential.reshape(slab.n_x, slab.n_y, slab.n_z)[region.x_begin : region.x_end]
        a_energy = a_energy + padded
    drifts = drift(psi, psi_bar, p.a, a_energy, mixture[:, :-2])

    tau, x, y, z = np.ogrid[region.tau_begin : region.tau_end, region.x_begin : region.x_end, : slab.n_y, : slab.n_z]
    sites = slab.first_site + tau * slab.site_tau_stride + x * slab.site_x_stride + y * slab.site_y_stride + z
    eta = np.array([draw(noise, noise.step, component, sites) for component in range(len(psi))], psi.dtype)

    target = _block(new, slab, region, 0, 0, 0)
    for parts, field, force, kick in zip(target, (psi, psi_bar), drifts, (eta, eta.conj()), strict=True):
        stepped = field[inside] + 2 * p.step * force[inside] + p.noise_amplitude * kick
        parts[:, 0], parts[:, 1] = stepped.real, stepped.imag


def pack_fields(fields: np.ndarray, packed: np.ndarray, slab: Any, region: Any, p: Any) -> None:
    (psi, psi_bar), inside = _with_halos(fields, slab, region)
    for target, field in zip(packed, (psi, np.roll(psi_bar, -p.tau_shift, axis=1).conj()), strict=True):
        values = field[inside].reshape(len(field), -1)
        target[:, : values.shape[1]] = p.scale * values


def _with_halos(storage: np.ndarray, slab: Any, region: Any) -> tuple[np.ndarray, tuple[slice, ...]]:
    """The region, one layer wider along the split axes, and the slices that remove that layer again."""
    halos = [int(below < 0) for below in (slab.tau_below, slab.x_below, slab.z_below)]
    parts = _block(storage, slab, region, *halos)
    tau, x, z = (slice(halo, -halo or None) for halo in halos)
    return np.ascontiguousarray(parts[:, :, 0] + 1j * parts[:, :, 1]), (slice(None), tau, x, slice(None), z)


def _block(storage: np.ndarray, slab: Any, region: Any, tau_halo: int, x_halo: int, z_halo: int) -> np.ndarray:
    """A view [field, component, real or imaginary, τ, x, y, z] of a region of a SlabField's storage."""
    x, _, tau, *_, z = np.unravel_index(slab.origin, storage.shape)
    return storage.transpose(3, 4, 5, 2, 0, 1, 6)[
        ...,
        tau + region.tau_begin - tau_halo : tau + region.tau_end + tau_halo,
        x + region.x_begin - x_halo : x + region.x_end + x_halo,
        :,
        z - z_halo : z + slab.n_z + z_halo,
    ]
