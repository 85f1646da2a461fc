"""The bias of the default steps, and of single precision: python analysis/step_bias.py FOLDER

Runs the paper's gases on 12³ at the default step in both precisions, and at half of it for the same Langevin
time. The runs are kept in FOLDER and resume.
"""

import itertools
import sys
from pathlib import Path

import numpy as np

import clmpi
from clmpi.report.text import table
from clmpi.results.values import with_error

# n_tau, T, μ, g, and the gap that is chosen at the default step
GASES = {
    "thermal": (16, 1.25, -0.1, 1.0, 0.32),
    "critical": (16, 1.25, 0.07875, 0.5, 0.27),
    "condensate": (32, 0.625, 0.5, 0.1, 0.56),
}
DEFAULTS = {
    "fourier": (0.4, 5000, 2),
    "accelerated": (0.4, 5000, 5),
    "local": (0.05, 50_000, 50),
}  # step, steps, measure_every


def run(folder: Path, gas: str, method: str, divisor: int, precision: str) -> clmpi.Result:
    n_tau, temperature, mu, coupling, gap = GASES[gas]
    step, steps, every = DEFAULTS[method]
    config = {
        "lattice": {"shape": [12, 12, 12], "n_tau": n_tau},
        "gas": {"temperature": temperature, "chemical_potential": mu, "coupling": coupling},
        "langevin": {
            "method": method,
            "step": step / divisor,
            "gap": None if method == "local" else gap,
            "inertia": None if method == "local" else 0,
            "steps": steps * divisor,
            "thermalization_steps": steps * divisor // 20,
            "measure_every": every * divisor,
        },
        "compute": {"precision": precision, "threads": 1},
    }
    return clmpi.run(config, folder / f"{gas}-{method}-{divisor}-{precision}.h5")


def band(result: clmpi.Result, low: float, high: float) -> str:
    k, mean, error = result.spectrum
    inside = (k > low) & (k < high)
    # Bins move together when the density does, so their errors are added as if they were one.
    return with_error(float(np.mean(mean[inside])), float(np.mean(error[inside])))


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rows = [("gas", "method", "step", "precision", "density", "f(0)", "f(1 < k < 2)", "f(2.4 < k < 3)")]
    for gas, method in [*itertools.product(GASES, ("fourier", "accelerated")), ("thermal", "local")]:
        for divisor, precision in ((1, "double"), (1, "single"), (2, "single")):
            result = run(folder, gas, method, divisor, precision)
            scalars = (with_error(*result[name][:2]) for name in ("density_low_noise", "zero_mode"))
            step = str(result.parameters.langevin.step)
            rows.append((gas, method, step, precision, *scalars, band(result, 1, 2), band(result, 2.4, 3)))
    print(table(rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
