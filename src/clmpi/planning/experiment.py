"""A [laboratory] table in SI, and the run file that it becomes on a lattice of a given spacing.

A trapped cloud may have wings: its fast and its distant atoms, which are left to Hartree-Fock theory. Its lattice can
then be coarser and smaller.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from clmpi.errors import InputError
from clmpi.model.keys import word
from clmpi.model.lattice import Lattice
from clmpi.model.terms.base import Term
from clmpi.planning.accuracy import USUAL_ACCURACY, Limits, check_resolved
from clmpi.planning.fast_lengths import next_fast
from clmpi.settings.conversion import Conversion
from clmpi.settings.laboratory import Laboratory
from clmpi.settings.limits import check_size
from clmpi.settings.quantities import HBAR
from clmpi.settings.tables import RawTables
from clmpi.settings.units import in_si, masses_of
from clmpi.settings.validation import validate_table

MOST_SITES = 2**28  # in space, of a lattice that clmpi picks
FINEST_FIT = 1.2  # The spacing may be refined by this factor, so that the lattice fits a box.


class Experiment:
    """The gas that a [laboratory] table describes, before it has a lattice. All its quantities are in SI."""

    def __init__(self, laboratory: Laboratory, tables: RawTables) -> None:
        self._laboratory, self._tables = laboratory, tables
        masses = masses_of(laboratory)
        self._mass, self._mass_ratios = masses[0], np.array(masses) / masses[0]
        self.temperature = in_si("temperature", str(laboratory.temperature), "J")
        self._box = [in_si("box", text, "m") for text in laboratory.box or ()]
        self._trap, self._highest_frequency = self._trap_frequencies()
        self._geometries = [kind.geometry(self._values_in_si(kind)) for kind in laboratory.terms]
        if rate := sum(geometry.rotation_rate for geometry in self._geometries):  # Rotation weakens the trap.
            outwards = self._mass_ratios.max() * rate**2
            self._trap[:2] = [math.sqrt(max(omega**2 - outwards, 0.01 * omega**2)) for omega in self._trap[:2]]
        lattice = tables.get("lattice", {})
        self._shape = list(_validated_lattice({"n_tau": 2} | lattice).shape) if "shape" in lattice else []
        self.dimensions = self._count_axes()
        self.fixes_spacing = laboratory.spacing is not None or bool(self._box and self._shape)

        self._has_wings = self._suits_wings() if laboratory.wings is None else laboratory.wings
        is_trapped = len(laboratory.trap or ()) == 3 and all(self._trap)
        if self._has_wings and not (is_trapped and isinstance(laboratory.scattering_length, str)):
            raise InputError("laboratory.wings needs one species in a trap along three axes. Remove the key.")
        self._accuracy = laboratory.accuracy or USUAL_ACCURACY
        self.limits = Limits.for_accuracy(self._accuracy, self._has_wings)

    def _trap_frequencies(self) -> tuple[list[float], float]:
        """Return the weakest potential along each axis, as the first species' ω, and the highest ω of any species."""
        laboratory = self._laboratory
        trap = [in_si("trap", text, "rad/s") for text in laboratory.trap or ()]
        if not laboratory.traps:
            return trap, max(trap, default=0.0) / math.sqrt(self._mass_ratios.min())
        if trap or len({len(row) for row in laboratory.traps}) > 1 or not laboratory.traps[0]:
            raise InputError("laboratory.traps replaces trap, with a list of frequencies for each component.")
        traps = np.array([[in_si("traps", text, "rad/s") for text in row] for row in laboratory.traps])
        return (traps * np.resize(self._mass_ratios, (len(traps), 1)) ** 0.5).min(axis=0).tolist(), traps.max()

    def _count_axes(self) -> int:
        """Return the number of axes, once the box, the trap, the shape and the confinement agree on it."""
        counts = {len(given) for given in (self._box, self._trap, self._shape) if given}
        if len(counts) != 1 or max(counts) > 3:
            raise InputError(
                "Give laboratory.box, laboratory.trap or lattice.shape, each with one entry for each of "
                "one, two or three axes."
            )
        (dimensions,) = counts
        if (dimensions < 3) != (self._laboratory.confinement is not None):
            raise InputError(
                'A gas in one or two dimensions needs laboratory.confinement, the trap across it, as in "5 kHz". '
                "A gas in three has none."
            )
        if not (self._box or self._shape or all(self._trap)):
            raise InputError("An axis without a trap needs a length. Add laboratory.box.")
        return dimensions

    def _values_in_si(self, kind: type[Term]) -> dict[str, float]:
        """Return those of a term's keys that are given as one quantity."""
        texts = {key: getattr(self._laboratory, key) for key in kind.laboratory_keys}
        return {
            key: in_si(key, text, kind.laboratory_keys[key].unit)
            for key, text in texts.items()
            if isinstance(text, str)
        }

    @property
    def has_currents(self) -> bool:
        """Whether a term makes the condensate move. The condensate is then not measured."""
        return any(kind.has_currents for kind in self._laboratory.terms)

    def _suits_wings(self) -> bool:
        """Return whether this is a repulsive cloud of one species, whose lattice and model are all left to clmpi."""
        laboratory, tables = self._laboratory, self._tables
        is_plain = not (tables.get("gas") or tables.get("potential") or self._box or self._shape or laboratory.density)
        amounts = (laboratory.scattering_length, laboratory.atoms, laboratory.chemical_potential)
        return (
            is_plain
            and not (laboratory.traps or laboratory.terms)
            and len(self._mass_ratios) == 1
            and len(self._trap) == 3
            and not any(isinstance(amount, tuple) for amount in amounts)
            and in_si("scattering_length", str(laboratory.scattering_length), "m") > 0
            and not {"action", "dispersion"} & set(tables.get("lattice", {}))
            and word(tables.get("langevin", {}).get("method")) != "local"
        )

    def first_chemical_potential(self) -> float:
        """Return the μ at which the search for a lattice starts.

        For a cloud with wings it is a bound from above, as they must never begin below μ. For any other it is zero.
        """
        laboratory = self._laboratory
        if not self._has_wings:
            return 0.0
        if isinstance(laboratory.chemical_potential, str):
            return max(0.0, in_si("chemical_potential", laboratory.chemical_potential, "J"))
        omega = math.prod(self._trap) ** (1 / 3)
        length = in_si("scattering_length", str(laboratory.scattering_length), "m")
        ratio = 15 * float(np.sum(laboratory.atoms or 0)) * abs(length) * math.sqrt(self._mass * omega / HBAR)
        return HBAR * omega / 2 * ratio**0.4  # This is the Thomas-Fermi value, with all atoms condensed.

    def _edge(self, chemical_potential: float) -> float:
        """Return the potential at which the lattice ends. The condensate's own edge is some surface energies wide."""
        quantum = HBAR * self._highest_frequency
        surface = quantum ** (2 / 3) * max(chemical_potential, quantum) ** (1 / 3)
        return chemical_potential + max(self.limits.edge * self.temperature, self.limits.surfaces * surface)

    def first_spacing(self) -> float:
        """Return the spacing that was given, or else one that resolves the lengths that are known in advance."""
        laboratory, limit = self._laboratory, self.limits.energies["thermal wavelength"]
        thermal = 2 * self._mass * self._mass_ratios.max() * self.temperature / HBAR**2
        squared_wave_numbers = {"thermal wavelength": thermal}
        squared_wave_numbers |= {geometry.length_name: geometry.length**-2 for geometry in self._geometries}
        if not self.fixes_spacing:
            return math.sqrt(limit / max(squared_wave_numbers.values()))
        if laboratory.spacing is not None:
            spacing = in_si("spacing", laboratory.spacing, "m")
        else:
            side, sites = min(zip(self._box, self._shape, strict=True))
            spacing = side / sites
        check_resolved(spacing, {name: k2 * spacing**2 / limit for name, k2 in squared_wave_numbers.items()})
        return spacing

    def _fitted_to_box(self, largest: float) -> float:
        """Return a spacing, at most a little finer than `largest`, of which every side is nearly a multiple.

        The shortest side is met exactly, so the choice does not depend on the order of the axes.
        """
        sides = np.array(self._box)
        counts = [next_fast(int(np.clip(math.ceil(sides.min() / largest - 1e-6), 1, MOST_SITES)))]
        while (count := next_fast(counts[-1] + 1)) <= FINEST_FIT * counts[0] and len(counts) < 10:
            counts.append(count)

        def misfit(count: int) -> float:
            """Return the relative error of the box's size. All errors within the accuracy count alike."""
            sites = sides * count / sides.min()
            return max(self._accuracy, abs(sites.round() / sites - 1).sum())

        return float(sides.min() / min(counts, key=misfit))

    def _shape_and_spacing(self, spacing: float, chemical_potential: float) -> tuple[list[int], float]:
        """Return the lattice's shape, and the spacing, which is adjusted if the lattice must fit a box."""
        if self._box:
            if not self.fixes_spacing:
                spacing = self._fitted_to_box(spacing)
            shape = [max(1, round(length / spacing)) for length in self._box]
            if self._shape and shape != self._shape:
                raise InputError(f"laboratory.box has the shape {shape} at this spacing. Remove lattice.shape.")
            return shape, spacing
        if self._shape:
            return self._shape, spacing
        speed = math.sqrt(2 * self._edge(chemical_potential) / self._mass)
        return [2 * next_fast(min(MOST_SITES, math.ceil(speed / omega / spacing))) for omega in self._trap], spacing

    def on_lattice(self, spacing: float, chemical_potential: float) -> RawTables:
        """Return the run file in lattice units, at about this spacing, for a cloud of this μ. N_τ is provisional."""
        tables = copy.deepcopy(self._tables)
        shape, spacing = self._shape_and_spacing(spacing, chemical_potential)
        if not self._shape and math.prod(shape) > MOST_SITES:
            raise InputError(
                f"This gas needs a lattice of {'×'.join(map(str, shape))} sites, {spacing * 1e6:.3g} µm apart. "
                "Check the units. Up to 4096³ sites can be asked for with lattice.shape."
            )
        tables["laboratory"]["spacing"] = spacing_text = f"{spacing * 1e6:.7g} um"

        if isinstance(compute := tables.setdefault("compute", {}), dict):
            compute.setdefault("precision", "single")  # Its rounding is far below any accuracy that can be asked for.
        langevin = tables.setdefault("langevin", {})
        if "steps" not in langevin and not self.has_currents:
            langevin.setdefault("target_error", {"condensate_fraction": self._accuracy / 2})
        is_local = word(langevin.setdefault("method", "fourier")) == "local"
        accurate = {} if is_local else {"action": "improved", "dispersion": "continuum"}
        tables["lattice"] = {"n_tau": 16} | accurate | tables.get("lattice", {}) | {"shape": shape}
        lattice = _validated_lattice(tables["lattice"])
        check_size(lattice)

        laboratory = self._laboratory.model_copy(update={"spacing": spacing_text})
        conversion = Conversion(laboratory, lattice, tables.get("gas", {}))
        tables["gas"] = conversion.gas
        if potential := conversion.potential:
            if self._has_wings:  # They begin just below the potential at the lattice's nearest face.
                potential["wings"] = float(f"{0.999 * min(np.multiply(potential['harmonic'], shape) / 4) ** 2:.4g}")
            tables["potential"] = tables.get("potential", {}) | potential
        return tables


def _validated_lattice(keys: dict[str, object]) -> Lattice:
    lattice = validate_table("lattice", {"lattice": keys})
    assert isinstance(lattice, Lattice)
    return lattice
