"""From the lattice's coupling to a scattering length, in three dimensions."""

from __future__ import annotations

import math

# ∫ d³k/(2π)³ 1/(2ε_k) over the Brillouin zone; for the lattice dispersion, a twelfth of Watson's integral.
LOOPS = {"lattice": 0.1263655049, "continuum": 0.0971941}


def renormalised_coupling(coupling: float, dispersion: str = "lattice") -> float:
    """g_R, from 1/g_R = 1/g + ∫ 1/(2ε)."""
    return coupling / (1 + coupling * LOOPS[dispersion])


def scattering_length(coupling: float) -> float:
    """From g = 4π a_s/m. The paper puts the bare coupling here; the lattice model's own is g_R."""
    return coupling / (8 * math.pi)


def diluteness(density: float, coupling: float) -> float:
    """η = √(ρ a_s³)."""
    return math.sqrt(density * scattering_length(coupling) ** 3)
