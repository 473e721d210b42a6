"""Turns rules into OpenFlow messages."""

from __future__ import annotations

from functools import cache, lru_cache
from typing import Any

from nsdp_ryu.control.actions import PacketOut
from nsdp_ryu.framework import module, ofp, parser
from nsdp_ryu.install.table import Change
from nsdp_ryu.openflow.actions import encode_action, encode_match
from nsdp_ryu.openflow.templates import Encoded, Template, serialised
from nsdp_ryu.rules.hops import bucket_actions, label_flow, watched_port
from nsdp_ryu.rules.tables import needs_conntrack
from nsdp_ryu.rules.values import (
    COOKIE,
    VLAN_PRESENT,
    Bucket,
    Flow,
    Group,
    Label,
    Meter,
)

ALL_BITS = 2**64 - 1


_PROTOCOL = module("ofproto.ofproto_protocol").ProtocolDesc(ofp.OFP_VERSION)  # in place of a switch


def change_message(datapath: Any, change: Change, select: bool = True) -> Any:
    """Without ``select`` groups, a group may have one bucket at most."""
    verb, rule = change
    if isinstance(rule, Label) and not needs_conntrack(rule):
        _, in_port, label, out_port, out_label = rule[:5]
        template = _label_template(verb, not out_port, out_port == in_port)
        return template.fill((in_port, out_port, VLAN_PRESENT | label, VLAN_PRESENT | out_label))
    if isinstance(rule, Group) and select and not needs_conntrack(rule):
        buckets = () if verb == "delete" else rule.buckets
        distinct = {bucket: _encoded_bucket(bucket) for bucket in set(buckets)}
        head = _group_template(verb).fill((rule.group_id,))
        return Encoded.joined(head.buf, b"".join(map(distinct.__getitem__, buckets)))
    if isinstance(rule, (Flow, Meter)):
        return Encoded(bytearray(_on_any_switch(verb, rule._replace(dpid=0))))
    return built_message(datapath, change, select)


def barrier_message() -> Any:
    return _barrier_template().fill(())


def built_message(datapath: Any, change: Change, select: bool = True) -> Any:
    """Return a change's message as the framework builds it."""
    verb, rule = change
    if isinstance(rule, Group):
        return _group_message(datapath, verb, rule, select)
    if isinstance(rule, Meter):
        return _meter_message(datapath, verb, rule)
    flow = label_flow(rule) if isinstance(rule, Label) else rule
    match = encode_match(flow.match)
    common = {"cookie": COOKIE, "table_id": flow.table, "priority": flow.priority, "match": match}
    if verb == "delete":
        anywhere = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
        return parser.OFPFlowMod(
            datapath, command=ofp.OFPFC_DELETE_STRICT, cookie_mask=ALL_BITS, **common, **anywhere
        )
    return parser.OFPFlowMod(datapath, instructions=_instructions(flow), **common)


def packet_out_message(packet: PacketOut) -> Any:
    in_port = ofp.OFPP_CONTROLLER if packet.in_port is None else packet.in_port
    return Encoded.joined(_packet_out_head(in_port, tuple(packet.ports)), packet.frame)


@lru_cache(maxsize=4096)
def _packet_out_head(in_port: int, ports: tuple[int, ...]) -> bytes:
    actions = [parser.OFPActionOutput(port) for port in ports]
    return serialised(parser.OFPPacketOut(_PROTOCOL, ofp.OFP_NO_BUFFER, in_port, actions))


@lru_cache(maxsize=4096)
def _on_any_switch(verb: str, rule: Flow | Meter) -> bytes:
    """Most of a switch's own rules are the same on every other."""
    return serialised(built_message(_PROTOCOL, Change(verb, rule)))


@cache
def _label_template(verb: str, last: bool, turns_back: bool) -> Template:
    def build(in_port: int, out_port: int, tag: int, out_tag: int) -> Any:
        out_port = 0 if last else in_port if turns_back else out_port
        return built_message(_PROTOCOL, Change(verb, Label(0, in_port, tag, out_port, out_tag)))

    return Template("IIHH", build)


@cache
def _group_template(verb: str) -> Template:
    """A group with no buckets yet."""
    return Template("I", lambda group_id: built_message(_PROTOCOL, Change(verb, Group(0, group_id))))


@cache
def _bucket_template(weight: int) -> Template:
    """A group with one bucket."""

    def build(port: int, tag: int) -> Any:
        return built_message(_PROTOCOL, Change("add", Group(0, 0, (Bucket(port, tag, weight),))))

    return Template("IH", build)


def _encoded_bucket(bucket: Bucket) -> bytearray:
    group = _bucket_template(bucket.weight).fill((bucket.port, VLAN_PRESENT | bucket.label))
    return group.buf[ofp.OFP_GROUP_MOD_SIZE :]


@cache
def _barrier_template() -> Template:
    return Template("", lambda: parser.OFPBarrierRequest(_PROTOCOL))


def _instructions(rule: Flow) -> list[Any]:
    instructions = []
    if rule.meter is not None:
        instructions.append(parser.OFPInstructionMeter(rule.meter))
    actions = list(map(encode_action, rule.actions))
    if rule.group is not None:
        actions.append(parser.OFPActionGroup(rule.group))
    if rule.output is not None:
        actions.append(parser.OFPActionOutput(rule.output, ofp.OFPCML_NO_BUFFER))
    if actions:
        instructions.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions))
    if rule.metadata is not None:
        instructions.append(parser.OFPInstructionWriteMetadata(rule.metadata, ALL_BITS))
    if rule.goto is not None:
        instructions.append(parser.OFPInstructionGotoTable(rule.goto))
    return instructions


def _group_message(datapath: Any, verb: str, group: Group, select: bool) -> Any:
    command = {"add": ofp.OFPGC_ADD, "modify": ofp.OFPGC_MODIFY, "delete": ofp.OFPGC_DELETE}[verb]
    if not select:  # of type ALL, since an indirect group cannot be empty
        actions = [list(map(encode_action, bucket_actions(bucket))) for bucket in group.buckets[:1]]
        only = [] if verb == "delete" else [parser.OFPBucket(actions=one) for one in actions]
        return parser.OFPGroupMod(datapath, command, ofp.OFPGT_ALL, group.group_id, only)
    distinct = {bucket: _bucket(bucket) for bucket in set(group.buckets)}
    buckets = [] if verb == "delete" else [distinct[bucket] for bucket in group.buckets]
    return parser.OFPGroupMod(datapath, command, ofp.OFPGT_SELECT, group.group_id, buckets)


class _RepeatedBucket(parser.OFPBucket):
    """Serialised once however often it stands in its group. For those that no template covers."""

    _encoded = b""

    def serialize(self, buf: bytearray, offset: int) -> None:
        if not self._encoded:
            scratch = bytearray()
            super().serialize(scratch, 0)
            self._encoded = bytes(scratch)
        buf[offset:] = self._encoded


def _bucket(bucket: Bucket) -> Any:
    actions = list(map(encode_action, bucket_actions(bucket)))
    return _RepeatedBucket(bucket.weight, watched_port(bucket) or ofp.OFPP_ANY, actions=actions)


def _meter_message(datapath: Any, verb: str, meter: Meter) -> Any:
    command = {"add": ofp.OFPMC_ADD, "modify": ofp.OFPMC_MODIFY, "delete": ofp.OFPMC_DELETE}[verb]
    bands = [] if verb == "delete" else [parser.OFPMeterBandDrop(meter.rate, meter.burst)]
    return parser.OFPMeterMod(datapath, command, ofp.OFPMF_PKTPS | ofp.OFPMF_BURST, meter.meter_id, bands)
