// The CPU's loops for the Fourier update.
#include "cpu_loops.h"

#include "fourier.h"
#include "noise_batch.h"

extern "C" void fourier_step(Real* state, Real* work, const Real* root_kernel, const double* table,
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
      const Real lambda = p.cool ? cooling[component] : 1;
      const Index run = chunk / chunks_per_run, begin = chunk % chunks_per_run * CHUNK, end = min(begin + CHUNK, modes.run);
      NoiseBatch now, next;
      for (Index frequency = 0; frequency < modes.n_tau; ++frequency)
        for (Index batch = begin; batch < end; batch += NoiseBatch::SITES) {
          const Index first = frequency * modes.volume + modes.first_mode + run * modes.run_stride + batch;
          const Index count = min(NoiseBatch::SITES, end - batch), mode = run * modes.run + batch;
          now.fill(keys, noise.step, component, first, count, [&](Index i) INLINED {
            prefetch_columns<NoiseBatch::BLOCK / 2>(modes, state, component, frequency, mode + i);
            prefetch<NoiseBatch::BLOCK>(root_kernel + 2 * kernel_index(modes, component, frequency, mode + i));
          });
          next.fill(keys, noise.step + 1, component, first, count, [&](Index i) INLINED {
            prefetch_columns<NoiseBatch::BLOCK / 2>(modes, work, component, frequency, mode + i);
          });
          for (Index i = 0; i < count; i += LANES)
            step_mode(modes, p, state, work, root_kernel, table, matsubara, component, frequency, mode + i, count - i,
                      lambda, now.at(first + i) + next.at(first + i));
        }
    }
}
