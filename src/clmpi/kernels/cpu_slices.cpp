// The CPU's loops for the update of slices.
#include "cpu_loops.h"

#include "noise_batch.h"
#include "slices.h"

extern "C" void relax_slices(Real* state, const Real* forces, const Real* table, Real* edges, Real* sums,
                             const Columns& columns, const FourierStep& parameters, const Noise& noise, int threads) {
  constexpr Index CHUNK = NoiseBatch::SITES;
  const RoundKeys keys(noise);
#pragma omp parallel for collapse(2) num_threads(threads_for(columns.n_tau * columns.n_columns, threads))
  for (int c = 0; c < COMPONENTS; ++c)
    for (Index begin = 0; begin < columns.n_columns; begin += CHUNK) {
      const Columns modes = columns;  // local copies cannot alias the arrays
      const FourierStep p = parameters;
      const Index count = min(CHUNK, modes.n_columns - begin);
      Carried carried[CHUNK / LANES] = {};
      NoiseBatch now, next;
      for (Index tau = 0; tau < modes.n_tau; ++tau) {
        const Index first = modes.first_mode + tau * modes.n_columns + begin;
        now.fill(keys, noise.step, c, first, count, [&](Index i) INLINED {
          prefetch_columns<NoiseBatch::BLOCK / 2>(modes, state, c, tau, begin + i);
        });
        next.fill(keys, noise.step + 1, c, first, count, [&](Index i) INLINED {
          prefetch_columns<NoiseBatch::BLOCK / 2>(modes, forces, c, tau, begin + i);
        });
        for (Index i = 0; i < count; i += LANES)
          relax_slice(modes, p, state, forces, table, edges, c, tau, begin + i, now.at(first + i) + next.at(first + i),
                      carried[i / LANES]);
      }
      for (Index i = 0; i < count; i += LANES)
        finish_slices(modes, state, edges, sums, c, begin + i, carried[i / LANES]);
    }
}

extern "C" void find_shifts(const Real* wanted, const double* cooling, Real* sums, const Columns& modes,
                            const FourierStep& p, int threads) {
#pragma omp parallel for num_threads(threads_for(modes.n_columns, threads))
  for (Index mode = 0; mode < modes.n_columns; mode += LANES) find_shift(modes, p, wanted, cooling, sums, mode);
}

extern "C" void shift_slices(Real* state, Real* work, const Real* table, const Real* edges, const Real* shifts,
                             const double* cooling, const Columns& columns, const FourierStep& parameters,
                             int threads) {
  constexpr Index CHUNK = 2048;  // its shifts stay in cache for all slices
#pragma omp parallel for collapse(2) num_threads(threads_for(columns.n_tau * columns.n_columns, threads))
  for (int c = 0; c < COMPONENTS; ++c)
    for (Index begin = 0; begin < columns.n_columns; begin += CHUNK) {
      const Columns modes = columns;
      const FourierStep p = parameters;
      double cooling_copy[COMPONENTS];
      std::copy_n(cooling, COMPONENTS, cooling_copy);
      for (Index tau = 0; tau < modes.n_tau; ++tau)
        for (Index mode = begin; mode < min(begin + CHUNK, modes.n_columns); mode += LANES)
          shift_slice(modes, p, state, work, table, edges, shifts, cooling_copy, c, tau, mode);
    }
}
