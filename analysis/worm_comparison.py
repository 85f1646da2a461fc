"""clmpi beside the worm algorithm's results in docs/data/worm.csv: python analysis/worm_comparison.py FOLDER

It prints how well they agree, and the CPU time of the worm algorithm over that of clmpi for the same error.
"""

import csv
import math
import sys
from pathlib import Path

import clmpi
from clmpi.report.text import table
from clmpi.results.values import with_error

TABLE = Path(__file__).parents[1] / "docs/data/worm.csv"
RESULTS = ("density", "grand_energy", "superfluid_density")
SITE_STEPS = 4e8  # the work of one run


def config_of(row: dict[str, str]) -> dict[str, dict[str, object]]:
    """Return a run of the same gas, with clmpi's default settings and the slices that the manual advises."""
    gas = {key: float(row[key]) for key in ("temperature", "coupling", "chemical_potential")}
    shape = [int(row["side"])] * int(row["dimensions"])
    n_tau = 4 * math.ceil(gas["coupling"] / gas["temperature"] / 0.05 / 4)
    replicas = max(1, 2**14 // (math.prod(shape) * n_tau))
    steps = round(SITE_STEPS / (math.prod(shape) * n_tau * replicas), -3)
    return {
        "lattice": {"shape": shape, "n_tau": n_tau, "action": "improved"},
        "gas": gas,
        "langevin": {"steps": int(steps), "thermalization_steps": 500, "replicas": replicas},
        "measure": {"thermodynamics": True},
        "compute": {"threads": 1, "precision": "single"},
    }


def results_of(result: clmpi.Result) -> dict[str, tuple[float, float]]:
    """Return the mean and the error of each of RESULTS. The grand energy is E − μN for one site."""
    mu = result.parameters.gas.chemical_potential
    energy = result.derived(
        lambda kinetic_energy, interaction_energy, density_low_noise: (
            kinetic_energy + interaction_energy - mu * density_low_noise
        )
    )
    return dict(zip(RESULTS, (result["density_low_noise"][:2], energy[:2], result[RESULTS[2]][:2]), strict=True))


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rows = [("gas", "result", "worm", "clmpi", "difference, %", "times sooner", "checks that fail")]
    with TABLE.open() as file:
        for row in csv.DictReader(file):
            result = clmpi.run(config_of(row), folder / f"{row['gas']}.h5")
            summary = result.summary()
            failed = [name for name, check in summary["trust"].items() if check["verdict"] == "fail"]
            for name, (mean, error) in results_of(result).items():
                theirs, their_error = float(row[name]), float(row[f"{name}_error"])
                difference = with_error(100 * (mean / theirs - 1), 100 * math.hypot(error, their_error) / theirs)
                gain = float(row["core_seconds"]) * their_error**2 / (summary["jobs"][0]["core_seconds"] * error**2)
                values = with_error(theirs, their_error), with_error(mean, error), difference, f"{gain:.2g}"
                rows.append((row["gas"], name, *values, ", ".join(failed) if result.finished else "ran away"))
    print(table(rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
