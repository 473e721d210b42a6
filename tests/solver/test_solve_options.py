"""Warm starts, headroom, the time limit, Ctrl-C, progress and repeatability."""

import io
import signal
from collections import Counter
from dataclasses import replace
from functools import cache

import pytest
from pytest import approx

from benchmarks.scenarios import congested, whole_units
from solver import InputError, solve
from solver.run import Run
from solver.scenario import parse_scenario
from tests.solver.cases import bundled, small
from tests.solver.validator import validate

TWO_WAYS = (
    {"a": (0, 1), "b": (10, 1), "c": (10, 2), "d": (0, 1)},
    [(e, 20, 1) for e in ("ab", "bd", "ac", "cd")],
)


@cache
def geant(integer=False):
    return parse_scenario((whole_units if integer else congested)("sndlib/geant"))


def at_rates(scenario, *factors):
    demands = enumerate(scenario.demands)
    return replace(
        scenario, demands=tuple(replace(d, rate=d.rate * factors[i % len(factors)]) for i, d in demands)
    )


def paths(plan):
    return [{(route.path, route.processing) for route in demand.routes} for demand in plan.demands]


def share_kept(earlier, later):
    return sum(old == new for old, new in zip(paths(earlier), paths(later))) / len(later.demands)


def test_a_congested_network_gets_few_routes_within_the_gap(method):
    plan = solve(geant(), method)
    validate(geant(), plan)
    assert plan.status == "feasible" and plan.gap <= 0.01
    assert sum(len(demand.routes) for demand in plan.demands) <= 1.3 * len(plan.demands)


@pytest.mark.parametrize("name", ["abilene", "abilene-integer-half"])
def test_a_warm_start_from_the_same_scenario_changes_nothing(name):
    plan = solve(bundled(name))
    assert paths(solve(bundled(name), warm_start=plan)) == paths(plan)


def test_a_warm_start_keeps_most_routes_when_rates_move():
    earlier, moved = solve(geant()), at_rates(geant(), 0.95, 1.05)
    plan = solve(moved, warm_start=earlier)
    validate(moved, plan)
    assert plan.gap <= 0.01 and share_kept(earlier, plan) > 0.9


def test_a_warm_start_routes_around_a_failed_cable():
    earlier = solve(geant())
    degree = Counter(link.source for link in earlier.links)
    meshed = [
        link for link in earlier.links if link.load and min(degree[link.source], degree[link.target]) > 3
    ]
    cable = min(meshed, key=lambda link: link.load)
    links = tuple(
        link for link in geant().links if {link.source, link.target} != {cable.source, cable.target}
    )
    plan = solve(replace(geant(), links=links), warm_start=earlier)
    validate(replace(geant(), links=links), plan)
    assert plan.status == "feasible" and plan.gap <= 0.01 and share_kept(earlier, plan) > 0.7


def test_a_warm_start_keeps_a_route_that_ties_and_drops_one_that_loses(integer):
    def priced(b, c):
        return small({**TWO_WAYS[0], "b": (10, b), "c": (10, c)}, TWO_WAYS[1], [("ad", 1)], integer=integer)

    for cheap, dear, site in ((1, 2, "b"), (2, 1, "c")):
        earlier = solve(priced(cheap, dear))
        assert solve(priced(1, 1), warm_start=earlier).placement[0].node == site
        assert solve(priced(dear, cheap), warm_start=earlier).placement[0].node != site


def test_headroom_is_kept_where_demand_allows(method):
    scenario = small(*TWO_WAYS, [("ad", 12)])
    plan = solve(scenario, method, headroom=0.2)
    validate(scenario, plan)
    assert [node.load for node in plan.nodes] == approx([0, 8, 4, 0])
    assert (plan.cost, plan.lower_bound) == approx((40, 38))


def test_only_the_headroom_that_demand_needs_is_given_up(method):
    links = [("ab", 20, 1), ("bc", 20, 1), ("cd", 12.5, 1)]
    scenario = small(TWO_WAYS[0], links, [("ad", 12)])
    plan = solve(scenario, method, headroom=0.2)
    assert plan.status == "feasible" and [node.load for node in plan.nodes] == approx([0, 8, 4, 0])


def test_whole_units_are_filled_only_to_the_headroom(method):
    scenario = small(*TWO_WAYS, [("ad", 1.9)], integer=True)
    plan = solve(scenario, method, headroom=0.1)
    validate(scenario, plan)
    assert (plan.placement[0].units, plan.nodes[1].units, plan.links[0].units) == (3, 3, 3)
    assert plan.cost == 6


def test_the_same_input_gives_the_same_plan(method, integer):
    scenario = replace(at_rates(bundled("abilene"), 0.3, 0.55), integer=True) if integer else geant()
    scenario = replace(scenario, demands=scenario.demands[: 5 if integer else 200])
    first, second = (replace(solve(scenario, method), solve_seconds=0, stages=()) for _ in range(2))
    assert first == second


def test_a_time_limit_still_gives_a_valid_plan(method, integer):
    plan = solve(geant(integer), method, time_limit=1e-6)
    validate(geant(integer), plan)
    assert sum(demand.unserved for demand in plan.demands) < 0.5 * sum(d.rate for d in plan.demands)
    assert all("stopped early" in reason for reason in plan.bottlenecks)


@pytest.mark.parametrize("checks", [1, 5, 30])
def test_ctrl_c_returns_the_best_plan_so_far(monkeypatch, method, integer, checks):
    solve(replace(bundled("abilene-integer"), integer=integer), method)  # loads the kernels
    over, calls = Run.over, []

    def interrupted(run):
        calls.append(run)
        if len(calls) == checks:
            signal.raise_signal(signal.SIGINT)
        return over(run)

    monkeypatch.setattr(Run, "over", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        plan = solve(geant(integer), method, gap=0)
    finally:
        assert signal.signal(signal.SIGINT, earlier) is signal.default_int_handler
    validate(geant(integer), plan)
    assert calls[0].cut_short == (len(calls) >= checks)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("solver.run._BAR_DELAY", 0)
    solve(bundled("abilene"), progress=True)
    assert ("qnsd" in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    "option", [{"method": "magic"}, {"gap": -1}, {"gap": float("nan")}, {"headroom": 1}, {"time_limit": 0}]
)
def test_bad_options_are_refused(option):
    with pytest.raises(InputError, match=next(iter(option)).replace("_", " ")):
        solve(bundled("abilene"), **option)
