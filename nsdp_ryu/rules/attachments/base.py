"""What every attachment answers, and the rules that those which take plain frames share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Any, ClassVar

from nsdp_ryu.drivers.instruction import ROUTER_SIDES
from nsdp_ryu.rules.actions import Action, Resubmit, SetField
from nsdp_ryu.rules.probes import Probe, Purpose
from nsdp_ryu.rules.routes import Wire
from nsdp_ryu.rules.tables import ADMIT, PORT, Admit, Band, HopTable, RouteOut, Send
from nsdp_ryu.rules.values import Flow, Key, Rule
from nsdp_ryu.rules.zones import Zones


class Failure(Enum):
    """What becomes of a function's traffic while no instance of it works."""

    DROP = "drop"
    BYPASS = "bypass"


@dataclass(frozen=True)
class Attachment(ABC):
    """How one instance is plugged in. ``wire`` leads from its ``in`` port to its ``out`` port."""

    wire: Wire
    macs: tuple[str, str] = (ROUTER_SIDES[0].mac, ROUTER_SIDES[1].mac)  # its own at in and out, if it routes
    address: str | None = None  # the IP address at which hosts reach it, if it has one

    tagged: ClassVar[bool] = False  # frames keep their label inside it; all others need Open vSwitch
    routes: ClassVar[bool] = False  # it has neighbours, which the controller plays
    ends_segment: ClassVar[bool] = False  # what comes out of it is a connection of its own
    returns_traffic: ClassVar[bool] = True  # so it can be probed
    on_failure: ClassVar[Failure] = Failure.DROP

    @abstractmethod
    def rules(self, reply: bool, visit: int, zones: Zones) -> list[Rule]:
        """Return the rules that one direction needs, which all routes through the instance share."""

    def way(self, reply: bool) -> Wire:
        """Return the ports by which requests, or replies, go in and come back."""
        return self.wire.reverse() if reply else self.wire

    def visit(self, earlier: int, in_all: int) -> int:
        """Return the number that tells one of a route's passes from the others, or 0 if its label does."""
        return 0

    def probe(self) -> bytes:
        """Return a frame that comes back if the instance works."""
        return Probe(Purpose.HEALTH).frame(self.tagged)


def send_key(dpid: int, port: int) -> Key:
    """Return the key of the rule that every route into an untagged port needs."""
    return send_rule(Wire(dpid, port, dpid, port)).key


def send_rule(way: Wire, **instructions: Any) -> Flow:
    return Send.VNF.flow(way.dpid, {PORT: way.port}, **instructions)


def back_rule(band: Band, way: Wire, actions: tuple[Action, ...], goto: int | None, **match: Any) -> Flow:
    """Return the rule for what comes out of a VNF."""
    match = {"in_port": way.peer_port, "vlan_vid": 0, PORT: 0, **match}
    return band.flow(way.dpid, match, actions=(SetField(PORT, way.peer_port), *actions), goto=goto)


def lost_rules(way: Wire) -> Iterator[Flow]:
    """Whatever comes out with no route is dropped."""
    yield Admit.LOST.flow(way.dpid, {"in_port": way.peer_port, "metadata": 0})
    for band in (RouteOut.LOST, HopTable.LOST):
        yield band.flow(way.dpid, {PORT: way.peer_port}, actions=as_lost(way))


def as_lost(way: Wire) -> tuple[Action, ...]:
    """A frame that has lost its route further on is shown to that rule again, so that it is counted too."""
    return SetField("in_port", way.peer_port), Resubmit(ADMIT)
