// The CPU's entry points: threaded, cache-blocked loops around the shared physics.
#include <math.h>

#include <algorithm>

#include "lanes_cpu.h"

#include "estimators.h"
#include "fourier.h"
#include "interaction.h"
#include "local.h"
#include "noise.h"
#include "reduction.h"

#ifdef _OPENMP
#include <omp.h>
#endif

using std::min;

constexpr Index LANES = width<Reals>;
constexpr Index CACHE_LINE = 64 / sizeof(Real);
constexpr size_t STREAM_ABOVE_BYTES = 4 << 20;  // two smaller slabs stay in the outer cache

static Index ceil_div(Index n, Index d) { return (n + d - 1) / d; }

// Waking threads costs more than a small job does.
static int threads_for(Index sites, int threads) { return std::clamp<Index>(sites / 4096, 1, threads); }

// The noise of consecutive sites, drawn in batches that fill the registers however short the rows are.
class NoiseBatch {
  static constexpr Index BLOCK = width<Floats>, CAPACITY = 128;
  alignas(64) float re[CAPACITY + BLOCK], im[CAPACITY + BLOCK];
  Index begin = 0, end = 0;

  __attribute__((noinline)) void fill(const Noise& noise, Index step, int component, Index site, Index run_end) {
    begin = site & ~Index(1);
    const Index blocks = ceil_div(min(CAPACITY, run_end - begin), BLOCK);
    end = begin + blocks * BLOCK;
    Bits radius[CAPACITY / BLOCK], angle[CAPACITY / BLOCK];
    // Two short loops, rather than one long one, let the processor overlap their iterations.
    for (Index i = 0; i < blocks; ++i) {
      const PhiloxBlock block = random_words(noise, step, component, (begin + i * BLOCK) / 2 + lane_numbers<Words>());
      radius[i] = Bits((block.word[0] & 0xffffffffu) | block.word[2] << 32);
      angle[i] = Bits((block.word[1] & 0xffffffffu) | block.word[3] << 32);
    }
    for (Index i = 0; i < blocks; ++i) {
      const Complex<Floats> eta = gaussian(radius[i], angle[i]);
      store(re + i * BLOCK, eta.re);
      store(im + i * BLOCK, eta.im);
    }
  }

 public:
  NoiseBatch() : re{}, im{} {}

  // The sites from `site` on; those from `run_end` on are not needed.
  MEMBER Complex<Reals> at(const Noise& noise, Index step, int component, Index site, Index run_end) {
    if (site < begin || min(site + LANES, run_end) > end) fill(noise, step, component, site, run_end);
    return {load<Reals>(re + (site - begin)), load<Reals>(im + (site - begin))};
  }
};

// A tile is a few rows in y and tau. It marches along x, so three of its planes are live in cache.
template <bool STREAM>
static void step_tile(const Real* old, Real* next, const Slab slab, const Region tile, Index y_begin, Index y_end,
                      const LocalFactors factors, const Noise noise) {
  NoiseBatch batches[COMPONENTS];
  const Index rows_per_run = slab.site_tau_stride == slab.n_z ? tile.tau_end - tile.tau_begin : 1;
  for (Index x = tile.x_begin; x < tile.x_end; ++x)
    for (Index y = y_begin; y < y_end; ++y)
      for (Index tau = tile.tau_begin; tau < tile.tau_end; ++tau) {
        const Row row = find_row(slab, tau, x, y);
        const Index run_end = row.first_site + min(rows_per_run, tile.tau_end - tau) * slab.n_z;
        // The plane ahead is the one that comes from memory.
        const Real* ahead = old + row.start + row.x_up + 3 * slab.tau_stride;
        for (Index z = 0; z < slab.n_z; z += LANES) {
          if (STREAM && z % CACHE_LINE == 0)
            UNROLL for (int line = 0; line < 4 * COMPONENTS; ++line)
              __builtin_prefetch(ahead + 4 * COMPONENTS * z + line * CACHE_LINE, 0, 2);
          step_site<STREAM>(slab, row, factors, old, next, z, [&](int component) __attribute__((always_inline)) {
            return batches[component].at(noise, noise.step, component, row.first_site + z, run_end);
          });
        }
      }
  if (STREAM) finish_streaming();
}

// Takes p.repeats steps, swapping the two arrays after each.
extern "C" void local_step(Real* old, Real* next, const Slab& slab, const Region& region, const LocalStep& p,
                           const Noise& noise, int threads) {
  const Index n_tau = region.tau_end - region.tau_begin, n_x = region.x_end - region.x_begin;
  const Index sites = n_tau * n_x * slab.n_y * slab.n_z;
  const bool stream = slab.n_x * slab.x_stride * sizeof(Real) > STREAM_ABOVE_BYTES;
  threads = threads_for(sites, threads);
  const Index x_chunks = min<Index>(threads, n_x), y_tiles = ceil_div(slab.n_y, slab.tile_y);
  const Index tile_tau = min(slab.tile_tau, ceil_div(n_tau, ceil_div(threads, x_chunks * y_tiles)));
  const Index tau_tiles = ceil_div(n_tau, tile_tau), tiles = x_chunks * y_tiles * tau_tiles;
  const LocalFactors factors = local_factors(p);

  auto step = [&](Index repeat, Index number) {
    const Index tau = region.tau_begin + number % tau_tiles * tile_tau;
    const Index y = number / tau_tiles % y_tiles * slab.tile_y, chunk = number / tau_tiles / y_tiles;
    const Region tile = {tau, min(tau + tile_tau, region.tau_end), region.x_begin + n_x * chunk / x_chunks,
                         region.x_begin + n_x * (chunk + 1) / x_chunks};
    (stream ? step_tile<true> : step_tile<false>)(repeat % 2 ? next : old, repeat % 2 ? old : next, slab, tile, y,
                                                  min(y + slab.tile_y, slab.n_y), factors,
                                                  {noise.key_0, noise.key_1, noise.step + repeat});
  };
  if (threads == 1) {
    for (Index repeat = 0; repeat < p.repeats; ++repeat)
      for (Index number = 0; number < tiles; ++number) step(repeat, number);
    return;
  }
#pragma omp parallel num_threads(threads)
  for (Index repeat = 0; repeat < p.repeats; ++repeat) {
#pragma omp for schedule(static)
    for (Index number = 0; number < tiles; ++number) step(repeat, number);
  }
}

extern "C" void pack_fields(const Real* fields, Real* packed, const Slab& slab, const Region& region, const Packing& p,
                            int threads) {
#pragma omp parallel for collapse(2) num_threads(threads_for(slab.n_tau * slab.n_x * slab.n_y * slab.n_z, threads))
  for (Index x = region.x_begin; x < region.x_end; ++x)
    for (Index y = 0; y < slab.n_y; ++y)
      for (Index tau = region.tau_begin; tau < region.tau_end; ++tau)
        for (Index z = 0; z < slab.n_z; z += LANES) pack_site(slab, p, fields, packed, tau, x, y, z);
}

// Sums over tau for chunks of columns, so that the sums stay in cache while the fields stream by.
template <class Sums, Index STRIDE, Index CHUNK, class Add, class Store>
static void sum_columns(const Columns& columns, int threads, Add add, Store store_sums) {
#pragma omp parallel for num_threads(threads_for(columns.n_tau * columns.n_columns, threads))
  for (Index begin = 0; begin < columns.n_columns; begin += CHUNK) {
    const Index count = ceil_div(min(CHUNK, columns.n_columns - begin), STRIDE);
    Sums sums[CHUNK / STRIDE];
    std::fill_n(sums, count, Sums{});
    for (Index tau = 0; tau < columns.n_tau; ++tau)
      for (Index i = 0; i < count; ++i) add(tau, begin + i * STRIDE, sums[i]);
    for (Index i = 0; i < count; ++i) store_sums(begin + i * STRIDE, sums[i]);
  }
}

// Asks for the same columns of the next tau slice, which the hardware cannot foresee.
template <Index COUNT>
KERNEL void prefetch_next_slice(const Columns& columns, const Real* array, int component, Index tau, Index column) {
  UNROLL for (Field field : {PSI, PSI_BAR})
    UNROLL for (Index i = 0; i < 2 * COUNT; i += CACHE_LINE)
      __builtin_prefetch(array + 2 * column_index(columns, field, component, tau + 1, column) + i, 0, 2);
}

extern "C" void interact(Real* work, double* table, const Columns& sites, const Interaction& p, int threads) {
  sum_columns<SiteSums, LANES, COMPONENTS <= 8 ? 512 : 32>(
      sites, threads,
      [=](Index tau, Index site, SiteSums& sums) {
        for (int c = 0; c < COMPONENTS; ++c) prefetch_next_slice<LANES>(sites, work, c, tau, site);
        interact_site(sites, p, work, tau, site, sums);
      },
      [=](Index site, const SiteSums& sums) { store_site_sums(sites, sums, table, site); });
}

extern "C" void measure_modes(const Real* state, const Real* forces, const double* table, const double* matsubara,
                              const double* densities, double* results, const Columns& modes, const Estimator& p,
                              int threads) {
  for (int component = 0; component < COMPONENTS; ++component) {
    const Complex<Doubles> excess = excess_self_energy(p, densities, component);
    sum_columns<ModeSums, width<Doubles>, 128>(
        modes, threads,
        [=](Index frequency, Index mode, ModeSums& sums) {
          prefetch_next_slice<width<Doubles>>(modes, state, component, frequency, mode);
          prefetch_next_slice<width<Doubles>>(modes, forces, component, frequency, mode);
          measure_mode(modes, p, state, forces, table, matsubara, component, frequency, mode, excess, sums);
        },
        [=](Index mode, const ModeSums& sums) { store_mode_sums(modes, sums, table, results, component, mode); });
  }
}

extern "C" void fourier_step(Real* state, Real* work, const Real* root_kernel, const double* table,
                             const double* matsubara, const double* norms, const Columns& columns,
                             const FourierStep& parameters, const Noise& noise, int threads) {
  constexpr Index CHUNK = 2048;  // its rows of the table stay in cache for all frequencies
  const Index chunks_per_run = ceil_div(columns.run, CHUNK), chunks = columns.n_columns / columns.run * chunks_per_run;
#pragma omp parallel for collapse(2) num_threads(threads_for(columns.n_tau * columns.n_columns, threads))
  for (int component = 0; component < COMPONENTS; ++component)
    for (Index chunk = 0; chunk < chunks; ++chunk) {
      const Columns modes = columns;  // local copies cannot alias the arrays
      const FourierStep p = parameters;
      const Real lambda = cooling_factor(p, norms, component);
      const Index run = chunk / chunks_per_run, begin = chunk % chunks_per_run * CHUNK, end = min(begin + CHUNK, modes.run);
      NoiseBatch now, next;
      for (Index frequency = 0; frequency < modes.n_tau; ++frequency) {
        const Index first = frequency * modes.volume + modes.first_mode + run * modes.run_stride;
        for (Index i = begin; i < end; i += LANES) {
          const Complex<Reals> eta = now.at(noise, noise.step, component, first + i, first + end) +
                                     next.at(noise, noise.step + 1, component, first + i, first + end);
          step_mode(modes, p, state, work, root_kernel, table, matsubara, component, frequency, run * modes.run + i,
                    end - i, lambda, eta);
        }
      }
    }
}

extern "C" void static_norms(const Real* state, double* norms, const Columns& modes, int threads) {
#pragma omp parallel for num_threads(threads_for(modes.n_columns, threads))
  for (Index mode = 0; mode < modes.n_columns; mode += width<Doubles>) static_norms_of_mode(modes, state, norms, mode);
}

extern "C" void sum_segments(const double* values, const Index* order, const Index* starts, double* sums,
                             const Segments& p, int threads) {
#pragma omp parallel for collapse(2) num_threads(threads_for(p.n_rows * starts[p.n_segments] / 16, threads))
  for (Index row = 0; row < p.n_rows; ++row)
    for (Index segment = 0; segment < p.n_segments; ++segment) sum_segment(p, values, order, starts, sums, row, segment);
}

// Reads and writes an array once, in place and as fast as we know how: the yardstick of the benchmark.
extern "C" void sweep(Real* values, const Sweep& p, int threads) {
  const Real factor = p.factor;
  const Index size = p.size;
#pragma omp parallel for num_threads(threads_for(size, threads))
  for (Index i = 0; i < size; i += LANES) {
    __builtin_prefetch(values + i + 64 * CACHE_LINE, 0, 2);
    store(values + i, factor * load<Reals>(values + i));
  }
}

extern "C" int has_threads() {
#ifdef _OPENMP
  return 1;
#else
  return 0;
#endif
}
