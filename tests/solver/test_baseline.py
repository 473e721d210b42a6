"""The careful operator's baseline, and how plans are compared with it."""

from dataclasses import replace

import pytest
from pytest import approx

from benchmarks.integer_scenarios import with_whole_flows
from nsdp_ryu.planner.appraisal import appraise
from solver import solve
from solver.baseline import baseline_plan
from solver.model import Function, Service
from tests.solver.cases import TWO_WAYS, at_rates, random_scenario, small
from tests.solver.test_delay import with_delays
from tests.solver.test_whole_flows import site_loads, two_sites
from tests.solver.validator import unserved, validate


def splittable(*rates):
    return with_whole_flows(two_sites(*rates), ())


@pytest.mark.parametrize(
    "scenario, headroom, loads",
    [
        (splittable(6, 7, 3), 0.0, [9, 7]),  # the 7 passes over the cheap site, and the 3 comes back to it
        (splittable(6, 7, 3), 0.2, [8, 8]),  # no site has room for the 3 outside its headroom
        (splittable(12), 0.2, [8, 4]),
        (splittable(17), 0.2, [9, 8]),  # only what fits nowhere else uses the headroom
        (splittable(25), 0.2, [10, 10]),
        (two_sites(9), 0.2, [9, 0]),
        (two_sites(12), 0.0, [10, 0]),
    ],
)
def test_each_demand_in_turn_takes_its_cheapest_chain_with_room(scenario, headroom, loads):
    assert site_loads(baseline_plan(scenario, headroom)) == approx(loads)


def test_room_in_a_unit_that_is_paid_for_is_free():
    plan = baseline_plan(small(*TWO_WAYS, [("cd", 0.5), ("ac", 0.1), ("ad", 0.1)], integer=True))
    assert plan.cost == 4 and plan.demands[2].routes[0].path == ("a", "c", "d")


@pytest.mark.parametrize("seed", range(20))
def test_the_baseline_is_valid_and_never_beats_a_proven_bound(seed, integer):
    scenario = with_whole_flows(with_delays(random_scenario(seed, integer, nodes=4, demands=4), seed), "x")
    baseline, best = baseline_plan(scenario, 0.1 * (seed % 2)), solve(scenario)
    validate(scenario, replace(baseline, bottlenecks=("unexplained",) * (baseline.status == "partial")))
    assert unserved(baseline) >= unserved(best) - 1e-3
    assert unserved(baseline) > unserved(best) or baseline.cost >= best.lower_bound * (1 - 1e-6)


def test_the_saving_is_against_the_baseline_with_the_same_headroom():
    scenario = splittable(5, 4)  # the baseline puts them at b and c; the plan fills b up to its headroom
    appraisal = appraise(scenario, solve(scenario, headroom=0.2), 0.2)
    assert (appraisal["served"], appraisal["cost"]) == approx((1, 28))
    assert appraisal["baseline"] == approx({"served": 1, "cost": 31, "saving": 3 / 31, "reason": None})
    assert appraisal["first_fit"] == approx({"cost": 31, "saving": 3 / 31, "reason": None})


def test_a_baseline_that_serves_less_still_shows_its_share_and_cost():
    # The first demand takes the cheap site, which is the only one that the second can use.
    scenario = replace(
        splittable(10, 10),
        functions={"f": Function("f"), "g": Function("g", nodes=("b",))},
        services={"s0": Service("s0", ("f",)), "s1": Service("s1", ("g",))},
    )
    appraisal = appraise(scenario, solve(scenario))
    assert (appraisal["served"], appraisal["cost"]) == approx((1, 70))
    assert [appraisal["baseline"][key] for key in ("served", "cost", "saving")] == approx([0.5, 30, None])
    assert appraisal["first_fit"]["cost"] is None and "serves less" in appraisal["first_fit"]["reason"]


@pytest.mark.parametrize("scenario", [splittable(), at_rates(splittable(1), 0.0)])
def test_no_demand_is_no_saving(scenario):
    appraisal = appraise(scenario, solve(scenario))
    assert appraisal["served"] == appraisal["baseline"]["served"] == 1 and appraisal["baseline"]["reason"]
