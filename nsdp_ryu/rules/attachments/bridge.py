"""A bridge keeps MAC addresses, so the label travels in the source address.

The switch learns the bits that it overwrites, and puts them back.
"""

from __future__ import annotations

from nsdp_ryu.rules.actions import Bits, Copy, Learn, Resubmit
from nsdp_ryu.rules.attachments.base import Attachment, back_rule, lost_rules, send_rule
from nsdp_ryu.rules.hops import FORGET_IN_PORT
from nsdp_ryu.rules.tables import HOP, LABEL_BITS, LEARNT, PORT, Admit, Learnt
from nsdp_ryu.rules.values import Rule
from nsdp_ryu.rules.zones import Zones

_LEARNT_IDLE = 120
_KEPT, _OVERWRITTEN = Bits("eth_src", 0, 28), Bits("eth_src", 28, 20)
_LABEL, _FIRST_BYTE = Bits("eth_src", 28, 12), Bits("eth_src", 40, 8)


class Bridge(Attachment):
    def rules(self, reply: bool, visit: int, zones: Zones) -> list[Rule]:
        way = self.way(reply)
        # The first byte tells the direction, so a frame that comes back by the wrong port has no route.
        first_byte = 0x6E if way.peer_port >= way.port else 0x6A
        stamp = Copy(LABEL_BITS, _LABEL), Copy(first_byte, _FIRST_BYTE)
        keys = Copy(way.peer_port, Bits(PORT, 0, 32)), Copy(_KEPT, _KEPT), *stamp
        learn = Learn(*Learnt.SOURCE, keys, (Copy(_OVERWRITTEN, _OVERWRITTEN),), _LEARNT_IDLE)
        stamped = f"{first_byte:02x}:00:00:00:00:00", "ff:00:00:00:00:00"
        restore = Copy(_LABEL, LABEL_BITS), Resubmit(LEARNT)
        return [
            send_rule(way, actions=(learn, *stamp, FORGET_IN_PORT), output=way.port),
            back_rule(Admit.FROM_VNF, way, restore, HOP, eth_src=stamped),
            *lost_rules(way),
        ]
