"""Interpret the attributes of nodes and edges, which GML and GraphML name alike."""

from __future__ import annotations

import re
from collections.abc import Mapping

from solver.importers.topology import MEGABIT, RawEdge, RawNode, Topology, reading
from solver.scenario import values

Attributes = Mapping[str, str]  # by lower-case name

_COORDINATES = (("longitude", "latitude"), ("lon", "lat"), ("x", "y"))
_UNKNOWN = ("", "none", "null", "n/a", "unknown")
_LABEL_RATE = re.compile(
    r"(?<![\w.,-])(?:(\d+) ?x ?)?(\d+(?:\.\d+)?) ?([kKMGT])(?:bps|bits?(?:/s)?|b/s|b?E)?\b"
)
_LABEL_CARRIER = re.compile(r"\b(?:(\d+) ?x ?)?(OC|STM)-? ?(\d{1,3})c?\b")
_CARRIER_MEGABITS = {"OC": 51.84, "STM": 155.52}


def origin_of(graph: Attributes, format_name: str) -> str:
    if "topology zoo" in graph.get("creator", "").lower():
        return f"{format_name} from the Internet Topology Zoo, Knight et al., CC BY 4.0"
    return format_name


def add_node(topology: Topology, key: str, attributes: Attributes, where: str) -> None:
    position = None
    for names in reversed(_COORDINATES):
        if all(_known(attributes, name) and attributes[name].strip().lower() != "nan" for name in names):
            with reading(where, " and ".join(names)):
                position = (
                    values.signed_number(attributes[names[0]]),
                    values.signed_number(attributes[names[1]]),
                )
    label = attributes.get("label") or attributes.get("name") or ""
    topology.nodes.append(RawNode(key, label, position, where))


def add_edge(
    topology: Topology, ends: tuple[str, str], directed: bool, attributes: Attributes, where: str
) -> None:
    with reading(where, "the link's speed"):
        capacity = _speed(attributes, topology.notes)
    with reading(where, "the link's cost"):
        cost = values.number(attributes["cost"]) if _known(attributes, "cost") else None
    topology.edges.append(RawEdge(*ends, where, capacity or None, cost, directed))


def _known(attributes: Attributes, name: str) -> bool:
    return attributes.get(name, "").strip().lower() not in _UNKNOWN


def _speed(attributes: Attributes, notes: list[str]) -> float | None:
    if _known(attributes, "linkspeedraw"):
        return values.number(attributes["linkspeedraw"]) / MEGABIT
    speed = attributes.get("linkspeed", "").strip()
    if re.fullmatch(r"[\d.]*[1-9][\d.]*", speed[:30]) and _known(attributes, "linkspeedunits"):
        return values.bit_rate(speed + attributes["linkspeedunits"].strip()) / MEGABIT
    for name in ("capacity", "bandwidth", "bw"):
        if _known(attributes, name):
            if attributes[name].strip()[-1].isalpha():
                return values.bit_rate(attributes[name]) / MEGABIT
            notes.append(f"The links' '{name}' is taken to be in Mb/s.")
            return values.number(attributes[name])
    labelled = _speed_in_label(attributes.get("linklabel", "")[:200])
    if labelled:
        notes.append("Where a link has no speed but its label names one, such as OC-48 or 10G, that is used.")
    return labelled


def _speed_in_label(label: str) -> float | None:
    speeds = [
        int(times or 1) * _CARRIER_MEGABITS[carrier] * int(level)
        for times, carrier, level in _LABEL_CARRIER.findall(label)
    ] or [
        int(times or 1) * values.bit_rate(amount + prefix) / MEGABIT
        for times, amount, prefix in _LABEL_RATE.findall(label)
        if float(amount)
    ]
    # Several speeds, or a bound such as "<10 Gbps", do not say what this link has.
    return speeds[0] if len(speeds) == 1 and not re.search("[<>]", label) else None
