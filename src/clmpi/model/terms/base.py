"""What the rest of the package may ask of a term."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from clmpi.model.keys import Table

if TYPE_CHECKING:
    from clmpi.model.gas import Gas
    from clmpi.model.hamiltonian import Model

Constants = dict[str, np.ndarray]


class Variation(NamedTuple):
    """A small change of the Hamiltonian. The response of ln Z to each is an observable."""

    interaction: float = 0.0  # all interactions grow by this fraction
    kinetic: float = 0.0  # the kinetic energy grows by this fraction
    contact: float = 0.0  # this is added to every contact coupling
    cutoff: float = 0.0  # this is taken from the inverse of every contact coupling


class Factor(NamedTuple):
    """An energy h of one particle that is neither a number for each mode, nor one for each site.

    It is a Hermitian matrix in the components once the fields are in momentum space along `axes`, and in real space
    along the others. Each slice gets a factor e^(−a h) beside its interaction.
    """

    axes: tuple[int, ...]
    energies: Callable[[tuple[np.ndarray, ...]], np.ndarray]  # [c, d, point], from each point's index along each axis


class Term:
    """Each answer has a default that means "nothing", so a term gives only those that concern it."""

    # The run-file keys that it adds, by table; and those of [gas] that may list a value for each component.
    keys: ClassVar[dict[str, type[Table]]] = {}
    per_component: ClassVar[tuple[str, ...]] = ()
    converting: ClassVar[tuple[str, ...]] = ()  # those of [gas] with which components turn into each other

    def __init__(self, model: Model) -> None:
        self.model = model

    @property
    def is_used(self) -> bool:
        return True

    def mismatches(self) -> Iterator[str]:
        """Between keys that are each valid. Asked of every term, used or not, before anything else."""
        yield from ()

    def check_equilibrium(self) -> None:
        """Raise an InputError if the gas has none."""

    def in_momentum(self, modes: np.ndarray) -> np.ndarray | float:
        """Its energy for one particle, in the spatial modes with these flat indices. It may differ by component."""
        return 0.0

    def adds_to_kinetic(self, modes: np.ndarray) -> np.ndarray | None:
        """[component, mode]: the part of that which is kinetic energy, beyond a free particle's."""
        return None

    def factors(self) -> list[Factor]:
        """Whatever else it does to one particle."""
        return []

    def adds_to_contact(self, couplings: np.ndarray, variation: Variation) -> np.ndarray | float:
        """The part of it that is best stepped as a change of these contact couplings."""
        return 0.0

    def in_space(self, strides: Sequence[int]) -> np.ndarray | None:
        """Its energy for one particle, at every so many sites along each axis, among them the central one."""
        return None

    def offsets(self, strides: Sequence[int]) -> np.ndarray | None:
        """[component, *space]: what each component feels above that. Its factors must apply it."""
        return None

    def beyond_lattice(self, mus: np.ndarray) -> dict[str, float]:
        """What atoms that are not on the lattice add to some results, for each of its sites."""
        return {}

    def charges(self) -> np.ndarray:
        """[charge, component]: the combinations of particle numbers that it conserves."""
        return np.eye(self.model.components)

    # For mean-field theory, which sets the defaults and is drawn beside the results.

    def stand_in(self, gas: Gas) -> Gas:
        """A gas with contact forces alone that takes it in."""
        return gas

    def felt_in_space(self, strides: Sequence[int]) -> np.ndarray | None:
        """[component, *space]: the potential that its motion amounts to, in the local-density approximation."""
        return None

    def pair_tensor(self) -> np.ndarray | float:
        """T in its energy on one site, ½ Σ T_abcd ψ̄_a ψ̄_b ψ_c ψ_d."""
        return 0.0

    @property
    def height(self) -> float:
        """How far its factors raise the energy of a slow particle, above what `stand_in` and `felt_in_space` say."""
        return 0.0

    @property
    def stiffening(self) -> float:
        """By what share it makes the stiffest density wave stiffer than that of `stand_in`."""
        return 0.0

    # What holds with it.

    @property
    def advanced_key(self) -> str:
        """The key, if any, with which it needs one of the exponential actions."""
        return ""

    @property
    def fewest_slices(self) -> int:
        """With which its factors are stable."""
        return 1

    @property
    def is_isotropic(self) -> bool:
        """In momentum space, as far as a lattice can be."""
        return True

    @property
    def has_currents(self) -> bool:
        """Whether particles move in its ground state. The condensate's mode is then not real."""
        return False

    @property
    def has_vortices(self) -> bool:
        """They cannot enter a condensate that is there from the start."""
        return False

    @property
    def is_plain(self) -> bool:
        """Whether it belongs to the uniform U(𝒩) gas, for which `clmpi.theory` has closed forms."""
        return False

    @property
    def suits_low_noise(self) -> bool:
        """Whether the low-noise estimator is valid with it, and gains anything."""
        return True

    @property
    def label(self) -> str:
        """For the line that describes a gas."""
        return ""


class Interaction(Term, ABC):
    """A term that is a function of the densities n[component, ...] on one site.

    Its header defines the struct of the same name, with the same three functions, and with a member for each
    constant. All three are linear in the constants, and in units of the action: a times an energy.
    """

    header: ClassVar[str]
    is_pairwise: ClassVar[bool] = True  # whether its stiffness is the same at every density

    @property
    def struct(self) -> str:
        return type(self).__name__

    @property
    def macros(self) -> dict[str, object]:
        """What its header needs to know as it is compiled."""
        return {}

    @abstractmethod
    def constants(self, variation: Variation) -> Constants: ...

    @abstractmethod
    def energy(self, n: np.ndarray, constants: Constants) -> np.ndarray: ...

    @abstractmethod
    def mean_field(self, n: np.ndarray, constants: Constants) -> np.ndarray:
        """∂energy/∂n_c. The force on a field is this times that field."""

    @abstractmethod
    def stiffness(self, n: np.ndarray, constants: Constants) -> np.ndarray:
        """∂²energy/∂n_c ∂n_d, as [c, d, ...]."""


class Exchanged(NamedTuple):
    """What an `Exchange` gives on each site. The twin of the struct `Exchange` in its header."""

    action: np.ndarray
    mean_field: np.ndarray  # its derivative by the total density
    force: np.ndarray  # the rest of its derivatives by b and by ψ, as [component, ...]
    force_bar: np.ndarray


class Exchange(Term, ABC):
    """An interaction on one site that turns components into each other, and so is no function of their densities."""

    header: ClassVar[str]
    struct: ClassVar[str]

    @abstractmethod
    def constants(self, variation: Variation) -> Constants: ...

    @abstractmethod
    def act(self, psi: np.ndarray, b: np.ndarray, constants: Constants) -> Exchanged:
        """Linear in the constants."""


class FarInteraction(Term, ABC):
    """½ Σ_xy V(x − y) :m_x m_y:, where m = Σ_c moment_c n_c."""

    @property
    @abstractmethod
    def moments(self) -> np.ndarray: ...

    @abstractmethod
    def in_real_space(self) -> np.ndarray:
        """V, on the whole lattice."""


class Interactions(NamedTuple):
    """The sum of several, each with its constants. The twin of `Terms` in the kernels."""

    parts: list[tuple[Interaction, Constants]]
    exchange: tuple[Exchange, Constants] | None = None

    def energy(self, n: np.ndarray) -> np.ndarray:
        return np.asarray(sum(term.energy(n, constants) for term, constants in self.parts))

    def mean_field(self, n: np.ndarray) -> np.ndarray:
        return np.asarray(sum(term.mean_field(n, constants) for term, constants in self.parts))

    def stiffness(self, n: np.ndarray) -> np.ndarray:
        return np.asarray(sum(term.stiffness(n, constants) for term, constants in self.parts))
