"""How much memory a run will need."""

from __future__ import annotations

import math
from typing import NamedTuple

from clmpi.config.lengths import largest_prime_factor
from clmpi.driver.costs import complex_bytes
from clmpi.parallel.fft import size_of, stages
from clmpi.parallel.slab import Slab
from clmpi.samplers import sampler_for
from clmpi.samplers.build import table_rows
from clmpi.samplers.local import LocalSampler
from clmpi.samplers.slab_field import storage_shape
from clmpi.samplers.slices import SliceSampler
from clmpi.settings.tables import Settings

BASE_BYTES = 250e6  # Python, the libraries, and a piece of a checkpoint
CUDA_CONTEXT_BYTES = 600e6


class Bytes(NamedTuple):
    """On the rank with the largest slab. Without a GPU, all is on the host."""

    host: float
    gpu: float = 0.0

    def fits(self, available: Bytes) -> bool:
        return self.host <= available.host and self.gpu <= available.gpu


def memory_needed(settings: Settings, split: tuple[int, int], backend: str, copies: int = 1) -> Bytes:
    slab, components, size = Slab(settings.lattice, split), settings.gas.components, complex_bytes(settings)
    field = size * max(size_of(stage.box(0)) for stage in stages(slab))
    messages = 2 * field * (math.prod(split) > 1)
    columns = max(slab.columns, field // size // settings.lattice.n_tau)

    site_rows, mode_rows = table_rows(settings.model, settings.observables)
    tables = site_rows.count + (mode_rows.count + 5) * components + 12 * len(settings.observables)
    device = 4 * components * field + messages + 8 * tables * columns
    model = settings.model
    device += 2 * field * (components * bool(model.factors or settings.gas.is_canonical) + (model.far is not None))
    device += size * columns * components**2 * len(model.factors) + messages * (len(model.factors) + bool(model.far))
    sampler, plans = sampler_for(settings), 2
    if issubclass(sampler, LocalSampler):
        device += size * math.prod(storage_shape(slab, components, 128 // size))
    elif issubclass(sampler, SliceSampler):
        device += 2 * components * field + messages + (32 + 24 * components * size) * settings.lattice.volume
        plans = 4
    else:
        device += field * model.dispersions  # the kernel

    if any(own.has_waves for own in settings.observables):
        device += (2 + 2 * components) * field + messages
        plans += 2
    device *= copies

    host = BASE_BYTES + 2 * components * field * copies  # the snapshot
    host += 24 * settings.lattice.volume * settings.potential.is_given  # every rank holds all of it
    host += 80 * settings.lattice.volume * (model.far is not None)
    if backend != "cuda":
        return Bytes(host + device + 36 * components * field * 16 // size * (backend == "numpy"))
    # Each plan of cuFFT keeps a work area, as large as its array unless a length has a large prime factor.
    work_area = field * (8 if max(map(largest_prime_factor, (*slab.lattice.shape, slab.lattice.n_tau))) > 127 else 1)
    is_staged = not (settings.compute.cuda_aware_mpi or settings.compute.nccl)
    return Bytes(host + field + messages * plans // 2 * is_staged, CUDA_CONTEXT_BYTES + device + plans * work_area)
