"""Traffic classes: the services as the switches know them."""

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
    nat: int = 0  # how many functions lead up to its first NAT, that one included; 0 if it has none

    def tag(self, reply: bool) -> int:
        """Return the metadata that the classifier gives to its requests or its replies."""
        return _tag(self, reply)

    def up_to_nat(self, steps: Steps) -> Steps:
        """Return the part of a route that labels lead along. What leaves a NAT is another demand."""
        if not self.nat:
            return steps
        sites = [position for position, step in enumerate(steps) if isinstance(step, Site)]
        return steps[: sites[self.nat - 1] + 1]


PLAIN = TrafficClass("")  # what no service matches


@lru_cache(maxsize=4096)
def _tag(traffic: TrafficClass, reply: bool) -> int:
    # Running networks hold these tags, so a class with no NAT must keep the one that it has always had.
    return fingerprint((tuple(traffic) if traffic.nat else traffic[:4], reply))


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
