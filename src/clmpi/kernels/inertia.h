// The step of the static modes (omega = 0) with inertia. Each mode of psi and of conj(b) has a velocity v:
//
//   v <- v - h B^T D        u = c v + sqrt(1 - c^2) eta        psi += (h / 2) B (v + u)        v <- u
//
// Here D = A psi + w F is the drift, with the symbols of modes.h, h = sqrt(2 s), and c is the inertia.
// B is the sqrt(K) of fourier.h, times any factor in real space that samplers/inertia.py applies between these
// functions. At c = 0 this is the step of fourier.h.
// `velocities` and `moves` are [field][component][mode].
#pragma once

#include "fourier.h"

// The rows of the table [row][replica] of the step's constants.
enum InertiaRow {
  TIME_STEP,  // h
  KEPT,       // c
  RENEWED,    // sqrt(1 - c^2)
  INERTIA_ROWS
};

KERNEL Index slice_index(const Inertial& p, int field, int component, Index mode) {
  return (field * COMPONENTS + component) * p.item_stride + mode;
}

// `work` brings the forces, and `moves` gets D.
KERNEL void drift_of_static_mode(const Columns& modes, const Inertial& p, const Real* __restrict__ state,
                                 const Real* __restrict__ work, const Real* tables, Real* __restrict__ moves,
                                 int component, Index mode) {
  const Real* table = table_of(modes, tables, component);
  const Reals A = mode_factor<Reals>(modes, table, RATE, mode), w = mode_factor<Reals>(modes, table, FILTER, mode);
  UNROLL for (int field = PSI; field <= PSI_BAR; ++field) {
    const Index at = column_index(modes, Field(field), component, 0, mode);
    const Number D = A * load_complex<Reals>(state, at) + w * load_complex<Reals>(work, at);
    store_complex(moves, slice_index(p, field, component, mode), D, modes.n_columns - mode);
  }
}

// `moves` brings the drift and leaves with the change of the field. `noises` has eta in the place of psi.
// The velocities are rescaled by the factor lambda of fourier.h's cooling, as the fields are about to be.
KERNEL void step_velocity(const Columns& modes, const Inertial& p, Real* __restrict__ velocities,
                          Real* __restrict__ moves, const Real* __restrict__ noises, const Real* kernel_rates,
                          const double* constants, const double* cooling, int component, Index mode) {
  auto constant = [&](InertiaRow row) INLINED { return of_replica<Reals, Real>(modes, constants, row, mode); };
  const Reals h_root_K = constant(TIME_STEP) / square_root(kernel_rate(modes, kernel_rates, component, 0, mode));
  const Reals kept = constant(KEPT), lambda = of_replica<Reals, Real>(modes, cooling, component, mode);
  const Number kick = constant(RENEWED) * load_complex<Reals>(noises, column_index(modes, PSI, component, 0, mode));
  UNROLL for (int field = PSI; field <= PSI_BAR; ++field) {
    const Index at = slice_index(p, field, component, mode);
    const Number v = load_complex<Reals>(velocities, at) - h_root_K * load_complex<Reals>(moves, at);
    const Number u = kept * v + kick;
    store_complex(moves, at, (Real(0.5) * h_root_K) * (v + u), modes.n_columns - mode);
    store_complex(velocities, at, (field == PSI ? lambda : Real(1) / lambda) * u, modes.n_columns - mode);
  }
}

// Takes from the velocities the part that the local wall has just undone. `pushes` is what wall.h has added to psi.
KERNEL void brake_static_mode(const Columns& modes, const Inertial& p, Real* __restrict__ velocities,
                              const Real* __restrict__ pushes, const Real* kernel_rates, const double* constants,
                              int component, Index mode) {
  auto constant = [&](InertiaRow row) INLINED { return of_replica<Reals, Real>(modes, constants, row, mode); };
  const Reals h_root_K = constant(TIME_STEP) / square_root(kernel_rate(modes, kernel_rates, component, 0, mode));
  const Number push = Real(p.per_volume) * load_complex<Reals>(pushes, slice_index(p, PSI, component, mode));
  const Number change = (constant(KEPT) / h_root_K) * push;
  UNROLL for (int field = PSI; field <= PSI_BAR; ++field) {
    const Index at = slice_index(p, field, component, mode);
    const Number v = load_complex<Reals>(velocities, at) + Real(field == PSI ? 1 : -1) * change;
    store_complex(velocities, at, v, modes.n_columns - mode);
  }
}

// Brings the zero mode to rest if it is at its wall.
KERNEL void stop_zero_mode_of(const Columns& modes, const Inertial& p, Real* velocities, const double* at_wall,
                              Index replica) {
  if (at_wall[replica] == 0) return;
  for (int item = 0; item < 2 * COMPONENTS; ++item)
    for (int part = 0; part < 2; ++part) velocities[2 * (item * p.item_stride + replica * modes.volume) + part] = 0;
}
