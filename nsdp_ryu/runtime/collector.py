"""Keeps Python's garbage collector from stalling the event loop.

Freezing applies to every object in the process, so this is used only under ``nsdp controller``. Beside other
apps in a manager, the garbage collector is left as it is.
"""

from __future__ import annotations

import gc
import time

_INTERVAL = 0.1
_LONGEST_PASS = 0.003
_THAW_INTERVAL = 3600.0


class Collector:
    """Collects often, and exempts the survivors of a slow pass from later ones.

    A large network is millions of long-lived rule objects, and one pass over them all takes a second.
    They form no cycles, so reference counting still frees them. Other objects do, such as those of a closed
    connection, so once an hour an idle moment is used for one pass over everything.
    """

    def __init__(self) -> None:
        self._due, self._thaw_due = 0.0, time.monotonic() + _THAW_INTERVAL
        gc.disable()  # its own passes would look at each new object twice more
        self.collect(idle=True)  # the imported modules, before any switch waits for us

    def collect(self, idle: bool) -> None:
        """Make a pass if one is due."""
        if time.monotonic() < self._due:
            return
        if idle and time.monotonic() >= self._thaw_due:
            self._thaw_due = time.monotonic() + _THAW_INTERVAL
            gc.unfreeze()
        started = time.process_time()
        gc.collect()
        if time.process_time() - started > _LONGEST_PASS:
            gc.freeze()
        self._due = time.monotonic() + _INTERVAL
