"""Cheapest routes at given prices, and the first guess at those prices."""

from functools import cache

import networkx as nx
import numpy as np
import pytest

from benchmarks.scenarios import congested
from solver import solve
from solver.core import pricing
from solver.core.problem import build_problem
from solver.core.routes import usage_of
from solver.fractional.merit_order import merit_order_prices
from solver.scenario import parse_scenario
from tests.solver.cases import geant, small
from tests.solver.validator import validate


def layered_graph(scenario, service):
    graph, chain = nx.DiGraph(), scenario.services[service].chain
    for stage in range(len(chain) + 1):
        for link in scenario.links:
            graph.add_edge((stage, link.source), (stage, link.target), weight=link.cost)
    for stage, name in enumerate(chain):
        for node in scenario.nodes:
            price = node.cost * scenario.functions[name].requirement
            graph.add_edge((stage, node.name), (stage + 1, node.name), weight=price)
    return graph


def test_every_demand_gets_the_route_that_dijkstra_finds():
    # More clients than a block holds, and more steps than one call of the kernel finds
    scenario = parse_scenario(congested("gabriel/75/0", sources=20))
    graphs = {name: layered_graph(scenario, name) for name in scenario.services}
    from_source = cache(
        lambda service, source: nx.single_source_dijkstra_path_length(graphs[service], (0, source))
    )
    expected = [
        from_source(demand.service, demand.source)[
            len(scenario.services[demand.service].chain), demand.target
        ]
        for demand in scenario.demands
    ]
    problem = build_problem(scenario)
    distance, routes = pricing.Pricer(problem).cheapest(np.zeros(len(problem.capacity)))
    assert len(routes.steps) > pricing._STEPS_PER_CALL
    assert distance == pytest.approx(expected)
    assert usage_of(problem, routes).cost[routes.owner.argsort()] == pytest.approx(expected)


def first_prices(rate):
    nodes = {"a": (10, 1), "b": (10, 2), "c": (10, 6), "d": (0, 0.5)}
    return merit_order_prices(build_problem(small(nodes, [], [("aa", rate)]))).tolist()


def test_compute_has_no_first_price_while_the_cheapest_suffices():
    assert first_prices(0) == first_prices(10) == [0, 0, 0, 0]


def test_cheap_compute_is_levelled_up_to_the_dearest_in_use():
    assert first_prices(15) == first_prices(20) == pytest.approx([1, 0, 0, 0])
    assert first_prices(25) == first_prices(99) == pytest.approx([5, 4, 0, 0])


def test_a_price_that_is_only_just_needed_counts_in_part():
    assert first_prices(20 + 1e-9) == pytest.approx([3, 2, 0, 0])


def test_a_start_from_the_merit_order_is_not_taken_for_overload():
    plan = solve(geant(), "paths")
    validate(geant(), plan)
    assert [stage.name for stage in plan.stages] == ["paths", "consolidate"]
