"""The paper's experiments, and its iterations as published."""

import pytest
from pytest import approx

from benchmarks.solver_numpy import numpy_qnsd
from solver import solve
from solver.core.problem import build_problem
from solver.model import Function
from solver.params import SolveParams
from solver.qnsd.qnsd import Qnsd
from solver.qnsd.raw import run_raw
from tests.solver.cases import at_rates, bundled, rescaled, small
from tests.solver.reference import optimum
from tests.solver.validator import validate


@pytest.mark.parametrize(
    "name, cost", [("abilene", 246), ("abilene-integer", 10), ("abilene-integer-half", 7)]
)
def test_every_method_finds_the_optimum(name, cost, method):
    plan = solve(bundled(name), method)
    validate(bundled(name), plan)
    assert (plan.cost, plan.lower_bound) == (approx(cost), approx(cost))


@pytest.mark.parametrize("name, cost", [("abilene-integer", 10), ("abilene-integer-half", 7)])
def test_cqnsd_itself_makes_both_integer_plans(name, cost):
    points = []
    plan = solve(bundled(name), trace=points.append)
    assert (plan.method, plan.cost) == ("c-qnsd", cost)
    assert (points[-1].stage, points[-1].cost, points[-1].violation) == ("c-qnsd", cost, 0)
    assert sum(stage.flow_share for stage in plan.stages if stage.name == "c-qnsd") == 1


def test_cqnsd_does_not_run_where_its_budget_would_be_a_token():
    plan = solve(bundled("abilene-integer-half"), params=SolveParams(cqnsd_work=1000))
    assert (plan.method, plan.cost) == ("qnsd", 7) and "c-qnsd" not in [stage.name for stage in plan.stages]
    assert plan.notes == ("C-QNSD did not run, because the network is beyond its budget",)


def test_the_papers_average_flows_become_the_plan():
    scenario, points = bundled("abilene"), []
    plan = solve(scenario, "qnsd-paper", params=SolveParams(v=300, theta=0.9), trace=points.append)
    validate(scenario, plan)
    raw = run_raw(scenario, v=300, theta=0.9)
    assert (points[-1].iteration, points[-1].cost) == (15000, approx(raw.cost))
    assert [stage.name for stage in plan.stages] == ["qnsd-paper", "repair"] and not plan.notes
    assert plan.stages[0].flow_share > 0.99 and plan.lower_bound <= 246 == approx(plan.cost, rel=0.005)


@pytest.mark.parametrize("iterations, factor", [(1, 1), (300, 1), (3000, 2)])
def test_the_papers_plan_is_valid_however_poor_the_iteration(iterations, factor):
    scenario = at_rates(bundled("abilene"), factor)
    plan = solve(scenario, "qnsd-paper", params=SolveParams(v=300, iterations=iterations))
    validate(scenario, plan)
    served = sum(demand.rate - demand.unserved for demand in plan.demands)
    assert served == approx(min(18 * factor, 110 / 4)) and bool(plan.notes) == (factor > 1)
    assert iterations > 1 or plan.stages[1].flow_share == 1


def test_raw_qnsd_converges():
    result = run_raw(bundled("abilene"), v=300, theta=0.9, iterations=15000)
    assert result.cost == approx(246, rel=0.01) and result.violation < 0.01 and result.iterations == 15000


@pytest.mark.parametrize("flow, money", [(1, 1), (1e9, 1e-3), (1e-6, 1e4)])
def test_raw_qnsd_chooses_v_whatever_the_units(flow, money):
    result = run_raw(rescaled(bundled("abilene"), flow, money))
    assert result.cost / flow / money == approx(246, rel=0.02) and result.violation / flow < 0.02


@pytest.mark.parametrize("name, v, cost", [("abilene-integer", 1000, 10), ("abilene-integer-half", 100, 7)])
def test_raw_cqnsd_settles_on_the_optimum(name, v, cost):
    result = run_raw(bundled(name), v=v, theta=0.9, iterations=15000)
    assert (result.method, result.cost, result.violation) == ("c-qnsd", cost, 0)


@pytest.mark.parametrize("iterations", [100, 255, 256, 1000])
def test_the_kernel_follows_the_plain_iteration(iterations):
    # Whole rates and requirements of 1 and 2 keep the arithmetic exact, so that ties break alike.
    nodes, links = {"a": (4, 3), "b": (2, 1), "c": (6, 2)}, [("ab", 4, 1), ("bc", 4, 2), ("ac", 2, 1)]
    functions = {"f": Function("f"), "g": Function("g", 2)}
    problem = build_problem(small(nodes, links, [("ac", 1), ("ba", 1), ("cb", 1)], functions, "fg"))
    qnsd = Qnsd(problem, 10, 0.0)
    qnsd.advance(iterations)
    assert 0 < qnsd.cost == approx(numpy_qnsd(problem, 10, 0.0, iterations))


def test_the_kernel_follows_the_plain_iteration_with_momentum():
    problem = build_problem(bundled("abilene"))
    qnsd = Qnsd(problem, 300, 0.9)
    qnsd.advance(1023)  # still in the transient, whose length momentum sets
    assert qnsd.cost == approx(numpy_qnsd(problem, 300, 0.9, 1023), rel=0.02)


@pytest.mark.parametrize("symmetric", [False, True])
def test_raw_qnsd_handles_the_extensions(symmetric):
    functions = {
        "f": Function("f", scaling=0.5, nodes=("b", "c"), requirement_at={"b": 2}),
        "g": Function("g", cost=0.5),
    }
    nodes, links = {"a": (9, 1), "b": (4, 1), "c": (9, 3)}, [("ab", 1, 1), ("ab", 9, 2), ("bc", 9, 1, 2.0)]
    scenario = small(nodes, links, [("ac", 2, 1), ("ca", 1, 0.2)], functions, "fg", symmetric)
    result = run_raw(scenario, v=2000, theta=0.9, iterations=2**17 - 1)
    assert result.cost == approx(optimum(scenario)[1], rel=0.01) and result.violation < 0.01
