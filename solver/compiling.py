"""Noticing when Numba compiles. Each kernel is compiled, or loaded from the cache, at its first call."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from numba.core import event


class _Outermost(event.Listener, threading.local):
    """Wraps each of a thread's events in a context, except those nested in another."""

    def __init__(self, context: Callable[[Any], AbstractContextManager[Any]]) -> None:
        self._context = context
        self._open: list[AbstractContextManager[Any]] = []

    def on_start(self, started: Any) -> None:
        context = nullcontext() if self._open else self._context(started.data)
        context.__enter__()
        self._open.append(context)

    def on_end(self, _: Any) -> None:
        if self._open:  # or else it began before anyone listened
            self._open.pop().__exit__(None, None, None)


def around_compiling(context: Callable[[str], AbstractContextManager[Any]]) -> AbstractContextManager[Any]:
    """For the length of a ``with`` block, compile each kernel that is not cached inside ``context(name)``."""
    listener = _Outermost(lambda data: context(data["dispatcher"].__name__))
    return event.install_listener("numba:compile", listener)


class _Delay(threading.local):
    seconds = 0.0  # that this thread has spent on compiling and loading kernels


_DELAY = _Delay()


@contextmanager
def _counted(_: Any) -> Iterator[None]:
    started = time.perf_counter()
    yield
    _DELAY.seconds += time.perf_counter() - started


event.register("numba:compiler_lock", _Outermost(_counted))


def working_time() -> float:
    """Read a clock, in seconds, that stands still while this thread compiles or loads a kernel."""
    return time.perf_counter() - _DELAY.seconds
