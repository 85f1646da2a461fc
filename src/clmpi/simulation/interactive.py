"""A simulation to step by hand, in a notebook or a script."""

from __future__ import annotations

from typing import Any

import numpy as np

from clmpi.errors import ClmpiError, InputError
from clmpi.model.history import History
from clmpi.model.runfile import Config
from clmpi.parallel.launch import join_world
from clmpi.simulation.defaults import resolve
from clmpi.simulation.engine import Engine
from clmpi.simulation.points import read_request
from clmpi.simulation.resources import allot
from clmpi.simulation.resume import find_origin


class Simulation:
    """One replica, which follows the same trajectory as in `clmpi.run`, and writes no file.

    Under MPI all ranks share the lattice, and every method must be called on all of them.
    """

    def __init__(self, config: Config, replica: int = 0) -> None:
        world = join_world()
        if isinstance(asked := read_request(config), list):
            raise InputError("A Simulation is one run. Remove the [scan] table, or use clmpi.run.")
        parameters, chosen = resolve(asked.updated(langevin={"replicas": 1}))
        resources = allot(world, parameters)
        self._engine = Engine(world, resources.backend, parameters, resources.split, chosen)
        self._engine.begin(replica, History(), origin=find_origin(parameters))

    @property
    def steps_done(self) -> int:
        """Counted from the start of thermalization."""
        return self._engine.history.step

    def advance(self, steps: int = 1) -> None:
        self._engine.advance(steps)
        self._engine.check()
        if self._engine.history.ran_away:
            raise ClmpiError(f"The field ran away by step {self.steps_done}. Try a smaller step or a larger n_tau.")

    def measure(self) -> dict[str, Any]:
        """The present configuration's complex scalars, with `k`, `spectrum` and `spectrum_direct`."""
        sample = self._engine.measure()
        direct, best = sample.correlators[:, :, 0].sum(axis=0)
        return {
            **sample.scalars,
            **sample.arrays,
            "k": self._engine.measurement.bins.k,
            "spectrum": best,
            "spectrum_direct": direct,
        }

    def field(self) -> tuple[np.ndarray, np.ndarray]:
        """Copies of ψ and ψ̄, each (components, n_tau, *shape). Under MPI, this rank's slab."""
        return self._engine.slab_fields()
