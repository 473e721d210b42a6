"""Asks the driver what is running: after a start of the controller, and when an instance may have died."""

from __future__ import annotations

from nsdp_ryu.control.actions import ListVnfs, Outbox
from nsdp_ryu.control.backoff import Backoff
from nsdp_ryu.control.events import Listed
from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.scheduler import Scheduler

_PATIENCE = 60.0  # with a driver that cannot list the instances that the switches' rules lead to


class Listing:
    def __init__(self, scheduler: Scheduler, network: Network, journal: Journal, outbox: Outbox) -> None:
        self.succeeded = False  # ever
        self.suspects: set[str] = set()  # the ids that the next request is to settle
        self._scheduler = scheduler
        self._network = network
        self._journal = journal
        self._outbox = outbox
        self._asked: set[str] | None = None  # the suspects of the request that is under way
        self._retry = Backoff()
        self._wait_until = 0.0

    @property
    def done(self) -> bool:
        """Whether the driver has said what was already running, or is no longer waited for."""
        return self.succeeded or (self._retry.failures > 0 and self._scheduler.now > self._wait_until)

    def insist(self) -> None:
        self._wait_until = self._wait_until or self._scheduler.now + _PATIENCE

    def run(self) -> None:
        first = not self.succeeded and not self._retry.waiting(self._scheduler.now)
        if self._asked is None and (first or self.suspects):
            self._asked, self.suspects = self.suspects, set()
            self._outbox.append(ListVnfs(self._network.settings))

    def answered(self, event: Listed) -> set[str]:
        """Return the suspects that an answer is fresh enough to speak for."""
        asked, self._asked = self._asked or set(), None
        if not event.error:
            self.succeeded = True
            self._journal.clear("list")
        elif not self.succeeded:
            self._retry.fail(self._scheduler.now)
            self._journal.fault("list", f"could not list the running VNFs: {event.error}")
        return asked
