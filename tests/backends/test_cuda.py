"""What can be known of the GPU path without a GPU. test_backends.py compares its results."""

import ast
import functools
import importlib
import inspect
import itertools
import re

import numpy as np
import pytest
from support import EVERYTHING, HAMILTONIANS, SCHEMES, assert_same_run, config, fields_after, run, stepper

from clmpi.backends.cuda import OPTIONS, CudaBackend
from clmpi.backends.source import arguments, kernel_source
from clmpi.driver.selftest import plain_build
from clmpi.errors import ClmpiError, InputError
from clmpi.planning import splits
from clmpi.planning.request import read_request
from clmpi.samplers import replay, walls
from clmpi.workspace.build import kernel_build

STEP_KERNELS = ("local_step", "fourier_step", "interact", "static_norms", "sum_segments", "shift_slices")
STEP_KERNELS += ("draw_for_stack", "step_stack", "sum_single_segments")
STEP_KERNELS += ("draw_static_noise", "static_drifts", "step_velocities", "brake_statics")


@pytest.mark.parametrize("architecture", [70, 80, 90])
@pytest.mark.parametrize(
    ("precision", "keys"),
    [
        ("double", {}),
        ("single", {}),
        ("double", {"components": 2}),
        ("double", EVERYTHING | {"harmonic": [1, 1, 1], "action": "improved"}),
    ],
    ids=["double", "single", "U(2)", "everything"],
)
def test_the_kernels_compile_without_spills_and_allow_half_occupancy(architecture, precision, keys):
    nvrtc = pytest.importorskip("cupy").cuda.nvrtc
    if architecture not in nvrtc.getSupportedArchs():
        pytest.skip("CUDA 13 has dropped the V100")
    build = kernel_build(read_request(config(**keys)))
    program = nvrtc.createProgram(kernel_source("cuda.cu", precision, build), "cuda.cu", [], [])
    nvrtc.compileProgram(program, [*OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v"])
    log = nvrtc.getProgramLog(program)
    pattern = r"properties for (\w+)\n.*?(\d+) bytes stack frame, (\d+) bytes spill stores.*\n.*Used (\d+) registers"
    usage = {name: tuple(map(int, numbers)) for name, *numbers in re.findall(pattern, log)}
    print(architecture, precision, {name: registers for name, (*_, registers) in usage.items()})
    assert set(usage) == {
        *STEP_KERNELS,
        "pack_fields",
        "stop_zero_mode",
        "zero_mode_wall",
        "cooling_factors",
        "step_multipliers",
        "exchange_static",
        "relax_slices",
        "find_shifts",
        "find_overlaps",
        "find_image",
        "find_wall",
        "apply_wall",
        "measure_modes",
        "sweep",
        "apply_factor",
        "far_source",
        "form_pair",
        "multiply_pair",
    }
    assert "warning #" not in log
    for name, (stack, spills, registers) in usage.items():
        assert (stack, spills) == (0, 0), name
        capped = name in STEP_KERNELS and not ("harmonic" in keys and name in ("interact", "local_step"))
        assert registers <= 64 or not capped, name  # 65,536 registers for 1,024 of 2,048 threads


@pytest.mark.slow
@pytest.mark.parametrize("name", ["masses", "spin"])
def test_the_further_terms_compile_for_a_gpu(name):
    nvrtc = pytest.importorskip("cupy").cuda.nvrtc
    build = kernel_build(read_request(config(**HAMILTONIANS[name], action="improved", method="fourier")))
    program = nvrtc.createProgram(kernel_source("cuda.cu", "double", build), "cuda.cu", [], [])
    nvrtc.compileProgram(program, [*OPTIONS, "-arch=sm_80", "--ptxas-options=-v"])
    log = nvrtc.getProgramLog(program)
    assert "warning #" not in log and set(re.findall(r"(\d+) bytes spill stores", log)) == {"0"}


def test_real_cupy_takes_the_calls_that_the_backend_makes():
    """They are read from the backend's source, so a name or a keyword that only the stand-in knows fails here."""
    cupy, cupyx = pytest.importorskip("cupy"), pytest.importorskip("cupyx")
    roots = {"cupy": cupy, "self._cupy": cupy, "cupyx": cupyx, "device": cupy.cuda.Device}
    roots |= {"self._module": cupy.RawModule, "get_fft_plan": pytest.importorskip("cupyx.scipy.fft").get_fft_plan}
    found = 0
    for node in ast.walk(ast.parse(inspect.getsource(inspect.getmodule(CudaBackend)))):
        dotted = ast.unparse(node.func if isinstance(node, ast.Call) else node)
        root = next((name for name in roots if re.fullmatch(rf"{name}(\.\w+)*", dotted)), None)
        if root and isinstance(node, ast.Call | ast.Attribute):
            real = functools.reduce(getattr, dotted.removeprefix(root).split(".")[1:], roots[root])
            found += 1
            if isinstance(node, ast.Call) and inspect.isfunction(real):
                inspect.signature(real).bind(*node.args, **{keyword.arg: None for keyword in node.keywords})
    assert found > 25


def test_a_measured_step_on_one_rank_waits_once_for_a_whole_batch(standin):
    keys = EVERYTHING | {"density": None, "chemical_potential": -0.2, "measure_every": 1}
    measured = stepper(**keys | {"thermalization_steps": 0}, backend="cuda", method="fourier", harmonic=[1, 1, 1])
    measured.advance(2)
    standin.counts.clear()
    measured.advance(50)
    assert standin.counts == {"synchronizations": 1, "launches": 50 * 4}  # two graphs, a clock and a copy


@pytest.mark.slow
def test_a_step_at_a_fixed_number_of_atoms_is_one_graph_too(standin):
    sampler = stepper(backend="cuda", **HAMILTONIANS["masses"], action="improved", method="accelerated").sampler
    sampler.advance(0, 1)
    standin.counts.clear()
    sampler.advance(1, 12)
    assert standin.counts == {"launches": 24}


@pytest.mark.parametrize("scheme", ["local", "fourier", "stencil", "slices"])
def test_a_step_on_one_rank_is_one_launch_or_one_graph_and_neither_waits_nor_allocates(standin, scheme):
    sampler = stepper(backend="cuda", **SCHEMES[scheme]).sampler
    sampler.advance(0, 1)
    standin.counts.clear()
    sampler.advance(1, 12)
    assert standin.counts == {"launches": 12 if scheme == "local" else 24}  # a graph's clock takes one


@pytest.mark.parametrize("scheme", ["fourier", "stencil", "slices"])
def test_graphs_follow_the_tuning_and_the_walls_stretches(standin, scheme, monkeypatch):
    for module in (walls, replay):
        monkeypatch.setattr(module, "STRETCH", 10)
    keys = SCHEMES[scheme] | {"wall": 1e-3, "coupling": 0.6, "thermalization_steps": 40, "measure_every": 1}
    np.testing.assert_allclose(fields_after(45, backend="cuda", **keys), fields_after(45, **keys), rtol=0, atol=1e-9)


def test_running_out_of_device_memory_says_so(standin):
    with pytest.raises(ClmpiError, match="run out of memory"):
        CudaBackend("double", plain_build()).zeros((2**32,), np.float64)


def test_slices_of_one_gpu_are_told_apart(standin, monkeypatch):
    names = set()
    for name in ("MIG-1a", "MIG-2b"):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", name)
        names.add(CudaBackend("double", plain_build()).device)
    assert len(names) == 2


def test_a_gpu_that_was_found_and_lacks_cufft_stops_the_run(standin, monkeypatch, out):
    monkeypatch.delattr(standin.cuda, "cufft")
    with pytest.raises(InputError, match=r"(?s)A GPU was found.*cufft.*extra cuda12"):
        run(out, backend="auto")


@pytest.mark.parametrize(("visible", "devices"), [(4, [0, 1, 2, 3]), (1, [0, 0, 0, 0])])
def test_each_rank_takes_its_own_gpu(standin, visible, devices):
    standin.cuda.node.visible = visible
    for node_rank, device in enumerate(devices):
        CudaBackend("double", plain_build(), node_rank)
        assert standin.cuda.node.current == device


def test_the_standin_refuses_host_arrays_and_wrong_types(standin):
    backend = CudaBackend("double", plain_build())
    good = backend.zeros((8,), np.float64), arguments("Sweep", size=8)
    backend.bind("sweep", (4,), *good)()
    for bad in [
        (np.zeros(8), good[1]),
        (backend.zeros((8,), np.float32), good[1]),
        (good[0], arguments("OneField")),
    ]:
        with pytest.raises(TypeError):
            backend.bind("sweep", (4,), *bad)()
    with pytest.raises(TypeError):
        np.sum(np.asarray(good[0]))


@pytest.mark.parametrize("backend", ["cuda"], indirect=True)
@pytest.mark.parametrize("method", ["local", "fourier"])
def test_a_whole_run(backend, method, tmp_path):
    keys = {"method": method, "steps": 60, "replicas": 3}
    on_gpu, on_cpu = (run(tmp_path / f"{name}.h5", backend=name, **keys) for name in (backend, "cpu"))
    np.testing.assert_allclose(on_gpu.field(1), on_cpu.field(1), rtol=0, atol=1e-10)
    np.testing.assert_allclose(on_gpu.spectrum, on_cpu.spectrum, rtol=0, atol=1e-10)
    assert on_gpu.summary()["jobs"][0]["backend"] == "cuda"


def test_small_replicas_share_the_gpu_and_do_not_notice(standin, tmp_path, monkeypatch):
    monkeypatch.setattr(splits, "MOST_STREAMS", 2)
    order, enqueue = [], standin.cuda.Stream.enqueue
    monkeypatch.setattr(standin.cuda.Stream, "enqueue", lambda s, *a, **k: (order.append(s), enqueue(s, *a, **k)))
    keys = {"method": "fourier", "steps": 60, "replicas": 3, "structure_factor": True}  # which cannot be stacked
    on_gpu, on_cpu = (run(tmp_path / f"{name}.h5", backend=name, **keys) for name in ("cuda", "cpu"))
    assert_same_run(on_gpu.path, on_cpu.path, exact=False)
    assert sum(first is not second for first, second in itertools.pairwise(order)) > 120  # they took turns


@pytest.mark.parametrize("scheme", ["fourier", "stencil", "slices"])
@pytest.mark.parametrize("is_noticed_at_once", [True, False])
def test_a_run_goes_on_without_graphs_if_cufft_cannot_be_captured(
    standin, scheme, is_noticed_at_once, tmp_path, monkeypatch
):
    plan = importlib.import_module("cupyx.scipy.fft").Plan
    transform = plan.fft

    def refusing_capture(*arguments):
        stream = standin.cuda.get_current_stream()
        stream.is_spoilt = stream.is_capturing()
        if stream.is_spoilt and is_noticed_at_once:
            raise RuntimeError("CUFFT_EXEC_FAILED")
        transform(*arguments)

    monkeypatch.setattr(plan, "fft", refusing_capture)
    keys = SCHEMES[scheme] | {"steps": 12, "thermalization_steps": 0, "measure_every": 3}
    with pytest.warns(UserWarning, match="goes on without graphs") as said:
        on_gpu = run(tmp_path / "gpu.h5", backend="cuda", **keys)
    assert sum("graphs" in str(warning.message) for warning in said) == 1
    assert not any(stream.is_capturing() for stream in standin.cuda.Stream.everyone.values())
    assert_same_run(on_gpu.path, run(tmp_path / "cpu.h5", **keys).path, exact=False)
