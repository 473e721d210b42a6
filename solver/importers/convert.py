"""Recognise a topology's format by its content, and turn it into the text of a scenario."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from typing import Callable

from solver.errors import InputError
from solver.importers.draft import make_draft
from solver.importers.gml import read_gml
from solver.importers.graphml import read_graphml
from solver.importers.naming import NodeNames
from solver.importers.scenario_text import write_scenario
from solver.importers.sndlib import read_sndlib_native, read_sndlib_xml
from solver.importers.topohub_names import read_topohub
from solver.importers.topology import RawDemand, Topology
from solver.importers.traffic_csv import read_csv
from solver.importers.xml_tree import parse_xml
from solver.scenario import parse_scenario
from solver.scenario.document import parse_document
from solver.scenario.text import read_text
from solver.scenario.wording import printable, quote

_REMEDY = "name its code page with an option such as --encoding cp1250"
_SNDLIB = re.compile(r"^[ \t]*(\?SNDlib|(NODES|DEMANDS)[ \t]*\([ \t)]*$)", re.MULTILINE | re.IGNORECASE)
_GML = re.compile(r"\bgraph\s*\[", re.IGNORECASE)


def import_scenario(
    origin: str,
    demands_file: str | None = None,
    link_capacity: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[str, list[str]]:
    """Return a scenario's text for a topology file or a TopoHub name, and what was assumed."""
    notes: list[str] = []
    is_file = os.path.exists(origin)
    topology = _read_file(origin, encoding, notes) if is_file else read_topohub(origin)
    if not topology.nodes:
        raise InputError(f"{printable(origin)}: the file has no nodes")
    notes += topology.notes
    names = NodeNames(topology.nodes, notes)
    heading = (
        f"Written by `nsdp import` from {os.path.basename(origin) if is_file else origin} ({topology.origin})"
    )
    if demands_file is None:
        demands = _renamed(topology.demands, names.of_key)
        notes += topology.demand_notes
    else:
        demands = _read_demands(demands_file, names, encoding, decimal, notes)
        heading += f", with demands from {os.path.basename(demands_file)}"
        if topology.demands:
            notes.append("The demands of --demands replace the topology's own.")
    draft = make_draft(topology, names, demands, link_capacity, notes)
    notes = list(dict.fromkeys(notes))
    text = write_scenario(draft, heading + ".", notes)
    # Input can be within its own limits and still add up to a scenario beyond them.
    result = f"the scenario made from {printable(origin)}"
    parse_scenario(parse_document(text, result).content, result)
    return text, notes


def _read_file(path: str, encoding: str | None, notes: list[str]) -> Topology:
    topology = _read_network(read_text(path, notes, encoding, _REMEDY), printable(path))
    if topology is None:
        raise InputError(f"{printable(path)}: not a topology in GML, GraphML or one of SNDlib's formats")
    return topology


def _read_network(text: str, source: str) -> Topology | None:
    if re.match(r"\s*<[?!\w]", text):
        root = parse_xml(text, source)
        if root.tag not in ("graphml", "network"):
            raise InputError(
                f"{root.where}: expected <graphml> or SNDlib's <network>, found {quote(root.tag)}"
            )
        return read_graphml(root) if root.tag == "graphml" else read_sndlib_xml(root)
    if _SNDLIB.search(text):
        return read_sndlib_native(text, source)
    return read_gml(text, source) if _GML.search(text) else None


def _read_demands(
    path: str, names: NodeNames, encoding: str | None, decimal: str | None, notes: list[str]
) -> list[RawDemand]:
    text, source = read_text(path, notes, encoding, _REMEDY), printable(path)
    matrix = _read_network(text, source)
    if matrix is None:
        demands = read_csv(text, source, names, decimal, notes)
    else:
        demands = _renamed(matrix.demands, names.find)
        notes += matrix.demand_notes
    if not demands:
        raise InputError(f"{source}: the file has no demands")
    return demands


def _renamed(demands: list[RawDemand], name_of: Callable[[str, str], str]) -> list[RawDemand]:
    return [
        replace(
            demand, source=name_of(demand.source, demand.where), target=name_of(demand.target, demand.where)
        )
        for demand in demands
    ]
