"""Nodes and links as one list of *resources*, the nodes first. Lists of loads have the same order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from solver.model import Link, Node, Scenario
from solver.plan import LinkUse, NodeUse, Plan

MEASURING_ERROR = 0.02  # no load is known better than to this share

R = TypeVar("R", Node, Link)


def resources(scenario: Scenario) -> list[Node | Link]:
    return [*scenario.nodes, *scenario.links]


def uses(plan: Plan) -> list[NodeUse | LinkUse]:
    return [*plan.nodes, *plan.links]


def most_units(resource: Node | Link) -> float:
    """A price list may offer fewer units than the capacity."""
    return (
        min(resource.capacity, len(resource.cost)) if isinstance(resource.cost, tuple) else resource.capacity
    )


def fits(scenario: Scenario, plan: Plan) -> bool:
    return all(use.units <= most_units(r) + 1e-6 for r, use in zip(resources(scenario), uses(plan)))


def residual(scenario: Scenario, loads: Sequence[float]) -> Scenario:
    """Return the scenario with the capacity that ``loads`` leave."""

    def left(resource: R, load: float) -> R:
        # A few acknowledgements must not cost a whole unit.
        if load <= (MEASURING_ERROR * resource.capacity if scenario.integer else 0.0):
            return resource
        return replace(resource, capacity=max(0.0, resource.capacity - load))

    nodes = [left(*pair) for pair in zip(scenario.nodes, loads)]
    links = [left(*pair) for pair in zip(scenario.links, loads[len(nodes) :])]
    return replace(scenario, nodes=tuple(nodes), links=tuple(links))
