"""Solving again from an earlier plan."""

import json
import pickle
import random
from collections import Counter
from dataclasses import asdict, replace

import pytest
import yaml

from solver import load_plan, solve
from tests.solver.cases import TWO_WAYS, at_rates, bundled, geant, random_scenario, small
from tests.solver.validator import validate


def paths(plan):
    return [{(route.path, route.processing) for route in demand.routes} for demand in plan.demands]


def share_kept(earlier, later):
    return sum(old == new for old, new in zip(paths(earlier), paths(later))) / len(later.demands)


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


def changed_in_every_way(scenario, rng):
    """Lose a link and a demand, move a few rates, and list nodes, services and demands in another order."""
    demands = [replace(d, rate=d.rate * rng.choice((1, 1, 1, 1.05))) for d in scenario.demands[1:]]
    return replace(
        scenario,
        nodes=scenario.nodes[::-1],
        links=scenario.links[1:],
        services=dict(reversed(scenario.services.items())),
        demands=tuple(rng.sample(demands, len(demands))),
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_stored_plan_warms_a_solve_just_as_the_original_does(seed, tmp_path):
    scenario = random_scenario(seed, nodes=10, demands=150)
    earlier, changed = solve(scenario), changed_in_every_way(scenario, random.Random(seed))
    (tmp_path / "plan.json").write_text(json.dumps(earlier.to_dict()))
    stored = load_plan(tmp_path / "plan.json")
    first, second = (solve(changed, warm_start=plan) for plan in (earlier, stored))
    validate(changed, first)
    assert (first.demands, first.links, first.cost) == (second.demands, second.links, second.cost)


def test_the_order_of_a_scenario_does_not_matter_to_a_warm_start():
    earlier = solve(geant())
    backwards = replace(
        geant(), nodes=geant().nodes[::-1], links=geant().links[::-1], demands=geant().demands[::-1]
    )
    assert paths(solve(backwards, warm_start=earlier)) == paths(earlier)[::-1]


def test_a_plan_whose_demands_were_replaced_warms_with_the_new_ones():
    def priced(b, c):
        return small({**TWO_WAYS[0], "b": (10, b), "c": (10, c)}, TWO_WAYS[1], [("ad", 1)])

    edited = replace(solve(priced(1, 2)), demands=solve(priced(2, 1)).demands)
    assert solve(priced(1, 1), warm_start=edited).placement[0].node == "c"


def test_a_plan_is_plain_data():
    plan = solve(bundled("abilene"))
    assert yaml.safe_load(yaml.safe_dump(asdict(plan)))["cost"] == plan.cost
    assert pickle.loads(pickle.dumps(plan)) == plan


def test_a_plan_of_no_demands_is_a_start_like_any_other():
    idle = replace(bundled("abilene"), demands=())
    for earlier in (solve(idle), replace(solve(idle))):
        assert solve(bundled("abilene"), warm_start=earlier).cost == pytest.approx(246)
    assert solve(idle, warm_start=solve(bundled("abilene"))).demands == ()
