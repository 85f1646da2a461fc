"""The compiled backends against the NumPy reference."""

import platform

import numpy as np
import pytest
from support import EVERYTHING, assert_same_sample, fields_after, stepper

from clmpi.backends import host_fft
from clmpi.samplers import slab_field

CASES = {
    "site": {"shape": [1]},
    "chain": {"shape": [301], "components": 2},
    "plane": {"shape": [6, 19], "start": 0.4},
    "box": {"shape": [4, 3, 16], "components": 2, "start": 0.4},
    "odd": {"shape": [3, 5, 7], "n_tau": 7, "precision": "single"},
    "long rows": {"shape": [2, 1, 131]},
    "mixture": EVERYTHING | {"shape": [3, 4, 11], "start": 0.3},
    "polynomial": EVERYTHING | {"shape": [9], "polynomial": [[0.05, [3, 0]], [0.02, [1, 2]]], "start": 0.3},
    "trap": EVERYTHING | {"shape": [5, 13], "harmonic": [0.7, 0.3]},
}
METHODS = {
    "local": {},
    "fourier": {"method": "fourier"},
    "exponential": {"method": "fourier", "action": "exponential", "dispersion": "continuum"},
    "accelerated": {"method": "accelerated", "wall": 1e-9},
    "slices": {"method": "accelerated", "action": "improved", "wall": 1e-9},
    "improved": {"method": "fourier", "action": "improved", "wall": 1e-9},
}


@pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)
@pytest.mark.parametrize(
    ("case", "method"),
    [
        pytest.param(case, method, marks=[pytest.mark.slow] * (method != "local" and (i + j) % 4 > 0))
        for i, case in enumerate(CASES)
        for j, method in enumerate(METHODS)
    ],
)
def test_fields_and_measurements_match_the_reference(backend, method, case):
    results = []
    for name in (backend, "numpy"):
        stepped = stepper(backend=name, **CASES[case], **METHODS[method])
        stepped.advance(7)
        results.append({**stepped.measure(), "fields": stepped.slab_fields()})
    assert_same_sample(*results, tolerance=2e-5 if case == "odd" else 1e-11)


@pytest.mark.parametrize("shape", [[40, 9, 21], [2, 3, 700], [3000]])
def test_the_field_is_bit_identical_for_any_threads_and_tiles(shape, monkeypatch):
    expected = fields_after(5, shape=shape)
    for threads, tile in [(2, None), (3, (2, 3)), (5, (1, 1))]:
        if tile:
            monkeypatch.setattr(slab_field, "_tile", lambda *_, tile=tile: tile)
        np.testing.assert_array_equal(fields_after(5, shape=shape, threads=threads), expected)


def test_threads_do_not_change_the_fourier_method():
    keys = {"shape": [24, 20, 20], "method": "fourier", "measure_every": 1}
    np.testing.assert_allclose(fields_after(3, threads=3, **keys), fields_after(3, **keys), rtol=0, atol=1e-12)


@pytest.mark.parametrize("method", ["local", "fourier"])
def test_measuring_and_batching_leave_the_trajectory_alone(method):
    keys = {"method": method, "thermalization_steps": 0}
    one_by_one = stepper(measure_every=1, **keys)
    for _ in range(9):
        one_by_one.advance(1)
        one_by_one.slab_fields()
    np.testing.assert_array_equal(one_by_one.slab_fields(), fields_after(9, measure_every=100, **keys))


def test_scipy_stands_in_for_fftw(monkeypatch):
    expected = fields_after(5, method="fourier")
    monkeypatch.setattr(host_fft, "library", lambda *_: "scipy")
    np.testing.assert_allclose(fields_after(5, method="fourier"), expected, rtol=0, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["-mno-avx512f", "-mno-avx"])
def test_narrower_registers_give_the_same_field(flags, monkeypatch):
    if "x86" not in platform.machine():
        pytest.skip("x86 flags")
    cases = [{"shape": [3, 4, 13], "method": method} for method in ("local", "fourier")]
    expected = [fields_after(5, **keys) for keys in cases]
    monkeypatch.setenv("CLMPI_CXXFLAGS", flags)
    np.testing.assert_allclose([fields_after(5, **keys) for keys in cases], expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("start", "amplitude"), [("vacuum", 0), ("mean_field", np.sqrt(2.5)), (0.3, 0.3)])
@pytest.mark.parametrize("method", ["local", "fourier"])
def test_starts(start, amplitude, method):
    fields = fields_after(0, start=start, method=method, components=2, chemical_potential=1.0)
    np.testing.assert_allclose(fields, amplitude, atol=1e-14)
