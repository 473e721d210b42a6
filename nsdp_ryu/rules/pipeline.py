"""The rules that every switch has whatever the plan: admission, classification, delivery and punts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from nsdp_ryu.rules.classifier import IPV4, Classifier
from nsdp_ryu.rules.values import (
    ADMIT,
    CLASSIFY,
    CONTROLLER,
    DELIVER,
    PUNT,
    STEER,
    VERSION,
    Flow,
    Meter,
    Prefix,
    Rule,
    fields,
    network_of,
)

ARP, LLDP = 0x0806, 0x88CC
_UNTAGGED = 0
_MISS, _WIDE, _EXACT = 1, 100, 200  # priorities
_BURST_SECONDS = 3


class Attached(NamedTuple):
    """The hosts of one switch: the port of each MAC address and of each IP address."""

    macs: Mapping[str, int]
    addresses: Mapping[str, int]
    routed: bool = False  # the node has subnets, which may lie behind a router on one of its ports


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
    first += [Flow(dpid, ADMIT, _MISS), Flow(dpid, STEER, _MISS, goto=PUNT)]
    first += [
        Flow(dpid, ADMIT, _WIDE, fields(vlan_vid=_UNTAGGED, eth_type=kind), goto=PUNT)
        for kind in (IPV4, ARP, LLDP)
    ]
    version = Flow(dpid, VERSION, _MISS, metadata=classifier.version, goto=CLASSIFY)
    return [first, [*punts, version], _host_rules(dpid, hosts)]


def _host_rules(dpid: int, hosts: Attached) -> list[Rule]:
    rules: list[Rule] = []
    for mac, port in hosts.macs.items():
        match = fields(in_port=port, eth_src=mac, vlan_vid=_UNTAGGED, eth_type=IPV4)
        rules.append(Flow(dpid, ADMIT, _EXACT, match, goto=VERSION))
        if hosts.routed:
            rules.append(Flow(dpid, DELIVER, _WIDE, fields(eth_dst=mac), output=port))
    for address, port in hosts.addresses.items():
        rules.append(Flow(dpid, DELIVER, _EXACT, fields(eth_type=IPV4, ipv4_dst=address), output=port))
    return rules


def read_hosts(rules: Iterable[Rule]) -> Attached:
    """Return the hosts that a switch's installed rules describe."""
    macs, addresses = {}, {}
    for rule in rules:
        if isinstance(rule, Flow) and rule.priority == _EXACT:
            match = dict(rule.match)
            if rule.table == ADMIT:
                macs[match["eth_src"]] = match["in_port"]
            elif rule.table == DELIVER and rule.output:
                addresses[match["ipv4_dst"]] = rule.output
    return Attached(macs, addresses)


def entry_rule(dpid: int, tag: int, prefix: Prefix, group: int | None) -> Flow:
    """Return the rule that sends a class's packets for ``prefix`` to a group, or straight to delivery."""
    length = 32 if isinstance(prefix, str) else network_of(prefix).prefixlen
    match = fields(metadata=tag, eth_type=IPV4, ipv4_dst=prefix if length else None)
    return Flow(dpid, STEER, _WIDE + length, match, group=group, goto=None if group else DELIVER)


def read_entry(rule: Rule) -> tuple[int, Prefix] | None:
    """Return the tag and the prefix of an entry rule, and None for any other rule."""
    if not isinstance(rule, Flow) or rule.table != STEER or rule.priority < _WIDE:
        return None
    match = dict(rule.match)
    return match.get("metadata", 0), match.get("ipv4_dst", ("0.0.0.0", "0.0.0.0"))
