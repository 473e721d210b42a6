"""How the kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba

# Kernels never allocate, so reference counting is off: it would dominate their inner calls.
_OPTIONS: dict[str, Any] = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED: dict[str, Any] = {"no_cpython_wrapper": True, "forceinline": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile ``function`` on first use, and keep the machine code on disk if anywhere is writable.

    Numba notices a change only in the kernel's own file. After editing a compiled function that
    another file's kernels call, delete ``__pycache__``.
    """
    return _cached(function, _OPTIONS)


def kernel_with_gil(function: Callable[..., Any]) -> Any:
    """Like ``kernel``, for one that calls the interpreter and so must hold its lock."""
    return _cached(function, {**_OPTIONS, "nogil": False})


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(**options)(function)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, which spares its Python wrapper."""
    return numba.njit(**_OPTIONS, **_INLINED)(function)


def outlined(function: Callable[..., Any]) -> Any:
    """Like ``inner``, for a long function with several callers: a copy in each would be slow to compile."""
    return numba.njit(**_OPTIONS, **{**_INLINED, "forceinline": False})(function)
