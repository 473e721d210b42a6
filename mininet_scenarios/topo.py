"""A user's Mininet ``Topo`` as the nodes and links of a scenario, and the lab's layout for them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from mininet_scenarios.layout import HostPlace, Layout
from solver.errors import InputError
from solver.model import Scenario
from solver.scenario import parse_scenario
from solver.scenario.wording import quote, some_names, suggest

_PLACING = {"node1", "node2", "port1", "port2", "key", "cls", "use_htb"}  # link options that need no warning
_EMULATED = {"bw", "delay", "cost"}
_MILLISECONDS = {"s": 1e3, "ms": 1.0, "us": 1e-3, "": 1e-3}  # as tc reads a time


def merge_topo(
    topo: Any, content: Mapping[str, Any], source: str, warnings: list[str]
) -> tuple[dict[str, Any], Layout]:
    """Return a scenario's ``content`` with every switch and cable of ``topo``, and the layout."""
    if content.get("links"):
        raise InputError(f"{source}: the Topo gives the links, so leave out 'links'")
    dpids = {switch: _dpid(switch, topo.nodeInfo(switch)) for switch in topo.switches()}
    nodes = _nodes(content.get("nodes") or [], dpids, source)
    names = {switch: str(node["name"]) for switch, node in nodes.items()}
    sections = {key: content[key] for key in ("version", "flow_unit") if key in content}
    flow_unit = parse_scenario({**sections, "nodes": ["any"]}, source).flow_unit

    cables, plugs, ignored = [], [], set()
    for _, _, link in topo.links(withInfo=True):
        ends = [(link["node1"], link["port1"]), (link["node2"], link["port2"])]
        near, far = sorted(ends, key=lambda end: dpids.get(end[0], 2**64))
        if near[0] not in dpids:
            raise InputError(f"the Topo: the link from {near[0]} to {far[0]} reaches no switch")
        given = {option for option, value in link.items() if value} - _PLACING
        if far[0] in dpids:
            cables.append((near, far, link))
            ignored |= given - _EMULATED
        else:
            plugs.append(HostPlace(far[0], names[near[0]], near[1], topo.nodeInfo(far[0])))
            ignored |= {f"{option} to a host" for option in given}
    if ignored:
        warnings.append(f"the lab ignores these options of the Topo's links: {some_names(sorted(ignored))}")

    links, ports = [], {}
    lanes: Counter[tuple[str, str]] = Counter()
    # The controller numbers parallel cables by their ports at the switch with the lower dpid.
    for (near_switch, near_port), (far_switch, far_port), link in sorted(cables, key=lambda one: one[0]):
        one, other = names[near_switch], names[far_switch]
        ports[one, other, lanes[one, other]], ports[other, one, lanes[one, other]] = near_port, far_port
        lanes[one, other] += 1
        links.append({"from": one, "to": other, **_figures(link, flow_unit)})
    layout = Layout({node: switch for switch, node in names.items()}, _hosts(topo, plugs), ports)
    return {**content, "nodes": list(nodes.values()), "links": links}, layout


def check_ports(scenario: Scenario, layout: Layout) -> None:
    """Refuse a VNF that is wired to a port which the layout uses."""
    used = {(host.node, host.port) for host in layout.hosts}
    used |= {(node, port) for (node, _, _), port in layout.ports.items()}
    for node in scenario.nodes:
        for function, ports in node.vnfs.items():
            for port in (ports.in_port, ports.out_port):
                if (node.name, port) in used:
                    raise InputError(
                        f"the Topo uses port {port} of {quote(node.name)}, where {quote(function)} is wired"
                    )


def _dpid(switch: str, options: Mapping[str, Any]) -> int:
    """As Mininet does: the option, in hexadecimal, or else the first number in the name."""
    try:
        if options.get("dpid"):
            return int(options["dpid"].replace(":", ""), 16)
        return int(re.findall(r"\d+", switch)[0])
    except (AttributeError, IndexError, ValueError):
        raise InputError(f"the Topo: give {switch} a number in its name, or a dpid such as '1f'") from None


def _nodes(listed: Any, dpids: Mapping[str, int], source: str) -> dict[str, dict[str, Any]]:
    """Return each switch's node: first those that the scenario lists, by dpid or else by name."""
    by_dpid = {dpid: switch for switch, dpid in dpids.items()}
    nodes: dict[str, dict[str, Any]] = {}
    for index, entry in enumerate(listed if isinstance(listed, (list, tuple)) else [listed]):
        entry = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
        identity = {key: entry[key] for key in ("name", "dpid") if key in entry}
        node = parse_scenario({"nodes": [identity]}, source).nodes[0]
        switch = by_dpid.get(node.dpid, "") if entry.get("dpid") else node.name
        if switch not in dpids or switch in nodes:
            raise InputError(
                f"{source}: nodes[{index}]: {quote(node.name)} needs the name or the dpid of a switch "
                f"of its own in the Topo{suggest(node.name, dpids.keys() - nodes.keys())}"
            )
        nodes[switch] = {**entry, "name": node.name, "dpid": dpids[switch]}
    for switch, dpid in dpids.items():
        nodes.setdefault(switch, {"name": switch, "dpid": dpid})
    return nodes


def _hosts(topo: Any, plugs: list[HostPlace]) -> list[HostPlace]:
    cables = Counter(plug.name for plug in plugs)
    for host in topo.hosts():
        if cables[host] != 1:
            raise InputError(f"the Topo: a host needs one link, and {host} has {cables[host]}")
    by_name = {plug.name: plug for plug in plugs}
    return [by_name[host] for host in topo.hosts()]


def _figures(link: Mapping[str, Any], flow_unit: float) -> dict[str, Any]:
    figures = {"cost": link["cost"]} if "cost" in link else {}
    try:
        if link.get("bw"):
            figures["capacity"] = float(link["bw"]) * 1e6 / flow_unit
        if link.get("delay"):
            [(number, unit)] = re.findall(r"^([\d.]+) ?(s|ms|us|)$", str(link["delay"]))
            figures["delay"] = float(number) * _MILLISECONDS[unit]
    except (TypeError, ValueError):
        raise InputError(
            f"the Topo: the link from {link['node1']} to {link['node2']} needs a bw such as 10 "
            "and a delay such as '5ms'"
        ) from None
    return figures
