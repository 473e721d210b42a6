"""Why packets are dropped, in words for the operator."""

from __future__ import annotations

from typing import NamedTuple

from nsdp_ryu.rules.values import ADMIT, CLASSIFY, Flow


class DropReason(NamedTuple):
    """Status shows it as "412 IPv6 packets dropped at s1; set controller.ipv6"."""

    name: str  # for programs: a key in the API, and a label in the metrics
    what: str  # a plural, which follows the count
    advice: str  # what to do about it
    harmless: bool = False  # a healthy network has such drops too


NOT_ADMITTED = DropReason(
    "not_admitted", "frames that are tagged, or neither IPv4 nor ARP", "hosts must send untagged IPv4", True
)
UNMATCHED = DropReason(
    "unmatched", "packets that match no service", "add a service, or set controller.unmatched to forward"
)


def drop_reason(rule: Flow) -> DropReason | None:
    """Return why a rule drops its packets, or None if it does not."""
    if rule != Flow(rule.dpid, rule.table, rule.priority, rule.match):
        return None
    return {ADMIT: NOT_ADMITTED, CLASSIFY: UNMATCHED}.get(rule.table)
