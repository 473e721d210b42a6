"""A connection's mark, which conntrack keeps for it, and what stands in for a chooser beside it."""

from __future__ import annotations

from nsdp_ryu.rules.actions import Action, Bits, Copy
from nsdp_ryu.rules.tables import MARK
from nsdp_ryu.rules.values import fingerprint

# The low bits of a mark. The others are a fingerprint of the demand and its sites.
SERVER_SIDE = 1  # a port has two zones, since a router's port can be both ends of one connection
OPENED, CLOSED = 2, 4  # the connection has been counted so; always 0 in the register
REPLY = 8

# In place of a chooser, and unlike any group's or port's number:
RELATED = 0xFFFFFF01  # an ICMP error, which may be about any pinned connection
UNDECIDED = 0xFFFFFF02  # a packet that fits both directions
ANSWERING = 0xFFFFFF03  # one of those whose receiver has turned out to be the opener

IN_REGISTER, IN_CONNTRACK = Bits(MARK, 0, 32), Bits("ct_mark", 0, 32)
READ_MARK: tuple[Action, ...] = Copy(IN_CONNTRACK, IN_REGISTER), Copy(0, Bits(MARK, 1, 2))


def pin_mark(identity: object) -> int:
    """Return the mark of a pin's requests."""
    return (fingerprint(identity) % (2**28 - 1) + 1) << 4


def reply_mark(mark: int) -> int:
    return mark | REPLY | SERVER_SIDE


def request_mark(mark: int) -> int:
    return mark & ~15
