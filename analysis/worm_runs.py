"""Run the worm algorithm on the gases of docs/checks/worm.md, and write its results to docs/data/worm.csv.

    python analysis/worm_runs.py FOLDER CUBIC SQUARE

CUBIC and SQUARE are builds of `qmc_worm` for those lattices, from https://github.com/LodePollet/worm (Sadoune and
Pollet, arXiv:2204.12262). Each gas takes eight minutes on one core, and two run at a time.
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
GASES = {  # dimensions, side, g and μ
    "thermal cube": (3, 8, 1.0, -0.1),
    "critical cube": (3, 8, 0.5, 0.07875),
    "plane": (2, 12, 0.5, 0.4),
    "cube at g/T = 1.6": (3, 8, 2.0, 0.2),
    "cube at g/T = 2.4": (3, 8, 3.0, 0.2),
    "cube at g/T = 3": (3, 8, 3.75, 0.2),
}
# Its tests, checkpoints and costly measurements are made rare. Other values of C_worm and E_off were no faster.
SETTINGS = {"model": '"BoseHubbard"', "t_hop": 1, "nmax": 20, "C_worm": 0.5, "E_off": 1, "sweeps": 2 * 10**9}
SETTINGS |= {"thermalization": 200_000, "Nmeasure": 10, "Nmeasure2": 1000, "Ntest": 10**9, "Nsave": 10**11}


def run(name: str, folder: Path, programs: dict[int, str]) -> dict[str, object]:
    """Run one gas, and return its row of the table."""
    dimensions, side, g, mu = GASES[name]
    sides = {f"L{axis}": side if number < dimensions else 1 for number, axis in enumerate("xyz")}
    # The Bose-Hubbard model counts μ from the middle of the band, and clmpi from its bottom.
    keys = SETTINGS | sides | {"U_on": g, "mu": mu - 2 * dimensions, "beta": 1 / TEMPERATURE, "runtimelimit": SECONDS}
    stem = f"gas-{list(GASES).index(name)}"
    (folder / f"{stem}.ini").write_text("".join(f"{key} = {value}\n" for key, value in keys.items()))
    process = subprocess.Popen([programs[dimensions], f"{stem}.ini"], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)  # This tells the CPU time of one child.
    if status:
        sys.exit(f"The worm algorithm failed on the {name}.")
    row = {"gas": name, "dimensions": dimensions, "side": side, "temperature": TEMPERATURE, "coupling": g}
    row |= {"chemical_potential": mu, "core_seconds": round(usage.ru_utime + usage.ru_stime)}
    return row | results(folder / f"{stem}.out.h5", dimensions, side, g, mu)


def results(path: Path, dimensions: int, side: int, g: float, mu: float) -> dict[str, str]:
    """Return the density, the energy E − μN of a site and the superfluid density, with their errors."""
    with h5py.File(path) as file:
        number, energy, winding = (
            np.array([file[f"simulation/results/{name}/mean/{part}"][()] for part in ("value", "error")])
            for name in ("Number_of_particles", "Total_Energy", "Winding_number_squared")
        )
    # The superfluid density is m T L² ⟨W²⟩/V along each axis, with m = 1/2. The axes count as independent.
    winding = np.array([winding[0].mean(), np.linalg.norm(winding[1]) / dimensions])
    found = {"density": number, "grand_energy": energy, "superfluid_density": TEMPERATURE * side**2 * winding / 2}
    row = {}
    for name, pair in found.items():
        row[name], row[f"{name}_error"] = (f"{value / side**dimensions:.6g}" for value in pair)
    return row


if __name__ == "__main__":
    folder, cubic, square = (Path(argument).absolute() for argument in sys.argv[1:])
    folder.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(lambda name: run(name, folder, {3: str(cubic), 2: str(square)}), GASES))
    with TABLE.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
