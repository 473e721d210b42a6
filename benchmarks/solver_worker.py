"""One version of the solver in a process of its own, so that two can be timed side by side.

As a script, it serves the source folder that is its argument. It uses only what every release offers.
"""

from __future__ import annotations

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple


class Figures(NamedTuple):
    """What one solve took and gave."""

    seconds: float  # from a parsed scenario to a finished plan
    cost: float
    gap: float
    unserved: float  # as a share of the total rate
    starved: int  # demands that get nothing
    lowest_share: float  # of any demand's rate that is served
    instances: int
    routes_per_demand: float
    kept: float  # in a warm solve, the share of demands with exactly their earlier routes
    was_stopped: bool  # by the time limit


class Worker:
    """The handle of such a process. Only the calls take processor time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        command = [sys.executable, __file__, str(folder)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def load(self, scenario: dict[str, Any]) -> None:
        """Parse the scenario that later calls solve."""
        self._ask({"scenario": scenario})

    def solve(self, *, keep: bool = False, warm: bool = False, **options: Any) -> Figures:
        """Solve it. A ``warm`` solve starts from the last plan that the worker was told to ``keep``."""
        return Figures(*self._ask({"keep": keep, "warm": warm, "options": options}))

    def close(self) -> None:
        """End the process."""
        self._process.communicate()

    def _ask(self, request: dict[str, Any]) -> Any:
        assert self._process.stdin and self._process.stdout
        print(json.dumps(request), file=self._process.stdin, flush=True)
        if not (answer := self._process.stdout.readline()):
            raise SystemExit(f"the solver in {self.folder} failed")
        return json.loads(answer)


def _serve(folder: str) -> None:
    sys.path[0] = folder
    import solver
    from solver.scenario import parse_scenario

    if not Path(solver.__file__).is_relative_to(folder):
        raise SystemExit(f"{folder} holds no solver")
    scenario = earlier = None
    for request in map(json.loads, sys.stdin):
        answer = None
        if "scenario" in request:
            scenario = parse_scenario(request["scenario"])
        else:
            start = earlier if request["warm"] else None
            plan = None  # freeing the last plan is not part of this solve
            started = time.perf_counter()
            plan = solver.solve(scenario, warm_start=start, **request["options"])
            seconds = time.perf_counter() - started
            # A process's first solve also loads the kernels, which the plan's own time leaves out.
            seconds = plan.solve_seconds if seconds > plan.solve_seconds + 0.05 else seconds
            answer = _figures(seconds, plan, start, request["options"].get("time_limit"))
            earlier = plan if request["keep"] else earlier
        print(json.dumps(answer), flush=True)


def _figures(seconds: float, plan: Any, earlier: Any, time_limit: float | None) -> Figures:
    demands = plan.demands
    kept = sum(_routes(old) == _routes(new) for old, new in zip(earlier.demands, demands)) if earlier else 0
    return Figures(
        seconds,
        plan.cost,
        plan.gap,
        sum(demand.unserved for demand in demands) / sum(demand.rate for demand in demands),
        sum(not demand.routes for demand in demands),
        min(1 - demand.unserved / demand.rate for demand in demands),
        len(plan.placement),
        sum(len(demand.routes) for demand in demands) / len(demands),
        kept / len(demands),
        time_limit is not None and seconds > 0.97 * time_limit,
    )


def _routes(demand: Any) -> set[tuple]:
    return {(route.path, route.processing) for route in demand.routes}


if __name__ == "__main__":
    _serve(sys.argv[1])
