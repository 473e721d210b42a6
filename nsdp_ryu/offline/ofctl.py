"""Rules in the syntax of Open vSwitch's ``ovs-ofctl``."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from nsdp_ryu.rules.values import (
    ADMIT,
    CONTROLLER,
    COOKIE,
    DELIVER,
    LABEL_PRIORITY,
    VLAN_PRESENT,
    Flow,
    Group,
    Label,
    Meter,
    Rule,
)

_HEXADECIMAL = ("metadata", "eth_type")


def ofctl_lines(rules: Collection[Rule]) -> dict[str, list[str]]:
    """Return one switch's meters, groups and flows, which is the order in which it can take them."""
    flows = [rule for rule in rules if isinstance(rule, (Flow, Label))]
    return {
        "meters": [_meter(rule) for rule in rules if isinstance(rule, Meter)],
        "groups": [_group(rule) for rule in rules if isinstance(rule, Group)],
        "flows": [_label(f) if isinstance(f, Label) else _flow(f) for f in sorted(flows, key=_place)],
    }


def _place(rule: Flow | Label) -> tuple[int, int]:
    return (ADMIT, -LABEL_PRIORITY) if isinstance(rule, Label) else (rule.table, -rule.priority)


def _meter(meter: Meter) -> str:
    return f"meter={meter.meter_id},pktps,burst,band=type=drop,rate={meter.rate},burst_size={meter.burst}"


def _group(group: Group) -> str:
    buckets = [
        f"bucket=weight:{weight},watch_port:{port},actions=push_vlan:0x8100,{_set_label(label)},output:{port}"
        for port, label, weight in group.buckets
    ]
    return ",".join([f"group_id={group.group_id}", "type=select", *buckets])


def _label(rule: Label) -> str:
    if rule.out_port:
        output = "in_port" if rule.out_port == rule.in_port else f"output:{rule.out_port}"
        actions = [_set_label(rule.out_label), output]
    else:
        actions = ["pop_vlan", f"goto_table:{DELIVER}"]
    return _line(ADMIT, LABEL_PRIORITY, [f"in_port={rule.in_port}", f"dl_vlan={rule.label}"], actions)


def _flow(rule: Flow) -> str:
    output = "controller:65535" if rule.output == CONTROLLER else f"output:{rule.output}"
    actions = [
        rule.meter is not None and f"meter:{rule.meter}",
        rule.group is not None and f"group:{rule.group}",
        rule.output is not None and output,
        rule.metadata is not None and f"write_metadata:{rule.metadata:#x}",
        rule.goto is not None and f"goto_table:{rule.goto}",
    ]
    match = [_field(name, value) for name, value in rule.match]
    return _line(rule.table, rule.priority, match, [action for action in actions if action] or ["drop"])


def _field(name: str, value: Any) -> str:
    if name == "vlan_vid":  # only ever "untagged", which ovs-ofctl spells in its own way
        return f"vlan_tci={value:#06x}/0x1fff"
    if isinstance(value, tuple):
        text = "/".join(part if isinstance(part, str) else f"{part:#06x}" for part in value)
    else:
        text = f"{value:#06x}" if name in _HEXADECIMAL else value
    return f"{name.replace('ipv4_', 'ip_')}={text}"


def _set_label(label: int) -> str:
    return f"set_field:{VLAN_PRESENT | label}->vlan_vid"


def _line(table: int, priority: int, match: list[str], actions: list[str]) -> str:
    head = [f"cookie={COOKIE:#x}", f"table={table}", f"priority={priority}"]
    return ",".join([*head, *match, f"actions={','.join(actions)}"])
