"""Read GraphML."""

from __future__ import annotations

from solver.errors import InputError
from solver.importers.graph_builder import GraphBuilder
from solver.importers.topology import Topology
from solver.importers.xml_tree import Element


def read_graphml(root: Element) -> Topology:
    graphs = root.find("graph")
    if len(graphs) != 1:
        raise InputError(f"{root.where}: expected one <graph>, found {len(graphs)}")
    graph = graphs[0]
    keys = root.find("key")
    names = {key.need("id"): key.attributes.get("attr.name", key.need("id")).strip() for key in keys}
    defaults = [(key, default.text) for key in keys for default in key.find("default")]

    def attributes_of(element: Element) -> dict[str, str]:
        found = {
            names[key.need("id")]: text
            for key, text in defaults
            if key.attributes.get("for", "all") in ("all", element.tag)
        }
        for data in element.find("data"):
            found[names.get(data.need("key"), data.need("key"))] = data.text
            # yEd keeps a node's label in markup of its own.
            for label in data.descendants("NodeLabel"):
                found.setdefault("label", label.text)
        return found

    builder = GraphBuilder("GraphML", attributes_of(graph))
    for node in graph.descendants("node"):
        builder.add_node(node.need("id"), attributes_of(node), node.where, _drawn_at(node))
    for edge in graph.descendants("edge"):
        declared = edge.attributes.get("directed", graph.attributes.get("edgedefault"))
        directed = None if declared is None else declared.strip().lower() in ("directed", "true", "1")
        builder.add_edge(
            (edge.need("source"), edge.need("target")), directed, attributes_of(edge), edge.where
        )
    topology = builder.finish()
    if graph.find("hyperedge"):
        topology.notes.append("Hyperedges are left out.")
    return topology


def _drawn_at(node: Element) -> tuple[str, str] | None:
    """Return where yEd has drawn a node."""
    boxes = [box.attributes for data in node.find("data") for box in data.descendants("Geometry")]
    return (boxes[0].get("x", ""), boxes[0].get("y", "")) if boxes else None
