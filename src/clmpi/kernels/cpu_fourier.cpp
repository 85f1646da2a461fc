// The CPU's loops for the Fourier update, and for the static modes' inertia.
#include "cpu_loops.h"

#include "fourier.h"
#include "inertia.h"
#include "noise_batch.h"

extern "C" void fourier_step(Real* state, Real* work, const Real* kernel_rates, const Real* table,
                             const double* matsubara, const double* cooling, const Columns& columns,
                             const FourierStep& parameters, const Noise& noise, int threads) {
  constexpr Index CHUNK = 2048;  // its rows of the table stay in cache for all frequencies
  const RoundKeys keys(noise);
  const Index chunks_per_run = ceil_div(columns.run, CHUNK), chunks = columns.n_columns / columns.run * chunks_per_run;
#pragma omp parallel for collapse(2) num_threads(threads_for(columns.n_tau * columns.n_columns, threads))
  for (int component = 0; component < COMPONENTS; ++component)
    for (Index chunk = 0; chunk < chunks; ++chunk) {
      const Columns modes = columns;  // local copies cannot alias the arrays
      const FourierStep p = parameters;
      const StepSizes<Real> sizes = sizes_of(p, cooling, component);
      const Index run = chunk / chunks_per_run, begin = chunk % chunks_per_run * CHUNK;
      const Index end = min(begin + CHUNK, modes.run);
      NoiseBatch now, next;
      for (Index frequency = 0; frequency < modes.n_tau; ++frequency)
        for (Index batch = begin; batch < end; batch += NoiseBatch::SITES) {
          const Index first = frequency * modes.volume + modes.first_mode + run * modes.run_stride + batch;
          const Index count = min(NoiseBatch::SITES, end - batch), mode = run * modes.run + batch;
          const bool needs_noise = p.noise_amplitude != 0 && (frequency > 0 || !p.leaves_statics);
          if (needs_noise) {
            now.fill(keys, noise.step, component, first, count, [&](Index i) INLINED {
              prefetch_columns<NoiseBatch::BLOCK / 2>(modes, state, component, frequency, mode + i);
            });
            next.fill(keys, noise.step + 1, component, first, count, [&](Index i) INLINED {
              prefetch_columns<NoiseBatch::BLOCK / 2>(modes, work, component, frequency, mode + i);
            });
          }
          for (Index i = 0; i < count; i += LANES)
            step_mode(modes, p, state, work, kernel_rates, table, matsubara, component, frequency, mode + i, count - i,
                      sizes, needs_noise ? now.at(first + i) + next.at(first + i) : Number{});
        }
    }
}

// A stack is several small replicas that are stepped as one.
// Each replica's noise runs through all its frequencies, so it fills the lanes however few sites there are.
extern "C" void draw_for_stack(Real* noises, const Index* replica_keys, const Columns& columns, const Noise& noise,
                               int threads) {
  const Index sites = columns.n_tau * columns.volume;
#pragma omp parallel for num_threads(threads_for(columns.n_tau * columns.n_columns, threads))
  for (Index replica = 0; replica < columns.replicas; ++replica) {
    const Columns modes = columns;
    const RoundKeys keys(Noise{replica_keys[2 * replica], replica_keys[2 * replica + 1], 0, 0});
    NoiseBatch now, next;
    for (int component = 0; component < COMPONENTS; ++component) {
      Real* row = noises + 2 * noise_index(modes, component, 0, replica * modes.volume);
      for (Index first = 0, mode = 0; first < sites; first += NoiseBatch::SITES) {
        const Index count = min(NoiseBatch::SITES, sites - first);
        now.fill(keys, noise.step, component, first, count, [](Index) INLINED {});
        next.fill(keys, noise.step + 1, component, first, count, [](Index) INLINED {});
        for (Index site = first; site < first + count; ++site) {
          const Complex<Real> eta = now.one_at(site) + next.one_at(site);
          row[2 * mode] = eta.re, row[2 * mode + 1] = eta.im;
          if (++mode == modes.volume) mode = 0, row += 2 * modes.n_columns;
        }
      }
    }
  }
}

extern "C" void step_stack(Real* state, Real* work, const Real* kernel_rates, const Real* table,
                           const double* matsubara, const double* cooling, const double* step_sizes,
                           const Real* noises, const Columns& columns, const FourierStep& parameters, int threads) {
#pragma omp parallel for collapse(2) num_threads(threads_for(columns.n_tau * columns.n_columns, threads))
  for (int component = 0; component < COMPONENTS; ++component)
    for (Index mode = 0; mode < columns.n_columns; mode += LANES) {
      const Columns modes = columns;
      const FourierStep p = parameters;
      const StepSizes<Reals> sizes = sizes_in_stack(modes, p, step_sizes, cooling, component, mode);
      for (Index frequency = 0; frequency < modes.n_tau; ++frequency)
        step_mode(modes, p, state, work, kernel_rates, table, matsubara, component, frequency, mode,
                  modes.n_columns - mode, sizes,
                  load_complex<Reals>(noises, noise_index(modes, component, frequency, mode)));
    }
}

// Writes the static modes' noise of the next step into the place of psi. A stack has a key for each replica.
extern "C" void draw_static_noise(Real* noises, const Index* replica_keys, const Columns& columns, const Noise& noise,
                                  int threads) {
  constexpr Index CHUNK = 16 * NoiseBatch::SITES;
  const Index chunks_per_run = ceil_div(columns.run, CHUNK), chunks = columns.n_columns / columns.run * chunks_per_run;
#pragma omp parallel for num_threads(threads_for(columns.n_columns, threads))
  for (Index chunk = 0; chunk < chunks; ++chunk) {
    const Columns modes = columns;
    const Index run = chunk / chunks_per_run, begin = chunk % chunks_per_run * CHUNK;
    const bool is_stack = modes.replicas > 1;  // each of its runs is a replica
    const RoundKeys keys(is_stack ? Noise{replica_keys[2 * run], replica_keys[2 * run + 1], 0, 0} : noise);
    NoiseBatch eta;
    for (int c = 0; c < COMPONENTS; ++c)
      for (Index batch = begin; batch < min(begin + CHUNK, modes.run); batch += NoiseBatch::SITES) {
        const Index first = is_stack ? batch : modes.first_mode + run * modes.run_stride + batch;
        const Index count = min(NoiseBatch::SITES, modes.run - batch);
        eta.fill(keys, noise.step + 1, c, first, count, [](Index) INLINED {});
        for (Index i = 0; i < count; i += LANES)
          store_complex(noises, column_index(modes, PSI, c, 0, run * modes.run + batch + i), eta.at(first + i),
                        count - i);
      }
  }
}

template <class Work>
static void for_static_modes(const Columns& modes, int threads, Work work) {
#pragma omp parallel for firstprivate(work) num_threads(threads_for(modes.n_columns / 4, threads))
  for (Index mode = 0; mode < modes.n_columns; mode += LANES)
    for (int c = 0; c < COMPONENTS; ++c) work(c, mode);
}

extern "C" void static_drifts(const Real* state, const Real* work, const Real* table, Real* moves,
                              const Columns& modes, const Inertial& p, int threads) {
  for_static_modes(modes, threads, [=](int c, Index mode) INLINED {
    drift_of_static_mode(modes, p, state, work, table, moves, c, mode);
  });
}

extern "C" void step_velocities(Real* velocities, Real* moves, const Real* noises, const Real* kernel_rates,
                                const double* constants, const double* cooling, const Columns& modes,
                                const Inertial& p, int threads) {
  for_static_modes(modes, threads, [=](int c, Index mode) INLINED {
    step_velocity(modes, p, velocities, moves, noises, kernel_rates, constants, cooling, c, mode);
  });
}

extern "C" void brake_statics(Real* velocities, const Real* pushes, const Real* kernel_rates, const double* constants,
                              const Columns& modes, const Inertial& p, int threads) {
  for_static_modes(modes, threads, [=](int c, Index mode) INLINED {
    brake_static_mode(modes, p, velocities, pushes, kernel_rates, constants, c, mode);
  });
}

extern "C" void stop_zero_mode(Real* velocities, const double* at_wall, const Columns& modes, const Inertial& p, int) {
  for (Index replica = 0; replica < modes.replicas; ++replica)
    stop_zero_mode_of(modes, p, velocities, at_wall, replica);
}
