"""Who goes short when not everything fits."""

from dataclasses import replace

import pytest
from pytest import approx

from benchmarks.integer_scenarios import with_whole_flows
from solver import SolveParams, solve
from solver.model import Demand, Link, Node, Scenario, Service
from tests.solver.cases import METHODS_WITH_A_GAP, small
from tests.solver.validator import unserved, validate


def shares(plan):
    return [1 - demand.unserved / demand.rate for demand in plan.demands]


def funnel(access_costs, rates, capacity):
    """Sources that each have a link of their own to a hub, whose one link to the target is too small."""
    sources = [f"s{index}" for index in range(len(rates))]
    return Scenario(
        tuple(Node(name, dpid) for dpid, name in enumerate([*sources, "hub", "target"], 1)),
        (
            *(Link(name, "hub", 1e3, cost) for name, cost in zip(sources, access_costs)),
            Link("hub", "target", capacity),
        ),
        services={"s": Service("s")},
        demands=tuple(Demand(name, "target", "s", rate) for name, rate in zip(sources, rates)),
    )


@pytest.mark.parametrize("method", METHODS_WITH_A_GAP)
def test_demands_that_cost_alike_get_equal_shares(method):
    scenario = funnel([1, 1, 1], [10, 4, 6], 14)
    plan = solve(scenario, method)
    validate(scenario, plan)
    assert shares(plan) == approx([0.7] * 3)


@pytest.mark.parametrize("gap, dear_share", [(0, 0), (0.01, 0.02), (0.05, 0.1), (0.5, 0.5)])
def test_a_dearer_demand_gets_what_the_gap_pays_for(gap, dear_share):
    # The least cost is 20, and each unit of the dear demand adds 1.
    plan = solve(funnel([1, 2], [10, 10], 10), gap=gap)
    assert shares(plan) == approx([1 - dear_share, dear_share], abs=2e-4)
    assert plan.gap <= gap + 1e-7


def test_each_bottleneck_has_its_own_share_and_no_throughput_is_given_up():
    nodes = dict.fromkeys("abcxyz", (0, 1))
    links = [("xa", 99, 0), ("ab", 4, 1), ("bc", 9, 1), ("cy", 99, 0), ("yz", 99, 0)]
    demands = [("ab", 4), ("xb", 4), ("bc", 6), ("by", 4), ("ac", 1), ("yz", 5)]
    plan = solve(small(nodes, links, demands, chain=()), gap=0.2)
    assert shares(plan) == approx([0.5, 0.5, 0.9, 0.9, 0, 1])


@pytest.mark.parametrize("method", METHODS_WITH_A_GAP)
def test_whole_flows_share_a_bottleneck(method):
    scenario = with_whole_flows(funnel([1, 1, 1], [10, 4, 6], 14))
    plan = solve(scenario, method)
    validate(scenario, plan)
    assert shares(plan) == approx([0.7] * 3)


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("rates, served", [([10, 4, 6], [7, 3, 4]), ([10, 10], [7, 7])])
def test_whole_units_are_shared_at_no_extra_cost(rates, served, split):
    scenario = replace(funnel([1] * len(rates), rates, 14), integer=True)
    scenario = scenario if split else with_whole_flows(scenario)
    plan = solve(scenario, time_limit=200)
    validate(scenario, plan)
    assert [demand.rate - demand.unserved for demand in plan.demands] == approx(served)
    assert plan.cost == 28 and shares(solve(scenario, warm_start=plan)) == approx(shares(plan))


def test_a_large_overload_starves_nobody_either():
    count = SolveParams().exact_overload_demands + 1
    scenario = funnel([1 + index / 20 for index in range(11)], [1] * 11, 0.94 * count)
    services = {f"s{index}": Service(f"s{index}") for index in range(count // 11)}
    demands = tuple(replace(demand, service=name) for name in services for demand in scenario.demands)
    scenario = replace(scenario, services=services, demands=demands)
    plan = solve(scenario)
    validate(scenario, plan)
    assert plan.stages[-1].name == "shed" and plan.gap <= 0.01
    assert unserved(plan) == approx(0.06 * count, abs=0.001 * count)
    assert min(shares(plan)) > 0.4
