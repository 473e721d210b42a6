"""Counts the packets that are dropped, by reason and by switch."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from nsdp_ryu.rules.drop_reasons import DropReason
from nsdp_ryu.scheduler import Scheduler

_EXAMPLES = 3


@dataclass
class Tally:
    """The drops for one reason at one switch."""

    reason: DropReason
    dpid: int
    packets: int = 0
    last_at: float = 0.0  # on the scheduler's clock
    examples: list[str] = field(default_factory=list)  # the latest few, such as addresses


class Drops:
    """Takes what the switches' counters show, and what the controller drops itself."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._tallies: dict[tuple[str, int], Tally] = {}

    def __iter__(self) -> Iterator[Tally]:
        return iter(list(self._tallies.values()))

    def count(self, reason: DropReason, dpid: int, packets: int = 1, example: str = "") -> None:
        """Add drops at a switch. It is cheap enough to call for every packet."""
        if packets <= 0:
            return
        tally = self._tallies.get((reason.name, dpid))
        if tally is None:
            tally = self._tallies[reason.name, dpid] = Tally(reason, dpid)
        tally.packets += packets
        tally.last_at = self._scheduler.now
        if example and example not in tally.examples:
            tally.examples = [*tally.examples, example][-_EXAMPLES:]
