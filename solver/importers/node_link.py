"""Read the node-link JSON of networkx, which is also that of d3 and of TopoHub's files."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from solver.errors import InputError
from solver.importers.graph_builder import GraphBuilder
from solver.importers.topology import RawDemand, Topology, reading
from solver.scenario import values
from solver.scenario.document import parse_document
from solver.scenario.wording import quote, some_names

_EDGE_LISTS = ("edges", "links")  # the name changed with networkx 3.4
_END_KEYS = (("source", "target"), ("from", "to"))
_Entry = tuple[Mapping[str, Any], str]  # a node or an edge, and where it is


def read_node_link(text: str, source: str) -> Topology:
    data = parse_document(text, source).content
    edge_list = next((key for key in _EDGE_LISTS if isinstance(data, dict) and key in data), None)
    if edge_list is None or "nodes" not in data:
        raise InputError(
            f"{source}: expected the lists 'nodes' and 'edges' (or 'links') at the top, "
            "as networkx.node_link_data writes them"
        )
    graph = data["graph"] if isinstance(data.get("graph"), dict) else {}
    builder = GraphBuilder("node-link JSON", _attributes(graph, but=["demands"]))
    nodes, edges = _entries(data, "nodes", source), _entries(data, edge_list, source)

    ends = [_ends(edge, where) for edge, where in edges]
    id_key = _id_key(nodes, {end for pair in ends for end in pair})
    for index, (node, where) in enumerate(nodes):
        if id_key and node.get(id_key) is None:
            raise InputError(f"{where}: this node has no '{id_key}'")
        builder.add_node(_text(node[id_key]) if id_key else str(index), _attributes(node, but=["id"]), where)
    directed = _directed(data, source)
    for pair, (edge, where) in zip(ends, edges):
        structure = ["key", *next(keys for keys in _END_KEYS if keys[0] in edge)]
        builder.add_edge(pair, directed, _attributes(edge, but=structure), where)

    topology = builder.finish()
    topology.demands = _demands(graph.get("demands") or {}, f"{source}, graph.demands")
    topology.demand_notes.append("The graph's demands have no unit, so they are taken as Mb/s.")
    if others := [key for key in data if key not in ("directed", "multigraph", "graph", "nodes", edge_list)]:
        topology.notes.append(f"These parts of the file are not used: {some_names(others)}.")
    return topology


def _entries(data: Mapping[str, Any], key: str, source: str) -> list[_Entry]:
    if not isinstance(data[key], list):
        raise InputError(f"{source}, {key}: expected a list, found {values.describe(data[key])}")
    entries = [(entry, f"{source}, {key}[{index}]") for index, entry in enumerate(data[key])]
    for entry, where in entries:
        if not isinstance(entry, dict):
            raise InputError(f"{where}: expected an object in braces, found {values.describe(entry)}")
    return entries


def _ends(edge: Mapping[str, Any], where: str) -> tuple[str, str]:
    keys = next((keys for keys in _END_KEYS if keys[0] in edge), _END_KEYS[0])
    for key in keys:
        if edge.get(key) is None:
            raise InputError(f"{where}: this edge has no '{key}'")
    return _text(edge[keys[0]]), _text(edge[keys[1]])


def _id_key(nodes: list[_Entry], ends: set[str]) -> str | None:
    """Return the key by which edges refer to nodes, or None if it is by position, as d3 allows."""
    key = "id" if any("id" in node for node, _ in nodes) else "name"
    ids = {_text(node.get(key)) for node, _ in nodes}
    by_position = ends <= {str(index) for index in range(len(nodes))}
    return None if key == "name" and by_position and not (ends and ends <= ids) else key


def _directed(data: Mapping[str, Any], source: str) -> bool | None:
    with reading(source, "'directed' or 'multigraph'"):
        directed, multigraph = (values.truth(data.get(key) or False) for key in ("directed", "multigraph"))
    # Without parallel edges, an edge and its reverse cannot be two cables, whatever 'directed' says.
    return directed if directed or multigraph else None


def _demands(rows: Any, where: str) -> list[RawDemand]:
    if not isinstance(rows, dict) or not all(isinstance(row, dict) for row in rows.values()):
        raise InputError(f"{where}: expected rates by source and then by target")
    demands = []
    for start, row in rows.items():
        for end, rate in row.items():
            with reading(where, f"from {quote(start)} to {quote(end)}"):
                demands.append(RawDemand(start, end, values.number(rate), where))
    return demands


def _attributes(entry: Mapping[str, Any], but: Collection[str]) -> dict[str, str]:
    return {name: _text(value) for name, value in entry.items() if name not in but}


def _text(value: Any, depth: int = 0) -> str:
    """Write a value as networkx shows it. A list was a tuple, such as a grid's node or a position."""
    if isinstance(value, list) and depth < 3:
        return f"({', '.join(_text(item, depth + 1) for item in value)})"
    if isinstance(value, (list, dict)):
        return "..." if value else ""
    return "" if value is None else str(value).strip()
