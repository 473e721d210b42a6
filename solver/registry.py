"""Every method, by name. ``solver.core.task`` states what a method must do.

Methods are named here and not imported, so that the scenario reader can list them without loading numba.
"""

from __future__ import annotations

import pkgutil
from collections.abc import Callable
from typing import Any

from solver.errors import InputError

_FUNCTIONS = {
    "qnsd": "solver.algorithms:qnsd",
    "c-qnsd": "solver.algorithms:c_qnsd",
    "paths": "solver.algorithms:paths",
    "highs": "solver.algorithms:highs",
}

METHODS = tuple(_FUNCTIONS)


def method_named(name: str) -> Callable[..., Any]:
    """Return a method's function, or raise ``InputError``."""
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
    return pkgutil.resolve_name(_FUNCTIONS[name])
