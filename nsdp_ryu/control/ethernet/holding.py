"""Packets that wait in the controller for a rule or for a host."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Hashable
from typing import NamedTuple

from nsdp_ryu.control.drops import Drops
from nsdp_ryu.control.events import PacketIn
from nsdp_ryu.observe.frames import Frame
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules.drop_reasons import DropReason
from nsdp_ryu.scheduler import Scheduler

_SECONDS = 5.0
_PER_PORT = 2000

QUEUE_FULL = DropReason(
    "hold_queue_full",
    "packets that found their port's queue in the controller full",
    "they were waiting for a route; look for a slow VNF start, or a host that scans",
)
WAITED_TOO_LONG = DropReason(
    "hold_timeout",
    f"packets that waited {_SECONDS:g} s for their rules",
    "look for a dropped demand, a VNF that does not start, or a switch that refuses rules",
)


class Punted(NamedTuple):
    """A packet that a switch has sent up."""

    packet: PacketIn
    frame: Frame
    since: float

    @property
    def port(self) -> Port:
        return self.packet.dpid, self.packet.port


class Holding:
    def __init__(self, scheduler: Scheduler, drops: Drops) -> None:
        self._scheduler = scheduler
        self._drops = drops
        self._queues: dict[Hashable, deque[Punted]] = {}  # by what they wait for
        self._per_port: Counter[Port] = Counter()
        scheduler.every(0.25, self._expire)

    def hold(self, subject: Hashable, punted: Punted) -> None:
        if self._per_port[punted.port] >= _PER_PORT:
            self._drop(QUEUE_FULL, punted)
            return
        self._per_port[punted.port] += 1
        self._queues.setdefault(subject, deque()).append(punted)

    def take(self, subject: Hashable) -> deque[Punted]:
        """Return the packets that waited for something, in order."""
        queue = self._queues.pop(subject, deque())
        for punted in queue:
            self._per_port[punted.port] -= 1
        return queue

    def _expire(self) -> None:
        for subject, queue in list(self._queues.items()):
            while queue and queue[0].since < self._scheduler.now - _SECONDS:
                punted = queue.popleft()
                self._per_port[punted.port] -= 1
                self._drop(WAITED_TOO_LONG, punted)
            if not queue:
                del self._queues[subject]

    def _drop(self, reason: DropReason, punted: Punted) -> None:
        self._drops.count(reason, punted.packet.dpid, example=punted.frame.destination_ip or "")
