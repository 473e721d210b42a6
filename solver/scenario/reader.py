"""Put a scenario together from its sections, and word its mistakes."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from typing import Any

from solver.errors import InputError
from solver.model import Scenario
from solver.scenario import network, services, units, values
from solver.scenario.controller import read_controller
from solver.scenario.document import Place, parse_document
from solver.scenario.functions import read_functions
from solver.scenario.text import read_text
from solver.scenario.values import Fields, Mistake
from solver.scenario.wording import printable, some_of

VERSION = 1

_KEYS = (
    *("version", "flow_unit", "resources", "nodes", "link_defaults", "links"),
    *("functions", "services", "demands", "controller"),
)


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a YAML or JSON scenario file.

    Raises ``InputError``, with the file, the line and the cause, if it cannot be used.
    """
    return _load(path, [])[0]


def parse_scenario(mapping: Mapping[str, Any], source: str = "scenario") -> Scenario:
    """Validate a dict laid out as a scenario file is. Names may be any objects; their ``str`` is used.

    Raises ``InputError``, whose message starts with ``source``, if it cannot be used.

    >>> parse_scenario({"nodes": [{"name": 7, "capacity": 2}]}).nodes[0].name
    '7'
    """
    try:
        return _build(mapping)
    except Mistake as mistake:
        raise InputError(f"{source}: {_spell(mistake.place)}{mistake.cause}") from None


def load_with_notes(path: str | os.PathLike[str]) -> tuple[Scenario, list[str]]:
    """Read a scenario file, and say what was assumed that its author may not expect."""
    notes: list[str] = []
    scenario, content = _load(path, notes)
    notes += _default_capacity_notes(content, scenario)
    if blanks := [_spell(place).removesuffix(": ") for place in _blank_places(content, ())]:
        notes.append(f"a key with no value gets its default: {some_of(blanks)}")
    return scenario, notes


def _load(path: str | os.PathLike[str], notes: list[str]) -> tuple[Scenario, Any]:
    source = printable(os.fspath(path))
    document = parse_document(read_text(path, notes), source)
    if document.content is None:
        raise InputError(f"{source}: the file is empty but for comments")
    try:
        return _build(document.content), document.content
    except Mistake as mistake:
        line = document.line_of(mistake.place)
        raise InputError(f"{source}, line {line}: {_spell(mistake.place)}{mistake.cause}") from None


def _build(content: Any) -> Scenario:
    if not isinstance(content, Mapping):
        found = values.describe(content)
        raise Mistake(f"a scenario has keys such as 'nodes' and 'links' at the top, found {found}")
    # The version goes first: a newer file's keys would be unknown here.
    if not values.is_blank(content.get("version")):
        values.at("version", _check_version, content["version"])
    fields = Fields(content, _KEYS)
    flow_unit = fields.get("flow_unit", units.bit_rate, 1e6)
    integer = fields.get("resources", values.choice("fractional", "integer"), "fractional") == "integer"
    read_cost = network.cost_reader(integer)

    # Nodes and functions refer to each other, so the functions' names are read ahead.
    names = fields.section("functions", values.named, values.name, lambda *_: None)
    nodes = fields.section("nodes", network.read_nodes, names, read_cost)
    read_node = values.name_among(dict.fromkeys(node.name for node in nodes), "node")
    defaults = fields.section("link_defaults", network.read_link_defaults, flow_unit, read_cost)
    links = fields.section("links", network.read_links, read_node, defaults, read_cost)
    functions = fields.section("functions", read_functions, read_node, nodes)
    controller = fields.section("controller", read_controller)
    offered = fields.section("services", services.read_services, functions, controller.ipv6)
    return Scenario(
        nodes=nodes,
        links=links,
        functions=functions,
        services=offered,
        demands=fields.section("demands", services.read_demands, read_node, offered),
        integer=integer,
        flow_unit=flow_unit,
        link_defaults=defaults,
        controller=controller,
    )


def _check_version(value: Any) -> None:
    version = values.number(value)
    if version > VERSION:
        raise Mistake(f"the file is version {version:g} and this nsdp-ryu reads {VERSION}; upgrade nsdp-ryu")
    if version != VERSION:
        raise Mistake(f"there is no version {version:g}; write {VERSION}")


def _spell(place: Place) -> str:
    """Write a place as ``nodes[2].capacity: ``."""
    steps = (f"[{step}]" if isinstance(step, int) else f".{printable(step[:60])}" for step in place)
    return "".join(steps).removeprefix(".") + ": " if place else ""


def _default_capacity_notes(content: Mapping[str, Any], scenario: Scenario) -> list[str]:
    def has_capacity(entry: Any) -> bool:
        return isinstance(entry, dict) and not values.is_blank(entry.get("capacity"))

    if has_capacity(content.get("link_defaults")):
        return []
    subject = "discovered links"
    if scenario.links:
        count = sum(not has_capacity(link) for link in content["links"])
        if not count:
            return []
        subject = f"links with no capacity ({count} of {len(content['links'])})"
    capacity = scenario.link_defaults.capacity
    return [f"{subject} are taken to carry 1 Gb/s, {capacity:g} flow units; set link_defaults.capacity"]


def _blank_places(value: Any, place: Place) -> Iterator[Place]:
    if isinstance(value, (dict, list)):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _blank_places(item, (*place, step))
    # An empty section, function or service is a normal thing to write.
    elif value is None and len(place) > (2 if place[0] in ("functions", "services") else 1):
        yield place
