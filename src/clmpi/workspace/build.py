"""Putting the kernels together from a model's terms and a run's observables.

Two headers are written for each run, so that its kernels hold nothing that it does not use: model.h lists the terms,
and observables.h the sums. A kernel's twin is the NumPy function that does the same, in kernels/reference.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from clmpi.backends.source import Build, Rows, Struct, pack
from clmpi.kernels.reference import inertia, products, projection, slices
from clmpi.kernels.reference.local import LocalTwins
from clmpi.kernels.reference.spectral import SpectralTwins, Sums
from clmpi.model.hamiltonian import Model
from clmpi.model.interactions import Variation
from clmpi.model.terms.on_site import Exchange, SiteInteraction
from clmpi.observables.base import Observable
from clmpi.settings.tables import Settings


def kernel_build(settings: Settings) -> Build:
    """Return all that a backend needs to compile this run's kernels, or to run their twins."""
    model, observables = settings.model, settings.observables
    macros = _macros(model) | {"SLICING": f'"{model.slicing.header}"'}
    macros["KEEPS_FIELDS"] = int(any(observable.has_waves for observable in observables))
    headers = {"model.h": _model_header(model), "observables.h": _observables_header(observables)}

    site_rows, mode_rows = table_rows(model, observables)
    site_sums = Sums(site_rows, [observable.at_sites for observable in observables])
    mode_sums = Sums(mode_rows, [observable.at_modes for observable in observables])
    spectral = SpectralTwins(model.site, model.far.moments if model.far else np.zeros(0), site_sums, mode_sums)
    local = LocalTwins(model.slicing.a, model.interactions.mean_field)
    twins = [*spectral.twins(), *local.twins(), *inertia.TWINS, *slices.TWINS, *products.TWINS, *projection.TWINS]
    return Build(model.components, macros, headers, {twin.__name__: twin for twin in twins})


def table_rows(model: Model, observables: Sequence[Observable]) -> tuple[Rows, Rows]:
    """Return the rows of the table of sums for each site, and of that for each mode and component."""
    on_sites, on_modes = _structs(observables)
    return Rows(on_sites, _macros(model)), Rows(on_modes, _macros(model))


def kernel_constants(model: Model) -> np.ndarray:
    """Return the struct `Constants` of model.h, as a flat array."""
    packed, macros = [], _macros(model)
    for interactions in (model.interactions, *map(model.change_by, Variation._fields)):
        parts = [*interactions.parts, interactions.exchange] if interactions.exchange else interactions.parts
        for term, (_, values) in zip(model.on_site, parts, strict=True):
            packed.append(pack(Struct(term.header, term.struct), macros, values))
    return np.concatenate([*packed, model.far.moments] if model.far else packed)


def _macros(model: Model) -> dict[str, object]:
    """Return the macros that tell the kernels which features the model has."""
    macros: dict[str, object] = {
        "COMPONENTS": model.components,
        "HAS_POTENTIAL": int(not model.is_uniform),
        "MODE_TABLES": model.components if model.gas.is_mixture else 1,
        "DISPERSIONS": model.one_particle.dispersions,
        "ESTIMATORS": 2 if model.suits_low_noise else 1,
        "HAS_FAR_FIELD": int(model.far is not None),
        "HAS_EXCHANGE": int(isinstance(model.on_site[-1], Exchange)),
    }
    for term in model.on_site:
        macros |= term.macros
    return macros


def _model_header(model: Model) -> str:
    """Return model.h. Its `Constants` hold those of the terms, and their derivatives by each `Variation`."""
    summed = ", ".join(term.struct for term in model.on_site if isinstance(term, SiteInteraction))
    lines = [f'#include "{term.header}"' for term in model.on_site]
    lines.append(f"struct Terms : SumOf<{summed}> {{")
    lines += [f"  {term.struct} exchange;" for term in model.on_site if isinstance(term, Exchange)]
    lines += ["};", "struct Constants {", f"  Terms terms, {', '.join(f'by_{name}' for name in Variation._fields)};"]
    if model.far:
        lines.append("  Real moments[COMPONENTS];")
    return "\n".join([*lines, "};\n"])


def _observables_header(observables: Sequence[Observable]) -> str:
    """Return observables.h, which joins the observables' structs into `SiteSums` and `ModeSums`."""
    on_sites, on_modes = _structs(observables)
    lines = [f'#include "{struct.header}"' for struct in on_sites + on_modes]
    for name, structs in (("SiteSums", on_sites), ("ModeSums", on_modes)):
        lines.append(f"typedef AllOf<{', '.join(struct.name for struct in structs)}> {name};")
    return "\n".join(lines) + "\n"


def _structs(observables: Sequence[Observable]) -> tuple[list[Struct], list[Struct]]:
    """Return the structs of sums for the sites and for the modes. One that observables share is listed once."""
    on_sites = dict.fromkeys(observable.site_sums for observable in observables if observable.site_sums)
    on_modes = dict.fromkeys(observable.mode_sums for observable in observables if observable.mode_sums)
    return list(on_sites), list(on_modes)
