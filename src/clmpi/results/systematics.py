"""How far a laboratory run may lie from the gas that it describes, beyond its statistical error.

Each estimate is a relative error of densities and atom numbers, from the leading term that the run leaves out.
docs/how-to/clouds.md compares them with runs on finer lattices. The wings are the dilute outskirts and the fast atoms
of a trapped cloud, which Hartree-Fock theory adds to what the lattice holds.
"""

from __future__ import annotations

import math

import numpy as np

from clmpi.results.ensemble import Ensemble
from clmpi.results.statistics import count_of
from clmpi.settings.tables import Settings
from clmpi.settings.units import Units, in_si

ZONE_RADIUS = {1: math.pi, 2: 3.5, 3: 3.8}  # of the ball that cuts a tail in 1/k⁴ as the Brillouin zone does
# Each method's bias at a step of 0.4, as docs/physics/samplers.md measures it, and the power with which it grows.
STEP_BIAS = {"fourier": (0.002, 2), "accelerated": (0.003, 1), "local": (0.012, 1)}
BIAS_OF_INERTIA = 0.003  # It adds this on a line or in a plane.


def systematic_errors(ensemble: Ensemble) -> dict[str, float] | None:
    """Return the relative errors by their cause, and their `total`. Return None unless it is a laboratory run."""
    settings = ensemble.settings
    if settings.laboratory.spacing is None or not ensemble.replicas:
        return None
    g, couplings = settings.gas.largest_coupling, settings.gas.couplings
    densities = ensemble.component_densities()[:, None]  # [component, place]
    if ensemble.series("profile"):
        densities = ensemble.total("profile").reshape(len(densities), -1) / count_of(ensemble.series("profile"))
    density, mean_field = _peak(densities.sum(axis=0)), max(map(_peak, couplings @ densities))
    size, power = STEP_BIAS[str(settings.langevin.method)]
    step = max(ensemble.data.chains[replica].step_size for replica in ensemble.replicas)
    if len(settings.lattice.shape) < 3 and any(ensemble.data.chains[number].inertia for number in ensemble.replicas):
        size += BIAS_OF_INERTIA
    found = {
        "slices": settings.model.slicing.error_estimate(g, mean_field),
        "spacing": _of_spacing(settings, g * density),
        "extent": _of_extent(ensemble) + _of_box(settings),
        "step": size * (step / 0.4) ** power if g > 0 else 0.0,
    }
    if settings.gas.is_tuned and not settings.gas.is_canonical:
        found["tuning"] = abs(ensemble.mean("density") / float(settings.target_densities.sum()) - 1)
    return found | {"total": math.hypot(*found.values())}


def _peak(profile: np.ndarray) -> float:
    """Return the largest value of a profile, without its noise."""
    return float(np.quantile(profile, 1 - 1 / (1 + profile.size**0.5)))


def _of_spacing(settings: Settings, mean_field: float) -> float:
    """Return the error from the waves that are too short for the lattice: fast atoms, and quantum depletion."""
    # The heaviest component has the shortest waves, so energies are taken in its units.
    dimensions, heaviest = len(settings.lattice.shape), settings.gas.masses.max()
    temperature, g = heaviest * settings.gas.temperature, heaviest * settings.gas.largest_coupling
    mean_field *= heaviest
    reach = math.pi - settings.model.carrier_wave_number
    fast = dimensions * math.erfc(reach / math.sqrt(temperature))
    if settings.model.wings:  # The fast atoms are then counted, but do not enhance the scattering of the others.
        fast *= g * (temperature / (4 * math.pi)) ** 1.5 / math.pi**2 + g**2 * temperature / (4 * math.pi**2)
    elif settings.lattice.dispersion == "lattice":
        fast = 0.16 * temperature * dimensions / 3
    # The quantum depletion beyond the zone. The energy that goes with it is three times as large a share.
    solid_angle = (2, 2 * math.pi, 4 * math.pi)[dimensions - 1] / (2 * math.pi) ** dimensions
    power = 4 - dimensions
    return fast + 3 * solid_angle * g * mean_field / (4 * power * ZONE_RADIUS[dimensions] ** power)


def _of_box(settings: Settings) -> float:
    """Return the error from rounding a box's sides to whole sites, which changes the atoms at a given density."""
    laboratory = settings.laboratory
    if not laboratory.box:
        return 0.0
    volume = math.prod(in_si("box", side, "m") / Units.of(laboratory).spacing for side in laboratory.box)
    misfit = abs(settings.lattice.volume / volume - 1)
    return misfit if misfit > 1e-5 else 0.0  # The spacing is stored to seven digits only.


def _of_extent(ensemble: Ensemble) -> float:
    """Return the error from the part of a trapped cloud that lies beyond the lattice."""
    settings = ensemble.settings
    gas, wings, trap = settings.contact_gas, settings.model.wings, settings.potential
    squares = trap.frequencies(len(settings.lattice.shape)) ** 2 * (gas.masses[:, None] if trap.harmonics else 1)
    squares[:, :2] -= gas.masses.max() * settings.model.rotation_rate**2
    frequencies = np.sqrt(abs(squares).min(axis=0))
    if wings:  # Hartree-Fock theory misses the next order in the mean field, and in the level spacing.
        share = wings.atoms() / (ensemble.mean("density") * settings.lattice.volume)
        return share * (wings.mean_field_at_level() / gas.temperature + (max(frequencies) / gas.temperature) ** 2 / 12)
    mu = max(0.0, gas.chemical_potentials.max())
    edges = np.multiply(frequencies, settings.lattice.shape[: len(frequencies)]) / 4  # √V at the end of each axis
    return sum(math.erfc(math.sqrt(max(0.0, edge**2 - mu) / gas.temperature)) for edge in edges if edge)
