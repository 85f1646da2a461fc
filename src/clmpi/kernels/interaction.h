// The force of interaction and potential in real space, in place, with b_i = psi_bar_{i+1}:
//
//   psi_c -> F_c = U_c psi_c          b_c -> F_bar_c = U_c b_c
//
// For the U(N) gas in a box, U = a g n with n = sum_c b_c psi_c. In general,
//
//   U_c = u + d sum_e a g_ce n_e      n_e = d b_e psi_e
//
// with u = a V and d = 1 for the paper's action, and d = 1 - u = exp(-a V) for the exponential one.
// The arrays hold the conjugates of b and F_bar, which then share psi's Fourier transform.
#pragma once

#include "mixture.h"

// Over the tau slices of one spatial site.
struct SiteSums {
  Complex<Wide> density[COMPONENTS];
#if GENERAL
  Complex<Wide> energy[COMPONENTS];     // n_c sum_e a g_ce n_e
  Complex<Wide> anomalous[COMPONENTS];  // psi_c^2
  Complex<Wide> pairs;                  // (sum_c n_c)^2
#endif
  Reals largest_force;  // squared
};

KERNEL Complex<Wide> widen(Complex<Reals> z) { return {convert<Wide>(z.re), convert<Wide>(z.im)}; }

KERNEL void note_force(SiteSums& sums, Reals force) {
  sums.largest_force = force > sums.largest_force ? force : sums.largest_force;
}

KERNEL void multiply_fields(const Columns& sites, Real* work, int component, Index tau, Index site, Complex<Reals> U) {
  const Index at = column_index(sites, PSI, component, tau, site);
  const Index at_bar = column_index(sites, PSI_BAR, component, tau, site);
  store_complex(work, at, U * load_complex<Reals>(work, at), sites.n_columns - site);
  store_complex(work, at_bar, conj(U) * load_complex<Reals>(work, at_bar), sites.n_columns - site);
}

#if GENERAL

KERNEL void interact_site(const Columns& sites, const Interaction& p, Real* work, const double* mixture,
                          const Real* potential, Index tau, Index site, SiteSums& sums) {
  const Reals u = load<Reals>(potential + site), d = Real(1) - Real(p.exponential) * u;
  Complex<Reals> n[COMPONENTS], total = {};
  Reals amplitude[COMPONENTS], force = {};
  UNROLL for (int c = 0; c < COMPONENTS; ++c) {
    const Complex<Reals> psi = load_complex<Reals>(work, column_index(sites, PSI, c, tau, site));
    const Complex<Reals> b = conj(load_complex<Reals>(work, column_index(sites, PSI_BAR, c, tau, site)));
    n[c] = d * (b * psi);
    total += n[c];
    amplitude[c] = norm(psi) + norm(b);
    sums.density[c] += widen(n[c]);
    sums.anomalous[c] += widen(psi * psi);
  }
  sums.pairs += widen(total * total);

  UNROLL for (int c = 0; c < COMPONENTS; ++c) {
    Complex<Reals> mean_field = {};
    UNROLL for (int e = 0; e < COMPONENTS; ++e) mean_field += Real(species_of(mixture, c).coupling[e]) * n[e];
    sums.energy[c] += widen(n[c] * mean_field);
    force += norm(d * mean_field) * amplitude[c];
    multiply_fields(sites, work, c, tau, site, Real(p.scale) * (u + d * mean_field));
  }
  note_force(sums, force);
}

#else

KERNEL void interact_site(const Columns& sites, const Interaction& p, Real* work, const double*, const Real*, Index tau,
                          Index site, SiteSums& sums) {
  Complex<Reals> density = {};
  Reals amplitude = {};
  UNROLL for (int c = 0; c < COMPONENTS; ++c) {
    const Complex<Reals> psi = load_complex<Reals>(work, column_index(sites, PSI, c, tau, site));
    const Complex<Reals> b = conj(load_complex<Reals>(work, column_index(sites, PSI_BAR, c, tau, site)));
    const Complex<Reals> own = b * psi;
    density += own;
    amplitude += norm(psi) + norm(b);
    sums.density[c] += widen(own);
  }
  const Complex<Reals> mean_field = Real(p.a_coupling) * density;
  note_force(sums, norm(mean_field) * amplitude);
  ONE_AT_A_TIME for (int c = 0; c < COMPONENTS; ++c) multiply_fields(sites, work, c, tau, site, Real(p.scale) * mean_field);
}

#endif

// Rows: the members of SiteSums in their order, each real then imaginary.
KERNEL void store_site_sums(const Columns& sites, const SiteSums& sums, double* table, Index site) {
  double* row = table + site;
  auto put = [&](Complex<Wide> z) INLINED {
    store(row, z.re), store(row + sites.row_stride, z.im), row += 2 * sites.row_stride;
  };
  UNROLL for (int c = 0; c < COMPONENTS; ++c) put(sums.density[c]);
#if GENERAL
  UNROLL for (int c = 0; c < COMPONENTS; ++c) put(sums.energy[c]);
  UNROLL for (int c = 0; c < COMPONENTS; ++c) put(sums.anomalous[c]);
  put(sums.pairs);
#endif
  store(row, convert<Wide>(sums.largest_force));
}
