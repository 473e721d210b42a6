"""The lab: scenarios built in Mininet, their traffic and the ready scenario files.

The names below load on first use, so that the commands which need no lab do not import Mininet.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mininet_scenarios.errors import LabError
    from mininet_scenarios.lab import open_lab

__all__ = ["LabError", "open_lab"]

_MODULES = {"LabError": "errors", "open_lab": "lab"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'mininet_scenarios' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mininet_scenarios.{_MODULES[name]}"), name)
