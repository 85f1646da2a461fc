// The GPU's entry points: each thread finds its site or mode and calls the shared physics.
// Consecutive threads take consecutive sites of a row, so that memory access is coalesced.
#include "lanes_cuda.h"

#include "factors.h"
#include "fourier.h"
#include "inertia.h"
#include "interaction.h"
#include "local.h"
#include "noise.h"
#include "one_body.h"
#include "projection.h"
#include "reduction.h"
#include "slices.h"
#include "statics.h"
#include "sums.h"
#include "wall.h"
#include "waves.h"

#include "observables.h"

// Four blocks of 256 threads are half of a multiprocessor: this caps a kernel at 64 registers.
#define STEP_KERNEL extern "C" __global__ void __launch_bounds__(256, 4)
#define OTHER_KERNEL extern "C" __global__ void __launch_bounds__(256)
// The kernel of the forces has that cap too, unless a site's sums and fields need more than 64 registers.
#define SITE_IS_LARGE (sizeof(SiteSums) > 48 || HAS_FAR_FIELD || HAS_EXCHANGE || KEEPS_FIELDS)
#define SUMMING_KERNEL extern "C" __global__ void __launch_bounds__(256, SITE_IS_LARGE ? 1 : 4)

KERNEL Index thread_number() { return Index(blockIdx.x) * blockDim.x + threadIdx.x; }

// A recorded step is replayed with the same arguments, so it reads its number from a clock on the device.
KERNEL Index present_step(const Noise& noise) { return noise.step + (noise.clock ? *(const Index*)noise.clock : 0); }

KERNEL Complex<Real> draw(const Noise& noise, Index step, int component, Index site) {
  const PhiloxBlock block = random_words(noise, step, component, site >> 1);
  const bool odd = site & 1;
  const Complex<float> eta = gaussian(odd ? block.word[2] : block.word[0], odd ? block.word[3] : block.word[1]);
  return {eta.re, eta.im};
}

// The sum is taken in single precision, as on the CPU.
KERNEL Complex<Real> draw_averaged(const Noise& noise, bool averaged, int component, Index site) {
  const Index step = present_step(noise);
  Complex<float> sum = {};
  ONE_AT_A_TIME for (int later = 0; later <= averaged; ++later) {
    const Complex<Real> eta = draw(noise, step + later, component, site);
    sum += {float(eta.re), float(eta.im)};
  }
  return {sum.re, sum.im};
}

struct Point {
  Index tau, x, y, z;
  int component;
};

// The grid is (sites and components of a tile, x, tiles in y), so a tile marches along x with its
// neighbours in L2. This returns false for the threads that overhang.
KERNEL bool find_site(const Slab& slab, const Region& region, Point& site) {
  // A tile is small enough for 32-bit division, which is far cheaper.
  const unsigned thread = blockIdx.x * blockDim.x + threadIdx.x, n_tau = region.tau_end - region.tau_begin;
  const unsigned line = thread / unsigned(slab.n_z), row = line / COMPONENTS, tile_row = row / n_tau;
  site = {region.tau_begin + (row - tile_row * n_tau), region.x_begin + blockIdx.y, blockIdx.z * slab.tile_y + tile_row,
          thread - line * unsigned(slab.n_z), int(line % COMPONENTS)};
  return tile_row < slab.tile_y && site.y < slab.n_y;
}

// A mixture in a potential needs a few registers more.
#define LOCAL_KERNEL extern "C" __global__ void __launch_bounds__(256, COMPONENTS > 1 && HAS_POTENTIAL ? 3 : 4)

LOCAL_KERNEL local_step(const Real* __restrict__ old, Real* __restrict__ next, const Constants* constants,
                       const Real* diagonals, const Real* potential,
                       Slab slab, Region region, LocalStep p, Noise noise) {
  Point site;
  if (!find_site(slab, region, site)) return;
  const Row row = find_row(slab, site.tau, site.x, site.y);
  const Complex<Real> eta = draw_averaged(noise, p.averaged, site.component, row.first_site + site.z);
  TwoSlices n;
  find_densities(slab, row, old, site.z, n);
  step_site(slab, row, local_factors(p), constants->terms, diagonals, potential, old, next, site.z, site.component,
            n, eta);
}

OTHER_KERNEL pack_fields(const Real* fields, Real* packed, Slab slab, Region region, Packing p) {
  Point site;
  if (find_site(slab, region, site))
    pack_site(slab, p, fields, packed, site.tau, site.x, site.y, site.z, site.component);
}

OTHER_KERNEL exchange_static(Real* fields, Real* statics, const Constants* constants, const Real* potential,
                             const double* cooling, Slab slab, StaticExchange p) {
  const Index line = thread_number() / slab.n_z, x = line / slab.n_y;
  if (x < slab.n_x)
    exchange_static_column(slab, p, fields, statics, constants->terms, potential, cooling, x, line % slab.n_y,
                           thread_number() % slab.n_z);
}

SUMMING_KERNEL interact(Real* work, Real* table, const Constants* constants, const Real* potential,
                        const Real* far, Real* operators, Columns sites, Forcing p) {
  const Index site = thread_number();
  if (site >= sites.n_columns) return;
  SiteSums sums = {};
  ONE_AT_A_TIME for (Index tau = 0; tau < sites.n_tau; ++tau)
    interact_site(sites, p, work, *constants, potential, far, operators, tau, site, sums);
  store_rows<Reals>(sums, table + site, sites.row_stride);
}

// The grid of these two is (columns, slices).
OTHER_KERNEL far_source(Real* work, const Constants* constants, const Real* potential, Real* far, Columns sites,
                        Forcing p) {
  if (thread_number() < sites.n_columns)
    far_source_of_site(sites, p, work, *constants, potential, far, blockIdx.y, thread_number());
}

OTHER_KERNEL apply_factor(Real* work, const Real* matrices, Columns points, OneField p) {
  if (thread_number() < points.n_columns) apply_factor_at(points, p, work, matrices, blockIdx.y, thread_number());
}

// The grid is (spatial modes, frequencies, components).
STEP_KERNEL fourier_step(Real* __restrict__ state, Real* __restrict__ work, const Real* __restrict__ kernel_rates,
                         const Real* table, const double* matsubara, const double* cooling, Columns modes,
                         FourierStep p, Noise noise) {
  const Index mode = thread_number(), frequency = blockIdx.y;
  const int component = blockIdx.z;
  if (mode >= modes.n_columns) return;
  const Index global =
      frequency * modes.volume + modes.first_mode + mode / modes.run * modes.run_stride + mode % modes.run;
  const Index step = present_step(noise);
  const Complex<Real> eta = draw(noise, step, component, global) + draw(noise, step + 1, component, global);
  step_mode(modes, p, state, work, kernel_rates, table, matsubara, component, frequency, mode, 1,
            sizes_of(p, cooling, component), eta);
}

// The grid of these two is (modes of all replicas, frequencies, components).
STEP_KERNEL draw_for_stack(Real* noises, const Index* keys, Columns modes, Noise noise) {
  const Index column = thread_number(), replica = column / modes.volume, step = present_step(noise);
  if (column >= modes.n_columns) return;
  const Index global = blockIdx.y * modes.volume + column % modes.volume;
  noise.key_0 = keys[2 * replica], noise.key_1 = keys[2 * replica + 1];
  store_complex(noises, noise_index(modes, blockIdx.z, blockIdx.y, column),
                draw(noise, step, blockIdx.z, global) + draw(noise, step + 1, blockIdx.z, global), 1);
}

STEP_KERNEL step_stack(Real* __restrict__ state, Real* __restrict__ work, const Real* __restrict__ kernel_rates,
                       const Real* table, const double* matsubara, const double* cooling, const double* sizes,
                       const Real* noises, Columns modes, FourierStep p) {
  const Index mode = thread_number(), frequency = blockIdx.y;
  const int component = blockIdx.z;
  if (mode >= modes.n_columns) return;
  step_mode(modes, p, state, work, kernel_rates, table, matsubara, component, frequency, mode, 1,
            sizes_in_stack(modes, p, sizes, cooling, component, mode),
            load_complex<Reals>(noises, noise_index(modes, component, frequency, mode)));
}

// The grid of these four is (spatial modes, components). A stack has a key of the noise for each replica.
STEP_KERNEL draw_static_noise(Real* noises, const Index* keys, Columns modes, Noise noise) {
  const Index mode = thread_number(), run = mode / modes.run, step = present_step(noise);
  if (mode >= modes.n_columns) return;
  Index global = mode % modes.run;
  if (modes.replicas > 1) noise.key_0 = keys[2 * run], noise.key_1 = keys[2 * run + 1];
  else global += modes.first_mode + run * modes.run_stride;
  store_complex(noises, column_index(modes, PSI, blockIdx.y, 0, mode), draw(noise, step + 1, blockIdx.y, global), 1);
}

STEP_KERNEL static_drifts(const Real* state, const Real* work, const Real* table, Real* moves, Columns modes,
                          Inertial p) {
  if (thread_number() < modes.n_columns)
    drift_of_static_mode(modes, p, state, work, table, moves, blockIdx.y, thread_number());
}

STEP_KERNEL step_velocities(Real* velocities, Real* moves, const Real* noises, const Real* kernel_rates,
                            const double* constants, const double* cooling, Columns modes, Inertial p) {
  if (thread_number() < modes.n_columns)
    step_velocity(modes, p, velocities, moves, noises, kernel_rates, constants, cooling, blockIdx.y, thread_number());
}

STEP_KERNEL brake_statics(Real* velocities, const Real* pushes, const Real* kernel_rates, const double* constants,
                          Columns modes, Inertial p) {
  if (thread_number() < modes.n_columns)
    brake_static_mode(modes, p, velocities, pushes, kernel_rates, constants, blockIdx.y, thread_number());
}

OTHER_KERNEL stop_zero_mode(Real* velocities, const double* at_wall, Columns modes, Inertial p) {
  if (thread_number() < modes.replicas) stop_zero_mode_of(modes, p, velocities, at_wall, thread_number());
}

// The grid is (spatial modes, components).
OTHER_KERNEL relax_slices(Real* state, const Real* forces, const Real* table, Real* edges, Real* sums, Columns modes,
                          FourierStep p, Noise noise) {
  const Index mode = thread_number();
  const int c = blockIdx.y;
  if (mode >= modes.n_columns) return;
  const Index step = present_step(noise);
  Carried carried = {};
  ONE_AT_A_TIME for (Index tau = 0; tau < modes.n_tau; ++tau) {
    const Index global = modes.first_mode + tau * modes.n_columns + mode;
    const Complex<Real> eta = draw(noise, step, c, global) + draw(noise, step + 1, c, global);
    relax_slice(modes, p, state, forces, table, edges, c, tau, mode, eta, carried);
  }
  finish_slices(modes, state, edges, sums, c, mode, carried);
}

OTHER_KERNEL find_shifts(const Real* wanted, const double* cooling, Real* sums, Columns modes, FourierStep p) {
  if (thread_number() < modes.n_columns) find_shift(modes, p, wanted, cooling, sums, thread_number());
}

// The grid is (spatial modes, slices, components).
STEP_KERNEL shift_slices(Real* state, Real* work, const Real* table, const Real* edges, const Real* shifts,
                         const double* cooling, Columns modes, FourierStep p) {
  if (thread_number() < modes.n_columns)
    shift_slice(modes, p, state, work, table, edges, shifts, cooling, blockIdx.z, blockIdx.y, thread_number());
}

OTHER_KERNEL cooling_factors(const double* norms, const double* charges, double* factors, Charges p) {
  if (thread_number() < p.replicas) find_cooling_factors(p, norms, charges, factors, thread_number());
}

// One thread does it all, so registers are free.
#define SERIAL_KERNEL extern "C" __global__ void __launch_bounds__(256, 1)

SERIAL_KERNEL step_multipliers(const double* rows, const double* atoms, double* lambda, Real* factors, Projecting p,
                               Noise noise) {
  if (thread_number() > 0) return;
  project(p, (const Multiplier*)rows, (const Complex<double>*)atoms, (Complex<double>*)lambda, (Complex<Real>*)factors,
          [&](int number) INLINED { return draw_averaged(noise, true, COMPONENTS + number, 0).re; });
}

OTHER_KERNEL zero_mode_wall(Real* state, Real* work, double* at_wall, Wall p) {
  if (thread_number() < p.replicas) hold_zero_mode(p, state, work, at_wall, thread_number());
}

OTHER_KERNEL find_wall(Real* statics, Real* held, Columns sites, LocalWall p) {
  if (thread_number() < sites.n_columns) find_wall_push(sites, p, statics, held, thread_number());
}

OTHER_KERNEL apply_wall(const Real* statics, Real* state, Real* work, const Real* table, Columns modes, LocalWall p) {
  if (thread_number() < modes.n_columns) apply_wall_push(modes, p, statics, state, work, table, thread_number());
}

STEP_KERNEL static_norms(const Real* state, Real* norms, Columns modes) {
  const Index mode = thread_number();
  if (mode < modes.n_columns) static_norms_of_mode(modes, state, norms, mode);
}

// The grid is (spatial modes, components).
OTHER_KERNEL measure_modes(const Real* state, const Real* forces, const Real* table, const double* matsubara,
                           const double* self_energies, const double* curvatures, Real* results,
                           Columns modes, Estimator p) {
  const Index mode = thread_number();
  const int component = blockIdx.y;
  if (mode >= modes.n_columns) return;
  const MeanFields mean = load_mean_fields(modes, p, self_energies, curvatures, component, mode);
  ModeSums sums = {};
  for (Index frequency = 0; frequency < modes.n_tau; ++frequency)
    sums.add(load_mode(modes, p, state, forces, table, matsubara, mean, component, frequency, mode));
  Real* rows = results + component * (sizeof(ModeSums) / sizeof(Doubles)) * modes.row_stride;
  store_rows<Doubles>(sums, rows + mode, modes.row_stride);
}

// The grid is (sites, slices).
OTHER_KERNEL form_pair(const Real* operators, const Real* weights, const Real* factors, Real* pair, Columns sites,
                       WavePair p) {
  if (thread_number() < sites.n_columns)
    form_pair_at(sites, p, operators, weights, factors, pair, blockIdx.y, thread_number());
}

OTHER_KERNEL multiply_pair(const Real* pair, double* table, Columns modes, WavePair p) {
  const Index mode = thread_number();
  if (mode >= modes.n_columns) return;
  WaveSums sums = {};
  for (Index frequency = 0; frequency < modes.n_tau; ++frequency) sums.add(modes, p, pair, frequency, mode);
  store_rows<Doubles>(sums, table + mode, modes.row_stride);
}

// The grid of these two is (listed modes, components).
OTHER_KERNEL find_overlaps(const Real* state, const Index* columns, const double* trial, double* table, Columns modes,
                           Listed p) {
  if (thread_number() < p.count) overlap_terms(modes, p, state, columns, trial, table, blockIdx.y, thread_number());
}

OTHER_KERNEL find_image(const Real* state, const Index* columns, const Index* places, const double* weights,
                        const double* overlaps, double* image, Columns modes, Listed p) {
  if (thread_number() < p.count)
    image_of_mode(modes, p, state, columns, places, weights, overlaps, image, blockIdx.y, thread_number());
}

// The grid of these two is (segments, rows).
STEP_KERNEL sum_segments(const double* values, const Index* rows, const int* order, const double* weights,
                         const Index* starts, double* sums, Segments p) {
  const Index segment = thread_number();
  if (segment < p.n_segments) sum_segment<1>(p, values, rows, order, weights, starts, sums, blockIdx.y, segment);
}

STEP_KERNEL sum_single_segments(const float* values, const Index* rows, const int* order, const double* weights,
                                const Index* starts, double* sums, Segments p) {
  const Index segment = thread_number();
  if (segment < p.n_segments) sum_segment<1>(p, values, rows, order, weights, starts, sums, blockIdx.y, segment);
}

// Reads and writes an array once: the yardstick of the benchmark.
OTHER_KERNEL sweep(Real* values, Sweep p) {
  const Index i = 2 * thread_number();
  if (i >= p.size) return;
  Real first, second;
  load_pairs(values + i, first, second);
  store_pairs(values + i, Real(p.factor) * first, Real(p.factor) * second, 1);
}
