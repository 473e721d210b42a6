"""Among plans within the gap, those with fewer instances are preferred, and then those that run."""

import math
import random
from collections import defaultdict
from dataclasses import replace
from functools import cache

import networkx as nx
import pytest

from benchmarks.integer_scenarios import with_whole_flows
from benchmarks.scenarios import imported
from solver import SolveParams, solve
from solver.model import Demand, Function, Link, Node, Scenario, Service
from solver.scenario import parse_scenario
from tests.solver import reference
from tests.solver.cases import METHODS_WITH_A_GAP, random_scenario, small
from tests.solver.validator import links_by_key, validate


def full_of_ties(seed, room):
    """Equal prices, so that many placements cost the least. Nodes have ``room`` times what is needed."""
    rng = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(rng.randint(8, 12), 3 + seed % 2, 0.4, seed=seed)
    services = {name: Service(name, tuple(name)) for name in ("fg", "g", "hf")}
    keys = {(*rng.sample(list(graph), 2), rng.choice(list(services))) for _ in range(rng.randint(10, 25))}
    demands = tuple(
        Demand(f"n{a}", f"n{b}", name, round(rng.uniform(0.5, 2), 2)) for a, b, name in sorted(keys)
    )
    capacity = round(room * sum(demand.rate * len(demand.service) for demand in demands) / len(graph), 1)
    return Scenario(
        tuple(Node(f"n{node}", node + 1, capacity) for node in graph),
        tuple(Link(f"n{a}", f"n{b}", 8.0 * room) for edge in graph.edges for a, b in (edge, edge[::-1])),
        {name: Function(name) for name in "fgh"},
        services,
        demands,
    )


def fewest_at_least_cost(scenario):
    """Solve a mixed-integer program that serves the most, whoever goes short."""
    program, loads, bill = reference.Program(), defaultdict(list), []
    priced = {name: replace(function, cost=1.0) for name, function in scenario.functions.items()}
    apart = replace(scenario, functions=priced)  # so that each function's load is listed on its own
    dropped = [reference._add_demand(program, apart, demand, loads) for demand in scenario.demands]
    least_unserved, least_cost = reference.optimum(scenario)
    program.require([(column, 1) for column in dropped], 0, least_unserved + 1e-6)
    for key, link in links_by_key(scenario).items():
        program.require(loads[key], 0, link.capacity)
        bill += [(column, load * link.cost) for column, load in loads[key]]
    largest = max(demand.rate for demand in scenario.demands)
    for node in scenario.nodes:
        program.require(
            [term for name in scenario.functions for term in loads[node.name, name]], 0, node.capacity
        )
        for name, function in scenario.functions.items():
            is_open, terms = program.variable(1.0, 1, whole=True), loads[node.name, name]
            program.require([*terms, (is_open, -node.capacity)], -math.inf, 0)
            for column, load in terms:
                program.require([(column, 1), (is_open, -largest)], -math.inf, 0)
                bill.append((column, load * (node.cost if function.cost is None else function.cost)))
    program.require(bill, 0, least_cost * (1 + 1e-6))
    return round(program.minimise(program.cost))


@cache
def germany50():
    return parse_scenario(imported("sndlib/germany50"))


def sites(plan):
    return {placed.node for placed in plan.placement}


SMALL_CASES = {
    **{f"seed {seed}, room {room}": full_of_ties(seed, room) for seed in range(3) for room in (2, 10)},
    **{f"seed {seed}, nodes nearly full": full_of_ties(seed, 1.3) for seed in (12, 19)},
}


@pytest.mark.parametrize("scenario", SMALL_CASES.values(), ids=SMALL_CASES)
def test_a_small_case_is_within_fifteen_percent_of_the_fewest(scenario):
    plan = solve(scenario)
    validate(scenario, plan)
    assert plan.gap <= 0.01 and len(plan.placement) <= 1.15 * fewest_at_least_cost(scenario)


def with_narrow_links(seed, capacity):
    scenario = full_of_ties(seed, 3)
    return replace(scenario, links=tuple(replace(link, capacity=capacity) for link in scenario.links))


@pytest.mark.parametrize(
    "scenario",
    [
        full_of_ties(1, 0.9),
        with_narrow_links(22, 1.5),
        with_narrow_links(48, 3.0),
        with_narrow_links(6, 3.0),
        random_scenario(25, nodes=10, demands=20),
    ],
    ids=["full nodes", "full links", "few full links", "rounding error to mend", "every feature"],
)
def test_so_is_an_overloaded_one(scenario):
    plan = solve(scenario)
    validate(scenario, plan)
    assert plan.status == "partial" and plan.gap <= 0.01
    assert len(plan.placement) <= 1.15 * fewest_at_least_cost(scenario)


def test_no_service_is_starved_to_save_its_instance():
    scenario = replace(
        small({"a": (10, 1), "b": (0, 1)}, [("ab", 2, 1)], []),
        functions={name: Function(name) for name in "fg"},
        services={name: Service(name, (name,)) for name in "fg"},
        demands=(Demand("a", "b", "f", 2.0), Demand("a", "b", "g", 2.0)),
    )
    assert fewest_at_least_cost(scenario) == 1
    assert [demand.unserved for demand in solve(scenario).demands] == pytest.approx([1, 1])


@pytest.mark.parametrize("method", ["qnsd", "paths"])
def test_germany50_as_imported_needs_thirty_at_most(method):
    scenario = germany50()
    plan = solve(scenario, method)
    validate(scenario, plan)
    assert plan.gap <= 0.01 and len(plan.placement) <= 30


def line(demands, costs=(1, 1, 1), capacity=10):
    nodes = {name: (capacity, cost) for name, cost in zip("abc", costs)}
    return small(nodes, [("ab", 10, 1), ("bc", 10, 1)], demands)


@pytest.mark.parametrize("method", METHODS_WITH_A_GAP)
def test_two_demands_share_the_site_where_their_paths_meet(method):
    assert sites(solve(line([("ab", 1), ("cb", 1)]), method)) == {"b"}


@pytest.mark.parametrize("gap, expected", [(0.0, "ac"), (0.001, "ac"), (0.01, "b")])
def test_an_instance_is_saved_only_within_the_gap(gap, expected):
    assert sites(solve(line([("ab", 1), ("cb", 1)], costs=(1, 1.008, 1)), gap=gap)) == set(expected)


def test_headroom_is_not_given_up_to_save_an_instance():
    scenario = line([("ab", 1), ("cb", 1)], capacity=2)
    assert len(solve(scenario).placement) == 1 and len(solve(scenario, headroom=0.1).placement) == 2


@pytest.mark.parametrize("site", "abc")
def test_a_new_demand_joins_an_instance_that_runs(site):
    earlier = solve(line([(site + site, 1)]))
    assert sites(solve(line([(site + site, 1), ("ac", 1), ("ca", 1)]), warm_start=earlier)) == {site}
    assert sites(solve(line([("ac", 1)]), warm_start=earlier)) == {site}


WHOLE = {"units": lambda scenario: replace(scenario, integer=True), "flows": with_whole_flows}


@pytest.mark.parametrize("rate", [1, 0.4])
@pytest.mark.parametrize("kind", WHOLE)
def test_whole_units_and_flows_join_an_instance_that_runs(kind, rate):
    for site in "abc":
        earlier = solve(WHOLE[kind](line([(site + site, 1)])))
        scenario = WHOLE[kind](line([(site + site, 1), ("ac", rate), ("ca", rate)]))
        plan = solve(scenario, warm_start=earlier)
        validate(scenario, plan)
        assert sites(plan) == {site}


@pytest.mark.parametrize("kind", WHOLE)
def test_whole_units_and_flows_need_few_instances_too(kind):
    demands = tuple(replace(demand, rate=1.0) for demand in germany50().demands[::3])
    scenario = WHOLE[kind](replace(germany50(), demands=demands))
    plan = solve(scenario)
    validate(scenario, plan)
    assert plan.gap <= 0.01 and len(plan.placement) <= 30


def test_no_unit_is_bought_to_save_an_instance():
    # Serving both at one node would take another two units of link.
    assert sites(solve(replace(line([("aa", 0.3), ("bb", 0.3)], costs=(0.1, 0.1, 1)), integer=True))) == {
        "a",
        "b",
    }


def test_a_warm_solve_moves_no_route_to_close_an_instance():
    earlier = solve(line([("ab", 1), ("cb", 1)], costs=(1, 2, 1)))
    assert sites(solve(line([("ab", 1), ("cb", 1)]), warm_start=earlier)) == sites(earlier) == {"a", "c"}


def test_a_problem_too_large_to_store_distances_for_still_loses_instances():
    plan = solve(germany50(), params=SolveParams(stored_distances=0))
    validate(germany50(), plan)
    assert plan.gap <= 0.01 and len(plan.placement) <= 30
