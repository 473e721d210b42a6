"""Sharing independent pieces of work between cores. Kernels release the interpreter's lock."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_MOST_THREADS = 8  # with more, the work that is not shared takes most of a solve

Item = TypeVar("Item")
Workspace = TypeVar("Workspace")
Result = TypeVar("Result")


def thread_count() -> int:
    """Return ``NUMBA_NUM_THREADS`` if it is set, or else the cores that this process may use."""
    setting = os.environ.get("NUMBA_NUM_THREADS", "")
    if setting.isdecimal():
        return max(1, int(setting))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def share(
    work: Callable[[Item, Workspace], Result], items: Sequence[Item], workspaces: Sequence[Workspace]
) -> list[Result]:
    """Return each item's result, in order. Each of the ``workspaces`` is the scratch space of one thread.

    No thread outlives the call, so the process may fork afterwards, and callers need no lock.
    """
    if len(workspaces) == 1:
        return [work(item, workspaces[0]) for item in items]
    waiting, results = list(enumerate(items)), {}

    def drain(workspace: Workspace) -> None:
        while True:
            try:
                index, item = waiting.pop()
            except IndexError:
                return
            results[index] = work(item, workspace)

    with ThreadPoolExecutor(len(workspaces) - 1, "pricing") as pool:
        others = [pool.submit(drain, workspace) for workspace in workspaces[1:]]
        drain(workspaces[0])
        for other in others:
            other.result()
    return [results[index] for index in range(len(items))]
