"""Acts on signals at once, whichever thread they reach.

Python runs a handler only on the main thread, when that thread next runs. Under real threads it waits in
``accept`` or ``join``, perhaps for ever, and misses a signal that reaches another thread or that comes just
before the wait begins. But Python also writes each signal's number to a pipe, which a thread of ours reads.
Green threads all share the main one, which the control loop wakes at every tick.
"""

from __future__ import annotations

from nsdp_ryu import framework  # isort: split

import os
import signal
import threading
from collections.abc import Callable

_actions: dict[int, Callable[[], object]] = {}


def on_signal(number: int, action: Callable[[], object]) -> None:
    """Call ``action`` for each such signal. Among green threads it may interrupt any code."""
    if framework.GREEN:
        signal.signal(number, lambda *_: action())
        return
    if not _actions:
        reading, writing = os.pipe()
        os.set_blocking(writing, False)
        signal.set_wakeup_fd(writing)
        threading.Thread(target=_listen, args=(reading,), name="signals", daemon=True).start()
    _actions[number] = action
    signal.signal(number, lambda *_: None)


def watch_for(number: int) -> Callable[[], bool]:
    """Return a function that tells whether the signal has come since it last said so."""
    came = False

    def note() -> None:
        nonlocal came
        came = True

    def take() -> bool:
        nonlocal came
        if not came:
            return False
        came = False
        return True

    on_signal(number, note)
    return take


def _listen(pipe: int) -> None:
    while numbers := os.read(pipe, 256):
        for number in numbers:
            if action := _actions.get(number):
                action()
