import numpy as np
import pytest
from exact import log_z, slope
from support import SCHEMES, assert_agrees, config, run

import clmpi
from clmpi.cli.main import main
from clmpi.theory import bogoliubov

MISCIBLE = {"shape": [6, 6, 6], "n_tau": 32, "temperature": 0.625, "method": "fourier"}
MISCIBLE |= {"chemical_potential": [0.5, 0.45], "coupling": [[0.1, 0.05], [0.05, 0.08]]}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_two_species_on_a_site(scheme, out):
    mu, g = np.array([-0.3, -0.7]), np.array([[0.15, -0.06], [-0.06, 0.1]])
    steps = 2_000_000 if scheme == "local" else 40_000
    keys = {"shape": [1], "n_tau": 16, "chemical_potential": mu, "coupling": g, "measure_every": steps // 10_000}
    result = run(out, **keys, **SCHEMES[scheme], steps=steps)
    action = result.parameters.lattice.action

    def density(own, g):
        return 1.25 * slope(lambda x: log_z(-np.diag(mu + x * own), [0, 0], g, 1.25, 16, action, 26))

    for component, own in enumerate(np.eye(2)):
        measured = result[f"density_{component}"]
        assert_agrees(measured, density(own, g), 0.02)
    assert abs(measured.mean - density(own, np.diag(g.diagonal()))) > 5 * measured.error  # g_01 matters


def test_the_density_and_spin_waves_of_a_miscible_mixture(out):
    """Each branch is projected out of the longest waves, relative to the phases of the two condensates."""
    gas = clmpi.theory.Gas(temperature=0.625, coupling=MISCIBLE["coupling"])
    root = np.sqrt(np.linalg.solve(gas.couplings, MISCIBLE["chemical_potential"]))
    branches = np.linalg.eigh(gas.couplings * np.outer(root, root))[1].T

    def occupation(branch):
        def observable(psi, b):
            phase = np.sqrt(psi.mean(axis=(1, 2, 3, 4)) / b.mean(axis=(1, 2, 3, 4)))
            phase *= np.sign((psi.mean(axis=(1, 2, 3, 4)) / phase).real)
            psi, b = (np.tensordot(branch * factor, field, 1) for factor, field in ((1 / phase, psi), (phase, b)))
            lines = [(psi.sum(axis=others), b.sum(axis=others)) for others in ((1, 2), (1, 3), (2, 3))]
            return np.array([(np.fft.fft(p) * np.fft.ifft(q))[:, [1, -1]] for p, q in lines]) / 36

        return observable

    observables = {"spin": occupation(branches[0]), "total": occupation(branches[1])}
    result = clmpi.run(config(**MISCIBLE, steps=2500, measure_every=2), out, observables=observables)
    condensates = [result[f"zero_mode_{c}"].mean / 216 for c in range(2)]
    np.testing.assert_allclose(condensates, root**2, rtol=0.02)

    frequencies = bogoliubov.mixture_frequencies(1.0, gas, condensates)
    for name, omega in zip(observables, frequencies, strict=True):
        stiffness = (omega**2 - 1) / 2
        unit = clmpi.theory.Gas(temperature=0.625, coupling=1)
        assert_agrees(result[name], bogoliubov.correlators(1.0, unit, stiffness, 32)[0][0], 0.02)
    assert result["spin"].mean - result["total"].mean > 6 * result["spin"].error

    theory = result.summary()["theory"]
    np.testing.assert_allclose(result.spectrum.mean[1:], theory["spectrum"][1:], rtol=0.05)
    np.testing.assert_allclose(result.dispersion.mean[1:4], theory["dispersion"][1:4], rtol=0.03)
    assert {check["verdict"] for check in result.summary()["trust"].values()} == {"pass"}
    assert main(["summary", str(out)]) == main(["plot", str(out)]) == 0


@pytest.mark.parametrize("method", ["local", "fourier"])
def test_equal_couplings_are_the_u2_gas(method, tmp_path):
    keys = {"method": method} | ({"gap": 0.5, "step": 0.3} if method == "fourier" else {})
    symmetric = run(tmp_path / "u2.h5", components=2, **keys)
    mixture = run(tmp_path / "mixture.h5", coupling=np.full((2, 2), 0.2), **keys)
    np.testing.assert_allclose(mixture.field(), symmetric.field(), rtol=0, atol=1e-11)


def test_a_thermal_mixture_has_each_components_hartree_fock_shift(out):
    g, mu = np.array([[0.4, 0.2], [0.2, 0.1]]), np.array([-0.2, -0.5])
    result = run(out, shape=[6, 6, 6], n_tau=16, chemical_potential=mu, coupling=g, method="fourier", steps=1500)
    densities = np.array([result[f"density_{c}"].mean for c in range(2)])
    for c, shift in enumerate(g @ densities + g.diagonal() * densities):
        k, mean, _ = result[f"spectrum_{c}"]
        np.testing.assert_allclose(
            mean[1:4], clmpi.theory.ideal.occupation(k[1:4] ** 2 - mu[c] + shift, 1.25, 16), rtol=0.01
        )
    assert result.summary()["trust"]["estimators"]["verdict"] == "pass"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"coupling": [[1, 0.5], [0.4, 1]]}, "not symmetric"),
        ({"coupling": [[1, 0.5], [0.5]]}, "does not fit"),
        ({"coupling": [1, 2]}, "a matrix such as"),
        ({"chemical_potential": [-1, -1], "components": 3}, "does not fit a gas of 3"),
        ({"chemical_potential": [-1, "nan"]}, "finite"),
        ({"coupling": [[0.1, -0.2], [-0.2, 0.1]]}, "collapse"),
        ({"coupling": [[0.1, 0], [0, 0]], "chemical_potential": [-1, 0.1]}, "infinitely many"),
        ({"coupling": [[0.1, 0], [0, 0.1]], "density": 0.1}, "one for each component"),
    ],
)
def test_bad_mixtures_are_refused(keys, words, out):
    with pytest.raises(clmpi.InputError, match=words):
        run(out, **keys)
