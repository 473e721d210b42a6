"""Traffic classes, which are the services as the switches know them, and the segments of their chains."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from nsdp_ryu.rules.routes import Site, Steps
from nsdp_ryu.rules.values import fingerprint
from solver.model import Match


class TrafficClass(NamedTuple):
    """A service as the switches know it. Editing its chain makes a new class, with new tags."""

    service: str
    chain: tuple[str, ...] = ()
    symmetric: bool = False
    two_way: bool = False  # symmetric, and no port tells a reply from a request
    cut: int = 0  # how many functions its first segment has, if one of them ends it; else 0

    def tag(self, reply: bool) -> int:
        """Return the metadata that the classifier gives to its requests or its replies."""
        return _tag(self, reply)


PLAIN = TrafficClass("")  # what no service matches


@lru_cache(maxsize=4096)
def _tag(traffic: TrafficClass, reply: bool) -> int:
    # Running networks hold these tags, so a class with no cut must keep the one that it has always had.
    return fingerprint((tuple(traffic) if traffic.cut else traffic[:4], reply))


class Segment(NamedTuple):
    """The part of a class's chain that one demand's labels lead through.

    It ends at the destination's switch, or at a function that starts connections of its own, such as a NAT.
    What leaves that function is the ``successor`` class, and the replies that it returns enter there.
    """

    traffic: TrafficClass
    pinned: bool = False  # its connections keep their instances
    by_opener: bool = False  # the switches remember who opened each connection
    successor: TrafficClass | None = None
    is_first: bool = True  # a later one is planned as the rest of the routes that lead to it

    @property
    def ends_at_vnf(self) -> bool:
        return bool(self.traffic.cut)

    @property
    def functions(self) -> tuple[str, ...]:
        return self.traffic.chain[: self.traffic.cut or None]

    @property
    def rest(self) -> TrafficClass:
        """The class with only the functions beyond this segment."""
        return self.traffic._replace(chain=self.traffic.chain[len(self.functions) :], cut=0)

    def part_of(self, steps: Steps) -> Steps:
        """Return this segment's part of a route through the whole chain."""
        if not self.ends_at_vnf:
            return steps
        sites = [position for position, step in enumerate(steps) if isinstance(step, Site)]
        return steps[: sites[self.traffic.cut - 1] + 1]

    def end(self, sites: Sequence[Site], target: int) -> int:
        """Return the switch at which it ends, if it crosses these sites on its way to ``target``."""
        return sites[-1].dpid if self.ends_at_vnf else target

    def entrances(self, source: int, target: int) -> tuple[int, ...]:
        """Return the switches at which hosts' packets enter it: requests, and perhaps replies."""
        return (source, target) if self.traffic.symmetric and not self.ends_at_vnf else (source,)


class DemandKey(NamedTuple):
    source: int
    target: int
    traffic: TrafficClass

    def ingress(self, reply: bool) -> int:
        return self.target if reply else self.source


class Direction(NamedTuple):
    """The requests or the replies of a class."""

    traffic: TrafficClass
    reply: bool = False

    @property
    def chain(self) -> tuple[str, ...]:
        return self.traffic.chain[::-1] if self.reply else self.traffic.chain


class Clause(NamedTuple):
    """Gives the packets of a match to one direction of a class, or drops them."""

    match: Match  # has a protocol if it has ports
    direction: Direction | None  # None: drop
    priority: int = 0


def covering(candidates: Sequence[Direction]) -> Direction | None:
    """Return the candidate whose chain holds every other's in order, if there is one."""
    longest = max(candidates, key=lambda direction: len(direction.chain))
    return longest if all(_within(other.chain, longest.chain) for other in candidates) else None


def _within(short: Sequence[str], long: Sequence[str]) -> bool:
    rest = iter(long)
    return all(function in rest for function in short)
