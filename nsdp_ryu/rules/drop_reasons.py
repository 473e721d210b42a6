"""Why packets are dropped, in words for the operator."""

from __future__ import annotations

from typing import NamedTuple

from nsdp_ryu.rules.classifier import is_clause_priority
from nsdp_ryu.rules.quota import DESTINATION_SECONDS, MOST_DESTINATIONS
from nsdp_ryu.rules.tables import CLASSIFY, Admit, BackLookUp, Classify, LookUpTable, RouteLookUp
from nsdp_ryu.rules.values import Flow


class DropReason(NamedTuple):
    """Status shows it as "412 IPv6 packets dropped at s1; set controller.ipv6"."""

    name: str  # for programs: a key in the API, and a label in the metrics
    what: str  # a plural, which follows the count
    advice: str  # what to do about it
    harmless: bool = False  # a healthy network has such drops too


TAGGED = DropReason(
    "tagged",
    "frames with a VLAN tag that is no route's label",
    "hosts must send untagged frames, and a VNF must return its tag; if they follow re-plans, raise"
    " controller.drain",
)
# Linux hosts send a little IPv6 whether or not anything uses it.
IPV6_OFF = DropReason("ipv6_off", "IPv6 packets", "set controller.ipv6", harmless=True)
AMBIGUOUS = DropReason(
    "ambiguous_fragment",
    "fragments, or IPv6 packets with unreadable headers, that no one chain is right for",
    "avoid fragments, give the services that they might belong to one chain, or give one of them affinity on"
    " Open vSwitch's kernel datapath, which puts fragments together",
)
UNMATCHED = DropReason(
    "unmatched", "packets that match no service", "add a service, or set controller.unmatched to forward"
)
NO_ROUTE = DropReason(
    "no_route_after_vnf",
    "packets that came out of a VNF with no route",
    "a VNF must not send packets of its own or change their addresses; if it does neither, the switch's"
    " conntrack table may be full",
)
NOT_THROUGH_NAT = DropReason(
    "not_through_nat",
    "packets that cannot cross the NAT of their service",
    "a NAT takes only IPv4 and only replies that are addressed to it; services that share one must differ in"
    " their destinations or go on through the same functions",
)
UNSAFE_FRAGMENT = DropReason(
    "unsafe_fragment",
    "fragments that had to cross a router or a NAT",
    "Open vSwitch's userspace conntrack could send them to the wrong host; use its kernel datapath, or keep"
    " datagrams within the MTU",
)
OVER_QUOTA = DropReason(
    "nat_destination_limit",
    f"packets for a NAT, beyond {MOST_DESTINATIONS} destinations from one port in {DESTINATION_SECONDS} s",
    "look for a host that scans",
)

_BY_BAND: dict[tuple[int, int], DropReason] = {
    Admit.LOST: NO_ROUTE,
    RouteLookUp.FRAGMENT: UNSAFE_FRAGMENT,
    BackLookUp.FRAGMENT: UNSAFE_FRAGMENT,
    LookUpTable.OVER_QUOTA: OVER_QUOTA,
    Admit.IPV6_OFF: IPV6_OFF,
    Admit.MISS: TAGGED,
    Classify.IPV6_OFF: IPV6_OFF,
    Classify.UNMATCHED: UNMATCHED,
}


def drop_reason(rule: Flow) -> DropReason | None:
    """Return why a rule drops its packets, or None if it does not."""
    if rule != Flow(rule.dpid, rule.table, rule.priority, rule.match):
        return None
    reason = _BY_BAND.get((rule.table, rule.priority))
    if reason is None and rule.table == CLASSIFY:
        return NOT_THROUGH_NAT if is_clause_priority(rule.priority) else AMBIGUOUS
    return reason
