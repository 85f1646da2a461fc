import numpy as np
import pytest
from exact import log_z, slope
from support import FIRST_ORDER, SCHEMES, assert_agrees, config, run, run_file

import clmpi
from clmpi.cli.main import main
from clmpi.observables import grid
from clmpi.results.comparison import local_density_profile


def one_body(shape, frequencies):
    """The kinetic energy and the trap, as matrices."""
    rings = [2 * np.eye(n) - np.roll(np.eye(n), 1, 0) - np.roll(np.eye(n), -1, 0) for n in shape]
    traps = [np.diag((omega * (np.arange(n) - n // 2)) ** 2 / 4) for n, omega in zip(shape, frequencies, strict=True)]
    return [np.kron(x, np.eye(shape[1])) + np.kron(np.eye(shape[0]), y) for x, y in (rings, traps)]


@pytest.mark.parametrize("scheme", FIRST_ORDER)
def test_the_trapped_ideal_gas_against_its_one_body_levels(scheme, out):
    from scipy.linalg import expm

    shape, frequencies, mu, a = [9, 6], [0.8, 1.1], 0.5, 1 / (1.25 * 16)
    every = 40 if scheme == "local" else 4
    keys = {"shape": shape, "n_tau": 16, "harmonic": frequencies, "chemical_potential": mu, "coupling": 0.0}
    result = run(
        out, **keys, **SCHEMES[scheme], steps=4000 * every * (1 + 2 * (scheme == "local")), measure_every=every
    )
    kinetic, trap = one_body(shape, frequencies)
    is_exponential = result.parameters.lattice.action == "exponential"
    if is_exponential:
        transfer = expm(-a * trap / 2) @ expm(-a * (kinetic - mu * np.eye(54))) @ expm(-a * trap / 2)
    else:
        transfer = np.eye(54) - a * (kinetic + trap - mu * np.eye(54))
    decay, waves = np.linalg.eigh(transfer)
    exact = (waves**2 @ (decay ** (16 - (not is_exponential)) / (1 - decay**16))).reshape(shape)

    assert_agrees(result["atoms"], exact.sum(), 0.03)
    _, mean, error = result.profile()
    assert abs((mean - exact) / error).max() < 4.5 and error.max() < 0.05 * exact.max()
    (x,), column, error = result.profile(integrate=[1])
    assert list(x) == list(range(-4, 5)) and (abs(column - exact.sum(axis=1)) < 4 * error).all()

    ground = mu + (-np.log(decay[-1]) if is_exponential else 1 - decay[-1]) / a
    with pytest.raises(clmpi.InputError, match=f"ground state's energy, {ground:.6g}"):
        run(out.with_name("other.h5"), **keys | {"chemical_potential": ground + 1e-3}, **SCHEMES[scheme])


@pytest.mark.parametrize(("method", "steps"), [("local", 2_000_000), ("fourier", 40_000)])
def test_the_ring_of_two_with_a_potential(method, steps, tmp_path, out):
    def density(shift):
        return 1.25 * log_z(
            np.array([[2.5, -2], [-2, 2.5]]) - shift * np.eye(2), [0, 1], 0.1 * np.eye(2), 1.25, 16, "paper", 25
        )

    assert slope(density, 1e-4) / 2 == pytest.approx(0.4093236, abs=2e-7)
    np.save(tmp_path / "v.npy", [0, 1])
    keys = {"shape": [2], "n_tau": 16, "chemical_potential": -0.5, "coupling": 0.1, "file": str(tmp_path / "v.npy")}
    result = run(out, **keys, method=method, steps=steps, measure_every=steps // 10_000)
    assert_agrees(result.density, 0.4093236, 0.03)


def test_a_trapped_condensate_starts_and_stays_at_the_local_density_approximation(out):
    keys = {"shape": [40, 4, 4], "n_tau": 16, "temperature": 1.0, "chemical_potential": 1.0, "coupling": 0.05}
    keys |= {"harmonic": [0.16, 0, 0], "method": "fourier", "steps": 600}
    start = abs(clmpi.Simulation(config(**keys)).field()[0][0, 0, :, 0, 0]) ** 2
    thomas_fermi = (1 - (0.16 * np.arange(-20, 20)) ** 2 / 4) / 0.05
    np.testing.assert_allclose(start[12:29], thomas_fermi[12:29], rtol=0.02)
    assert start[0] < 1e-3 * start[20]

    result = run(out, **keys)
    theory = local_density_profile(result.parameters, result.potential)[0]
    np.testing.assert_allclose(result.profile().mean[14:27].mean(axis=(1, 2)), theory[14:27, 0, 0], rtol=0.04)
    assert main(["summary", str(out)]) == main(["plot", str(out)]) == 0
    assert out.with_name("run-space.png").exists()


def test_a_large_lattice_has_its_profile_in_cells(tmp_path, monkeypatch):
    keys = {"shape": [7, 6, 5], "harmonic": [0.5, 0.5, 0.5], "steps": 50}
    fine = run(tmp_path / "fine.h5", **keys)
    column, corner = fine.profile(integrate=[0, 1, 2]).mean, fine.profile().mean[6:, :2, 4:].mean()
    monkeypatch.setattr(grid, "MOST_CELLS", 50)
    coarse = run(tmp_path / "coarse.h5", **keys)
    assert list(coarse.profile().positions[0]) == [-2.5, -0.5, 1.5, 3]
    assert coarse.profile().mean[-1, 0, -1] == pytest.approx(corner)
    assert coarse.profile(integrate=[0, 1, 2]).mean == pytest.approx(column) == coarse["atoms"].mean


def test_the_file_is_found_beside_the_run_file_stored_and_checked_at_a_restart(tmp_path, out):
    values = np.random.default_rng(1).uniform(size=(5, 4, 3))
    np.save(tmp_path / "v.npy", values)
    clmpi.run(run_file(tmp_path, file="v.npy", ceiling=0.9), out)
    (tmp_path / "v.npy").rename(tmp_path / "moved.npy")
    np.testing.assert_array_equal(clmpi.load(out).potential, np.minimum(values, 0.9))
    assert main(["plot", str(out)]) == 0
    assert clmpi.run(run_file(tmp_path, file="moved.npy", ceiling=0.9, steps=300), out).steps_done == 300
    np.save(tmp_path / "moved.npy", 2 * values)
    with pytest.raises(clmpi.InputError, match=r"potential\.checksum is"):
        clmpi.run(run_file(tmp_path, file="moved.npy", ceiling=0.9, steps=400), out)


@pytest.mark.parametrize(
    ("values", "keys", "words"),
    [
        (np.zeros((3, 4, 5)), {}, r"shape \[3, 4, 5\], but"),
        (np.full((5, 4, 3), np.inf), {}, "60 value.* not finite"),
        (np.zeros((5, 4, 3), complex), {}, "real numbers"),
        (np.array([{}]), {}, "numpy.save"),
        (np.zeros(1), {"file": "missing.npy"}, "cannot read"),
        (np.zeros((5, 4, 3)), {"harmonic": [1, 1]}, "each of the 3 axes"),
        (np.zeros((5, 4, 3)), {"harmonic": [3, 3, 3]}, "smallest n_tau that works is 13.*ceiling"),
        (
            np.zeros((5, 4, 3)),
            {"harmonic": [1, 1, 1], "method": "fourier", "gap": 0.1, "step": 0.4, "potential_kernel": False},
            "too large",
        ),
        (np.zeros(1), {"file": None, "ceiling": 3}, "no potential"),
    ],
)
def test_bad_potentials_are_refused(values, keys, words, tmp_path, out):
    np.save(tmp_path / "v.npy", values)
    with pytest.raises(clmpi.InputError, match=words):
        clmpi.run(run_file(tmp_path, **{"file": "v.npy"} | keys), out)
    assert not out.exists()
