"""The low-noise estimator of the superfluid density."""

import numpy as np
import pytest
from exact import curvature, log_z
from support import assert_agrees, run

T, MU, G = 1.25, -0.3, 0.4


@pytest.mark.parametrize("action", ["paper", "exponential"])
def test_a_ring_has_the_exact_stiffness(action, out):
    def free_energy(twist):
        hop = np.exp(1j * twist) * np.roll(np.eye(3), 1, 0)
        free = (2 - MU) * np.eye(3) - hop - hop.conj().T
        return -T / 3 * log_z(free, [0] * 3, G * np.eye(3), T, 16, action, 16).real

    keys = {"shape": [3], "n_tau": 16, "coupling": G, "chemical_potential": MU, "action": action, "method": "fourier"}
    result = run(out, **keys, thermodynamics=True, steps=6000, replicas=64, step=0.2)
    assert_agrees(result["superfluid_density"], curvature(free_energy) / 2, 0.01)


def test_a_normal_gas_has_none_and_far_less_noise_than_by_the_direct_estimator(tmp_path):
    keys = {"shape": [16] * 3, "n_tau": 8, "coupling": 0.5, "chemical_potential": -0.3, "action": "improved"}
    keys |= {"method": "fourier", "thermodynamics": True, "steps": 1500}
    quiet, direct = (
        run(tmp_path / f"{d}.h5", **keys, direct_superfluid=d)["superfluid_fraction"] for d in (False, True)
    )
    assert abs(quiet.mean) < 4 * quiet.error < 0.02 and direct.error > 5 * quiet.error
