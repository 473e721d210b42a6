"""``check_plan`` accepts what the tests' own validator accepts, and names every kind of fault."""

from dataclasses import replace

import pytest
from pytest import approx

from solver import InputError, OverloadError, check_plan, solve
from solver.model import Demand, Function, Link, Node, Scenario, Service
from solver.plan import DemandPlan, Plan, Route
from tests.solver.cases import random_scenario
from tests.solver.validator import unserved, validate

LINKS = (Link("a", "b", 9, delay=1), Link("b", "a", 9), Link("b", "c", 9, delay=1), Link("c", "b", 9))
SCENARIO = Scenario(
    (Node("a", 1), Node("b", 2, 9), Node("c", 3, 9)),
    (*LINKS, Link("a", "c", 9, delay=5)),
    {"f": Function("f"), "g": Function("g", nodes=("c",))},
    {"s": Service("s", ("f", "g"))},
    (Demand("a", "c", "s", 2),),
)
GOOD = Route(2, ("a", "b", "c"), (1, 2))
DIRECT = Route(1, ("a", "c"), (1, 1))


def plan_of(*routes):
    return Plan("feasible", "mine", 0, 99, 0, (DemandPlan("a", "c", "s", 7, 0, routes),), (), (), ())


def with_service(**changes):
    return replace(SCENARIO, services={"s": Service("s", ("f", "g"), **changes)})


@pytest.mark.parametrize("seed", range(8))
def test_the_solvers_plans_pass_at_their_own_cost(seed, integer):
    scenario = random_scenario(seed, integer, nodes=4, demands=4)
    plan = solve(scenario, "paths")
    validate(scenario, plan)
    checked = check_plan(scenario, replace(plan, demands=plan.demands[::-1], cost=0, links=()))
    assert (checked.status, checked.cost) == (plan.status, approx(plan.cost))
    assert unserved(checked) == approx(unserved(plan))


def test_only_the_routes_are_trusted():
    plan = check_plan(SCENARIO, plan_of(replace(GOOD, rate=0.5)))
    assert (plan.status, plan.cost, plan.lower_bound) == ("partial", 2, 0)
    assert (plan.demands[0].rate, plan.demands[0].unserved, plan.demands[0].routes[0].delay) == (2, 1.5, 2)


@pytest.mark.parametrize(
    "scenario, route, cause",
    [
        (SCENARIO, Route(1, ("b", "c"), (0, 1)), "must lead from a to c"),
        (SCENARIO, Route(1, (), ()), "must lead from a to c"),
        (SCENARIO, Route(1, ("a", "x", "c"), (2, 2)), "no link a -> x"),
        (SCENARIO, replace(DIRECT, lanes=(1,)), r"no link a -> c \(lane 1\)"),
        (SCENARIO, replace(DIRECT, lanes=(0, 0)), "one lane for each hop"),
        (SCENARIO, replace(DIRECT, processing=(1,)), "skips function g"),
        (SCENARIO, replace(DIRECT, processing=(1, 1, 1)), "3 positions, for a chain of 2"),
        (SCENARIO, replace(DIRECT, processing=(1, 2)), "not on its path"),
        (SCENARIO, replace(DIRECT, processing=(-1, 1)), "not on its path"),
        (SCENARIO, Route(1, ("a", "c", "b", "c"), (2, 1)), "g runs before"),
        (SCENARIO, Route(1, ("a", "b", "c"), (1, 1)), "g cannot run at b"),
        (SCENARIO, replace(DIRECT, processing=(0, 1)), "f cannot run at a"),
        (SCENARIO, replace(DIRECT, rate=float("nan")), "finite number"),
        (SCENARIO, replace(DIRECT, rate=-1), "at least 0"),
        (SCENARIO, replace(DIRECT, rate=100), "to 101, of a demand for 2"),
        (with_service(symmetric=True), DIRECT, "no link c -> a for its replies"),
        (with_service(max_delay=2), DIRECT, "takes 5 ms"),
        (with_service(split=False), DIRECT, "split: false"),
    ],
)
def test_a_fault_names_its_demand_and_route(scenario, route, cause):
    with pytest.raises(InputError, match=rf"demand a -> c \(s\), route 2: .*{cause}") as caught:
        check_plan(scenario, plan_of(replace(GOOD, rate=1), route))
    assert not isinstance(caught.value, OverloadError)


def test_the_demands_must_be_the_scenarios():
    plan = plan_of(GOOD)
    other = replace(plan.demands[0], source="b")
    for demands, cause in (
        ((), "leaves it out"),
        (plan.demands * 2, "twice"),
        ((*plan.demands, other), "no such"),
    ):
        with pytest.raises(InputError, match=cause):
            check_plan(SCENARIO, replace(plan, demands=demands))


@pytest.mark.parametrize(
    "scenario, name",
    [
        (replace(SCENARIO, links=(Link("a", "b", 1.9), *LINKS[1:])), "link a -> b"),
        (replace(with_service(symmetric=True), links=(*LINKS[:3], Link("c", "b", 1))), "link c -> b"),
        (replace(SCENARIO, nodes=(*SCENARIO.nodes[:2], Node("c", 3, 1))), "node c"),
        (replace(SCENARIO, nodes=(*SCENARIO.nodes[:2], Node("c", 3, 9, (1.0,))), integer=True), "node c"),
    ],
)
def test_an_overload_is_told_apart_and_still_priced(scenario, name):
    with pytest.raises(OverloadError, match=f"route 1: {name} is overloaded") as caught:
        check_plan(scenario, plan_of(GOOD))
    assert caught.value.plan.cost >= 8
    with pytest.raises(InputError, match="skips function g"):  # a worse fault goes first
        check_plan(scenario, plan_of(GOOD, Route(0, GOOD.path, (1,))))
