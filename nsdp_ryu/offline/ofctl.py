"""Rules in the syntax of Open vSwitch's ``ovs-ofctl``."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from nsdp_ryu.rules.actions import (
    Action,
    Bits,
    Commit,
    Copy,
    Learn,
    LookUp,
    Output,
    PopVlan,
    PushVlan,
    Resubmit,
    SetField,
)
from nsdp_ryu.rules.hops import label_flow
from nsdp_ryu.rules.values import (
    CONTROLLER,
    COOKIE,
    IN_PORT,
    VLAN_PRESENT,
    Bucket,
    Flow,
    Group,
    GroupKind,
    Label,
    Meter,
    Rule,
)

_HEXADECIMAL = ("metadata", "eth_type", "ct_mark", "reg1", "reg2")
_GROUP_KINDS = dict(zip(GroupKind, ("all", "select", "indirect", "ff")))
_PORT_NAMES = {CONTROLLER: "controller:65535", IN_PORT: "in_port"}


def ofctl_lines(rules: Collection[Rule]) -> dict[str, list[str]]:
    """Return one switch's meters, groups and flows, which is the order in which it can take them."""
    flows = [label_flow(r) if isinstance(r, Label) else r for r in rules if isinstance(r, (Flow, Label))]
    return {
        "meters": [_meter(rule) for rule in rules if isinstance(rule, Meter)],
        "groups": [_group(rule) for rule in rules if isinstance(rule, Group)],
        "flows": [_flow(flow) for flow in sorted(flows, key=lambda flow: (flow.table, -flow.priority))],
    }


def _meter(meter: Meter) -> str:
    return f"meter={meter.meter_id},pktps,burst,band=type=drop,rate={meter.rate},burst_size={meter.burst}"


def _group(group: Group) -> str:
    head = f"group_id={group.group_id},type={_GROUP_KINDS[group.kind]}"
    return ",".join([head, *map(_bucket, group.buckets)])


def _bucket(bucket: Bucket) -> str:
    watch = f"watch_port:{bucket.watch}," if bucket.watch else ""
    return f"bucket=weight:{bucket.weight},{watch}actions={','.join(map(_action, bucket.actions))}"


def _flow(rule: Flow) -> str:
    actions = [
        rule.meter is not None and f"meter:{rule.meter}",
        *map(_action, rule.actions),
        rule.group is not None and f"group:{rule.group}",
        rule.output is not None and _action(Output(rule.output)),
        rule.metadata is not None and f"write_metadata:{rule.metadata:#x}",
        rule.goto is not None and f"goto_table:{rule.goto}",
    ]
    match = [_field(name, value) for name, value in rule.match]
    return _line(rule.table, rule.priority, match, [action for action in actions if action] or ["drop"])


def _field(name: str, value: Any) -> str:
    if name == "vlan_vid" and isinstance(value, int):
        return f"dl_vlan={value & ~VLAN_PRESENT}" if value else "vlan_tci=0x0000/0x1fff"
    if name == "ip_frag":  # only ever "any fragment", or none
        return f"ip_frag={'yes' if value[0] else 'no'}"
    if name == "in_port" and value == CONTROLLER:
        return "in_port=CONTROLLER"
    if isinstance(value, tuple):
        text = "/".join(part if isinstance(part, str) else f"{part:#06x}" for part in value)
    else:
        text = f"{value:#06x}" if name in _HEXADECIMAL else value
    return f"{_name(name)}={text}"


def _name(field: str) -> str:
    return field.replace("ipv4_", "ip_").replace("icmpv4_", "icmp_")


def _action(action: Action) -> str:
    if isinstance(action, Output):
        return _PORT_NAMES.get(action.port, f"output:{action.port}")
    if isinstance(action, (PushVlan, PopVlan)):
        return "push_vlan:0x8100" if isinstance(action, PushVlan) else "pop_vlan"
    if isinstance(action, SetField):
        return f"set_field:{action.value}->{action.field}"
    if isinstance(action, Resubmit):
        return f"resubmit(,{action.table})"
    if isinstance(action, Copy):
        verb = "load" if isinstance(action.source, int) else "move"
        return f"{verb}:{_bits(action.source)}->{_bits(action.target)}"
    if isinstance(action, LookUp):
        return f"ct(zone={_bits(action.zone)},table={action.table})"
    if isinstance(action, Commit):
        writes = f",exec({','.join(map(_action, action.writes))})" if action.writes else ""
        onward = "" if action.table is None else f",table={action.table}"
        return f"ct(commit,zone={_bits(action.zone)}{onward}{writes})"
    assert isinstance(action, Learn), "a foreign action is never compiled"
    options = ("table", "priority", "idle_timeout", "hard_timeout", "limit")
    parts = [f"{name}={getattr(action, name)}" for name in options if getattr(action, name)]
    parts += [f"cookie={action.cookie:#x}"]
    parts += [f"result_dst={_bits(action.result)}"] if action.result else []
    parts += [f"{_bits(key.target)}={_bits(key.source)}" for key in action.keys]
    parts += [f"load:{_bits(value.source)}->{_bits(value.target)}" for value in action.values]
    return f"learn({','.join(parts)})"


def _bits(bits: Bits | int) -> str:
    if isinstance(bits, int):
        return f"{bits:#x}"
    return f"{_name(bits.field)}[{bits.offset}..{bits.offset + bits.width - 1}]"


def _line(table: int, priority: int, match: list[str], actions: list[str]) -> str:
    head = [f"cookie={COOKIE:#x}", f"table={table}", f"priority={priority}"]
    return ",".join([*head, *match, f"actions={','.join(actions)}"])
