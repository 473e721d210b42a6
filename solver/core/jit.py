"""How the kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from solver.core.kernel_cache import KernelCache

# Kernels never allocate, so reference counting is off: it would dominate their inner calls.
_OPTIONS: dict[str, Any] = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED: dict[str, Any] = {"no_cpython_wrapper": True, "forceinline": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile ``function`` on first use, and keep the machine code on disk if anywhere is writable."""
    return _cached(function)


def vector_kernel(function: Callable[..., Any]) -> Any:
    """Like ``kernel``, for finite numbers whose sums may be reordered, so that loops over them vectorise."""
    return _cached(function, fastmath={"reassoc", "contract", "nsz", "nnan", "ninf"})


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    compiled: Any = numba.njit(**_OPTIONS, **options)(function)
    with suppress(OSError):  # with no source to read, nothing could tell that a cached kernel is stale
        compiled._cache = KernelCache(function)
    return compiled


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, which spares its Python wrapper."""
    return numba.njit(**_OPTIONS, **_INLINED)(function)


def outlined(function: Callable[..., Any]) -> Any:
    """Like ``inner``, for a long function with several callers: a copy in each would be slow to compile."""
    return numba.njit(**_OPTIONS, **{**_INLINED, "forceinline": False})(function)


def spliced(function: Callable[..., Any]) -> Any:
    """Like ``inner``, but compiled only as a part of its caller. That is quicker where it has just one."""
    return numba.njit(**_OPTIONS, **_INLINED, inline="always")(function)
