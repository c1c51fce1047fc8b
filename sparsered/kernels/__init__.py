"""The numerical Numba kernels: arrays and scalars in, arrays out.

Nothing here validates or prints. Each module is a namespace of its own.
Numba's cache misses edits to a callee in another file, so a kernel and its helpers share one.
"""

from sparsered.kernels._jit import helper, kernel
