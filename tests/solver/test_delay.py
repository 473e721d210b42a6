"""Delay bounds, against a linear program over a graph expanded by whole milliseconds."""

import json
import random
from dataclasses import replace

import pytest
from pytest import approx

from nsdp_ryu.commands.plan_summary import summarise
from solver import SolveParams, load_plan, solve
from solver.model import Demand, Function, Link, Node, Scenario, Service
from solver.plan.accounting import build_plan
from solver.translation.quickest import quickest_routes
from tests.solver.cases import METHODS_WITH_A_GAP, random_scenario
from tests.solver.reference import optimum
from tests.solver.test_against_highs import assert_optimal
from tests.solver.validator import validate


def with_delays(scenario, seed):
    """Make cheap links slow, so that the bounds bind."""
    rng = random.Random(seed)

    def delay(link):
        cheap = not isinstance(link.cost, tuple) and link.cost < 1.7
        return float(rng.choice((2, 3, 4) if cheap else (0, 1, 1)))

    return replace(
        scenario,
        links=tuple(replace(link, delay=delay(link)) for link in scenario.links),
        functions={name: replace(f, delay=rng.choice((0, 0, 1))) for name, f in scenario.functions.items()},
        services={
            name: replace(service, max_delay=rng.choice((None, 0, 3, 4, 5, 5, 6, 7)))
            for name, service in scenario.services.items()
        },
    )


def bounded(scenario, max_delay):
    services = {name: replace(service, max_delay=max_delay) for name, service in scenario.services.items()}
    return replace(scenario, services=services)


def slow_or_dear(max_delay, quick_capacity=9.0):
    """From a to c: through b for 2 in 10.1 ms, or straight for 5 in 0.1 ms. The function takes 0.2 ms."""
    return Scenario(
        (Node("a", 1, 9.0), Node("b", 2), Node("c", 3)),
        (
            Link("a", "b", 9.0, delay=10.0),
            Link("b", "c", 9.0, delay=0.1),
            Link("a", "c", quick_capacity, 5.0, delay=0.1),
        ),
        {"f": Function("f", delay=0.2)},
        {"s": Service("s", ("f",), max_delay=max_delay)},
        (Demand("a", "c", "s", 1.0),),
    )


@pytest.mark.parametrize("seed", range(30))
def test_every_method_is_optimal_under_delay_bounds(seed):
    scenario = with_delays(random_scenario(seed), seed)
    best = optimum(scenario)
    for method in METHODS_WITH_A_GAP:
        assert_optimal(scenario, solve(scenario, method), best, 0.01)
    assert_optimal(scenario, solve(scenario, warm_start=solve(bounded(scenario, None))), best, 0.01)


@pytest.mark.parametrize("seed", [1, 4])
def test_larger_plans_are_optimal_where_the_bounds_change_the_optimum(seed):
    scenario = with_delays(random_scenario(seed, nodes=9, demands=200), seed)
    best = optimum(scenario)
    assert best != approx(optimum(bounded(scenario, None)), rel=0.02)
    assert_optimal(scenario, solve(scenario), best, 0.01)
    assert_optimal(scenario, solve(scenario, warm_start=solve(bounded(scenario, None))), best, 0.01)


def test_a_bound_that_is_met_exactly_is_kept():
    assert 0.1 + 0.2 > 0.3
    assert solve(slow_or_dear(0.3)).cost == approx(6)
    assert solve(slow_or_dear(10.3)).cost == approx(3)


def test_a_demand_that_cannot_be_in_time_is_told_its_least_delay(integer):
    scenario = replace(slow_or_dear(0.25), integer=integer)
    plan = solve(scenario)
    validate(scenario, plan)
    assert (plan.demands[0].unserved, plan.demands[0].least_delay) == (1, approx(0.3))
    assert plan.bottlenecks == (
        "no route keeps the max_delay of service s, 0.25 ms: a -> c takes at least 0.3 ms",
    )
    assert quickest_routes(scenario, [0])[0].path == ("a", "c")


def test_the_least_delay_leaves_out_a_link_with_no_capacity():
    earlier = solve(slow_or_dear(0.25))
    assert solve(slow_or_dear(5, quick_capacity=0), warm_start=earlier).demands[0].least_delay == approx(10.3)


def test_a_full_link_is_named_when_the_way_round_it_is_too_slow():
    plan = solve(slow_or_dear(5, quick_capacity=0.4))
    assert plan.demands[0].unserved == approx(0.6) and plan.demands[0].least_delay is None
    assert plan.bottlenecks[0].startswith("link a -> c is full on the routes that keep max_delay")


def test_a_route_that_stays_gets_todays_delay():
    scenario = slow_or_dear(None)
    earlier, slower = solve(scenario), replace(scenario, functions={"f": Function("f", delay=3.0)})
    rebuilt = build_plan(slower, earlier.demands, method="installed", lower_bound=0.0)
    for plan in (solve(slower, warm_start=earlier), rebuilt):
        assert plan.demands[0].routes[0].delay == approx(13.1)


@pytest.mark.parametrize("max_delay", [0.25, 5])
def test_delays_survive_a_plan_file(max_delay, tmp_path):
    plan = solve(slow_or_dear(max_delay))
    (tmp_path / "plan.json").write_text(json.dumps(plan.to_dict()))
    assert load_plan(tmp_path / "plan.json") == plan


def test_the_summary_shows_delays_only_where_there_are_any():
    scenario = slow_or_dear(5)
    assert "s  0.3 ms, of 5 allowed; the slowest is a -> c" in summarise(scenario, solve(scenario))
    assert "Delay" not in summarise(random_scenario(1), solve(random_scenario(1)))


def test_a_search_that_runs_out_of_room_leaves_a_valid_plan_and_a_true_bound():
    # Each hop is free and slow or dear and quick, in powers of two, so no path dominates another.
    hops, allowed = 12, 1365
    links = [
        Link(f"n{hop}", f"n{hop + 1}", 9.0, cost, delay=2.0**hop - cost)
        for hop in range(hops)
        for cost in (0.0, 2.0**hop)
    ]
    nodes = tuple(Node(f"n{index}", index + 1) for index in range(hops + 1))
    service, demand = Service("s", max_delay=allowed), Demand("n0", f"n{hops}", "s", 1.0)
    scenario, least = Scenario(nodes, tuple(links), {}, {"s": service}, (demand,)), 2**hops - 1 - allowed
    assert solve(scenario).cost == approx(least)
    plan = solve(scenario, params=SolveParams(search_paths=50))
    validate(scenario, plan)
    assert plan.status == "feasible" and plan.lower_bound <= least < plan.cost
