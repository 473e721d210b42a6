"""Services with ``split: false``: one route for each demand."""

from dataclasses import replace

import pytest
from pytest import approx

from benchmarks.integer_scenarios import with_whole_flows
from solver import solve
from solver.model import Demand, Function, Service
from tests.solver.cases import METHODS_WITH_A_GAP, TWO_WAYS, at_rates, geant, random_scenario, rescaled, small
from tests.solver.reference import optimum
from tests.solver.test_against_highs import assert_optimal
from tests.solver.test_delay import with_delays
from tests.solver.validator import unserved, validate


def two_sites(*rates):
    """From a to d, through b (room for 10, at 3 a unit in all) or through c (room for 10, at 4)."""
    scenario = small(*TWO_WAYS, [])
    services = {f"s{index}": Service(f"s{index}", ("f",), split=False) for index in range(len(rates))}
    demands = tuple(Demand("a", "d", name, rate) for name, rate in zip(services, rates))
    return replace(scenario, services=services, demands=demands)


def plan_for(scenario, *method, **options):
    plan = solve(scenario, *method, **options)
    validate(scenario, plan)
    return plan


def site_loads(plan):
    return [node.load for node in plan.nodes[1:3]]


def test_flows_are_packed_where_taking_the_largest_first_would_fail(method):
    plan = plan_for(two_sites(5, 4, 4, 3, 2, 2), method)
    assert plan.status == "feasible" and site_loads(plan) == approx([10, 10])


def test_the_bound_counts_what_not_splitting_costs(method):
    plan = plan_for(two_sites(7, 6), method)
    assert site_loads(plan) == approx([7, 6])
    assert plan.cost == approx(45) and plan.gap <= 0.01  # split, it would cost 42


def test_splittable_flow_fills_what_whole_flows_leave(method):
    scenario = with_whole_flows(two_sites(7, 6, 5), ["s0", "s1"])
    plan = plan_for(scenario, method)
    assert site_loads(plan) == approx([10, 8]) and len(plan.demands[2].routes) == 2


def test_a_flow_too_large_for_any_route_gets_the_widest(method):
    scenario = two_sites(15)
    wider = replace(scenario.nodes[2], capacity=12)
    plan = plan_for(replace(scenario, nodes=(*scenario.nodes[:2], wider, scenario.nodes[3])), method)
    assert site_loads(plan) == approx([0, 12]) and unserved(plan) == approx(3)
    assert "split: false" in plan.bottlenecks[0]


def test_a_route_that_crosses_a_link_twice_needs_room_for_both():
    # f runs only at b and g only at a, so the flow goes a-b, b-a and a-b again, unless once by c.
    functions = {"f": Function("f", nodes=("b",)), "g": Function("g", nodes=("a",))}
    nodes, links = {"a": (9, 1), "b": (9, 1), "c": (0, 1)}, [("ab", 3, 1), ("ac", 3, 1), ("cb", 3, 1)]
    plan = plan_for(with_whole_flows(small(nodes, links, [("ab", 2)], functions, "fg")))
    assert plan.status == "feasible" and plan.cost == approx(4 + 8)


def test_headroom_is_given_up_only_where_a_whole_flow_needs_it(method):
    assert site_loads(plan_for(two_sites(5, 4), method, headroom=0.2)) == approx([5, 4])
    plan = plan_for(two_sites(9.5, 0.4), method, headroom=0.2)
    assert plan.status == "feasible" and sorted(site_loads(plan)) == approx([0.4, 9.5])


def test_a_warm_start_moves_nothing_for_less_than_the_gap():
    earlier = plan_for(two_sites(6.01, 6))
    plan = plan_for(two_sites(6, 6.01), warm_start=earlier)
    assert [d.routes[0].path for d in plan.demands] == [d.routes[0].path for d in earlier.demands]


@pytest.mark.parametrize("seed", range(12))
def test_small_plans_are_within_three_percent(seed, integer):
    divisible = random_scenario(seed, integer, nodes=5, demands=5)
    scenario = with_whole_flows(divisible, "xyz" if seed % 2 else "xy")
    best = optimum(scenario)
    for method in METHODS_WITH_A_GAP:
        assert_optimal(scenario, solve(scenario, method), best, 0.029)
    assert_optimal(scenario, solve(scenario, warm_start=solve(at_rates(divisible, 0.7, 1.3))), best, 0.029)
    padded = plan_for(scenario, headroom=0.2)
    assert unserved(padded) == approx(best[0], abs=2e-5) and padded.lower_bound <= best[1] * (1 + 1e-4) + 1e-5


@pytest.mark.parametrize("whole_units, whole_flows", [(True, ""), (False, "xyz"), (True, "xy")])
@pytest.mark.parametrize("seed", range(1, 6))
def test_small_plans_with_delay_bounds_are_within_three_percent(seed, whole_units, whole_flows):
    scenario = with_delays(random_scenario(seed, whole_units, nodes=4, demands=4), seed)
    scenario = with_whole_flows(scenario, whole_flows)
    best = optimum(scenario)
    for method in METHODS_WITH_A_GAP:
        assert_optimal(scenario, solve(scenario, method), best, 0.029)


@pytest.mark.parametrize("seed", range(3))
def test_annealing_alone_keeps_delay_bounds_and_whole_flows(seed, integer):
    scenario = with_whole_flows(with_delays(random_scenario(seed, integer, nodes=12, demands=60), seed), "xy")
    plan = plan_for(scenario, time_limit=0.3, keep_improving=False)
    assert "anneal" in {stage.name for stage in plan.stages}


@pytest.mark.parametrize("flow, money", [(1e9, 1e-9), (1e-6, 1e5)])
def test_units_of_measure_do_not_matter(flow, money):
    plan = plan_for(rescaled(two_sites(7, 6, 2), flow, money))
    assert plan.cost / flow / money == approx(9 * 3 + 6 * 4) and plan.gap <= 0.01


@pytest.mark.parametrize("services", ["abc", "a"])
def test_a_congested_network_gets_whole_flows_within_the_gap(services):
    plan = plan_for(with_whole_flows(geant(), services))
    assert plan.status == "feasible" and plan.gap <= 0.01


def test_an_overloaded_network_serves_nearly_as_much_in_whole_flows():
    scenario = at_rates(geant(), 1.3)
    total, plan = sum(demand.rate for demand in scenario.demands), plan_for(with_whole_flows(scenario))
    assert 0 < unserved(plan) <= unserved(solve(scenario)) + 0.0025 * total
