// The density of particles at one site, -T d ln Z / dV(x).
#pragma once

#include "interaction.h"

struct DensitySums {
  Number density[COMPONENTS];

  MEMBER void add(const Site& site) {
    UNROLL for (int c = 0; c < COMPONENTS; ++c) density[c] += site.density(c);
  }
};
