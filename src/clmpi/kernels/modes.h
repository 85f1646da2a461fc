// The free action in Fourier space: S = sum_q b_q A_q psi_q with A_q = e^{i omega} - 1 + rate_k.
#pragma once

#include "complex.h"

// Rows of the table of spatial modes. samplers/workspace.py fills it in this order.
enum ModeRow {
  RATE,       // a E_k, or 1 - exp(-a E_k) for the exponential action
  FILTER,     // w_k, through which the interaction sees the field: 1, or exp(-a E_k / 2)
  JACOBIAN,   // the weight of the paper's density
  LOW_NOISE,  // 1 where the low-noise estimator is the better one
  MODE_TABLE_ROWS
};

// In the general build each component has a table of its own.
KERNEL const double* table_of(const Columns& modes, const double* tables, int component) {
  return tables + GENERAL * component * MODE_TABLE_ROWS * modes.row_stride;
}

template <class V>
KERNEL V mode_factor(const Columns& modes, const double* table, ModeRow row, Index mode) {
  return load<V>(table + row * modes.row_stride + mode);
}

// `matsubara` holds e^{i omega} - 1, which keeps its digits where it is small.
template <class V, class T>
KERNEL Complex<V> matsubara_term(const double* matsubara, Index frequency) {
  return {broadcast<V>(T(matsubara[2 * frequency])), broadcast<V>(T(matsubara[2 * frequency + 1]))};
}
