"""What stands in for a GPU in tests: an emulator, a strict CuPy, and the real CUDA compiler."""
