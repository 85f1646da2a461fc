"""From a [laboratory] table to a lattice. docs/how-to/laboratory.md gives the rules."""

from __future__ import annotations

import math

import numpy as np

from clmpi.errors import InputError
from clmpi.model.lattice import MOST_SLICES
from clmpi.model.momenta import largest_energy
from clmpi.planning.accuracy import LARGEST_A_COUPLING, Limits, check_resolved
from clmpi.planning.defaults import check_equilibrium
from clmpi.planning.experiment import Experiment
from clmpi.planning.fast_lengths import next_fast
from clmpi.planning.forecast import Forecast, chemical_potentials_for
from clmpi.settings.laboratory import LABORATORY_SOURCES, Laboratory, LaboratoryTable
from clmpi.settings.limits import MOST_ATOMS, more_slices
from clmpi.settings.reach import beyond_reach
from clmpi.settings.tables import RawTables, Settings
from clmpi.settings.units import Units
from clmpi.settings.validation import validate, validate_table

COLDEST = 3000  # At this μ/T, the default accuracy takes the most slices that there can be.
FEWEST_SLICES = 3  # The dispersion ω(k) needs so many.
FASTEST_TURN = 0.15  # the most that a·E may be, where E splits the components' levels and a = 1/(T N_τ)


def to_lattice_units(experiment: Experiment, tables: RawTables) -> RawTables:
    """Return the tables with [lattice], [gas] and [potential] filled in."""
    spacing, chemical_potential = experiment.first_spacing(), experiment.first_chemical_potential()
    if (ratio := chemical_potential / experiment.temperature) > COLDEST:
        raise InputError(
            f"This cloud's μ is about {ratio:.2g} T, and clmpi takes {COLDEST:,} T at most. Raise gas.temperature: "
            "at a hundredth of μ the cloud is already in its ground state."
        )
    for _ in range(6):  # The lattice follows from the density, which can only be found on a lattice.
        filled = experiment.on_lattice(spacing, chemical_potential)
        settings = _with_chemical_potentials(validate(filled))
        units = Units.of(LaboratoryTable(**filled["laboratory"]))
        coarseness = _coarseness(settings, experiment.limits)
        last_spacing, last_mu = spacing, chemical_potential
        if not experiment.fixes_spacing and (worst := max(coarseness.values())) > 1.02:
            spacing = units.spacing / math.sqrt(worst)
        chemical_potential = max(0.0, settings.contact_gas.chemical_potentials.max()) * units.energy
        if spacing == last_spacing and chemical_potential <= last_mu + 0.1 * experiment.temperature:
            break

    check_resolved(units.spacing, coarseness)
    filled["lattice"]["n_tau"] = _n_tau(settings, "n_tau" in tables.get("lattice", {}), experiment.limits)
    if isinstance(measure := filled.setdefault("measure", {}), dict):
        filled["measure"] = {"condensate": not experiment.has_currents, "momentum": True} | measure
    return filled


def validate_laboratory(tables: RawTables) -> Laboratory:
    """Return the [laboratory] table, once it has all that it needs and no other table contradicts it."""
    laboratory = validate_table("laboratory", tables)
    assert isinstance(laboratory, Laboratory)
    for key, example in (("temperature", "150 nK"), ("scattering_length", "100 a0")):
        if getattr(laboratory, key) is None:
            raise InputError(f'laboratory.{key} is missing. Add a line such as `{key} = "{example}"`.')
    for name, sources in LABORATORY_SOURCES.items():
        table, _, key = name.partition(".")
        if key in tables.get(table, {}):
            raise InputError(f"{name} follows from [laboratory]. Remove it, and give laboratory.{sources[0]}.")
    amounts = (laboratory.atoms, tables.get("gas", {}).get("atoms"), laboratory.density, laboratory.chemical_potential)
    if sum(amount is not None for amount in amounts) != 1:
        raise InputError("[laboratory] needs exactly one of atoms, density and chemical_potential.")
    if laboratory.atoms is not None and not 0 < np.min(laboratory.atoms) <= np.max(laboratory.atoms) <= MOST_ATOMS:
        raise InputError(
            f"laboratory.atoms must be positive, and at most {MOST_ATOMS:g}. Leave out an empty component."
        )
    return laboratory


def _with_chemical_potentials(settings: Settings) -> Settings:
    """Refuse a gas that has no equilibrium. If its amount is given, guess its μ from mean-field theory."""
    if settings.gas.couplings.diagonal().min() < 0:
        raise InputError("laboratory.scattering_length is negative: an attractive gas has no equilibrium.")
    check_equilibrium(settings)
    if settings.gas.is_tuned:
        return settings.with_chemical_potentials(chemical_potentials_for(settings, settings.target_densities))
    return settings


def _peak_mean_field(settings: Settings) -> float:
    """Return g·n where it is largest."""
    return float(sum(species.gas.g * species.state.density for species in Forecast(settings).species))


def _coarseness(settings: Settings, limits: Limits) -> dict[str, float]:
    """Return each length's energy over its limit. Above 1, the spacing is too coarse for that length."""
    gas, trap = settings.gas, settings.potential
    frequencies = trap.frequencies(len(settings.lattice.shape)).max(axis=1)
    heaviest = gas.masses.max()
    # In one potential for all, a component's frequency falls as the root of its mass.
    in_trap = gas.masses * frequencies if trap.harmonics else np.sqrt(gas.masses) * frequencies
    energies = heaviest * gas.temperature, heaviest * _peak_mean_field(settings), in_trap.max()
    return {name: energy / limit for (name, limit), energy in zip(limits.energies.items(), energies, strict=True)}


def _n_tau(settings: Settings, is_given: bool, limits: Limits) -> int:
    """Return the number of slices that the accuracy needs. One that is given is kept, unless it would run away."""
    gas, lattice = settings.gas, settings.lattice
    # Each of these energies is a least value of 1/a = T N_τ.
    most_a_coupling, most_a_energy = limits.steps[settings.model.slicing.order]
    if settings.potential.file:  # Its walls may be steep, and a thick slice would blur them.
        most_a_energy = min(most_a_energy, limits.steep_step)
    frequency = settings.potential.frequencies(len(lattice.shape)).max() if settings.model.slicing.order > 1 else 0
    needs = [gas.largest_coupling / most_a_coupling, max(_peak_mean_field(settings), frequency) / most_a_energy]
    if not settings.model.slicing.is_exact_for_free_modes:  # a·E ≤ 1 for every mode
        needs.append(largest_energy(lattice) + Forecast(settings).highest_energy)
    for term in settings.model.terms:
        scales = term.scales()
        needs += [scales.splitting / FASTEST_TURN, gas.temperature * scales.fewest_slices]
    fewest = max(needs) / gas.temperature
    if fewest > MOST_SLICES and not is_given:
        raise InputError(f"This gas is too cold for its interaction. {more_slices(fewest)}")
    picked = min(MOST_SLICES, next_fast(max(FEWEST_SLICES, math.ceil(fewest))))
    if is_given and settings.a * gas.largest_coupling > LARGEST_A_COUPLING:
        cure = f"Use {picked}, or leave it to clmpi." if fewest <= MOST_SLICES else more_slices(fewest)
        raise InputError(
            f"lattice.n_tau = {lattice.n_tau} makes a·g = {settings.a * gas.largest_coupling:.2g}, and the fast modes "
            f"run away from about {LARGEST_A_COUPLING} on. {beyond_reach(settings) or cure}"
        )
    return lattice.n_tau if is_given else picked
