"""Compiles kernels before they are needed, on the other cores."""
