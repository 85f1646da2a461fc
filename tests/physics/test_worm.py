"""Interacting lattices against the worm algorithm of Sadoune and Pollet (arXiv:2204.12262), which is exact.

analysis/worm_runs.py made docs/data/worm.csv with their program.
"""

import csv
import math

import pytest
from support import ROOT, run

with (ROOT / "docs/data/worm.csv").open() as file:
    WORM = {row["gas"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    ("gas", "n_tau", "steps", "precision"),
    [("thermal-8", 16, 8000, 0.006), ("critical-4", 8, 4000, 0.013), ("plane-6", 8, 2000, 0.008)],
)
def test_the_density_the_energy_and_the_superfluid_density(gas, n_tau, steps, precision, out):
    row = WORM[gas]
    keys = {key: float(row[key]) for key in ("temperature", "coupling", "chemical_potential")}
    keys |= {"shape": [int(row["side"])] * int(row["dimensions"]), "n_tau": n_tau, "action": "improved"}
    replicas = 2 if gas == "thermal-8" else 32
    result = run(out, **keys, method="fourier", thermodynamics=True, steps=steps, replicas=replicas)
    mu = keys["chemical_potential"]
    energy = result.derived(lambda m: m["kinetic_energy"] + m["interaction_energy"] - mu * m["density_low_noise"])
    found = {"density": result["density_low_noise"], "grand_energy": energy}
    found["superfluid_density"] = result["superfluid_density"]
    for name, ours in found.items():
        theirs, error = float(row[name]), math.hypot(ours.error, float(row[f"{name}_error"]))
        assert abs(ours.mean - theirs) < 4 * error, name
        assert error < (precision if name == "density" else 0.05) * theirs, name
