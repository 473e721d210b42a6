"""Open vSwitch's connection tracker, as functions of a dictionary that they never change.

So a test can ask where a packet would go, and throw away what the switches would have remembered.
"""

from typing import NamedTuple

_NEW, _ESTABLISHED, _REPLY, _TRACKED = 0x01, 0x02, 0x08, 0x20
_SYN = 0x02


class Connection(NamedTuple):
    opener: tuple  # the address and port that spoke first
    answered: bool = False
    ct_mark: int = 0
    ct_label: int = 0


def look_up(memory, zone, fields):
    """Return the fields that the tracker gives a packet."""
    key, sender = _identify(zone, fields)
    known = memory.get(key)
    if known is None:
        return {"ct_state": _TRACKED | _NEW, "ct_mark": 0, "ct_label": 0}
    # The userspace datapath takes any later TCP packet but a SYN for established, answered or not.
    established = known.answered or not fields.get("tcp_flags", _SYN) & _SYN
    state = _ESTABLISHED | _REPLY if sender != known.opener else _ESTABLISHED if established else _NEW
    return {"ct_state": _TRACKED | state, "ct_mark": known.ct_mark, "ct_label": known.ct_label}


def commit(memory, zone, fields, write, full):
    """Return the memory with a packet's connection in it, after ``write`` has changed its mark and label."""
    key, sender = _identify(zone, fields)
    if full and key not in memory:
        return memory
    known = memory.get(key, Connection(sender))
    stored = write({"ct_mark": known.ct_mark, "ct_label": known.ct_label})
    return {**memory, key: Connection(known.opener, known.answered or sender != known.opener, **stored)}


def _identify(zone, fields):
    assert fields["eth_type"] in (0x0800, 0x86DD) and not fields["vlan_vid"]
    sender, receiver = (
        (
            fields.get(f"ipv4_{end}") or fields.get(f"ipv6_{end}"),
            fields.get(f"tcp_{end}") or fields.get(f"udp_{end}"),
        )
        for end in ("src", "dst")
    )
    return ("connection", zone, fields["ip_proto"], frozenset((sender, receiver))), sender
