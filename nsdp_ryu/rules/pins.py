"""Groups a demand's buckets into pins: the sequences of sites that its connections can be tied to."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

from nsdp_ryu.rules import affinity
from nsdp_ryu.rules.buckets import Slots, distinct
from nsdp_ryu.rules.routes import Site
from nsdp_ryu.rules.traffic import DemandKey, Segment


class PinRoutes(NamedTuple):
    """The instances of the connections that have one mark, and the routes through them."""

    mark: int
    sites: tuple[Site, ...]
    slots: Slots


class Pins(NamedTuple):
    marks: Sequence[int]  # the pin of each bucket, for new connections
    routes: Sequence[PinRoutes]


def split_into_pins(key: DemandKey, segment: Segment, slots: Slots) -> Pins:
    """A mark names the sites of a route and not its links, so a failed link changes no connection's mark."""
    parts = {steps: segment.part_of(steps) for steps in distinct(slots)}
    sites = {steps: tuple(s for s in part if isinstance(s, Site)) for steps, part in parts.items()}
    mark_of = {
        steps: affinity.pin_mark(
            (key.source, key.target, key.traffic.tag(False), list(map(tuple, its_sites)))
        )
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
