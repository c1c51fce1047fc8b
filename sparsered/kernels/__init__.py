"""Numba kernels: arrays and scalars in, arrays out. Nothing here validates or prints.

Numba's cache misses edits to a callee in another file, so a kernel and its helpers share one.
"""
