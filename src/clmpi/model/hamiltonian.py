"""The model: a lattice, a time slicing and a list of terms. Everything else asks it, and it asks them."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from clmpi.backends.source import Struct, pack
from clmpi.model.gas import Gas, Potential
from clmpi.model.lattice import Lattice
from clmpi.model.site import Site
from clmpi.model.slicing.base import NOTHING_AFAR, Afar, Slicing
from clmpi.model.terms import TERMS
from clmpi.model.terms.base import (
    Constants,
    Exchange,
    Factor,
    FarInteraction,
    Interaction,
    Interactions,
    Term,
    Variation,
)
from clmpi.model.terms.wings import Wings

NUDGE = 1e-5
T = TypeVar("T", bound=Term)


@dataclass(frozen=True)
class Model:
    lattice: Lattice
    gas: Gas
    trap: Potential

    @property
    def components(self) -> int:
        return self.gas.components

    @property
    def slicing(self) -> Slicing:
        return self.lattice.slicing(self.gas.temperature)

    @functools.cached_property
    def terms(self) -> list[Term]:
        return [term for term in (kind(self) for kind in TERMS) if term.is_used]

    def mismatches(self) -> Iterator[str]:
        yield from self.lattice.mismatches()
        for kind in TERMS:
            yield from kind(self).mismatches()
        for key in self.advanced_keys[:1] if not self.slicing.is_exact_for_free_modes else ():
            yield f'{key} needs an action that treats each term as an exponential. Set lattice.action = "improved".'

    def term(self, kind: type[T]) -> T | None:
        return next((term for term in self.terms if isinstance(term, kind)), None)

    def check_equilibrium(self) -> None:
        for term in self.terms:
            term.check_equilibrium()

    @property
    def is_plain(self) -> bool:
        """Whether this is the U(𝒩) gas in a box."""
        return not self.gas.is_mixture and all(term.is_plain for term in self.terms)

    @property
    def is_uniform(self) -> bool:
        return not self.trap.is_given

    @property
    def suits_low_noise(self) -> bool:
        return all(term.suits_low_noise for term in self.terms)

    @property
    def advanced_keys(self) -> list[str]:
        return [term.advanced_key for term in self.terms if term.advanced_key]

    @property
    def is_isotropic(self) -> bool:
        return all(term.is_isotropic for term in self.terms)

    @property
    def has_currents(self) -> bool:
        return any(term.has_currents for term in self.terms)

    @property
    def far_reaching_keys(self) -> list[str]:
        """Those of [lattice] whose values couple every site to every other, so that no stencil can step them."""
        far = {"action": self.slicing.is_exact_for_free_modes, "dispersion": self.lattice.dispersion != "lattice"}
        return [key for key, is_far in far.items() if is_far]

    @property
    def labels(self) -> list[str]:
        return [label for label in (self.slicing.label, *(term.label for term in self.terms)) if label]

    def charges(self) -> np.ndarray:
        """[charge, component]: those that every term conserves. The pickiest term has the fewest."""
        return min((term.charges() for term in self.terms), key=len)

    # One particle.

    def energies(self, modes: np.ndarray) -> np.ndarray:
        """[component, mode], with one row if all components share it."""
        return np.asarray(sum(term.in_momentum(modes) for term in self.terms))

    @functools.cached_property
    def dispersions(self) -> int:
        return len(self.energies(np.zeros(1, int)))

    @functools.cached_property
    def lowest_energies(self) -> np.ndarray:
        """Of each row of `energies`. No term moves a minimum off the first axis."""
        return self.energies(np.arange(0, self.lattice.volume, self.lattice.volume // self.lattice.shape[0])).min(
            axis=1
        )

    @property
    def factors(self) -> list[Factor]:
        return [factor for term in self.terms for factor in term.factors()]

    def added_kinetic_energies(self, modes: np.ndarray) -> np.ndarray | None:
        return _total(term.adds_to_kinetic(modes) for term in self.terms)

    def potential(self, strides: Sequence[int] = ()) -> np.ndarray | None:
        """What all components feel."""
        return _total(term.in_space(strides) for term in self.terms)

    def offsets(self, strides: Sequence[int] = ()) -> np.ndarray | None:
        """[component, *space]: what each feels above that."""
        return _total(term.offsets(strides) for term in self.terms)

    def apparent_potential(self, strides: Sequence[int] = ()) -> np.ndarray | None:
        return _total(term.felt_in_space(strides) for term in self.terms)

    def felt_potential(self, strides: Sequence[int] = ()) -> np.ndarray | None:
        """[component or 1, *space]: the potential in the local-density approximation."""
        if (potential := self.potential(strides)) is None:
            return None
        return _total([potential[None], self.offsets(strides), self.apparent_potential(strides)])

    # The atoms that are not on the lattice.

    @property
    def wings(self) -> Wings | None:
        return self.term(Wings)

    def beyond_lattice(self, mus: np.ndarray) -> defaultdict[str, float]:
        return defaultdict(float, (item for term in self.terms for item in term.beyond_lattice(mus).items()))

    # The interactions, in units of the action.

    @functools.cached_property
    def interactions(self) -> Interactions:
        return self._varied(Variation())

    def _varied(self, variation: Variation) -> Interactions:
        parts = [(term, term.constants(variation)) for term in self.terms if isinstance(term, Interaction)]
        exchanges = [(term, term.constants(variation)) for term in self.terms if isinstance(term, Exchange)]
        return Interactions(parts, *exchanges)

    @property
    def far(self) -> FarInteraction | None:
        return next((term for term in self.terms if isinstance(term, FarInteraction)), None)

    @property
    def is_pairwise(self) -> bool:
        return all(term.is_pairwise for term, _ in self.interactions.parts)

    def change_by(self, name: str) -> Interactions:
        """The derivative of the constants by a field of `Variation`."""
        up, down = (self._varied(Variation(**{name: nudge})) for nudge in (NUDGE, -NUDGE))

        def slopes(high: Constants, low: Constants) -> Constants:
            return {key: (high[key] - low[key]) / (2 * NUDGE) for key in high}

        parts = [(term, slopes(high, low)) for (term, high), (_, low) in zip(up.parts, down.parts, strict=True)]
        if up.exchange is None or down.exchange is None:
            return Interactions(parts)
        return Interactions(parts, (up.exchange[0], slopes(up.exchange[1], down.exchange[1])))

    def site(self, psi: np.ndarray, b: np.ndarray, u: np.ndarray, far: np.ndarray | None = None) -> Site:
        """`far` holds the far field and the echo, for a moment of 1."""
        afar = NOTHING_AFAR
        if self.far and far is not None:
            afar = Afar(*(np.multiply.outer(self.far.moments, own) for own in far))
        return Site(self.slicing, self.interactions, psi, b, u, afar)

    # For the kernels.

    @property
    def macros(self) -> dict[str, object]:
        macros: dict[str, object] = {
            "COMPONENTS": self.components,
            "HAS_POTENTIAL": int(not self.is_uniform),
            "MODE_TABLES": self.components if self.gas.is_mixture else 1,
            "DISPERSIONS": self.dispersions,
            "HAS_FAR_FIELD": int(self.far is not None),
            "HAS_EXCHANGE": int(self.interactions.exchange is not None),
        }
        for term, _ in self.interactions.parts:
            macros |= term.macros
        return macros

    def header(self) -> str:
        """model.h: the terms in use, and no others."""
        terms = [term for term, _ in self.interactions.parts]
        headers, exchanged = [term.header for term in terms], ""
        if exchange := self.interactions.exchange:
            headers, exchanged = [*headers, exchange[0].header], f"  {exchange[0].struct} exchange;\n"
        changes = "".join(f", by_{name}" for name in Variation._fields)
        moments = "  Real moments[COMPONENTS];\n" * (self.far is not None)
        return (
            "".join(f'#include "{header}"\n' for header in headers)
            + f"struct Terms : SumOf<{', '.join(term.struct for term in terms)}> {{\n{exchanged}}};\n"
            + f"struct Constants {{\n  Terms terms{changes};\n{moments}}};\n"
        )

    def kernel_constants(self) -> np.ndarray:
        """`Constants` of model.h, as a flat array."""
        packed = []
        for own in (self.interactions, *map(self.change_by, Variation._fields)):
            structs = [(Struct(term.header, term.struct), values) for term, values in own.parts]
            structs += [(Struct(term.header, term.struct), values) for term, values in filter(None, [own.exchange])]
            packed += [pack(struct, self.macros, values) for struct, values in structs]
        return np.concatenate(packed + ([self.far.moments] if self.far else []))


def _total(parts: Iterable[np.ndarray | None]) -> np.ndarray | None:
    given = [part for part in parts if part is not None]
    return functools.reduce(np.add, given) if given else None
