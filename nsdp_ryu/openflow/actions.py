"""Translates matches and actions to the framework's objects, and back."""

from __future__ import annotations

import base64
import struct
from dataclasses import replace
from typing import Any

from nsdp_ryu.framework import ofp, parser
from nsdp_ryu.rules.actions import (
    LEARNT_COOKIE,
    Action,
    Bits,
    Commit,
    Copy,
    Foreign,
    Learn,
    LookUp,
    Output,
    PopVlan,
    PushVlan,
    Resubmit,
    SetField,
)
from nsdp_ryu.rules.values import Fields, fields

_COMMIT, _NO_TABLE = 1, 255
# The framework lacks the learn action that has a limit. It is the plain one, with more after 22 bytes.
_LIMITED_LEARN, _LEARN_HEAD, _WRITE_RESULT = 45, 22, 4
_LIMIT, _REGISTER = struct.Struct("!IHxx"), struct.Struct("!HBB")
_RESERVED_PORTS = 0xFF00
# Open vSwitch's actions name these by their older numbers.
_OLDER_NAMES = {"eth_src", "eth_dst", "eth_type", "ipv4_src", "ipv4_dst"}
# Release 0.2's rules match these fields, and must be read to be deleted. The framework has no name for them.
# Here are its way to write their numbers, and their sizes in bytes.
_UNNAMED = {"ct_nw_proto": ("field_247", 1), "ct_tp_src": ("field_252", 2), "ct_tp_dst": ("field_253", 2)}
_NAMES = {number: name for name, (number, _) in _UNNAMED.items()}
# These must come after the fields that they rely on, where the framework would put them first.
_LATE = ("nw_ttl", "ip_frag", "ct_state", *_UNNAMED)


def encode_match(match: Fields) -> Any:
    early = parser.OFPMatch(**{name: value for name, value in match if name not in _LATE})
    if len(early.items()) == len(match):
        return early
    values = dict(match)
    late = [_numbered(name, values[name]) for name in _LATE if name in values]
    return parser.OFPMatch(_ordered_fields=[*early.items(), *late])


def decode_match(match: Any) -> Fields:
    return fields(**dict(_named(name, value) for name, value in match.items()))


def encode_action(action: Action) -> Any:
    if isinstance(action, Output):
        return parser.OFPActionOutput(action.port, ofp.OFPCML_NO_BUFFER)
    if isinstance(action, SetField):
        if action.field == "in_port":  # only its older form, with 16 bits, may be written
            return parser.OFPActionSetField(in_port_nxm=action.value & 0xFFFF)
        return parser.OFPActionSetField(**{action.field: action.value})
    if isinstance(action, PushVlan):
        return parser.OFPActionPushVlan(0x8100)
    if isinstance(action, PopVlan):
        return parser.OFPActionPopVlan()
    if isinstance(action, Resubmit):
        return parser.NXActionResubmitTable(table_id=action.table)
    if isinstance(action, Copy):
        return _encode_copy(action)
    if isinstance(action, LookUp):
        return parser.NXActionCT(0, action.zone.field, _span(action.zone), action.table, 0, [])
    if isinstance(action, Commit):
        writes = list(map(_encode_copy, action.writes))
        table = _NO_TABLE if action.table is None else action.table
        return parser.NXActionCT(_COMMIT, action.zone.field, _span(action.zone), table, 0, writes)
    assert isinstance(action, Learn), "a foreign action is never written"
    return _encode_learn(action)


def decode_action(action: Any) -> Action:
    if isinstance(action, parser.OFPActionOutput):
        return Output(action.port)
    if isinstance(action, parser.OFPActionSetField):
        if action.key == "in_port_nxm":
            return SetField("in_port", action.value | (0xFFFF0000 if action.value >= _RESERVED_PORTS else 0))
        return SetField(action.key, action.value)
    if isinstance(action, parser.OFPActionPushVlan):
        return PushVlan()
    if isinstance(action, parser.OFPActionPopVlan):
        return PopVlan()
    if isinstance(action, parser.NXActionResubmitTable):
        return Resubmit(action.table_id)
    if isinstance(action, parser.NXActionRegLoad):
        return Copy(action.value, _spanned(action.dst, action.ofs_nbits))
    if isinstance(action, parser.NXActionRegMove):
        source = _bits(action.src_field, action.src_ofs, action.n_bits)
        return Copy(source, _bits(action.dst_field, action.dst_ofs, action.n_bits))
    if isinstance(action, parser.NXActionCT):
        zone = _spanned(action.zone_src, action.zone_ofs_nbits)
        if not action.flags & _COMMIT:
            return LookUp(zone, action.recirc_table)
        writes = tuple(w for w in map(decode_action, action.actions) if isinstance(w, Copy))
        return Commit(zone, writes, None if action.recirc_table == _NO_TABLE else action.recirc_table)
    if isinstance(action, parser.NXActionLearn):
        return _decode_learn(action)
    if isinstance(action, parser.NXActionUnknown) and action.subtype == _LIMITED_LEARN:
        return _decode_limited_learn(bytes(action.data))
    return Foreign(type(action).__name__)


def _encode_learn(learn: Learn) -> Any:
    specs = [_encode_spec(parser.NXFlowSpecMatch, key) for key in learn.keys]
    specs += [_encode_spec(parser.NXFlowSpecLoad, value) for value in learn.values]
    flags = _WRITE_RESULT if learn.result else 0
    timeouts = learn.idle_timeout, learn.hard_timeout
    plain = parser.NXActionLearn(learn.table, specs, *timeouts, learn.priority, learn.cookie, flags)
    if not learn.limit:
        return plain
    body, more = (
        bytes(plain.serialize_body()),
        _LIMIT.pack(learn.limit, learn.result.offset if learn.result else 0),
    )
    if learn.result:
        more += _REGISTER.pack(1, int(learn.result.field.removeprefix("reg")) << 1, 4)
    body = body[:_LEARN_HEAD] + more + body[_LEARN_HEAD:]
    return parser.NXActionUnknown(_LIMITED_LEARN, body + bytes(-(len(body) + 10) % 8))


def _decode_learn(action: Any) -> Learn:
    keys, values = (
        tuple(_decode_spec(spec) for spec in action.specs if isinstance(spec, kind))
        for kind in (parser.NXFlowSpecMatch, parser.NXFlowSpecLoad)
    )
    timeouts, pool = (action.idle_timeout, action.hard_timeout), action.cookie ^ LEARNT_COOKIE
    return Learn(action.table_id, action.priority, keys, values, *timeouts, pool=pool)


def _decode_limited_learn(body: bytes) -> Learn:
    head, (limit, offset), result = body[:_LEARN_HEAD], _LIMIT.unpack_from(body, _LEARN_HEAD), None
    specs = body[_LEARN_HEAD + _LIMIT.size :]
    if parser.NXActionLearn.parser(head).flags & _WRITE_RESULT:
        result, specs = Bits(f"reg{_REGISTER.unpack_from(specs)[1] >> 1}", offset, 1), specs[_REGISTER.size :]
    return replace(_decode_learn(parser.NXActionLearn.parser(head + specs)), limit=limit, result=result)


def _encode_copy(copy: Copy) -> Any:
    source, target = copy.source, copy.target
    if isinstance(source, int):
        return parser.NXActionRegLoad(_span(target), _field(target), source)
    return parser.NXActionRegMove(_field(source), _field(target), target.width, source.offset, target.offset)


def _encode_spec(kind: Any, copy: Copy) -> Any:
    source = copy.source if isinstance(copy.source, int) else (_field(copy.source), copy.source.offset)
    return kind(source, (_field(copy.target), copy.target.offset), copy.target.width)


def _decode_spec(spec: Any) -> Copy:
    source = spec.src if isinstance(spec.src, int) else _bits(spec.src[0], spec.src[1], spec.n_bits)
    return Copy(source, _bits(spec.dst[0], spec.dst[1], spec.n_bits))


def _field(bits: Bits) -> str:
    return f"{bits.field}_nxm" if bits.field in _OLDER_NAMES else bits.field


def _bits(field: str, offset: int, count: int) -> Bits:
    return Bits(field.removesuffix("_nxm"), offset, count)


def _span(bits: Bits) -> int:
    return bits.offset << 6 | bits.width - 1


def _spanned(field: str, span: int) -> Bits:
    return _bits(field, span >> 6, (span & 63) + 1)


def _numbered(name: str, value: Any) -> tuple[str, Any]:
    if name not in _UNNAMED:
        return name, value
    number, size = _UNNAMED[name]
    return number, _each(value, lambda part: base64.b64encode(part.to_bytes(size, "big")).decode())


def _named(name: str, value: Any) -> tuple[str, Any]:
    if name not in _NAMES:
        return name, value
    return _NAMES[name], _each(value, lambda part: int.from_bytes(base64.b64decode(part), "big"))


def _each(value: Any, convert: Any) -> Any:
    """Convert a value, or a value and its mask."""
    return tuple(map(convert, value)) if isinstance(value, tuple) else convert(value)
