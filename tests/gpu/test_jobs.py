"""Whole jobs and the Python API on a GPU give the bits of the CPU."""
