// Sums over segments of a row. No atomics, so the result is the same on every run.
#pragma once

#include "arguments.h"

KERNEL void sum_segment(const Segments& p, const double* values, const Index* order, const Index* starts,
                        double* sums, Index row, Index segment) {
  const double* line = values + row * p.row_stride;
  double sum = 0;
  for (Index i = starts[segment]; i < starts[segment + 1]; ++i) sum += line[p.ordered ? order[i] : i];
  sums[row * p.n_segments + segment] = sum;
}
