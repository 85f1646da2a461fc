"""The tables and keys of a run file. docs/run-files.md describes each."""

from __future__ import annotations

import math
import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator


def _number(value: Any) -> Any:
    """Accept quoted numbers and NumPy's, but not true or false, which would pass as 1 and 0."""
    if isinstance(value, bool):
        raise ValueError("write a number, not true or false")
    if not isinstance(value, str):
        return value.item() if getattr(value, "shape", None) == () else value
    text = value.strip().replace("−", "-")
    if re.fullmatch(r"[-+]?[\d.]+,[\d,]+([eE][-+]?\d+)?", text):
        raise ValueError("write decimals with a point, and no commas between thousands")
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    raise ValueError("write a plain number, without units or arithmetic")


def _word(value: Any) -> Any:
    return re.sub(r"[- ]", "_", value.strip().lower()) if isinstance(value, str) else value


def _list(value: Any) -> Any:
    if isinstance(value, str | int | float):
        raise ValueError("write a list in square brackets, such as [4, 4]")
    return value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=1, lt=2**62), BeforeValidator(_number)]
AnyCase = BeforeValidator(_word)


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Lattice(Table):
    shape: Annotated[tuple[Count, ...], Field(min_length=1, max_length=3), BeforeValidator(_list)]
    n_tau: Annotated[Count, Field(ge=2, le=65535)]
    action: Annotated[Literal["paper", "exponential"], AnyCase] = "paper"
    dispersion: Annotated[Literal["lattice", "continuum"], AnyCase] = "lattice"

    @property
    def volume(self) -> int:
        return math.prod(self.shape)

    @property
    def sites(self) -> int:
        return self.n_tau * self.volume

    @property
    def label(self) -> str:
        return f"{'×'.join(map(str, self.shape))}, N_τ = {self.n_tau}"


class Gas(Table):
    temperature: Positive
    chemical_potential: Number
    coupling: Number
    components: Annotated[Count, Field(le=1024)] = 1


class Langevin(Table):
    steps: Count
    method: Annotated[Literal["local", "fourier"], AnyCase] = "local"
    step: Positive | None = None
    gap: Positive | None = None
    thermalization_steps: Whole | None = None
    measure_every: Count | None = None
    replicas: Count = 1
    seed: Whole = 1
    start: Literal["auto", "vacuum", "mean_field"] | float = "auto"
    start_from: str | None = None

    @field_validator("start", mode="before")
    @classmethod
    def _named_or_amplitude(cls, value: Any) -> Any:
        if _word(value) in ("auto", "vacuum", "mean_field"):
            return _word(value)
        try:
            amplitude = float(_number(value))
        except (TypeError, ValueError):
            amplitude = math.nan
        if not math.isfinite(amplitude):
            raise ValueError(
                'write "auto", "vacuum", "mean_field" or an amplitude such as 0.5; a file goes in start_from'
            )
        return amplitude


class Compute(Table):
    backend: Annotated[Literal["auto", "cuda", "cpu", "numpy"], AnyCase] = "auto"
    precision: Annotated[Literal["double", "single"], AnyCase] = "double"
    ranks: Annotated[tuple[Count, ...], Field(min_length=2, max_length=2), BeforeValidator(_list)] | None = None
    threads: Annotated[Count, Field(le=4096)] | None = None
    cuda_aware_mpi: bool = False


class Output(Table):
    checkpoint_minutes: Positive = 15.0
    time_budget_minutes: Positive | None = None
    bin_width: Annotated[Number, Field(ge=1e-4)] = 1 / 64


class Parameters(Table):
    """A whole run file. A key that is None is left for clmpi to choose."""

    lattice: Lattice
    gas: Gas
    langevin: Langevin
    compute: Compute = Compute()
    output: Output = Output()

    @property
    def a(self) -> float:
        """The spacing in imaginary time."""
        return 1 / (self.gas.temperature * self.lattice.n_tau)

    def updated(self, **tables: dict[str, Any]) -> Parameters:
        """A copy with some keys replaced: `updated(gas={"coupling": 0.5})`."""
        return self.model_copy(
            update={name: getattr(self, name).model_copy(update=keys) for name, keys in tables.items()}
        )

    def flat(self) -> dict[str, Any]:
        """All keys by their dotted names."""
        return {f"{name}.{key}": value for name, table in self for key, value in table}
