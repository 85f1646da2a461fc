// What the superfluid density needs of each mode. docs/physics/observables.md derives its low-noise estimator.
#pragma once

#include "interaction.h"
#include "modes.h"

struct FlowSums {
  Amplitude flow_number;  // l, the mode's occupation by the equation of motion

  MEMBER void add(const Mode& q) { flow_number += slicing::occupation_from(q.b * q.psi, q.z); }
};

struct QuietFlowSums {
  Amplitude quiet_flow_number;
  Amplitude quiet_occupation;  // f, less a multiple of an identity that has nearly the same noise
  Amplitude subtracted;        // the mean of that multiple of the identity, times l

  MEMBER void add(const Mode& q) {
    const Amplitude G = q.b * q.psi, interaction = 0.5 * (q.b * q.F + q.F_bar * q.psi);
    const Amplitude G0 = free_propagator(q), none = {};
    const Amplitude free = slicing::occupation(G0, q.rate, filtered_self_energy(q) * G0);
    const Amplitude multiple = {q.low_noise > 0 ? free.re : none.re, q.low_noise > 0 ? free.im : none.im};
    const Amplitude response = slicing::occupation_from(quiet_propagator(q), q.z) - slicing::occupation_from(none, q.z);
    const Amplitude product = multiple * response;

    quiet_flow_number += slicing::occupation_from(G, q.z);
    quiet_occupation += slicing::occupation(G, q.rate, interaction) - multiple * (-1.0 + (q.A * G + interaction));
    subtracted += {q.low_noise > 0 ? product.re : none.re, q.low_noise > 0 ? product.im : none.im};
  }
};
