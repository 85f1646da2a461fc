// The interaction's force in real space, in place, with b_i = psi_bar_{i+1} and n = sum_c b_c psi_c:
//
//   psi -> F = a g n psi          b -> F_bar = a g n b
//
// The arrays hold the conjugates of b and F_bar, which then share psi's Fourier transform.
#pragma once

#include "complex.h"

// Over the tau slices of one spatial site.
struct SiteSums {
  Complex<Wide> density[COMPONENTS];
  Reals largest_force;  // squared
};

KERNEL void interact_site(const Columns& sites, const Interaction& p, Real* work, Index tau, Index site,
                          SiteSums& sums) {
  Complex<Reals> density = {};
  Reals amplitude = {};
  UNROLL for (int c = 0; c < COMPONENTS; ++c) {
    const Complex<Reals> psi = load_complex<Reals>(work, column_index(sites, PSI, c, tau, site));
    const Complex<Reals> b = conj(load_complex<Reals>(work, column_index(sites, PSI_BAR, c, tau, site)));
    const Complex<Reals> own = b * psi;
    density += own;
    amplitude += norm(psi) + norm(b);
    sums.density[c] += {convert<Wide>(own.re), convert<Wide>(own.im)};
  }
  const Complex<Reals> mean_field = Real(p.a_coupling) * density;
  const Reals force = norm(mean_field) * amplitude;
  sums.largest_force = force > sums.largest_force ? force : sums.largest_force;

  const Complex<Reals> factor = Real(p.scale) * mean_field;
  ONE_AT_A_TIME for (int c = 0; c < COMPONENTS; ++c) {
    const Index at = column_index(sites, PSI, c, tau, site), at_bar = column_index(sites, PSI_BAR, c, tau, site);
    store_complex(work, at, factor * load_complex<Reals>(work, at), sites.n_columns - site);
    store_complex(work, at_bar, conj(factor) * load_complex<Reals>(work, at_bar), sites.n_columns - site);
  }
}

// Rows: the real and imaginary density of each component, then the largest squared force.
KERNEL void store_site_sums(const Columns& sites, const SiteSums& sums, double* table, Index site) {
  UNROLL for (int c = 0; c < COMPONENTS; ++c) {
    store(table + 2 * c * sites.row_stride + site, sums.density[c].re);
    store(table + (2 * c + 1) * sites.row_stride + site, sums.density[c].im);
  }
  store(table + 2 * COMPONENTS * sites.row_stride + site, convert<Wide>(sums.largest_force));
}
