"""A NAT is a router that changes the connection itself. So it ends a segment, and its outside is a host."""

from __future__ import annotations

from collections.abc import Iterator
from ipaddress import IPv4Address

from nsdp_ryu.rules.actions import Bits, Commit, Copy, Learn, LookUp, Resubmit, SetField
from nsdp_ryu.rules.affinity import zone_rules
from nsdp_ryu.rules.attachments.base import back_rule, send_rule
from nsdp_ryu.rules.attachments.router import (
    CLIENT,
    DESTINATION,
    SERVER,
    SOURCE,
    Router,
    addressed_to,
    zone_of,
)
from nsdp_ryu.rules.protocols import FROM_RESPONDER, IPV4
from nsdp_ryu.rules.tables import (
    CHOOSER,
    LEARNT,
    MARK,
    PIN,
    PORT,
    ROUTE_LOOK_UP,
    ROUTE_OUT,
    VERSION,
    ZONE,
    ZONE_BITS,
    Admit,
    Band,
    Deliver,
    Learnt,
    RouteLookUp,
    RouteOut,
)
from nsdp_ryu.rules.values import Rule

_MAC_PREFIX = "02:6e"  # then the four bytes of the NAT's address
_LEARNT_IDLE = 120
_MARK = Bits(MARK, 0, 32), Bits("ct_mark", 0, 32)


class Nat(Router):
    ends_segment = True

    def _forwarding_rules(self, reply: bool, visit: int) -> Iterator[Rule]:
        yield from self._inside_rules()
        yield from self._outside_rules()

    def _inside_rules(self) -> Iterator[Rule]:
        """Requests leave their pin in conntrack, and replies take it from there."""
        out, dpid, zone = self.wire, self.wire.dpid, SetField(ZONE, zone_of(self.wire, 0))
        yield send_rule(out, goto=ROUTE_LOOK_UP)
        remember = Commit(ZONE_BITS, (Copy(*_MARK), Copy(SOURCE, CLIENT), Copy(DESTINATION, SERVER)))
        learn = self._next_hop(Learnt.NEXT_HOP, "ipv4_dst", DESTINATION)
        actions = (learn, zone, remember, *addressed_to(self.macs[0]))
        yield RouteLookUp.NAT.flow(dpid, {PORT: out.port, "eth_type": IPV4}, actions=actions, output=out.port)
        look = zone, LookUp(ZONE_BITS, ROUTE_OUT)
        yield back_rule(Admit.FROM_VNF, out.reverse(), look, None, eth_type=IPV4)
        recall = Copy(*_MARK[::-1]), Copy(SERVER, SOURCE), Copy(CLIENT, DESTINATION)
        answered = {PORT: out.port, "ct_state": (FROM_RESPONDER, FROM_RESPONDER)}
        yield RouteOut.NAT.flow(dpid, answered, actions=(*recall, SetField(CHOOSER, out.port), Resubmit(PIN)))

    def _outside_rules(self) -> Iterator[Rule]:
        assert self.address
        out, dpid, mac = self.wire, self.wire.dpid, nat_mac(self.address)
        as_a_host = Resubmit(LEARNT), SetField("eth_src", mac)
        yield back_rule(Admit.FROM_VNF, out, as_a_host, VERSION, eth_type=IPV4)
        actions = (self._next_hop(Learnt.LAST_HOP, "ipv4_src", SOURCE), *addressed_to(self.macs[1]))
        yield Deliver.NAT.flow(
            dpid, {"eth_dst": mac, "eth_type": IPV4}, actions=actions, output=out.peer_port
        )
        yield from zone_rules(dpid, {mac: out.peer_port})

    def _next_hop(self, band: Band, address: str, hop: Bits) -> Learn:
        """The NAT knows no neighbours, so the switch learns the MAC address for each destination."""
        keys = Copy(self.wire.peer_port, Bits(PORT, 0, 32)), Copy(IPV4, Bits("eth_type", 0, 16))
        key = Copy(Bits(address, 0, 32), Bits("ipv4_dst", 0, 32))
        return Learn(*band, _LEARNT_IDLE, (*keys, key), (Copy(hop, DESTINATION),))


def nat_mac(address: str) -> str:
    """Return the MAC address at which hosts reach a NAT. It follows the address, so no cache goes stale."""
    return f"{_MAC_PREFIX}:{IPv4Address(address).packed.hex(':')}"


def nat_address_of(mac: str) -> IPv4Address | None:
    """Return the address that a NAT with this MAC address would have."""
    rest = mac.removeprefix(_MAC_PREFIX)
    return None if rest == mac else IPv4Address(bytes.fromhex(rest.replace(":", "")))
