"""The gap between the two estimators of the density, against the step: python analysis/estimator_gap.py FOLDER

Most of the gap's noise is that of a free gas, whose own gap is zero. So each run has a free twin with the same
noise and the same mean field, and the twin's gap is subtracted sample by sample.
"""

import sys
from pathlib import Path

import numpy as np

import clmpi
from clmpi.report.text import table
from clmpi.results.values import with_error

STEPS = (0.8, 0.4, 0.2)
GASES = {
    "12³, a·g = 0.05": (
        {"shape": [12, 12, 12], "n_tau": 16},
        {"temperature": 1.25, "chemical_potential": -0.1, "coupling": 1.0},
        {"gap": 0.6, "steps": 40_000},
        -0.21,
    ),
    "line, γ = 0.8": (
        {"shape": [1024], "n_tau": 32, "action": "improved", "dispersion": "continuum"},
        {"temperature": 0.5, "chemical_potential": 0.0, "coupling": 0.49},
        {"gap": 1.2, "steps": 16_000},
        -0.2,
    ),
}


def gaps(path: Path, lattice: dict, gas: dict, langevin: dict) -> tuple[np.ndarray, float]:
    langevin = langevin | {"thermalization_steps": 500, "measure_every": langevin["steps"] // 8000, "wall": 0.5}
    langevin["inertia"] = 0
    result = clmpi.run({"lattice": lattice, "gas": gas, "langevin": langevin, "compute": {"precision": "single"}}, path)
    (steps, quiet), (_, direct) = result.series("density_low_noise"), result.series("density")
    return (quiet - direct).real[steps > 500], result.density.mean


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rows = [("low-noise less direct, %", *(f"s = {step}" for step in STEPS))]
    for number, (name, (lattice, gas, langevin, free_mu)) in enumerate(GASES.items()):
        cells = []
        for seed, step in enumerate(STEPS):
            keys = langevin | {"step": step, "seed": seed}
            interacting, density = gaps(folder / f"{number}-{step}.h5", lattice, gas, keys)
            free = gas | {"chemical_potential": free_mu, "coupling": 1e-6}
            twin, _ = gaps(folder / f"{number}-{step}-free.h5", lattice, free, keys)
            blocks = 100 * (interacting - twin).reshape(40, -1).mean(axis=1) / density
            cells.append(with_error(blocks.mean(), blocks.std(ddof=1) / np.sqrt(blocks.size)))
        rows.append((name, *cells))
    print(table(rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
