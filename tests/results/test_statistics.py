import numpy as np
import pytest
from scipy.signal import lfilter
from support import config, run

from clmpi.observables.grid import Bins
from clmpi.results.convergence import convergence_warnings
from clmpi.results.ensemble import Ensemble
from clmpi.results.statistics import Stretch, jackknife
from clmpi.results.values import with_error
from clmpi.settings.validation import validate
from clmpi.storage.layout import read_run
from clmpi.storage.samples import Blocks, Chain, RunData


def correlated(rng, shape, tau):
    """Of unit variance, with this integrated autocorrelation time."""
    rho = (2 * tau - 1) / (2 * tau + 1)
    start = rho * rng.normal(size=(*shape[:-1], 1))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=shape), zi=start)[0]


def ensemble_of(density, zero_mode=None, length=1):
    """From series [replica, sample], held in blocks of `length`."""
    replicas, count = density.shape
    parameters = validate(config(steps=count, thermalization_steps=0, measure_every=1, replicas=replicas))
    chains = [Chain(step=count) for _ in range(replicas)]
    for name, values in (("density", density), ("zero_mode", density if zero_mode is None else zero_mode)):
        for chain, series in zip(chains, values, strict=True):
            for table, data in ((chain.production.series, series + 0j), (chain.production.squares, series**2)):
                table[name] = Blocks(8192, np.add.reduceat(data, np.arange(0, count, length)), length, count)
    return Ensemble(RunData(parameters, [], Bins(*np.ones((3, 1))), chains, []))


def assert_coverage(pulls):
    for sigmas, claimed in ((1, 0.6827), (2, 0.9545)):
        assert abs(np.mean(abs(pulls) < sigmas) - claimed) < 3.5 * np.sqrt(claimed * (1 - claimed) / pulls.size)


@pytest.mark.parametrize(("replicas", "length"), [(1, 1), (8, 1), (2, 32)])
def test_errors_cover_the_truth_as_often_as_they_claim(replicas, length):
    rng = np.random.default_rng(1)
    estimates = [
        ensemble_of(correlated(rng, (replicas, 4000 // replicas), 6), length=length).scalar("density")
        for _ in range(250)
    ]
    mean, error, tau = np.transpose(estimates)
    assert_coverage(mean / error)
    assert tau.mean() == pytest.approx(6, rel=0.1)


def test_a_faint_slow_mode_under_loud_noise_is_not_missed():
    rng, errors = np.random.default_rng(2), []
    for _ in range(40):
        slow = correlated(rng, (1, 8000), 40)
        errors.append(ensemble_of(0.15 * slow + rng.normal(size=slow.shape), slow).scalar("density").error)
    assert np.mean(errors) == pytest.approx(np.sqrt((1 + 0.15**2 * 80) / 8000), rel=0.1)


def test_error_bars_of_real_runs_cover_the_truth(out):
    run(
        out,
        shape=[12],
        chemical_potential=-1.0,
        coupling=0.0,
        method="fourier",
        steps=300,
        thermalization_steps=30,
        replicas=80,
    )
    record = read_run(out)
    r = 1 - (3 - 2 * np.cos(2 * np.pi * np.arange(12) / 12)) / 10
    exact = r**7 / (1 - r**8)
    ensembles = [Ensemble(record, replicas=[replica]) for replica in range(80)]
    assert_coverage(
        np.array([(e.scalar("density").mean - exact.mean()) / e.scalar("density").error for e in ensembles])
    )
    curves = [Ensemble(record, replicas=[first, first + 1])["spectrum_direct"] for first in range(0, 80, 2)]
    assert_coverage(np.array([(curve.mean - exact[:7]) / curve.error for curve in curves]))


def test_the_jackknife_with_unequal_groups():
    rng, counts = np.random.default_rng(3), np.array([100, 100, 100, 7])
    sums = counts[:, None] * 2.0 + np.sqrt(counts)[:, None] * rng.normal(size=(4, 4000))
    value, error = jackknife(
        [[Stretch(sums, counts, 100)], [Stretch(sums[::-1][1:2, ::-1], counts[:1], 100)]], np.square, 64
    )
    assert np.sqrt(np.mean(error**2)) == pytest.approx(value.std(), rel=0.05)


def test_blocks_stay_bounded_and_lose_nothing():
    blocks = Blocks.after(0, 8, (), np.dtype(int))
    for batch in np.split(np.arange(1001), [1, 2, 8, 9, 70, 600]):
        blocks.extend(batch)
        assert len(blocks.sums) <= 8
    late = Blocks.after(300, 8, (2,), np.dtype(int))
    late.extend(np.ones((701, 2), int))
    assert list(late.sums[:, 0]) == [0, 0, 84, 128, 128, 128, 128, 105]
    assert (blocks.length, blocks.counts.sum()) == (128, 1001)
    np.testing.assert_array_equal(np.ravel(blocks.sums), np.add.reduceat(np.arange(1001), np.arange(0, 1001, 128)))


def test_sound_runs_are_rarely_warned_of():
    rng = np.random.default_rng(4)
    assert sum(bool(convergence_warnings(ensemble_of(correlated(rng, (3, 1000), 4)))) for _ in range(60)) <= 1


@pytest.mark.parametrize(
    ("tau", "extra", "words"),
    [
        (400, 0, "too short"),
        (2, 6 * np.exp(-np.arange(1000) / 40), "still drifting"),
        (2, np.linspace(0, 1, 1000), "still drifting"),
        (2, np.array([[0], [0], [0.6]]), "replicas disagree"),
    ],
)
def test_warnings(tau, extra, words):
    series = correlated(np.random.default_rng(5), (3, 1000), tau) + extra
    assert words in " ".join(convergence_warnings(ensemble_of(series)))


@pytest.mark.parametrize(
    ("mean", "error", "text"),
    [
        (0.055634, 0.000071, "0.055634(71)"),
        (1040.2, 160, "1040(160)"),
        (2.0, 0.0996, "2.00(10)"),
        (None, None, "–"),
    ],
)
def test_errors_are_written_as_physicists_write_them(mean, error, text):
    assert with_error(mean, error) == text


def test_a_slow_tail_is_seen_under_the_swing_that_inertia_gives():
    """The swing's negative autocorrelation alone would close the window at once."""
    rng, errors = np.random.default_rng(3), {0.0: [], 0.8: []}
    for _ in range(30):
        series = lfilter([1], [1, 0.5], rng.normal(size=(1, 8000))) + 0.35 * correlated(rng, (1, 8000), 40)
        for inertia, found in errors.items():
            ensemble = ensemble_of(series)
            ensemble.data.chains[0].inertia = inertia
            found.append(ensemble.scalar("density").error)
    exact = np.sqrt((1 / 1.5**2 + 0.35**2 * 80) / 8000)
    assert np.mean(errors[0.0]) < 0.5 * exact and np.mean(errors[0.8]) == pytest.approx(exact, rel=0.15)
