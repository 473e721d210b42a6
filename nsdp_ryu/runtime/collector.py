"""Keeps Python's garbage collector from stalling the event loop.

Freezing applies to every object in the process, so this is used only under ``nsdp controller``. Beside other
apps in a manager, the garbage collector is left as it is.
"""

from __future__ import annotations

import gc
import time

_INTERVAL = 0.1
_LONGEST_PASS = 0.003
_REST = 2.0  # seconds without a pass, after a slow one that found no garbage
_THAW_INTERVAL = 3600.0


class Collector:
    """Collects often, and exempts the survivors of a slow pass from later ones.

    A large network is millions of long-lived rule objects, and one pass over them all takes a second.
    They form no cycles, so reference counting still frees them. Other objects do, such as those of a closed
    connection, so once an hour an idle moment is used for one pass over everything.
    """

    def __init__(self) -> None:
        self._due, self._thaw_due = 0.0, time.monotonic() + _THAW_INTERVAL
        self._rests_until = 0.0
        gc.disable()  # its own passes would look at each new object twice more
        self.collect(idle=True)  # the imported modules, before any switch waits for us

    def collect(self, idle: bool) -> None:
        """Make a pass if one is due."""
        now = time.monotonic()
        if now < self._due:
            return
        if idle and now >= self._thaw_due:
            self._thaw_due = now + _THAW_INTERVAL
            gc.unfreeze()
            self._make_pass()
        elif now < self._rests_until:  # what is new is most likely more rules
            gc.freeze()
        else:
            self._make_pass()
        self._due = time.monotonic() + _INTERVAL

    def _make_pass(self) -> None:
        started = time.process_time()
        garbage = gc.collect()
        if time.process_time() - started > _LONGEST_PASS:
            gc.freeze()
            self._rests_until = 0.0 if garbage else time.monotonic() + _REST
