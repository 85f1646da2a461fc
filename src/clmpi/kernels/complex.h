// Complex arithmetic on lanes of sites: one SIMD register of them on the CPU, and a single site on the GPU.
#pragma once

template <class V>
struct Complex {
  V re, im;

  MEMBER Complex operator+(Complex z) const { return {re + z.re, im + z.im}; }
  MEMBER Complex operator-(Complex z) const { return {re - z.re, im - z.im}; }
  MEMBER Complex operator*(Complex z) const {
    return {multiply_add(-im, z.im, re * z.re), multiply_add(im, z.re, re * z.im)};
  }
  MEMBER void operator+=(Complex z) { *this = *this + z; }
};

// A real factor or term: one number, or one for each lane.
template <class Factor, class V>
KERNEL auto operator*(Factor x, Complex<V> z) -> Complex<decltype(x * z.re)> {
  return {x * z.re, x * z.im};
}

template <class Term, class V>
KERNEL auto operator+(Term x, Complex<V> z) -> Complex<decltype(x + z.re)> {
  return {x + z.re, z.im};
}

// Returns x z + w.
template <class V>
KERNEL Complex<V> multiply_add(Real x, Complex<V> z, Complex<V> w) {
  return {multiply_add(broadcast<V>(x), z.re, w.re), multiply_add(broadcast<V>(x), z.im, w.im)};
}

template <class V>
KERNEL Complex<V> conj(Complex<V> z) {
  return {z.re, -z.im};
}

template <class V>
KERNEL V norm(Complex<V> z) {
  return multiply_add(z.re, z.re, z.im * z.im);
}

template <class V>
KERNEL Complex<V> inverse(Complex<V> z) {
  return (1 / norm(z)) * conj(z);
}

// Returns 1 / sqrt(z), with the root's usual branch, and without cancellation on either side of the imaginary axis.
template <class V>
KERNEL Complex<V> inverse_root(Complex<V> z) {
  const V size = square_root(norm(z));
  const V square = Real(0.5) * (size + (z.re < 0 ? -z.re : z.re));  // of the larger part of the root
  const V scale = Real(1) / (size * square_root(square));
  const V larger = square * scale, smaller = Real(0.5) * z.im * scale;
  const V sign = z.im < 0 ? broadcast<V>(Real(-1)) : broadcast<V>(Real(1));
  return {z.re < 0 ? sign * smaller : larger, z.re < 0 ? -sign * larger : -smaller};
}

template <class V>
KERNEL Complex<V> load_complex(const Real* array, Index index) {
  Complex<V> z;
  load_pairs(array + 2 * index, z.re, z.im);
  return z;
}

// Only the first `count` lanes are written.
KERNEL void store_complex(Real* array, Index index, Complex<Reals> z, Index count) {
  store_pairs(array + 2 * index, z.re, z.im, count);
}

enum Field { PSI, PSI_BAR };

// Counts complex numbers in an array [field][component][tau][column].
KERNEL Index column_index(const Columns& columns, Field field, int component, Index tau, Index column) {
  return (field * COMPONENTS + component) * columns.item_stride + tau * columns.n_columns + column;
}
