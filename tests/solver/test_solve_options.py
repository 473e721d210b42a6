"""Headroom, the time limit, Ctrl-C, progress and repeatability."""

import io
import signal
from dataclasses import replace

import pytest
from pytest import approx

from solver import InputError, SolveParams, solve
from solver.run import Run
from tests.solver.cases import TWO_WAYS, at_rates, bundled, geant, small
from tests.solver.validator import validate


def test_a_congested_network_gets_few_routes_within_the_gap(method):
    plan = solve(geant(), method)
    validate(geant(), plan)
    assert plan.status == "feasible" and plan.gap <= 0.01
    assert sum(len(demand.routes) for demand in plan.demands) <= 1.3 * len(plan.demands)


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


@pytest.mark.parametrize(
    "option", [{"rounds": 0}, {"rounds": 1.5}, {"cold_aim": 2}, {"cold_aim": float("nan")}, {"cold_aim": "1"}]
)
def test_parameters_out_of_range_are_refused(option):
    with pytest.raises(InputError, match=f"{next(iter(option))} must be"):
        SolveParams(**option)


def test_one_parameter_turns_the_exact_search_off():
    exact, quick = (solve(bundled("abilene"), "paths", params=SolveParams(exact_demands=n)) for n in (100, 0))
    validate(bundled("abilene"), quick)
    assert (exact.stages[0].name, quick.stages[0].name) == ("route-lp", "paths")
    assert exact.gap < 1e-6 and quick.gap <= 0.01


def test_highs_does_not_write_out_a_program_that_is_too_large(integer):
    scenario = bundled("abilene-integer-half" if integer else "abilene")
    plan = solve(scenario, "highs", params=SolveParams(arc_variables=100))
    validate(scenario, plan)
    assert "highs" not in [stage.name for stage in plan.stages] and plan.status == "feasible"
    assert integer or plan.cost == approx(246)
