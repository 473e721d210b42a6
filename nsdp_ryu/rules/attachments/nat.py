"""A NAT is a router that changes the connection itself. So it ends a segment, and its outside is a host."""

from __future__ import annotations

from collections.abc import Iterator
from ipaddress import IPv4Address

from nsdp_ryu.rules.actions import Bits, Commit, Copy, Learn, Resubmit, SetField
from nsdp_ryu.rules.affinity import zone_rules
from nsdp_ryu.rules.attachments.base import as_lost, back_rule, send_rule
from nsdp_ryu.rules.attachments.router import (
    CLIENT,
    DESTINATION,
    SERVER,
    SOURCE,
    Router,
    addressed_to,
)
from nsdp_ryu.rules.exchanges import learn_exchange
from nsdp_ryu.rules.marks import IN_CONNTRACK, IN_REGISTER
from nsdp_ryu.rules.protocols import FROM_RESPONDER, IPV4, UDP
from nsdp_ryu.rules.quota import DESTINATION_SECONDS, MOST_DESTINATIONS
from nsdp_ryu.rules.tables import (
    BACK_LOOK_UP,
    CHOOSER,
    EXCHANGES,
    LEARNT,
    PIN,
    PORT,
    ROUTE_LOOK_UP,
    VERSION,
    ZONE,
    ZONE_BITS,
    Admit,
    Band,
    Deliver,
    Learnt,
    PinTable,
    Refresh,
    RouteLookUp,
    RouteOut,
)
from nsdp_ryu.rules.values import Rule
from nsdp_ryu.rules.zones import Zones

_MAC_PREFIX = "02:6e"  # then the four bytes of the NAT's address


class Nat(Router):
    ends_segment = True

    def _forwarding_rules(self, reply: bool, visit: int, zones: Zones) -> Iterator[Rule]:
        zone = SetField(ZONE, zones.of_vnf(self.wire, 0))
        yield from self._request_rules(zone)
        yield from self._reply_rules(zone)
        yield from self._outside_rules(zones)

    def _request_rules(self, zone: SetField) -> Iterator[Rule]:
        """Requests leave their replies' mark and their MAC addresses in conntrack."""
        way, dpid = self.wire, self.wire.dpid
        yield send_rule(way, goto=ROUTE_LOOK_UP)
        stored = Copy(IN_REGISTER, IN_CONNTRACK), Copy(SOURCE, CLIENT), Copy(DESTINATION, SERVER)
        # The senders' quotas limit these.
        next_hop = self._next_hop(Learnt.NEXT_HOP, "ipv4_dst", DESTINATION, limit=0)
        noted, sent = (next_hop, zone, Commit(ZONE_BITS, stored)), addressed_to(self.macs[0])
        match = {PORT: way.port, "eth_type": IPV4}
        yield RouteLookUp.NAT.flow(dpid, match, actions=(*noted, *sent), output=way.port)
        swapped = Copy(SOURCE, DESTINATION), Copy(DESTINATION, SOURCE)
        answers = learn_exchange(4, reverse=True, values=swapped, pool=way.port)
        actions = (*noted, answers, *sent)
        yield RouteLookUp.NAT_UDP.flow(dpid, {**match, "ip_proto": UDP}, actions=actions, output=way.port)

    def _reply_rules(self, zone: SetField) -> Iterator[Rule]:
        """Replies take them from there, and enter their pin with the NAT's port in place of a chooser."""
        way, dpid, port = self.wire.reverse(), self.wire.dpid, self.wire.port
        yield back_rule(Admit.FROM_VNF, way, (zone,), BACK_LOOK_UP, eth_type=IPV4)
        recall = Copy(IN_CONNTRACK, IN_REGISTER), Copy(SERVER, SOURCE), Copy(CLIENT, DESTINATION)
        to_pin, udp = (SetField(CHOOSER, port), Resubmit(PIN)), {"eth_type": IPV4, "ip_proto": UDP}
        answered = {PORT: port, "ct_state": (FROM_RESPONDER, FROM_RESPONDER)}
        yield RouteOut.NAT.flow(dpid, answered, actions=(*recall, *to_pin))
        yield RouteOut.NAT_UDP.flow(dpid, {PORT: port, **udp}, actions=(Resubmit(EXCHANGES), *to_pin))
        same = Copy(SOURCE, SOURCE), Copy(DESTINATION, DESTINATION)
        again = learn_exchange(4, reverse=False, values=same, pool=port)
        yield Refresh.NAT.flow(dpid, {CHOOSER: port, **udp}, actions=(again,))
        yield PinTable.MISS.flow(dpid, {CHOOSER: port}, actions=as_lost(way))

    def _outside_rules(self, zones: Zones) -> Iterator[Rule]:
        assert self.address
        way, dpid, port, mac = self.wire, self.wire.dpid, self.wire.peer_port, nat_mac(self.address)
        as_a_host = Resubmit(LEARNT), SetField("eth_src", mac)
        yield back_rule(Admit.FROM_VNF, way, as_a_host, VERSION, eth_type=IPV4)
        # Only what the NAT answers itself needs these.
        last_hop = self._next_hop(Learnt.LAST_HOP, "ipv4_src", SOURCE, MOST_DESTINATIONS)
        actions = (last_hop, *addressed_to(self.macs[1]))
        yield Deliver.NAT.flow(dpid, {"eth_dst": mac, "eth_type": IPV4}, actions=actions, output=port)
        yield from zone_rules(dpid, {port: zones.of_host(dpid, port)}, {mac: port})

    def _next_hop(self, band: Band, address: str, hop: Bits, limit: int) -> Learn:
        """The NAT knows no neighbours, so the switch learns the MAC address for each destination."""
        port = self.wire.peer_port
        keys = Copy(port, Bits(PORT, 0, 32)), Copy(IPV4, Bits("eth_type", 0, 16))
        key, pool = Copy(Bits(address, 0, 32), Bits("ipv4_dst", 0, 32)), port if limit else 0
        values = (Copy(hop, DESTINATION),)
        return Learn(*band, (*keys, key), values, hard_timeout=DESTINATION_SECONDS, limit=limit, pool=pool)


def nat_mac(address: str) -> str:
    """Return the MAC address at which hosts reach a NAT. It follows the address, so no cache goes stale."""
    return f"{_MAC_PREFIX}:{IPv4Address(address).packed.hex(':')}"


def nat_address_of(mac: str) -> IPv4Address | None:
    """Return the address that a NAT with this MAC address would have."""
    rest = mac.removeprefix(_MAC_PREFIX)
    return None if rest == mac else IPv4Address(bytes.fromhex(rest.replace(":", "")))
