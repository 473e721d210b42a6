"""Networks with too many demands for the route program alone, and too little capacity."""

from dataclasses import replace
from functools import cache

import pytest

from benchmarks.scenarios import congested
from solver import solve
from solver.lp import column_generation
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


@cache
def choked_optimum():
    return optimum(choked())


@pytest.mark.parametrize("warm", [False, True])
def test_a_cut_of_links_proves_what_is_unserved_without_a_linear_program(warm):
    plan = solve(choked(), warm_start=solve(polska()) if warm else None)
    assert_optimal(choked(), plan, choked_optimum(), 0.01)
    assert plan.stages[-1].name == "shed"
    assert "-> n0" in plan.bottlenecks[0]


@pytest.mark.parametrize("cause", ["shrinking flow", "growing flow", "compute"])
def test_other_overloads_serve_the_most_too(cause):
    scenario = at_rates(polska(), 2) if cause == "compute" else choked(0.6 if "shrinking" in cause else 1.4)
    best = optimum(scenario)
    for earlier in (None, solve(polska())):
        assert_optimal(scenario, solve(scenario, warm_start=earlier), best, 0.01)


def test_a_route_program_that_starts_as_a_large_one_does_is_optimal_too(monkeypatch):
    monkeypatch.setattr(column_generation, "_MANY_DEMANDS", 0)
    scenario = at_rates(polska(), 2)
    plan = solve(scenario)
    assert_optimal(scenario, plan, optimum(scenario), 0.01)
    assert plan.stages[-1].name == "route-lp"


def test_headroom_is_given_up_before_any_demand_is():
    plan = solve(choked(), headroom=0.1)
    validate(choked(), plan)
    assert unserved(plan) == pytest.approx(choked_optimum()[0], abs=2e-5)


def test_all_is_served_again_once_the_overload_ends():
    plan = solve(polska(), warm_start=solve(choked()))
    validate(polska(), plan)
    assert plan.status == "feasible" and plan.cost * 0.99 <= solve(polska(), "highs").cost


@pytest.mark.parametrize("phase", ["shed", "route-lp"])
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


def test_a_last_speck_of_service_that_costs_a_fortune_does_not_spoil_the_proof():
    whole = random_scenario(9032, nodes=14, demands=170)
    links = tuple(link for link in whole.links if {link.source, link.target} != {"n4", "n12"})
    scenario = at_rates(replace(whole, links=links), 0.3)
    exact = solve(scenario, "highs")
    for earlier in (None, solve(whole)):
        plan = solve(scenario, warm_start=earlier)
        validate(scenario, plan)
        assert unserved(plan) == pytest.approx(unserved(exact), abs=1e-6)
        assert plan.gap <= 0.01
