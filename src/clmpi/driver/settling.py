"""Letting thermalization go on until the gas is steady, in a run that leaves its length to clmpi.

It grows in stages, and all replicas finish a stage before its later half is judged. The verdict follows from the
samples alone, so a restart repeats it. τ is an autocorrelation time.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from clmpi.driver.density_control import density_names
from clmpi.settings.schedule import Schedule
from clmpi.storage.samples import RunData

if TYPE_CHECKING:
    from clmpi.results.ensemble import Ensemble

# To the Γ-method, any drift or random walk seems to be 8 to 13 τ long. A stretch of this many τ is neither.
STEADY_TAUS = 14
TUNED_WITHIN = 0.004  # the relative distance of a tuned density from its target, and its error
GROWTH = 1.5
# In steps. A gas that is too noisy to be tuned so well stops trying at the first, and a slow one goes on to the second.
LONGEST_TUNING, LONGEST = 600, 1200


def is_settling(data: RunData) -> bool:
    """Return whether thermalization is open-ended, and no replica has yet gone beyond it."""
    langevin = data.settings.langevin
    is_open_ended = langevin.thermalization_window is not None and "langevin.thermalization_steps" in data.chosen
    return is_open_ended and all(chain.step <= Schedule.of(langevin).thermalization for chain in data.chains)


def longer_thermalization(data: RunData) -> int | None:
    """Return the steps to which thermalization should grow, or None if it has been long enough."""
    from clmpi.results.ensemble import Ensemble

    steps, window = Schedule.of(data.settings.langevin).thermalization, data.settings.langevin.thermalization_window
    assert window is not None
    if steps >= LONGEST or data.has_runaway:
        return None
    later_half = Ensemble(data, cut=steps // 2)
    is_steady = steps / 2 >= STEADY_TAUS * later_half.slowest * later_half.schedule.every
    if is_steady and (steps >= LONGEST_TUNING or _is_on_target(later_half)):
        return None
    return window * math.ceil(GROWTH * steps / window)


def _is_on_target(ensemble: Ensemble) -> bool:
    """Return whether each density that is tuned is known to be near its target."""
    settings = ensemble.settings
    if not settings.gas.is_tuned or settings.gas.is_canonical:
        return True
    pairs = zip(map(ensemble.scalar, density_names(settings)), settings.target_densities, strict=True)
    return all(math.hypot(found.mean - target, found.error) < TUNED_WITHIN * target for found, target in pairs)
