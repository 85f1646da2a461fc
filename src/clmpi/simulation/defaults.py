"""Filling in what a run file leaves open, and refusing what cannot work."""

from __future__ import annotations

import math
from typing import Any

from clmpi.errors import InputError
from clmpi.model.momenta import largest_energy
from clmpi.model.parameters import Parameters
from clmpi.samplers import tuning
from clmpi.theory.mean_field import estimate

# A measurement costs about eight local steps, but comes almost free with a Fourier step.
MEASURE_EVERY = {"local": 50, "fourier": 1}


def resolve(parameters: Parameters) -> tuple[Parameters, list[str]]:
    """The parameters with every [langevin] key settled, and the names of those that were open."""
    _check_model(parameters)
    gas, langevin = parameters.gas, parameters.langevin
    state = estimate(parameters.lattice, gas)
    defaults: dict[str, Any] = {
        "step": tuning.LOCAL_STEP,
        "thermalization_steps": langevin.steps // 5,
        "measure_every": max(1, min(MEASURE_EVERY[langevin.method], langevin.steps // 10)),
    }
    if langevin.start_from is None:
        condensate = math.sqrt(state.zero_mode_density / gas.components)
        defaults["start"] = float(f"{condensate:.4g}") if state.condensed else "vacuum"
    if langevin.method == "fourier":
        defaults["step"], defaults["gap"] = tuning.fourier_tuning(
            parameters, state.density, state.zero_mode_density, langevin.step, langevin.gap
        )
    chosen = {key: value for key, value in defaults.items() if getattr(langevin, key) in (None, "auto")}
    resolved = parameters.updated(langevin=chosen)
    _check_stability(resolved)
    return resolved, [f"langevin.{key}" for key in chosen]


def start_amplitude(parameters: Parameters) -> float:
    gas, start = parameters.gas, parameters.langevin.start
    if start == "mean_field" and gas.chemical_potential > 0:
        return math.sqrt(gas.chemical_potential / (gas.components * gas.coupling))
    return 0.0 if isinstance(start, str) else start


def _check_model(parameters: Parameters) -> None:
    lattice, gas, langevin = parameters.lattice, parameters.gas, parameters.langevin
    if gas.coupling < 0:
        raise InputError(
            f"gas.coupling = {gas.coupling} is negative: an attractive gas collapses and has no equilibrium. "
            "Use a coupling of 0 or more."
        )
    if gas.coupling == 0 and gas.chemical_potential >= 0:
        raise InputError(
            f"gas.chemical_potential = {gas.chemical_potential} with no coupling: the ideal gas would have infinitely "
            "many particles. Use a negative chemical potential, or a positive gas.coupling."
        )
    if langevin.method == "local":
        for key, value, local in (
            ("action", lattice.action, "paper"),
            ("dispersion", lattice.dispersion, "lattice"),
        ):
            if value != local:
                raise InputError(
                    f'lattice.{key} = "{value}" couples every site to every other, and the local method reaches only '
                    'the nearest. Set langevin.method = "fourier".'
                )
        if langevin.gap is not None:
            raise InputError('langevin.gap has no meaning for the local method. Remove it, or set method = "fourier".')
    if (langevin.measure_every or 1) > langevin.steps:
        raise InputError(
            f"langevin.measure_every = {langevin.measure_every} is more than langevin.steps = {langevin.steps}, "
            "so nothing would be measured. Lower the one or raise the other."
        )
    if langevin.start_from is not None and langevin.start != "auto":
        raise InputError("langevin.start and langevin.start_from both say where to start. Keep one.")


def _check_stability(parameters: Parameters) -> None:
    lattice, gas, langevin = parameters.lattice, parameters.gas, parameters.langevin
    state = estimate(lattice, gas)
    stiffness = tuning.stiffness(gas, state.density, state.zero_mode_density)
    highest = largest_energy(lattice) + stiffness
    smallest_n_tau = math.floor(highest / (2 * gas.temperature)) + 1
    if lattice.action == "paper" and lattice.n_tau < smallest_n_tau:
        raise InputError(
            f"lattice.n_tau = {lattice.n_tau} is too small at this temperature: the highest mode, of energy "
            f"{highest:.3g}, would grow from slice to slice. The smallest n_tau that works is {smallest_n_tau}. "
            'The exponential action (action = "exponential", method = "fourier") has no such limit.'
        )
    assert langevin.step is not None
    if langevin.method == "local":
        lowest = max(0.0, -gas.chemical_potential)
        limit = 1 / (1 + max(abs(1 - parameters.a * energy) for energy in (lowest, highest)))
        cure = ""
    else:
        assert langevin.gap is not None
        limit = tuning.largest_fourier_step(parameters, stiffness, langevin.gap)
        cure = f" with langevin.gap = {langevin.gap:g}"
    if langevin.step >= limit:
        raise InputError(
            f"langevin.step = {langevin.step:g} is too large{cure}: the {langevin.method} method diverges from "
            f"{limit:.3g} on. Use a much smaller step, or leave it out for a safe one."
        )
