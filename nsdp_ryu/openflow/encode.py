"""Turns rules into OpenFlow messages."""

from __future__ import annotations

from functools import cache, lru_cache
from typing import Any

from nsdp_ryu.control.actions import PacketOut
from nsdp_ryu.framework import module, ofp, parser
from nsdp_ryu.install.table import Change
from nsdp_ryu.openflow.actions import encode_action, encode_match
from nsdp_ryu.openflow.templates import Encoded, Template, serialised
from nsdp_ryu.rules.hops import label_bucket, label_flow, sent_label
from nsdp_ryu.rules.tables import INTERNAL
from nsdp_ryu.rules.values import COOKIE, VLAN_PRESENT, Bucket, Flow, Group, GroupKind, Label, Meter

ALL_BITS = 2**64 - 1
_PROTOCOL = module("ofproto.ofproto_protocol").ProtocolDesc(ofp.OFP_VERSION)  # in place of a switch


def change_message(change: Change) -> Encoded:
    """A template serves only a value that equals one made from its numbers, so no field can get lost."""
    verb, rule = change
    if isinstance(rule, Group):
        distinct = {id(bucket): _encoded_bucket(bucket, rule.kind) for bucket in rule.distinct_buckets}
        buckets = map(distinct.__getitem__, map(id, () if verb == "delete" else rule.buckets))
        return Encoded.joined(_group_template(verb, rule.kind).fill((rule.group_id,)).buf, b"".join(buckets))
    if isinstance(rule, Label):
        in_port, label, out_port, out_label = rule.in_port, rule.label, rule.out_port, rule.out_label
        if rule == Label(rule.dpid, in_port, label, out_port, out_label):
            template = _label_template(verb, not out_port, out_port == in_port)
            return template.fill((in_port, out_port, VLAN_PRESENT | label, VLAN_PRESENT | out_label))
    return Encoded(bytearray(_on_any_switch(verb, rule._replace(dpid=0))))


def barrier_message() -> Any:
    return _barrier_template().fill(())


def built_message(change: Change) -> Any:
    """Return a change's message as the framework builds it."""
    verb, rule = change
    if isinstance(rule, Group):
        return _group_message(verb, rule)
    if isinstance(rule, Meter):
        return _meter_message(verb, rule)
    flow = label_flow(rule) if isinstance(rule, Label) else rule
    match = encode_match(flow.match)
    common = {"cookie": COOKIE, "table_id": flow.table, "priority": flow.priority, "match": match}
    if verb == "delete":
        anywhere = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
        return parser.OFPFlowMod(
            _PROTOCOL, command=ofp.OFPFC_DELETE_STRICT, cookie_mask=ALL_BITS, **common, **anywhere
        )
    return parser.OFPFlowMod(_PROTOCOL, instructions=_instructions(flow), **common)


def packet_out_message(packet: PacketOut) -> Any:
    in_port = ofp.OFPP_CONTROLLER if packet.in_port is None else packet.in_port
    return Encoded.joined(_packet_out_head(in_port, tuple(packet.ports)), packet.frame)


@lru_cache(maxsize=4096)
def _packet_out_head(in_port: int, ports: tuple[int, ...]) -> bytes:
    actions = [parser.OFPActionOutput(port) for port in ports]
    return serialised(parser.OFPPacketOut(_PROTOCOL, ofp.OFP_NO_BUFFER, in_port, actions))


@lru_cache(maxsize=4096)
def _on_any_switch(verb: str, rule: Flow | Label | Meter) -> bytes:
    """Most of a switch's own rules are the same on every other."""
    return serialised(built_message(Change(verb, rule)))


@cache
def _label_template(verb: str, last: bool, turns_back: bool) -> Template:
    def build(in_port: int, out_port: int, tag: int, out_tag: int) -> Any:
        out_port = 0 if last else in_port if turns_back else out_port
        return built_message(Change(verb, Label(0, in_port, tag, out_port, out_tag)))

    return Template("IIHH", build)


@cache
def _group_template(verb: str, kind: GroupKind) -> Template:
    """A group with no buckets yet."""
    return Template("I", lambda group_id: built_message(Change(verb, Group(0, group_id, kind))))


@cache
def _bucket_template(kind: GroupKind, weight: int) -> Template:
    """A group with one bucket."""
    return Template(
        "IH", lambda port, tag: _group_message("add", Group(0, 0, kind, (label_bucket(port, tag, weight),)))
    )


def _encoded_bucket(bucket: Bucket, kind: GroupKind) -> bytes | bytearray:
    port, label = sent_label(bucket)
    if port != INTERNAL and bucket == label_bucket(port, label, bucket.weight):
        group = _bucket_template(kind, bucket.weight).fill((port, VLAN_PRESENT | label))
        return group.buf[ofp.OFP_GROUP_MOD_SIZE :]
    return serialised(_group_message("add", Group(0, 0, kind, (bucket,))))[ofp.OFP_GROUP_MOD_SIZE :]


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


def _group_message(verb: str, group: Group) -> Any:
    command = {"add": ofp.OFPGC_ADD, "modify": ofp.OFPGC_MODIFY, "delete": ofp.OFPGC_DELETE}[verb]
    weighted = group.kind is GroupKind.SELECT  # no other kind has weights
    buckets = [
        parser.OFPBucket(weight * weighted, watch or ofp.OFPP_ANY, actions=list(map(encode_action, actions)))
        for actions, watch, weight in (() if verb == "delete" else group.buckets)
    ]
    return parser.OFPGroupMod(_PROTOCOL, command, group.kind.value, group.group_id, buckets)


def _meter_message(verb: str, meter: Meter) -> Any:
    command = {"add": ofp.OFPMC_ADD, "modify": ofp.OFPMC_MODIFY, "delete": ofp.OFPMC_DELETE}[verb]
    bands = [] if verb == "delete" else [parser.OFPMeterBandDrop(meter.rate, meter.burst)]
    return parser.OFPMeterMod(_PROTOCOL, command, ofp.OFPMF_PKTPS | ofp.OFPMF_BURST, meter.meter_id, bands)
