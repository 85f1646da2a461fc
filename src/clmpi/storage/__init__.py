"""The HDF5 file: its layout, and writing it safely."""
