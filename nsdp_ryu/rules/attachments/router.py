"""A router replaces both MAC addresses, so conntrack keeps them and the label with the connection."""

from __future__ import annotations

from collections.abc import Iterator

from nsdp_ryu.drivers.instruction import GATEWAY_MAC
from nsdp_ryu.rules.actions import Action, Bits, Commit, Copy, LookUp, SetField
from nsdp_ryu.rules.attachments.base import Attachment, back_rule, lost_rules, send_rule
from nsdp_ryu.rules.hops import FORGET_IN_PORT, written_fields
from nsdp_ryu.rules.probes import routed_probe
from nsdp_ryu.rules.protocols import ARP, FROM_RESPONDER, ICMPV6, IPV4, IPV6
from nsdp_ryu.rules.tables import (
    BACK_LOOK_UP,
    DELIVER,
    HOP,
    LABEL_BITS,
    PORT,
    PUNT,
    ROUTE_IN,
    ROUTE_LOOK_UP,
    VISIT,
    ZONE,
    ZONE_BITS,
    Admit,
    RouteIn,
    RouteLookUp,
    RouteOut,
)
from nsdp_ryu.rules.values import Flow, Rule, fingerprint
from nsdp_ryu.rules.zones import Zones

SOURCE, DESTINATION = Bits("eth_src", 0, 48), Bits("eth_dst", 0, 48)
# In a connection's ct_label: the MAC addresses of the side that opened it, and of the other.
CLIENT, SERVER = Bits("ct_label", 0, 48), Bits("ct_label", 48, 48)
_DSCP = Bits("nw_tos", 2, 6)
_SOLICITATION = {"eth_type": IPV6, "ip_proto": ICMPV6, "icmpv6_type": 135, "nw_ttl": 255}


class Router(Attachment):
    routes = True

    def rules(self, reply: bool, visit: int, zones: Zones) -> list[Rule]:
        way = self.way(reply)
        # Its questions about its next hop go to the controller.
        questions = [
            Admit.ROUTER_ASKS.flow(way.dpid, {"in_port": way.peer_port, **match}, goto=PUNT)
            for match in ({"eth_type": ARP}, _SOLICITATION)
        ]
        return [*self._forwarding_rules(reply, visit, zones), *lost_rules(way), *questions]

    def visit(self, earlier: int, in_all: int) -> int:
        return earlier + 1 if in_all > 1 else 0

    def probe(self) -> bytes:
        return routed_probe(self.macs[0])

    def _forwarding_rules(self, reply: bool, visit: int, zones: Zones) -> Iterator[Rule]:
        """A route that crosses a router twice uses a zone for each pass, and the DSCP tells them apart."""
        way = self.way(reply)
        dpid, zone = way.dpid, SetField(ZONE, zones.of_vnf(way, visit))
        dscp = 4 * visit - 1 if visit else None  # code points that are reserved for local use
        # Names the port that the label is for, in case the packet comes out of the other.
        exit_code = (fingerprint(dpid) + way.peer_port) % 2**10
        yield send_rule(way, goto=ROUTE_LOOK_UP)
        for family in (IPV4, IPV6):
            going = {PORT: way.port, VISIT: visit, "eth_type": family}
            yield RouteLookUp.ROUTER.flow(dpid, going, actions=(zone, LookUp(ZONE_BITS, ROUTE_IN)))
            band = Admit.FROM_REVISITED_VNF if visit else Admit.FROM_VNF
            yield back_rule(
                band, way, (SetField(VISIT, visit), zone), BACK_LOOK_UP, eth_type=family, ip_dscp=dscp
            )
            # Each direction of a connection has its own half of the mark, and 16 bits of the label.
            for half, (sender, receiver) in enumerate([(CLIENT, SERVER), (SERVER, CLIENT)]):
                direction, at = {"ct_state": (FROM_RESPONDER * half, FROM_RESPONDER)}, 96 + 16 * half
                saved = [
                    (LABEL_BITS, Bits("ct_mark", 16 * half, 12)),
                    (SOURCE, sender),
                    (DESTINATION, receiver),
                ]
                saved += [(_DSCP, Bits("ct_label", at + 10, 6))] if visit else []
                writes = *(Copy(*pair) for pair in saved), Copy(exit_code, Bits("ct_label", at, 10))
                marking = (SetField("ip_dscp", dscp),) if visit else ()
                actions = (Commit(ZONE_BITS, writes), *marking, *addressed_to(self.macs[reply]))
                yield RouteIn.ROUTER.flow(dpid, {**going, **direction}, actions=actions, output=way.port)
                coming = {
                    **going,
                    **direction,
                    PORT: way.peer_port,
                    "ct_label": (exit_code << at, 0x3FF << at),
                }
                restore = tuple(Copy(store, field) for field, store in saved)
                yield RouteOut.ROUTER.flow(dpid, coming, actions=restore, goto=HOP)


def addressed_to(mac: str) -> tuple[Action, ...]:
    return SetField("eth_dst", mac), SetField("eth_src", GATEWAY_MAC), FORGET_IN_PORT


def read_router_mac(rule: Rule) -> tuple[int, str] | None:
    """Return the port and the MAC address to which a rule sends a router's frames, if it does."""
    if isinstance(rule, Flow) and rule.output and rule.table in (ROUTE_LOOK_UP, ROUTE_IN, DELIVER):
        written = written_fields(rule.actions)
        if written.get("eth_src") == GATEWAY_MAC and "eth_dst" in written:
            return rule.output, written["eth_dst"]
    return None
