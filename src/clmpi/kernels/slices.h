// The accelerated method on slices in momentum space. The fields are [field][component][tau][mode], with
// b_i = psi_bar_{i+1} stored as its conjugate. With the step s, the filter w and r = 1 - rate:
//
//   psi_i   += -s (psi_i   - r psi_{i-1} + w F_{i-1})  + sqrt(s / 2)      (eta_t + eta_{t+1})_i
//   b_{i-1} += -s (b_{i-1} - r b_i       + w F_bar_i)  + sqrt(s / 2) conj(eta_t + eta_{t+1})_i
//
// The means over tau are then replaced by those of the static modes' own step.
#pragma once

#include "modes.h"

// What one mode carries from slice to slice.
struct Carried {
  Number psi_up;  // the slice below's share of the next psi
  Number b_kept;  // what stays of the last b
  Number field_sums[2], force_sums[2];
};

// `edges` is [field][component][mode], and gets the shares that belong to the neighbouring slabs.
KERNEL void relax_slice(const Columns& modes, const FourierStep& p, Real* __restrict__ state,
                        const Real* __restrict__ forces, const Real* tables, Real* __restrict__ edges, int c,
                        Index tau, Index mode, Number eta, Carried& carried) {
  const Index at = column_index(modes, PSI, c, tau, mode), at_bar = column_index(modes, PSI_BAR, c, tau, mode);
  const Index count = modes.n_columns - mode;
  const Real* table = table_of(modes, tables, c);
  const Reals sr = Real(p.step) * (Real(1) - mode_factor<Reals>(modes, table, RATE, mode));
  const Reals sw = Real(p.step) * mode_factor<Reals>(modes, table, FILTER, mode);
  const Number psi = load_complex<Reals>(state, at), b_star = load_complex<Reals>(state, at_bar);
  const Number F = load_complex<Reals>(forces, at), F_bar_star = load_complex<Reals>(forces, at_bar);
  const Number kick = Real(p.noise_amplitude) * eta;

  const Number psi_kept = Real(1 - p.step) * psi + kick, psi_up = sr * psi - sw * F;
  const Number b_kept = Real(1 - p.step) * b_star, b_down = sr * b_star - sw * F_bar_star + kick;
  store_complex(state, at, psi_kept + carried.psi_up, count);
  if (tau == 0) store_complex(edges, (COMPONENTS + c) * modes.n_columns + mode, b_down, count);
  else store_complex(state, at_bar - modes.n_columns, carried.b_kept + b_down, count);

  carried.psi_up = psi_up, carried.b_kept = b_kept;
  carried.field_sums[PSI] += psi_kept + psi_up, carried.field_sums[PSI_BAR] += b_kept + b_down;
  carried.force_sums[PSI] += F, carried.force_sums[PSI_BAR] += F_bar_star;
}

// Stores what is still carried after the last slice. `sums` is [fields or forces][field][component][mode].
KERNEL void finish_slices(const Columns& modes, Real* state, Real* edges, Real* sums, int c, Index mode,
                          const Carried& carried) {
  const Index count = modes.n_columns - mode;
  store_complex(state, column_index(modes, PSI_BAR, c, modes.n_tau - 1, mode), carried.b_kept, count);
  store_complex(edges, c * modes.n_columns + mode, carried.psi_up, count);
  UNROLL for (int field = PSI; field <= PSI_BAR; ++field) {
    store_complex(sums, (field * COMPONENTS + c) * modes.n_columns + mode, carried.field_sums[field], count);
    store_complex(sums, ((2 + field) * COMPONENTS + c) * modes.n_columns + mode, carried.force_sums[field], count);
  }
}

KERNEL Real cooling_of(const FourierStep& p, const double* cooling, int field, int c) {
  return !p.cool ? 1 : field == PSI ? cooling[c] : 1 / cooling[c];
}

// Turns the fields' sums into the shift that gives the cooled slices the wanted static modes. p.scale is 1 / N_tau.
KERNEL void find_shift(const Columns& modes, const FourierStep& p, const Real* wanted, const double* cooling,
                       Real* sums, Index mode) {
  for (int item = 0; item < 2 * COMPONENTS; ++item) {
    const Index at = item * modes.n_columns + mode;
    const Number cooled = cooling_of(p, cooling, item / COMPONENTS, item % COMPONENTS) * load_complex<Reals>(sums, at);
    const Number missing = load_complex<Reals>(wanted, item * modes.item_stride + mode) - cooled;
    store_complex(sums, at, Real(p.scale) * missing, modes.n_columns - mode);
  }
}

// f -> lambda (f + the neighbouring slab's share) + shift. `work` gets the filtered fields.
KERNEL void shift_slice(const Columns& modes, const FourierStep& p, Real* __restrict__ state, Real* __restrict__ work,
                        const Real* tables, const Real* edges, const Real* shifts, const double* cooling, int c,
                        Index tau, Index mode) {
  const Reals filter = Real(p.scale) * mode_factor<Reals>(modes, table_of(modes, tables, c), FILTER, mode);
  UNROLL for (int field = PSI; field <= PSI_BAR; ++field) {
    const Index at = column_index(modes, Field(field), c, tau, mode);
    const Index in_slice = (field * COMPONENTS + c) * modes.n_columns + mode;
    Number f = load_complex<Reals>(state, at);
    if (p.cool && tau == (field == PSI ? 0 : modes.n_tau - 1)) f += load_complex<Reals>(edges, in_slice);
    f = cooling_of(p, cooling, field, c) * f + load_complex<Reals>(shifts, in_slice);
    store_complex(state, at, f, modes.n_columns - mode);
    store_complex(work, at, filter * f, modes.n_columns - mode);
  }
}
