"""FFTs on the host: pyFFTW where it is installed, else SciPy; MKL for what it does better."""

from __future__ import annotations

import contextlib
import importlib.util

import numpy as np

from clmpi.backends import cache
from clmpi.backends.base import Transform
from clmpi.backends.threads import thread_count

# Below these sizes a search for the best plan takes longer than it saves, and so do threads.
TUNED_SIZE, THREADED_SIZE = 2**13, 2**16
PLANNING_SECONDS = 4.0


def library(precision: str, processor: str) -> str:
    """On an AMD processor, MKL took 1.5 to 2 times as long as FFTW."""
    general = "pyfftw" if importlib.util.find_spec("pyfftw") else "scipy"
    suits_mkl = precision == "single" and "Intel" in processor
    return f"mkl and {general}" if suits_mkl and importlib.util.find_spec("mkl_fft") else general


def plan(example: np.ndarray, axes: tuple[int, ...], threads: int, processor: str) -> Transform:
    threads = threads if example.size >= THREADED_SIZE else 1
    name = library("single" if example.dtype == np.complex64 else "double", processor)
    # MKL is twice as fast in single precision, but only over all axes: its batches loop in Python.
    if name.startswith("mkl") and len(axes) == example.ndim and example.size >= THREADED_SIZE // 4:
        transform = _mkl_plan(threads)
    elif name.endswith("scipy"):
        transform = _scipy_plan(axes, threads)
    else:
        transform = _fftw_plan(example, axes, threads, processor)
    if threads == 1:
        return transform
    usable, after_fork = thread_count(threads), _scipy_plan(axes, 1)
    return lambda array, inverse: (transform if usable.value > 1 else after_fork)(array, inverse)


def _mkl_plan(threads: int) -> Transform:
    import mkl
    import mkl_fft

    def transform(array: np.ndarray, inverse: bool) -> None:
        mkl.set_num_threads(threads)
        function, norm = (mkl_fft.ifftn, "forward") if inverse else (mkl_fft.fftn, "backward")
        function(array, norm=norm, out=array)

    return transform


def _scipy_plan(axes: tuple[int, ...], threads: int) -> Transform:
    def transform(array: np.ndarray, inverse: bool) -> None:
        import scipy.fft

        function, norm = (scipy.fft.ifftn, "forward") if inverse else (scipy.fft.fftn, "backward")
        result = function(array, axes=axes, norm=norm, overwrite_x=True, workers=threads)
        if not np.may_share_memory(result, array):
            array[...] = result

    return transform


def _fftw_plan(example: np.ndarray, axes: tuple[int, ...], threads: int, processor: str) -> Transform:
    import pyfftw

    tuned = example.size >= TUNED_SIZE
    key = (processor, pyfftw.__version__, example.shape, example.dtype.name, axes, threads)
    wisdom = cache.directory() / f"fftw-{cache.digest(key)}.wisdom"
    known = tuned and wisdom.exists()
    if known:
        with contextlib.suppress(OSError, IndexError):
            pyfftw.import_wisdom(wisdom.read_bytes().split(b"\0"))
    plans = [
        pyfftw.FFTW(
            example,
            example,
            axes=axes,
            direction=direction,
            flags=["FFTW_MEASURE" if tuned else "FFTW_ESTIMATE"],
            threads=threads,
            planning_timelimit=PLANNING_SECONDS,
        )
        for direction in ("FFTW_FORWARD", "FFTW_BACKWARD")
    ]
    if tuned and not known:
        with contextlib.suppress(OSError), cache.publishing(wisdom) as draft:
            draft.write_bytes(b"\0".join(pyfftw.export_wisdom()))

    def transform(array: np.ndarray, inverse: bool) -> None:
        plans[inverse].update_arrays(array, array)
        plans[inverse].execute()

    return transform
