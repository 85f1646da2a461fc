"""Whether inertia, short runs or single precision bias results or error bars: python analysis/inertia_bias.py FOLDER

The first table compares long runs with and without inertia. The second compares the error bars of short runs of a
cloud, all with the default settings, with their scatter over many seeds, and with the long run without inertia.
"""

import math
import sys
from pathlib import Path

import numpy as np

import clmpi
from clmpi.report.text import table
from clmpi.results.values import Estimate, with_error

REPLICAS, SEEDS = 24, 40
CLOUD = {"species": "87Rb", "scattering_length": "100 a0", "temperature": "200 nK", "trap": ["650 Hz"] * 3}
CLOUD |= {"chemical_potential": "125 nK"}


def uniform(shape: list[int], g: float, mu: float) -> dict:
    """Return the tables of a uniform gas."""
    gas = {"temperature": 1.25, "coupling": g, "chemical_potential": mu}
    return {"lattice": {"shape": shape, "n_tau": 4, "action": "improved"}, "gas": gas}


GASES = {  # the tables, the results, and the steps of each replica with inertia; without, there are three times as many
    "critical cube": (uniform([12] * 3, 0.25, 0.045), ("density_low_noise", "zero_mode"), 14_000),
    "critical plane": (uniform([32] * 2, 0.2, 0.19), ("density_low_noise", "zero_mode"), 16_000),
    "cloud": ({"laboratory": CLOUD}, ("atoms", "condensate_fraction"), 500),
}


def long_run(folder: Path, name: str, has_inertia: bool) -> clmpi.Result:
    """Run one of the gases with the inertia that clmpi chooses, or with none and other noise."""
    tables, _, steps = GASES[name]
    langevin = {"steps": steps, "thermalization_steps": 200 if name == "cloud" else 600, "replicas": REPLICAS}
    if not has_inertia:
        langevin |= {"steps": 3 * steps, "inertia": 0, "seed": 2, "measure_every": 4}
    config = tables | {"langevin": langevin, "compute": {"precision": "single", "threads": 1}}
    return clmpi.run(config, folder / f"{name} {has_inertia}.h5")


def difference(mean: float, error: float, reference: Estimate) -> str:
    """Write by how many per cent a value lies above a reference."""
    return with_error(100 * (mean / reference.mean - 1), 100 * math.hypot(error, reference.error) / reference.mean)


def scatter_over_error(means: list[float], errors: list[float]) -> str:
    """Write the ratio of the scatter of some means to their typical error bar."""
    ratio = np.std(means, ddof=1) / np.sqrt(np.mean(np.square(errors)))
    return with_error(ratio, ratio / math.sqrt(2 * (len(means) - 1)))


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rows = [("gas", "inertia", "result", "without", "with", "difference, %", "replicas' scatter over their errors")]
    for name, (_, results, _) in GASES.items():
        plain, fast = (long_run(folder, name, has_inertia) for has_inertia in (False, True))
        replicas = fast.summary()["replicas"]
        inertia = f"{np.median([replica['inertia'] for replica in replicas]):.2g}"
        scatter = scatter_over_error(
            *([replica["density"][part] for replica in replicas] for part in ("mean", "error"))
        )
        for result in results:
            found = fast[result], difference(*fast[result][:2], plain[result]), scatter if result == results[0] else ""
            rows.append((name, inertia, result, plain[result], *found))
    print(table(rows))

    def short_run(seed: int, precision: str = "single") -> clmpi.Result:
        config = {"laboratory": CLOUD, "langevin": {"seed": seed}, "compute": {"precision": precision, "threads": 1}}
        return clmpi.run(config, folder / f"short {seed} {precision}.h5")

    runs, in_double = [short_run(seed) for seed in range(10, 10 + SEEDS)], short_run(10, "double")
    rows = [("result", "scatter over error", "their mean against the long run, %", "single less double, in errors")]
    for result in GASES["cloud"][1]:
        means, errors = np.transpose([run[result][:2] for run in runs])
        bias = difference(means.mean(), means.std(ddof=1) / math.sqrt(SEEDS), plain[result])
        rounding = (means[0] - in_double[result].mean) / errors[0]
        rows.append((result, scatter_over_error(means, errors), bias, f"{rounding:.1g}"))
    print(table(rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
