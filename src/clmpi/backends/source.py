"""The kernel source that ships with the package, and what Python reads from it instead of repeating it."""

from __future__ import annotations

import ctypes
import functools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np


@dataclass(frozen=True)
class Build:
    """What the kernels are compiled for. They hold only the terms and the observables that are in use."""

    components: int
    macros: Mapping[str, object]
    headers: Mapping[str, str]  # those that are written for this build, by name
    twins: Mapping[str, Callable[..., None]]  # each kernel once more, in NumPy


@functools.cache
def _read(name: str) -> str:
    """A bare name is in kernels/, and any other starts at the package."""
    path = name if "/" in name else f"kernels/{name}"
    return resources.files("clmpi").joinpath(*path.split("/")).read_text(encoding="utf-8")


def kernel_source(entry: str, precision: str, build: Build) -> str:
    """One self-contained text, so that every cache is keyed on all of it."""
    seen: set[str] = set()

    def include(name: str) -> str:
        name = str(build.macros.get(name, name)).strip('"')
        if name in seen:
            return ""
        seen.add(name)
        text = (build.headers[name] if name in build.headers else _read(name)).replace("#pragma once\n", "")
        return re.sub(r"^#include ([^<].*)$", lambda match: include(match[1]), text, flags=re.MULTILINE)

    macros, text = {"REAL": "float" if precision == "single" else "double", **build.macros}, include(entry)
    return "".join(f"#define {name} {value}\n" for name, value in macros.items() if name in text) + text


@functools.cache
def cpu_file_of(kernel: str) -> str:
    files = (file.name for file in resources.files("clmpi").joinpath("kernels").iterdir() if file.name.endswith(".cpp"))
    return next(name for name in files if f'extern "C" void {kernel}(' in _read(name))


class Struct(NamedTuple):
    header: str
    name: str


class Member(NamedTuple):
    kind: str
    shape: tuple[int, ...]

    @property
    def is_complex(self) -> bool:
        return self.kind.startswith(("Complex", "Amplitude", "Number"))

    @property
    def size(self) -> int:
        """In real numbers."""
        return math.prod(self.shape) * (1 + self.is_complex)


def _body(struct: Struct) -> str:
    found = re.search(rf"^(?:struct|enum) {struct.name} \{{\n(.*?)^\}};", _read(struct.header), flags=re.M | re.S)
    assert found, f"{struct.header} does not define {struct.name}"
    return re.sub(r"//.*", "", found[1])


def members(struct: Struct, macros: Mapping[str, object]) -> dict[str, Member]:
    """The data members, which stand before the first function. Array lengths are numbers or macros."""
    found = {}
    for kind, names in re.findall(r"([\w<>]+) ([^;]+);", _body(struct).partition("MEMBER")[0]):
        for declared in names.split(","):
            name, *lengths = re.findall(r"\w+", declared)
            found[name] = Member(kind, tuple(int(str(macros.get(length, length))) for length in lengths))
    return found


def enumerators(enum: Struct) -> list[str]:
    """In lower case, and without the last, which counts the others."""
    return re.findall(r"\w+", _body(enum).lower())[:-1]


def pack(struct: Struct, macros: Mapping[str, object], values: Mapping[str, np.ndarray]) -> np.ndarray:
    """A struct of real numbers, as a flat array."""
    layout = members(struct, macros)
    return np.concatenate([np.broadcast_to(values[name], member.shape).ravel() for name, member in layout.items()])


class Rows:
    """Where the members of some structs lie, in a table [row, column] that kernels/sums.h has filled."""

    def __init__(self, structs: Sequence[Struct], macros: Mapping[str, object]) -> None:
        self.members = {name: member for struct in structs for name, member in members(struct, macros).items()}
        ends = np.cumsum([member.size for member in self.members.values()])
        self.count = int(ends[-1])
        self._ends = dict(zip(self.members, ends.tolist(), strict=True))

    def of(self, name: str) -> np.ndarray:
        """Row numbers in the member's shape, with a last axis for the real and any imaginary part."""
        member, end = self.members[name], self._ends[name]
        return np.arange(end - member.size, end).reshape(*member.shape, -1)

    def fill(self, table: np.ndarray, sums: Mapping[str, np.ndarray]) -> None:
        """As the kernels do, for their NumPy twins."""
        for name, values in sums.items():
            for rows, part in zip(np.moveaxis(self.of(name), -1, 0), (values.real, values.imag), strict=False):
                table[rows, : values.shape[-1]] = part


class Arguments(ctypes.Structure):
    """A struct of kernels/arguments.h."""

    __slots__ = ()
    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...
        def __setattr__(self, name: str, value: float) -> None: ...


@functools.cache
def _arguments_type(name: str) -> type[Arguments]:
    layout = members(Struct("arguments.h", name), {})
    fields = [(key, ctypes.c_int64 if member.kind == "Index" else ctypes.c_double) for key, member in layout.items()]
    return type(name, (Arguments,), {"_fields_": fields, "__slots__": ()})


def arguments(name: str, **values: float) -> Arguments:
    """Members that are not given are zero."""
    return _arguments_type(name)(**values)
