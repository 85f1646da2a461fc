"""The shift of T_c, from docs/data/crossings.csv: python analysis/critical_temperature.py FIGURE.png"""

import math
import sys

import numpy as np
from crossings import crossing_of, read, settings_of
from matplotlib.figure import Figure

from clmpi.model.momenta import LOOPS, energies_and_jacobians, mirrored
from clmpi.report.plots import plain_ticks
from clmpi.report.text import table
from clmpi.results.values import Value, with_error
from clmpi.settings.tables import Settings
from clmpi.studies.crossing import scaled_length
from clmpi.studies.finite_size import CENTRAL, VARIANTS, doubted, extrapolated, temperature_shift
from clmpi.studies.fits import limit_at_zero, linear_fit
from clmpi.studies.weak_coupling import Series, density_unit, physical_coupling, weak_limit
from clmpi.theory import critical, ideal

QUANTUM = ("quantum-weak", "quantum")


def series_of(*jobs: str) -> list[Series]:
    groups = (list(rows.itertuples()) for _, rows in read(*jobs).groupby("coupling"))
    return [(settings_of(rows[0]), list(map(crossing_of, rows))) for rows in groups]


def strength(settings: Settings) -> float:
    return physical_coupling(settings) * math.sqrt(settings.gas.temperature)


def logarithm(settings: Settings, mu: Value) -> np.ndarray:
    """ln K and its error, in μ = 2 g n_c⁰ + (m³T²g²/π²) ln[K g √(m³T)], with the lattice's own n_c⁰."""
    temperature, g = settings.gas.temperature, physical_coupling(settings)
    offset = mu.mean - 2 * g * ideal.critical_lattice_density(settings.lattice, temperature)
    shift = math.log(g * math.sqrt(critical.MASS**3 * temperature))
    return np.array([offset, mu.error]) / critical.sunset(temperature, g) - [shift, 0]


def lattice_corrections() -> tuple[float, float]:
    """To Δn_c/(m³T²g) for g√T = 1, and to ln K: the continuum's values, less those at the spacing of the main runs."""
    rows = sorted(read("spacing").itertuples(), key=lambda row: row.length)
    spacings, settings = [rows[0].length / row.length for row in rows], list(map(settings_of, rows))
    excess = [
        np.array(crossing_of(row).excess_density) / density_unit(own) for row, own in zip(rows, settings, strict=True)
    ]
    logarithms = [logarithm(own, crossing_of(row).chemical_potential) for row, own in zip(rows, settings, strict=True)]
    fits = [limit_at_zero(spacings, *np.transpose(values)) for values in (excess, logarithms)]
    for name, values, fit in zip(("excess", "ln K"), (excess, logarithms), fits, strict=True):
        print(
            f"spacing, {name}:",
            *(with_error(*own) for own in values),
            "→",
            with_error(*fit[:2]),
            f"χ² = {fit.chi_squared:.1f}",
        )
    return -fits[0].slope / strength(settings[0]), -fits[1].slope


def second_order(settings: Settings, gap: float) -> float:
    """μ + gap − 2 g n in units of `critical.sunset`, by perturbation theory around a gas with this gap, on 64³."""
    lattice = settings.lattice.model_copy(update={"shape": (64,) * 3})
    slicing, g = lattice.slicing(settings.gas.temperature), physical_coupling(settings)
    energies = energies_and_jacobians(lattice, np.arange(lattice.volume))[0].reshape(lattice.shape) + gap
    frequencies = np.expm1(2j * np.pi * np.fft.fftfreq(lattice.n_tau))[:, None, None, None]
    G = np.fft.ifftn(slicing.filters(energies) ** 2 / (frequencies + slicing.rates(energies))).real
    sunset = -2 * slicing.a * (G**2 * mirrored(G, 4)).sum()
    if not slicing.is_real:  # the terms in which the improved action and the bare coupling differ from a g n²/2
        loop = LOOPS["continuum"] + slicing.loop_excess(energies - gap).mean() - slicing.contraction
        sunset += 2 * G.flat[0] * loop - 3 * slicing.a * G.flat[0] ** 2
    return sunset * g**2 / critical.sunset(settings.gas.temperature, g)


def constant_from_classical_field(classical: list[Series], quantum: Settings) -> Value:
    """ln K at weak coupling, on the quantum runs' lattice. The two kinds of field differ by their short waves alone."""
    values = [
        logarithm(settings, extrapolated(settings, crossings).chemical_potential) for settings, crossings in classical
    ]
    limit = limit_at_zero([settings.gas.g for settings, _ in classical], *np.transpose(values))
    near, far = (second_order(quantum, gap) - second_order(classical[0][0], gap) for gap in (0.02, 0.08))
    return Value(
        limit.mean + 2 * near - far + math.log(quantum.gas.temperature / classical[0][0].gas.temperature) / 2,
        limit.error,
    )


def step_bias() -> Value:
    """Of Δn_c/(m³T²g) at the main runs' step, if it falls as the step's square."""
    changes = []
    for _, rows in read("step").groupby("coupling"):
        short, long = (
            np.array(crossing_of(row).excess_density) / density_unit(settings_of(row)) for row in rows.itertuples()
        )
        changes.append((long[0] - short[0], math.hypot(long[1], short[1])))
    mean, error = np.transpose(changes)
    return Value(4 / 3 * mean.mean(), 4 / 3 * math.hypot(*error) / error.size)


def effect_of_identities() -> Value:
    """Their mean effect on Δn_c/(m³T²g). They hold only without a step, so this is a test of the step on every size."""
    rows = [row for row in read(*QUANTUM).itertuples() if row.plain_excess_error > row.excess_density_error]
    units = np.array([density_unit(settings_of(row)) for row in rows])
    changes = np.array([row.excess_density - row.plain_excess for row in rows]) / units
    errors = np.sqrt([row.plain_excess_error**2 - row.excess_density_error**2 for row in rows]) / units
    fit = linear_fit([np.ones_like(units)], changes, errors)
    return Value(fit.coefficients[0], math.sqrt(fit.covariance[0, 0]))


def main(target: str) -> None:
    figure = Figure(figsize=(12.4, 3.7), layout="constrained")
    sizes, shifts, potentials = figure.subplots(1, 3)
    classical, quantum = series_of("classical"), series_of(*QUANTUM)
    for label, series, marker in (("classical", classical, "s"), ("quantum", quantum, "o")):
        limit = weak_limit(series)
        print(f"{label}: D = {with_error(*limit.constant)}", limit)
        for number, (settings, crossings) in enumerate(reversed(series)):
            x = np.array([own.length for own in crossings]) * scaled_length(settings) / settings.lattice.shape[0]
            mean, error = np.transpose([own.excess_density for own in crossings]) / density_unit(settings)
            style = {
                "fmt": marker,
                "markersize": 3.5,
                "color": f"C{number}",
                "fillstyle": "full" if marker == "o" else "none",
            }
            sizes.errorbar(
                x, mean, error, label=f"{label}, T g = {settings.gas.temperature * settings.gas.g:g}", **style
            )
    sizes.set(
        xscale="log",
        xlabel="$L m^2 T g$",
        ylabel=r"$(n - n_\mathrm{ideal})\,/\,m^3T^2g$",
        title="At each size's crossing",
    )

    bias, (per_strength, to_logarithm) = step_bias(), lattice_corrections()
    c, *errors = map(critical.shift_constant, (*limit.constant, limit.from_sizes, limit.from_couplings, bias.mean))
    print(
        f"the step: {with_error(*bias)}\nc = {c:.3f} ±",
        *(f"{abs(own):.3f}" for own in errors),
        f"= {math.hypot(*errors):.3f}",
    )

    print(f"the identities: {with_error(*effect_of_identities())}")

    rows = [("g", "a n^⅓", "ΔT_c/T_c⁰", "systematic", "formula", "μ_c on the lattice", "K", "systematic")]
    for settings, crossings in quantum:
        fits = [extrapolated(settings, crossings, variant) for variant in (CENTRAL, *VARIANTS[3])]
        change = per_strength * strength(settings) * density_unit(settings)
        (shift, x), *others = (
            temperature_shift(settings, fit.density._replace(mean=fit.density.mean + change)) for fit in fits
        )
        shift = doubted(shift, [own for own, _ in others])
        from_lattice = (shift.mean - temperature_shift(settings, fits[0].density)[0].mean) / 2
        doubt = math.hypot(shift.systematic_error, from_lattice, critical.shift_constant(bias.mean) * x)
        central, *others = (Value(*logarithm(settings, fit.chemical_potential)) for fit in fits)
        constant, spread = (
            math.exp(central.mean + to_logarithm),
            math.hypot(doubted(central, others).systematic_error, to_logarithm / 2),
        )
        cells = (
            with_error(*shift[:2]),
            f"{doubt:.4f}",
            f"{critical.temperature_shift(x**1.5):.4f}",
            with_error(*fits[0].chemical_potential),
        )
        rows.append(
            (
                settings.gas.g,
                f"{x:.5f}",
                *cells,
                with_error(constant, constant * central.error),
                f"{constant * spread:.3f}",
            )
        )
        for axes, mean, error, more in (
            (shifts, *shift[:2], doubt),
            (potentials, constant, constant * central.error, constant * spread),
        ):
            axes.errorbar(x, mean, math.hypot(error, more), fmt="none", color="C0", linewidth=0.8)
            axes.errorbar(
                x, mean, error, fmt="o", color="C0", markersize=4, capsize=3, label="clmpi" * (len(rows) == 2)
            )
    print(table(rows))
    grid = np.linspace(1e-5, 0.02, 100)
    for second_order, style, label in ((True, "k-", "to second order"), (False, "k:", r"$1.32\, a n^{1/3}$")):
        shifts.plot(
            grid, [critical.temperature_shift(own**1.5, second_order) for own in grid], style, linewidth=1, label=label
        )
    shifts.set(xlabel="$a n^{1/3}$", ylabel=r"$\Delta T_c/T_c^0$", title="The shift")
    limiting = constant_from_classical_field(classical, quantum[0][0])
    constant = math.exp(limiting.mean + to_logarithm)
    print(f"K from the classical field: {with_error(constant, constant * limiting.error)}")
    potentials.errorbar(0, constant, constant * limiting.error, fmt="ks", label="from the classical field")
    potentials.set(
        xlabel="$a n^{1/3}$", ylabel="$K$", xlim=(-0.001, 0.02), ylim=(0, 1.5), title=r"The constant in $\mu_c$"
    )
    sizes.set_ylim(top=-0.001)
    for axes in figure.axes:
        axes.legend(fontsize="small")
        plain_ticks(axes.xaxis, 20) if axes is sizes else axes.locator_params("x", nbins=5)
    figure.savefig(target, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
