// On the CPU a kernel handles one SIMD register of sites at a time.
//
// Every site goes through the same vector code, ragged ends too, and multiplications are fused with
// additions only where the source says so. That is why the field does not depend on how the lattice is split.
#pragma once

#include <stdint.h>
#include <string.h>

#include <utility>

#if defined(__AVX2__) && !defined(__AVX512F__) && !defined(__clang__)
// GCC's <immintrin.h> takes a third of the compile time, nearly all of it for other instruction sets.
#define _IMMINTRIN_H_INCLUDED
#include <smmintrin.h>

#include <avxintrin.h>

#include <avx2intrin.h>
#include <fmaintrin.h>
#elif defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include "arguments.h"

#define KERNEL static inline __attribute__((always_inline))
#define MEMBER inline __attribute__((always_inline))
#define INLINED __attribute__((always_inline))
#define ONE_AT_A_TIME
#define UNROLL _Pragma("GCC unroll 16")

#if defined(__AVX512F__)
#define REGISTER_BYTES 64
#elif defined(__AVX2__)
#define REGISTER_BYTES 32
#else
#define REGISTER_BYTES 16
#endif

typedef REAL Real;

template <class T, int N>
struct VectorOf {
  typedef T Type __attribute__((vector_size(N * sizeof(T))));
};
template <class T, int N = REGISTER_BYTES / sizeof(T)>
using Vector = typename VectorOf<T, N>::Type;

typedef Vector<Real> Reals;
typedef Vector<double> Doubles;
typedef Vector<float> Floats;
typedef Vector<int32_t> Integers;
typedef Vector<uint32_t> Bits;
// Philox words sit in the low halves of 64-bit lanes, where the hardware multiplies them.
typedef Vector<uint64_t> Words;

template <class V>
constexpr int width = sizeof(V) / sizeof(V{}[0]);

template <class To, class From>
KERNEL To bit_cast(From value) {
  To result;
  memcpy(&result, &value, sizeof result);
  return result;
}

template <class To, class From>
KERNEL To convert(From value) {
  return __builtin_convertvector(value, To);
}

template <class V, class T>
KERNEL V broadcast(T value) {
  return value - V{};
}

template <class V>
KERNEL V lane_numbers() {
  V numbers;
  UNROLL for (int lane = 0; lane < width<V>; ++lane) numbers[lane] = lane;
  return numbers;
}

// Returns x y + z, in one instruction where there is one.
template <class V>
KERNEL V multiply_add(V x, V y, V z) {
  constexpr bool is_double = sizeof(x[0]) == 8;
#if defined(__AVX512F__)
  if constexpr (is_double) return _mm512_fmadd_pd(x, y, z);
  else return _mm512_fmadd_ps(x, y, z);
#elif defined(__AVX2__) && defined(__FMA__)
  if constexpr (is_double) return _mm256_fmadd_pd(x, y, z);
  else return _mm256_fmadd_ps(x, y, z);
#elif defined(__aarch64__)
  if constexpr (is_double) return vfmaq_f64(z, x, y);
  else return vfmaq_f32(z, x, y);
#else
  return (void)is_double, x * y + z;
#endif
}

// Loads may run past the end of a row or an array: all arrays are allocated with slack.
template <class V, class T>
KERNEL V load(const T* from) {
#if defined(__AVX2__) && !defined(__AVX512F__)  // GCC would take two registers of doubles through the stack
  if constexpr (width<V> == 8 && sizeof(T) == 8)
    return _mm256_set_m128(_mm256_cvtpd_ps(_mm256_loadu_pd(from + 4)), _mm256_cvtpd_ps(_mm256_loadu_pd(from)));
#endif
  Vector<T, width<V>> value;
  typedef T Unaligned __attribute__((vector_size(sizeof value), aligned(sizeof(T))));
  value = *(const Unaligned*)from;
#if defined(__AVX512F__)  // GCC would widen this in two halves
  if constexpr (sizeof(V) == 64 && sizeof value == 32) return _mm512_cvtps_pd(value);
#elif defined(__AVX2__)
  if constexpr (sizeof(V) == 32 && sizeof value == 16) return _mm256_cvtps_pd(value);
#endif
  return convert<V>(value);
}

template <class V, class T>
KERNEL void store(T* to, V value) {
  typedef T Unaligned __attribute__((vector_size(width<V> * sizeof(T)), aligned(sizeof(T))));
  *(Unaligned*)to = convert<Unaligned>(value);
}

// Each of `count` values holds for `length` columns. This fills the lanes with those from `column` on.
template <class V>
KERNEL V spread(const double* values, Index count, Index length, Index column) {
  V lanes;
  Index at = column / length, left = length - column % length;
  UNROLL for (int lane = 0; lane < width<V>; ++lane) {
    lanes[lane] = values[at];
    if (--left == 0 && at + 1 < count) ++at, left = length;
  }
  return lanes;
}

// Loads the sites at z + OFFSET, given that the one beyond the end of the row is row[beyond].
template <int OFFSET>
KERNEL Reals load_along_row(const Real* row, Index z, Index n_z, Index beyond) {
  const Index end_lane = (OFFSET < 0 ? 0 : n_z - 1) - z;
  const Reals inside = load<Reals>(row + z + OFFSET);
  if (end_lane < 0 || end_lane >= width<Reals>) return inside;
  return lane_numbers<Reals>() == Real(end_lane) ? broadcast<Reals>(row[beyond]) : inside;
}

template <class V, int... LANES>
KERNEL V pick(V first, V second) {
#if defined(__clang__)
  return __builtin_shufflevector(first, second, LANES...);
#else
  return __builtin_shuffle(first, second, decltype(first < second){LANES...});
#endif
}

template <int PARITY, class V, int... I>
KERNEL V every_other(V first, V second, std::integer_sequence<int, I...>) {
  return pick<V, (2 * I + PARITY)...>(first, second);
}

template <int HALF, class V, int... I>
KERNEL V zip(V first, V second, std::integer_sequence<int, I...>) {
  return pick<V, (HALF * width<V> / 2 + I / 2 + I % 2 * width<V>)...>(first, second);
}

// With AVX2, numbers move cheaply only within each half of a register. So pairs are loaded and stored by halves.
#if defined(__AVX2__) && !defined(__AVX512F__)
KERNEL Doubles load_halves(const double* from) { return _mm256_loadu2_m128d(from + 4, from); }
KERNEL Floats load_halves(const float* from) { return _mm256_loadu2_m128(from + 8, from); }
KERNEL void store_halves(double* to, Doubles value) { _mm256_storeu2_m128d(to + 4, to, value); }
KERNEL void store_halves(float* to, Floats value) { _mm256_storeu2_m128(to + 8, to, value); }

KERNEL void load_pairs(const double* from, Doubles& first, Doubles& second) {
  const Doubles low = load_halves(from), high = load_halves(from + 2);
  first = _mm256_unpacklo_pd(low, high), second = _mm256_unpackhi_pd(low, high);
}

KERNEL void load_pairs(const float* from, Floats& first, Floats& second) {
  const Floats low = load_halves(from), high = load_halves(from + 4);
  first = _mm256_shuffle_ps(low, high, 0x88), second = _mm256_shuffle_ps(low, high, 0xDD);
}

KERNEL void load_pairs(const float* from, Doubles& first, Doubles& second) {
  const __m128 low = _mm_loadu_ps(from), high = _mm_loadu_ps(from + 4);
  first = _mm256_cvtps_pd(_mm_shuffle_ps(low, high, 0x88)), second = _mm256_cvtps_pd(_mm_shuffle_ps(low, high, 0xDD));
}

KERNEL void store_all_pairs(double* to, Doubles first, Doubles second) {
  store_halves(to, _mm256_unpacklo_pd(first, second));
  store_halves(to + 2, _mm256_unpackhi_pd(first, second));
}

KERNEL void store_all_pairs(float* to, Floats first, Floats second) {
  store_halves(to, _mm256_unpacklo_ps(first, second));
  store_halves(to + 4, _mm256_unpackhi_ps(first, second));
}
#else
KERNEL void store_all_pairs(Real* to, Reals first, Reals second) {
  constexpr std::make_integer_sequence<int, width<Reals>> lanes;
  store(to, zip<0>(first, second, lanes));
  store(to + width<Reals>, zip<1>(first, second, lanes));
}
#endif

template <class V>
KERNEL void load_pairs(const Real* from, V& first, V& second) {
  constexpr std::make_integer_sequence<int, width<V>> lanes;
  const V low = load<V>(from), high = load<V>(from + width<V>);
  first = every_other<0>(low, high, lanes);
  second = every_other<1>(low, high, lanes);
}

KERNEL void store_pairs(Real* to, Reals first, Reals second, Index count) {
  if (__builtin_expect(count >= width<Reals>, 1)) return store_all_pairs(to, first, second);
  Real all[2 * width<Reals>];
  store_all_pairs(all, first, second);
  memcpy(to, all, 2 * count * sizeof(Real));
}

KERNEL Doubles square_root(Doubles value) {
#if defined(__AVX512F__)
  return _mm512_sqrt_pd(value);
#elif defined(__AVX2__)
  return _mm256_sqrt_pd(value);
#else
  UNROLL for (int lane = 0; lane < width<Doubles>; ++lane) value[lane] = __builtin_sqrt(value[lane]);
  return value;
#endif
}

KERNEL Floats square_root(Floats value) {
#if defined(__AVX512F__)
  return _mm512_sqrt_ps(value);
#elif defined(__AVX2__)
  return _mm256_sqrt_ps(value);
#elif defined(__SSE2__)
  return _mm_sqrt_ps(value);
#elif defined(__aarch64__)
  return vsqrtq_f32(value);
#else
  for (int lane = 0; lane < width<Floats>; ++lane) value[lane] = __builtin_sqrtf(value[lane]);
  return value;
#endif
}

KERNEL double sine(double angle) { return __builtin_sin(angle); }
KERNEL double cosine(double angle) { return __builtin_cos(angle); }

KERNEL void multiply_words(Words word, uint32_t factor, Words& high, Words& low) {
#if defined(__AVX512F__)
  low = (Words)_mm512_mul_epu32((__m512i)word, _mm512_set1_epi64(factor));
#elif defined(__AVX2__)
  low = (Words)_mm256_mul_epu32((__m256i)word, _mm256_set1_epi64x(factor));
#elif defined(__SSE2__)
  low = (Words)_mm_mul_epu32((__m128i)word, _mm_set1_epi64x(factor));
#elif defined(__aarch64__)
  low = (Words)vmull_n_u32(vmovn_u64((uint64x2_t)word), factor);
#else
  low = (word & 0xffffffffu) * factor;
#endif
  high = low >> 32;
}

// Joins the words of even and odd sites, in the order of the sites.
KERNEL Bits join_words(Words even, Words odd) { return Bits((even & 0xffffffffu) | odd << 32); }
