// Observables sum over tau for each site, or over omega for each mode. Each has a header in
// observables/, with a struct whose members are its sums; workspace/build.py lists those in use.
#pragma once

#include "complex.h"

// The sums of several observables, side by side.
template <class... Parts>
struct AllOf;

template <class First, class... Rest>
struct AllOf<First, Rest...> {
  First first;
  AllOf<Rest...> rest;

  template <class Place>
  MEMBER void add(const Place& place) {
    first.add(place);
    rest.add(place);
  }
};

template <class Only>
struct AllOf<Only> : Only {};

// Stores one row of the table for each real number in the struct, in the order of its members.
template <class Lanes, class Sums, class Stored>
KERNEL void store_rows(const Sums& sums, Stored* column, Index row_stride) {
  constexpr int ROWS = sizeof(Sums) / sizeof(Lanes);
  Lanes rows[ROWS];
  memcpy(rows, &sums, sizeof rows);
  UNROLL for (int row = 0; row < ROWS; ++row) store(column + row * row_stride, rows[row]);
}
