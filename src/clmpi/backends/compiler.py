"""Compiling the CPU kernels with the host's C++ compiler, on first use."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import shlex
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

from clmpi.backends import cache

# No contraction and no -ffast-math: the arithmetic stays as written.
FLAGS = ("-std=c++17", "-O2", "-ffp-contract=off", "-fno-math-errno", "-Wno-psabi", "-fPIC", "-shared")
GCC_FLAGS = ("-fschedule-insns", "-fsched-pressure")  # interleave the independent chains of the noise
NATIVE_FLAGS = (("-march=native",), ("-mcpu=native",), ())
CURE = "Install g++ or clang++ (on a cluster: module load gcc), or point CXX at one."


class Unavailable(Exception):
    """A backend cannot run here. The message says why."""


class Toolchain(NamedTuple):
    command: tuple[str, ...]
    # The compiler's predefined macros, which name its version and every instruction set in use.
    macros: str

    @property
    def description(self) -> str:
        values = dict(line.split(" ", 2)[1:] for line in self.macros.splitlines() if line.count(" ") >= 2)
        sets = {"__AVX512F__": "AVX-512", "__AVX2__": "AVX2", "__ARM_NEON": "NEON", "__SSE2__": "SSE2"}
        vectors = next((name for macro, name in sets.items() if macro in values), "generic vectors")
        return f"{Path(self.command[0]).name} {values.get('__VERSION__', '').strip(chr(34))}, {vectors}"


def toolchain() -> Toolchain:
    found = next(filter(shutil.which, ("g++", "clang++", "c++")), None)
    compiler = shlex.split(os.environ.get("CXX", "")) or ([found] if found else [])
    if not compiler:
        raise Unavailable(f"No C++ compiler was found. {CURE}")
    return _probe(tuple(compiler), tuple(shlex.split(os.environ.get("CLMPI_CXXFLAGS", ""))))


@functools.cache
def _probe(compiler: tuple[str, ...], user_flags: tuple[str, ...]) -> Toolchain:
    for native in NATIVE_FLAGS:
        command = (*compiler, *FLAGS, *native, *user_flags)
        result = _run([*command, "-dM", "-E"], "")
        if result.returncode == 0:
            command += () if "__clang__" in result.stdout else GCC_FLAGS
            return Toolchain(command, "\n".join(sorted(result.stdout.splitlines())))
    raise Unavailable(f"{compiler[0]} does not work as a C++17 compiler: {result.stderr.strip()[:300]} {CURE}")


def _run(command: list[str], source: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            [*command, "-x", "c++", "-"],
            input=source,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
    except OSError as error:
        raise Unavailable(f"Cannot run the compiler {command[0]}: {error.strerror}. {CURE}") from None


def load_library(source: str) -> ctypes.CDLL:
    tools = toolchain()
    name = f"kernels-{cache.digest((tools, source))}.so"
    shared = cache.directory() / name
    try:
        return _load(tools, source, shared)
    except (OSError, Unavailable):
        # The cache is full or mounted noexec, or its entry is damaged: the next run makes a new one.
        with contextlib.suppress(OSError):
            shared.unlink()
    try:
        return _load(tools, source, cache.private_directory() / name)
    except OSError as error:
        raise Unavailable(f"Cannot load the kernels: {error}. Point CLMPI_CACHE at a writable folder.") from None


def _load(tools: Toolchain, source: str, path: Path) -> ctypes.CDLL:
    if not path.exists():
        with cache.publishing(path) as draft:
            for threading in (["-fopenmp"], []):  # Apple's compiler has no OpenMP
                result = _run([*tools.command, *threading, "-o", str(draft)], source)
                if result.returncode == 0:
                    break
            else:
                raise Unavailable(f"{tools.command[0]} cannot compile the kernels:\n{result.stderr[:1500]}\n{CURE}")
            with draft.open("rb") as file:
                os.fsync(file.fileno())
    return ctypes.CDLL(str(path))
