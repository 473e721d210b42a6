"""Fill the gaps in an imported topology, and say how each was filled."""

from __future__ import annotations

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import networkx as nx

from solver.importers.delays import with_delays
from solver.importers.directions import with_directions
from solver.importers.naming import NodeNames
from solver.importers.topology import Position, RawDemand, RawEdge, RawNode, Topology, reading
from solver.scenario import values
from solver.scenario.wording import count, quote, some_of

DEFAULT_SERVICE = "default"
FIRST_PORT = 5001
_DEFAULT_MEGABITS = 1000.0
_DRAWING_DEGREES = 10.0

_Rates = dict[tuple[str, str, str], float]  # by source, target and service


@dataclass(frozen=True)
class LinkChoices:
    """What the user has said about the links, in place of what the file says."""

    capacity: float | None = None
    directed: bool | None = None
    delays: str = "file"  # one of ``DELAY_SOURCES``


@dataclass(frozen=True)
class Draft:
    """A scenario ready to be written. Everything refers to nodes by their final names."""

    nodes: dict[str, RawNode]
    links: list[RawEdge]
    link_capacity: float  # for links that have none
    services: list[str]
    rates: _Rates


def make_draft(
    topology: Topology, names: NodeNames, demands: Sequence[RawDemand], choices: LinkChoices, notes: list[str]
) -> Draft:
    node_names = [names.of_key(node.key, node.where) for node in topology.nodes]
    positions = _positions(topology.nodes, notes)
    places = {name: position for name, position in zip(node_names, positions) if position}
    links = _links(topology.edges, names, choices.directed, notes)
    links = with_delays(links, places if _is_map(topology) else {}, choices.delays, notes)
    rates = _rates(demands, notes)

    graph = nx.DiGraph()
    graph.add_nodes_from(node_names)
    graph.add_edges_from(ends for link in links for ends in _directions(link))
    _note_parts(graph, notes)
    loads = _shortest_path_loads(graph, rates)
    if choices.capacity is None:
        link_capacity = _default_capacity(links, max(loads.values(), default=0.0), notes)
    else:
        link_capacity = choices.capacity
        links = [replace(link, capacity=None) for link in links]
        notes.append(f"Every link has {link_capacity:g} Mb/s, as --link-capacity asks.")
    _note_overload(links, link_capacity, loads, notes)
    if free := sum(link.cost is None for link in links):
        notes.append(f"No cost is given for {free:,} of {count(len(links), 'link')}; link_defaults has 1.")
    compute = _default_compute(topology.nodes, rates, link_capacity, notes)
    nodes = {
        name: replace(node, position=position, capacity=compute if node.capacity is None else node.capacity)
        for name, node, position in zip(node_names, topology.nodes, positions)
    }
    return Draft(nodes, links, link_capacity, _services(rates, notes), rates)


def _are_degrees(positions: Sequence[Position]) -> bool:
    return all(abs(x) <= 180 and abs(y) <= 90 for x, y in positions)


def _is_map(topology: Topology) -> bool:
    """Tell whether the positions are places on Earth. Layout algorithms give ones from -1 to 1."""
    known = [node.position for node in topology.nodes if node.position]
    return (
        not topology.is_drawing
        and _are_degrees(known)
        and any(max(map(abs, place)) > 1.001 for place in known)
    )


def _positions(nodes: Sequence[RawNode], notes: list[str]) -> list[Position | None]:
    known = [node.position for node in nodes if node.position]
    if len(known) < len(nodes):
        notes.append(
            f"No coordinates are given for {len(nodes) - len(known):,} of {count(len(nodes), 'node')}."
        )
    if _are_degrees(known):
        return [node.position for node in nodes]
    notes.append("The coordinates are not degrees, so they are scaled down; they serve only for drawing.")
    xs, ys = zip(*known)
    left, bottom = min(xs), min(ys)
    scale = _DRAWING_DEGREES / (max(max(xs) - left, max(ys) - bottom) or 1.0)

    def scaled(position: Position) -> Position:
        return round((position[0] - left) * scale, 3), round((position[1] - bottom) * scale, 3)

    return [scaled(node.position) if node.position else None for node in nodes]


def _links(
    edges: Sequence[RawEdge], names: NodeNames, directed: bool | None, notes: list[str]
) -> list[RawEdge]:
    links = [
        replace(
            edge, source=names.of_key(edge.source, edge.where), target=names.of_key(edge.target, edge.where)
        )
        for edge in edges
        if names.of_key(edge.source, edge.where) != names.of_key(edge.target, edge.where)
    ]
    if len(links) < len(edges):
        notes.append(f"Left out {count(len(edges) - len(links), 'link')} from a node to itself.")
    links = with_directions(links, directed, notes)
    seen: set[tuple[str, str]] = set()
    parallel = 0
    for link in links:
        parallel += not seen.isdisjoint(_directions(link))
        seen.update(_directions(link))
    if parallel:
        notes.append(f"Kept {count(parallel, 'parallel link')}, each with a capacity of its own.")
    return links


def _directions(link: RawEdge) -> list[tuple[str, str]]:
    forward = link.source, link.target
    return [forward] if link.directed else [forward, (link.target, link.source)]


def _rates(demands: Sequence[RawDemand], notes: list[str]) -> _Rates:
    rates: _Rates = defaultdict(float)
    wanted = [demand for demand in demands if demand.rate > 0]
    for demand in wanted:
        with reading(demand.where, "service"):
            service = values.name(demand.service or DEFAULT_SERVICE)
        rates[demand.source, demand.target, service] += demand.rate
    if len(wanted) < len(demands):
        notes.append(f"Left out {count(len(demands) - len(wanted), 'demand')} of rate 0.")
    if len(rates) < len(wanted):
        notes.append("Demands with the same ends and service are added up.")
    pairs = {(source, target) for source, target, _ in rates if source != target}
    if len(pairs) > 2 and not any((target, source) in pairs for source, target in pairs):
        notes.append("Each demand runs one way, as listed; none has a reverse.")
    if not rates:
        notes.append("There are no demands. The controller measures them; for `nsdp solve`, add --demands.")
    return rates


def _note_parts(graph: nx.DiGraph, notes: list[str]) -> None:
    parts = sorted(nx.weakly_connected_components(graph), key=len, reverse=True)
    if len(parts) > 1:
        outside = some_of([quote(node) for node in graph if node not in parts[0]])
        notes.append(
            f"The network has {len(parts):,} disconnected parts, all kept. Outside the largest: {outside}."
        )


def _shortest_path_loads(graph: nx.DiGraph, rates: _Rates) -> dict[tuple[str, str], float]:
    sent: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for (source, target, _), rate in rates.items():
        sent[source][target] += rate
    loads: dict[tuple[str, str], float] = defaultdict(float)
    for source, beyond in sent.items():
        # From the leaves inward, each edge of the tree carries all that ends beyond it.
        for near, far in reversed(list(nx.bfs_edges(graph, source))):
            loads[near, far] += beyond[far]
            beyond[near] += beyond[far]
    return loads


def _default_capacity(links: Sequence[RawEdge], busiest: float, notes: list[str]) -> float:
    known = [link.capacity for link in links if link.capacity is not None]
    if known:
        capacity, reason = statistics.median_low(known), ", the median of the others"
    elif busiest > _DEFAULT_MEGABITS:
        capacity, reason = _round_up(busiest), ", enough for the demands on shortest paths"
    else:
        capacity, reason = _DEFAULT_MEGABITS, ""
    if len(known) < len(links):
        share = f"{len(links) - len(known):,} of {count(len(links), 'link')}"
        notes.append(f"No speed is given for {share}; link_defaults has {capacity:.10g} Mb/s{reason}.")
    return capacity


def _note_overload(
    links: Sequence[RawEdge], default: float, loads: dict[tuple[str, str], float], notes: list[str]
) -> None:
    capacities: dict[tuple[str, str], float] = defaultdict(float)
    for link in links:
        for ends in _directions(link):
            capacities[ends] += link.capacity or default
    if any(load > capacities[ends] for ends, load in loads.items()):
        enough = _round_up(max(loads.values()))
        notes.append(
            "On shortest paths the demands overload some links, so a plan may be partial; "
            f"--link-capacity {enough:.10g} carries them all."
        )


def _default_compute(
    nodes: Sequence[RawNode], rates: _Rates, link_capacity: float, notes: list[str]
) -> float:
    """Return the capacity of the nodes that have none in the file."""
    missing = sum(node.capacity is None for node in nodes)
    if missing < len(nodes):
        if missing:
            share = f"{missing:,} of {count(len(nodes), 'node')}"
            notes.append(f"No compute capacity is given for {share}; they get 0, and are plain switches.")
        return 0.0
    sent: dict[str, float] = defaultdict(float)
    for (source, _, _), rate in rates.items():
        sent[source] += rate
    capacity = _round_up(max(sent.values())) if sent else link_capacity
    reason = "enough to process what it sends" if sent else "enough for one link's traffic"
    price = " at cost 1" if all(node.cost is None for node in nodes) else ""
    notes.append(f"Every node gets {capacity:.10g} compute units{price}, {reason}.")
    return capacity


def _services(rates: _Rates, notes: list[str]) -> list[str]:
    services = list(dict.fromkeys(service for _, _, service in rates)) or [DEFAULT_SERVICE]
    if len(services) == 1:
        notes.append("The one service is a placeholder: all traffic crosses one pass-through function.")
    else:
        notes.append(
            f"The services are placeholders: one pass-through function, TCP ports from {FIRST_PORT}."
        )
    return services


def _round_up(amount: float) -> float:
    """Return a figure of two digits that leaves the controller's headroom and a little more."""
    step = 10.0 ** (math.floor(math.log10(max(amount, 1e-9))) - 1)
    return math.ceil(round(1.1 * amount / step, 6)) * step
