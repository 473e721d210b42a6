"""Seeded random scenarios: every method through one validator, and against an independent model."""

import random
from dataclasses import replace

import pytest
from pytest import approx

from solver import solve
from solver.core.pricing import DualBound
from tests.solver.cases import METHODS_WITH_A_GAP, at_rates, bundled, random_scenario, rescaled
from tests.solver.reference import optimum
from tests.solver.validator import unserved, validate


def assert_optimal(scenario, plan, best, gap):
    validate(scenario, plan)
    least_unserved, least_cost = best
    assert unserved(plan) == approx(least_unserved, abs=2e-5)
    assert plan.lower_bound <= least_cost * (1 + 1e-4 if scenario.integer else 1 + 1e-6) + 1e-5
    assert plan.cost * (1 - gap) <= least_cost + 1e-5
    assert scenario.integer or plan.gap <= gap


@pytest.mark.parametrize("seed", range(60))
def test_fractional_plans_are_optimal(seed):
    scenario = random_scenario(seed)
    best = optimum(scenario)
    for method in METHODS_WITH_A_GAP:
        assert_optimal(scenario, solve(scenario, method), best, 0.01)


@pytest.mark.parametrize("seed", range(8))
def test_larger_plans_are_within_the_gap_asked(seed):
    scenario = random_scenario(seed, nodes=12, demands=200)
    best = optimum(scenario)
    for gap in (0.05, 0.01, 0.001, 1e-5):
        assert_optimal(scenario, solve(scenario, gap=gap), best, gap)


@pytest.mark.parametrize("seed", range(24))
def test_small_integer_plans_are_within_three_percent(seed):
    scenario = random_scenario(seed, integer=True, nodes=5, demands=5)
    best = optimum(scenario)
    for method in METHODS_WITH_A_GAP:
        assert_optimal(scenario, solve(scenario, method), best, 0.029)


@pytest.mark.parametrize("seed", range(6))
def test_integer_plans_too_large_for_branch_and_bound_are_valid(seed):
    scenario = random_scenario(seed, integer=True, nodes=10, demands=30)
    plan = solve(scenario, time_limit=0.3)
    validate(scenario, plan)


@pytest.mark.parametrize("flow, money", [(1e9, 1), (1e-6, 1), (1e9, 1e-9), (1e-6, 1e5)])
@pytest.mark.parametrize("seed", range(100, 106))
def test_units_of_measure_do_not_matter(seed, flow, money):
    least_unserved, least_cost = optimum(random_scenario(seed))
    scenario = rescaled(random_scenario(seed), flow, money)
    for method in METHODS_WITH_A_GAP:
        plan = solve(scenario, method)
        validate(scenario, plan)
        assert unserved(plan) / flow == approx(least_unserved, abs=1e-6)
        assert plan.cost / flow / money == approx(least_cost, rel=0.01)
        assert plan.lower_bound / flow / money <= least_cost * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(200, 216))
def test_any_warm_start_leads_to_an_optimal_plan(seed):
    scenario, rng = random_scenario(seed), random.Random(seed)
    moved = tuple(replace(demand, rate=demand.rate * rng.uniform(0.5, 2)) for demand in scenario.demands)
    best = optimum(scenario)
    for earlier in (replace(scenario, demands=moved), random_scenario(seed + 1)):
        assert_optimal(scenario, solve(scenario, warm_start=solve(earlier)), best, 0.01)


@pytest.mark.parametrize("seed", range(220, 228))
def test_a_larger_plan_is_optimal_again_after_a_failure_and_a_surge(seed):
    scenario = random_scenario(seed, nodes=12, demands=200)
    failed = replace(scenario, links=scenario.links[2:])
    plan = solve(scenario)
    for changed in (failed, at_rates(failed, 1.05, 1.3)):
        plan = solve(changed, warm_start=plan)
        assert_optimal(changed, plan, optimum(changed), 0.01)


@pytest.mark.parametrize("seed", range(300, 310))
def test_headroom_never_costs_demand_nor_inflates_the_bound(seed, integer):
    scenario = random_scenario(seed, integer, nodes=5, demands=5)
    least_unserved, least_cost = optimum(scenario)
    plan = solve(scenario, headroom=0.25)
    validate(scenario, plan)
    assert unserved(plan) == approx(least_unserved, abs=2e-5)
    assert max(item.lower_bound for item in (plan, *plan.stages)) <= least_cost * (1 + 1e-4) + 1e-5


@pytest.mark.parametrize("method", METHODS_WITH_A_GAP)
def test_a_false_bound_stays_in_sight_and_the_validator_catches_it(monkeypatch, method):
    true_bound = DualBound.bound
    monkeypatch.setattr(DualBound, "bound", lambda *arguments: 1.5 * true_bound(*arguments))
    plan = solve(bundled("abilene"), method)
    assert plan.gap < 0 and plan.stages[-1].lower_bound > plan.cost
    with pytest.raises(AssertionError, match="a false bound"):
        validate(bundled("abilene"), plan)
