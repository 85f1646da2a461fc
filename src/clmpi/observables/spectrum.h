// The correlator in tau of one mode, at three lags. Lag 0 is f(k). docs/physics/observables.md derives both estimators.
#pragma once

#include "interaction.h"
#include "modes.h"

struct CurvatureSums {
  Number curvature[COMPONENTS];  // dF_c / dpsi_c

  MEMBER void add(const Site& site) {
    UNROLL for (int c = 0; c < COMPONENTS; ++c)
      curvature[c] += site.interaction.mean_field(c) + site.n.of[c] * site.interaction.diagonal_stiffness(c);
  }
};

struct SpectrumSums {
  Amplitude correlators[ESTIMATORS][3];  // [direct, and best if that differs][lag]

  MEMBER void add(const Mode& q) {
    const Amplitude G = q.b * q.psi;
    add_lags(correlators[0], slicing::occupation(G, q.rate, 0.5 * (q.b * q.F + q.F_bar * q.psi)), G, q.z);

#if ESTIMATORS > 1
    const Amplitude quiet = quiet_propagator(q);
    add_lags(correlators[1], slicing::occupation_from(quiet, q.z), quiet, q.z);

    if (!q.is_last) return;
    UNROLL for (int lag = 0; lag < 3; ++lag) {
      const Amplitude direct = correlators[0][lag], low_noise = correlators[1][lag];
      correlators[1][lag] = {q.low_noise > 0 ? low_noise.re : direct.re, q.low_noise > 0 ? low_noise.im : direct.im};
    }
#endif
  }

  static MEMBER void add_lags(Amplitude* sums, Amplitude occupation, Amplitude G, Amplitude z) {
    const Amplitude apart = slicing::one_slice_apart(G, z);
    sums[0] += occupation;
    sums[1] += apart;
    sums[2] += z * apart;
  }
};
