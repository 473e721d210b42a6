"""The rules that count a pin's TCP connections as they open and close, and notice its UDP.

Two bits of a connection's mark say what has been counted. Packets of one batch all read those bits before any
writes them, so an event must also be the first to make an entry of its own in a scratch zone.
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum

from nsdp_ryu.rules.actions import Action, Bits, Commit, Copy, Resubmit
from nsdp_ryu.rules.marks import CLOSED, IN_REGISTER, OPENED, READ_MARK, SERVER_SIDE
from nsdp_ryu.rules.protocols import ESTABLISHED, ETHERTYPES, FIN, PSH, RST, TCP
from nsdp_ryu.rules.tables import LABEL, MARK, PIN, TALLY, ZONE, ZONE_BITS, Count, Tally
from nsdp_ryu.rules.values import Flow
from nsdp_ryu.rules.zones import SCRATCH

_EVENT_BITS, _SCRATCH_BITS, _SAVED = Bits(MARK, 0, 3), Bits(ZONE, 16, 16), Bits(LABEL, 0, 32)


class Event(IntEnum):
    """Takes the place of a mark's lowest bits."""

    OPENED = OPENED
    CLOSED = CLOSED
    UDP_ANSWERED = 6
    UDP_SENT = 7


def tally_rule(dpid: int, mark: int, event: Event) -> Flow:
    """Return the rule whose packet counter is the number of such events on a pin."""
    return Tally.PIN.flow(dpid, {MARK: mark | event.value})


def count_udp(event: Event) -> tuple[Action, ...]:
    """Return actions that count a packet at its client's switch. They spoil the mark in the register."""
    return Copy(event.value, _EVENT_BITS), Resubmit(TALLY)


def counting_rules(dpid: int) -> Iterator[Flow]:
    """Count at the client's port: its first acknowledgement, and its FIN or either side's reset."""
    yield Tally.MISS.flow(dpid, {})
    for version, family in ETHERTYPES.items():
        tcp = {"eth_type": family, "ip_proto": TCP}
        yield Tally.REPEATED.flow(dpid, {**tcp, "ct_state": (ESTABLISHED, ESTABLISHED)})
        # Linux's conntrack cannot tell a repeat, but data that races the handshake's last packet has PSH.
        acknowledges = {"ct_state": (ESTABLISHED, ESTABLISHED), "tcp_flags": (0, FIN | RST | PSH)}
        events = [(Count.OPEN, acknowledges, 0, [Event.OPENED])]
        for band, flag in (Count.FINISH, FIN), (Count.RESET, RST):
            ends = {"tcp_flags": (flag, flag)}
            events += (band, ends, OPENED, [Event.CLOSED]), (band, ends, 0, [Event.OPENED, Event.CLOSED])
        for band, condition, before, happened in events:
            note = Commit(ZONE_BITS, (Copy((before + sum(happened)) >> 1, Bits("ct_mark", 1, 2)),))
            counts = (action for event in happened for action in _count_once(event, version))
            match = {**tcp, **condition, ZONE: (0, SERVER_SIDE), "ct_mark": (before, OPENED | CLOSED)}
            yield band.flow(dpid, match, actions=(*READ_MARK, note, *counts), goto=PIN)


def _count_once(event: Event, version: int) -> tuple[Action, ...]:
    """The scratch entry has the mark and the event for its destination, so each pin counts for itself."""
    destination = Bits(f"ipv{version}_dst", 0, 32)
    return (
        Copy(event.value, _EVENT_BITS),
        Copy(destination, _SAVED),
        Copy(IN_REGISTER, destination),
        Copy(SCRATCH, _SCRATCH_BITS),
        Commit(_SCRATCH_BITS, (), TALLY),
        Copy(_SAVED, destination),
        Copy(0, _EVENT_BITS),
    )
