// What reweighting in mu needs, and the static modes' sizes and Schwinger-Dyson identities.
#pragma once

#include "interaction.h"
#include "modes.h"

struct StaticSums {
  Amplitude weight;      // the number of particles that a change of mu multiplies
  Amplitude statics[2];  // b psi, and (b dS/db + psi dS/dpsi) / 2 - 1

  MEMBER void add(const Mode& q) {
    const Amplitude G = q.b * q.psi;
    weight += slicing::occupation_from(G, q.z);
    if (q.is_static) statics[0] = G, statics[1] = -1.0 + (q.A * G + 0.5 * (q.b * q.F + q.F_bar * q.psi));
  }
};
