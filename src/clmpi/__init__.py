"""Interacting Bose gases from first principles, by the complex Langevin method."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from clmpi._version import __version__
from clmpi.errors import ClmpiError, InputError

if TYPE_CHECKING:
    from clmpi.analysis.result import Result
    from clmpi.analysis.scan import Scan, load
    from clmpi.api import run
    from clmpi.simulation.interactive import Simulation

__all__ = ["ClmpiError", "InputError", "Result", "Scan", "Simulation", "__version__", "load", "run"]

# Imported on first use, so that `clmpi --help` is quick and `load` needs neither MPI nor a compiler.
_HOMES = {
    "Result": "analysis.result",
    "Scan": "analysis.scan",
    "load": "analysis.scan",
    "run": "api",
    "Simulation": "simulation.interactive",
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return importlib.import_module("clmpi.theory")
    if name not in _HOMES:
        raise AttributeError(f"module 'clmpi' has no attribute {name!r}")
    return getattr(importlib.import_module(f"clmpi.{_HOMES[name]}"), name)
