"""What would happen to one packet: its service, and every route that it can take."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demand import Demand
from nsdp_ryu.control.view import View
from nsdp_ryu.rules.compiler import BY_HASH
from nsdp_ryu.rules.hops import sent_label
from nsdp_ryu.rules.protocols import ICMP, ICMPV6, SCTP, TCP, UDP
from nsdp_ryu.rules.routes import Site, Steps, retrace
from nsdp_ryu.rules.tables import INTERNAL
from nsdp_ryu.rules.traffic import DemandKey, Direction, Segment
from nsdp_ryu.rules.values import Bucket
from nsdp_ryu.web.documents import Row, whole_number
from nsdp_ryu.web.shares import bucket_routes, installed_shares
from solver.errors import InputError
from solver.model import Match
from solver.scenario.wording import quote, suggest

PARAMETERS = ("from", "to", "protocol", "src_port", "dst_port", "dscp")
_PROTOCOLS = {"icmp": ICMP, "icmpv6": ICMPV6, "tcp": TCP, "udp": UDP, "sctp": SCTP}
_EPHEMERAL_PORT = 49152


class _End(NamedTuple):
    address: str | None  # None: a node that has no known address
    dpid: int | None  # None: an address that has not been located


def trace(view: View, query: Mapping[str, str]) -> Row:
    network = view.network
    version = _ip_version(query)
    source, target = _end(network, query, "from", version), _end(network, query, "to", version)
    packet = _packet(query, source, target, version)
    direction = network.classifier.classify(packet)
    answer: Row = {
        "from": _describe(network, source),
        "to": _describe(network, target),
        "protocol": next((name for name, n in _PROTOCOLS.items() if n == packet.protocol), packet.protocol),
        "src_port": packet.src_port and packet.src_port[0],
        "dst_port": packet.dst_port and packet.dst_port[0],
        "dscp": packet.dscp,
        "service": (direction and direction.traffic.service) or None,
        "chain": direction.chain if direction else (),
        "reply": bool(direction and direction.reply),
        "reason": None,
        "routes": [],
    }
    if version == 6 and not network.classifier.ipv6:
        return {**answer, "outcome": "dropped", "reason": "IPv6 is off; set controller.ipv6"}
    if direction is None:
        reason = "no service matches, and the scenario drops unmatched traffic"
        return {**answer, "outcome": "dropped", "reason": reason}
    if source.dpid is None or target.dpid is None:
        address = (source if source.dpid is None else target).address
        reason = f"{address} is in no node's subnets and has sent nothing yet; ping from it, or name its node"
        return {**answer, "outcome": "unknown", "reason": reason}
    return {**answer, **_fate(view, source.dpid, target.dpid, direction)}


def _fate(view: View, source: int, target: int, direction: Direction) -> Row:
    traffic, reply = direction
    key = DemandKey(target, source, traffic) if reply else DemandKey(source, target, traffic)
    demand = view.demand(key)
    if demand and demand.problem:
        return {"outcome": "dropped", "reason": demand.problem}
    if demand and demand.routes.installed and demand.routes.installed.slots:
        outcome, shares = "installed", installed_shares(demand.routes.installed.slots)
    elif not isinstance(first := view.first_route(key), str):
        outcome, shares = "expected", {first: 1.0}
    else:
        return {"outcome": "dropped", "reason": first}
    buckets = _buckets(view, demand, reply) if demand else {}
    routes = [
        {
            "share": share,
            "delay": view.network.delay(steps),
            "hops": _hops(view, steps, reply, buckets.get(Segment(traffic).part_of(steps))),
        }
        for steps, share in sorted(shares.items(), key=lambda item: -item[1])
    ]
    return {"outcome": outcome, "routes": routes}


def _buckets(view: View, demand: Demand, reply: bool) -> dict[Steps, Bucket]:
    """Return the bucket of each route, as the switch has confirmed it. None are known during an update."""
    if demand.routes.installed != demand.routes.sent:
        return {}
    dpid = demand.key.ingress(reply)
    buckets: dict[Steps, Bucket] = {}
    groups = {pin.mark: pin.slots for pin in demand.pins.values()} or {BY_HASH: demand.routes.current.slots}
    for role, slots in groups.items():
        if group := view.group(dpid, demand.group_ids.get((role, reply), 0)):
            buckets.update(zip(bucket_routes(slots, len(group.buckets)) or (), group.buckets))
    return buckets


def _hops(view: View, steps: Steps, reply: bool, bucket: Bucket | None) -> list[Row]:
    """Return each time that the packet leaves a switch, for another switch or for a VNF."""
    network, hops, steps = view.network, [], retrace(steps) if reply else steps
    port, label = sent_label(bucket) if bucket else (None, None)
    if label and port == INTERNAL:
        first = view.label(steps[0].dpid, INTERNAL, label)
        label = first.out_label if first else None
    for step in steps:
        if isinstance(step, Site):
            attachment = view.attachment(step)
            wire = attachment.way(reply) if attachment else None
            onward = {"to": None, "function": step.function, "vnf": _instance_id(view, step)}
        else:
            wire, onward = step, {"to": network.name(step.peer), "function": None, "vnf": None}
        hops.append({"switch": network.name(step.dpid), "port": wire and wire.port, "label": label, **onward})
        rule = view.label(wire.peer, wire.peer_port, label) if wire and label else None
        label = (rule.out_label or None) if rule else None
    return hops


def _instance_id(view: View, site: Site) -> str | None:
    attachment = view.attachment(site)
    wire = attachment and attachment.wire
    for instance in view.instances():
        if instance.site == site and wire and instance.ports and instance.ports.in_port == wire.port:
            return instance.id
    return None


def _ip_version(query: Mapping[str, str]) -> int:
    """Return the version of the addresses that are given. Between two nodes it is 4."""
    versions = set()
    for parameter in ("from", "to"):
        with suppress(ValueError):
            versions.add(ip_address(query.get(parameter, "")).version)
    if len(versions) > 1:
        raise InputError("from and to must both be IPv4 addresses or both be IPv6 addresses")
    return max(versions, default=4)


def _end(network: Network, query: Mapping[str, str], parameter: str, version: int) -> _End:
    if parameter not in query:
        raise InputError(f"{parameter}: give an IP address or the name of a node")
    word = query[parameter]
    dpids = {network.name(dpid): dpid for dpid in (*network.topology.switches, *network.nodes)}
    with suppress(ValueError):
        address = str(ip_address(ip_address(word).packed))  # in its shortest form, with no %zone
        return _End(address, network.switch_of(address))
    if word in dpids:
        return _End(_address_at(network, dpids[word], version), dpids[word])
    raise InputError(f"{quote(word)} is neither an IP address nor a node{suggest(word, dpids)}")


def _address_at(network: Network, dpid: int, version: int) -> str | None:
    """Return an address that stands for a node: its first host's, or else the first of its subnets."""
    firsts = [str(subnet[1 if subnet.num_addresses > 2 else 0]) for subnet in network.node(dpid).subnets]
    for address in (*network.hosts.attached(dpid).addresses, *firsts):
        if ip_address(address).version == version and network.switch_of(address) == dpid:
            return address
    return None


def _describe(network: Network, end: _End) -> Row:
    place = network.hosts.port_of(end.address or "")
    node = None if end.dpid is None else network.name(end.dpid)
    return {"address": end.address, "node": node, "port": place and place[1]}


def _packet(query: Mapping[str, str], source: _End, target: _End, version: int) -> Match:
    word = query.get("protocol", "icmp").lower()
    if word not in _PROTOCOLS and not word.isdecimal():
        raise InputError(f"protocol: {quote(word)} is not known{suggest(word, _PROTOCOLS)}")
    protocol = _PROTOCOLS.get(word) or whole_number(query, "protocol", 255)
    if (protocol, version) == (ICMP, 6):
        protocol = ICMPV6
    src_port, dst_port = (whole_number(query, name, 0xFFFF) for name in ("src_port", "dst_port"))
    if protocol in (TCP, UDP, SCTP):
        if dst_port is None:
            raise InputError(f"dst_port: a packet of protocol {word} needs one")
        src_port = _EPHEMERAL_PORT if src_port is None else src_port
    elif src_port is not None or dst_port is not None:
        raise InputError(f"a packet of protocol {word} has no ports")
    src, dst = (ip_network(end.address) if end.address else None for end in (source, target))
    src_ports, dst_ports = (None if port is None else (port, port) for port in (src_port, dst_port))
    return Match(protocol, src, dst, src_ports, dst_ports, whole_number(query, "dscp", 63) or 0)
