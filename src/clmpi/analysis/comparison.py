"""The theory that fits a run, on the run's own lattice and in its bins."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from clmpi.analysis.ensemble import Ensemble, frequencies
from clmpi.model.momenta import bin_numbers, levels
from clmpi.model.parameters import Parameters
from clmpi.theory import bogoliubov, hartree_fock, ideal, scattering
from clmpi.theory.mean_field import estimate

# Between these condensate fractions neither theory is good for the long waves.
THERMAL_FRACTION, CONDENSED_FRACTION = 0.02, 0.5


class Comparison(NamedTuple):
    name: str
    scalars: dict[str, float]
    spectrum: np.ndarray
    dispersion: np.ndarray
    scales: dict[str, float]


def compare(ensemble: Ensemble) -> Comparison | None:
    parameters, density = ensemble.record.parameters, ensemble.scalar("density").mean
    if not density > 0 or parameters.lattice.volume == 1:
        return None
    lattice, gas = parameters.lattice, parameters.gas
    condensate = ensemble.scalar("condensate_density").mean
    energies, counts, _ = levels(lattice)
    scales = {"k_T": 1 / ideal.thermal_wavelength(gas.temperature)}
    if gas.coupling > 0 and len(lattice.shape) == 3:
        couplings = {
            "bare": gas.coupling,
            "renormalised": scattering.renormalised_coupling(gas.coupling, lattice.dispersion),
        }
        weighted = max(0.0, ensemble.scalar("density_jacobian").mean)
        scales |= {f"diluteness_{name}": scattering.diluteness(weighted, g) for name, g in couplings.items()}

    if gas.coupling > 0 and estimate(lattice, gas).condensed and condensate > CONDENSED_FRACTION * density:
        name, (scalars, correlators) = "Bogoliubov theory", _condensed(parameters, energies, condensate)
        scales["k_xi"] = math.sqrt(gas.coupling * condensate)
    else:
        name, (scalars, correlators) = "Hartree-Fock theory", _thermal(parameters, energies)
        if gas.coupling == 0:
            name = "the ideal gas"
        elif gas.chemical_potential > 0 and condensate > THERMAL_FRACTION * density:
            name += ", which fails for long waves this near the transition"
    scalars["condensate_density"] = scalars["zero_mode"] / lattice.volume

    _, bins = np.unique(bin_numbers(energies, parameters.output.bin_width), return_inverse=True)
    binned = np.array([np.bincount(bins, counts * lag) for lag in correlators]) / np.bincount(bins, counts)
    with np.errstate(all="ignore"):
        return Comparison(name, scalars, binned[0], frequencies(binned, parameters), scales)


def _free_correlators(parameters: Parameters, energies: np.ndarray) -> np.ndarray:
    a, n_tau = parameters.a, ideal.effective_n_tau(parameters.lattice)
    decay = 1 - a * energies if n_tau else np.exp(-a * energies)
    with np.errstate(all="ignore"):
        return ideal.occupation(energies, parameters.gas.temperature, n_tau) / decay ** np.arange(3)[:, None]


def _thermal(parameters: Parameters, energies: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
    state = hartree_fock.on_lattice(parameters.lattice, parameters.gas)
    correlators = parameters.gas.components * _free_correlators(parameters, energies - state.chemical_potential)
    scalars = {"density": state.density, "density_jacobian": state.density_jacobian, "zero_mode": correlators[0, 0]}
    return scalars, correlators


def _condensed(parameters: Parameters, energies: np.ndarray, measured: float) -> tuple[dict[str, float], np.ndarray]:
    """The densities are predicted from μ. The spectrum takes the measured ρ₀, as the paper's does."""
    lattice, gas, excited = parameters.lattice, parameters.gas, energies[1:]
    state = bogoliubov.one_loop(lattice, gas)
    if lattice.action == "paper":
        correlators = bogoliubov.correlators(excited, gas, measured, lattice.n_tau)[0]
    else:
        omega, quantum = (
            bogoliubov.frequency(excited, gas, measured),
            bogoliubov.spectrum(excited, gas, measured).quantum,
        )
        correlators = (1 + quantum) * _free_correlators(parameters, omega)
        decay = np.exp(-parameters.a * omega * np.arange(3)[:, None])
        correlators += quantum * (1 + ideal.occupation(omega, gas.temperature)) * decay
        correlators += (gas.components - 1) * _free_correlators(parameters, excited)
    scalars = {
        "density": state.condensate_density + state.depletion,
        "density_jacobian": state.condensate_density + state.depletion_jacobian,
        "zero_mode": state.condensate_density * lattice.volume,
    }
    return scalars, np.column_stack([np.full(3, scalars["zero_mode"]), correlators])


def as_json(comparison: Comparison | None) -> dict[str, Any] | None:
    if comparison is None:
        return None
    name, scalars, spectrum, dispersion, scales = comparison
    return {"name": name, **scalars, "spectrum": spectrum, "dispersion": dispersion, **scales}
