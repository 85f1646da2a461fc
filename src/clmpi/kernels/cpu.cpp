// The CPU's loops for what all samplers share. Each update has a file of its own, as its noise is slow to compile.
#include "cpu_loops.h"

#include "factors.h"
#include "fourier.h"
#include "interaction.h"
#include "one_body.h"
#include "reduction.h"
#include "sums.h"
#include "wall.h"
#include "waves.h"
#include "observables.h"

// Sums over tau for chunks of columns, so that the sums stay in cache while the fields stream by.
// The hardware cannot foresee the jump to the next tau, so `add` prefetches it.
template <class Sums, class Stored, class Lanes, class Entry, class Add>
static void sum_columns(const Columns& columns, Entry* table, int threads, Add add) {
  constexpr Index STRIDE = width<Lanes>, CHUNK = STRIDE * std::clamp<Index>(16384 / sizeof(Sums), 4, 128);
#pragma omp parallel for num_threads(threads_for(columns.n_tau * columns.n_columns, threads))
  for (Index begin = 0; begin < columns.n_columns; begin += CHUNK) {
    const Index count = ceil_div(min(CHUNK, columns.n_columns - begin), STRIDE);
    Sums sums[CHUNK / STRIDE];
    std::fill_n(sums, count, Sums{});
    for (Index tau = 0; tau < columns.n_tau; ++tau)
      for (Index i = 0; i < count; ++i) add(tau, begin + i * STRIDE, sums[i]);
    for (Index i = 0; i < count; ++i)
      store_rows<Lanes, Stored>(sums[i], table + begin + i * STRIDE, columns.row_stride);
  }
}

extern "C" void interact(Real* work, Real* table, const Constants& given, const Real* potential, const Real* far,
                         Real* operators, const Columns& sites, const Forcing& parameters, int threads) {
  const Constants constants = given;  // local copies cannot alias the fields
  const Forcing p = parameters;
  sum_columns<SiteSums, SiteSums, Reals>(sites, table, threads, [=](Index tau, Index site, SiteSums& sums) INLINED {
    for (int c = 0; c < COMPONENTS; ++c) prefetch_columns<LANES>(sites, work, c, tau + 1, site);
    interact_site(sites, p, work, constants, potential, far, operators, tau, site, sums);
  });
}

extern "C" void far_source(Real* work, const Constants& given, const Real* potential, Real* far, const Columns& columns,
                           const Forcing& parameters, int threads) {
#pragma omp parallel for num_threads(threads_for(columns.n_tau * columns.n_columns, threads))
  for (Index tau = 0; tau < columns.n_tau; ++tau) {
    const Constants constants = given;
    const Columns sites = columns;
    const Forcing p = parameters;
    for (Index site = 0; site < sites.n_columns; site += LANES)
      far_source_of_site(sites, p, work, constants, potential, far, tau, site);
  }
}

extern "C" void apply_factor(Real* work, const Real* matrices, const Columns& columns, const OneField& which,
                             int threads) {
#pragma omp parallel for num_threads(threads_for(columns.n_tau * columns.n_columns, threads))
  for (Index tau = 0; tau < columns.n_tau; ++tau) {
    const Columns points = columns;
    const OneField p = which;
    for (Index point = 0; point < points.n_columns; point += LANES)
      apply_factor_at(points, p, work, matrices, tau, point);
  }
}

extern "C" void measure_modes(const Real* state, const Real* forces, const Real* table, const double* matsubara,
                              const double* self_energies, const double* curvatures, Real* results,
                              const Columns& modes, const Estimator& p, int threads) {
  for (int component = 0; component < COMPONENTS; ++component) {
    Real* rows = results + component * (sizeof(ModeSums) / sizeof(Doubles)) * modes.row_stride;
    // A mode's sums carry its mean fields from one frequency to the next.
    struct Sums : ModeSums {
      MeanFields mean;
    };
    sum_columns<Sums, ModeSums, Doubles>(modes, rows, threads, [=](Index frequency, Index mode, Sums& sums) INLINED {
      prefetch_columns<width<Doubles>>(modes, state, component, frequency + 1, mode);
      prefetch_columns<width<Doubles>>(modes, forces, component, frequency + 1, mode);
      if (frequency == 0) sums.mean = load_mean_fields(modes, p, self_energies, curvatures, component, mode);
      sums.add(load_mode(modes, p, state, forces, table, matsubara, sums.mean, component, frequency, mode));
    });
  }
}

#if KEEPS_FIELDS
extern "C" void form_pair(const Real* operators, const Real* weights, const Real* factors, Real* pair,
                          const Columns& columns, const WavePair& parameters, int threads) {
#pragma omp parallel for num_threads(threads_for(columns.n_tau * columns.n_columns, threads))
  for (Index tau = 0; tau < columns.n_tau; ++tau) {
    const Columns sites = columns;
    const WavePair p = parameters;
    for (Index site = 0; site < sites.n_columns; site += LANES)
      form_pair_at(sites, p, operators, weights, factors, pair, tau, site);
  }
}

extern "C" void multiply_pair(const Real* pair, double* table, const Columns& modes, const WavePair& p, int threads) {
  auto add = [=](Index frequency, Index mode, WaveSums& sums) INLINED { sums.add(modes, p, pair, frequency, mode); };
  sum_columns<WaveSums, WaveSums, Doubles>(modes, table, threads, add);
}
#endif

extern "C" void find_overlaps(const Real* state, const Index* columns, const double* trial, double* table,
                              const Columns& modes, const Listed& p, int threads) {
#pragma omp parallel for num_threads(threads_for(p.count, threads))
  for (Index i = 0; i < p.count; ++i)
    for (int c = 0; c < COMPONENTS; ++c) overlap_terms(modes, p, state, columns, trial, table, c, i);
}

extern "C" void find_image(const Real* state, const Index* columns, const Index* places, const double* weights,
                           const double* overlaps, double* image, const Columns& modes, const Listed& p, int threads) {
#pragma omp parallel for num_threads(threads_for(p.count, threads))
  for (Index i = 0; i < p.count; ++i)
    for (int c = 0; c < COMPONENTS; ++c)
      image_of_mode(modes, p, state, columns, places, weights, overlaps, image, c, i);
}

extern "C" void cooling_factors(const double* norms, const double* charges, double* factors, const Charges& p, int) {
  for (Index replica = 0; replica < p.replicas; ++replica) find_cooling_factors(p, norms, charges, factors, replica);
}

extern "C" void zero_mode_wall(Real* state, Real* work, double* at_wall, const Wall& p, int) {
  for (Index replica = 0; replica < p.replicas; ++replica) hold_zero_mode(p, state, work, at_wall, replica);
}

extern "C" void find_wall(Real* statics, Real* held, const Columns& sites, const LocalWall& p, int threads) {
#pragma omp parallel for num_threads(threads_for(sites.n_columns / 4, threads))
  for (Index site = 0; site < sites.n_columns; site += LANES) find_wall_push(sites, p, statics, held, site);
}

extern "C" void apply_wall(const Real* statics, Real* state, Real* work, const Real* table, const Columns& modes,
                           const LocalWall& p, int threads) {
#pragma omp parallel for num_threads(threads_for(modes.n_columns / 4, threads))
  for (Index mode = 0; mode < modes.n_columns; mode += LANES)
    apply_wall_push(modes, p, statics, state, work, table, mode);
}

extern "C" void static_norms(const Real* state, Real* norms, const Columns& modes, int threads) {
#pragma omp parallel for num_threads(threads_for(modes.n_columns, threads))
  for (Index mode = 0; mode < modes.n_columns; mode += width<Doubles>) static_norms_of_mode(modes, state, norms, mode);
}

template <class Entry>
static void sum_all_segments(const Entry* values, const Index* rows, const int* order, const double* weights,
                             const Index* starts, double* sums, const Segments p, int threads) {
  constexpr int ROWS = 4;  // each addition waits for the last, so several sums go side by side
#pragma omp parallel for collapse(2) num_threads(threads_for(p.n_rows * starts[p.n_segments] / 16, threads))
  for (Index row = 0; row < p.n_rows; row += ROWS)
    for (Index segment = 0; segment < p.n_segments; ++segment)
      if (row + 1 == p.n_rows) sum_segment<1>(p, values, rows, order, weights, starts, sums, row, segment);
      else sum_segment<ROWS>(p, values, rows, order, weights, starts, sums, row, segment);
}

extern "C" void sum_segments(const double* values, const Index* rows, const int* order, const double* weights,
                             const Index* starts, double* sums, const Segments& p, int threads) {
  sum_all_segments(values, rows, order, weights, starts, sums, p, threads);
}

extern "C" void sum_single_segments(const float* values, const Index* rows, const int* order, const double* weights,
                                    const Index* starts, double* sums, const Segments& p, int threads) {
  sum_all_segments(values, rows, order, weights, starts, sums, p, threads);
}

// Reads and writes an array once, in place and as fast as it can: the yardstick of the benchmark.
extern "C" void sweep(Real* values, const Sweep& p, int threads) {
  const Real factor = p.factor;
  const Index size = p.size;
#pragma omp parallel for num_threads(threads_for(size, threads))
  for (Index i = 0; i < size; i += LANES) {
    __builtin_prefetch(values + i + 64 * CACHE_LINE, 0, 2);
    store(values + i, factor * load<Reals>(values + i));
  }
}

// Tells Python whether the compiler had OpenMP.
extern "C" int has_threads() {
#ifdef _OPENMP
  return 1;
#else
  return 0;
#endif
}
