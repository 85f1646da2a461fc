"""Where arrays live and kernels run: NumPy, the CPU or a GPU."""
