"""The rules that involve several keys: what one implies for another, and what cannot go together."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from ipaddress import IPv4Network
from typing import Any

from solver.model import Demand, Event, Function, Link, LinkDefaults, Match, Node, Service, Subnet
from solver.registry import is_plugin
from solver.scenario import values
from solver.scenario.matches import ip_versions
from solver.scenario.nftables import uses_conntrack
from solver.scenario.timeline import check_end, make_event
from solver.scenario.values import Fields, Mistake
from solver.scenario.wording import count, quote
from solver.settings import ControllerSettings

Given = dict[str, Any]  # the values that the file gives, by field

DEFAULT_LINK_BITS = 1e9

_NO_DPID = 0
_KIND_OF_KEY = {"command": "command", "rules": "firewall", "addresses": "nat"}
_WITH_PORTS = (None, 6, 17, 132)


def implied_min_saving(method: str | None) -> float:
    """Return the ``min_saving`` of a file that sets none. Someone's own method is followed as it is."""
    return 0.0 if is_plugin(method) else ControllerSettings.min_saving


def implied_mode(kind: str, rules: Iterable[str]) -> str:
    """Return the mode of a function that names none."""
    if kind == "nat":
        return "router"
    return "bridge" if uses_conntrack(rules) else "tagged"  # conntrack must see plain frames


def _node(given: Given, fields: Fields, earlier: Given) -> Node:
    node = Node(**{"dpid": _NO_DPID, **given})
    users: dict[int, str] = {}
    for function, ports in node.vnfs.items():
        for key, port in (("in", ports.in_port), ("out", ports.out_port)):
            if users.setdefault(port, function) != function:
                cause = f"port {port} already serves {quote(users[port])} on this switch"
                raise Mistake(cause, "vnfs", function, key)
    return node


def _number_nodes(listed: Sequence[Node], earlier: Given) -> tuple[Node, ...]:
    """Give each node a dpid, and refuse two with the same name, dpid or subnet."""
    nodes = tuple(replace(node, dpid=node.dpid or index + 1) for index, node in enumerate(listed))
    names: set[str] = set()
    dpids: dict[int, int] = {}
    subnets: dict[Subnet, str] = {}
    for index, node in enumerate(nodes):
        if node.name in names:
            raise Mistake(f"duplicate node name {quote(node.name)}", index, "name")
        names.add(node.name)
        first = dpids.setdefault(node.dpid, index)
        if first != index:
            cause = f"duplicate dpid: {quote(nodes[first].name)} and {quote(node.name)} both have {node.dpid}"
            if _NO_DPID in (listed[first].dpid, listed[index].dpid):
                cause += " (a node with no dpid gets its position in the list)"
            raise Mistake(cause, index, "dpid")
        for subnet in node.subnets:
            if subnets.setdefault(subnet, node.name) != node.name:
                raise Mistake(f"{subnet} is already behind {quote(subnets[subnet])}", index, "subnets")
    return nodes


def _link_defaults(given: Given, fields: Fields, earlier: Given) -> LinkDefaults:
    return LinkDefaults(**{"capacity": DEFAULT_LINK_BITS / earlier["flow_unit"], **given})


def _link_directions(given: Given, fields: Fields, earlier: Given) -> tuple[Link, ...]:
    directed = given.pop("directed", False)
    link = Link(**{**vars(earlier["link_defaults"]), **given})
    if link.source == link.target:
        raise Mistake(f"a link cannot join {quote(link.source)} to itself", "to")
    return (link,) if directed else (link, replace(link, source=link.target, target=link.source))


def _function(given: Given, fields: Fields, earlier: Given) -> Function:
    implied = next((kind for key, kind in _KIND_OF_KEY.items() if key in given), "passthrough")
    kind = given.setdefault("kind", implied)
    for key, owner in _KIND_OF_KEY.items():
        if key in given and kind != owner:
            raise Mistake(f"'{key}' is only for kind {owner}, and this function's kind is {kind}", key)
    if kind == "command" and "command" not in given:
        raise Mistake("kind command needs a 'command' to run", "kind")
    if kind == "nat" and "addresses" not in given:
        raise Mistake("kind nat needs 'addresses' for its instances, such as 10.0.9.0/28", "kind")
    mode = given.setdefault("mode", implied_mode(kind, given.get("rules", ())))
    if kind == "nat" and mode != "router":
        raise Mistake(f"a NAT routes, so its mode cannot be {mode}; leave 'mode' out", "mode")
    if mode == "tap" and given.get("scaling", 1) != 1:
        raise Mistake("a tap gets a copy and cannot change the traffic; leave 'scaling' out", "scaling")
    return Function(**given)


def _check_pools(functions: Mapping[str, Function], earlier: Given) -> Mapping[str, Function]:
    """Refuse pools that overlap, and a pool with fewer addresses than its NAT has sites."""
    pools: dict[str, IPv4Network] = {}
    for name, function in functions.items():
        pool = function.addresses
        if pool is None:
            continue
        for other, taken in pools.items():
            if pool.overlaps(taken):
                cause = f"{pool} overlaps {taken} of {quote(other)}; give each NAT its own addresses"
                raise Mistake(cause, name, "addresses")
        pools[name] = pool
        sites = sum(function.fits(node) for node in earlier["nodes"])
        if sites > _host_count(pool.prefixlen):
            enough = next(length for length in range(32, -1, -1) if _host_count(length) >= sites)
            cause = (
                f"{quote(name)} may run at {count(sites, 'node')} and each instance owns an address, but "
                f"{pool} has {_host_count(pool.prefixlen)}; give a /{enough}, or list fewer 'nodes'"
            )
            raise Mistake(cause, name, "addresses")
    return functions


def _host_count(prefix_length: int) -> int:
    size = 2 ** (32 - prefix_length)
    return size if size <= 2 else size - 2  # as ``IPv4Network.hosts`` leaves out the first and the last


def _match(given: Given, fields: Fields, earlier: Given) -> Match:
    match = Match(**given)
    for key in ("src_port", "dst_port"):
        if key in fields and match.protocol not in _WITH_PORTS:
            raise Mistake("ports need the protocol tcp, udp or sctp, or none for both TCP and UDP", key)
    if match.src and match.dst and match.src.version != match.dst.version:
        raise Mistake("'src' and 'dst' must both be IPv4 or both IPv6; give each its own service", "dst")
    if ip_versions(match) == (4,) and fields.get("protocol", values.text, "").strip().lower() == "icmpv6":
        raise Mistake("icmpv6 cannot match IPv4 addresses; write icmp", "protocol")
    return match


def _service(given: Given, fields: Fields, earlier: Given) -> Service:
    service = Service(**given)
    nats = [function for function in service.chain if earlier["functions"][function].kind == "nat"]
    if nats and not service.symmetric:
        raise Mistake(f"replies must come back through the NAT {quote(nats[0])}; add 'symmetric: true'")
    return service


def _demand(given: Given, fields: Fields, earlier: Given) -> Demand:
    demand = Demand(**given)
    if demand.reply_rate is not None and not earlier["services"][demand.service].symmetric:
        raise Mistake(f"only for symmetric services, and {quote(demand.service)} is not", "reply_rate")
    return demand


def _add_up_demands(demands: Iterable[Demand], earlier: Given) -> tuple[Demand, ...]:
    totals: dict[tuple[str, str, str], Demand] = {}
    for demand in demands:
        triple = demand.source, demand.target, demand.service
        totals[triple] = _add(totals[triple], demand) if triple in totals else demand
    return tuple(totals.values())


def _add(first: Demand, second: Demand) -> Demand:
    total = replace(first, rate=first.rate + second.rate)
    if first.reply_rate is None and second.reply_rate is None:
        return total
    replies = (part.rate if part.reply_rate is None else part.reply_rate for part in (first, second))
    return replace(total, reply_rate=sum(replies))


def _controller(given: Given, fields: Fields, earlier: Given) -> ControllerSettings:
    settings = ControllerSettings(**{"min_saving": implied_min_saving(given.get("method")), **given})
    for driver, key in (("command", "command"), ("webhook", "url")):
        if settings.driver == driver and key not in given:
            raise Mistake(f"driver {driver} needs a '{key}'", "driver")
    return settings


# Each makes a record from the values given for it, its mapping in the file, and the earlier sections.
RECORD_RULES: dict[type, Callable[[Given, Fields, Given], Any]] = {
    Node: _node,
    LinkDefaults: _link_defaults,
    Link: _link_directions,
    Function: _function,
    Match: _match,
    Service: _service,
    Demand: _demand,
    ControllerSettings: _controller,
    Event: make_event,
}
# Each finishes a section, once all its records are read.
SECTION_RULES: dict[str, Callable[[Any, Given], Any]] = {
    "nodes": _number_nodes,
    "links": lambda cables, _: tuple(link for directions in cables for link in directions),
    "functions": _check_pools,
    "demands": _add_up_demands,
    "timeline": check_end,
}
