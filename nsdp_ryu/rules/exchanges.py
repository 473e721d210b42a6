"""Remembers the marks of UDP exchanges in learnt rules.

Open vSwitch's userspace conntrack forgets UDP after 30 s, where Linux and any NAT that follows RFC 4787 take
120 s. The learnt rule is only consulted for a packet that conntrack has no mark for.
"""

from __future__ import annotations

from nsdp_ryu.rules.actions import Bits, Copy, Learn
from nsdp_ryu.rules.marks import IN_REGISTER
from nsdp_ryu.rules.protocols import ETHERTYPES, UDP
from nsdp_ryu.rules.tables import ZONE_BITS, Exchanges

UDP_SECONDS = 130
_MOST = 4096  # in a pool; further exchanges last only as long as conntrack keeps them


def learn_exchange(version: int, *, reverse: bool, values: tuple[Copy, ...] = (), pool: int = 0) -> Learn:
    """Return the action that remembers the mark for packets like this one, or for their answers."""
    keys = [
        Copy(ZONE_BITS, ZONE_BITS),
        Copy(ETHERTYPES[version], Bits("eth_type", 0, 16)),
        Copy(UDP, Bits("ip_proto", 0, 8)),
    ]
    for name, width in (f"ipv{version}", 32 if version == 4 else 128), ("udp", 16):
        ends = Bits(f"{name}_src", 0, width), Bits(f"{name}_dst", 0, width)
        keys += map(Copy, ends[::-1] if reverse else ends, ends)
    values = Copy(IN_REGISTER, IN_REGISTER), *values
    return Learn(*Exchanges.UDP, tuple(keys), values, hard_timeout=UDP_SECONDS, limit=_MOST, pool=pool)
