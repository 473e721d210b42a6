"""Groups a demand's buckets into pins: the sequences of sites that its connections can be tied to."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

from nsdp_ryu.rules.actions import SetField
from nsdp_ryu.rules.buckets import Slots, distinct
from nsdp_ryu.rules.marks import pin_mark
from nsdp_ryu.rules.routes import Site
from nsdp_ryu.rules.tables import MARK, TRIED, Records
from nsdp_ryu.rules.traffic import DemandKey, Segment
from nsdp_ryu.rules.values import Flow, Rule


class PinRoutes(NamedTuple):
    """The instances of the connections that have one mark, and the routes through them."""

    mark: int
    sites: tuple[Site, ...]
    slots: Slots  # empty while they cannot be reached: the packets are dropped, and the marks stay
    draining: bool = False


class Record(NamedTuple):
    """What a switch holds of a pin, so that the next controller knows it whether or not it has a route.

    The rule of a draining pin is a new one, so its age tells for how long that has drained.
    """

    mark: int
    tag: int  # of its requests
    source: int
    target: int
    sites: tuple[int, ...]  # the switch of each function
    draining: bool

    def rule(self, dpid: int) -> Flow:
        dpids = (SetField("metadata", one) for one in (self.source, self.target, *self.sites))
        match = {"metadata": self.tag, MARK: self.mark, TRIED: int(self.draining)}
        return Records.PIN.flow(dpid, match, actions=tuple(dpids))


def read_record(rule: Rule) -> Record | None:
    match = Records.PIN.match_of(rule)
    if not (match and isinstance(rule, Flow)):
        return None
    source, target, *sites = (action.value for action in rule.actions if isinstance(action, SetField))
    return Record(match[MARK], match["metadata"], source, target, tuple(sites), bool(match[TRIED]))


class Pins(NamedTuple):
    marks: Sequence[int]  # the pin of each bucket, for new connections
    routes: Sequence[PinRoutes]


def split_into_pins(key: DemandKey, segment: Segment, slots: Slots) -> Pins:
    """A mark names the sites of a route and not its links, so a failed link changes no connection's mark."""
    parts = {steps: segment.part_of(steps) for steps in distinct(slots)}
    sites = {steps: tuple(s for s in part if isinstance(s, Site)) for steps, part in parts.items()}
    mark_of = {
        steps: pin_mark((key.source, key.target, key.traffic.tag(False), list(map(tuple, its_sites))))
        for steps, its_sites in sites.items()
    }
    marks, pins = [mark_of[steps] for steps in slots], []
    for mark, its_sites in {mark: sites[steps] for steps, mark in mark_of.items()}.items():
        own = [parts[steps] for steps, its_mark in zip(slots, marks) if its_mark == mark]
        # A pin's group hashes as the chooser does, so its own buckets must stay where they are.
        spare = cycle(own)
        spread = (parts[steps] if its_mark == mark else next(spare) for steps, its_mark in zip(slots, marks))
        pins.append(PinRoutes(mark, its_sites, tuple(own[:1] if len(set(own)) == 1 else spread)))
    return Pins(marks, pins)
