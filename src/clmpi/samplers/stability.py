"""The kernel by which modes are sped up, and the steps from which the updates diverge even at the mean field.

The kernel K is near the inverse of the free action, with the gap added to each mode's energy. The static modes are
those of zero Matsubara frequency. docs/physics/samplers.md derives the updates.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clmpi.model.momenta import largest_energy
from clmpi.model.slicing.base import Slicing
from clmpi.settings.tables import Settings
from clmpi.workspace.fields import matsubara_terms


class Excitations(NamedTuple):
    """The energies above μ that mean-field theory expects of the gas's waves."""

    lowest: float  # of any wave
    stiffest: float  # of a long wave
    shift: float  # of a short wave, beyond its kinetic energy
    stiffest_static: float  # of a long static wave, less any potential that its kernel knows


def both_gaps(settings: Settings, gap: float) -> tuple[float, float]:
    """Return the gap of the static modes, and that of all others."""
    fast_gap = settings.langevin.fast_gap or gap
    # Only the static modes' kernel can know the potential, so the others may then need the larger gap.
    return gap, fast_gap if settings.langevin.potential_kernel else min(gap, fast_gap)


def kernel_rates(slicing: Slicing, energies: np.ndarray, gap: float, shift: float) -> np.ndarray:
    """Return the rate in the kernel K_q = 1/(e^(iω) − 1 + rate), for modes with these kinetic energies.

    Under the paper's action a short wave's rate can approach 2, where K has a pole. There the gap, which only long
    waves need, gives way to the mode's own energy, ε + `shift`.
    """
    with_gap, without_gap = slicing.rates(energies + gap), slicing.rates(energies + shift)
    return np.minimum(with_gap, np.maximum(without_gap, 1))


def largest_euler_step(settings: Settings, excitations: Excitations) -> float:
    """Return the step at which the local update of the slowest or the fastest wave diverges."""
    energies = np.array([excitations.lowest, largest_energy(settings.lattice) + excitations.stiffest])
    return float(1 / (1 + abs(1 - settings.model.slicing.rates(energies)).max()))


def largest_fourier_step(settings: Settings, excitations: Excitations) -> float:
    """Return the step s at which |1 − s K A| reaches 1 for some mode, where A is the mode's free action."""
    lattice, slicing, gap = settings.lattice, settings.model.slicing, settings.langevin.gap
    assert gap is not None
    energies, terms = np.linspace(0, largest_energy(lattice), 33), matsubara_terms(lattice.n_tau)[:, None]
    stiffest = np.where(terms == 0, excitations.stiffest_static, excitations.stiffest)
    rates = slicing.rates(energies + np.maximum(stiffest, 1e-9))
    static, fast = (kernel_rates(slicing, energies, each, excitations.shift) for each in both_gaps(settings, gap))
    ratios = (terms + rates) / (terms + np.where(terms == 0, static, fast))
    if settings.langevin.method != "fourier" and settings.langevin.potential_kernel:
        ratios = ratios[:1]  # The other modes take a local step.
    return float((2 * ratios.real / abs(ratios) ** 2).min())
