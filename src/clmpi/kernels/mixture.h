// The GENERAL build: components with their own chemical potentials and couplings, in a potential.
// The plain build, for the U(N) gas in a box, never reads these tables.
#pragma once

#include "complex.h"

// One row of the table that samplers/workspace.py fills. All are multiplied by a.
struct Species {
  double coupling[COMPONENTS], chemical_potential, self_energy;
};

KERNEL const Species& species_of(const double* mixture, int component) {
  return ((const Species*)mixture)[component];
}
