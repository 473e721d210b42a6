"""Read a scenario's nodes and links."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from solver.model import Cost, Link, LinkDefaults, Node, Subnet, VnfPorts
from solver.scenario import units, values
from solver.scenario.values import Fields, Mistake, Reader
from solver.scenario.wording import quote

DEFAULT_LINK_BITS = 1e9

_NODE_KEYS = ("name", "dpid", "capacity", "cost", "subnets", "vnfs", "position")
_LINK_KEYS = ("from", "to", "capacity", "cost", "requirement", "delay", "directed")
_read_port = values.whole(1, 0xFFFFFF00)  # OpenFlow reserves the numbers above


def cost_reader(integer: bool) -> Reader[Cost]:
    """Return a reader for a price per unit or, with integer resources, a list of total prices."""

    def read(value: Any) -> Cost:
        if not values.is_list(value):
            return values.number(value)
        if not integer:
            raise Mistake("a list of costs needs 'resources: integer'")
        totals = values.items(value, values.number)
        if not totals:
            raise Mistake("a list of costs needs at least the price of one unit")
        for index in range(1, len(totals)):
            if totals[index] < totals[index - 1]:
                raise Mistake("the list gives the total price of 1, 2, 3... units, so it cannot fall", index)
        return totals

    return read


def read_nodes(value: Any, functions: Collection[str], read_cost: Reader[Cost]) -> tuple[Node, ...]:
    entries = values.items(value, _node_fields)
    if not entries:
        raise Mistake("a scenario needs at least one node")
    read_function = values.name_among(functions, "function")
    nodes = []
    for index, fields in enumerate(entries):
        with values.inside(index):
            nodes.append(
                Node(
                    name=fields.need("name", values.name),
                    dpid=fields.get("dpid", _read_dpid, index + 1),
                    capacity=fields.get("capacity", values.number, 0.0),
                    cost=fields.get("cost", read_cost, 1.0),
                    subnets=fields.get("subnets", _read_subnets, ()),
                    vnfs=fields.get("vnfs", lambda vnfs: _read_vnfs(vnfs, read_function), {}),
                    position=fields.get("position", _read_position, None),
                )
            )
    _refuse_duplicates(nodes, entries)
    return tuple(nodes)


def _node_fields(value: Any) -> Fields:
    is_bare_name = not (value is None or isinstance(value, (Mapping, list)))
    if isinstance(value, str) and value.startswith("name:"):
        raise Mistake("put a space after 'name:'")
    return Fields({"name": value} if is_bare_name else value, _NODE_KEYS)


def _read_dpid(value: Any) -> int:
    word = values.text(value).strip().lower()
    if re.fullmatch(r"[0-9a-f]{1,2}(:[0-9a-f]{1,2}){1,7}", word):
        word = "0x" + "".join(part.zfill(2) for part in word.split(":"))
    elif re.fullmatch(r"[0-9a-f]{16}", word) and (word[0] == "0" or not word.isdigit()):
        word = "0x" + word  # as Ryu and Open vSwitch print a dpid
    return values.whole(1, 2**64 - 1)(word)


def _read_subnets(value: Any) -> tuple[Subnet, ...]:
    return tuple(dict.fromkeys(values.one_or_more(value, values.subnet)))


def _read_position(value: Any) -> tuple[float, float]:
    numbers = values.one_or_more(value, values.signed_number)
    if len(numbers) != 2:
        raise Mistake("expected two numbers, [longitude, latitude], with points for decimals")
    return numbers[0], numbers[1]


def _read_vnfs(value: Any, read_function: Reader[str]) -> dict[str, VnfPorts]:
    users: dict[int, str] = {}

    def read(function: str, entry: Any) -> VnfPorts:
        fields = Fields(entry, ("in", "out"))
        ports = VnfPorts(fields.need("in", _read_port), fields.need("out", _read_port))
        for key, port in (("in", ports.in_port), ("out", ports.out_port)):
            if users.setdefault(port, function) != function:
                raise Mistake(f"port {port} already serves {quote(users[port])} on this switch", key)
        return ports

    return values.named(value, read_function, read)


def _refuse_duplicates(nodes: Sequence[Node], entries: Sequence[Fields]) -> None:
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
            if "dpid" not in entries[first] or "dpid" not in entries[index]:
                cause += " (a node with no dpid gets its position in the list)"
            raise Mistake(cause, index, "dpid")
        for subnet in node.subnets:
            if subnets.setdefault(subnet, node.name) != node.name:
                raise Mistake(f"{subnet} is already behind {quote(subnets[subnet])}", index, "subnets")


def read_link_defaults(value: Any, flow_unit: float, read_cost: Reader[Cost]) -> LinkDefaults:
    fields = Fields(value, ("capacity", "cost", "requirement", "delay"))
    return LinkDefaults(
        capacity=fields.get("capacity", values.number, DEFAULT_LINK_BITS / flow_unit),
        cost=fields.get("cost", read_cost, 1.0),
        requirement=fields.get("requirement", values.number, 1.0),
        delay=fields.get("delay", units.milliseconds, 0.0),
    )


def read_links(
    value: Any, read_node: Reader[str], defaults: LinkDefaults, read_cost: Reader[Cost]
) -> tuple[Link, ...]:
    def read(entry: Any) -> tuple[Link, ...]:
        fields = Fields(entry, _LINK_KEYS)
        source, target = fields.need("from", read_node), fields.need("to", read_node)
        if source == target:
            raise Mistake(f"a link cannot join {quote(source)} to itself", "to")
        capacity = fields.get("capacity", values.number, defaults.capacity)
        cost = fields.get("cost", read_cost, defaults.cost)
        requirement = fields.get("requirement", values.number, defaults.requirement)
        delay = fields.get("delay", units.milliseconds, defaults.delay)
        forward = Link(source, target, capacity, cost, requirement, delay)
        if fields.get("directed", values.truth, False):
            return (forward,)
        return forward, Link(target, source, capacity, cost, requirement, delay)

    return tuple(link for directions in values.items(value, read) for link in directions)
