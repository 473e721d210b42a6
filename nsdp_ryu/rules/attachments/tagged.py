"""A tagged VNF is a hop like any cable: frames keep their label inside it, and all enter at ``in``."""

from __future__ import annotations

from nsdp_ryu.rules.attachments.base import Attachment
from nsdp_ryu.rules.routes import Wire
from nsdp_ryu.rules.values import Rule
from nsdp_ryu.rules.zones import Zones


class Tagged(Attachment):
    tagged = True

    def rules(self, reply: bool, visit: int, zones: Zones) -> list[Rule]:
        return []

    def way(self, reply: bool) -> Wire:
        return self.wire
