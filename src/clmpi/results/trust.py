"""Checks for the signs that complex Langevin has converged to a wrong answer. docs/how-to/trust.md explains each.

The static modes are the part of the field that is constant in imaginary time. Two walls keep them from running away:
one holds back the zero mode, and the local wall acts site by site. If a replica runs away all the same, it returns to
an earlier state, which is called a rollback. All three alter the process, so they must be rare or harmless.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from clmpi.observables.base import Means
from clmpi.observables.grid import cell_size
from clmpi.observables.health import FORCE_EDGES
from clmpi.results.convergence import SIGNIFICANT, stability_advice
from clmpi.results.ensemble import Ensemble, NotMeasured

FEWEST_SAMPLES = 200  # to see a tail, or an excursion
STEEP_ENOUGH = 4.0  # A tail of the force that falls with this power passes in any case.
# A finite Langevin step breaks the identities slightly, and a large lattice resolves even that.
TOLERATED = 0.01
# An identity passes only if the run is long enough for a violation of this size to have failed it.
RESOLVED = 0.1
LARGEST_TIME_AT_WALL = 0.005
LARGEST_SHARE_HELD = 0.01
TOLERATED_BY_WALL = 0.002  # the relative change of the density when the local wall is moved
LARGEST_SHARE_NEAR_POLE = 1e-4
LARGEST_ROLLBACK_RATE = 0.01  # in each autocorrelation time
LARGEST_WINDING = 0.001  # the relative error of the density from whole numbers of particles
LARGEST_DISTANCE = 0.15  # of ψ̄ from ψ*, squared and relative
LOWEST_OCCUPATION = -0.5
WEAKER_WALL = "Double langevin.gap and langevin.wall, or lower the coupling."


class Check(NamedTuple):
    """The outcome of one check. `finding` says in words what `value` is and, after a failure, what to change."""

    name: str
    verdict: Literal["pass", "fail", "unknown"]
    finding: str
    value: float = math.nan
    error: float = math.nan


def trust_checks(ensemble: Ensemble) -> list[Check]:
    """Return every check that applies to this run. An ideal gas needs only three."""
    if not ensemble.replicas:
        return []
    settings = ensemble.settings
    is_interacting = settings.contact_gas.largest_coupling > 0
    applies = {
        _force_tail: is_interacting,
        _estimators: is_interacting,
        _virial: True,
        _imaginary_parts: True,
        _distance: True,
        _positivity: is_interacting,
        _wall: is_interacting and settings.langevin.gap is not None,
        _local_wall: is_interacting and bool(settings.langevin.wall),
        _wall_strength: is_interacting and bool(settings.langevin.wall),
        _pole: is_interacting and settings.model.slicing.order > 1,
        _rollbacks: is_interacting,
    }
    checks = [judge(ensemble) for judge in applies if applies[judge]]
    if ensemble.samples < FEWEST_SAMPLES:
        checks = [_too_short(check) if check.verdict == "pass" else check for check in checks]
    if is_interacting and not settings.model.slicing.is_real:  # This check needs no long run.
        checks.append(_winding(ensemble))
    return checks


def _too_short(check: Check) -> Check:
    """Turn a pass into "unknown", as a check that could not have failed has not been passed."""
    return check._replace(verdict="unknown", finding=f"{check.finding} The run is too short for that to mean much.")


def force_survival(ensemble: Ensemble) -> tuple[np.ndarray, np.ndarray]:
    """Return values u of the force, and for each the number of measurements whose largest force exceeded it."""
    try:
        counts = ensemble.total("force_histogram")
    except NotMeasured:
        counts = np.zeros(FORCE_EDGES.size - 1)
    return FORCE_EDGES[:-1], np.cumsum(counts[::-1])[::-1]


def _force_tail(ensemble: Ensemble) -> Check:
    """Check that large forces are rare, by Hill's estimate of α in P(force > u) ∝ u^−α.

    Where the field's own tail is exponential in |ψ|², the cubic force has α = (2/3) ln(1/P), which keeps
    growing along the tail. A power law, which spoils the method, stays behind that.
    """
    edges, above = force_survival(ensemble)
    if above[0] < FEWEST_SAMPLES:
        finding = f"The tail of the drift needs {FEWEST_SAMPLES} measurements to be judged."
        return Check("force_tail", "unknown", finding)
    start = np.flatnonzero(above >= max(30, math.sqrt(above[0])))[-1]
    tail, width = above[start], math.log(edges[1] / edges[0])
    power = 1 / (width * (above[start + 1 :].sum() / tail + 0.5))
    error = power / math.sqrt(tail)
    needed = min(STEEP_ENOUGH, 2 / 3 * math.log(above[0] / tail))
    if power + 2 * error < needed:
        finding = (
            f"The drift's distribution has a power-law tail, u^−{power:.1f}, so the averages may have converged to "
            "wrong values. Raise lattice.n_tau, or lower the coupling."
        )
        return Check("force_tail", "fail", finding, power, error)
    finding = f"The drift's distribution falls fast: as u^−{power:.1f} at its far end, where {needed:.1f} is needed."
    return Check("force_tail", "pass", finding, power, error)


def _identity(name: str, subject: str, value: float, error: float, cure: str) -> Check:
    """Judge the relative violation of an identity. `subject` begins the finding, and `cure` ends that of a failure."""
    figure = f"{value:+.2%} ± {error:.2%}" if error > 1e-4 else f"{value:+.4%} ± {error:.4%}"
    if abs(value) > max(SIGNIFICANT * error, TOLERATED):
        return Check(name, "fail", f"{subject} by {figure}. {cure}", value, error)
    if not SIGNIFICANT * error < RESOLVED:
        return _too_short(Check(name, "pass", f"{subject} by {figure}.", value, error))
    remark = "within the error" if abs(value) <= SIGNIFICANT * error else "a small effect, as the finite step has"
    return Check(name, "pass", f"{subject} by {figure}: {remark}.", value, error)


def _estimators(ensemble: Ensemble) -> Check:
    """Check that the direct and the low-noise estimator give the same density."""
    if not ensemble.settings.model.suits_low_noise:
        return Check("estimators", "unknown", "The low-noise estimator does not apply to this Hamiltonian.")
    if not ensemble.data.bins.low_noise_modes.any():
        return Check("estimators", "unknown", "No mode of this lattice has a low-noise estimator to compare with.")
    density = abs(ensemble.scalar("density").mean)
    value, error = ensemble.combination(density=1 / density, density_low_noise=-1 / density)
    subject = "The direct density differs from the low-noise one"
    return _identity("estimators", subject, value, error, "Halve langevin.step; if that does not help, raise n_tau.")


def _virial(ensemble: Ensemble) -> Check:
    """Check the equipartition theorem of the action."""
    mean, error, _ = ensemble.scalar("virial")
    subject = "The Schwinger-Dyson identity ⟨ψ̄ ∂S/∂ψ̄⟩ = 1 is off"
    return _identity("virial", subject, mean - 1, error, "Thermalize for longer, halve langevin.step, or raise n_tau.")


def _imaginary_parts(ensemble: Ensemble) -> Check:
    """Check that the mean density is real."""
    density = abs(ensemble.scalar("density").mean)
    value, error = ensemble.combination(density=-1j / density)
    subject = "The density departs from the real axis"
    return _identity("imaginary_part", subject, value, error, "Run for longer, or raise lattice.n_tau.")


def _distance(ensemble: Ensemble) -> Check:
    """Check that ψ̄ stays near ψ* in the static modes. Only they have ψ̄ = ψ* in the ideal gas."""
    norm = ensemble.scalar("static_norm").mean
    value, error = ensemble.combination(static_distance=1 / norm)
    figure = f"|ψ̄ − ψ*|² is {value:.2g} of |ψ|² + |ψ̄|² in the static modes"
    if value > LARGEST_DISTANCE:
        cure = "Raise lattice.n_tau, or lower the coupling."
        finding = f"The fields have moved far into the complex plane: {figure}. {cure}"
        return Check("distance", "fail", finding, value, error)
    check = Check("distance", "pass", f"The fields stay near the real manifold: {figure}.", value, error)
    return check if value + 2 * error < LARGEST_DISTANCE else _too_short(check)


def _positivity(ensemble: Ensemble) -> Check:
    """Check that no occupation is negative.

    An unstable mode can come to rest at an imaginary amplitude, where all the identities hold.
    """
    k, mean, error = ensemble.curve(lambda means: means["spectrum_direct"])
    worst = int(np.argmin(np.nan_to_num(mean + SIGNIFICANT * error)))
    if mean[worst] + SIGNIFICANT * error[worst] < LOWEST_OCCUPATION:
        finding = (
            f"The modes at k = {k[worst]:.3g} hold {mean[worst]:.3g} particles each. They are unstable, and the gas "
            "would collapse or form droplets. Lower the density, or the attraction."
        )
        return Check("positivity", "fail", finding, mean[worst], error[worst])
    return Check("positivity", "pass", "No mode's occupation is negative.", mean[worst], error[worst])


def _wall(ensemble: Ensemble) -> Check:
    """Check that the zero mode was rarely held back."""
    value, error, _ = ensemble.scalar("at_wall")
    figure = f"The zero mode was held back from running away in {value:.2%} of the measurements"
    if value - error > LARGEST_TIME_AT_WALL:
        finding = f"{figure}, enough to bias the averages. Double langevin.gap, or lower the coupling."
        return Check("wall", "fail", finding, value, error)
    finding = f"{figure}: too rarely to matter." if value else "The zero mode never had to be held back."
    check = Check("wall", "pass", finding, value, error)
    return check if value < LARGEST_TIME_AT_WALL else _too_short(check)


def _share(ensemble: Ensemble, name: str, series: str, limit: float, subject: str, cure: str) -> Check:
    """Judge a share of the sites, recorded as `series`, at which something happened that is harmless if rare."""
    value, error, _ = ensemble.scalar(series)
    figure = f"{subject} at a share of {value:.1g} of the sites"
    if value - error > limit:
        return Check(name, "fail", f"{figure}, enough to bias the averages. {cure}", value, error)
    check = Check(name, "pass", f"{figure}: too rarely to matter.", value, error)
    return check if value < limit else _too_short(check)


def _local_wall(ensemble: Ensemble) -> Check:
    """Check that the local wall acted at few sites."""
    subject = "The static modes were held back"
    return _share(ensemble, "local_wall", "at_local_wall", LARGEST_SHARE_HELD, subject, WEAKER_WALL)


def _pole(ensemble: Ensemble) -> Check:
    """Check that the field rarely came near the pole of the improved action."""
    subject = "The field came near the improved action's pole"
    return _share(ensemble, "pole", "near_pole", LARGEST_SHARE_NEAR_POLE, subject, "Raise lattice.n_tau.")


def _wall_strength(ensemble: Ensemble) -> Check:
    """Check that the density stays the same while the local wall stands twice as far out, as it does half the time."""
    if ensemble.mean("at_local_wall") == 0:
        return Check("wall_strength", "pass", "The local wall never acted, so its place cannot matter.", 0.0, 0.0)
    too_short = Check("wall_strength", "unknown", "The run is too short to compare the wall's two places.")
    if not 0.2 < ensemble.mean("wall_is_far") < 0.8:
        return too_short

    def change(means: Means) -> np.ndarray:
        """Return the relative difference of the density between the wall's two places."""
        far, density = means["wall_is_far"], means["density_low_noise"]
        return (means["density_at_far_wall"] / density - far) / (far * (1 - far))

    value, error = map(float, ensemble.estimate(change))
    if math.isnan(value):
        return too_short
    figure = f"Moving the wall twice as far out changes the density by {value:+.2%} ± {error:.2%}"
    if abs(value) > max(SIGNIFICANT * error, TOLERATED_BY_WALL):
        return Check("wall_strength", "fail", f"{figure}. {WEAKER_WALL}", value, error)
    check = Check("wall_strength", "pass", f"{figure}: too little to matter or to see.", value, error)
    return check if SIGNIFICANT * error < RESOLVED else _too_short(check)


def _rollbacks(ensemble: Ensemble) -> Check:
    """Check that rollbacks are rare. Each leaves out an excursion of about an autocorrelation time."""
    chains = [ensemble.data.chains[replica] for replica in ensemble.replicas]
    count = sum(step > ensemble.cut for chain in chains for step in chain.rollbacks)
    if not count:
        return Check("rollbacks", "pass", "No replica had to return to an earlier state.", 0.0, 0.0)
    rate, error = (number * ensemble.slowest / ensemble.samples for number in (count, math.sqrt(count)))
    figure = f"Replicas ran away and returned to an earlier state {count} time(s) in {ensemble.steps:,} steps"
    if rate > LARGEST_ROLLBACK_RATE and count > 1:
        advice = stability_advice(ensemble.settings, chains[0])
        return Check("rollbacks", "fail", f"{figure}, enough to bias the averages. {advice}", rate, error)
    check = Check("rollbacks", "pass", f"{figure}: too rarely to matter.", rate, error)
    return check if rate <= LARGEST_ROLLBACK_RATE else _too_short(check)


def _winding(ensemble: Ensemble) -> Check:
    """Check that it does not matter that particles come in whole numbers.

    That is encoded in fields whose phase winds along τ. At high density the process never reaches those, and no other
    check notices. By Poisson's summation formula they shift N by up to 4πσ² exp(−2π²σ²), where σ² = V T / g is the
    variance of N. In a potential, that holds for each well, with the volume that its atoms fill.
    """
    settings = ensemble.settings
    variances = _filled_volumes(ensemble) * settings.gas.temperature / settings.contact_gas.largest_coupling
    shifts = np.where(variances > 0.05, 4 * math.pi * variances * np.exp(-2 * math.pi**2 * variances), 0.5)
    value = float(shifts.sum()) / abs(ensemble.mean("density") * settings.lattice.volume)
    if value > LARGEST_WINDING:
        finding = (
            f"The number of particles varies so little (V·T/g = {variances.min():.2g}) that its whole-number steps "
            f"matter, and complex Langevin smooths them over: the density may be off by {value:.1%}. "
            "Use a larger system."
        )
        return Check("winding", "fail", finding, value)
    finding = "The number of particles varies enough for its whole-number steps not to matter."
    return Check("winding", "pass", finding, value)


def _filled_volumes(ensemble: Ensemble) -> np.ndarray:
    """Return the number of sites that each connected cloud fills, (Σn)²/Σn²."""
    from scipy import ndimage

    settings = ensemble.settings
    if settings.model.is_uniform or not ensemble.series("profile"):
        return np.array([settings.lattice.volume])
    profile = ensemble.total("profile").sum(axis=0)
    for axis in range(profile.ndim):  # Move the emptiest plane to the boundary, so that no cloud lies across it.
        peaks = np.moveaxis(profile, axis, 0).reshape(profile.shape[axis], -1).max(axis=1)
        profile = np.roll(profile, -peaks.argmin(), axis)
    # A cloud has a dense core, and reaches out as far as its dilute edge. Noise alone makes no core.
    clouds, _ = ndimage.label(profile > 0.1 * profile.max())
    numbers = np.unique(clouds[profile > 0.5 * profile.max()])
    if not numbers.size:
        return np.array([settings.lattice.volume])
    sums, squares = (ndimage.sum_labels(profile**power, clouds, numbers) for power in (1, 2))
    return np.asarray(cell_size(settings.lattice) ** profile.ndim * sums**2 / squares)
