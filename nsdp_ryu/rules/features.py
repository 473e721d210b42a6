"""What a switch may lack, and the rules that make do without it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from enum import Enum
from itertools import product

from nsdp_ryu.rules.hops import label_flow
from nsdp_ryu.rules.probes import probe_rules
from nsdp_ryu.rules.protocols import ARP, LLDP
from nsdp_ryu.rules.tables import ADMIT, TABLES_NEEDED, Admit
from nsdp_ryu.rules.values import CONTROLLER, Flow, Group, GroupKind, Key, Label, Meter, Rule, fields

MOST_EXACT_RULES = 256  # in place of one that has masked ports
_PORT_FIELDS = {f"{protocol}_{end}" for protocol in ("tcp", "udp", "sctp") for end in ("src", "dst")}


class Feature(Enum):
    TABLES = "tables"
    MASKED_PORTS = "masked_ports"
    SELECT_GROUPS = "select_groups"
    METERS = "meters"
    CONNTRACK = "conntrack"  # stands for all the extensions of Open vSwitch that we use
    PACKET_IN_METADATA = "packet_in_metadata"
    BYTE_COUNTERS = "byte_counters"
    PACKET_COUNTERS = "packet_counters"
    PORT_STATISTICS = "port_statistics"
    AGGREGATE_STATISTICS = "aggregate_statistics"
    GROUP_STATISTICS = "group_statistics"
    METER_STATISTICS = "meter_statistics"


def needed_by(rule: Rule) -> set[Feature]:
    """Return the features without which a switch refuses a rule."""
    if isinstance(rule, Meter):
        return {Feature.METERS}
    if isinstance(rule, Group):
        actions = [action for bucket in rule.distinct_buckets for action in bucket.actions]
        needs = {Feature.SELECT_GROUPS: rule.kind is GroupKind.SELECT}
    else:
        flow = label_flow(rule) if isinstance(rule, Label) else rule
        actions, last_table = list(flow.actions), max(flow.table, flow.goto or ADMIT)
        needs = {
            Feature.TABLES: ADMIT < last_table < TABLES_NEEDED,
            Feature.MASKED_PORTS: _has_masked_ports(flow),
            Feature.CONNTRACK: last_table >= TABLES_NEEDED or any(n.startswith("reg") for n, _ in flow.match),
        }
    if any(action.is_extension for action in actions):
        needs[Feature.CONNTRACK] = True
    return {feature for feature, needed in needs.items() if needed}


def last_resort_rules(dpid: int) -> list[Flow]:
    """Return rules that keep discovery and ARP alive with one table, no meter and no other rule."""
    return [
        Admit.LAST_RESORT.flow(dpid, {"vlan_vid": 0, "eth_type": ethertype}, output=CONTROLLER)
        for ethertype in (LLDP, ARP)
    ]


def transit_rules(dpid: int) -> list[Rule]:
    """Return the rules of a switch with too few tables. It can still swap labels, which takes only one."""
    probes = [rule._replace(metadata=None, goto=None, output=CONTROLLER) for rule in probe_rules(dpid)]
    return [*last_resort_rules(dpid), *probes, Admit.MISS.flow(dpid, {"metadata": 0})]


def without_masked_ports(rules: Iterable[Rule], stand_ins: set[Key]) -> list[Rule]:
    """Spell masked ports out. Where they are too many, drop instead, and add that rule to ``stand_ins``."""
    fitted: list[Rule] = []
    for rule in rules:
        if not (isinstance(rule, Flow) and _has_masked_ports(rule)):
            fitted.append(rule)
        elif exact := _with_exact_ports(rule):
            fitted += exact
        else:
            fitted.append(_dropping_any_port(rule))
            stand_ins.add(fitted[-1].key)
    return list(dict.fromkeys(fitted))


def _has_masked_ports(rule: Flow) -> bool:
    return any(name in _PORT_FIELDS and isinstance(value, tuple) for name, value in rule.match)


def _with_exact_ports(rule: Flow) -> list[Flow] | None:
    """Return one rule for each port that a rule's masks cover, or None if there would be too many."""
    ports = {name: _covered(value) for name, value in rule.match if name in _PORT_FIELDS}
    if math.prod(map(len, ports.values())) > MOST_EXACT_RULES:
        return None
    return [rule._replace(match=fields(**{**dict(rule.match), **exact})) for exact in _each(ports)]


def _dropping_any_port(rule: Flow) -> Flow:
    """Drop all that ``rule`` could match. Leaving it out would let packets skip a chain."""
    match = tuple(
        (name, value) for name, value in rule.match if not (name in _PORT_FIELDS and isinstance(value, tuple))
    )
    return Flow(rule.dpid, rule.table, rule.priority, match)


def _covered(value: int | tuple[int, int]) -> range:
    first, mask = value if isinstance(value, tuple) else (value, 0xFFFF)
    return range(first, first + (~mask & 0xFFFF) + 1)  # the classifier's masks are prefixes


def _each(ports: dict[str, range]) -> Iterator[dict[str, int]]:
    return (dict(zip(ports, values)) for values in product(*ports.values()))
