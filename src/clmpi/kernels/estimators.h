// Observables of one spatial mode, summed over the Matsubara frequencies in double precision.
// docs/physics.md derives them.
#pragma once

#include "mixture.h"
#include "modes.h"

constexpr int LAGS = 3;

struct ModeSums {
  Complex<Doubles> direct[LAGS];     // the correlator in tau; lag 0 is f(k)
  Complex<Doubles> low_noise[LAGS];  // the same from the Schwinger-Dyson identity, applied twice
  Complex<Doubles> virial;           // b dS/db, which averages to 1
  Doubles distance;                  // |psi_bar - conj(psi)|^2
  Doubles static_distance, static_norm;
#if GENERAL
  Complex<Doubles> advanced;  // e^{i omega} b psi, for the second derivatives of the exponential action
#endif
};

constexpr int MODE_ROWS = 4 * LAGS + 7 + 2 * GENERAL;

// The second derivative of the interaction, a <g_cc n_c + sum_e g_ce n_e>, as the constant a Sigma that A0
// holds and the rest.
struct SelfEnergy {
  double constant;
  Complex<Doubles> excess;
};

// `densities` are this configuration's, real and imaginary for each component.
KERNEL SelfEnergy self_energy(const Estimator& p, const double* mixture, const double* densities, int component) {
  const double constant = GENERAL ? species_of(mixture, component).self_energy : p.a_self_energy;
  double re = -constant, im = 0;
  for (int e = 0; e < COMPONENTS; ++e) {
    const double g = (1 + (e == component)) * (GENERAL ? species_of(mixture, component).coupling[e] : p.a_coupling);
    re += g * densities[2 * e], im += g * densities[2 * e + 1];
  }
  return {constant, {broadcast<Doubles>(re), broadcast<Doubles>(im)}};
}

KERNEL void measure_mode(const Columns& modes, const Estimator& p, const Real* state, const Real* forces,
                         const double* tables, const double* matsubara, int component, Index frequency, Index mode,
                         SelfEnergy self, ModeSums& sums) {
  typedef Complex<Doubles> Number;
  const double* table = table_of(modes, tables, component);
  const Index at = column_index(modes, PSI, component, frequency, mode);
  const Index at_bar = column_index(modes, PSI_BAR, component, frequency, mode);
  const Doubles rate = mode_factor<Doubles>(modes, table, RATE, mode), w = mode_factor<Doubles>(modes, table, FILTER, mode);
  const Number term = matsubara_term<Doubles, double>(matsubara, frequency), A = rate + term, z = conj(1.0 + term);
  const Number psi = load_complex<Doubles>(state, at), b = conj(load_complex<Doubles>(state, at_bar));
  const Number F = w * load_complex<Doubles>(forces, at), F_bar = w * conj(load_complex<Doubles>(forces, at_bar));

  // <b psi> = 1/A0 + (<R_bar R> - excess w^2) / A0^2
  const Doubles sigma = self.constant * w * w;
  const Number R = F - sigma * psi, R_bar = F_bar - sigma * b, G0 = inverse(sigma + A);
  const Number G = b * psi, G_low_noise = G0 + (R_bar * R - (w * w) * self.excess) * (G0 * G0);

  if (p.exponential) {
    sums.direct[0] += (1.0 - rate) * G - 0.5 * (b * F + F_bar * psi);
    sums.direct[1] += G;
    sums.direct[2] += z * G;
    sums.low_noise[0] += -1.0 + conj(z) * G_low_noise;
    sums.low_noise[1] += G_low_noise;
    sums.low_noise[2] += z * G_low_noise;
  } else {
    sums.direct[0] += G;
    sums.direct[1] += z * G;
    sums.direct[2] += z * (z * G);
    sums.low_noise[0] += G_low_noise;
    sums.low_noise[1] += z * G_low_noise;
    sums.low_noise[2] += z * (z * G_low_noise);
  }

#if GENERAL
  sums.advanced += conj(z) * G;
#endif

  // The second term makes the identity exact at a finite Euler step.
  sums.virial += (b - p.euler_step * (z * (A * b + F_bar))) * (A * psi + F);

  const Doubles distance = norm(conj(z) * b - conj(psi));
  sums.distance += distance;
  if (frequency == 0) {
    sums.static_distance = distance;
    sums.static_norm = norm(psi) + norm(b);
  }
}

// Rows, as observables/measurement.py reads them: direct and best correlators, weighted f(k) and
// virial, each real then imaginary; then the three distances; then `advanced`.
KERNEL void store_mode_sums(const Columns& modes, const ModeSums& sums, const double* tables, double* results,
                            int component, Index mode) {
  const double* table = table_of(modes, tables, component);
  double* row = results + component * MODE_ROWS * modes.row_stride + mode;
  auto put = [&](Doubles value) { store(row, value), row += modes.row_stride; };
  const auto low_noise = mode_factor<Doubles>(modes, table, LOW_NOISE, mode) > 0;
  const Doubles jacobian = mode_factor<Doubles>(modes, table, JACOBIAN, mode);
  UNROLL for (int lag = 0; lag < LAGS; ++lag) put(sums.direct[lag].re), put(sums.direct[lag].im);
  UNROLL for (int lag = 0; lag < LAGS; ++lag) {
    put(low_noise ? sums.low_noise[lag].re : sums.direct[lag].re);
    put(low_noise ? sums.low_noise[lag].im : sums.direct[lag].im);
  }
  put(jacobian * sums.direct[0].re), put(jacobian * sums.direct[0].im);
  put(sums.virial.re), put(sums.virial.im);
  put(sums.distance), put(sums.static_distance), put(sums.static_norm);
#if GENERAL
  put(sums.advanced.re), put(sums.advanced.im);
#endif
}
