"""The improved action's error with few slices, as laboratory runs have them: python analysis/few_slices.py FOLDER

Each gas is compared with a run that has at least three times as many slices. All its runs share the noise of their
static modes, so most of it cancels when they are subtracted sample by sample.
"""

import sys
from pathlib import Path

import numpy as np

import clmpi
from clmpi.report.text import table
from clmpi.results.values import with_error

CUBE, TRAP = {"shape": [12] * 3}, {"shape": [24] * 3, "harmonic": [0.45] * 3}
PAIR = {"components": 2, "coupling": [[0.2, 0.12], [0.12, 0.3]]}
GASES = {  # T, μ, the numbers of slices with the reference last, and the other keys
    "warm condensate": (3.0, 1.6, (2, 3, 5, 16), CUBE | {"coupling": 0.3}),
    "warm, strongly coupled": (2.0, 1.6, (4, 5, 8, 24), CUBE | {"coupling": 0.5}),
    "cold condensate": (0.6, 1.2, (8, 11, 20, 60), CUBE | {"coupling": 0.2}),
    "thermal gas": (4.0, 0.2, (2, 3, 4, 16), CUBE | {"coupling": 0.7}),
    "superfluid plane": (1.25, 1.0, (3, 5, 8, 24), {"shape": [32, 32], "coupling": 0.15}),
    "cold cloud": (1.0, 1.6, (6, 9, 14, 42), TRAP | {"coupling": 0.4}),
    "warm cloud": (3.0, 1.8, (2, 4, 6, 18), TRAP | {"coupling": 0.6}),
    "mixture": (1.25, 1.0, (3, 5, 8, 24), CUBE | PAIR),
    "dipoles": (1.25, 1.0, (3, 5, 8, 24), CUBE | {"coupling": 0.2, "dipolar_coupling": 0.14}),
    "spin 1": (1.25, 1.0, (3, 5, 8, 24), CUBE | {"coupling": 0.2, "components": 3, "spin_coupling": 0.007}),
}
THERMALIZATION, STEPS, STRETCHES = 200, 1200, 20


def densities(folder: Path, name: str, n_tau: int) -> tuple[np.ndarray, float]:
    """Return the mean density in each stretch of a run, and the density at its peak."""
    temperature, mu, _, keys = GASES[name]
    gas = {"temperature": temperature, "chemical_potential": mu} | keys
    config = {
        "lattice": {"shape": gas.pop("shape"), "n_tau": n_tau, "action": "improved", "dispersion": "continuum"},
        "potential": {"harmonic": gas.pop("harmonic")} if "harmonic" in gas else {},
        "gas": gas,
        "langevin": {"steps": STEPS, "thermalization_steps": THERMALIZATION, "measure_every": 2, "inertia": 0.5},
        "measure": {"profile": True},
        "compute": {"precision": "single", "threads": 1},
    }
    result = clmpi.run(config, folder / f"{name} {n_tau}.h5")
    steps, values = result.series("density_low_noise")
    stretches = np.array_split(values.real[steps > THERMALIZATION], STRETCHES)
    return np.array([part.mean() for part in stretches]), float(np.quantile(result.profile().mean, 0.999))


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rows = [("", "N_τ", "a·g", "a·g·n", "error of the density, %")]
    for name, (temperature, _, (*counts, most), keys) in GASES.items():
        reference, peak = densities(folder, name, most)
        for n_tau in counts:
            errors = 100 * (densities(folder, name, n_tau)[0] - reference) / reference.mean()
            a_g = np.mean(keys["coupling"]) / (temperature * n_tau)
            error = with_error(errors.mean(), errors.std(ddof=1) / np.sqrt(errors.size))
            rows.append((name, n_tau, f"{a_g:.3f}", f"{a_g * peak:.2f}", error))
    print(table(rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
