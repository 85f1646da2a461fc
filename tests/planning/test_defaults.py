"""The defaults of [langevin]."""

import pytest
from support import config, run_file

import clmpi
from clmpi.cli.main import main
from clmpi.planning.defaults import resolve
from clmpi.planning.request import read_request
from clmpi.results.convergence import stability_advice
from clmpi.storage.samples import Chain

STIFF_LINE = {"shape": [512], "n_tau": 40, "action": "improved", "dispersion": "continuum", "method": "fourier"}
STIFF_LINE |= {"temperature": 0.5, "coupling": 0.0838, "components": 3, "chemical_potential": None, "density": 63.2}


def test_a_gas_too_stiff_for_the_usual_step_gets_a_shorter_one():
    with pytest.raises(clmpi.InputError, match="diverges from"):
        resolve(read_request(config(**STIFF_LINE, step=0.4, gap=5.4)))
    assert resolve(read_request(config(**STIFF_LINE, gap=5.4)))[0].langevin.step < 0.2


@pytest.mark.parametrize(
    ("ranks", "keys", "method"),
    [
        (1, {}, "fourier"),
        (2, {}, "accelerated"),
        (2, {"replicas": 2}, "fourier"),
        (8, {}, "fourier"),
        (2, {"coupling": 1.0}, "fourier"),
    ],
)
def test_ranks_that_share_a_large_improved_lattice_take_the_accelerated_method(ranks, keys, method):
    large = {"shape": [64] * 3, "n_tau": 16, "action": "improved", "method": None}
    assert resolve(read_request(config(**large | keys)), ranks)[0].langevin.method == method


def test_a_gas_beyond_the_methods_reach_is_told_so_before_the_run_and_never_to_take_more_slices(tmp_path, capsys):
    keys = {"shape": [8] * 3, "n_tau": 16, "temperature": 1.0, "coupling": 4.0, "method": "fourier"}
    assert main(["run", str(run_file(tmp_path, **keys)), "-o", str(tmp_path), "--dry-run"]) == 0
    assert "no number of slices will help" in capsys.readouterr().err
    advice = stability_advice(resolve(read_request(config(**keys)))[0], Chain(step_size=0.4))
    assert "too strongly correlated" in advice and "n_tau" not in advice


def test_a_scan_that_extrapolates_the_step_has_no_inertia():
    tables = config(shape=[8] * 3, method="fourier")
    for key, values, has_inertia in (("step", [0.2, 0.4], False), ("seed", [1, 2], True)):
        points = read_request(tables | {"scan": {key: values}})
        assert [resolve(point.settings)[0].langevin.inertia > 0 for point in points] == [has_inertia] * 2
