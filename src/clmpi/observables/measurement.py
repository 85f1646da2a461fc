"""One measurement of a configuration: sums on the device, then a few numbers over MPI."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np

from clmpi.backends.base import Array, Backend
from clmpi.backends.reduction import Reduction
from clmpi.backends.source import struct
from clmpi.model.history import Bins, Sample, scalar_names
from clmpi.model.momenta import bin_numbers, largest_energy
from clmpi.model.parameters import Parameters
from clmpi.model.slab import Slab
from clmpi.parallel.fft import FourierArray
from clmpi.parallel.team import Team

# Rows for each component, as kernels/estimators.h writes them.
CORRELATORS, JACOBIAN, VIRIAL, DISTANCE, STATIC_DISTANCE, STATIC_NORM, MODE_ROWS = 0, 12, 14, 16, 17, 18, 19


class Configuration(Protocol):
    """What a sampler leaves ready to be measured. samplers/workspace.py describes it."""

    team: Team
    backend: Backend
    parameters: Parameters
    slab: Slab
    self_energy: float
    state: FourierArray
    work: FourierArray
    modes: Any
    energies: np.ndarray
    low_noise: np.ndarray
    mode_table: Array
    matsubara: Array
    site_table: Array
    at_wall: Array


class Measurement:
    def __init__(self, configuration: Configuration) -> None:
        self._configuration = configuration
        backend, parameters, modes = configuration.backend, configuration.parameters, configuration.modes
        components, langevin = backend.components, parameters.langevin
        self.bins, groups = _find_bins(configuration)
        self._names = scalar_names(components)

        columns = np.zeros(configuration.slab.columns, np.int64)
        self._sum_densities = Reduction(backend, configuration.site_table, 2 * components, columns)
        self._densities = backend.zeros((components,), np.complex128)
        results = backend.zeros((components * MODE_ROWS, modes.row_stride), np.float64)
        estimator = struct(
            "Estimator",
            a_coupling=parameters.a * parameters.gas.coupling,
            a_self_energy=parameters.a * configuration.self_energy,
            euler_step=(langevin.step or 0) if langevin.method == "local" else 0,
            exponential=parameters.lattice.action == "exponential",
        )
        self._measure_modes = backend.bind(
            "measure_modes",
            (modes.n_columns, components),
            configuration.state.array,
            configuration.work.array,
            configuration.mode_table,
            configuration.matsubara,
            self._densities,
            results,
            modes,
            estimator,
        )
        self._sum_bins = Reduction(backend, results, components * MODE_ROWS, groups, self.bins.k.size)

    @np.errstate(all="ignore")  # a runaway is for the caller to report
    def __call__(self) -> Sample:
        """Collective over the replica's ranks, which all get the same sample."""
        configuration = self._configuration
        team, backend, lattice = configuration.team, configuration.backend, configuration.parameters.lattice

        densities = team.sum(backend.download(self._sum_densities())) / lattice.sites
        backend.write(self._densities, densities.ravel().view(np.complex128))
        force = backend.download(configuration.site_table[-1, : configuration.slab.columns].max())
        force, at_wall = team.max(np.array([force, backend.download(configuration.at_wall)[0]]))

        self._measure_modes()
        rows = team.sum(backend.download(self._sum_bins())).reshape(backend.components, MODE_ROWS, -1)
        sums = rows[:, CORRELATORS:JACOBIAN:2] + 1j * rows[:, CORRELATORS + 1 : JACOBIAN : 2]
        sums = sums.reshape(backend.components, 2, 3, -1) / lattice.n_tau
        correlators = sums / self.bins.modes
        direct, best = sums[:, :, 0].sum(axis=-1).T / lattice.volume
        occupations = correlators[:, 0, 0].sum(axis=0)
        total = rows.sum(axis=(0, 2)) / lattice.sites

        values = [
            direct.sum(),
            complex(total[JACOBIAN], total[JACOBIAN + 1]),
            best.sum(),
            occupations[0],
            occupations[0] ** 2,
            occupations[min(1, occupations.size - 1)],
            complex(total[VIRIAL], total[VIRIAL + 1]) / backend.components,
            *total[DISTANCE:MODE_ROWS],
            at_wall,
            *(direct if backend.components > 1 else ()),
        ]
        return Sample(dict(zip(self._names, map(complex, values), strict=True)), correlators, math.sqrt(force))


def _find_bins(configuration: Configuration) -> tuple[Bins, np.ndarray]:
    """The occupied bins of the whole lattice, and the one that each of this rank's modes falls in."""
    energies, width = configuration.energies, configuration.parameters.output.bin_width
    numbers = bin_numbers(energies, width)
    size = 2 + int(bin_numbers(np.array(largest_energy(configuration.parameters.lattice)), width))
    weights = (np.ones(energies.size), np.sqrt(energies), configuration.low_noise)
    modes, k, low_noise = configuration.team.sum(np.array([np.bincount(numbers, w, size) for w in weights], float))
    occupied = modes > 0
    bins = Bins(k[occupied] / modes[occupied], modes[occupied].astype(int), low_noise[occupied].astype(int))
    return bins, (np.cumsum(occupied) - 1)[numbers]
