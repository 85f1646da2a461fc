// On the GPU a thread handles one site: the lanes of lanes_cpu.h shrink to scalars.
#pragma once

#include "arguments.h"

#define KERNEL __device__ __forceinline__
#define MEMBER __device__ __forceinline__
#define INLINED
#define UNROLL _Pragma("unroll")
#define ONE_AT_A_TIME _Pragma("unroll 1")  // where unrolling would spill registers

typedef REAL Real;
typedef Real Reals;
typedef double Doubles;
typedef float Floats;
typedef int Integers;
typedef unsigned int Bits;
typedef unsigned int Words;

// Aligned, so that a complex number moves in one transaction.
struct alignas(2 * sizeof(Real)) Pair {
  Real first, second;
};

template <class To, class From>
KERNEL To bit_cast(From value) {
  To result;
  memcpy(&result, &value, sizeof result);
  return result;
}

template <class To, class From>
KERNEL To convert(From value) {
  return To(value);
}

template <class V, class T>
KERNEL V broadcast(T value) {
  return V(value);
}

KERNEL float multiply_add(float x, float y, float z) { return fmaf(x, y, z); }
KERNEL double multiply_add(double x, double y, double z) { return fma(x, y, z); }

template <class V, class T>
KERNEL V load(const T* from) {
  return V(*from);
}

template <class V, class T>
KERNEL void store(T* to, V value) {
  *to = value;
}

template <class V>
KERNEL V spread(const double* values, Index, Index length, Index column) {
  return V(values[column / length]);
}

template <int OFFSET>
KERNEL Real load_along_row(const Real* row, Index z, Index n_z, Index beyond) {
  return row[z == (OFFSET < 0 ? 0 : n_z - 1) ? beyond : z + OFFSET];
}

template <class V>
KERNEL void load_pairs(const Real* from, V& first, V& second) {
  const Pair pair = *(const Pair*)from;
  first = pair.first;
  second = pair.second;
}

KERNEL void store_pairs(Real* to, Real first, Real second, Index) {
  *(Pair*)to = Pair{first, second};
}

KERNEL float square_root(float value) { return sqrtf(value); }
KERNEL double square_root(double value) { return sqrt(value); }

// Unlike sin and cos, these need no stack for large arguments.
KERNEL double sine(double angle) { return sinpi(angle * 0.318309886183790672); }
KERNEL double cosine(double angle) { return cospi(angle * 0.318309886183790672); }

KERNEL void multiply_words(Words word, unsigned int factor, Words& high, Words& low) {
  high = __umulhi(word, factor);
  low = word * factor;
}
