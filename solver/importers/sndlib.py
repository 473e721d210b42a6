"""Read SNDlib networks and traffic matrices, in the native format and in XML."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

from solver.errors import InputError
from solver.importers.rate_units import megabits_in
from solver.importers.topology import RawDemand, RawEdge, RawNode, Topology, reading
from solver.importers.xml_tree import Element
from solver.scenario import values
from solver.scenario.wording import quote, suggest

_ORIGIN = "SNDlib format, Orlowski et al."
_SECTIONS = ("META", "NODES", "LINKS", "DEMANDS", "ADMISSIBLE_PATHS")

# Lines are matched after their words and brackets have been put one space apart.
_WORD = r"([^ ()]+)"
_ENDS = rf"{_WORD} \( {_WORD} {_WORD} \)"
_FORMS = {
    "NODES": (rf"{_WORD}(?: \((?: {_WORD} {_WORD})? \))?", "name ( longitude latitude )"),
    "LINKS": (
        rf"{_ENDS} {_WORD} {_WORD} {_WORD} {_WORD}(?: \(((?: [^ ()]+ [^ ()]+)*) \))?",
        "id ( source target ) capacity capacity_cost routing_cost setup_cost ( {module_capacity cost}* )",
    ),
    "DEMANDS": (
        rf"{_ENDS} {_WORD} {_WORD}(?: {_WORD})?",
        "id ( source target ) routing_unit value max_path_length",
    ),
}

_Module = tuple[str, str]  # capacity, cost
_Line = tuple[str, str]  # text, where


class _Network:
    """Collects what both formats say, so that they cannot differ in what it means."""

    def __init__(self, unit: str | None, where: str) -> None:
        self.topology = Topology(_ORIGIN)
        self._unit_notes = []
        if not unit:
            self._unit_notes = ["The SNDlib file names no unit, so its figures are taken as Mb/s."]
        with reading(where, "META"):
            self._scale = megabits_in(unit) if unit else 1.0

    def add_node(self, name: str, x: str | None, y: str | None, where: str) -> None:
        with reading(where, "coordinates"):
            position = None if x is None else (values.signed_number(x), values.signed_number(y))
        self.topology.nodes.append(RawNode(name, name, position, where))

    def add_link(
        self, ends: tuple[str, str], installed: _Module, routing: str, modules: Sequence[_Module], where: str
    ) -> None:
        with reading(where, "a capacity or cost of the link"):
            (capacity, price), *offers = [
                (values.number(size) * self._scale, values.number(cost))
                for size, cost in (installed, *modules)
            ]
            cost = values.number(routing) / self._scale
        notes = self.topology.notes
        notes += [*self._unit_notes, "Set-up costs, hop limits and admissible paths are left out."]
        largest, its_price = max(offers, key=lambda offer: (offer[0], -offer[1]), default=(0.0, 0.0))
        if not capacity and largest:
            capacity, price = largest, its_price
            notes.append("A link with no installed capacity gets that of its largest module, once.")
        if not cost and price and capacity:
            cost = price / capacity
        elif not cost and largest:
            cost = its_price / largest
        if cost and not float(routing):
            notes.append("A link with no routing cost is priced at its module's cost per Mb/s.")
        self.topology.edges.append(RawEdge(*ends, where, capacity or None, cost or None))

    def add_demand(self, ends: tuple[str, str], value: str, where: str) -> None:
        self.topology.demand_notes = self._unit_notes
        with reading(where, "the demand's value"):
            self.topology.demands.append(RawDemand(*ends, values.number(value) * self._scale, where))


def read_sndlib_xml(root: Element) -> Topology:
    units = root.find("meta", "unit")
    network = _Network(units[0].text, units[0].where) if units else _Network(None, root.where)
    kinds = [nodes.attributes.get("coordinatesType") for nodes in root.find("networkStructure", "nodes")]
    network.topology.is_drawing = "pixel" in kinds
    for node in root.find("networkStructure", "nodes", "node"):
        x, y = _first_pair(node.find("coordinates"), "x", "y") or (None, None)
        network.add_node(node.need("id"), x, y, node.where)
    for link in root.find("networkStructure", "links", "link"):
        installed = _first_pair(link.find("preInstalledModule"), "capacity", "cost") or ("0", "0")
        modules = [
            (one.need("capacity"), one.need("cost")) for one in link.find("additionalModules", "addModule")
        ]
        routing = link.need("routingCost") if link.find("routingCost") else "0"
        network.add_link((link.need("source"), link.need("target")), installed, routing, modules, link.where)
    for demand in root.find("demands", "demand"):
        network.add_demand(
            (demand.need("source"), demand.need("target")), demand.need("demandValue"), demand.where
        )
    return network.topology


def _first_pair(elements: Sequence[Element], first: str, second: str) -> tuple[str, str] | None:
    return (elements[0].need(first), elements[0].need(second)) if elements else None


def read_sndlib_native(text: str, source: str) -> Topology:
    sections = _sections(text, source)
    units = [
        (line.partition("=")[2].strip(), where)
        for line, where in sections["META"]
        if line.partition("=")[0].strip().lower() == "unit"
    ]
    network = _Network(*units[0]) if units else _Network(None, source)
    for (name, x, y), where in _entries(sections, "NODES"):
        network.add_node(name, x, y, where)
    for (_, start, end, capacity, price, routing, _, offers), where in _entries(sections, "LINKS"):
        words = (offers or "").split()
        network.add_link((start, end), (capacity, price), routing, list(zip(words[::2], words[1::2])), where)
    for (_, start, end, _, value, _), where in _entries(sections, "DEMANDS"):
        network.add_demand((start, end), value, where)
    return network.topology


def _entries(sections: dict[str, list[_Line]], section: str) -> list[tuple[tuple[str, ...], str]]:
    pattern, form = _FORMS[section]
    entries = []
    for line, where in sections[section]:
        found = re.fullmatch(pattern, line)
        if not found:
            raise InputError(f"{where}: expected '{form}', found {quote(line)}")
        entries.append((found.groups(), where))
    return entries


def _sections(text: str, source: str) -> dict[str, list[_Line]]:
    sections: dict[str, list[_Line]] = defaultdict(list)
    name, opened, depth = "", source, 0
    for number, content in enumerate(text.split("\n"), 1):
        words = re.findall(r"[()]|[^\s()]+", re.split(r"(?:^|\s)#", content)[0])
        if not words or words[0].startswith("?"):
            continue
        line, where = " ".join(words), f"{source}, line {number}"
        if depth == 0:
            name, opened = words[0].upper(), where
            if name not in _SECTIONS:
                raise InputError(f"{where}: unknown section {quote(words[0])}{suggest(name, _SECTIONS)}")
            if words[1:] not in (["("], ["(", ")"]):
                raise InputError(f"{where}: expected '{name} (' on a line of its own, found {quote(line)}")
            depth = 1 if len(words) == 2 else 0
        elif words == [")"]:
            depth -= 1
        elif name == "ADMISSIBLE_PATHS":
            depth = max(0, depth + words.count("(") - words.count(")"))
        else:
            sections[name].append((line, where))
    if depth:
        raise InputError(f"{opened}: the file ends before the ')' that closes {name}")
    return sections
