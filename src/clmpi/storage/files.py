"""Opening HDF5 files through Python's own I/O, so that a failure of the system is never taken for damage."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import h5py

from clmpi.errors import InputError

if TYPE_CHECKING:
    from typing_extensions import Buffer

FORMAT_VERSION = 3
SIGNATURE = b"\x89HDF\r\n\x1a\n"  # the first bytes of an HDF5 file


class ForeignFile(InputError):
    """A file whose contents this clmpi cannot use. Unlike one that cannot be opened, it will stay so."""


class NewerFile(ForeignFile):
    """A file from a later release of clmpi."""


class DamagedFile(ForeignFile):
    """A file that may once have been an output file, and is truncated or corrupt."""


@contextlib.contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open an output file for reading, and turn any failure inside the block into an error that names its cause.

    A published file never changes, so it needs no lock, and no agreement with whoever else has it open.
    """
    try:
        with _WatchedFile(path) as raw:
            if not SIGNATURE.startswith(raw.read(8)):
                raise ForeignFile(f"{path} is not an HDF5 file. Name the file that `clmpi run` wrote with -o.")
            try:
                with h5py.File(raw, "r") as file:
                    _check_header(file, path)
                    yield file
            except (OSError, KeyError, RuntimeError, ValueError, SystemError) as error:
                if raw.error:
                    raise raw.error from None
                raise DamagedFile(f"{path} is truncated or damaged ({error}). Restore it from a copy.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {cure_for(error)}") from None


def cure_for(error: OSError) -> str:
    """Return a sentence of advice for a file that the system could not read."""
    if isinstance(error, FileNotFoundError | NotADirectoryError | IsADirectoryError):
        return "Check the path."
    if isinstance(error, PermissionError):
        return "Ask its owner for permission."
    return "The file itself may be sound: try again when the file system is."


def _check_header(file: h5py.File, path: Path) -> None:
    if file.attrs.get("format") != "clmpi":
        raise ForeignFile(f"{path} was not written by clmpi. Name the file that `clmpi run` wrote with -o.")
    if (version := file.attrs["format_version"]) > FORMAT_VERSION:
        raise NewerFile(f"{path} has format {version}, from a newer clmpi than this one. Upgrade clmpi.")


@contextlib.contextmanager
def writing(path: Path, mode: str, flush: bool = False) -> Iterator[h5py.File]:
    """Open a file in h5py's mode "w" or "r+". A failed write raises its OSError once the file is closed.

    With `flush`, the file is on the disk when the block ends.
    """
    with _WatchedFile(path, "w+" if mode == "w" else mode) as raw:
        try:
            with h5py.File(raw, mode) as file:
                yield file
        finally:
            if raw.error:
                raise raw.error
        if flush:
            os.fsync(raw.fileno())


class _WatchedFile(io.FileIO):
    """A file that remembers what the system refused, in `error`.

    It hides a failed write from HDF5, which can neither close a file nor exit cleanly after one.
    """

    error: OSError | None = None

    def readinto(self, buffer: Buffer) -> int:
        """Fill the buffer, with several reads if need be. Return the count of bytes, which is less only at the end."""
        remaining = whole = memoryview(buffer).cast("B")
        try:
            while remaining and (count := self._read_some(remaining)):
                remaining = remaining[count:]
        except OSError as error:
            self.error = error
            raise
        return len(whole) - len(remaining)

    def _read_some(self, buffer: memoryview) -> int | None:
        return super().readinto(buffer)

    def write(self, data: Buffer) -> int:
        """Write all the data, or nothing more after a failure, and report success either way."""
        remaining = whole = memoryview(data).cast("B")
        try:
            while remaining and not self.error:
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        """Set the file's size, and report success even if that fails."""
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0
