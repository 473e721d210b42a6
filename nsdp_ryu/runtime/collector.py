"""Keeps Python's garbage collector from stalling the event loop."""

from __future__ import annotations

import gc
import time

_LONGEST_PASS = 0.015


def bound_pauses() -> None:
    """Exempt the survivors of a slow full collection from later ones.

    A large network is millions of long-lived rule objects, and a full pass over them takes a second.
    They form no cycles, so reference counting still frees them.
    """
    started = 0.0

    def watch(phase: str, details: dict[str, int]) -> None:
        nonlocal started
        if phase == "start":
            started = time.process_time()
        elif details["generation"] == 2 and time.process_time() - started > _LONGEST_PASS:
            gc.freeze()

    gc.callbacks.append(watch)
    gc.collect()
