"""The lattice, the gas and the parameters of a run."""
