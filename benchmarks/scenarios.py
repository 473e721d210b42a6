"""Seeded scenarios on TopoHub's topologies, in the format of a scenario file."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
import topohub
import yaml

from solver.importers.convert import import_scenario

# The compute that each function of each service takes per unit of flow.
REQUIREMENTS = {"a": (1, 3), "b": (2, 2, 1), "c": (0.5, 1, 2, 1)}


def congested(topology: str, seed: int = 0, sources: int = 10) -> dict[str, Any]:
    """Make every node a client of three services, each from ``sources`` random nodes at rates near 1.

    Nodes have 1.6 times the compute needed, at a price of 1, 2 or 3, so the cheap ones fill up. A link has
    1.2 times what fewest-hop routing would put on it, and at least the mean of that over all links.
    """
    graph = nx.convert_node_labels_to_integers(_graph(topology))
    random, count = np.random.default_rng(seed), len(graph)
    traffic = {}
    for target in range(count):
        for service in REQUIREMENTS:
            for source in random.choice(count, min(sources, count), replace=False).tolist():
                traffic[source, target, service] = round(random.uniform(0.5, 1.5), 3)
    return _congested_network(graph, traffic, random)


def real_demands(topology: str) -> dict[str, Any]:
    """Make a network like ``congested``'s for SNDlib's own demands, which take the three services in turn."""
    graph, services = _graph(topology), itertools.cycle(REQUIREMENTS)
    position = {str(node): index for index, node in enumerate(graph)}
    traffic = {
        (position[str(source)], position[str(target)], next(services)): rate
        for source, rates in topohub.get(topology)["graph"]["demands"].items()
        for target, rate in rates.items()
        if rate > 0
    }
    return _congested_network(nx.convert_node_labels_to_integers(graph), traffic, np.random.default_rng(0))


def all_pairs(topology: str) -> dict[str, Any]:
    """Send one service between all nodes by a gravity model, over equal links and with compute to spare."""
    graph = nx.convert_node_labels_to_integers(_graph(topology))
    mass = np.random.default_rng(0).uniform(0.5, 1.5, len(graph)).tolist()
    rates = {(a, b): mass[a] * mass[b] for a, b in itertools.permutations(graph, 2)}
    return {
        "nodes": [{"name": f"n{node}", "capacity": 3 * sum(rates.values()) / len(graph)} for node in graph],
        "links": [{"from": f"n{a}", "to": f"n{b}", "capacity": 1000} for a, b in graph.edges],
        "functions": {"f": {}},
        "services": {"s": {"chain": ["f"]}},
        "demands": [
            {"from": f"n{a}", "to": f"n{b}", "service": "s", "rate": rate} for (a, b), rate in rates.items()
        ],
    }


def imported(topology: str) -> dict[str, Any]:
    """Return what ``nsdp import`` writes, less the delays, which a release may not know."""
    scenario = yaml.safe_load(import_scenario(topology)[0])
    for link in scenario["links"]:
        link.pop("delay", None)
    return scenario


def at_rates(scenario: dict[str, Any], factors: Iterable[float]) -> dict[str, Any]:
    """Multiply the rates by the ``factors``, which repeat."""
    demands = zip(scenario["demands"], itertools.cycle(factors))
    return {
        **scenario,
        "demands": [{**demand, "rate": demand["rate"] * factor} for demand, factor in demands],
    }


def _graph(topology: str) -> Any:
    data, graph = topohub.get(topology), nx.Graph()
    graph.add_nodes_from(node["id"] for node in data["nodes"])
    graph.add_edges_from((edge["source"], edge["target"]) for edge in data["edges"])
    return graph


def _congested_network(graph: Any, traffic: dict[tuple[int, int, str], float], random: Any) -> dict[str, Any]:
    compute = sum(rate * sum(REQUIREMENTS[service]) for (_, _, service), rate in traffic.items())
    node_capacity = round(1.6 * compute / len(graph), 3)
    nodes = [
        {"name": f"n{node}", "capacity": node_capacity, "cost": int(random.choice(3)) + 1} for node in graph
    ]
    return {
        "nodes": nodes,
        "links": _links(graph, traffic, random),
        **_services(),
        "demands": [
            {"from": f"n{source}", "to": f"n{target}", "service": service, "rate": rate}
            for (source, target, service), rate in traffic.items()
        ],
    }


def whole_units(topology: str, seed: int = 0, sources: int = 10) -> dict[str, Any]:
    """Make ``congested`` an integer problem with rates near 1/8 of a unit, and capacities to match."""
    scenario = congested(topology, seed, sources)
    for demand in scenario["demands"]:
        demand["rate"] /= 8
    for resource in scenario["nodes"] + scenario["links"]:
        resource["capacity"] = math.ceil(resource["capacity"] / 8)
    return {**scenario, "resources": "integer"}


def _links(graph: Any, traffic: dict[tuple[int, int, str], float], random: Any) -> list[dict[str, Any]]:
    paths = {node: nx.single_source_shortest_path(graph, node) for node in graph}
    carried: dict[tuple[int, int], float] = defaultdict(float)
    for (source, target, _), rate in traffic.items():
        for hop in nx.utils.pairwise(paths[source][target]):
            carried[hop] += rate
    hops = [hop for edge in graph.edges for hop in (edge, edge[::-1])]
    mean = sum(carried.values()) / len(hops)
    return [
        {
            "from": f"n{hop[0]}",
            "to": f"n{hop[1]}",
            "directed": True,
            "capacity": round(max(1.2 * carried[hop], mean), 3),
            "cost": round(random.uniform(0.5, 1.5), 3),
        }
        for hop in hops
    ]


def _services() -> dict[str, Any]:
    functions, services = {}, {}
    for port, (service, requirements) in enumerate(REQUIREMENTS.items(), 5001):
        chain = {f"{service}{stage}": {"requirement": need} for stage, need in enumerate(requirements)}
        functions.update(chain)
        services[service] = {"chain": list(chain), "match": {"protocol": "tcp", "dst_port": port}}
    return {"functions": functions, "services": services}
