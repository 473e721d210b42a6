"""The methods, behind one function."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from solver.core.delay import with_delay_ahead
from solver.core.pools import build_pools
from solver.core.pricing import Pricer, prove
from solver.core.problem import Floats, Problem, Sites, build_problem
from solver.core.repair import merge_routes, repair
from solver.core.routes import Routes, cost_of, sites_of
from solver.core.solution import Solution
from solver.errors import InputError
from solver.fractional.consolidation import consolidate
from solver.fractional.finish import cold_start, finish, finish_with_headroom, without_unroutable
from solver.integer.strategy import STRATEGY, Goal, finish_integer
from solver.lp.arc_model import ArcModel
from solver.model import Demand, Function, Link, Node, Scenario, Service
from solver.plan import METHODS, Plan
from solver.plan.accounting import plan_from_loads
from solver.qnsd.backlog import Backlog
from solver.qnsd.start import start_with_cqnsd, start_with_qnsd
from solver.run import Run
from solver.translation.bottlenecks import explain
from solver.translation.objects import records
from solver.translation.plan_arrays import remember
from solver.translation.quickest import least_delays
from solver.translation.saved_queues import save_queues, saved_queues
from solver.translation.to_plan import demand_plans, named_loads, to_plan_arrays
from solver.translation.warm_start import WarmStart, running_sites

_ROUNDING = 1e-6  # the share of the cost by which rounding error may lift an exact bound above it


class _Request(NamedTuple):
    scenario: Scenario
    method: str
    gap: float
    warm_start: Plan | None
    headroom: float
    keep_improving: bool = False


class _Answer(NamedTuple):
    routes: Routes
    congestion: Floats
    bound: float


def solve(
    scenario: Scenario,
    method: str | None = None,
    *,
    gap: float = 0.01,
    time_limit: float | None = None,
    warm_start: Plan | None = None,
    headroom: float = 0.0,
    progress: bool = False,
    keep_improving: bool = True,
) -> Plan:
    """Return a plan that serves as much of the scenario's demand as possible, and then costs least.

    Args:
        method: ``qnsd``, ``c-qnsd``, ``paths`` or ``highs``. The default is ``qnsd``, or ``c-qnsd``
            for integer resources.
        gap: Stop when the cost is proven to be within this share of the optimum.
        time_limit: Seconds after which the best valid plan so far is returned, as it is on Ctrl-C.
        warm_start: An earlier plan, of this or a similar scenario, whose routes are kept where still good.
        headroom: The share of each capacity, or of each whole unit, to leave free unless demand needs it.
        progress: Show a progress bar, if standard error is a terminal.
        keep_improving: With whole units or whole flows, use a ``time_limit`` to search until the gap is
            reached. If false, the limit only cuts short the fixed amount of work that is done without one.

    Raises:
        InputError: An argument is out of range.

    >>> plan = solve(load_scenario("abilene.yaml"))
    >>> plan.status, round(plan.cost)
    ('feasible', 246)
    """
    method = ("c-qnsd" if scenario.integer else "qnsd") if method is None else method
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    for name, share in (("gap", gap), ("headroom", headroom)):
        if not 0 <= share < 1:
            raise InputError(f"the {name} must be at least 0 and less than 1, not {share}")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit must be more than 0 seconds, not {time_limit}")
    _load_kernels(method, _is_integer(scenario))  # a first compilation must not use up the time limit
    keep_improving = keep_improving and time_limit is not None and time_limit < np.inf
    request = _Request(scenario, method, float(gap), warm_start, float(headroom), keep_improving)
    run = Run(time_limit, progress)
    with run.catching_interrupt():
        return _plan(request, run)


def _is_integer(scenario: Scenario) -> bool:
    """Tell whether the scenario has integer constraints: whole units, or whole flows."""
    whole_flows = {name for name, service in scenario.services.items() if not service.split}
    return scenario.integer or bool(whole_flows and any(d.service in whole_flows for d in scenario.demands))


def warm_up() -> None:
    """Compile or load every kernel, so that no later solve has to."""
    for method in ("qnsd", "c-qnsd"):
        _load_kernels(method, True)
    _load_kernels("qnsd", False)


@cache
def _load_kernels(method: str, integer: bool) -> None:
    """Solve a toy that is overloaded, cold and then warm, which passes through all of a method's kernels."""
    toy = Scenario(
        nodes=(Node("a", 1, 1.0), Node("b", 2, 1.0)),
        links=(Link("a", "b", 9.0),),
        functions={"f": Function("f", cost=1.0), "g": Function("g")},
        services={"s": Service("s", ("f", "g")), "t": Service("t", ("g",))},
        demands=(Demand("a", "b", "s", 0.6), Demand("a", "a", "t", 0.9)),
        integer=integer,
    )
    request = _Request(toy, method, 0.01, None, 0.0)
    earlier = _plan(request, Run())
    _plan(request._replace(warm_start=earlier), Run())
    # A warm solve in which routes have to move, to a new instance
    dearer = replace(toy, nodes=(Node("a", 1, 1.0, 9.0), Node("b", 2, 9.0)))
    _plan(request._replace(scenario=dearer, warm_start=earlier), Run())


def _plan(request: _Request, run: Run) -> Plan:
    scenario = request.scenario
    whole = with_delay_ahead(build_problem(scenario))
    earlier = None if request.warm_start is None else WarmStart(request.warm_start, scenario, whole)
    start = earlier.start() if earlier else cold_start(whole)
    problem = without_unroutable(whole, start.routes)
    backlog = saved_queues(request.warm_start, scenario, request.method)
    if problem.rate.any():
        answer, backlog = _optimise(request, problem, start, backlog, run)
    else:
        answer, backlog = _Answer(start.routes, start.congestion * 0, 0.0), None
    arrays = to_plan_arrays(scenario, whole, answer.routes)
    demands = demand_plans(arrays, earlier.unchanged(answer.routes, arrays) if earlier else {})
    too_slow = least_delays(scenario, whole, problem)
    for position, delay in too_slow.items():
        demands[position] = replace(demands[position], least_delay=delay)
    plan = plan_from_loads(
        scenario,
        demands,
        named_loads(scenario, whole, answer.routes),
        method=request.method if run.phases else "none",
        lower_bound=answer.bound,
        headroom=request.headroom,
        bottlenecks=explain(scenario, whole, problem, answer.routes, too_slow, run.cut_short),
        prices=answer.congestion.tolist(),
        make=records,
    )
    plan = _with_phases(plan, run, partial=bool(answer.routes.unserved(problem).any()))
    remember(plan, arrays)
    if backlog is not None:
        save_queues(plan, scenario, backlog)
    return plan


def _with_phases(plan: Plan, run: Run, partial: bool) -> Plan:
    """Add the run's record. A bound above the cost is a fault, and stays in sight unless it is rounding."""

    def forgiven(bound: float) -> float:
        return plan.cost if plan.cost < bound <= plan.cost * (1 + _ROUNDING) else bound

    bound = forgiven(plan.lower_bound)
    # An early phase may have proven its bound for serving more than turned out to fit.
    most = bound if partial else np.inf
    stages = tuple(replace(phase, lower_bound=min(forgiven(phase.lower_bound), most)) for phase in run.phases)
    return replace(plan, lower_bound=bound, stages=stages, solve_seconds=run.elapsed)


def _optimise(
    request: _Request, problem: Problem, start: Solution, backlog: Backlog | None, run: Run
) -> tuple[_Answer, Backlog | None]:
    """Run the method's first phase, if it has one, and then finish."""
    scenario, installed, seed = request.scenario, start.routes if len(start.routes.owner) else None, None
    if request.method == "qnsd":
        start, backlog = start_with_qnsd(problem, start, backlog, request.headroom, run)
    elif request.method == "c-qnsd":
        seed, backlog = start_with_cqnsd(build_pools(scenario, problem), start.routes, backlog, run)
    running = running_sites(request.warm_start, scenario)
    if installed is not None:
        running |= sites_of(problem, installed)
    if _is_integer(scenario):
        return _solve_integer(request, problem, start, seed, installed, running, run), backlog
    if seed is not None and installed is None:
        start = start._replace(routes=seed)
    solution = _relax(
        request, problem, start, request.gap, run, installed is not None, request.method == "highs"
    )
    gap = 0.0 if request.method == "highs" else request.gap  # the exact reference only chooses among ties
    routes = consolidate(problem, solution, gap, request.headroom, running, run)
    bound = solution.proof.bound(float(routes.unserved(problem).sum()))
    return _Answer(routes, solution.congestion, bound), backlog


def _relax(
    request: _Request, problem: Problem, start: Solution, gap: float, run: Run, warm: bool, exact: bool
) -> Solution:
    """Solve with divisible resources. A ``warm`` start has installed routes, which should stay."""
    if exact:
        fallback = finish(problem, start, 0.01, run)  # HiGHS has no valid plan until it ends
        start, warm = _run_highs(problem, run), False
        if run.cut_short:
            return fallback
        cost, unserved = cost_of(problem, start.routes), start.routes.unserved(problem).sum()
        if not request.headroom and not unserved and cost * (1 - max(gap, 1e-6)) <= start.proof.bound():
            return start
        gap = 0.0
    fair = not request.scenario.integer  # a sliver of a demand may cost a whole unit
    if request.headroom:
        return finish_with_headroom(problem, start, gap, request.headroom, run, warm=warm, fair=fair)
    return finish(problem, start, gap, run, warm=warm, fair=fair)


def _run_highs(problem: Problem, run: Run) -> Solution:
    with run.phase("highs") as tally:
        model = ArcModel(problem, run, solver="ipm")
        model.solve()
        congestion, penalty = model.prices()
        distance, _ = Pricer(problem).cheapest(congestion, problem.rate * 0)
        routes = merge_routes(problem, repair(problem, model.routes(), congestion), 0.0)
        proof = prove(problem, congestion, distance, penalty)
        tally.iterations = model.iterations
        tally.lower_bound = proof.bound(float(routes.unserved(problem).sum()))
    return Solution(routes, congestion, proof)


def _solve_integer(
    request: _Request,
    problem: Problem,
    start: Solution,
    seed: Routes | None,
    installed: Routes | None,
    running: Sites,
    run: Run,
) -> _Answer:
    """Solve with whole units, whole flows or both, starting from the relaxation that has neither."""
    scenario, by_highs = request.scenario, request.method == "highs"
    fine = min(max(request.gap, STRATEGY.relaxation_gap / 4), STRATEGY.relaxation_gap)
    relaxed = _relax(
        request, problem, start, fine, run, installed is not None, by_highs and not scenario.integer
    )
    old_gap = request.warm_start.gap if request.warm_start else 0.0
    goal = Goal(
        request.gap, request.headroom, by_highs, request.keep_improving, seed, installed, old_gap, running
    )
    routes, bound = finish_integer(scenario, problem, relaxed, goal, run)
    return _Answer(routes, relaxed.congestion, bound)
