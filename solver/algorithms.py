"""The built-in methods. Each keeps the contract in ``solver.core.task``."""

from __future__ import annotations

import numpy as np

from solver.core.pricing import Pricer, prove
from solver.core.problem import Problem
from solver.core.repair import merge_routes, repair
from solver.core.routes import cost_of
from solver.core.solution import Solution
from solver.core.task import Answer, Task
from solver.finishing import complete, consolidated, in_whole_numbers, relax, relaxation_gap
from solver.fractional.finish import finish
from solver.integer.program import count_flow_variables
from solver.lp.arc_model import ArcModel
from solver.qnsd.planning import plan_by_qnsd, relax_by_qnsd
from solver.qnsd.start import average_flows, last_iterate
from solver.run import Run

_FALLBACK_GAP = 0.01  # of the plan that stands in for HiGHS's if time runs out


def qnsd(task: Task, run: Run) -> Answer:
    """Make the plan of the flows of QNSD with shared capacity."""
    if task.is_integer:
        answer = in_whole_numbers(task, relax_by_qnsd(task, relaxation_gap(task), run), run)
    else:
        answer = plan_by_qnsd(task, run)
    return _named_for_what_ran(answer, run)


def qnsd_paper(task: Task, run: Run) -> Answer:
    """Make the plan of the average flows of the paper's own iteration."""
    solution = average_flows(task, run)
    if task.is_integer:
        return in_whole_numbers(task, solution, run)
    unserved = float(solution.routes.unserved(task.problem).sum())
    return Answer(solution.routes, solution.congestion, solution.proof.bound(unserved))


def c_qnsd(task: Task, run: Run) -> Answer:
    """Run C-QNSD, and QNSD for the bound, and search for whole units from the better routes of the two."""
    if not task.is_integer:
        answer = qnsd(task, run)
        run.notes.append("C-QNSD did not run, because nothing has to be whole")
        return answer
    as_in_paper = task.exact and task.installed is None  # a small problem can afford to fill empty queues
    seed = last_iterate(task, None, run) if as_in_paper else None
    trace, run.trace = run.trace, None  # the trace is C-QNSD's alone
    relaxed = relax_by_qnsd(task, relaxation_gap(task), run)
    run.trace = trace
    seed = seed if as_in_paper else last_iterate(task, relaxed, run)
    return _named_for_what_ran(in_whole_numbers(task, relaxed, run, seed), run)


def _named_for_what_ran(answer: Answer, run: Run) -> Answer:
    ran = {phase.name for phase in run.phases}
    return answer._replace(method=next((name for name in ("c-qnsd", "qnsd") if name in ran), "paths"))


def paths(task: Task, run: Run) -> Answer:
    """Balance the demands over whole routes."""
    return complete(task, run)


def highs(task: Task, run: Run) -> Answer:
    """Find the optimum with HiGHS: by the paper's linear program, or by branch and bound."""
    if not task.is_integer:
        # The optimum leaves no gap to spend, so consolidation only chooses among ties.
        return consolidated(task._replace(gap=0.0), _relax_exactly(task, task.gap, run), run)
    relaxed = (relax if task.scenario.integer else _relax_exactly)(task, relaxation_gap(task), run)
    return in_whole_numbers(task, relaxed, run, exhaustive=True)


def _relax_exactly(task: Task, gap: float, run: Run) -> Solution:
    problem = task.problem
    # HiGHS has no valid plan until it ends.
    solution = fallback = finish(problem, task.start, _FALLBACK_GAP, run, exact=task.exact)
    divisible = problem._replace(
        unsplittable=problem.rate < 0, delay_budget=np.full(len(problem.length), np.inf)
    )
    if count_flow_variables(divisible) <= run.params.arc_variables and not run.over():
        solution = _solve_arc_model(problem, run)
        cost, unserved = cost_of(problem, solution.routes), solution.routes.unserved(problem).sum()
        is_optimal = not unserved and cost * (1 - max(gap, 1e-6)) <= solution.proof.bound()
        if is_optimal and not task.headroom and not run.cut_short:
            return solution
    if not run.cut_short:
        solution = relax(task._replace(start=solution, installed=None), 0.0, run)
    return fallback if run.cut_short else solution


def _solve_arc_model(problem: Problem, run: Run) -> Solution:
    with run.phase("highs") as tally:
        model = ArcModel(problem, run, solver="ipm")
        model.solve()
        congestion, penalty = model.prices()
        distance, _ = Pricer(problem).cheapest(congestion, problem.rate * 0)
        routes = merge_routes(problem, repair(problem, model.routes(), congestion), 0.0)
        proof = prove(problem, congestion, distance, penalty)
        tally.iterations = model.iterations
        tally.lower_bound = proof.bound(float(routes.unserved(problem).sum()))
    run.found(routes)
    return Solution(routes, congestion, proof)
