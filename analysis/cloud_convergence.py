"""A cloud that is small enough for both, with wings and on a full lattice: python analysis/cloud_convergence.py FOLDER

All runs have the same chemical potential, so that no tuning adds to their errors.
"""

import sys
from pathlib import Path

import clmpi
from clmpi.report.text import table

CLOUD = {
    "species": "87Rb",
    "scattering_length": "100 a0",
    "temperature": "200 nK",
    "trap": ["650 Hz"] * 3,
    "chemical_potential": "125 nK",
}
CASES = [(True, 0.02, 6000), (True, 0.01, 6000), (True, 0.003, 3000), (False, 0.01, 6000)]  # wings, accuracy, steps
RESULTS = ("atoms", "condensate_number", "condensate_fraction", "entropy_per_atom")


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rows = [("wings", "accuracy", "lattice", "in the wings", *RESULTS, "systematic")]
    for seed, (wings, accuracy, steps) in enumerate(CASES):
        config = {
            "laboratory": CLOUD | {"wings": wings, "accuracy": accuracy},
            "langevin": {"steps": steps, "thermalization_steps": 400, "measure_every": 2, "seed": seed},
            "measure": {"thermodynamics": True},
        }
        result = clmpi.run(config, folder / f"{wings}-{accuracy}.h5")
        share = f"{result['atoms_in_wings'].mean / result['atoms'].mean:.0%}" if wings else ""
        estimate = f"{result.summary()['systematic_errors']['total']:.1%}"
        rows.append((wings, accuracy, result.parameters.lattice.label, share, *(result[n] for n in RESULTS), estimate))
    print(table(rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
