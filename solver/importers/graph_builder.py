"""Make a topology of nodes and edges with attributes, which GML, GraphML, JSON and edge lists name alike."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from solver.importers.attributes import Attributes, is_known, split_name
from solver.importers.link_figures import LENGTH_NAMES, read_delay, read_length, read_speed
from solver.importers.rate_units import megabits_in
from solver.importers.topology import RawEdge, RawNode, Topology, reading
from solver.scenario import values
from solver.scenario.wording import quote

_COMPUTE_NAMES = ("capacity", "cpu", "cpus", "cores", "compute")
_COMPUTE_UNITS = ("", "unit", "core", "cpu", "vcpu")
_COORDINATES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"), ("x", "y"))
_MOST_NAMED = 30


class _Node(NamedTuple):
    key: str
    label: str
    attributes: Attributes
    where: str
    drawn_at: tuple[str, str] | None


class GraphBuilder:
    """Collects a graph's nodes and edges, and names the attributes that nothing used."""

    def __init__(self, format_name: str, graph: Mapping[str, str]) -> None:
        self.topology = Topology(format_name)
        self._nodes: list[_Node] = []
        # By "graph", "node" or "link": the attributes' names as the file spells them.
        self._seen: dict[str, dict[str, None]] = defaultdict(dict)
        self._used: dict[str, set[str]] = defaultdict(set)
        if any(name.lower() == "creator" and "topology zoo" in text.lower() for name, text in graph.items()):
            # Its graph attributes are a catalogue entry, with nothing that a scenario could hold.
            self.topology.origin += " from the Internet Topology Zoo, Knight et al., CC BY 4.0"
        else:
            self._attributes("graph", graph)

    def add_node(
        self, key: str, given: Mapping[str, str], where: str, drawn_at: tuple[str, str] | None = None
    ) -> None:
        """Add a node. ``drawn_at`` is its place on a drawing program's canvas."""
        # The label is not looked up as the others are, because a node may well be called None.
        labels = [
            name for wanted in ("label", "name") for name in given if name.lower() == wanted and given[name]
        ]
        self._used["node"].update(labels[:1])
        label = given[labels[0]] if labels else ""
        self._nodes.append(_Node(key, label, self._attributes("node", given), where, drawn_at))

    def add_edge(
        self, ends: tuple[str, str], directed: bool | None, given: Mapping[str, str], where: str
    ) -> None:
        attributes, notes = self._attributes("link", given), self.topology.notes
        with reading(where, "the link's speed"):
            capacity = read_speed(attributes, notes)
        if capacity == 0:
            notes.append("A link's speed of 0 is taken to mean that it is not known.")
        with reading(where, "the link's cost"):
            cost = values.number(attributes.take("cost")) if "cost" in attributes else None
        with reading(where, "the link's requirement"):
            requirement = _plain_figure(attributes, "requirement")
        with reading(where, "the link's delay"):
            delay = read_delay(attributes, notes)
        with reading(where, "the link's length"):
            length = read_length(attributes)
        edge = RawEdge(*ends, where, capacity or None, cost, directed, delay, length, requirement)
        self.topology.edges.append(edge)

    def finish(self) -> Topology:
        # One name holds for all nodes: a 'cpu' beside another node's 'capacity' may be in other units.
        named = {node.attributes.first_figure(_COMPUTE_NAMES) for node in self._nodes}
        compute = next((name for name in _COMPUTE_NAMES if name in named), "")
        if compute:
            self.topology.notes.append(f"The nodes' '{compute}' is taken as compute units, one per Mb/s.")
        for node in self._nodes:
            with reading(node.where, f"the node's {compute}"):
                capacity = _compute_units(node.attributes, compute)
            with reading(node.where, "the node's cost"):
                cost = _plain_figure(node.attributes, "cost")
            position = self._position(node)
            self.topology.nodes.append(RawNode(node.key, node.label, position, node.where, capacity, cost))
        for kind in ("graph", "node", "link"):
            self._note_unused(kind)
        return self.topology

    def _attributes(self, kind: str, given: Mapping[str, str]) -> Attributes:
        self._seen[kind].update({name: None for name, text in given.items() if is_known(text)})
        return Attributes(given, self._used[kind])

    def _position(self, node: _Node) -> tuple[float, float] | None:
        attributes = node.attributes
        pair = next((names for names in _COORDINATES if all(name in attributes for name in names)), None)
        listed = "pos" if "pos" in attributes else "position"
        parts = re.findall(r"[^\s,()\[\]!]+", attributes.peek(listed))
        if pair:
            what, texts = " and ".join(pair), [attributes.take(name) for name in pair]
        elif len(parts) == 2 and all(re.match(r"[-+]?\.?\d", part) for part in parts):
            what, texts = listed, parts
            attributes.take(listed)
        elif node.drawn_at and all(node.drawn_at):
            what, texts = "x and y", list(node.drawn_at)
            self.topology.is_drawing = True
        else:
            return None
        with reading(node.where, what):
            return values.signed_number(texts[0]), values.signed_number(texts[1])

    def _note_unused(self, kind: str) -> None:
        unused = [name for name in self._seen[kind] if name not in self._used[kind]]
        if not unused:
            return
        notes = self.topology.notes
        more = f" and {len(unused) - _MOST_NAMED:,} more" if len(unused) > _MOST_NAMED else ""
        notes.append(
            f"These {kind} attributes are not used: {', '.join(map(quote, unused[:_MOST_NAMED]))}{more}."
        )
        for subject in (split_name(name)[0] for name in unused if kind == "link"):
            if subject == "weight":
                notes.append("A 'weight' could mean anything; to use it, rename it cost, capacity or delay.")
            elif subject in LENGTH_NAMES:
                notes.append(f"For delays to follow from '{subject}', give its unit, as in {subject}_km.")


def _plain_figure(attributes: Attributes, subject: str) -> float | None:
    return values.number(attributes.take(subject)) if attributes.first_figure([subject]) else None


def _compute_units(attributes: Attributes, subject: str) -> float | None:
    if not attributes.first_figure([subject]):
        return None
    unit = attributes.unit_of(subject)
    is_count = unit.lower().removesuffix("s") in _COMPUTE_UNITS
    return attributes.take_number(subject) * (1.0 if is_count else megabits_in(unit))
