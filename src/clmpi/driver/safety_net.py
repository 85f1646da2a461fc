"""The safety net, which brings a replica that has run away back to a recent state.

A replica runs away when its complex fields diverge. The state that is kept for this case is the snapshot, and a return
to it is a rollback. Everything here happens at steps that follow from the settings and the samples, so a restart
repeats it. docs/physics/stability.md has the details.
"""

from __future__ import annotations

import math

import numpy as np

from clmpi.observables.base import Arrays
from clmpi.planning.forecast import Forecast
from clmpi.samplers.base import Sampler
from clmpi.storage.samples import Chain

MOST_RETRIES = 4  # A replica is given up after so many returns to one snapshot.
# It is also given up if it keeps needing the net. It has some rollbacks free, and earns one with so many snapshots.
FREE_ROLLBACKS, SNAPSHOTS_FOR_A_ROLLBACK = 8, 8
# In production a force of this many times the usual largest one counts as a runaway already. That keeps the
# last steps before one out of the averages.
UNUSUAL_FORCE = 100
HOPELESS_DISTANCE = 1e9  # |ψ̄ − ψ*|² on a site, which is all that shows a runaway where there is no force


class SafetyNet:
    """The keeper of the snapshot: a copy, on the host, of this rank's part of ψ and of the conjugate of ψ̄.

    The snapshot's axes are [field, component, τ, *space], and it is renewed `every` so many steps.
    """

    def __init__(self, sampler: Sampler, forecast: Forecast) -> None:
        self._sampler, self._backend = sampler, sampler.backend
        self._fields = sampler.workspace.fields.work.real_space
        self.every = sampler.snapshot_every
        self.snapshot = np.empty(self._fields.shape, self._fields.dtype)
        a_coupling = sampler.settings.a * sampler.settings.contact_gas.largest_coupling
        # A force a g n ψ of this size has a g n ≈ 100, from which no trajectory returns.
        self._hopeless_force = 1e3 / math.sqrt(min(1, a_coupling) or 1)
        self._expected_force = a_coupling * (1 + sum(species.state.density for species in forecast.species)) ** 1.5

    def sound_samples(self, samples: Arrays, chain: Chain, is_production: bool) -> int:
        """Return the number of samples that come before the first one in which the field has run away."""
        limit, forces = self._hopeless_force, chain.thermalization.series.get("largest_force")
        if is_production and forces and forces.count - forces.missing >= 16 and self._expected_force:
            usual = float(forces.late_mean(max(1, (forces.count - forces.missing) // forces.length // 2)))
            limit = min(limit, UNUSUAL_FORCE * max(usual, self._expected_force))
        sound = (samples["largest_force"] < limit) & (abs(samples["distance"]) < HOPELESS_DISTANCE)
        return len(sound) if sound.all() else int(sound.argmin())

    def keep(self, chain: Chain) -> None:
        """Make the fields that are in the workspace the snapshot."""
        for item in np.ndindex(self.snapshot.shape[:2]):
            self.snapshot[item] = self._backend.download(self._fields[item])
        chain.snapshot_step = chain.step
        chain.multipliers = np.array([self._sampler.workspace.forces.multipliers] * 2)  # now, and in the snapshot

    def catch(self, chain: Chain) -> bool:
        """Roll the replica back to the snapshot and return True, or return False if it is to be given up.

        The count of the steps goes on, so the replica meets new noise.
        """
        retries = sum(step > chain.snapshot_step for step in chain.rollbacks)
        allowed = FREE_ROLLBACKS + chain.step // (SNAPSHOTS_FOR_A_ROLLBACK * self.every)
        if retries >= MOST_RETRIES or len(chain.rollbacks) >= allowed:
            return False
        chain.rollbacks.append(chain.step)
        for item in np.ndindex(self.snapshot.shape[:2]):
            self._backend.write(self._fields[item], self.snapshot[item])
        self._sampler.workspace.forces.multipliers = chain.multipliers[1].copy()
        self._sampler.import_fields()
        self._sampler.draw_velocities(chain.step)
        if retries:  # the snapshot itself may be past the point of no return
            self._sampler.calm()
        return True
