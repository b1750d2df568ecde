"""Explicit SIMD arithmetic for kernels that work on many small matrices at once.

`vector` is the number type, `elementary` and `linalg` are its functions, and `batched` calls them from Python.
`vector` extends numba through private parts of it, so only a model that runs on this package imports it.
"""
