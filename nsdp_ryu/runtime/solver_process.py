"""The solver's process: it answers each snapshot with a result, compiling only what that needs."""

from __future__ import annotations

import faulthandler
import gc
import os
import subprocess
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import NoReturn

from nsdp_ryu.control.events import SolverCompiling, SolverFailed, SolverReady
from nsdp_ryu.planner.replan import Replanner
from nsdp_ryu.planner.snapshot import Snapshot
from nsdp_ryu.runtime.pipe import Pipe
from solver.compiling import around_compiling
from solver.methods import warm_up
from solver.plan import Plan
from solver.registry import is_plugin
from solver.settings import ControllerSettings


class _NotCached(Exception):
    pass


def main() -> None:
    os.nice(5)  # a repair matters more than a plan
    pipe, replanner = Pipe.to_parent(), Replanner()
    compiler = None if _load_cached_kernels() else _compile_in_the_background()
    # The garbage collector would take a third of a large re-plan, so it runs between them.
    gc.freeze()
    gc.disable()
    pipe.send(SolverReady())
    with around_compiling(partial(_ask_for_time, pipe)):
        for head, rows in pipe:
            if isinstance(head, Plan):
                replanner = Replanner(held=replace(head, demands=tuple(rows)))
            else:
                _answer(pipe, replanner, replace(head, rows=rows))
            rows.clear()  # so that the collector has less to look at
            gc.collect()
            if compiler:
                compiler.poll()  # reaps it once it has ended


@contextmanager
def _ask_for_time(pipe: Pipe, kernel: str) -> Iterator[None]:
    """Tell the controller that a kernel is being compiled, or the solve would seem to hang."""
    pipe.send(SolverCompiling())
    faulthandler.cancel_dump_traceback_later()
    yield


def _load_cached_kernels() -> bool:
    """Load kernels until one would have to be compiled. Tell whether all were loaded."""
    try:
        with around_compiling(_refuse):
            warm_up()
    except _NotCached:
        return False
    return True


def _refuse(kernel: str) -> NoReturn:
    raise _NotCached(kernel)


def _compile_in_the_background() -> subprocess.Popen[bytes]:
    """Fill the cache from another process, which cannot hold up a solve. It ends when this one does."""
    command = [sys.executable, "-m", "nsdp_ryu.runtime.compiler_process"]
    return subprocess.Popen(command, stdin=subprocess.PIPE)


@contextmanager
def _watching_own_code(settings: ControllerSettings) -> Iterator[None]:
    """Log where someone's method crashes, or hangs beyond interrupting, before the controller ends it."""
    if not is_plugin(settings.method):
        yield
        return
    gc.enable()  # their code may make garbage far faster than ours
    faulthandler.enable()
    faulthandler.dump_traceback_later(2 * settings.time_limit + 1)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()
        gc.disable()


def _answer(pipe: Pipe, replanner: Replanner, snapshot: Snapshot) -> None:
    try:
        with _watching_own_code(snapshot.network.controller):
            result = replanner.replan(snapshot)
    except Exception as error:
        traceback.print_exc()
        pipe.send(SolverFailed(f"{type(error).__name__}: {error}"))
    else:
        pipe.send(replace(result, moves=()), result.moves)


if __name__ == "__main__":
    with suppress(ConnectionError):
        main()
