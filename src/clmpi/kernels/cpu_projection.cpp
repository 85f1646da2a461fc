// The CPU's entry point for the projection on a fixed number of atoms.
#include "cpu_loops.h"

#include "noise_batch.h"
#include "projection.h"

extern "C" void step_multipliers(const double* rows, const double* atoms, double* lambda, Real* factors,
                                 const Projecting& p, const Noise& noise, int) {
  const RoundKeys keys(noise);
  project(p, (const Multiplier*)rows, (const Complex<double>*)atoms, (Complex<double>*)lambda, (Complex<Real>*)factors,
          [&](int number) {
            NoiseBatch now, next;
            now.fill(keys, noise.step, COMPONENTS + number, 0, 1, [](Index) {});
            next.fill(keys, noise.step + 1, COMPONENTS + number, 0, 1, [](Index) {});
            return float(now.one_at(0).re) + float(next.one_at(0).re);
          });
}
