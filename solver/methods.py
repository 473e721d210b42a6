"""The methods, behind one function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from solver.core.delay import with_delay_ahead
from solver.core.problem import Problem, build_problem
from solver.core.routes import Routes, sites_of
from solver.core.task import Answer, Task
from solver.errors import InputError
from solver.fractional.finish import cold_start, without_unroutable
from solver.model import Demand, Function, Link, Node, Scenario, Service
from solver.params import DEFAULT_PARAMS, SolveParams
from solver.plan import Plan, TracePoint
from solver.plan.accounting import plan_from_loads
from solver.plugins import OwnMethod, appraised, call_method
from solver.registry import METHODS, is_plugin, method_named
from solver.run import Run
from solver.translation.bottlenecks import explain
from solver.translation.flow_shares import flow_shares
from solver.translation.quickest import least_delays
from solver.translation.to_plan import demand_plans, named_loads, to_plan_arrays
from solver.translation.warm_start import WarmStart, running_sites

_ROUNDING = 1e-6  # the share of the cost by which rounding error may lift an exact bound above it


def solve(
    scenario: Scenario,
    method: str | OwnMethod | None = None,
    *,
    gap: float = 0.01,
    time_limit: float | None = None,
    warm_start: Plan | None = None,
    headroom: float = 0.0,
    progress: bool = False,
    keep_improving: bool = True,
    params: SolveParams = DEFAULT_PARAMS,
    trace: Callable[[TracePoint], object] | None = None,
) -> Plan:
    """Return a plan that serves as much of the scenario's demand as possible, and then costs least.

    Args:
        method: ``qnsd``, ``qnsd-paper``, ``c-qnsd``, ``paths`` or ``highs``. The default is ``qnsd``,
            or ``c-qnsd`` for integer resources.
            Your own is a function ``(scenario, previous)``, or its name as ``FILE.py:NAME``, ``MODULE:NAME``
            or an entry point. It gets ``warm_start``, and its routes are checked, priced and given a bound.
        gap: Stop when the cost is proven to be within this share of the optimum.
        time_limit: Seconds after which the best valid plan so far is returned, as it is on Ctrl-C.
            Compiling, which only a first solve has to do, does not count.
        warm_start: An earlier plan, of this or a similar scenario, whose routes are kept where still good.
        headroom: The share of each capacity, or of each whole unit, to leave free unless demand needs it.
        progress: Show a progress bar, if standard error is a terminal.
        keep_improving: With whole units or whole flows, use a ``time_limit`` to search until the gap is
            reached. If false, the limit only cuts short the fixed amount of work that is done without one.
        params: How hard to work, and at which sizes to change algorithm.
        trace: Called now and then with the cost, violation and bound of QNSD's or C-QNSD's iteration.

    Raises:
        InputError: An argument is out of range, or your own method failed or returned invalid routes.
        OverloadError: Your own method's routes are valid, but exceed a capacity.

    >>> plan = solve(load_scenario("abilene.yaml"))
    >>> plan.status, round(plan.cost)
    ('feasible', 246)
    """
    method = ("c-qnsd" if scenario.integer else "qnsd") if method is None else method
    for name, share in (("gap", gap), ("headroom", headroom)):
        if not 0 <= share < 1:
            raise InputError(f"the {name} must be at least 0 and less than 1, not {share}")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit must be more than 0 seconds, not {time_limit}")
    if not isinstance(method, str) or is_plugin(method):
        settings = replace(scenario.controller, headroom=headroom)
        routes = call_method(method, replace(scenario, controller=settings), warm_start, time_limit)
        prove = partial(solve, gap=gap, time_limit=time_limit, keep_improving=False, params=params)
        return appraised(scenario, routes, prove)
    keep_improving = keep_improving and time_limit is not None and time_limit < np.inf
    function, run = method_named(method), Run(time_limit, progress, params, trace)
    with run.catching_interrupt():
        whole = with_delay_ahead(build_problem(scenario), params.search_paths)
        earlier = None if warm_start is None else WarmStart(warm_start, scenario, whole)
        start = earlier.start() if earlier else cold_start(whole)
        problem = without_unroutable(whole, start.routes)
        task = Task(
            scenario,
            problem,
            float(gap),
            float(headroom),
            keep_improving,
            exact=int(np.count_nonzero(problem.rate)) <= params.exact_demands,
            start=start,
            installed=start.routes if len(start.routes.owner) else None,
            installed_gap=warm_start.gap if warm_start else 0.0,
            running=running_sites(warm_start, scenario) | sites_of(problem, start.routes),
        )
        if problem.rate.any():
            answer = function(task, run)
        else:
            method, answer = "none", Answer(start.routes, start.congestion * 0, 0.0)
        return _plan(method, task, answer, whole, earlier, run)


def _plan(
    method: str, task: Task, answer: Answer, whole: Problem, earlier: WarmStart | None, run: Run
) -> Plan:
    """Put an answer in words. ``whole`` is the task's problem with the demands that have no route too."""
    scenario, problem = task.scenario, task.problem
    arrays = to_plan_arrays(scenario, whole, answer.routes)
    demands = demand_plans(arrays, earlier.unchanged(answer.routes, arrays) if earlier else {})
    too_slow = least_delays(scenario, whole, problem)
    for position, delay in too_slow.items():
        demands[position] = replace(demands[position], least_delay=delay)
    plan = plan_from_loads(
        scenario,
        demands,
        named_loads(scenario, whole, answer.routes),
        method=answer.method or method,
        lower_bound=answer.bound,
        headroom=task.headroom,
        bottlenecks=explain(scenario, whole, problem, answer.routes, too_slow, run.cut_short),
        prices=answer.congestion.tolist(),
    )
    return _with_phases(plan, answer.routes, run, partial=bool(answer.routes.unserved(problem).any()))


def _with_phases(plan: Plan, routes: Routes, run: Run, partial: bool) -> Plan:
    """Add the run's record. A bound above the cost is a fault, and stays in sight unless it is rounding."""

    def forgiven(bound: float) -> float:
        return plan.cost if plan.cost < bound <= plan.cost * (1 + _ROUNDING) else bound

    bound = forgiven(plan.lower_bound)
    # An early phase may have proven its bound for serving more than turned out to fit.
    most = bound if partial else np.inf
    shares = flow_shares(routes, run)
    stages = tuple(
        replace(phase, lower_bound=min(forgiven(phase.lower_bound), most), flow_share=share)
        for phase, share in zip(run.phases, shares)
    )
    return replace(plan, lower_bound=bound, stages=stages, notes=tuple(run.notes), solve_seconds=run.elapsed)


def warm_up() -> None:
    """Compile or load every kernel, so that no later solve has to. The most needed come first."""
    toy = Scenario(
        nodes=(Node("a", 1, 1.0), Node("b", 2, 1.0)),
        links=(Link("a", "b", 9.0), Link("a", "b", 9.0, 0.5, delay=2.0), Link("b", "a", 0.0)),
        functions={"f": Function("f", cost=1.0), "g": Function("g")},
        services={"s": Service("s", ("f", "g"), max_delay=1.0), "t": Service("t", ("g",))},
        demands=(Demand("a", "b", "s", 0.6), Demand("a", "a", "t", 0.9)),
    )
    # The toy is overloaded. Here it is not, and its routes have to move to a new instance.
    dearer = replace(toy, nodes=(Node("a", 1, 1.0, 9.0), Node("b", 2, 9.0)))
    params = SolveParams(exact_demands=0, iterations=100)
    for integer in (False, True):
        for method in ("c-qnsd",) if integer else METHODS:
            earlier = solve(replace(toy, integer=integer), method, params=params)
            for scenario in (toy, dearer):
                solve(replace(scenario, integer=integer), method, warm_start=earlier, params=params)
