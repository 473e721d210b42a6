"""Scenarios from networkx graphs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from solver.model import Scenario
from solver.scenario import parse_scenario

_NODE_KEYS = ("capacity", "cost")
_LINK_KEYS = ("capacity", "cost", "requirement", "delay")


def scenario_from_graph(graph: Any, **sections: Any) -> Scenario:
    """Make a scenario from any networkx graph and the other sections of a scenario file.

    Nodes may have ``capacity`` and ``cost`` attributes, and edges ``requirement`` and ``delay`` too;
    others are ignored. A node's name is its text. Raises ``InputError`` as ``load_scenario`` does.

    >>> scenario_from_graph(graph, functions={"nat": {}}, services={"web": {"chain": ["nat"]}},
    ...                     demands=[{"from": 0, "to": 3, "service": "web", "rate": 2}])
    """
    nodes = [{"name": str(node), **_pick(data, _NODE_KEYS)} for node, data in graph.nodes(data=True)]
    links = [
        {"from": str(source), "to": str(target), "directed": graph.is_directed(), **_pick(data, _LINK_KEYS)}
        for source, target, data in graph.edges(data=True)
        if source != target
    ]
    if isinstance(sections.get("demands"), (list, tuple)):
        sections["demands"] = [_name_ends(demand) for demand in sections["demands"]]
    return parse_scenario({**sections, "nodes": nodes, "links": links}, source="the graph")


def _pick(data: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    # ``tolist`` turns numpy's numbers and arrays into plain ones.
    return {
        key: data[key].tolist() if hasattr(data[key], "tolist") else data[key] for key in keys if key in data
    }


def _name_ends(demand: Any) -> Any:
    if not isinstance(demand, Mapping):
        return demand
    return {**_pick(demand, demand), **{end: str(demand[end]) for end in ("from", "to") if end in demand}}
