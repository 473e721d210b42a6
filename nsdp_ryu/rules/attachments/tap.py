"""A tap gets a copy, and the packet goes on at once."""

from __future__ import annotations

from nsdp_ryu.rules.attachments.base import Attachment, Failure, send_rule
from nsdp_ryu.rules.hops import FORGET_IN_PORT
from nsdp_ryu.rules.routes import Wire
from nsdp_ryu.rules.tables import HOP
from nsdp_ryu.rules.values import Rule
from nsdp_ryu.rules.zones import Zones


class Tap(Attachment):
    returns_traffic = False
    on_failure = Failure.BYPASS

    def rules(self, reply: bool, visit: int, zones: Zones) -> list[Rule]:
        return [send_rule(self.wire, actions=(FORGET_IN_PORT,), output=self.wire.port, goto=HOP)]

    def way(self, reply: bool) -> Wire:
        return self.wire._replace(peer_port=self.wire.port)
