"""The rules that every switch has whatever the plan: admission, classification, delivery and punts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from nsdp_ryu.rules.classifier import Classifier
from nsdp_ryu.rules.protocols import ARP, ICMPV6, IPV4, IPV6, LLDP, NEIGHBOUR_DISCOVERY
from nsdp_ryu.rules.values import (
    ADMIT,
    CLASSIFY,
    CONTROLLER,
    DELIVER,
    PUNT,
    STEER,
    VERSION,
    Fields,
    Flow,
    Meter,
    Rule,
    fields,
)

ANY_GROUP = "group"  # as an entry's destination: every broadcast and multicast address
CONTROL_TAG = 1  # in place of a class's tag, on ARP, neighbour discovery and LLDP
UNTAGGED = 0  # as the value of vlan_vid

_GROUP_BIT = ("01:00:00:00:00:00", "01:00:00:00:00:00")
_MISS, _RECORD, _WIDE, _REFUSED, _EXACT, _CONTROL = 1, 50, 100, 150, 200, 250  # priorities
_BURST_SECONDS = 3


class Attached(NamedTuple):
    """The hosts of one switch."""

    macs: Mapping[str, int]  # the port of each MAC address
    addresses: Mapping[str, str]  # the MAC address of each IP address


def meter_ids(max_meters: int) -> range:
    """Return the meter ids that are ours. Other apps count up from 1, so we take high ones."""
    top = min(max_meters, 60000)
    return range(top - min(top // 2, 4096), top)


def switch_phases(
    dpid: int, classifier: Classifier, ports: Iterable[int], hosts: Attached, meters: range, rate: int
) -> list[list[Rule]]:
    """Return a switch's rules in phases, each of which relies only on those before it."""

    def meter_of(port: int) -> int | None:
        return meters[port % len(meters)] if meters else None

    # A meter per port: a host that floods uses up only its own share of the controller.
    punts = [
        Flow(dpid, PUNT, _WIDE, fields(in_port=port), meter=meter_of(port), output=CONTROLLER)
        for port in ports
    ]
    punts.append(Flow(dpid, DELIVER, _MISS, meter=meter_of(0), output=CONTROLLER))
    used = sorted({punt.meter for punt in punts if punt.meter is not None})
    first: list[Rule] = [Meter(dpid, meter, rate, rate * _BURST_SECONDS) for meter in used]
    first += classifier.flows(dpid)
    first += _admission_rules(dpid, classifier.ipv6)
    first.append(Flow(dpid, STEER, _MISS, goto=PUNT))
    version = Flow(dpid, VERSION, _MISS, metadata=classifier.version, goto=CLASSIFY)
    return [first, [*punts, version], _host_rules(dpid, hosts)]


def _admission_rules(dpid: int, ipv6: bool) -> list[Flow]:
    control = [_untagged(eth_type=ARP), _untagged(eth_type=LLDP)]
    if ipv6:
        control += [_untagged(eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=t) for t in NEIGHBOUR_DISCOVERY]
    rules = [Flow(dpid, ADMIT, _CONTROL, match, metadata=CONTROL_TAG, goto=PUNT) for match in control]
    rules.append(Flow(dpid, ADMIT, _WIDE, _untagged(), goto=PUNT))
    # The metadata is always 0 here. Matching it lets one request read the drop rules' counters alone.
    rules.append(Flow(dpid, ADMIT, _MISS, fields(metadata=0)))
    if not ipv6:
        rules.append(Flow(dpid, ADMIT, _REFUSED, _untagged(eth_type=IPV6, metadata=0)))
    return rules


def _host_rules(dpid: int, hosts: Attached) -> list[Rule]:
    rules: list[Rule] = []
    for mac, port in hosts.macs.items():
        rules.append(Flow(dpid, ADMIT, _EXACT, _untagged(in_port=port, eth_src=mac), goto=VERSION))
        rules.append(Flow(dpid, DELIVER, _WIDE, fields(eth_dst=mac), output=port))
    # No packet gets as far as these. They keep the hosts' addresses for the next controller to read.
    for address, mac in hosts.addresses.items():
        if ":" in address:
            match = fields(eth_dst=mac, eth_type=IPV6, ipv6_dst=address)
        else:
            match = fields(eth_dst=mac, eth_type=IPV4, ipv4_dst=address)
        rules.append(Flow(dpid, DELIVER, _RECORD, match, output=hosts.macs[mac]))
    return rules


def read_sender(rule: Rule) -> tuple[int, str] | None:
    """Return the port and the MAC address of a rule that admits a host, and None for any other rule."""
    if not isinstance(rule, Flow) or (rule.table, rule.priority) != (ADMIT, _EXACT):
        return None
    match = dict(rule.match)
    return (match["in_port"], match["eth_src"]) if {"in_port", "eth_src"} <= match.keys() else None


def read_hosts(rules: Iterable[Rule]) -> Attached:
    """Return the hosts that a switch's installed rules describe."""
    macs, addresses = {}, {}
    for rule in rules:
        if sender := read_sender(rule):
            macs[sender[1]] = sender[0]
        elif isinstance(rule, Flow) and (rule.table, rule.priority) == (DELIVER, _RECORD):
            match = dict(rule.match)
            address = match.get("ipv4_dst") or match.get("ipv6_dst")
            if address and "eth_dst" in match:
                addresses[address] = match["eth_dst"]
    return Attached(macs, addresses)


def entry_rule(dpid: int, tag: int, destination: str, group: int | None) -> Flow:
    """Return the rule that sends a class's frames for a MAC address to a group, or straight to delivery."""
    match = fields(metadata=tag, eth_dst=_GROUP_BIT if destination == ANY_GROUP else destination)
    return Flow(dpid, STEER, _EXACT, match, group=group, goto=None if group else DELIVER)


def read_entry(rule: Rule) -> tuple[int, str] | None:
    """Return the tag and the destination of an entry rule, and None for any other rule."""
    if not isinstance(rule, Flow) or (rule.table, rule.priority) != (STEER, _EXACT):
        return None
    match = dict(rule.match)
    destination = match.get("eth_dst")
    return match.get("metadata", 0), destination if isinstance(destination, str) else ANY_GROUP


def _untagged(**match: object) -> Fields:
    return fields(vlan_vid=UNTAGGED, **match)
