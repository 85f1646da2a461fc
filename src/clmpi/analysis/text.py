"""The summary, for people."""

from __future__ import annotations

import math
import shutil
import textwrap
from collections.abc import Sequence
from typing import Any

from clmpi.model.history import scalar_names
from clmpi.model.parameters import Parameters

ROWS = {
    "density": "density ⟨n⟩",
    "density_low_noise": "  by the low-noise estimator",
    "density_jacobian": "density, Jacobian-weighted",
    "zero_mode": "zero mode f(0)",
    "condensate_density": "condensate density f(0)/V",
}


def with_error(mean: float | None, error: float | None) -> str:
    """0.05563(71): two digits of the error."""
    if mean is None or not math.isfinite(mean):
        return "–"
    if not error or not math.isfinite(error):
        return f"{mean:.6g}"
    decimals = max(0, 1 - math.floor(math.log10(float(f"{error:.2g}"))))
    return f"{mean:.{decimals}f}({error * 10**decimals:.0f})"


def table(rows: Sequence[Sequence[object]]) -> str:
    widths = [max(len(str(row[column])) for row in rows) for column in range(len(rows[0]))]
    return "\n".join(
        "  ".join(str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows
    )


def describe_gas(parameters: Parameters) -> str:
    lattice, gas = parameters.lattice, parameters.gas
    extras = [f"{gas.components} components"] * (gas.components > 1)
    extras += ["exponential action"] * (lattice.action == "exponential")
    extras += ["continuum dispersion"] * (lattice.dispersion == "continuum")
    return ", ".join(
        [
            lattice.label,
            f"T = {gas.temperature:g}, μ = {gas.chemical_potential:g}, g = {gas.coupling:g}",
            *extras,
        ]
    )


def summary_text(summary: dict[str, Any]) -> str:
    parameters = Parameters.model_validate(summary["parameters"])
    langevin, replicas, job = parameters.langevin, summary["replicas"], summary["jobs"][-1]
    tuning = "".join(
        f", {label} {' or '.join(f'{value:g}' for value in values)}"
        for key, label in (("step_size", "step"), ("gap", "gap"))
        if (values := sorted({replica[key] for replica in replicas} - {None}))
    )
    lines = [
        describe_gas(parameters),
        f"{langevin.method} method{tuning}; {len(replicas)} replica(s), "
        f"{summary['steps_done']:,} of {langevin.steps:,} "
        f"steps done; averaged from step {summary['thermalization_cut']:,} on",
        f"{job['backend']} backend, {parameters.compute.precision} precision, {job['ranks']} rank(s), "
        f"{sum(job['seconds'] for job in summary['jobs']):,.0f} s in {len(summary['jobs'])} job(s)",
        "",
        table([("", "mean(error)", "τ_int in steps"), *_scalar_rows(summary, parameters.gas.components)]),
        "",
        table([("k", "f(k)", "f(k), direct", "ω(k)"), *_spectrum_rows(summary)]),
    ]
    if any(replica["ran_away"] for replica in replicas):
        rows = [
            (
                number,
                with_error(r["density"]["mean"], r["density"]["error"]),
                f"ran away by step {r['step']}" * r["ran_away"],
            )
            for number, r in enumerate(replicas)
        ]
        lines += ["", table([("replica", "density", ""), *rows])]
    if summary["trust"]:
        lines += ["", "Can the run be trusted?"]
        lines += [_wrapped(f"  {check['verdict']:<9}", check["finding"]) for check in summary["trust"].values()]
    if summary["warnings"]:
        lines += ["", *(_wrapped("Warning: ", warning) for warning in summary["warnings"])]
    return "\n".join(lines)


def _scalar_rows(summary: dict[str, Any], components: int) -> list[tuple[str, str, str]]:
    labels = dict(ROWS)
    if summary["parameters"]["gas"]["coupling"] == 0:
        del labels["density_low_noise"]
    labels |= {f"density_{c}": f"density of component {c}" for c in range(components) if components > 1}
    users = (name for name, value in summary.items() if isinstance(value, dict) and "tau" in value)
    labels |= {name: name for name in users if name not in (*scalar_names(components), *ROWS)}
    return [
        (
            label,
            with_error(value["mean"], value["error"]),
            "–" if value["tau"] is None else f"{value['tau']:,.{int(value['tau'] < 100)}f}",
        )
        for name, label in labels.items()
        for value in [summary[name]]
    ]


def _spectrum_rows(summary: dict[str, Any], count: int = 7) -> list[tuple[str, ...]]:
    k = summary["spectrum"]["k"]
    bins = sorted({min(len(k) - 1, round(len(k) ** (i / count))) for i in range(count)})
    curves = [summary[name] for name in ("spectrum", "spectrum_direct", "dispersion")]
    return [(f"{k[i]:.4f}", *(with_error(curve["mean"][i], curve["error"][i]) for curve in curves)) for i in bins]


def _wrapped(prefix: str, text: str) -> str:
    width = min(shutil.get_terminal_size((110, 24)).columns, 110)
    return textwrap.fill(
        text, width, initial_indent=prefix, subsequent_indent=" " * len(prefix), break_on_hyphens=False
    )
