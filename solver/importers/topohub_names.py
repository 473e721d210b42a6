"""Read a topology by name from the TopoHub package."""

from __future__ import annotations

from pathlib import Path

import topohub

from solver.errors import InputError
from solver.importers.topology import RawDemand, RawEdge, RawNode, Topology
from solver.scenario.wording import printable, quote, some_of, suggest

_CREDITS = {
    "gabriel": "a synthetic Gabriel graph",
    "sndlib": "data from SNDlib, Orlowski et al.",
    "topozoo": "data from the Internet Topology Zoo, Knight et al.",
    "caida": "data from CAIDA",
}


def read_topohub(wanted: str) -> Topology:
    """Read a name such as ``sndlib/germany50``, in any case."""
    name = _resolve(wanted)
    data = topohub.get(name)
    credit = _CREDITS.get(name.partition("/")[0])
    topology = Topology("TopoHub, Piotr Jurkiewicz, SoftwareX 24, 2023" + (f"; {credit}" if credit else ""))
    # Gabriel graphs lie in a plane, in kilometres. The others' lengths only repeat their coordinates.
    topology.is_drawing = name.startswith("gabriel/")
    for node in data["nodes"]:
        position = (node["pos"][0], node["pos"][1]) if node.get("pos") else None
        topology.nodes.append(RawNode(str(node["id"]), str(node.get("name") or ""), position, name))
    for edge in data.get("edges", data.get("links", ())):  # "links" in older releases
        length = edge.get("dist") if topology.is_drawing else None
        ends = str(edge["source"]), str(edge["target"])
        topology.edges.append(RawEdge(*ends, name, directed=False, kilometres=length))
    for source, row in data["graph"].get("demands", {}).items():
        topology.demands += [RawDemand(str(source), str(target), rate, name) for target, rate in row.items()]
    if topology.demands:
        topology.demand_notes.append("TopoHub's demands have no unit, so they are taken as Mb/s.")
    return topology


def _resolve(wanted: str) -> str:
    folder = Path(topohub.__file__).with_name("data")
    names = sorted(path.relative_to(folder).with_suffix("").as_posix() for path in folder.rglob("*.json"))
    folded = wanted.casefold().strip("/")
    for name in names:
        if name.casefold() == folded:
            return name
    near = [name for name in names if f"/{folded}/" in f"/{name.casefold()}/"]
    hint = f"; did you mean {some_of([quote(name) for name in near])}?" if near else ""
    if not near and not wanted.lower().endswith((".gml", ".graphml", ".xml", ".txt")):
        hint = suggest(wanted, names)
    raise InputError(
        f"{printable(wanted)}: there is no such file, and no TopoHub topology of that name{hint}"
    )
