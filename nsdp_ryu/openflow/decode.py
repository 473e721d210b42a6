"""Reads rules and ports out of OpenFlow messages."""

from __future__ import annotations

from typing import Any

from nsdp_ryu.framework import ofp, parser
from nsdp_ryu.openflow.actions import decode_action, decode_match
from nsdp_ryu.rules.hops import read_label
from nsdp_ryu.rules.values import Bucket, Flow, Group, GroupKind, Label, Meter


def flow(dpid: int, stats: Any) -> Flow | Label:
    does: dict[str, Any] = {}
    for instruction in stats.instructions:
        if isinstance(instruction, parser.OFPInstructionGotoTable):
            does["goto"] = instruction.table_id
        elif isinstance(instruction, parser.OFPInstructionWriteMetadata):
            does["metadata"] = instruction.metadata
        elif isinstance(instruction, parser.OFPInstructionMeter):
            does["meter"] = instruction.meter_id
        elif isinstance(instruction, parser.OFPInstructionActions):
            does.update(_applied(instruction.actions))
    rule = Flow(dpid, stats.table_id, stats.priority, decode_match(stats.match), **does)
    return read_label(rule) or rule


def group(dpid: int, stats: Any) -> Group:
    kind = GroupKind(stats.type)
    shared: dict[Bucket, Bucket] = {}
    buckets = []
    for one in stats.buckets:
        watch = None if one.watch_port == ofp.OFPP_ANY else one.watch_port
        weight = one.weight if kind is GroupKind.SELECT else 1
        bucket = Bucket(tuple(map(decode_action, one.actions)), watch, weight)
        buckets.append(shared.setdefault(bucket, bucket))
    return Group(dpid, stats.group_id, kind, tuple(buckets))


def meter(dpid: int, stats: Any) -> Meter:
    rate, burst = (stats.bands[0].rate, stats.bands[0].burst_size) if stats.bands else (0, 0)
    return Meter(dpid, stats.meter_id, rate, burst)


def is_live(port: Any, marks_live: bool) -> bool:
    """Tell whether a port works. Not every switch ``marks_live`` those that do."""
    if port.config & ofp.OFPPC_PORT_DOWN:
        return False
    # When a link drops, Open vSwitch's first message has no flag at all; LINK_DOWN comes later.
    if marks_live:
        return bool(port.state & ofp.OFPPS_LIVE)
    return not port.state & (ofp.OFPPS_LINK_DOWN | ofp.OFPPS_BLOCKED)


def _applied(actions: list[Any]) -> dict[str, Any]:
    """Return the fields of a ``Flow`` that an instruction's actions fill."""
    does: dict[str, Any] = {}
    actions = list(actions)
    if actions and isinstance(actions[-1], parser.OFPActionOutput):
        does["output"] = actions.pop().port
    if actions and isinstance(actions[-1], parser.OFPActionGroup):
        does["group"] = actions.pop().group_id
    return {**does, "actions": tuple(map(decode_action, actions))}
