"""Adapting the step, the gap and the inertia to what thermalization shows. All are frozen when it ends.

The gap, `langevin.gap`, is the energy that slows the longest waves down, so that they stay stable at a long step.
The inertia, `langevin.inertia`, speeds them up again. A rollback is the return of a field that has run away to an
earlier state. Throughout, `chosen` names the keys that the run file left to clmpi, and only those are adapted.
If the inertia is among them, the settings hold its upper limit, and the chain its present value.
"""

from __future__ import annotations

from collections.abc import Sequence

from clmpi.planning.step_and_gap import caution_for, fourier_tuning, rounded, usual_step
from clmpi.settings.tables import Settings
from clmpi.storage.samples import Chain

# Short waves act on long ones as complex noise, which grows as the gap shrinks. It shows in the
# static modes' |ψ̄ − ψ*|² / (|ψ|² + |ψ̄|²), and the gap is raised when that passes this value.
SAFE_DISTANCE = 0.05
MOST_DOUBLINGS = 2  # of the gap, by runaways
# The numbers of samples at which the gap and the inertia are first adapted, and then each time that they have doubled.
FIRST_ADAPTATION, FIRST_FOR_INERTIA = 32, 4
# The distance grows about as the speed that inertia gives, which is chosen to keep it at this value.
DISTANCE_WITH_INERTIA = 0.02
MOST_SPEEDING_UP = 3.0  # in one adaptation


def next_adaptation(settings: Settings, samples: int) -> int:
    """Return the number of thermalization's samples at which `adapt` next acts, when there are so many already."""
    return max(FIRST_FOR_INERTIA if settings.langevin.inertia else FIRST_ADAPTATION, 1 << samples.bit_length())


def first_inertia(settings: Settings, chosen: Sequence[str]) -> float:
    """Return the inertia with which a replica begins. One that is left to clmpi rises as far as it proves safe."""
    return 0.0 if "langevin.inertia" in chosen else settings.langevin.inertia or 0.0


def adapt(settings: Settings, chosen: Sequence[str], chain: Chain) -> None:
    """Set the chain's step, gap and inertia from the later half of its thermalization so far, if that is due.

    The result depends on the samples alone, so a restart repeats it.
    """
    samples = chain.thermalization.count
    if samples != next_adaptation(settings, samples - 1):
        return
    if "langevin.inertia" in chosen and not chain.rollbacks:
        chain.inertia = min(settings.langevin.inertia or 0.0, _safe_inertia(chain))
    if samples >= FIRST_ADAPTATION:
        _adapt_step_and_gap(settings, chosen, chain)


def _safe_inertia(chain: Chain) -> float:
    """Return the inertia c at which the static modes should stray by just DISTANCE_WITH_INERTIA."""
    room = DISTANCE_WITH_INERTIA / max(_relative_distance(chain), DISTANCE_WITH_INERTIA / MOST_SPEEDING_UP)
    speed = max(1.0, room * (1 + chain.inertia) / (1 - chain.inertia))
    return round((speed - 1) / (speed + 1), 2)


def _adapt_step_and_gap(settings: Settings, chosen: Sequence[str], chain: Chain) -> None:
    langevin = settings.langevin
    if settings.is_plain:
        gas, volume = settings.gas, settings.lattice.volume
        gas = gas.at(chain.chemical_potentials) if gas.is_tuned else gas
        state = (gas, volume, _late_mean(chain, "density_low_noise"), _late_mean(chain, "zero_mode") / volume)
        step = None if "langevin.step" in chosen else langevin.step
        gap, usual = langevin.gap, usual_step(settings)
        if "langevin.gap" in chosen:
            _, least_gap = fourier_tuning(*state, step, None, caution_for(settings), usual)
            gap = _raised_gap(chain, least_gap)
        chain.step_size, chain.gap = fourier_tuning(*state, step, gap, usual=usual)
    else:  # The mean densities of such a gas say little about where it is stiffest.
        assert langevin.gap is not None and langevin.step is not None
        chain.step_size = langevin.step
        chain.gap = _raised_gap(chain, langevin.gap) if "langevin.gap" in chosen else langevin.gap
    if "langevin.step" in chosen and len(chain.rollbacks) > 1:  # The step has been found anew, so this is repeated.
        chain.step_size /= 2


def _late_mean(chain: Chain, name: str) -> float:
    """Return a quantity's mean over the later half of thermalization so far."""
    series = chain.thermalization.series[name]
    return float(series.late_mean(len(series.sums) // 2))


def _relative_distance(chain: Chain) -> float:
    """Return how far the static modes have lately strayed from ψ̄ = ψ*, as a share of their norm."""
    return _late_mean(chain, "static_distance") / _late_mean(chain, "static_norm")


def _raised_gap(chain: Chain, least: float) -> float:
    """Return a gap of at least `least`, and more after rollbacks or if the static modes stray from ψ̄ = ψ*."""
    growth = min(2.0, _relative_distance(chain) / SAFE_DISTANCE)
    least *= 2 ** min(len(chain.rollbacks), MOST_DOUBLINGS)
    return rounded(min(max(least, chain.gap * growth), 4 * least))


def adapt_to_rollback(chosen: Sequence[str], chain: Chain) -> None:
    """Answer a rollback in thermalization at once.

    The first rollback sets the inertia to zero. The first two rollbacks double the gap, and the second halves the step.
    """
    if "langevin.inertia" in chosen:
        chain.inertia = 0.0
    if "langevin.gap" in chosen and len(chain.rollbacks) <= MOST_DOUBLINGS:
        chain.gap *= 2
    if "langevin.step" in chosen and len(chain.rollbacks) == 2:
        chain.step_size /= 2
