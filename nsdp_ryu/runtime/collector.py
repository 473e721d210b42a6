"""Keeps Python's garbage collector from stalling the event loop."""

from __future__ import annotations

import gc
import time

_INTERVAL = 0.1
_LONGEST_PASS = 0.003


class Collector:
    """Collects often, and exempts the survivors of a slow pass from later ones.

    A large network is millions of long-lived rule objects, and one pass over them all takes a second.
    They form no cycles, so reference counting still frees them.
    """

    def __init__(self) -> None:
        self._due = 0.0
        self.collect()  # the imported modules, before any switch waits for us

    def collect(self) -> None:
        """Make a pass if one is due."""
        if time.monotonic() >= self._due:
            started = time.process_time()
            gc.collect()
            if time.process_time() - started > _LONGEST_PASS:
                gc.freeze()
            self._due = time.monotonic() + _INTERVAL
