"""Scenarios for the solver's tests."""

import random
from dataclasses import replace
from functools import cache
from pathlib import Path

import mininet_scenarios
from benchmarks.scenarios import congested, whole_units
from solver import load_scenario
from solver.model import Demand, Function, Link, Node, Scenario, Service
from solver.plan import METHODS
from solver.scenario import parse_scenario

BUNDLED = Path(mininet_scenarios.__file__).parent / "scenarios"
METHODS_WITH_A_GAP = [name for name in METHODS if name != "qnsd-paper"]  # which stops where it is told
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


def bundled(name):
    return load_scenario(BUNDLED / f"{name}.yaml")


def small(nodes, links, demands, functions=None, chain=("f",), symmetric=False, integer=False):
    """Nodes are name: (capacity, cost); links (ends, capacity, cost), both ways; demands (ends, rate)."""
    return Scenario(
        tuple(Node(name, dpid, *offer) for dpid, (name, offer) in enumerate(nodes.items(), 1)),
        tuple(Link(*way, *offer) for ends, *offer in links for way in (ends, ends[::-1])),
        functions or {"f": Function("f")},
        {"s": Service("s", tuple(chain), symmetric=symmetric)},
        tuple(Demand(*ends, "s", *rates) for ends, *rates in demands),
        integer,
    )


def rescaled(scenario, flow=1.0, money=1.0):
    """Return the same fractional problem in other units."""
    return replace(
        scenario,
        nodes=tuple(replace(n, capacity=n.capacity * flow, cost=n.cost * money) for n in scenario.nodes),
        links=tuple(replace(e, capacity=e.capacity * flow, cost=e.cost * money) for e in scenario.links),
        functions={
            name: replace(f, cost=f.cost and f.cost * money) for name, f in scenario.functions.items()
        },
        demands=tuple(
            replace(d, rate=d.rate * flow, reply_rate=d.reply_rate and d.reply_rate * flow)
            for d in scenario.demands
        ),
    )


def random_scenario(seed, integer=False, nodes=7, demands=10):
    """Mix every feature and every awkward value, in a network that may be roomy, tight or overloaded."""
    rng = random.Random(seed)
    names = [f"n{index}" for index in range(rng.randint(max(2, nodes // 2), nodes))]
    room = rng.choice([0.3, 1, 1, 3, 10]) * max(1, demands / len(names))
    pricing = rng.choice(["plain", "plain", "spread", "some free", "free"] if seed % 3 == 0 else ["plain"])

    def price():
        spread, plain = 10 ** rng.uniform(-2, 2), round(rng.uniform(0.5, 3), 2)
        return {"plain": plain, "spread": spread, "some free": rng.choice([0.0, plain]), "free": 0.0}[pricing]

    def offer(size):
        capacity, cost = round(size * room * rng.uniform(0.5, 1.5), 1) * (rng.random() > 0.07), price()
        if integer and rng.random() < 0.2:
            power = rng.choice([0.5, 0.8, 1.3])
            return capacity, tuple(cost * units**power for units in range(1, rng.randint(2, 7)))
        return capacity, cost

    cables = [
        (name, rng.choice(names[:index])) for index, name in enumerate(names) if index and rng.random() > 0.03
    ]
    cables += [tuple(rng.sample(names, 2)) for _ in names]
    links = [
        Link(*way, *offer(2), rng.choice([1.0] * 12 + [0.5, 2.0, 0.0]))
        for cable in cables
        for way in (cable, cable[::-1])[: 1 + (rng.random() > 0.1)]
    ]
    functions = {name: _random_function(rng, name, names, price()) for name in "fgh"}
    services = {
        name: Service(name, tuple(rng.choices("fgh", k=rng.randint(0, 3))), symmetric=rng.random() < 0.3)
        for name in "xyz"
    }
    triples = sorted({(rng.choice(names), rng.choice(names), rng.choice("xyz")) for _ in range(demands)})
    size = rng.choice([0.2, 0.5, 1.0]) if integer else 1.0
    traffic = [
        Demand(
            *triple,
            round(size * rng.uniform(0.2, 2), 2) * (rng.random() > 0.05),
            rng.choice([None, 0.0, 0.3]),
        )
        for triple in triples
    ]
    sites = tuple(Node(name, dpid, *offer(5)) for dpid, name in enumerate(names, 1))
    return Scenario(sites, tuple(links), functions, services, tuple(traffic), integer)


def _random_function(rng, name, nodes, price):
    return Function(
        name,
        requirement=rng.choice([1.0, 1.0, 0.5, 0.5, 2.0, 2.0, 0.0]),
        requirement_at={rng.choice(nodes): 3.0} if rng.random() < 0.3 else {},
        nodes=tuple(node for node in nodes if rng.random() < 0.6) if rng.random() < 0.3 else None,
        scaling=rng.choice([1.0, 1.0, 0.5, 2.0]),
        cost=price if rng.random() < 0.3 else None,
    )
