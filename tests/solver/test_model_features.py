"""The extensions and the hard inputs, on cases small enough to work out by hand."""

from dataclasses import replace

import pytest
from pytest import approx

from solver import solve
from solver.model import Function, Link, Node, Scenario
from tests.solver.cases import bundled, rescaled, small
from tests.solver.validator import unserved, validate

LINE = [("ab", 10, 1), ("bc", 10, 1)]
NODES = {"a": (10, 3), "b": (10, 1), "c": (10, 2)}


def plan_for(scenario, method=None, **options):
    plan = solve(scenario, method, **options)
    validate(scenario, plan)
    return plan


def sites(plan):
    return {(placed.node, placed.function): placed.load for placed in plan.placement}


def test_a_function_runs_only_where_available_even_if_the_route_turns_back(method, integer):
    scenario = small(NODES, LINE, [("ab", 1)], {"f": Function("f", nodes=("c",))}, integer=integer)
    (route,) = plan_for(scenario, method).demands[0].routes
    assert (route.path, route.processing) == (("a", "b", "c", "b"), (2,))


@pytest.mark.parametrize("scaling, site, cost", [(0.25, "a", 6), (4, "c", 12)])
def test_shrinking_happens_early_and_growing_late(method, integer, scaling, site, cost):
    nodes = dict.fromkeys("abc", (10, 1))
    scenario = small(nodes, LINE, [("ac", 4)], {"f": Function("f", scaling=scaling)}, integer=integer)
    plan = plan_for(scenario, method)
    assert (sites(plan), plan.cost) == (approx({(site, "f"): 4}), approx(cost))


def test_functions_with_their_own_cost_are_rounded_apart(method):
    functions = {"f": Function("f", cost=5), "g": Function("g", cost=7), "h": Function("h")}
    plan = plan_for(small({"a": (3, 1)}, [], [("aa", 0.25)], functions, "fgh", integer=True), method)
    assert (plan.cost, plan.nodes[0].units) == (13, 3)


def test_rounding_apart_can_force_a_function_elsewhere(method):
    functions = {"f": Function("f", cost=1), "g": Function("g", cost=1)}
    scenario = small(
        {"a": (1, 1), "b": (1, 1)}, [("ab", 9, 10)], [("aa", 0.25)], functions, "fg", integer=True
    )
    plan = plan_for(scenario, method)
    assert (plan.status, plan.cost) == ("feasible", 22)


def test_economies_of_scale_gather_load_up_to_the_end_of_the_list(method):
    nodes = {"a": (10, 3), "b": (10, (5.0, 6.0, 7.0, 8.0))}
    for rate, cost in ((1, 3), (4, 8), (5, 11)):
        scenario = small(nodes, [("ab", 10, 0)], [("ab", rate)], integer=True)
        assert plan_for(scenario, method).cost == cost


def test_requirements_by_node_and_by_link(method):
    functions = {"f": Function("f", requirement_at={"b": 5})}
    plan = plan_for(small(NODES, [("ab", 10, 1, 3.0), ("bc", 10, 1)], [("ac", 1)], functions), method)
    assert (sites(plan), plan.cost) == (approx({("c", "f"): 1}), approx(6))


def test_parallel_links_fill_cheapest_first(method, integer):
    plan = plan_for(small(NODES, [("ab", 9, 2), ("ab", 2, 1)], [("ab", 3)], integer=integer), method)
    assert {route.lanes: route.rate for route in plan.demands[0].routes} == approx({(): 1, (1,): 2})


def test_replies_load_the_way_back_and_every_function_unscaled(method, integer):
    functions = {"f": Function("f", scaling=2)}
    plan = plan_for(small(NODES, LINE, [("ac", 1, 3)], functions, symmetric=True, integer=integer), method)
    assert sites(plan) == approx({("b", "f"): 4}) and plan.demands[0].reply_rate == 3
    assert [link.load for link in plan.links] == approx([1, 3, 2, 3])


@pytest.mark.parametrize("reply", [None, 0.0])
def test_a_symmetric_route_avoids_one_way_links(method, reply):
    scenario = small(NODES, LINE, [("ac", 1, reply)], chain=(), symmetric=True)
    scenario = replace(scenario, links=(*scenario.links, Link("a", "c", 10, 0.1)))
    assert plan_for(scenario, method).demands[0].routes[0].path == ("a", "b", "c")


def test_overload_serves_most_before_it_saves_cost(method, integer):
    # The long demand would take the room of two short ones.
    scenario = small(NODES, [("ab", 1, 1), ("bc", 1, 1)], [("ac", 1), ("ab", 1), ("bc", 1)], integer=integer)
    plan = plan_for(scenario, method)
    assert [demand.unserved for demand in plan.demands] == approx([1, 0, 0])
    assert plan.cost == approx(4) and plan.gap <= 0.01
    assert plan.bottlenecks == (
        "link a -> b and link b -> c are full, which leaves a rate of 1 unserved: a -> c (s)",
    )


def test_full_nodes_are_all_named(method):
    plan = plan_for(small({"a": (1, 1), "b": (1, 2), "c": (0, 1)}, LINE, [("ac", 3)]), method)
    assert unserved(plan) == approx(1) and "node a and node b are full" in plan.bottlenecks[0]


@pytest.mark.parametrize(
    "links, hosts, symmetric, reason",
    [
        ([Link("a", "b", 5)], None, False, "no path of links with capacity"),
        ([Link("a", "c", 0)], None, False, "no path of links with capacity"),
        ([Link("a", "c", 5)], (), False, "function f has no node"),
        ([Link("a", "c", 5)], ("b",), False, "no path passes the sites of f"),
        ([Link("a", "c", 5)], None, True, "reverse links"),
    ],
)
def test_a_demand_with_no_route_says_why(method, links, hosts, symmetric, reason):
    scenario = small(NODES, [], [("ac", 1)], {"f": Function("f", nodes=hosts)}, symmetric=symmetric)
    plan = plan_for(replace(scenario, links=tuple(links)), method)
    assert unserved(plan) == 1 and reason in plan.bottlenecks[0] and "a -> c (s)" in plan.bottlenecks[0]


def test_no_slack_at_all(method):
    scenario = bundled("abilene")
    used = solve(scenario)
    nodes = tuple(replace(node, capacity=use.load) for node, use in zip(scenario.nodes, used.nodes))
    links = tuple(replace(link, capacity=use.load) for link, use in zip(scenario.links, used.links))
    plan = plan_for(replace(scenario, nodes=nodes, links=links), method)
    assert (plan.status, plan.cost) == ("feasible", approx(246))


def test_free_resources_give_fewest_hops(method, integer):
    plan = plan_for(replace(rescaled(bundled("abilene-integer"), money=0), integer=integer), method)
    assert plan.cost == 0
    assert [[len(route.path) - 1 for route in demand.routes] for demand in plan.demands] == [[5], [3]]


def test_zero_rates_loops_empty_chains_and_repeated_functions(method, integer):
    demands = [("ac", 0), ("bb", 2)]
    twice = plan_for(small(NODES, LINE, demands, chain="ff", integer=integer), method)
    assert twice.demands[0].routes == () and twice.demands[1].routes[0].processing == (0, 0)
    assert twice.cost == approx(4)
    empty = plan_for(small(NODES, LINE, demands, chain=(), integer=integer), method)
    assert empty.cost == 0 and empty.demands[1].routes[0].path == ("b",)


@pytest.mark.parametrize("nodes", [(), (Node("a", 1),)])
def test_nothing_to_do(method, integer, nodes):
    scenario = Scenario(nodes, integer=integer)
    plan = plan_for(scenario, method, warm_start=solve(bundled("abilene")), headroom=0.1)
    assert (plan.status, plan.cost, plan.gap) == ("feasible", 0, 0)


@pytest.mark.parametrize("tiny", [1e-6, 1e-9, 1e-13])
def test_a_tiny_rate_beside_a_large_one_gets_a_sensible_route(method, tiny):
    plan = plan_for(small(NODES, [*LINE, ("ac", 1, 5)], [("bc", 12), ("ac", tiny), ("ba", tiny)]), method)
    assert [demand.unserved for demand in plan.demands] == approx([1, 0, 0], abs=2 * tiny + 1e-7)
    assert plan.demands[2].unserved == 0 and plan.demands[2].routes[0].path == ("b", "a")


@pytest.mark.parametrize("rate", [1e9 + 0.5, 1e-5])
def test_whole_units_at_extreme_rates(method, rate):
    scenario = small(dict.fromkeys("ab", (2e9, 1)), [("ab", 2e9, 1)], [("ab", rate)], integer=True)
    plan = plan_for(scenario, method)
    assert (plan.status, plan.cost) == ("feasible", approx(2 * (int(rate) + 1)))


def test_a_price_is_the_saving_per_extra_unit(method):
    plan = plan_for(small({"a": (10, 3), "b": (2, 1)}, [("ab", 10, 1)], [("ab", 5)]), method)
    assert [node.price for node in plan.nodes] == approx([0, 2], abs=1e-4)


@pytest.mark.parametrize("capacity", [1e4, 1e7, 1e9])
def test_large_whole_capacities_are_filled_and_not_exceeded(method, capacity):
    demands = [("ac", 0.7 * capacity + 0.3), ("bc", 0.61 * capacity), ("ab", 0.13 * capacity)]
    links = [(ends, capacity, 1) for ends in ("ab", "bc")]
    plan = plan_for(small(dict.fromkeys("abc", (capacity, 1)), links, demands, integer=True), method)
    assert plan.links[2].units == capacity and unserved(plan) == approx(0.31 * capacity + 0.3)
