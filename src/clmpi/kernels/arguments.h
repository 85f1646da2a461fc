// The scalar arguments of the kernels. A kernel calls the struct of its own parameters `p`.
//
// backends/source.py reads these structs to build their Python twins, so members are
// `Index` or `double`, eight bytes each, and nothing else.
#pragma once

typedef long long Index;

// Where a rank's slab lies in memory and on the lattice. Rows run along z, the last axis of the
// lattice; axes that the lattice lacks have length 1. Real and imaginary parts are separate rows.
struct Slab {
  Index n_tau, n_x, n_y, n_z;
  // These count real numbers, from the start of the array.
  Index origin, x_stride, y_stride, tau_stride, field_stride, component_stride, part_stride;
  // What lies beyond each end: a halo (-1, n) on a split axis, else the far end (n - 1, 0).
  Index tau_below, tau_above, x_below, x_above, z_below, z_above;
  // The global number of a site, which keys its noise.
  Index first_site, site_x_stride, site_y_stride, site_tau_stride;
  // Sites are visited in tiles that keep their neighbours in cache.
  Index tile_y, tile_tau;
};

// The part of a slab that one launch updates.
struct Region {
  Index tau_begin, tau_end, x_begin, x_end;
};

// The Philox key, and the Langevin step whose noise is wanted.
struct Noise {
  Index key_0, key_1, step;
  Index clock;  // in a GPU's recorded step: the address of a number to add to `step`
};

// For local.h. `a` is the thickness of a slice.
struct LocalStep {
  double a, step, noise_amplitude;
  Index repeats;   // the number of steps in one launch, on the CPU
  Index averaged;  // 1 adds the next step's noise to this one's
};

// For statics.h. An item is one component of one of the two fields.
struct StaticExchange {
  Index item_stride;
  double scale;
  Index report_means;  // 1 reports the fields' sums over tau, and does nothing else
  Index impose;        // 0 leaves the fields as they are
  Index cool;          // 1 applies the factors of cooling; see fourier.h
};

// Complex arrays [field][component][tau][column], contiguous in the last two. A column is a
// spatial site or a spatial mode, and an item is one component of one field.
struct Columns {
  Index n_tau, n_columns, item_stride;
  // In Fourier space, a rank's columns are runs of consecutive global modes.
  Index run, run_stride, first_mode, volume;
  // This is the length of a row in the tables of results, [row][column].
  Index row_stride;
  // If above 1, the columns are those of so many whole lattices, one after another: a stack.
  Index replicas;
};

// For the copy of a slab into the FFT's arrays, in local.h.
struct Packing {
  Index item_stride;
  Index tau_shift;  // 1 pairs psi_i with psi_bar_{i+1}; 0 keeps the fields as they are
  double scale;
};

// For interaction.h.
struct Forcing {
  double scale;
  double minus_fields;  // 1 subtracts each field from its force
  Index far_stride;     // from the far field to its echo
  Index is_echo;
};

// For factors.h, which acts on psi (0) or on the second field (1).
struct OneField {
  Index field;
};

// For the cooling in fourier.h. `count` is the number of conserved charges.
struct Charges {
  Index count, replicas;
};

// For projection.h.
struct Projecting {
  Index count;  // of fixed numbers
  double step, noise_amplitude;
};

// For fourier.h and slices.h. `scale` normalises the filtered fields for their transform.
struct FourierStep {
  double step, noise_amplitude, scale;
  Index cool;
  Index leaves_statics;  // 1 only cools the static modes, as inertia.h has stepped them
};

// For inertia.h.
struct Inertial {
  Index item_stride;  // of the arrays that hold one slice
  double per_volume;
};

// For the zero mode's wall, in wall.h.
struct Wall {
  Index item_stride, volume, replicas;
  double depth;
};

// For the wall on each site, in wall.h.
struct LocalWall {
  double depth, slack, per_volume, scale;
  Index item_stride;  // of the static modes' own array
};

// For the measurement of the modes, in modes.h.
struct Estimator {
  double per_site;    // 1 over the number of sites in space and tau
  double euler_step;  // of the local method; 0 for the Fourier method
};

// For waves.h. The pair is two densities, or else psi+ and psi of the components named.
struct WavePair {
  Index is_density, created, annihilated;
  double scale;
};

// For one_body.h, which works on a list of modes.
struct Listed {
  Index count, row_stride;  // the listed modes that this rank holds, and the length of its table's rows
  Index places, offset;     // the listed modes of all ranks, and where they start in the array of results
};

// For reduction.h.
struct Segments {
  Index n_rows, row_stride, n_segments;
  Index offset;  // of the first sum in its array
  Index ordered, weighted;  // whether the lists of the columns' order and of their weights are in use
  Index largest;            // 1 takes the maximum in place of the sum
};

// For the benchmark's pass over an array.
struct Sweep {
  Index size;
  double factor;
};
