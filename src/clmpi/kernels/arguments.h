// The scalar arguments of the kernels.
//
// backends/source.py reads these structs to build their Python twins, so members are
// `Index` or `double`, eight bytes each, and nothing else.
#pragma once

typedef long long Index;

// Where a rank's slab lies in memory and on the lattice. Rows run along z, the last axis of the
// lattice; axes that the lattice lacks have length 1. Real and imaginary parts are separate rows.
struct Slab {
  Index n_tau, n_x, n_y, n_z;
  // In reals, from the start of the array.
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

struct LocalStep {
  double a, step, noise_amplitude;
  Index repeats;
  Index averaged;  // 1 adds the next step's noise to this one's
};

struct StaticExchange {
  Index item_stride;
  double scale;
  // The first only reports the fields' sums over tau. Without the second, the fields stay as they are.
  Index report_means, impose, cool;
};

// Complex arrays [field][component][tau][column], contiguous in the last two. A column is a
// spatial site or a spatial mode.
struct Columns {
  Index n_tau, n_columns, item_stride;
  // In Fourier space, a rank's columns are runs of consecutive global modes.
  Index run, run_stride, first_mode, volume;
  // Of the tables of results, [row][column].
  Index row_stride;
  // If above 1, the columns are those of so many whole lattices, one after another: a stack.
  Index replicas;
};

struct Packing {
  Index item_stride;
  Index tau_shift;  // 1 pairs psi_i with psi_bar_{i+1}; 0 keeps the fields as they are
  double scale;
};

struct Forcing {
  double scale, less;
  Index far_stride, is_echo;
};

struct OneField {
  Index field;
};

struct Charges {
  Index count, replicas;
};

struct Projecting {
  Index count;  // of fixed numbers
  double step, noise_amplitude;
};

struct FourierStep {
  double step, noise_amplitude, scale;
  Index cool;
};

struct Wall {
  Index item_stride, volume, replicas;
  double depth;
};

struct LocalWall {
  double depth, slack, per_volume, scale;
  Index item_stride;  // of the static modes' own array
};

struct Estimator {
  double per_site;    // 1 over the number of sites in space and tau
  double euler_step;  // of the local method; 0 for the Fourier method
};

struct WavePair {
  Index is_density, created, annihilated;
  double scale;
};

struct Listed {
  Index count, row_stride;  // of this rank's modes
  Index places, offset;     // of all ranks' modes, in the array of results
};

struct Segments {
  Index n_rows, row_stride, n_segments;
  Index offset;  // of the first sum in its array
  Index ordered, weighted, largest;
};

struct Sweep {
  Index size;
  double factor;
};
