"""Among plans within the gap, those with fewer instances are preferred, and then those that run."""

import math
import random
from collections import defaultdict
from dataclasses import replace
from functools import cache

import networkx as nx
import pytest

from benchmarks.scenarios import imported
from solver import solve
from solver.fractional import consolidation
from solver.fractional.parameters import CONSOLIDATION
from solver.model import Demand, Function, Link, Node, Scenario, Service
from solver.plan import METHODS
from solver.scenario import parse_scenario
from tests.solver import reference
from tests.solver.cases import small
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
    """Solve a mixed-integer program that serves everything, in a scenario that has no price but 1."""
    program, loads = reference.Program(), defaultdict(list)
    apart = replace(scenario, functions={name: Function(name, cost=1.0) for name in scenario.functions})
    dropped = [reference._add_demand(program, apart, demand, loads) for demand in scenario.demands]
    program.require([(column, 1) for column in dropped], 0, 0)
    for key, link in links_by_key(scenario).items():
        program.require(loads[key], 0, link.capacity)
    for node in scenario.nodes:
        program.require(
            [term for name in scenario.functions for term in loads[node.name, name]], 0, node.capacity
        )
        for name in scenario.functions:
            is_open = program.variable(1.0, 1, whole=True)
            for column, _ in loads[node.name, name]:
                program.require([(column, 1), (is_open, -2.0)], -math.inf, 0)
    least_cost = reference.optimum(scenario)[1]
    program.require([term for load in loads.values() for term in load], 0, least_cost * (1 + 1e-6))
    return round(program.minimise(program.cost))


@cache
def germany50():
    return parse_scenario(imported("sndlib/germany50"))


def sites(plan):
    return {placed.node for placed in plan.placement}


@pytest.mark.parametrize("room", [2, 10])
@pytest.mark.parametrize("seed", range(3))
def test_a_small_case_is_within_fifteen_percent_of_the_fewest(seed, room):
    scenario = full_of_ties(seed, room)
    plan = solve(scenario)
    validate(scenario, plan)
    assert plan.gap <= 0.01 and len(plan.placement) <= 1.15 * fewest_at_least_cost(scenario)


@pytest.mark.parametrize("method", ["qnsd", "paths"])
def test_germany50_as_imported_needs_thirty_at_most(method):
    scenario = germany50()
    plan = solve(scenario, method)
    validate(scenario, plan)
    assert plan.gap <= 0.01 and len(plan.placement) <= 30


def line(demands, costs=(1, 1, 1), capacity=10):
    nodes = {name: (capacity, cost) for name, cost in zip("abc", costs)}
    return small(nodes, [("ab", 10, 1), ("bc", 10, 1)], demands)


@pytest.mark.parametrize("method", METHODS)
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


def test_a_warm_solve_moves_no_route_to_close_an_instance():
    earlier = solve(line([("ab", 1), ("cb", 1)], costs=(1, 2, 1)))
    assert sites(solve(line([("ab", 1), ("cb", 1)]), warm_start=earlier)) == sites(earlier) == {"a", "c"}


def test_a_problem_too_large_for_labels_still_loses_instances(monkeypatch):
    monkeypatch.setattr(consolidation, "CONSOLIDATION", replace(CONSOLIDATION, most_labels=0))
    plan = solve(germany50())
    validate(germany50(), plan)
    assert plan.gap <= 0.01 and len(plan.placement) <= 30
