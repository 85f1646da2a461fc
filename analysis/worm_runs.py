"""Run the worm algorithm on the gases of docs/checks/worm.md, and write its results to docs/data/worm.csv.

    python analysis/worm_runs.py FOLDER CUBIC SQUARE

CUBIC and SQUARE are builds of `qmc_worm` for those lattices, from https://github.com/LodePollet/worm (Sadoune and
Pollet, arXiv:2204.12262). Each gas gets independent runs of eight minutes, two at a time, until its density has the
error that is listed for it. They are kept in FOLDER, so the command resumes. All take about 100 minutes of one core.
"""

import csv
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np

TABLE = Path(__file__).parents[1] / "docs/data/worm.csv"
TEMPERATURE, SECONDS = 1.25, 480
GASES = {  # dimensions, side, g, μ, and the relative error of the density to reach
    "thermal-8": (3, 8, 1.0, -0.1, 0.003),
    "g3-8": (3, 8, 3.0, 0.2, 0.003),
    "g3.75-8": (3, 8, 3.75, 0.2, 0.003),
    # These would take from 40 minutes to five hours each to reach 0.3%.
    "g2-6": (3, 6, 2.0, 0.2, 0.008),
    "g2-8": (3, 8, 2.0, 0.2, 0.01),
    "critical-4": (3, 4, 0.5, 0.07875, 0.01),
    "critical-8": (3, 8, 0.5, 0.07875, 0.03),
    "plane-6": (2, 6, 0.5, 0.4, 0.006),
    "plane-12": (2, 12, 0.5, 0.4, 0.01),
}
# Its tests, checkpoints and costly measurements are made rare. Other values of C_worm and E_off were no faster.
SETTINGS = {"model": '"BoseHubbard"', "t_hop": 1, "nmax": 20, "C_worm": 0.5, "E_off": 1, "sweeps": 2 * 10**9}
SETTINGS |= {"thermalization": 200_000, "Nmeasure": 10, "Nmeasure2": 1000, "Ntest": 10**9, "Nsave": 10**11}
RESULTS = {
    "density": "Number_of_particles",
    "grand_energy": "Total_Energy",
    "superfluid_density": "Winding_number_squared",
}


def run_once(name: str, stem: Path, seed: int, program: Path) -> None:
    """Make one run of a gas, and note its CPU time beside its output."""
    dimensions, side, g, mu, _ = GASES[name]
    sides = {f"L{axis}": side if number < dimensions else 1 for number, axis in enumerate("xyz")}
    # The Bose-Hubbard model counts μ from the middle of the band, and clmpi from its bottom.
    keys = SETTINGS | sides | {"U_on": g, "mu": mu - 2 * dimensions, "beta": 1 / TEMPERATURE}
    keys |= {"runtimelimit": SECONDS, "seed": seed, "outputfile": f'"{stem}.out.h5"'}
    Path(f"{stem}.ini").write_text("".join(f"{key} = {value}\n" for key, value in keys.items()))
    process = subprocess.Popen([program, f"{stem}.ini"], cwd=stem.parent, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"The worm algorithm failed on {name}.")
    Path(f"{stem}.seconds").write_text(f"{usage.ru_utime + usage.ru_stime:.0f}")


def combined(stems: list[Path], result: str) -> np.ndarray:
    """Return a result's mean over some runs, and its error. The axes of a vector count as independent samples."""
    counts, means, errors = [], [], []
    for stem in stems:
        with h5py.File(f"{stem}.out.h5") as file:
            stored = file[f"simulation/results/{result}"]
            counts.append(stored["count"][()])
            means.append(np.mean(stored["mean/value"][()]))
            errors.append(np.linalg.norm(stored["mean/error"][()]) / stored["mean/error"].size)
    weights = np.array(counts) / sum(counts)
    return np.array([weights @ means, np.linalg.norm(weights * errors)])


def row_of(name: str, folder: Path, programs: dict[int, Path]) -> dict[str, object]:
    """Run a gas until it has its error, and return its row of the table. Results are for one site."""
    dimensions, side, g, mu, wanted = GASES[name]
    stems: list[Path] = []
    while not stems or np.divide(*combined(stems, RESULTS["density"])) < 1 / wanted:
        stems.append(folder / f"{name}-{len(stems)}")
        if not Path(f"{stems[-1]}.seconds").exists():
            run_once(name, stems[-1], 90 + len(stems), programs[dimensions])
    row = {"gas": name, "dimensions": dimensions, "side": side, "temperature": TEMPERATURE, "coupling": g}
    row |= {"chemical_potential": mu, "core_seconds": sum(int(Path(f"{stem}.seconds").read_text()) for stem in stems)}
    for column, result in RESULTS.items():
        # The energy is E − μN. The superfluid density is m T L² ⟨W²⟩/V along each axis, with m = 1/2.
        factor = TEMPERATURE * side**2 / 2 if column == "superfluid_density" else 1
        row[column], row[f"{column}_error"] = (f"{x:.6g}" for x in factor * combined(stems, result) / side**dimensions)
    return row


if __name__ == "__main__":
    folder, cubic, square = (Path(argument).absolute() for argument in sys.argv[1:])
    folder.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(lambda name: row_of(name, folder, {3: cubic, 2: square}), GASES))
    with TABLE.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
