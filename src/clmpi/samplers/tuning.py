"""The step and the gap, for users who set neither. docs/methods.md gives the evidence for the constants."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from clmpi.model.history import History
from clmpi.model.momenta import decay_rates, largest_energy
from clmpi.model.parameters import Gas, Parameters

LOCAL_STEP = 0.05
FOURIER_STEP = 0.4
# The zero mode is unstable where step × stiffness / gap reaches 2. It is kept below SAFE_RATIO even
# in a fluctuation that costs RARE_ACTION.
SAFE_RATIO, RARE_ACTION = 0.8, 25.0
# Short waves act on long ones as complex noise, which grows as the gap shrinks. It shows in the
# static modes' |ψ̄ − ψ*|² / (|ψ|² + |ψ̄|²), and the gap is raised when that passes this value.
SAFE_DISTANCE = 0.05
FIRST_ADAPTATION = 32  # samples; then each time their number has doubled


def excited_shift(gas: Gas, density: float, zero_mode_density: float) -> float:
    return (1 + 1 / gas.components) * gas.coupling * max(0.0, density - zero_mode_density)


def stiffness(gas: Gas, density: float, zero_mode_density: float) -> float:
    """The curvature of the energy along the zero mode's amplitude: 2gρ₀ in a condensate."""
    shift = excited_shift(gas, density, zero_mode_density)
    return max(0.0, shift - gas.chemical_potential + 3 * gas.coupling * zero_mode_density)


def fourier_tuning(
    parameters: Parameters, density: float, zero_mode_density: float, step: float | None, gap: float | None
) -> tuple[float, float]:
    """The step and the gap for a gas of these densities, keeping those that are given."""
    gas = parameters.gas
    shift = excited_shift(gas, density, zero_mode_density)
    energy = shift - gas.chemical_potential
    # On V (E n₀ + g n₀²/2) / T, the stiffness E + 3 g n₀ where that is RARE_ACTION above its minimum.
    reach = 2 * RARE_ACTION * gas.coupling * gas.temperature / parameters.lattice.volume
    rare = -2 * energy + 3 * math.sqrt(max(0.0, energy) ** 2 + reach)
    if gap is None:
        # Near the transition nothing pulls a small zero mode back to the real axis, so it gets twice the gap.
        mu = gas.chemical_potential
        calm = 2 * shift + (2 * min(mu, shift) if mu > 0 else -mu)
        gap = _rounded(max(calm, (step or FOURIER_STEP) * rare / SAFE_RATIO))
    return step or min(FOURIER_STEP, _rounded(1.1 * SAFE_RATIO * gap / rare)), gap


def _rounded(value: float) -> float:
    """To two digits, so that runs which differ only by rounding choose the same."""
    return float(f"{value:.2g}")


def adapt(parameters: Parameters, chosen: Sequence[str], history: History, names: list[str]) -> None:
    """Retune from the later half of thermalization so far. It depends on the history alone, so restarts repeat it."""
    blocks, langevin = history.thermalization.scalars, parameters.langevin
    if blocks.count < FIRST_ADAPTATION or blocks.count.bit_count() > 1:
        return
    means = dict(zip(names, np.mean(blocks.sums[len(blocks.sums) // 2 :], axis=0).real / blocks.length, strict=True))
    densities = means["density_low_noise"], means["zero_mode"] / parameters.lattice.volume
    step = None if "langevin.step" in chosen else langevin.step
    gap = langevin.gap
    if "langevin.gap" in chosen:
        _, least = fourier_tuning(parameters, *densities, step, None)
        distance = means["static_distance"] / means["static_norm"]
        gap = _rounded(min(max(least, history.gap * min(2.0, distance / SAFE_DISTANCE)), 4 * least))
    history.step_size, history.gap = fourier_tuning(parameters, *densities, step, gap)


def kernel_rates(parameters: Parameters, energies: np.ndarray, gap: float, self_energy: float) -> np.ndarray:
    """K_q = 1 / (e^{iω} − 1 + rate).

    Under the paper's action a short wave's rate can approach 2, where K has a pole. There the gap,
    which only long waves need, gives way to the mode's own energy.
    """
    own = energies - parameters.gas.chemical_potential + self_energy
    gapped, own = (decay_rates(e, parameters.a, parameters.lattice.action) for e in (energies + gap, own))
    return np.minimum(gapped, np.maximum(own, 1))


def wall_depth(parameters: Parameters) -> float:
    """For b ψ of the static zero mode: f(0) = −√(V T / g), where its own interaction overtakes the noise."""
    lattice, gas = parameters.lattice, parameters.gas
    return lattice.n_tau * math.sqrt(lattice.volume * gas.temperature / gas.coupling) if gas.coupling else math.inf


def largest_fourier_step(parameters: Parameters, stiffness: float, gap: float) -> float:
    """Where |1 − s K A| reaches 1 for some mode, at the mean field."""
    lattice = parameters.lattice
    energies = np.linspace(0, largest_energy(lattice), 33)
    terms = np.expm1(2j * np.pi * np.fft.fftfreq(lattice.n_tau))[:, None]
    rates = decay_rates(energies + max(stiffness, 1e-9), parameters.a, lattice.action)
    ratios = (terms + rates) / (
        terms + kernel_rates(parameters, energies, gap, stiffness + parameters.gas.chemical_potential)
    )
    return float((2 * ratios.real / abs(ratios) ** 2).min())
