"""Networks with too many demands for the route program alone, and too little capacity."""

from dataclasses import replace
from functools import cache, partial

import pytest

from benchmarks.scenarios import congested
from solver import SolveParams, solve
from solver.run import Run
from solver.scenario import parse_scenario
from tests.solver.cases import at_rates, random_scenario
from tests.solver.reference import optimum
from tests.solver.test_against_highs import assert_optimal
from tests.solver.validator import unserved, validate


@cache
def polska():
    return parse_scenario(congested("sndlib/polska", sources=3))


def choked(scaling=1.0):
    """Let only a trickle into one node."""
    links = tuple(
        replace(link, capacity=1.0 if link.target == "n0" else 2 * link.capacity) for link in polska().links
    )
    functions = {**polska().functions, "a0": replace(polska().functions["a0"], scaling=scaling)}
    return replace(polska(), links=links, functions=functions)


def phases(plan):
    return [phase.name for phase in plan.stages]


# Treat as large the scenarios that the reference can still solve.
solve_as_if_large = partial(solve, params=SolveParams(exact_overload_demands=100))


@cache
def choked_optimum():
    return optimum(choked())


@pytest.mark.parametrize("warm", [False, True])
def test_a_cut_of_links_is_named_and_lets_the_most_through(warm):
    plan = solve(choked(), warm_start=solve(polska()) if warm else None)
    assert_optimal(choked(), plan, choked_optimum(), 0.01)
    assert "-> n0" in plan.bottlenecks[0]


@pytest.mark.parametrize("cause", ["shrinking flow", "growing flow", "compute"])
def test_other_overloads_serve_the_most_too(cause):
    scenario = at_rates(polska(), 2) if cause == "compute" else choked(0.6 if "shrinking" in cause else 1.4)
    best = optimum(scenario)
    for earlier in (None, solve(polska())):
        assert_optimal(scenario, solve(scenario, warm_start=earlier), best, 0.01)


def test_a_route_program_that_starts_as_a_large_one_does_is_optimal_too():
    scenario = at_rates(polska(), 2)
    plan = solve(scenario, params=SolveParams(interior_point_demands=0))
    assert_optimal(scenario, plan, optimum(scenario), 0.01)
    assert "route-lp" in phases(plan)


def test_headroom_is_given_up_before_any_demand_is():
    plan = solve(choked(), headroom=0.1)
    validate(choked(), plan)
    assert unserved(plan) == pytest.approx(choked_optimum()[0], abs=2e-5)


def test_all_is_served_again_once_the_overload_ends():
    plan = solve(polska(), warm_start=solve(choked()))
    validate(polska(), plan)
    assert plan.status == "feasible" and plan.cost * 0.99 <= solve(polska(), "highs").cost


@pytest.mark.parametrize("phase", ["max-flow", "shed", "route-lp"])
def test_running_out_of_time_leaves_a_valid_plan(monkeypatch, phase):
    scenario, begin = at_rates(polska(), 2), Run.phase
    solve(scenario)  # loads the kernels

    def out_of_time(run, name, *steps):
        if name == phase:
            run._time_limit = 0.0
        return begin(run, name, *steps)

    monkeypatch.setattr(Run, "phase", out_of_time)
    plan = solve(scenario)
    validate(scenario, plan)
    assert plan.stages[-1].name == phase and "stopped early" in plan.bottlenecks[0]


def test_a_last_sliver_of_service_that_costs_a_fortune_does_not_spoil_the_proof():
    whole = random_scenario(9032, nodes=14, demands=170)
    links = tuple(link for link in whole.links if {link.source, link.target} != {"n4", "n12"})
    scenario = at_rates(replace(whole, links=links), 0.3)
    exact = solve(scenario, "highs")
    for earlier in (None, solve(whole)):
        plan = solve(scenario, warm_start=earlier)
        validate(scenario, plan)
        assert unserved(plan) == pytest.approx(unserved(exact), abs=1e-5 * sum(d.rate for d in plan.demands))
        assert plan.gap <= 0.01


def assert_nearly_the_most(scenario, plan):
    validate(scenario, plan)
    least, least_cost = optimum(scenario, unserved(plan))
    assert least - 1e-6 <= unserved(plan) <= least + 0.001 * sum(d.rate for d in scenario.demands)
    assert plan.lower_bound <= least_cost * (1 + 1e-6) and plan.gap <= 0.01


@pytest.mark.parametrize("factor, warm", [(1.45, True), (2, False)])
def test_a_large_overload_is_proven_to_a_thousandth_without_a_linear_program(factor, warm):
    scenario = at_rates(polska(), factor)
    plan = solve_as_if_large(scenario, warm_start=solve_as_if_large(polska()) if warm else None)
    assert_nearly_the_most(scenario, plan)
    assert "shed" in phases(plan) and "route-lp" not in phases(plan)


@pytest.mark.parametrize("seed", range(4))
def test_a_large_overload_with_every_feature_serves_nearly_the_most(seed):
    scenario = at_rates(random_scenario(seed, nodes=12, demands=200), 4)
    assert_nearly_the_most(scenario, solve_as_if_large(scenario))


def test_in_a_large_overload_whoever_avoids_the_bottleneck_is_served_whole():
    plan = solve_as_if_large(choked())
    assert_nearly_the_most(choked(), plan)
    assert {demand.target for demand in plan.demands if demand.unserved} == {"n0"}


@pytest.mark.parametrize("excess", [-0.002, 0.0, 0.002])
def test_a_large_demand_that_only_just_fits_is_served_whole(excess):
    entering = sum(d.rate for d in polska().demands if d.target == "n0" and d.source != "n0")
    capacity = entering / (1 + excess) / sum(link.target == "n0" for link in polska().links)
    links = tuple(replace(e, capacity=capacity if e.target == "n0" else 99.0) for e in polska().links)
    scenario = replace(polska(), links=links, nodes=tuple(replace(n, capacity=999.0) for n in polska().nodes))
    plan = solve_as_if_large(scenario)
    assert_nearly_the_most(scenario, plan)
    assert plan.status == ("partial" if excess > 0 else "feasible")


def test_a_large_overload_keeps_its_headroom_away_from_the_bottleneck():
    plan = solve_as_if_large(choked(), headroom=0.1)
    validate(choked(), plan)
    assert unserved(plan) <= choked_optimum()[0] + 0.001 * sum(d.rate for d in choked().demands)
    assert "route-lp" not in phases(plan)
    fill = [use.load / node.capacity for use, node in zip(plan.nodes, choked().nodes)]
    assert max(fill) == pytest.approx(0.9, abs=0.005)
