"""The one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from sparsered.kernels._cache import KernelCache

# No `parallel`: its threading layers die after a fork, or abort under Python threads.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, release the GIL, and cache on disk where a folder is writable."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # No folder is writable.
        compiled._cache = KernelCache(function)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, and that allocates nothing.

    It needs no Python wrapper and no reference counting, which saves compile time and run time.
    """
    return numba.njit(**_HELPER_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A ``helper`` that is never a call, for one whose arrays cost more to pass than to use."""
    return numba.njit(**_HELPER_OPTIONS, forceinline=True)(function)


def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    """In a kernel: ask for the cache line of ``array[index]``. Any index is harmless."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        # For reading, into every level of the cache, as data.
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"),
            [address, *flags],
        )
        return context.get_dummy_value()

    return numba.void(array, index), generate


def _claim(_context: Any, counter: Any, step: Any) -> Any:
    """In a kernel: add to ``counter[0]``, an int64 that threads share. Returns the old value."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, arguments[1], "monotonic")

    return numba.int64(counter, numba.int64), generate


prefetch: Any = intrinsic(_prefetch)
claim: Any = intrinsic(_claim)
