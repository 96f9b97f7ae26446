"""CUDA kernels on CuPy blocks. They round as those of `cpu` do, for the same bits."""
