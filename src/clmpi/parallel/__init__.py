"""Everything that talks MPI: launch, slabs, halos and the distributed FFT."""
