"""Every method, by name. ``solver.core.task`` states what a method must do.

Methods are named here and not imported, so that the scenario reader can list them without loading numba.
"""

from __future__ import annotations

import os
import pkgutil
from collections.abc import Callable
from typing import Any

from solver.errors import InputError

_FUNCTIONS = {
    "qnsd": "solver.algorithms:qnsd",
    "c-qnsd": "solver.algorithms:c_qnsd",
    "qnsd-paper": "solver.algorithms:qnsd_paper",
    "paths": "solver.algorithms:paths",
    "highs": "solver.algorithms:highs",
}

METHODS = tuple(_FUNCTIONS)

_BASELINE = "solver.baseline:baseline"
_ENTRY_POINTS = "nsdp.methods"


def method_named(name: str) -> Callable[..., Any]:
    """Return a method's function, or raise ``InputError``."""
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
    return pkgutil.resolve_name(_FUNCTIONS[name])


def is_plugin(method: str | None) -> bool:
    """Tell whether a method's name stands for a function ``(scenario, previous)``; see ``solver.plugins``."""
    return method is not None and method not in METHODS


def named_plugins() -> dict[str, str]:
    """Return ``MODULE:NAME`` for the baseline and for each entry point. Nothing of theirs is imported."""
    from importlib.metadata import entry_points  # slow to import, and seldom needed

    found: Any = entry_points()
    # Python 3.9 returns a plain dict.
    ours = found.select(group=_ENTRY_POINTS) if hasattr(found, "select") else found.get(_ENTRY_POINTS, ())
    return {**{point.name: f"{point.module}:{point.attr or ''}" for point in ours}, "baseline": _BASELINE}


def file_of(method: str) -> str:
    """Return the file of ``FILE.py:NAME``, or nothing for any other method."""
    file = method.rpartition(":")[0]
    return file if file.endswith(".py") else ""


def short_name(method: str) -> str:
    return os.path.basename(method) if file_of(method) else method
