"""How much memory a run will need."""

from __future__ import annotations

import math
from typing import NamedTuple

from clmpi.measurement.measurement import BATCH_BYTES
from clmpi.planning.fast_lengths import largest_prime_factor
from clmpi.planning.timing import Split, load_of
from clmpi.samplers.choice import sampler_for
from clmpi.samplers.cost import Load
from clmpi.settings.tables import Settings
from clmpi.workspace.build import table_rows

BASE_BYTES = 380e6  # Python, the libraries, the samples, and a piece of a checkpoint
HOST_COLUMN_BYTES = 100  # for the numbers, energies and groups of each site and mode, and the making of their tables
WAVE_BYTES = 200  # for each site in space, of an observable that has transforms of its own
CUDA_CONTEXT_BYTES = 600e6
GPU_SLICES = 16  # of one field: the work areas of the static modes' transforms, and the padding of arrays


class Bytes(NamedTuple):
    """The memory of the rank with the largest part of the lattice. Without a GPU, all of it is on the host."""

    host: float
    gpu: float = 0.0

    def fits(self, available: Bytes) -> bool:
        """Return whether this much fits, both on the host and on the GPU."""
        return self.host <= available.host and self.gpu <= available.gpu


def memory_needed(settings: Settings, split: Split, backend: str, at_once: int = 1, stacks: bool = False) -> Bytes:
    """Estimate a rank's peak, with `at_once` replicas side by side.

    With `stacks`, they are stepped together in one set of arrays, which holds a second copy of each.
    """
    load, model, lattice = load_of(settings, split), settings.model, settings.lattice
    field = load.complex_bytes * load.fft_sites  # the bytes of one component of one field
    copies = 2 * at_once if stacks else at_once
    footprint = sampler_for(settings).footprint(load, settings)

    # A transform over all axes has two plans, and a transpose on several ranks. One over some axes needs less.
    has_waves = any(observable.has_waves for observable in settings.observables)
    whole_transforms = footprint.transforms + (2 if has_waves else 1)
    partial_transforms = len({factor.axes for factor in model.one_particle.factors}) + (1 if model.far else 0)
    transposes = whole_transforms if math.prod(split) > 1 else 0
    plans = 2 * whole_transforms + partial_transforms
    if split[1] > 1:
        transposes += partial_transforms
        plans += partial_transforms
    messages = 2 * (transposes * field + footprint.halo_bytes)  # outgoing and incoming

    device = (_workspace_bytes(settings, load) + footprint.array_bytes + messages) * copies
    if stacks:  # A stack keeps its noise.
        device += load.components * field * at_once
    host = BASE_BYTES + 2 * load.components * field * copies  # It holds the snapshot to which a runaway returns.
    host += HOST_COLUMN_BYTES * _columns(settings, load) * copies
    if settings.potential.is_given:  # Every rank holds all of it.
        host += 16 * lattice.volume
    if model.far:
        host += 80 * lattice.volume
    if backend != "cuda":
        temporaries = 36 * 16 * load.components * load.fft_sites if backend == "numpy" else 0  # in double precision
        return Bytes(host + device + temporaries)

    # Each plan of cuFFT keeps a work area, as large as its array unless a length has a large prime factor.
    work_area = 8 * field if max(map(largest_prime_factor, (*lattice.shape, lattice.n_tau))) > 127 else field
    # Messages that go through the host take pinned memory, which CuPy rounds up to a power of two.
    pinned = 0 if settings.compute.cuda_aware_mpi or settings.compute.nccl else 2 * messages
    device += GPU_SLICES * load.site_bytes * _columns(settings, load) * copies
    return Bytes(host + field + pinned, CUDA_CONTEXT_BYTES + device + plans * copies * work_area)


def _workspace_bytes(settings: Settings, load: Load) -> int:
    """Return the bytes of one replica's fields and tables, with those that its terms and its observables need."""
    model, observables, components = settings.model, settings.observables, load.components
    fields = 4 * components  # ψ and ψ̄, each in the state and in the array to work in
    if model.one_particle.factors or settings.gas.is_canonical:
        fields += 2 * components
    if model.far:
        fields += 2
    if any(observable.has_waves for observable in observables):
        fields += 2 + 2 * components

    return (
        fields * load.complex_bytes * load.fft_sites
        + _column_bytes(settings, load) * _columns(settings, load)
        + BATCH_BYTES
    )


def _columns(settings: Settings, load: Load) -> int:
    """Return the number of a rank's sites in space, or that of its spatial modes if it has more of those."""
    return max(load.slab.columns, load.fft_sites // settings.lattice.n_tau)


def _column_bytes(settings: Settings, load: Load) -> int:
    """Return the bytes that the device holds for each site in space, or for each spatial mode."""
    model, observables, langevin, components = settings.model, settings.observables, settings.langevin, load.components
    site_rows, mode_rows = table_rows(model, observables)
    reals = site_rows.count + (mode_rows.count + 3) * components + 1  # the sums, the modes' factors and the potential
    complexes = components**2 * len(model.one_particle.factors)
    if langevin.method != "local":  # The kernel, the cooling and the wall work on one slice, and so does inertia.
        reals += 4 * components + 1
        complexes += components * (2 + (2 if langevin.has_velocities else 0) + (1 if langevin.potential_kernel else 0))
    if langevin.method == "accelerated":  # Its static modes and their forces lie apart.
        complexes += 4 * components
    of_sums = sum(each.bytes_for_sums + (WAVE_BYTES if each.has_waves else 0) for each in observables)
    return load.complex_bytes * reals // 2 + load.complex_bytes * complexes + of_sums
