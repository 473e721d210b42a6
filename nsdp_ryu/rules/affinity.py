"""The rules that keep a connection on its VNF instances, with Open vSwitch's conntrack.

A *pin* is one sequence of sites that a demand's connections can be tied to. A select group, the *chooser*,
picks the pin for a connection's first packet, and conntrack remembers it as the connection's *mark*. The
last switch stores the mark too, for the packets that come back, so nothing depends on a symmetric hash.

A mark counts only together with the demand that the classifier found for the packet. So a stale one cannot
lead into another chain: it matches no pin, and the chooser picks again.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from nsdp_ryu.rules.actions import Action, Bits, Commit, Copy, LookUp, Resubmit, SetField
from nsdp_ryu.rules.hops import written_fields
from nsdp_ryu.rules.protocols import ETHERTYPES, TCP
from nsdp_ryu.rules.tables import (
    CHOOSER,
    CHOSEN,
    COUNT,
    DELIVER,
    LOOK_UP,
    MARK,
    PIN,
    RECALL,
    REMEMBER,
    TALLY,
    TRIED,
    ZONE,
    ZONE_BITS,
    Band,
    Chosen,
    Count,
    LookUpTable,
    PinTable,
    Recall,
    Remember,
    Tally,
    ZoneIn,
    ZoneOut,
)
from nsdp_ryu.rules.values import Bucket, Flow, Rule, fingerprint

# The low bits of a mark. The others are a fingerprint of the demand and its sites.
SERVER_SIDE = 1  # a port has two zones, since a router's port can be both ends of one connection
OPENED, CLOSED = 2, 4  # the connection has been counted so
REPLY = 8
_TALLIED = OPENED | CLOSED

# In place of a chooser:
RELATED = 1  # an ICMP error, which may be about any pinned connection
UNDECIDED, ANSWERING = 2, 3  # a packet that fits both directions; and one whose receiver is the opener

_FIN, _RST = 0x01, 0x04
_ESTABLISHED = 0x02  # a bit of ct_state
_WHOLE_MARK = Bits(MARK, 0, 32), Bits("ct_mark", 0, 32)


def pin_mark(identity: object) -> int:
    """Return the mark of a pin's requests. It is the same in every process, so a restart keeps it."""
    return (fingerprint(identity) % (2**28 - 1) + 1) << 4


def reply_mark(mark: int) -> int:
    return mark | REPLY | SERVER_SIDE


def request_mark(mark: int) -> int:
    return mark & ~15


def entry_actions(chooser: int, reply: bool) -> tuple[Action, ...]:
    """Return what an entry rule does before it sends a packet through conntrack."""
    return SetField(ZONE, SERVER_SIDE if reply else 0), SetField(CHOOSER, chooser)


def group_of(entry: Flow) -> int:
    """Return an entry rule's group or chooser, or 0 if it has neither."""
    return entry.group or written_fields(entry.actions).get(CHOOSER, 0)


def choose_rule(dpid: int, chooser: int) -> Flow:
    return PinTable.CHOOSE.flow(dpid, {CHOOSER: chooser, TRIED: 0}, group=chooser)


def chooser_bucket(mark: int) -> Bucket:
    return Bucket((SetField(MARK, mark), Resubmit(CHOSEN)))


def chosen_mark(bucket: Bucket) -> int:
    return request_mark(written_fields(bucket.actions).get(MARK, 0))


def pin_rule(dpid: int, chooser: int, mark: int, group: int) -> Flow:
    return PinTable.MARKED.flow(dpid, {CHOOSER: chooser, MARK: mark}, group=group)


def read_pin(rule: Rule) -> tuple[int, int] | None:
    """Return the chooser and the mark of a pin's rule, and None for any other rule."""
    match = PinTable.MARKED.match_of(rule)
    return None if match is None else (match.get(CHOOSER, 0), match.get(MARK, 0))


def tally_rule(dpid: int, mark: int, event: int) -> Flow:
    """Return the rule that one packet meets for each of a pin's TCP connections that opens, or closes."""
    return Tally.PIN.flow(dpid, {MARK: mark | event})


def conntrack_rules(dpid: int) -> list[Flow]:
    """Return the rules that are the same for every pin."""
    # Release 0.2 kept the marks of a two-way class's replies in the zone of the port's own connections.
    client_side, server_side = (Copy(side, Bits(ZONE, 0, 1)) for side in (0, SERVER_SIDE))
    recalled = server_side, *_read_mark(0), Copy(1, Bits(MARK, 0, 1)), Resubmit(PIN)
    rules = [
        ZoneIn.MISS.flow(dpid, {}, goto=PIN),
        ZoneOut.MISS.flow(dpid, {}, actions=(Resubmit(DELIVER),)),
        Count.MISS.flow(dpid, {}, actions=_read_mark(0), goto=PIN),
        Tally.MISS.flow(dpid, {}),
        Recall.MISS.flow(dpid, {}, actions=(server_side, SetField(MARK, 0), Resubmit(PIN))),
        Recall.OTHER_ZONE.flow(dpid, {"ct_mark": (REPLY, REPLY)}, actions=recalled),
    ]
    # The egress leaves the tally bits alone, since the ingress of this same port keeps them.
    remember = Commit(ZONE_BITS, (_copy_mark(0, 1), _copy_mark(3, 29)))
    chosen = Commit(ZONE_BITS, (Copy(*_WHOLE_MARK),))
    for family in ETHERTYPES.values():
        ip = {"eth_type": family}
        unmarked = {**ip, ZONE: (SERVER_SIDE, SERVER_SIDE), "ct_mark": 0}
        reset = {**ip, "ip_proto": TCP, "tcp_flags": (_RST, _RST)}
        rules += [
            LookUpTable.IP.flow(dpid, ip, actions=(LookUp(ZONE_BITS, COUNT),)),
            Count.UNMARKED_REPLY.flow(dpid, unmarked, actions=(client_side, LookUp(ZONE_BITS, RECALL))),
            Chosen.IP.flow(dpid, ip, actions=(chosen, SetField(TRIED, 1), Resubmit(PIN))),
            Remember.IP.flow(dpid, ip, actions=(remember, Resubmit(DELIVER))),
            # A client sends nothing after the server's reset, so a copy of that is counted. No pin takes it.
            Remember.RESET.flow(
                dpid, reset, actions=(SetField(CHOOSER, 0), LookUp(ZONE_BITS, COUNT), Resubmit(DELIVER))
            ),
            *_counting_rules(dpid, family),
        ]
    return rules


def zone_rules(dpid: int, macs: Mapping[str, int]) -> list[Flow]:
    """Return the rules that give each host's port zones of its own, given the port of each MAC address."""
    rules = [
        ZoneIn.PORT.flow(dpid, {"in_port": port}, actions=(_load_zone(dpid, port),), goto=LOOK_UP)
        for port in sorted(set(macs.values()))
    ]
    side = Copy(Bits(MARK, 0, 1), Bits(ZONE, 0, 1))
    for mac, port in macs.items():
        actions = _load_zone(dpid, port), side
        rules.append(ZoneOut.HOST.flow(dpid, {"eth_dst": mac}, actions=actions, goto=REMEMBER))
    return rules


def _counting_rules(dpid: int, family: int) -> Iterator[Flow]:
    """Count each TCP connection's start and end. Two bits of its mark make sure that it counts once."""
    tcp = {"eth_type": family, "ip_proto": TCP}
    events: list[tuple[Band, int, int, dict[str, Any]]] = [
        (Count.OPEN, OPENED, 0, {"ct_state": (_ESTABLISHED, _ESTABLISHED), "tcp_flags": (0, _FIN | _RST)}),
        (Count.FINISH, CLOSED, OPENED, {"tcp_flags": (_FIN, _FIN)}),
        (Count.RESET, CLOSED, OPENED, {"tcp_flags": (_RST, _RST)}),
    ]
    for band, event, before, condition in events:
        note = Commit(ZONE_BITS, (Copy((before | event) >> 1, Bits("ct_mark", 1, 2)),))
        actions = (*_read_mark(event), Resubmit(TALLY), Copy(0, Bits(MARK, 1, 2)), note)
        yield band.flow(dpid, {**tcp, **condition, "ct_mark": (before, _TALLIED)}, actions=actions, goto=PIN)


def _read_mark(event: int) -> tuple[Action, ...]:
    register, mark = _WHOLE_MARK
    return Copy(mark, register), Copy(event >> 1, Bits(MARK, 1, 2))


def _copy_mark(offset: int, width: int) -> Copy:
    return Copy(Bits(MARK, offset, width), Bits("ct_mark", offset, width))


def _load_zone(dpid: int, port: int) -> Copy:
    # All bridges of one Open vSwitch share one conntrack. Zones from 32768 up are left to the VNFs.
    return Copy(fingerprint((dpid, port)) % (2**14 - 1) + 1, Bits(ZONE, 1, 15))
