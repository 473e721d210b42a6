"""Seeded scenarios with integer constraints, for the benchmark of whole units and for tests."""

from __future__ import annotations

import random
from collections.abc import Container
from dataclasses import replace

from benchmarks.scenarios import whole_units
from solver.model import Demand, Link, Node, Scenario, Service
from solver.scenario import parse_scenario


def with_whole_flows(scenario: Scenario, services: Container[str] | None = None) -> Scenario:
    """Set ``split: false`` on these services, by default on all."""
    return replace(
        scenario,
        services={
            name: replace(service, split=services is not None and name not in services)
            for name, service in scenario.services.items()
        },
    )


def six_demands(seed: int, topology: str = "sndlib/abilene") -> Scenario:
    """Make a few demands that are each a part of a unit, where the relaxation proves little."""
    scenario, rng = parse_scenario(whole_units(topology, seed)), random.Random(seed)
    demands = [
        replace(demand, rate=round(rng.uniform(0.1, 0.6), 2)) for demand in rng.sample(scenario.demands, 6)
    ]
    return replace(scenario, demands=tuple(demands))


def fixed_charge(
    seed: int, nodes: int = 10, links: int = 60, demands: int = 10, power: float = 1.0
) -> Scenario:
    """Make a network design problem: a link costs a large sum to open, and then a little per unit.

    Each price list has 30 to 600 entries. With a ``power`` under 1 later units are cheaper, so that no
    two steps of a list are alike.
    """
    rng, names = random.Random(seed), [f"n{index}" for index in range(nodes)]
    ring = list(zip(names, names[1:] + names[:1]))  # wide and dear, so that all demand fits
    pairs = [(a, b) for a in names for b in names if a != b]
    shortcuts = rng.sample([pair for pair in pairs if pair not in ring], links - nodes)
    offers = [(pair, 600, 6000, 100) for pair in ring]
    offers += [
        (pair, rng.randint(30, 200), rng.randint(700, 6000), rng.randint(10, 100)) for pair in shortcuts
    ]
    return Scenario(
        tuple(Node(name, dpid) for dpid, name in enumerate(names, 1)),
        tuple(
            Link(*pair, capacity, tuple(charge + price * units**power for units in range(1, capacity + 1)))
            for pair, capacity, charge, price in offers
        ),
        services={"s": Service("s")},
        demands=tuple(Demand(*pair, "s", rng.randint(30, 80)) for pair in rng.sample(pairs, demands)),
        integer=True,
    )
