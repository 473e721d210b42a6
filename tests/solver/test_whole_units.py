"""Whole units: using a time limit, and long price lists."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from benchmarks.integer_scenarios import fixed_charge
from solver import solve
from solver.core.pools import build_pools
from solver.core.problem import build_problem
from solver.integer.price_lists import segments_of
from tests.solver.cases import geant, random_scenario, small
from tests.solver.reference import Program, optimum
from tests.solver.validator import validate


def small_flows():
    """Return a case whose flows are much smaller than its units, so that the relaxation proves little."""
    return random_scenario(0, integer=True, nodes=9, demands=10)


def test_a_time_limit_is_used_to_reach_and_prove_the_optimum():
    scenario = small_flows()
    plan = solve(scenario, gap=0, time_limit=200)
    validate(scenario, plan)
    assert (plan.cost, plan.lower_bound) == approx((optimum(scenario)[1],) * 2, rel=1e-4)
    assert solve(scenario, gap=0).gap > 0.01


def test_a_caller_in_a_hurry_gets_the_plan_of_no_limit():
    scenario = small_flows()
    hurried = solve(scenario, gap=0, time_limit=200, keep_improving=False)
    assert hurried.demands == solve(scenario, gap=0).demands and hurried.gap > 0.01


def test_a_gap_out_of_reach_is_pursued_until_the_limit():
    scenario = replace(geant(integer=True), demands=geant(integer=True).demands[::20])
    plan = solve(scenario, gap=0, time_limit=1.5)
    validate(scenario, plan)
    assert plan.status == "feasible" and plan.solve_seconds >= 1.4


def least_design_cost(scenario):
    """Solve the textbook model of fixed-charge network design, which reads only two prices of each list."""
    program, carried = Program(), {link: [] for link in scenario.links}
    is_open = {link: program.variable(2 * link.cost[0] - link.cost[1], 1, True) for link in scenario.links}
    for demand in scenario.demands:
        flow = {link: program.variable(link.cost[1] - link.cost[0]) for link in scenario.links}
        for link, column in flow.items():
            program.require([(column, 1), (is_open[link], -demand.rate)], -np.inf, 0)
            carried[link].append((column, 1))
        for node in scenario.nodes:
            terms = [(flow[link], (link.source == node.name) - (link.target == node.name)) for link in flow]
            supply = demand.rate * ((node.name == demand.source) - (node.name == demand.target))
            program.require(terms, supply, supply)
    for link, terms in carried.items():
        program.require([*terms, (is_open[link], -link.capacity)], -np.inf, 0)
    return program.minimise(program.cost)


@pytest.mark.parametrize("seed", range(2))
def test_fixed_charges_on_long_price_lists_are_planned_to_the_gap(seed):
    scenario = fixed_charge(seed, nodes=8, links=36, demands=8)
    plan, best = solve(scenario, time_limit=200), least_design_cost(scenario)
    validate(scenario, plan)
    assert plan.gap <= 0.01 + 1e-9 and plan.cost <= best / 0.99
    assert plan.lower_bound <= best * 1.0001  # the textbook model may save a little on fractions of units


@pytest.mark.parametrize(
    "price, most_segments",
    [
        (lambda units: 500 + 0.37 * units, 1),
        (lambda units: units**0.5, 40),
        (lambda units: units**1.5, 60),
        (lambda units: 70.0 * -(-units // 100), 12),
        (lambda units: 0.0, 1),
    ],
    ids=["fixed charge", "concave", "convex", "steps", "free"],
)
def test_a_long_list_becomes_few_segments_just_below_it(price, most_segments):
    prices = tuple(map(price, range(1, 601)))
    scenario = small({"a": (600, prices)}, [], [("aa", 1)], integer=True)
    segments = segments_of(build_pools(scenario, build_problem(scenario)), 0.0025)
    assert len(segments.pool) <= most_segments and segments.error <= 0.0025
    for units, listed in enumerate(prices, 1):
        (own,) = np.flatnonzero((segments.least <= units) & (units <= segments.most))
        fitted = segments.fixed[own] + segments.slope[own] * units
        assert listed * (1 - segments.error) - 1e-9 <= fitted <= listed + 1e-9
