// The local method: one Euler step of the paper's Langevin equations.
//
//   n_i      = sum_c psi_bar_{c,i+1} psi_{c,i}            T_i = 1 - a (-laplacian - mu + g n_i)
//   psi_i     += -2 step (psi_i     - T_{i-1} psi_{i-1})     + 2 sqrt(step) eta
//   psi_bar_i += -2 step (psi_bar_i - T_i     psi_bar_{i+1}) + 2 sqrt(step) conj(eta)
//
// In general, -mu + g n becomes V - mu_c + sum_e g_ce n_e.
#pragma once

#include "mixture.h"

// A row of the slab, and the offsets from it to the neighbouring rows.
struct Row {
  Index start, tau_down, tau_up, x_down, x_up, y_down, y_up;
  Index first_site, first_column;
};

KERNEL Row find_row(const Slab& slab, Index tau, Index x, Index y) {
  return {slab.origin + tau * slab.tau_stride + x * slab.x_stride + y * slab.y_stride,
          (tau == 0 ? slab.tau_below : -1) * slab.tau_stride,
          (tau == slab.n_tau - 1 ? slab.tau_above - tau : 1) * slab.tau_stride,
          (x == 0 ? slab.x_below : -1) * slab.x_stride,
          (x == slab.n_x - 1 ? slab.x_above - x : 1) * slab.x_stride,
          (y == 0 ? slab.n_y - 1 : -1) * slab.y_stride,
          (y == slab.n_y - 1 ? -y : 1) * slab.y_stride,
          slab.first_site + tau * slab.site_tau_stride + x * slab.site_x_stride + y * slab.site_y_stride,
          (x * slab.n_y + y) * slab.n_z};
}

KERNEL Index row_start(const Slab& slab, const Row& row, Field field, int component) {
  return row.start + field * slab.field_stride + component * slab.component_stride;
}

KERNEL Complex<Reals> load_site(const Slab& slab, const Real* line, Index z) {
  return {load<Reals>(line + z), load<Reals>(line + slab.part_stride + z)};
}

// Along an axis of length 1 a site is its own neighbour twice, which cancels in the Laplacian.
KERNEL Reals sum_neighbours(const Slab& slab, const Row& row, const Real* line, Index z) {
  return (load<Reals>(line + row.x_down + z) + load<Reals>(line + row.x_up + z)) +
         (load<Reals>(line + row.y_down + z) + load<Reals>(line + row.y_up + z)) +
         (load_along_row<-1>(line, z, slab.n_z, slab.z_below) + load_along_row<+1>(line, z, slab.n_z, slab.z_above));
}

// The constants of a step, worked out once per launch.
struct LocalFactors {
  Real a, minus_a_coupling, diagonal, rate, noise;
};

KERNEL LocalFactors local_factors(const LocalStep& p) {
  if (GENERAL) return {Real(p.a), -1, Real(1 - 6 * p.a), Real(2 * p.step), Real(p.noise_amplitude)};
  return {Real(p.a), Real(-p.a * p.coupling), Real(1 - p.a * (6 - p.chemical_potential)), Real(2 * p.step),
          Real(p.noise_amplitude)};
}

// T f = (1 - a (6 - mu + g n)) f + a (sum over neighbours)
KERNEL Complex<Reals> transfer(const Slab& slab, const Row& row, const LocalFactors& factors, const Real* line,
                               Index z, Complex<Reals> density) {
  const Complex<Reals> neighbours = {sum_neighbours(slab, row, line, z),
                                     sum_neighbours(slab, row, line + slab.part_stride, z)};
  const Complex<Reals> on_site = (factors.diagonal + factors.minus_a_coupling * density) * load_site(slab, line, z);
  return multiply_add(factors.a, neighbours, on_site);
}

KERNEL void store_site(const Slab& slab, Real* line, Index z, Complex<Reals> value) {
  store(line + z, value.re);
  store(line + slab.part_stride + z, value.im);
}

// n_{i-1} and n_i
struct Densities {
  Complex<Reals> below, here;
};

KERNEL Densities own_densities(const Slab& slab, const Row& row, const Real* fields, Index z, int component) {
  const Real* psi = fields + row_start(slab, row, PSI, component);
  const Real* psi_bar = fields + row_start(slab, row, PSI_BAR, component);
  return {load_site(slab, psi_bar, z) * load_site(slab, psi + row.tau_down, z),
          load_site(slab, psi_bar + row.tau_up, z) * load_site(slab, psi, z)};
}

KERNEL Densities site_densities(const Slab& slab, const Row& row, const Real* fields, Index z) {
  Densities n = own_densities(slab, row, fields, z, 0);
  for (int c = 1; c < COMPONENTS; ++c) {
    const Densities own = own_densities(slab, row, fields, z, c);
    n = {n.below + own.below, n.here + own.here};
  }
  return n;
}

// a (V - mu_c + sum_e g_ce n_e), which the general build passes for the density, with a g = 1.
KERNEL Densities site_energies(const Slab& slab, const Row& row, const Real* fields, Index z, const Species& species,
                               const Real* potential) {
  const Complex<Reals> free = {load<Reals>(potential + row.first_column + z) - Real(species.chemical_potential), {}};
  Densities sum = {free, free};
  for (int e = 0; e < COMPONENTS; ++e) {
    const Densities n = own_densities(slab, row, fields, z, e);
    const Real g = species.coupling[e];
    sum = {multiply_add(g, n.below, sum.below), multiply_add(g, n.here, sum.here)};
  }
  return sum;
}

KERNEL void step_site(const Slab& slab, const Row& row, const LocalFactors& factors, const Real* __restrict__ old,
                      Real* __restrict__ next, Index z, int component, Densities n, Complex<Reals> eta) {
  // f += 2 step (T f_neighbour - f) + 2 sqrt(step) eta
  auto relax = [&](Field field, Index to_neighbour, Complex<Reals> density, Complex<Reals> kick) INLINED {
    const Index at = row_start(slab, row, field, component);
    const Complex<Reals> f = load_site(slab, old + at, z);
    const Complex<Reals> drift = transfer(slab, row, factors, old + at + to_neighbour, z, density) - f;
    store_site(slab, next + at, z, multiply_add(factors.noise, kick, multiply_add(factors.rate, drift, f)));
  };
  relax(PSI, row.tau_down, n.below, eta);
  relax(PSI_BAR, row.tau_up, n.here, conj(eta));
}

// Copies psi_i and conj(psi_bar_{i + tau_shift}) into the complex arrays that the FFT works on.
KERNEL void pack_site(const Slab& slab, const Packing& p, const Real* fields, Real* packed, Index tau, Index x,
                      Index y, Index z, int component) {
  const Row row = find_row(slab, tau, x, y);
  const Index site = ((tau * slab.n_x + x) * slab.n_y + y) * slab.n_z + z;
  const Real* psi = fields + row_start(slab, row, PSI, component);
  const Real* b = fields + row_start(slab, row, PSI_BAR, component) + p.tau_shift * row.tau_up;
  store_complex(packed, component * p.item_stride + site, Real(p.scale) * load_site(slab, psi, z), slab.n_z - z);
  store_complex(packed, (COMPONENTS + component) * p.item_stride + site, Real(p.scale) * conj(load_site(slab, b, z)),
                slab.n_z - z);
}
