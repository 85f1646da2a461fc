// Sums over segments of a row. They use no atomics, so the result is the same on every run.
#pragma once

#include "arguments.h"

// Sums one segment of up to ROWS of the listed rows, from the `first` on. The sum is in double precision.
template <int ROWS, class Entry>
KERNEL void sum_segment(const Segments& p, const Entry* values, const Index* rows, const int* order,
                        const double* weights, const Index* starts, double* sums, Index first, Index segment) {
  const Entry* lines[ROWS];
  double sum[ROWS] = {};
  UNROLL for (int r = 0; r < ROWS; ++r)
    lines[r] = values + rows[first + r < p.n_rows ? first + r : first] * p.row_stride;
  for (Index i = starts[segment]; i < starts[segment + 1]; ++i) {
    const Index column = p.ordered ? order[i] : i;
    const double weight = p.weighted ? weights[i] : 1;
    if (p.largest) UNROLL for (int r = 0; r < ROWS; ++r) sum[r] = lines[r][column] > sum[r] ? lines[r][column] : sum[r];
    else UNROLL for (int r = 0; r < ROWS; ++r) sum[r] += weight * lines[r][column];
  }
  UNROLL for (int r = 0; r < ROWS; ++r)
    if (first + r < p.n_rows) sums[p.offset + (first + r) * p.n_segments + segment] = sum[r];
}
