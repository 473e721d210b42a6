"""How frames get into a VNF that takes no label, and find their route again when they come out.

- A **bridge** keeps MAC addresses, so the label travels in the source address. The switch learns the bits
  that it overwrites, and puts them back.
- A **router** replaces both addresses, so the tracker keeps them and the label with the connection.
- A **NAT** changes the connection itself. Its route ends there, and what comes out is classified anew.
- A **tap** gets a copy, and the packet goes on at once.

Whatever comes out with no route is dropped.
"""

from __future__ import annotations

from collections.abc import Iterator
from ipaddress import IPv4Address
from typing import Any, NamedTuple

from nsdp_ryu.drivers.instruction import GATEWAY_MAC, ROUTER_SIDES
from nsdp_ryu.rules.actions import Action, Bits, Commit, Copy, Learn, LookUp, Resubmit, SetField
from nsdp_ryu.rules.affinity import zone_rules
from nsdp_ryu.rules.hops import FORGET_IN_PORT, written_fields
from nsdp_ryu.rules.protocols import ARP, ICMPV6, IPV4, IPV6
from nsdp_ryu.rules.routes import Wire
from nsdp_ryu.rules.tables import (
    CHOOSER,
    HOP,
    LABEL,
    LEARNT,
    MARK,
    PIN,
    PORT,
    ROUTE_IN,
    ROUTE_LOOK_UP,
    ROUTE_OUT,
    SEND,
    VISIT,
    ZONE,
    ZONE_BITS,
)
from nsdp_ryu.rules.values import ADMIT, DELIVER, PUNT, VERSION, Flow, Key, Rule, fields, fingerprint

NAT_MAC_PREFIX = "02:6e"  # then the four bytes of the NAT's address
_SOLICITATION = 135
_REPLY = 0x08  # a bit of ct_state
_LEARNT_IDLE = 120
# Priorities. In the first table they are above all that treats a port as a host's, and below the labels.
_LOST, _ORDINARY, _SPECIAL = 280, 285, 290

_SOURCE, _DESTINATION = Bits("eth_src", 0, 48), Bits("eth_dst", 0, 48)
_LABEL_BITS = Bits(LABEL, 0, 12)
_DSCP = Bits("nw_tos", 2, 6)
# In a connection's ct_label: the MAC addresses of the side that opened it, and of the other.
_CLIENT, _SERVER = Bits("ct_label", 0, 48), Bits("ct_label", 48, 48)


class Attachment(NamedTuple):
    """How an instance is plugged in. ``wire`` leads from its ``in`` port to its ``out`` port."""

    wire: Wire
    mode: str = "tagged"
    macs: tuple[str, str] = (ROUTER_SIDES[0].mac, ROUTER_SIDES[1].mac)  # a router's own, at in and at out
    address: str | None = None  # a NAT's

    def way(self, reply: bool) -> Wire:
        """Return the ports by which requests, or replies, go in and come back."""
        if self.mode == "tap":
            return self.wire._replace(peer_port=self.wire.port)
        return self.wire.reverse() if reply and self.mode != "tagged" else self.wire

    def rules(self, reply: bool, visit: int = 0) -> list[Rule]:
        """Return the rules that one direction needs, which all routes through the instance share."""
        way = self.way(reply)
        if self.mode == "tagged":
            return []
        if self.mode == "tap":
            return [_send_rule(way, (FORGET_IN_PORT,), output=way.port, goto=HOP)]
        if self.mode == "bridge":
            return [*_bridge_rules(way), *_lost_rules(way)]
        rules = _nat_rules(self) if self.address else _router_rules(way, self.macs[reply], visit)
        return [*rules, *_lost_rules(way), *_neighbour_rules(way)]


def nat_mac(address: str) -> str:
    """Return the MAC address at which hosts reach a NAT. It follows the address, so no cache goes stale."""
    return f"{NAT_MAC_PREFIX}:{IPv4Address(address).packed.hex(':')}"


def nat_address_of(mac: str) -> IPv4Address | None:
    """Return the address that a NAT with this MAC address would have."""
    rest = mac.removeprefix(NAT_MAC_PREFIX)
    return None if rest == mac else IPv4Address(bytes.fromhex(rest.replace(":", "")))


def send_key(dpid: int, port: int) -> Key:
    """Return the key of the rule that every route into an untagged port needs."""
    return _send_rule(Wire(dpid, port, dpid, port)).key


def read_router_mac(rule: Rule) -> tuple[int, str] | None:
    """Return the port and the MAC address to which a rule sends a router's frames, if it does."""
    if isinstance(rule, Flow) and rule.output and rule.table in (ROUTE_LOOK_UP, ROUTE_IN, DELIVER):
        written = written_fields(rule.actions)
        if written.get("eth_src") == GATEWAY_MAC and "eth_dst" in written:
            return rule.output, written["eth_dst"]
    return None


def is_lost_rule(rule: Rule) -> bool:
    """Tell whether a rule drops what came out of a VNF with no route."""
    return isinstance(rule, Flow) and (rule.table, rule.priority) == (ADMIT, _LOST)


def _send_rule(way: Wire, actions: tuple[Action, ...] = (), **does: Any) -> Flow:
    return Flow(way.dpid, SEND, _ORDINARY, fields(**{PORT: way.port}), actions=actions, **does)


def _back_rule(way: Wire, priority: int, actions: tuple[Action, ...], goto: int | None, **match: Any) -> Flow:
    match = {"in_port": way.peer_port, "vlan_vid": 0, PORT: 0, **match}
    actions = (SetField(PORT, way.peer_port), *actions)
    return Flow(way.dpid, ADMIT, priority, fields(**match), actions=actions, goto=goto)


def _lost_rules(way: Wire) -> Iterator[Flow]:
    yield Flow(way.dpid, ADMIT, _LOST, fields(in_port=way.peer_port, metadata=0))
    # One that has lost its route further on is shown to that rule again, so that it is counted too.
    again = SetField("in_port", way.peer_port), Resubmit(ADMIT)
    for table in (ROUTE_OUT, HOP):
        yield Flow(way.dpid, table, _LOST, fields(**{PORT: way.peer_port}), actions=again)


def _bridge_rules(way: Wire) -> Iterator[Flow]:
    # The first byte tells the direction, so a frame that comes back by the wrong port has no route.
    first_byte = 0x6E if way.peer_port >= way.port else 0x6A
    kept, label, first = Bits("eth_src", 0, 28), Bits("eth_src", 28, 12), Bits("eth_src", 40, 8)
    overwritten = Bits("eth_src", 28, 20)
    stamp = Copy(_LABEL_BITS, label), Copy(first_byte, first)
    keys = Copy(way.peer_port, Bits(PORT, 0, 32)), Copy(kept, kept), *stamp
    learn = Learn(LEARNT, _ORDINARY, _LEARNT_IDLE, keys, (Copy(overwritten, overwritten),))
    yield _send_rule(way, (learn, *stamp, FORGET_IN_PORT), output=way.port)
    stamped = f"{first_byte:02x}:00:00:00:00:00", "ff:00:00:00:00:00"
    yield _back_rule(way, _ORDINARY, (Copy(label, _LABEL_BITS), Resubmit(LEARNT)), HOP, eth_src=stamped)


def _router_rules(way: Wire, mac: str, visit: int) -> Iterator[Flow]:
    """A route that crosses a router twice uses a zone for each pass, and the DSCP tells them apart."""
    dpid, zone = way.dpid, SetField(ZONE, _zone(way, visit))
    dscp = 4 * visit - 1 if visit else None  # code points that are reserved for local use
    # Names the port that the label is for, in case the packet comes out of the other.
    exit_code = (fingerprint(dpid) + way.peer_port) % 2**10
    yield _send_rule(way, goto=ROUTE_LOOK_UP)
    for family in (IPV4, IPV6):
        going = {PORT: way.port, VISIT: visit, "eth_type": family}
        coming = {**going, PORT: way.peer_port}
        yield Flow(
            dpid, ROUTE_LOOK_UP, _ORDINARY, fields(**going), actions=(zone, LookUp(ZONE_BITS, ROUTE_IN))
        )
        look = SetField(VISIT, visit), zone, LookUp(ZONE_BITS, ROUTE_OUT)
        yield _back_rule(way, _SPECIAL if visit else _ORDINARY, look, None, eth_type=family, ip_dscp=dscp)
        # Each direction of a connection has its own half of the mark, and 16 bits of the label.
        for half, (sender, receiver) in enumerate([(_CLIENT, _SERVER), (_SERVER, _CLIENT)]):
            direction, at = (_REPLY * half, _REPLY), 96 + 16 * half
            saved = [
                (_LABEL_BITS, Bits("ct_mark", 16 * half, 12)),
                (_SOURCE, sender),
                (_DESTINATION, receiver),
            ]
            saved += [(_DSCP, Bits("ct_label", at + 10, 6))] if visit else []
            writes = *(Copy(*pair) for pair in saved), Copy(exit_code, Bits("ct_label", at, 10))
            marking = (SetField("ip_dscp", dscp),) if visit else ()
            actions = (Commit(ZONE_BITS, writes), *marking, *_addressed(mac))
            match = fields(**going, ct_state=direction)
            yield Flow(dpid, ROUTE_IN, _ORDINARY, match, actions=actions, output=way.port)
            match = fields(**coming, ct_state=direction, ct_label=(exit_code << at, 0x3FF << at))
            restore = tuple(Copy(store, field) for field, store in saved)
            yield Flow(dpid, ROUTE_OUT, _ORDINARY, match, actions=restore, goto=HOP)


def _nat_rules(nat: Attachment) -> Iterator[Rule]:
    assert nat.address
    out, back, dpid, mac = nat.wire, nat.wire.reverse(), nat.wire.dpid, nat_mac(nat.address)
    zone, mark = SetField(ZONE, _zone(out, 0)), (Bits(MARK, 0, 32), Bits("ct_mark", 0, 32))

    def next_hop(priority: int, address: str, hop: Bits) -> Learn:
        """The NAT knows no neighbours, so the switch learns the MAC address for each destination."""
        keys = Copy(out.peer_port, Bits(PORT, 0, 32)), Copy(IPV4, Bits("eth_type", 0, 16))
        key = Copy(Bits(address, 0, 32), Bits("ipv4_dst", 0, 32))
        return Learn(LEARNT, priority, _LEARNT_IDLE, (*keys, key), (Copy(hop, _DESTINATION),))

    # The inside. Requests leave their pin in the tracker, and replies take it from there.
    yield _send_rule(out, goto=ROUTE_LOOK_UP)
    remember = Commit(ZONE_BITS, (Copy(*mark), Copy(_SOURCE, _CLIENT), Copy(_DESTINATION, _SERVER)))
    actions = (next_hop(_SPECIAL, "ipv4_dst", _DESTINATION), zone, remember, *_addressed(nat.macs[0]))
    match = fields(**{PORT: out.port}, eth_type=IPV4)
    yield Flow(dpid, ROUTE_LOOK_UP, _SPECIAL, match, actions=actions, output=out.port)
    yield _back_rule(back, _ORDINARY, (zone, LookUp(ZONE_BITS, ROUTE_OUT)), None, eth_type=IPV4)
    recall = Copy(*mark[::-1]), Copy(_SERVER, _SOURCE), Copy(_CLIENT, _DESTINATION)
    actions = (*recall, SetField(CHOOSER, out.port), Resubmit(PIN))
    yield Flow(
        dpid, ROUTE_OUT, _SPECIAL, fields(**{PORT: out.port}, ct_state=(_REPLY, _REPLY)), actions=actions
    )

    # The outside, which is a host to the rest of the pipeline.
    yield _back_rule(out, _ORDINARY, (Resubmit(LEARNT), SetField("eth_src", mac)), VERSION, eth_type=IPV4)
    actions = (next_hop(_ORDINARY, "ipv4_src", _SOURCE), *_addressed(nat.macs[1]))
    match = fields(eth_dst=mac, eth_type=IPV4)
    yield Flow(dpid, DELIVER, _SPECIAL, match, actions=actions, output=out.peer_port)
    yield from zone_rules(dpid, {mac: out.peer_port})


def _neighbour_rules(way: Wire) -> Iterator[Flow]:
    """A router's questions about its next hop go to the controller."""
    solicitation = {"eth_type": IPV6, "ip_proto": ICMPV6, "icmpv6_type": _SOLICITATION, "nw_ttl": 255}
    for match in ({"eth_type": ARP}, solicitation):
        yield Flow(way.dpid, ADMIT, _SPECIAL + 1, fields(in_port=way.peer_port, **match), goto=PUNT)


def _addressed(mac: str) -> tuple[Action, ...]:
    return SetField("eth_dst", mac), SetField("eth_src", GATEWAY_MAC), FORGET_IN_PORT


def _zone(way: Wire, visit: int) -> int:
    """Return a zone for both directions through an instance. Those below 32768 are the hosts'."""
    return 2**15 + (fingerprint((way.dpid, min(way.port, way.peer_port))) + visit) % (2**15 - 1)
