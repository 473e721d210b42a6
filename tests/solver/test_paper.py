"""The paper's experiments, and its iterations as published."""

import pytest
from pytest import approx

from benchmarks.solver_numpy import numpy_qnsd
from solver import solve
from solver.core.problem import build_problem
from solver.model import Function
from solver.qnsd.qnsd import Qnsd
from solver.qnsd.raw import run_raw
from tests.solver.cases import bundled, rescaled, small
from tests.solver.reference import optimum
from tests.solver.validator import validate


@pytest.mark.parametrize(
    "name, cost", [("abilene", 246), ("abilene-integer", 10), ("abilene-integer-half", 7)]
)
def test_every_method_finds_the_optimum(name, cost, method):
    plan = solve(bundled(name), method)
    validate(bundled(name), plan)
    assert (plan.method, plan.cost, plan.lower_bound) == (method, approx(cost), approx(cost))


def test_the_default_starts_with_the_papers_algorithm():
    for name, method in (("abilene", "qnsd"), ("abilene-integer", "c-qnsd")):
        plan = solve(bundled(name))
        assert plan.method == plan.stages[0].name == method and plan.stages[0].iterations > 500


def test_qnsd_alone_proves_most_of_the_bound_on_abilene():
    assert 0.97 * 246 < solve(bundled("abilene")).stages[0].lower_bound <= 246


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
