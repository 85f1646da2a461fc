// The Fourier method: one Leimkuhler-Matthews step of size s with the kernel K_q. modes.h defines b and A_q.
//
//   psi_q += -s K_q (A_q psi_q + F_q)   + sqrt(2 s K_q)      (eta_t + eta_{t+1}) / 2
//   b_q   += -s K_q (A_q b_q + F_bar_q) + sqrt(2 s K_q) conj(eta_t + eta_{t+1}) / 2
#pragma once

#include "modes.h"

// Cooling: psi_c -> lambda^q_c psi_c, b_c -> b_c / lambda^q_c changes no observable if the charge q is conserved.
// Left alone, lambda would wander and amplify the noise. These factors make the static modes as small
// as they can be, one charge after another. `norms` holds those of psi, and then those of b.
KERNEL void find_cooling_factors(const Charges& p, const double* norms, const double* charges, double* factors,
                                 Index replica) {
  auto at = [&](int item) INLINED { return item * p.replicas + replica; };
  for (int c = 0; c < COMPONENTS; ++c) factors[at(c)] = 1;
  for (const double* q = charges; q < charges + p.count * COMPONENTS; q += COMPONENTS) {
    double growing = 0, shrinking = 0;
    for (int c = 0; c < COMPONENTS; ++c) {
      const double square = factors[at(c)] * factors[at(c)];
      const double psi = norms[at(c)] * square, b = norms[at(COMPONENTS + c)] / square;
      if (q[c] != 0) growing += q[c] > 0 ? psi : b, shrinking += q[c] > 0 ? b : psi;
    }
    const double lambda = growing > 0 && shrinking > 0 ? sqrt(sqrt(shrinking / growing)) : 1;
    for (int c = 0; c < COMPONENTS; ++c)
      if (q[c] != 0) factors[at(c)] *= q[c] > 0 ? lambda : 1 / lambda;
  }
}

// These are s, sqrt(s / 2), and the factor of cooling. Each is one number, except in a stack, which is several
// small replicas stepped as one. There each lane has its replica's.
template <class Factor>
struct StepSizes {
  Factor step, noise_amplitude, lambda;
};

KERNEL StepSizes<Real> sizes_of(const FourierStep& p, const double* cooling, int component) {
  return {Real(p.step), Real(p.noise_amplitude), Real(p.cool ? cooling[component] : 1)};
}

// `sizes` is [step or noise amplitude][replica].
KERNEL StepSizes<Reals> sizes_in_stack(const Columns& modes, const FourierStep& p, const double* sizes,
                                       const double* cooling, int component, Index mode) {
  if (!p.cool) return {Reals{}, Reals{}, broadcast<Reals>(Real(1))};
  return {of_replica<Reals, Real>(modes, sizes, 0, mode), of_replica<Reals, Real>(modes, sizes, 1, mode),
          of_replica<Reals, Real>(modes, cooling, component, mode)};
}

// A stack's noise is drawn beforehand, into [component][frequency][column].
KERNEL Index noise_index(const Columns& modes, int component, Index frequency, Index column) {
  return (component * modes.n_tau + frequency) * modes.n_columns + column;
}

// K_q = 1 / (e^{i omega} - 1 + rate). The rates are [dispersion][static or not][mode], as components may differ in
// their dispersion, and the static modes have a gap of their own.
KERNEL Reals kernel_rate(const Columns& modes, const Real* rates, int component, Index frequency, Index mode) {
  return load<Reals>(rates + (2 * (DISPERSIONS > 1 ? component : 0) + (frequency > 0)) * modes.row_stride + mode);
}

// `work` brings the forces and leaves with the filtered fields, ready for the inverse transform.
// `eta` is eta_t + eta_{t+1}, and `count` the number of modes left in this run.
template <class Factor>
KERNEL void step_mode(const Columns& modes, const FourierStep& p, Real* __restrict__ state, Real* __restrict__ work,
                      const Real* __restrict__ kernel_rates, const Real* tables, const double* matsubara,
                      int component, Index frequency, Index mode, Index count, const StepSizes<Factor>& s,
                      Complex<Reals> eta) {
  const Index at = column_index(modes, PSI, component, frequency, mode);
  const Index at_bar = column_index(modes, PSI_BAR, component, frequency, mode);
  const Real* table = table_of(modes, tables, component);
  const Reals w = mode_factor<Reals>(modes, table, FILTER, mode);
  const Complex<Reals> term = matsubara_term<Reals, Real>(matsubara, frequency);
  const Complex<Reals> A = mode_factor<Reals>(modes, table, RATE, mode) + term;
  Complex<Reals> root_K = inverse_root(kernel_rate(modes, kernel_rates, component, frequency, mode) + term);
  if (frequency == 0 && p.leaves_statics) root_K = Number{};
  const Complex<Reals> sK = s.step * (root_K * root_K), kick = s.noise_amplitude * root_K;

  Complex<Reals> psi = load_complex<Reals>(state, at), b = conj(load_complex<Reals>(state, at_bar));
  const Complex<Reals> F = w * load_complex<Reals>(work, at), F_bar = w * conj(load_complex<Reals>(work, at_bar));
  psi = s.lambda * (psi - sK * (A * psi + F)) + kick * eta;
  b = (1 / s.lambda) * (b - sK * (A * b + F_bar)) + kick * conj(eta);

  store_complex(state, at, psi, count);
  store_complex(state, at_bar, conj(b), count);
  store_complex(work, at, (Real(p.scale) * w) * psi, count);
  store_complex(work, at_bar, (Real(p.scale) * w) * conj(b), count);
}

// Writes |psi|^2 and |b|^2 of the static modes (omega = 0), with one row for each field and component.
KERNEL void static_norms_of_mode(const Columns& modes, const Real* state, Real* norms, Index mode) {
  for (int item = 0; item < 2 * COMPONENTS; ++item)
    store(norms + item * modes.row_stride + mode, norm(load_complex<Doubles>(state, item * modes.item_stride + mode)));
}
