"""Requests for statistics. One that a switch refuses as unsupported is not sent to it again."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nsdp_ryu.framework import ofp, parser
from nsdp_ryu.openflow.actions import encode_match
from nsdp_ryu.openflow.channel import Channel, Request
from nsdp_ryu.openflow.encode import ALL_BITS
from nsdp_ryu.rules.features import Feature
from nsdp_ryu.rules.values import COOKIE, Fields

Take = Callable[[Any], None]  # gets each row of an answer


class Queries:
    """Its methods return lists for ``Channel.ask``, which are empty if the switch could not answer."""

    def __init__(self, channel: Channel, on_lack: Callable[[Feature], None], on_error: Take) -> None:
        self.channel = channel
        self.lacks: set[Feature] = set()
        self._on_lack = on_lack
        self._on_error = on_error

    def found_lacking(self, feature: Feature) -> None:
        if feature not in self.lacks:
            self.lacks.add(feature)
            self._on_lack(feature)

    def flows(self, take: Take, table: int = ofp.OFPTT_ALL, match: Fields = ()) -> list[Request]:
        """Ask for our flows whose match includes ``match``."""
        return self.each(take, self._about_flows(parser.OFPFlowStatsRequest, table, match))

    def aggregate(self, take: Take, table: int = ofp.OFPTT_ALL, match: Fields = ()) -> list[Request]:
        """Ask for the totals of the same flows."""
        request = self._about_flows(parser.OFPAggregateStatsRequest, table, match)
        return self.each(take, request, Feature.AGGREGATE_STATISTICS)

    def each(self, take: Take, request: Any, needs: Feature | None = None) -> list[Request]:
        def listener(message: Any) -> None:
            if not isinstance(message, parser.OFPErrorMsg):
                for row in message.body if isinstance(message.body, list) else [message.body]:
                    take(row)
            elif needs:
                self.found_lacking(needs)
            elif Feature.TABLES not in self.lacks:  # or else the error is about a table that is not there
                self._on_error(message)

        return [] if needs in self.lacks else [(request, listener)]

    def _about_flows(self, kind: Any, table: int, match: Fields) -> Any:
        anywhere = ofp.OFPP_ANY, ofp.OFPG_ANY
        return kind(self.channel.datapath, 0, table, *anywhere, COOKIE, ALL_BITS, encode_match(match))
