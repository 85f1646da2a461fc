// The free action in Fourier space: S = sum_q b_q A_q psi_q with A_q = e^{i omega} - 1 + rate_k.
// Here q = (omega, k), b_i = psi_bar_{i+1}, and rate_k is the share of a wave that one slice takes away.
#pragma once

#include "terms.h"

// The rows of the table of spatial modes, which workspace/mode_tables.py fills by these names.
enum ModeRow {
  RATE,
  FILTER,     // w_k, through which the interaction sees the field
  LOW_NOISE,  // 1 where the low-noise estimator is the better one
  MODE_TABLE_ROWS
};

// In a mixture each component has a table of its own.
KERNEL const Real* table_of(const Columns& modes, const Real* tables, int component) {
  return tables + (MODE_TABLES > 1 ? component : 0) * MODE_TABLE_ROWS * modes.row_stride;
}

template <class V>
KERNEL V mode_factor(const Columns& modes, const Real* table, ModeRow row, Index mode) {
  return load<V>(table + row * modes.row_stride + mode);
}

// `matsubara` holds e^{i omega} - 1, which keeps its digits where it is small.
template <class V, class T>
KERNEL Complex<V> matsubara_term(const double* matsubara, Index frequency) {
  return {broadcast<V>(T(matsubara[2 * frequency])), broadcast<V>(T(matsubara[2 * frequency + 1]))};
}

// Returns, from a table [row][replica], the value of the replica to which each lane's mode belongs.
template <class V, class T>
KERNEL V of_replica(const Columns& modes, const double* table, int row, Index mode) {
  if (modes.replicas <= 1) return broadcast<V>(T(table[row]));
  return spread<V>(table + row * modes.replicas, modes.replicas, modes.volume, mode);
}

// One component of one mode q = (omega, k), as the observables see it.
struct Mode {
  bool is_static, is_last;  // whether omega is 0, and whether it is the last frequency
  Doubles rate, filter, low_noise;
  Amplitude z;  // e^{-i omega}
  Amplitude A, psi, b, F, F_bar;
  Doubles self_energy;  // a Sigma, which may be any constant near the curvature
  Amplitude curvature;  // dF/dpsi in real space, averaged over this configuration
  double euler_step;    // the step of the local method, and 0 for the others
};

KERNEL Doubles filtered_self_energy(const Mode& q) { return q.self_energy * (q.filter * q.filter); }

// 1/A0, the propagator of a free gas whose energies are shifted by Sigma.
KERNEL Amplitude free_propagator(const Mode& q) { return inverse(filtered_self_energy(q) + q.A); }

// This has the mean of b psi, and far less noise. It is the Schwinger-Dyson identity, applied twice:
// <b psi> = 1/A0 + (<R_bar R> - excess) / A0^2
KERNEL Amplitude quiet_propagator(const Mode& q) {
  const Doubles sigma = filtered_self_energy(q);
  const Amplitude R = q.F - sigma * q.psi, R_bar = q.F_bar - sigma * q.b, G0 = free_propagator(q);
  const Amplitude excess = -sigma + (q.filter * q.filter) * q.curvature;
  return G0 + (R_bar * R - excess) * (G0 * G0);
}

// The part of a Mode that is the same at all frequencies.
struct MeanFields {
  Doubles self_energy;
  Amplitude curvature;
};

// `curvatures` holds sums over the lattice: a real and an imaginary part for each component.
KERNEL MeanFields load_mean_fields(const Columns& modes, const Estimator& p, const double* self_energies,
                                   const double* curvatures, int component, Index mode) {
  const Amplitude sum = {of_replica<Doubles, double>(modes, curvatures, 2 * component, mode),
                         of_replica<Doubles, double>(modes, curvatures, 2 * component + 1, mode)};
  return {of_replica<Doubles, double>(modes, self_energies, component, mode), p.per_site * sum};
}

KERNEL Mode load_mode(const Columns& modes, const Estimator& p, const Real* state, const Real* forces,
                      const Real* tables, const double* matsubara, const MeanFields& mean, int component,
                      Index frequency, Index mode) {
  const Real* table = table_of(modes, tables, component);
  const Index at = column_index(modes, PSI, component, frequency, mode);
  const Index at_bar = column_index(modes, PSI_BAR, component, frequency, mode);
  const Doubles rate = mode_factor<Doubles>(modes, table, RATE, mode);
  const Doubles w = mode_factor<Doubles>(modes, table, FILTER, mode);
  const Amplitude term = matsubara_term<Doubles, double>(matsubara, frequency);
  return {frequency == 0,
          frequency == modes.n_tau - 1,
          rate,
          w,
          mode_factor<Doubles>(modes, table, LOW_NOISE, mode),
          conj(1.0 + term),
          rate + term,
          load_complex<Doubles>(state, at),
          conj(load_complex<Doubles>(state, at_bar)),
          w * load_complex<Doubles>(forces, at),
          w * conj(load_complex<Doubles>(forces, at_bar)),
          mean.self_energy,
          mean.curvature,
          p.euler_step};
}
