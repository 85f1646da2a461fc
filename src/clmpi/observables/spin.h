// The one-body density matrix between the components, on one site.
#pragma once

#include "interaction.h"

struct CoherenceSums {
  Number coherence[COMPONENTS][COMPONENTS];  // <psi+_c psi_d>

  MEMBER void add(const Site& site) {
    UNROLL for (int d = 0; d < COMPONENTS; ++d) {
      const Number psi = site.with_exchange(slicing::density(site.damping * site.psi(d), site.mean_field(d)), d, -1);
      UNROLL for (int c = 0; c < COMPONENTS; ++c) coherence[c][d] += site.b(c) * psi;
    }
  }
};
