"""Statistics, warnings, tables and plots. Needs no MPI, GPU or compiler."""
