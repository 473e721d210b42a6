"""Read GraphML."""

from __future__ import annotations

from solver.errors import InputError
from solver.importers.attributes import add_edge, add_node, origin_of
from solver.importers.topology import Topology
from solver.importers.xml_tree import Element


def read_graphml(root: Element) -> Topology:
    graphs = root.find("graph")
    if len(graphs) != 1:
        raise InputError(f"{root.where}: expected one <graph>, found {len(graphs)}")
    graph = graphs[0]
    keys = root.find("key")
    names = {key.need("id"): key.attributes.get("attr.name", key.need("id")).strip().lower() for key in keys}
    defaults = [(key, default.text) for key in keys for default in key.find("default")]

    def attributes_of(element: Element) -> dict[str, str]:
        found = {
            names[key.need("id")]: text
            for key, text in defaults
            if key.attributes.get("for", "all") in ("all", element.tag)
        }
        for data in element.find("data"):
            found[names.get(data.need("key"), data.need("key").lower())] = data.text
            # yEd keeps a node's label and place in markup of its own.
            for label in data.descendants("NodeLabel"):
                found.setdefault("label", label.text)
            for geometry in data.descendants("Geometry"):
                found.update({axis: geometry.attributes.get(axis, "") for axis in "xy"})
        return found

    topology = Topology(origin_of(attributes_of(graph), "GraphML"))
    for node in graph.descendants("node"):
        add_node(topology, node.need("id"), attributes_of(node), node.where)
    default = "true" if graph.attributes.get("edgedefault", "").strip().lower() == "directed" else "false"
    for edge in graph.descendants("edge"):
        directed = edge.attributes.get("directed", default).strip().lower() in ("true", "1")
        add_edge(
            topology, (edge.need("source"), edge.need("target")), directed, attributes_of(edge), edge.where
        )
    if graph.find("hyperedge"):
        topology.notes.append("Hyperedges are left out.")
    return topology
