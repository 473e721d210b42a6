"""Recognise a topology's format by its content, and turn it into the text of a scenario."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from typing import Callable

from solver.errors import InputError
from solver.importers.draft import LinkChoices, make_draft
from solver.importers.edge_list import read_edge_list
from solver.importers.gml import read_gml
from solver.importers.graphml import read_graphml
from solver.importers.naming import NodeNames
from solver.importers.node_link import read_node_link
from solver.importers.scenario_text import write_scenario
from solver.importers.sndlib import read_sndlib_native, read_sndlib_xml
from solver.importers.table import read_csv
from solver.importers.topohub_names import read_topohub
from solver.importers.topology import RawDemand, Topology
from solver.importers.traffic_table import choose_sheet, read_demand_table
from solver.importers.xlsx import is_workbook, read_sheets
from solver.importers.xml_tree import parse_xml
from solver.scenario import parse_scenario
from solver.scenario.document import parse_document
from solver.scenario.text import decode_text, read_bytes, read_text
from solver.scenario.wording import printable, quote

_REMEDY = "name its code page with an option such as --encoding cp1250"
_SNDLIB = re.compile(r"^[ \t]*(\?SNDlib|(NODES|DEMANDS)[ \t]*\([ \t)]*$)", re.MULTILINE | re.IGNORECASE)
_GML = re.compile(r"\bgraph\s*\[", re.IGNORECASE)


@dataclass(frozen=True)
class _Reading:
    """How the user has asked for files to be read."""

    encoding: str | None
    decimal: str | None
    time: str | None
    sheet: str | None


def import_scenario(
    origin: str,
    demands_file: str | None = None,
    link_capacity: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    *,
    directed: bool | None = None,
    delays: str = "file",
    time: str | None = None,
    sheet: str | None = None,
) -> tuple[str, list[str]]:
    """Return a scenario's text for a topology file or a TopoHub name, and what was assumed.

    The arguments are the options of ``nsdp import``; ``decimal`` is "." or ",".
    """
    notes: list[str] = []
    how = _Reading(encoding, decimal, time, sheet)
    is_file = os.path.exists(origin)
    topology = _read_file(origin, how, notes) if is_file else read_topohub(origin)
    if not topology.nodes:
        raise InputError(f"{printable(origin)}: the file has no nodes")
    notes += topology.notes
    names = NodeNames(topology.nodes, notes)
    heading = (
        f"Written by `nsdp import` from {os.path.basename(origin) if is_file else origin} ({topology.origin})"
    )
    if demands_file is None:
        demands = _renamed(topology.demands, names.of_key)
        notes += topology.demand_notes if demands else []
    else:
        demands = _read_demands(demands_file, names, how, notes)
        heading += f", with demands from {os.path.basename(demands_file)}"
        if topology.demands:
            notes.append("The demands of --demands replace the topology's own.")
    draft = make_draft(topology, names, demands, LinkChoices(link_capacity, directed, delays), notes)
    notes = list(dict.fromkeys(notes))
    text = write_scenario(draft, heading + ".", notes)
    # Input can be within its own limits and still add up to a scenario beyond them.
    result = f"the scenario made from {printable(origin)}"
    parse_scenario(parse_document(text, result).content, result)
    return text, notes


def _read_file(path: str, how: _Reading, notes: list[str]) -> Topology:
    text, source = read_text(path, notes, how.encoding, _REMEDY), printable(path)
    topology = _read_network(text, source) or read_edge_list(read_csv(text, source, 2), how.decimal)
    if topology is None:
        raise InputError(
            f"{source}: not a topology in GML, GraphML, node-link JSON or one of SNDlib's formats, "
            "nor an edge list with the columns from and to"
        )
    return topology


def _read_network(text: str, source: str) -> Topology | None:
    if re.match(r"\s*<[?!\w]", text):
        root = parse_xml(text, source)
        if root.tag not in ("graphml", "network"):
            raise InputError(
                f"{root.where}: expected <graphml> or SNDlib's <network>, found {quote(root.tag)}"
            )
        return read_graphml(root) if root.tag == "graphml" else read_sndlib_xml(root)
    if re.match(r"\s*(//.*\s*)*[{\[]\s*([\"{\[\]}]|//)", text):
        return read_node_link(text, source)
    if _SNDLIB.search(text):
        return read_sndlib_native(text, source)
    return read_gml(text, source) if _GML.search(text) else None


def _read_demands(path: str, names: NodeNames, how: _Reading, notes: list[str]) -> list[RawDemand]:
    data, source = read_bytes(path), printable(path)
    if is_workbook(data):
        table = choose_sheet(read_sheets(data, source), how.sheet, names, notes)
        demands = read_demand_table(table, names, how.decimal, how.time, notes)
    else:
        text = decode_text(data, source, notes, how.encoding, _REMEDY)
        if how.sheet is not None:
            raise InputError(f"{source}: --sheet is for .xlsx workbooks, and this is text")
        matrix = _read_network(text, source)
        if matrix is None:
            demands = read_demand_table(read_csv(text, source, 3), names, how.decimal, how.time, notes)
        elif how.time is not None:
            raise InputError(f"{source}: --time is for tables, and this file holds one traffic matrix")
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
