"""The one way in which a CPU kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile at the first call, free of the GIL, and keep the result on disk where possible.

    There is no ``fastmath``: it lets a vector's lanes round differently from the loop's remainder,
    so that a cell's bits would depend on the chunk it lies in.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # A read-only installation with a read-only home has nowhere to cache.
        return numba.njit(function, **options)


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. Its code is cached as part of theirs.

    Numba watches only a kernel's own file: after changing a helper in another, delete the cache.
    """
    return numba.njit(function, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
