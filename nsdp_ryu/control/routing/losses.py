"""Says how many connections have lost their instances, and why."""

from __future__ import annotations

from collections import Counter

from nsdp_ryu.control.journal import Journal
from nsdp_ryu.scheduler import TICK, Scheduler
from solver.scenario.wording import count

_SHOWN_FOR = 300.0


class Losses:
    """One cause strikes many demands at once, so their connections are added up first."""

    def __init__(self, scheduler: Scheduler, journal: Journal) -> None:
        self._scheduler = scheduler
        self._journal = journal
        self._new: Counter[str] = Counter()
        self._shown: dict[str, tuple[int, float]] = {}  # by cause: how many, and until when
        scheduler.every(TICK, self._report)

    def add(self, connections: int, cause: str) -> None:
        """``cause`` follows the words "200 connections"."""
        if connections:
            self._new[cause] += connections

    def _report(self) -> None:
        now = self._scheduler.now
        for cause, new in self._new.items():
            total = new + self._shown.get(cause, (0, 0.0))[0]
            self._shown[cause] = total, now + _SHOWN_FOR
            self._journal.caution(
                ("connections", cause), f"{count(total, 'connection')} {cause}", "connections"
            )
        self._new.clear()
        for cause in [cause for cause, (_, until) in self._shown.items() if now > until]:
            del self._shown[cause]
            self._journal.clear(("connections", cause))
