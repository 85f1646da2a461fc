"""The local wall ends runaways, and leaves the answer alone."""

import numpy as np
import pytest
from exact import log_z, slope
from support import assert_agrees, run, stepper

from clmpi.driver import safety_net
from clmpi.samplers.walls import Walls

LINE = {"shape": [256], "n_tau": 32, "temperature": 0.5, "coupling": 0.49, "chemical_potential": 0.1}
LINE |= {"method": "fourier", "action": "exponential", "dispersion": "continuum", "steps": 8000, "measure_every": 4}
LINE |= {"step": 0.4}


def test_a_line_runs_away_without_it_and_holds_with_it(tmp_path, monkeypatch):
    monkeypatch.setattr(safety_net, "MOST_RETRIES", 0)
    assert not run(tmp_path / "without.h5", **LINE, wall=1e9, replicas=2).finished
    result = run(tmp_path / "with.h5", **LINE)
    assert result.finished and result["at_local_wall"].mean > 0
    assert {check["verdict"] for check in result.summary()["trust"].values()} == {"pass"}


def test_a_wall_that_acts_too_often_fails_a_check(out):
    keys = LINE | {"wall": 0.001, "gap": 0.3, "steps": 2000}
    assert run(out, **keys).summary()["trust"]["local_wall"]["verdict"] == "fail"


def test_a_wall_whose_place_matters_fails_a_check(out, monkeypatch):
    """Its push is made to take atoms away in proportion to its distance."""
    look = Walls._look_at_sites

    def leaky(walls, depth, slack):
        for array in (walls._workspace.fields.state.array, walls._workspace.fields.work.array):
            array[..., :256] *= 1 - 0.04 * depth
        return look(walls, depth, slack)

    monkeypatch.setattr(Walls, "_look_at_sites", leaky)
    assert run(out, **LINE).summary()["trust"]["wall_strength"]["verdict"] == "fail"


def test_a_strongly_coupled_ring_against_its_transfer_matrix(out):
    keys = {"shape": [3], "n_tau": 16, "chemical_potential": 0.0, "coupling": 1.5, "action": "exponential"}
    result = run(out, **keys, method="fourier", steps=220_000, measure_every=5, step=0.2)
    free = 3 * np.eye(3) - np.ones((3, 3))
    exact = (
        1.25 / 3 * slope(lambda x: log_z(free - x * np.eye(3), [0] * 3, 1.5 * np.eye(3), 1.25, 16, "exponential", 12))
    )
    assert result["at_local_wall"].mean > 0
    assert_agrees(result.density, exact, 0.008)


@pytest.mark.parametrize("backend", ["cpu", "cuda", "numpy"], indirect=True)
def test_it_acts_only_where_the_static_density_is_below_it(backend):
    keys = {"shape": [4, 5], "chemical_potential": [-0.2, -0.3], "method": "fourier", "backend": backend}
    keys["wall"] = 0.5
    stepped, fields = stepper(**keys), np.full((2, 2, 8, 4, 5), 0.7 + 0.2j)
    fields[1, 1, :, 2, 3] *= -2
    fields[1, 0, :, 0, 0] *= -0.2
    for item in np.ndindex(2, 2):
        stepped.backend.write(stepped.workspace.fields.work.real_space[item], fields[item])
    stepped.sampler.import_fields()
    stepped.sampler.update.walls.hold_locally(0)
    psi, psi_bar = stepped.slab_fields()
    assert np.argwhere(abs(psi - fields[0])[:, 0] > 1e-12).tolist() == [[1, 2, 3]]
    assert (psi * psi_bar).real.min() > -0.5 and stepped.backend.download(stepped.workspace.wall_record.held_sites) == 1
