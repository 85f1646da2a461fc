"""Moving the fields to and from the file in pieces, so that no rank holds more than its slab of the lattice."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from clmpi.parallel.communicator import Communicator
from clmpi.parallel.fft import stages
from clmpi.parallel.slab import Slab
from clmpi.settings.tables import Settings
from clmpi.storage.files import reading
from clmpi.storage.layout import FIELDS, create_fields

PIECE_SITES = 2**20
# The places in FIELDS of the last ψ and ψ̄, of their snapshot, which is the state that a runaway returns to, and of
# the velocities of their static modes.
LAST, SNAPSHOT, VELOCITIES = (0, 1), (2, 3), (4, 5)


class Piece(NamedTuple):
    """A contiguous part of what a rank holds of one dataset, in the rank's own coordinates.

    Its two axes are τ and x in a field. In a velocity they are the modes along x, and those of all other axes.
    """

    field: int  # a place in FIELDS
    component: int
    outer: slice
    inner: slice


class Offer(NamedTuple):
    """A rank's part of one replica, which it offers for writing or asks to read."""

    replica: int
    slab: Slab
    with_snapshot: bool = False
    with_velocities: bool = False

    @property
    def _datasets(self) -> tuple[int, ...]:
        """The places in FIELDS of its datasets."""
        return LAST + (SNAPSHOT if self.with_snapshot else ()) + (VELOCITIES if self.with_velocities else ())

    def _held(self, field: int) -> tuple[range, range, tuple[int, ...]]:
        """Return the rank's share of the two axes of a dataset that ranks can split, and the shape of the others."""
        if field not in VELOCITIES:
            return self.slab.tau, self.slab.x, self.slab.shape[2:]
        _, x, rest = stages(self.slab)[-1].box(self.slab.rank)
        return x, rest, ()

    def pieces(self, components: int) -> Iterator[Piece]:
        """Cut each of its fields and components into pieces of about PIECE_SITES sites."""
        for field in self._datasets:
            outer, inner, others = self._held(field)
            inner_length = max(1, PIECE_SITES // math.prod(others))
            outer_length = max(1, inner_length // max(1, len(inner)))
            parts = itertools.product(range(components), _cut(outer, outer_length), _cut(inner, inner_length))
            yield from (Piece(field, *part) for part in parts)

    def shape(self, piece: Piece) -> tuple[int, ...]:
        """Return the shape of a piece's values."""
        outer, inner, others = self._held(piece.field)
        return (len(outer[piece.outer]), len(inner[piece.inner]), *others)

    def place(self, piece: Piece) -> tuple[int, int, slice, slice]:
        """Return a piece's index in its dataset."""
        outer, inner, _ = self._held(piece.field)
        outer, inner = outer[piece.outer], inner[piece.inner]
        return self.replica, piece.component, slice(outer.start, outer.stop), slice(inner.start, inner.stop)


Source = Callable[[Piece], np.ndarray]  # It returns a piece of this rank's part, on the host.


def _cut(axis: range, length: int) -> list[slice]:
    return [slice(start, min(start + length, len(axis))) for start in range(0, len(axis), length)]


def stored_part(path: Path, replica: int, slab: Slab) -> Offer:
    """Return what a file holds of a replica for the rank that has this slab."""
    with reading(path) as file:
        return Offer(replica, slab, replica in snapshots_in(file), FIELDS[VELOCITIES[0]] in file)


def read_part(path: Path, part: Offer, take: Callable[[Piece, np.ndarray], None]) -> None:
    """Hand `take` each piece of a rank's part of a replica."""
    with reading(path) as file:
        for piece in part.pieces(file[FIELDS[0]].shape[1]):
            take(piece, file[FIELDS[piece.field]][part.place(piece)])


def snapshots_in(file: h5py.File) -> list[int]:
    """Return the replicas that have a snapshot in this file."""
    return list(file["snapshots"].attrs["replicas"]) if "snapshots" in file else []


def make_room_for_snapshots(file: h5py.File, settings: Settings, replicas: list[int]) -> None:
    """Add these replicas to those with a snapshot. Only one with steps to go needs it, so a finished file has none."""
    replicas = sorted({*replicas, *snapshots_in(file)})
    if "snapshots" not in file:
        create_fields(file, settings, FIELDS[2:4])
    file["snapshots"].attrs["replicas"] = replicas


def copy_replica(source: Path, target: h5py.File, replica: int, settings: Settings) -> None:
    """Copy a replica's fields, with any snapshot and velocities, from an earlier checkpoint into a new one."""
    whole = stored_part(source, replica, Slab(settings.lattice))

    def take(piece: Piece, values: np.ndarray) -> None:
        target[FIELDS[piece.field]][whole.place(piece)] = values

    if whole.with_snapshot:
        make_room_for_snapshots(target, settings, [replica])
    read_part(source, whole, take)


def receive_slabs(world: Communicator, file: h5py.File, offers: list[Offer | None], source: Source) -> None:
    """On the root, write the slabs that the ranks offer. `offers` is by rank, and the others call `send_slab`."""
    for rank, offer in enumerate(offers):
        if offer is None:
            continue
        for piece in offer.pieces(file[FIELDS[0]].shape[1]):
            dataset = file[FIELDS[piece.field]]
            if rank == 0:
                values = source(piece)
            else:
                values = np.empty(offer.shape(piece), dataset.dtype)
                world.wait(world.send(np.zeros(1), rank))  # This asks for one piece, so that none pile up here.
                world.wait(world.receive(values.reshape(-1), rank))
            dataset[offer.place(piece)] = values


def send_slab(world: Communicator, offer: Offer, components: int, source: Source) -> None:
    """Send this rank's slab to the root, each piece when `receive_slabs` asks for it."""
    for piece in offer.pieces(components):
        values = np.ascontiguousarray(source(piece))
        world.wait(world.receive(np.zeros(1), 0))
        world.wait(world.send(values.reshape(-1), 0))


def write_collectively(world: Communicator, path: Path, offer: Offer | None, source: Source) -> None:
    """Collective. Write each rank's slab through MPI-IO. A rank that fails raises once all have closed the file.

    Opening, flushing and closing need all ranks, so one that has failed must still take part in them.
    """
    failure: Exception | None = None
    with h5py.File(path, "r+", driver="mpio", comm=world.comm) as file:
        try:
            if offer:
                _write_slab(file, offer, source)
        except Exception as error:
            failure = error
        file.flush()
    if failure:
        raise failure


def _write_slab(file: h5py.File, offer: Offer, source: Source) -> None:
    """Write with MPI-IO's independent calls: in its collective ones, ROMIO hangs if the disk refuses one rank."""
    for piece in offer.pieces(file[FIELDS[0]].shape[1]):
        dataset, values = file[FIELDS[piece.field]], source(piece)
        replica, component, outer, inner = offer.place(piece)
        # One row is one stretch of the file. For a write with gaps, MPI-IO may lock and rewrite what lies between.
        for index, row in enumerate(values, outer.start):
            dataset[replica, component, index, inner] = row
