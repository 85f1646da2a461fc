"""Putting the kernels together from a model's terms and a run's observables."""

from __future__ import annotations

from collections.abc import Sequence

from clmpi.backends.source import Build, Rows, Struct
from clmpi.model.hamiltonian import Model
from clmpi.observables.base import Observable
from clmpi.samplers import one_body, projection, twins_slices, waves
from clmpi.samplers.twins_local import LocalTwins
from clmpi.samplers.twins_spectral import SpectralTwins
from clmpi.settings.tables import Settings


def kernel_build(settings: Settings) -> Build:
    model, observables = settings.model, settings.observables
    on_sites, on_modes = _structs(observables)
    lines = [f'#include "{struct.header}"' for struct in on_sites + on_modes]
    for name, structs in (("SiteSums", on_sites), ("ModeSums", on_modes)):
        lines.append(f"typedef AllOf<{', '.join(struct.name for struct in structs)}> {name};")
    macros = {**model.macros, "SLICING": f'"{model.slicing.header}"'}
    macros["KEEPS_FIELDS"] = int(any(own.has_waves for own in observables))
    headers = {"model.h": model.header(), "observables.h": "\n".join(lines) + "\n"}
    twins = LocalTwins(model).kernels() | SpectralTwins(model, observables, *table_rows(model, observables)).kernels()
    twins |= twins_slices.KERNELS | one_body.KERNELS | waves.KERNELS | projection.KERNELS
    return Build(model.components, macros, headers, twins)


def table_rows(model: Model, observables: Sequence[Observable]) -> tuple[Rows, Rows]:
    """Of the sums for each site, and of those for each mode and component."""
    on_sites, on_modes = _structs(observables)
    return Rows(on_sites, model.macros), Rows(on_modes, model.macros)


def _structs(observables: Sequence[Observable]) -> tuple[list[Struct], list[Struct]]:
    on_sites = dict.fromkeys(own.site_sums for own in observables if own.site_sums)  # two may share theirs
    on_modes = dict.fromkeys(own.mode_sums for own in observables if own.mode_sums)
    return list(on_sites), list(on_modes)
