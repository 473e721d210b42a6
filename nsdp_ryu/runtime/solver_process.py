"""The solver's process: it warms up, then answers each snapshot with a result."""

from __future__ import annotations

import gc
import os
import traceback
from contextlib import suppress
from dataclasses import replace

from nsdp_ryu.control.events import SolverFailed, SolverReady
from nsdp_ryu.planner.replan import Replanner
from nsdp_ryu.planner.snapshot import Snapshot
from nsdp_ryu.runtime.pipe import Pipe
from solver.methods import warm_up


def main() -> None:
    os.nice(5)  # a repair matters more than a plan
    pipe, replanner = Pipe.to_parent(), Replanner()
    warm_up()
    # The garbage collector would take a third of a large re-plan, so it runs between them.
    gc.freeze()
    gc.disable()
    pipe.send(SolverReady())
    for snapshot, rows in pipe:
        _answer(pipe, replanner, replace(snapshot, rows=rows))
        rows.clear()  # so that the collector has less to look at
        gc.collect()


def _answer(pipe: Pipe, replanner: Replanner, snapshot: Snapshot) -> None:
    try:
        result = replanner.replan(snapshot)
    except Exception as error:
        traceback.print_exc()
        pipe.send(SolverFailed(f"{type(error).__name__}: {error}"))
    else:
        pipe.send(replace(result, moves=()), result.moves)


if __name__ == "__main__":
    with suppress(ConnectionError):
        main()
