"""A plan from QNSD: its iteration, the steps that tidy its routes, and the hand-over to ``paths``."""

from __future__ import annotations

from solver.core.commodities import count_commodities
from solver.core.delay import in_time
from solver.core.repair import merge_routes
from solver.core.routes import Routes, cost_of, join, within_sites
from solver.core.solution import Solution
from solver.core.task import Answer, Task
from solver.core.weights import weigh
from solver.finishing import consolidated, relax
from solver.fractional.restoration import restore
from solver.lp.restricted_master import best_shares
from solver.qnsd.convergence import FINEST_GAP, Convergence
from solver.run import Run
from solver.translation.flow_shares import flow_shares

_KEPT_BACK = 0.5  # of the time, in case paths has to take over
_ROUNDING = 1e-7  # of the cost


def plan_by_qnsd(task: Task, run: Run) -> Answer:
    """Solve a divisible problem, and close the instances that it can do without."""
    answer = consolidated(task, relax_by_qnsd(task, task.gap, run), run)
    if run.notes or task.installed is not None or flow_shares(answer.routes, run)[0] >= run.params.qnsd_share:
        return answer
    return answer._replace(routes=_on_chosen_instances(task, answer, run))


def _on_chosen_instances(task: Task, answer: Answer, run: Run) -> Routes:
    """Keep only consolidation's choice of instances, and let QNSD plan the flows through them."""
    run.found(answer.routes)
    with run.phase("qnsd") as tally:
        again = Run(run.remaining, params=run.params)  # its bounds hold only for those instances
        restricted = task._replace(problem=within_sites(task.problem, answer.routes))
        routes = relax_by_qnsd(restricted, task.gap / 2, again).routes
        tally.iterations, tally.lower_bound = sum(phase.iterations for phase in again.phases), answer.bound
    most = max(answer.bound / (1 - task.gap), cost_of(task.problem, answer.routes) * (1 + _ROUNDING))
    if again.notes or cost_of(task.problem, routes) > most:
        return answer.routes
    run.findings[-1] = tally, routes  # consolidation's own routes are dropped
    return routes


def relax_by_qnsd(task: Task, gap: float, run: Run) -> Solution:
    """Solve to within ``gap``, as if units were divisible and every flow could split."""
    if count_commodities(task.problem) * len(task.problem.capacity) > run.params.qnsd_pairs:
        return _leave_to_paths(task, gap, "the network is beyond its budget", run)
    search = Convergence(task, gap, run)
    if reason := search.overload(search.qnsd.congestion):
        return _leave_to_paths(task, gap, reason, run)
    with run.phase("qnsd") as tally, run.keeping_back(_KEPT_BACK):
        reason = search.converge(tally)
    if search.valid is None:
        routes = search.latest_routes() if task.installed is None else task.installed
        return _leave_to_paths(task._replace(start=search.solution(routes)), gap, reason, run)
    solution = search.solution(search.valid)
    if gap < FINEST_GAP or (task.exact and task.installed is None):
        solution = _polish(search, solution, run)
    slack = search.bound / (1 - gap) - cost_of(task.problem, solution.routes)
    if slack < -_ROUNDING * search.bound:
        return _leave_to_paths(task._replace(start=solution), gap, "the gap is finer than it can prove", run)
    return _with_fewer_changes(task, search, solution, max(slack, 0.0), run)


def _leave_to_paths(task: Task, gap: float, reason: str, run: Run) -> Solution:
    has_run = any(phase.name == "qnsd" for phase in run.phases)
    what = "paths took over from QNSD" if has_run else "paths ran in place of QNSD"
    run.notes.append(f"{what}, because {reason}")
    return relax(task, gap, run)


def _polish(search: Convergence, solution: Solution, run: Run) -> Solution:
    """Find the best shares for the routes that QNSD has found, with a linear program."""
    problem = search.problem
    with run.phase("polish") as tally:
        if best := best_shares(problem, join(solution.routes, in_time(problem, join(*search.found))), run):
            distance = search.qnsd.selector.distances(weigh(problem, best.congestion))
            search.offer_prices(best.congestion, distance)
            solution = search.solution(best.routes)
        tally.lower_bound = solution.proof.bound()
    return solution


def _with_fewer_changes(
    task: Task, search: Convergence, solution: Solution, slack: float, run: Run
) -> Solution:
    """Merge routes. A warm solve spends half of the gap's ``slack`` on going back to installed ones."""
    problem, routes = search.problem, solution.routes
    if task.installed is None:
        spare = 0.0 if task.exact else max(search.bound / (1 - search.aim) - cost_of(problem, routes), 0.0)
        return solution._replace(routes=merge_routes(problem, routes, min(spare, slack) / 2))
    with run.phase("keep") as tally:
        routes = restore(problem, merge_routes(problem, routes, 0.0), task.installed, slack / 2)
        tally.lower_bound = solution.proof.bound()
        run.found(routes)
    return solution._replace(routes=routes)
