"""The rules that keep a connection on its VNF instances, with Open vSwitch's conntrack.

A *pin* is one sequence of sites that a demand's connections can be tied to. A select group, the *chooser*,
picks the pin for a connection's first packet, and conntrack remembers it as the connection's *mark*. The
last switch stores the mark too, for the packets that come back, so nothing depends on a symmetric hash.

A mark counts only together with the demand that the classifier found for the packet. So a stale one cannot
lead into another chain: it matches no pin, and the chooser picks again.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from nsdp_ryu.rules.actions import Action, Bits, Commit, Copy, LookUp, Resubmit, SetField
from nsdp_ryu.rules.exchanges import learn_exchange
from nsdp_ryu.rules.hops import written_fields
from nsdp_ryu.rules.marks import READ_MARK, REPLY, SERVER_SIDE, request_mark
from nsdp_ryu.rules.protocols import ETHERTYPES, RST, TCP, UDP
from nsdp_ryu.rules.tables import (
    CHOOSER,
    CHOSEN,
    COUNT,
    DELIVER,
    EXCHANGES,
    LOOK_UP,
    MARK,
    PIN,
    QUOTA,
    RECALL,
    REFRESH,
    REMEMBER,
    ROUTE_OUT,
    TRIED,
    ZONE,
    ZONE_BITS,
    BackLookUp,
    Chosen,
    Count,
    LookUpTable,
    PinTable,
    Recall,
    Refresh,
    Remember,
    ZoneIn,
    ZoneOut,
)
from nsdp_ryu.rules.tally import Event, count_udp, counting_rules
from nsdp_ryu.rules.values import Bucket, Flow, Rule
from nsdp_ryu.rules.zones import PAIR_BITS

_SIDE = Bits(ZONE, 0, 1)


def entry_actions(chooser: int, reply: bool, with_quota: bool) -> tuple[Action, ...]:
    """Return what an entry rule does before it sends a packet through conntrack."""
    quota = (Resubmit(QUOTA),) if with_quota else ()
    return SetField(ZONE, SERVER_SIDE if reply else 0), SetField(CHOOSER, chooser), *quota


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
    return PinTable.MARKED.flow(
        dpid, {CHOOSER: chooser, MARK: mark}, actions=(Resubmit(REFRESH),), group=group
    )


def read_pin(rule: Rule) -> tuple[int, int] | None:
    """Return the chooser and the mark of a pin's rule, and None for any other rule."""
    match = PinTable.MARKED.match_of(rule)
    return None if match is None else (match.get(CHOOSER, 0), match.get(MARK, 0))


def conntrack_rules(dpid: int) -> Iterator[Flow]:
    """Yield the rules that are the same for every pin."""
    yield ZoneIn.MISS.flow(dpid, {}, goto=PIN)
    yield Count.MISS.flow(dpid, {}, actions=READ_MARK, goto=PIN)
    yield ZoneOut.MISS.flow(dpid, {}, actions=(Resubmit(DELIVER),))
    yield from counting_rules(dpid)
    # A connection that is chosen anew is counted anew, unless it has closed.
    chosen = Commit(ZONE_BITS, (_copy_mark(0, 2), _copy_mark(3, 29)))
    # The egress leaves the tally bits alone, since the ingress of this same port keeps them.
    remember = Commit(ZONE_BITS, (_copy_mark(0, 1), _copy_mark(3, 29))), Resubmit(DELIVER)
    for version, family in ETHERTYPES.items():
        ip, udp = {"eth_type": family}, {"eth_type": family, "ip_proto": UDP}
        yield LookUpTable.IP.flow(dpid, ip, actions=(LookUp(ZONE_BITS, COUNT),))
        yield BackLookUp.IP.flow(dpid, ip, actions=(LookUp(ZONE_BITS, ROUTE_OUT),))
        yield Chosen.IP.flow(dpid, ip, actions=(chosen, SetField(TRIED, 1), Resubmit(PIN)))
        yield Remember.IP.flow(dpid, ip, actions=remember)
        # A client sends nothing after the server's reset, so a copy of that is counted. No pin takes it.
        reset = {**ip, "ip_proto": TCP, "tcp_flags": (RST, RST), ZONE: (0, SERVER_SIDE)}
        counted = SetField(CHOOSER, 0), LookUp(ZONE_BITS, COUNT), Resubmit(DELIVER)
        yield Remember.RESET.flow(dpid, reset, actions=counted)

        answers = learn_exchange(version, reverse=True)
        yield Remember.UDP.flow(dpid, udp, actions=(answers, *remember, *count_udp(Event.UDP_ANSWERED)))
        again = learn_exchange(version, reverse=False)
        yield Refresh.HOST.flow(dpid, udp, actions=(again, *count_udp(Event.UDP_SENT)))
        recall = SetField(MARK, 0), Resubmit(EXCHANGES)
        yield Count.UNMARKED_UDP.flow(dpid, {**udp, "ct_mark": 0}, actions=recall, goto=PIN)
    yield from _older_reply_marks(dpid)


def _older_reply_marks(dpid: int) -> Iterator[Flow]:
    """Release 0.2 kept the replies' marks of a two-way class in the port's other zone, so look there too."""
    back = Copy(SERVER_SIDE, _SIDE)
    found = back, *READ_MARK, Copy(SERVER_SIDE, Bits(MARK, 0, 1)), Resubmit(PIN)
    yield Recall.OTHER_ZONE.flow(dpid, {"ct_mark": (REPLY, REPLY)}, actions=found)
    yield Recall.MISS.flow(dpid, {}, actions=(back, SetField(MARK, 0), Resubmit(PIN)))
    for family in ETHERTYPES.values():
        unmarked = {"eth_type": family, ZONE: (SERVER_SIDE, SERVER_SIDE), "ct_mark": 0}
        yield Count.UNMARKED_REPLY.flow(dpid, unmarked, actions=(Copy(0, _SIDE), LookUp(ZONE_BITS, RECALL)))
        recall = back, SetField(MARK, 0), Resubmit(EXCHANGES), Resubmit(PIN)
        yield Recall.UDP.flow(dpid, {"eth_type": family, "ip_proto": UDP}, actions=recall)


def zone_rules(dpid: int, pairs: Mapping[int, int], macs: Mapping[str, int]) -> Iterator[Flow]:
    """Yield the rules that give ports their zones, given each one's pair and the port of each MAC address."""
    for port, pair in pairs.items():
        yield ZoneIn.PORT.flow(dpid, {"in_port": port}, actions=(Copy(pair, PAIR_BITS),), goto=LOOK_UP)
    for mac, port in macs.items():
        actions = Copy(pairs[port], PAIR_BITS), Copy(Bits(MARK, 0, 1), _SIDE)
        yield ZoneOut.HOST.flow(dpid, {"eth_dst": mac}, actions=actions, goto=REMEMBER)


def _copy_mark(offset: int, width: int) -> Copy:
    return Copy(Bits(MARK, offset, width), Bits("ct_mark", offset, width))
