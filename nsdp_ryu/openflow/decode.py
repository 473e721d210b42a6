"""Reads rules, ports and errors out of OpenFlow messages."""

from __future__ import annotations

from typing import Any

from nsdp_ryu.framework import ofp, parser
from nsdp_ryu.rules.values import (
    ADMIT,
    LABEL_PRIORITY,
    VLAN_PRESENT,
    Bucket,
    Flow,
    Group,
    Label,
    Meter,
    fields,
)


def flow(dpid: int, stats: Any) -> Flow | Label:
    match = dict(stats.match.items())
    does: dict[str, int] = {}
    for instruction in stats.instructions:
        if isinstance(instruction, parser.OFPInstructionGotoTable):
            does["goto"] = instruction.table_id
        elif isinstance(instruction, parser.OFPInstructionWriteMetadata):
            does["metadata"] = instruction.metadata
        elif isinstance(instruction, parser.OFPInstructionMeter):
            does["meter"] = instruction.meter_id
        else:
            does.update(_actions(instruction.actions))
    label = does.pop("label", 0)
    if (stats.table_id, stats.priority) == (ADMIT, LABEL_PRIORITY):
        in_port, out_port = match["in_port"], does.get("output", 0)
        out_port = in_port if out_port == ofp.OFPP_IN_PORT else out_port
        return Label(dpid, in_port, match["vlan_vid"] & ~VLAN_PRESENT, out_port, label)
    return Flow(dpid, stats.table_id, stats.priority, fields(**match), **does)


def group(dpid: int, stats: Any) -> Group:
    does = [(_actions(bucket.actions), bucket.weight) for bucket in stats.buckets]
    return Group(
        dpid, stats.group_id, tuple(Bucket(d.get("output", 0), d.get("label", 0), w) for d, w in does)
    )


def meter(dpid: int, stats: Any) -> Meter:
    rate, burst = (stats.bands[0].rate, stats.bands[0].burst_size) if stats.bands else (0, 0)
    return Meter(dpid, stats.meter_id, rate, burst)


def is_live(port: Any) -> bool:
    # When a link drops, the first message has no flag at all; LINK_DOWN comes later.
    return bool(port.state & ofp.OFPPS_LIVE) and not port.config & ofp.OFPPC_PORT_DOWN


def error(message: Any) -> str:
    if message.type == ofp.OFPET_EXPERIMENTER:
        return f"experimenter error {message.exp_type} of {message.experimenter:#x}"
    return str(ofp.ofp_error_code_to_str(message.type, message.code))


def _actions(actions: list[Any]) -> dict[str, int]:
    does = {}
    for action in actions:
        if isinstance(action, parser.OFPActionOutput):
            does["output"] = action.port
        elif isinstance(action, parser.OFPActionGroup):
            does["group"] = action.group_id
        elif isinstance(action, parser.OFPActionSetField) and action.key == "vlan_vid":
            does["label"] = action.value & ~VLAN_PRESENT
    return does
