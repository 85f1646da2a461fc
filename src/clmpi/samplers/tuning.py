"""The step and the gap, for users who set neither. docs/samplers.md gives the evidence for the constants."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from clmpi.model.gas import Gas
from clmpi.model.momenta import largest_energy
from clmpi.model.slicing.base import Slicing
from clmpi.settings.tables import Settings
from clmpi.storage.samples import Chain

LOCAL_STEP = 0.05
FOURIER_STEP = 0.4
# The zero mode is unstable where step × stiffness / gap reaches 2. It is kept below SAFE_RATIO even
# in a fluctuation that costs RARE_ACTION.
SAFE_RATIO, RARE_ACTION, POTENTIAL_RATIO = 0.8, 25.0, 1.4
# Short waves act on long ones as complex noise, which grows as the gap shrinks. It shows in the
# static modes' |ψ̄ − ψ*|² / (|ψ|² + |ψ̄|²), and the gap is raised when that passes this value.
SAFE_DISTANCE = 0.05
# A real field cannot stray, and needs a gap only to keep the step's bias small. That takes more where a
# quasi-condensate makes long waves stiff.
REAL_CAUTION, FLAT_REAL_CAUTION = 0.1, 0.6
MOST_DOUBLINGS = 2  # of the gap, by runaways
FIRST_ADAPTATION = 32  # samples; then each time their number has doubled


def excited_shift(gas: Gas, density: float, zero_mode_density: float) -> float:
    return (1 + 1 / gas.components) * gas.g * max(0.0, density - zero_mode_density)


def stiffness(gas: Gas, density: float, zero_mode_density: float) -> float:
    """The curvature of the energy along the zero mode's amplitude: 2gρ₀ in a condensate."""
    shift = excited_shift(gas, density, zero_mode_density)
    return max(0.0, shift - gas.mu + 3 * gas.g * zero_mode_density)


def fourier_tuning(
    gas: Gas,
    volume: float,
    density: float,
    zero_mode_density: float,
    step: float | None,
    gap: float | None,
    caution: float = 1.0,
    usual: float = FOURIER_STEP,
) -> tuple[float, float]:
    """The step and the gap for a uniform U(𝒩) gas of these densities, keeping those that are given."""
    shift = excited_shift(gas, density, zero_mode_density)
    energy = shift - gas.mu
    # On V (E n₀ + g n₀²/2) / T, the stiffness E + 3 g n₀ where that is RARE_ACTION above its minimum.
    reach = 2 * RARE_ACTION * gas.g * gas.temperature / volume
    rare = -2 * energy + 3 * math.sqrt(max(0.0, energy) ** 2 + reach)
    if gap is None:
        # Near the transition nothing pulls a small zero mode back to the real axis, so it gets twice the gap.
        mu = gas.mu
        calm = 2 * shift + (2 * min(mu, shift) if mu > 0 else -mu)
        gap = rounded(max(caution * calm, energy, (step or usual) * rare / SAFE_RATIO))
    return step or min(usual, rounded(1.1 * SAFE_RATIO * gap / rare)), gap


def usual_step(settings: Settings) -> float:
    """Shorter on a strongly coupled line, where the step's bias would otherwise reach 1%."""
    if sum(length > 2 for length in settings.lattice.shape) != 1:
        return FOURIER_STEP
    strength = settings.contact_gas.largest_coupling / math.sqrt(settings.gas.temperature)
    return rounded(FOURIER_STEP / math.sqrt(np.clip(strength / 0.2, 1, 4)))


def caution_for(settings: Settings) -> float:
    """In three dimensions a weakly coupled gas has few holes for the static modes to fall into, and needs less gap."""
    if settings.is_plain and settings.model.slicing.is_real:
        return REAL_CAUTION if len(settings.lattice.shape) == 3 else FLAT_REAL_CAUTION
    if not settings.is_plain or min(settings.lattice.shape) < 8 or len(settings.lattice.shape) < 3:
        return 1.0
    return float(np.clip(settings.gas.g * math.sqrt(settings.gas.temperature) / 2, 0.25, 1))


def gap_for_potential(settings: Settings, height: float, step: float) -> float:
    """The force of a potential is linear, with no rare stiffness, so it may come nearer to the limit."""
    slicing = settings.model.slicing
    rate = step / POTENTIAL_RATIO * float(slicing.rates(np.array(height)))
    return slicing.energy_at_rate(min(rate, 0.99 * float(slicing.rates(np.array(math.inf)))))


def rounded(value: float) -> float:
    """To two digits, so that runs which differ only by rounding choose the same."""
    return float(f"{value:.2g}")


def next_adaptation(samples: int) -> int:
    """The number of thermalization's samples at which `adapt` next acts."""
    return max(FIRST_ADAPTATION, 1 << samples.bit_length())


def adapt(settings: Settings, chosen: Sequence[str], chain: Chain) -> None:
    """Retune from the later half of thermalization so far. It depends on the samples alone, so restarts repeat it."""
    phase, langevin = chain.thermalization, settings.langevin
    if phase.count != next_adaptation(phase.count - 1):
        return
    names = ("static_distance", "static_norm", "density_low_noise", "zero_mode")
    means = {name: float(phase.series[name].late_mean(len(phase.series[name].sums) // 2)) for name in names}
    growth = min(2.0, means["static_distance"] / means["static_norm"] / SAFE_DISTANCE)

    def raised(least: float) -> float:
        least *= 2 ** min(len(chain.rollbacks), MOST_DOUBLINGS)
        return rounded(min(max(least, chain.gap * growth), 4 * least))

    if not settings.is_plain:  # its mean densities say little about where it is stiffest
        assert langevin.gap is not None
        assert langevin.step is not None
        chain.step_size, chain.gap = langevin.step, raised(langevin.gap) if "langevin.gap" in chosen else langevin.gap
    else:
        gas, volume, usual = settings.gas, settings.lattice.volume, usual_step(settings)
        gas = gas.at(chain.chemical_potentials) if gas.is_tuned else gas
        state = (gas, volume, means["density_low_noise"], means["zero_mode"] / volume)
        step = None if "langevin.step" in chosen else langevin.step
        gap = (
            raised(fourier_tuning(*state, step, None, caution_for(settings), usual)[1])
            if "langevin.gap" in chosen
            else langevin.gap
        )
        chain.step_size, chain.gap = fourier_tuning(*state, step, gap, usual=usual)
    if "langevin.step" in chosen and len(chain.rollbacks) > 1:
        chain.step_size /= 2


def adapt_to_rollback(chosen: Sequence[str], chain: Chain) -> None:
    """A runaway in thermalization says at once that the gap was too small, and a second that the step was too long."""
    if "langevin.gap" in chosen and len(chain.rollbacks) <= MOST_DOUBLINGS:
        chain.gap *= 2
    if "langevin.step" in chosen and len(chain.rollbacks) == 2:
        chain.step_size /= 2


def both_gaps(settings: Settings, gap: float) -> tuple[float, float]:
    """That of the static modes, and that of all others."""
    return gap, min(gap, settings.langevin.fast_gap or gap)


def kernel_rates(slicing: Slicing, energies: np.ndarray, gap: float, shift: float) -> np.ndarray:
    """K_q = 1 / (e^{iω} − 1 + rate).

    Under the paper's action a short wave's rate can approach 2, where K has a pole. There the gap,
    which only long waves need, gives way to the mode's own energy, ε + `shift`.
    """
    gapped, own = slicing.rates(energies + gap), slicing.rates(energies + shift)
    return np.minimum(gapped, np.maximum(own, 1))


def largest_fourier_step(settings: Settings, stiffness: float, gap: float, shift: float) -> float:
    """Where |1 − s K A| reaches 1 for some mode, at the mean field."""
    lattice, slicing = settings.lattice, settings.model.slicing
    energies = np.linspace(0, largest_energy(lattice), 33)
    terms = np.expm1(2j * np.pi * np.fft.fftfreq(lattice.n_tau))[:, None]
    rates = slicing.rates(energies + max(stiffness, 1e-9))
    static, fast = (kernel_rates(slicing, energies, own, shift) for own in both_gaps(settings, gap))
    ratios = (terms + rates) / (terms + np.where(terms == 0, static, fast))
    return float((2 * ratios.real / abs(ratios) ** 2).min())
