"""A simulation to step by hand, in a notebook or a script."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Sequence
from types import TracebackType
from typing import Self

import numpy as np

from clmpi.backends.base import Backend
from clmpi.driver.gpus import choose_gpu_before_mpi, early_compute_table
from clmpi.driver.holdings import clear_our_frames, holding
from clmpi.driver.job import require_same_call
from clmpi.driver.resources import assign_resources
from clmpi.driver.restart import find_starting_fields
from clmpi.driver.settling import is_settling, judge_thermalization
from clmpi.driver.stepper import Stepper
from clmpi.errors import ClmpiError, InputError
from clmpi.model.terms.polynomial import LocalTerm
from clmpi.parallel.communicator import Communicator
from clmpi.parallel.failure import failing_together
from clmpi.parallel.launch import join_world
from clmpi.planning.defaults import resolve
from clmpi.planning.request import read_request
from clmpi.settings.runfile import Config
from clmpi.settings.schedule import Schedule
from clmpi.settings.tables import Settings
from clmpi.storage.samples import Chain, RunData

# One rank may drop a simulation long before another, and they must close its backend's links together.
# So the backends wait here, by the simulation's number, until all ranks have given it up.
_backends: dict[int, Backend] = {}
_given_up: set[int] = set()
_numbers = itertools.count()


class Simulation:
    """One replica that you step by hand. It follows the same trajectory as in `clmpi.run`, and writes no file.

    All that it returns is in lattice units: ħ = k_B = 2m = lattice spacing = 1. Under MPI all ranks share the lattice,
    and every method must be called on all of them.

    Call `close` to give its memory back, or use it as `with clmpi.Simulation(config) as simulation:`.

    Args:
        config: The path of a run file, or a dictionary of its tables. It must have no [scan].
        replica: The number of the replica, which selects the noise.
        terms: Your own terms of the Hamiltonian, as for `clmpi.run`.
    """

    def __init__(self, config: Config, replica: int = 0, *, terms: Sequence[LocalTerm] = ()) -> None:
        choose_gpu_before_mpi(early_compute_table(config))
        self._world = world = join_world()
        with holding(world) as holdings:
            require_same_call(world, config, replica)
            _close_given_up(world)
            requested = world.on_root(lambda: read_request(config, terms=terms))
            if not isinstance(requested, Settings):
                raise InputError("A Simulation is one run. Remove the [scan] table, or use clmpi.run.")
            settings, chosen = resolve(requested.updated(langevin={"replicas": 1}), world.size)
            resources = assign_resources(world, settings)
            holdings.backends.append(resources.backend)
            self._chain = Chain()
            self._open_stepper: Stepper | None = Stepper(world, resources.backend, settings, resources.split, chosen)
            self._data = RunData(settings, chosen, self._stepper.grid.bins, [self._chain], jobs=[])
            self._is_settling = is_settling(self._data)
            holdings.droppers.append(self._drop_stepper)
            self._stepper.begin(replica, self._chain, start=find_starting_fields(settings))
            # Nothing has failed, so the stepper and the backend stay until the simulation is closed.
            holdings.droppers.clear()
            number = next(_numbers)
            _backends[number] = holdings.backends.pop()
        self._give_up = weakref.finalize(self, _given_up.add, number)

    def close(self) -> None:
        """Give back the memory, on the host and the GPU. Afterwards only `steps_done` can be asked for."""
        if self._open_stepper is None:
            return
        with failing_together(self._world):
            require_same_call(self._world, "close")
            self._drop_stepper()
            self._give_up()
            _close_given_up(self._world)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        clear_our_frames(error)
        if error is None or self._world.size == 1:
            self.close()
        elif self._open_stepper is not None:
            # The error may be this rank's alone, so it must not wait for the others.
            backend = self._stepper.backend
            self._drop_stepper()
            self._give_up()
            backend.free_unused_memory()

    def _drop_stepper(self) -> None:
        self._open_stepper = None

    @property
    def _stepper(self) -> Stepper:
        if self._open_stepper is None:
            raise ClmpiError("This Simulation has been closed. Make a new one.")
        return self._open_stepper

    @property
    def steps_done(self) -> int:
        """The number of Langevin steps taken, counted from the start of thermalization."""
        return self._chain.step

    def advance(self, steps: int = 1) -> None:
        """Take so many Langevin steps. Raise a `ClmpiError` if the field runs away for good."""
        with failing_together(self._world):
            require_same_call(self._world, steps)
            end = self.steps_done + steps
            while self._is_settling and self._stepper.schedule.thermalization <= end:
                self._finish_stage()
            self._stepper.advance(end - self.steps_done)
            self._stepper.check()
        if self._stepper.chain.ran_away:
            raise ClmpiError(f"The field ran away by step {self.steps_done}. Try a smaller step or a larger n_tau.")

    def _finish_stage(self) -> None:
        """Step to the end of an open-ended thermalization, and lengthen that if the gas is not yet steady."""
        self._stepper.advance(self._stepper.schedule.thermalization - self.steps_done)
        longer = self._world.on_root(lambda: judge_thermalization(self._data)).longer
        self._is_settling = longer is not None
        if longer:
            self._data.settings = self._data.settings.updated(langevin={"thermalization_steps": longer})
            self._stepper.schedule = Schedule.of(self._data.settings.langevin)

    def measure(self) -> dict[str, complex | np.ndarray]:
        """Return the observables of the present configuration, by name.

        The values are complex, and only their averages over many steps are physical. Scalars such as `density` are
        numbers. `k` holds the momenta of the spectrum's bins, and `spectrum` the occupation f(k) of a mode in each bin,
        summed over the components. `spectrum_direct` is the same without the low-noise estimator. All three have
        the shape (bins,).
        """
        with failing_together(self._world):
            sample = self._stepper.measure()
        # The correlators' axes are [component, estimator, lag in τ, bin].
        direct, best = sample.pop("correlators")[:, :, 0].sum(axis=0)
        del sample["force_histogram"]
        return {
            **{name: value if value.ndim else complex(value) for name, value in sample.items()},
            "k": self._stepper.grid.bins.k,
            "spectrum": best,
            "spectrum_direct": direct,
        }

    def field(self) -> tuple[np.ndarray, np.ndarray]:
        """Return copies of ψ and ψ̄, each of shape (components, n_tau, *shape). Under MPI, they are this rank's part."""
        with failing_together(self._world):
            return self._stepper.slab_fields()


def _close_given_up(world: Communicator) -> None:
    """Collective. Close the backends of the simulations that every rank has closed or dropped."""
    for number in sorted(set.intersection(*world.all_gather(_given_up.copy()))):
        _given_up.remove(number)
        backend = _backends.pop(number)
        backend.close_links()
        backend.free_unused_memory()
