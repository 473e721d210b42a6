"""A switch's own rules, which it has whatever the plan, and the entry rules that lead to demands."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from nsdp_ryu.rules import affinity
from nsdp_ryu.rules.classifier import Classifier
from nsdp_ryu.rules.conntrack_classifier import conntrack_classifier_rules
from nsdp_ryu.rules.fragments import fragment_rules
from nsdp_ryu.rules.probes import probe_rules
from nsdp_ryu.rules.protocols import ARP, ICMPV6, IPV4, IPV6, LLDP, NEIGHBOUR_DISCOVERY
from nsdp_ryu.rules.quota import quota_rules
from nsdp_ryu.rules.tables import CLASSIFY, PUNT, VERSION, Admit, Deliver, Punt, Steer, Version
from nsdp_ryu.rules.values import CONTROLLER, Flow, Meter, Rule
from nsdp_ryu.rules.zones import Zones

ANY_GROUP = "group"  # as an entry's destination: every broadcast and multicast address
CONTROL_TAG = 1  # in place of a class's tag, on ARP, neighbour discovery and LLDP
UNTAGGED = 0  # as the value of vlan_vid

_GROUP_BIT = ("01:00:00:00:00:00", "01:00:00:00:00:00")
_BURST_SECONDS = 3


class Attached(NamedTuple):
    """The hosts of one switch."""

    macs: Mapping[str, int]  # the port of each MAC address
    addresses: Mapping[str, str]  # the MAC address of each IP address


class Conntrack(NamedTuple):
    """A switch's conntrack, if its rules are to use it."""

    zones: Zones
    reassembles: bool = False  # it is known to make one packet of a datagram's fragments


def meter_ids(max_meters: int) -> range:
    """Return the meter ids that are ours. Other apps count up from 1, so we take high ones."""
    top = min(max_meters, 60000)
    return range(top - min(top // 2, 4096), top)


def switch_phases(
    dpid: int,
    classifier: Classifier,
    ports: Iterable[int],
    hosts: Attached,
    meters: range,
    rate: int,
    conntrack: Conntrack | None = None,
) -> list[list[Rule]]:
    """Return a switch's rules in phases, each of which relies only on those before it."""

    def meter_of(port: int) -> int | None:
        return meters[port % len(meters)] if meters else None

    # A meter per port: a host that floods uses up only its own share of the controller.
    punts = [Punt.PORT.flow(dpid, {"in_port": p}, meter=meter_of(p), output=CONTROLLER) for p in ports]
    punts.append(Deliver.MISS.flow(dpid, {}, meter=meter_of(0), output=CONTROLLER))
    used = sorted({punt.meter for punt in punts if punt.meter is not None})
    sorting: list[Rule] = [Meter(dpid, meter, rate, rate * _BURST_SECONDS) for meter in used]
    sorting += *classifier.flows(dpid), *_admission_rules(dpid, classifier.ipv6), *probe_rules(dpid)
    sorting.append(Steer.MISS.flow(dpid, {}, goto=PUNT))
    version = Version.CURRENT.flow(dpid, {}, metadata=classifier.version, goto=CLASSIFY)
    if not conntrack:
        return [sorting, [*punts, version], _host_rules(dpid, hosts)]
    zoned = {*conntrack.zones.host_ports(dpid), *hosts.macs.values()}
    pairs = {port: conntrack.zones.of_host(dpid, port) for port in sorted(zoned)}
    limited = any(segment.ends_at_vnf for segment in classifier.segments.values())
    quotas = quota_rules(dpid, set(hosts.macs.values())) if limited else ()
    return [
        [*fragment_rules(dpid, classifier.version, conntrack.reassembles)],
        [*affinity.conntrack_rules(dpid)],
        [*sorting, *conntrack_classifier_rules(dpid, classifier)],
        [*punts, version],
        [*affinity.zone_rules(dpid, pairs, hosts.macs), *quotas, *_host_rules(dpid, hosts)],
    ]


def _admission_rules(dpid: int, ipv6: bool) -> list[Flow]:
    control = [_untagged(eth_type=ARP), _untagged(eth_type=LLDP)]
    if ipv6:
        control += [_untagged(eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=t) for t in NEIGHBOUR_DISCOVERY]
    rules = [Admit.CONTROL.flow(dpid, match, metadata=CONTROL_TAG, goto=PUNT) for match in control]
    rules.append(Admit.NEW_SENDER.flow(dpid, _untagged(), goto=PUNT))
    # The metadata is always 0 here. Matching it lets one request read the drop rules' counters alone.
    rules.append(Admit.MISS.flow(dpid, {"metadata": 0}))
    if not ipv6:
        rules.append(Admit.IPV6_OFF.flow(dpid, _untagged(eth_type=IPV6, metadata=0)))
    return rules


def _host_rules(dpid: int, hosts: Attached) -> list[Rule]:
    rules: list[Rule] = []
    for mac, port in hosts.macs.items():
        rules.append(Admit.KNOWN_SENDER.flow(dpid, _untagged(in_port=port, eth_src=mac), goto=VERSION))
        rules.append(Deliver.HOST.flow(dpid, {"eth_dst": mac}, output=port))
    for address, mac in hosts.addresses.items():
        family, field = (IPV6, "ipv6_dst") if ":" in address else (IPV4, "ipv4_dst")
        match = {"eth_dst": mac, "eth_type": family, field: address}
        rules.append(Deliver.ADDRESS.flow(dpid, match, output=hosts.macs[mac]))
    return rules


def read_sender(rule: Rule) -> tuple[int, str] | None:
    """Return the port and the MAC address of a rule that admits a host, and None for any other rule."""
    match = Admit.KNOWN_SENDER.match_of(rule) or {}
    return (match["in_port"], match["eth_src"]) if {"in_port", "eth_src"} <= match.keys() else None


def read_hosts(rules: Iterable[Rule]) -> Attached:
    """Return the hosts that a switch's installed rules describe."""
    macs, addresses = {}, {}
    for rule in rules:
        if sender := read_sender(rule):
            macs[sender[1]] = sender[0]
        elif match := Deliver.ADDRESS.match_of(rule):
            address = match.get("ipv4_dst") or match.get("ipv6_dst")
            if address and "eth_dst" in match:
                addresses[address] = match["eth_dst"]
    return Attached(macs, addresses)


class EntryKey(NamedTuple):
    """An entry rule: at a switch, it takes the packets with a tag and a destination MAC address."""

    dpid: int
    tag: int
    destination: str  # a MAC address, or ANY_GROUP

    def rule(self, **instructions: object) -> Flow:
        destination = _GROUP_BIT if self.destination == ANY_GROUP else self.destination
        return Steer.ENTRY.flow(self.dpid, {"metadata": self.tag, "eth_dst": destination}, **instructions)


def read_entry(rule: Rule) -> tuple[int, str] | None:
    """Return the tag and the destination of an entry rule, and None for any other rule."""
    match = Steer.ENTRY.match_of(rule)
    if match is None:
        return None
    destination = match.get("eth_dst")
    return match.get("metadata", 0), destination if isinstance(destination, str) else ANY_GROUP


def _untagged(**match: object) -> dict[str, object]:
    return {"vlan_vid": UNTAGGED, **match}
