"""Seconds-long checks of a backend, its messages and the file system, against the NumPy reference."""

from __future__ import annotations

import math
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from clmpi.backends.base import Backend
from clmpi.backends.reference import NumpyBackend
from clmpi.backends.source import Variant
from clmpi.errors import InputError
from clmpi.model.history import History, Record
from clmpi.model.parameters import Parameters
from clmpi.model.quantities import scalar_names
from clmpi.model.validation import validate
from clmpi.parallel.team import Team
from clmpi.simulation.defaults import resolve
from clmpi.simulation.engine import Engine
from clmpi.storage.fields import Offer
from clmpi.storage.layout import read_fields
from clmpi.storage.output import Output

STEPS = 6
TOLERANCE = 1e-10


class Finding(NamedTuple):
    subject: str
    deviation: float  # the largest, on any rank

    @property
    def passed(self) -> bool:
        return self.deviation < TOLERANCE


def self_test(world: Team, backend: Backend, directory: Path) -> Iterator[Finding]:
    """Collective. The backend must be for one component in double precision."""
    along_tau = max(parts for parts in range(1, math.isqrt(world.size) + 1) if world.size % parts == 0)
    squarest = (along_tau, world.size // along_tau)
    for split in dict.fromkeys([squarest, squarest[::-1]]):
        for method in ("local", "fourier"):
            parameters = _small_gas(method, split)
            engine, reference = (
                _stepped(world, backend, parameters, split),
                _stepped(Team(), NumpyBackend("double", Variant()), parameters, (1, 1)),
            )
            where = f" on {split[0]}×{split[1]} ranks" * (world.size > 1)
            own = np.s_[:, :, engine.slab.tau.start : engine.slab.tau.stop, engine.slab.x.start : engine.slab.x.stop]
            expected = np.array(reference.slab_fields())
            halos = " and halos" * (world.size > 1 and method == "local")
            yield _compare(world, f"{method} steps{halos}{where}", np.array(engine.slab_fields()), expected[own])
            yield _compare(
                world,
                f"{method} spectrum{where}",
                engine.measure().correlators,
                reference.measure().correlators,
            )
    yield _file_output(world, engine, expected, directory)


def _small_gas(method: str, split: tuple[int, int]) -> Parameters:
    """Odd lengths and uneven slabs, which is where mistakes show."""
    config = {
        "lattice": {"shape": [3 * split[1] + 2, 5, 11], "n_tau": max(8, 3 * split[0] + 1)},
        "gas": {"temperature": 1.25, "chemical_potential": -0.1, "coupling": 0.3},
        "langevin": {"method": method, "steps": STEPS, "thermalization_steps": 0, "start": 0.3},
    }
    return resolve(validate(config))[0]


def _stepped(team: Team, backend: Backend, parameters: Parameters, split: tuple[int, int]) -> Engine:
    engine = Engine(team, backend, parameters, split)
    engine.begin(0, History())
    engine.advance(STEPS)
    return engine


def _compare(world: Team, subject: str, values: np.ndarray, expected: np.ndarray) -> Finding:
    deviation = np.nan_to_num(abs(values - expected), nan=np.inf).max()
    return Finding(subject, float(world.max(np.array([deviation]))[0]))


def _file_output(world: Team, engine: Engine, expected: np.ndarray, directory: Path) -> Finding:
    def make_folder() -> Path:
        try:
            return Path(tempfile.mkdtemp(prefix="clmpi-doctor-", dir=directory))
        except OSError as error:
            raise InputError(f"Cannot write in {directory.absolute()}: {error.strerror}. Give --directory.") from None

    folder = world.on_root(make_folder)
    output = Output(world, folder / "test.h5", print)
    try:
        with output.locked():
            engine.sampler.export_fields()
            output.write_fields(engine.parameters, Offer(0, engine.slab), engine.field_piece)
            record = Record(
                engine.parameters, [], scalar_names(engine.parameters), engine.measurement.bins, [engine.history], []
            )
            output.publish(record, {}, finished=True)
        # Every rank reads, as it does at a restart: this fails if the folder is not shared by all nodes.
        written = world.everywhere(lambda: np.array(read_fields(output.path, 0)))
        return _compare(world, f"file output, {output.writer}", written, expected)
    finally:
        if world.is_root:
            shutil.rmtree(folder, ignore_errors=True)
