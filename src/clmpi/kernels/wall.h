// Holding back the static modes, the fields' means over tau. They belong near psi = conj(b). Where they
// stray so far that their density turns negative, the interaction drives them on to infinity.
// docs/physics/stability.md weighs what this does to the averages.
#pragma once

#include "modes.h"

// This works in real space, with delta = psi - conj(b) and sigma = psi + conj(b). It leaves in psi's place
// the change that brings |delta|^2 back below depth + slack |sigma|^2, and counts the components held.
// Re(b psi) is (|sigma|^2 - |delta|^2) / 4.
KERNEL void find_wall_push(const Columns& sites, const LocalWall& p, Real* statics, Real* held, Index site) {
  Reals count = {};
  UNROLL for (int c = 0; c < COMPONENTS; ++c) {
    const Index at = column_index(sites, PSI, c, 0, site);
    const Number psi = load_complex<Reals>(statics, at);
    const Number b_star = load_complex<Reals>(statics, column_index(sites, PSI_BAR, c, 0, site));
    const Number delta = psi - b_star;
    const Reals size = norm(delta), limit = Real(p.depth) + Real(p.slack) * norm(psi + b_star);
    const Reals excess = size > limit ? Real(1) - limit / size : Reals{};
    store_complex(statics, at, (Real(-0.5) * excess) * delta, sites.n_columns - site);
    count += size > limit ? broadcast<Reals>(Real(1)) : Reals{};
  }
  store(held + site, count);
}

// Adds that change, now in Fourier space, to the state and to the filtered fields in `work`.
KERNEL void apply_wall_push(const Columns& modes, const LocalWall& p, const Real* statics, Real* state, Real* work,
                            const Real* tables, Index mode) {
  for (int c = 0; c < COMPONENTS; ++c) {
    const Number push = Real(p.per_volume) * load_complex<Reals>(statics, c * p.item_stride + mode);
    const Reals filter = Real(p.scale) * mode_factor<Reals>(modes, table_of(modes, tables, c), FILTER, mode);
    UNROLL for (int field = PSI; field <= PSI_BAR; ++field) {
      const Index at = column_index(modes, Field(field), c, 0, mode);
      const Number moved = load_complex<Reals>(state, at) + Real(field == PSI ? 1 : -1) * push;
      store_complex(state, at, moved, modes.n_columns - mode);
      store_complex(work, at, filter * moved, modes.n_columns - mode);
    }
  }
}

// Keeps Re(b psi) of the static zero mode above -depth, by scaling that mode. It is spread too thin
// for the wall above. Reports whether it is at the wall.
KERNEL void hold_zero_mode(const Wall& p, Real* state, Real* work, double* at_wall, Index replica) {
  state += 2 * replica * p.volume, work += 2 * replica * p.volume;
  double occupation = 0;
  for (int c = 0; c < COMPONENTS; ++c)
    for (int part = 0; part < 2; ++part)
      occupation += double(state[2 * c * p.item_stride + part]) * state[2 * (COMPONENTS + c) * p.item_stride + part];
  at_wall[replica] = occupation < -0.999 * p.depth;
  if (!(occupation < -1.001 * p.depth)) return;
  const Real factor = sqrt(-p.depth / occupation);
  for (int item = 0; item < 2 * COMPONENTS; ++item)
    for (int part = 0; part < 2; ++part) {
      state[2 * item * p.item_stride + part] *= factor;
      work[2 * item * p.item_stride + part] *= factor;
    }
}
