"""Looks for the host of a MAC address that frames are sent to, but that has not been heard."""

from __future__ import annotations

from dataclasses import dataclass

from nsdp_ryu.control.ethernet.holding import Punted
from nsdp_ryu.control.ethernet.learning import is_unicast
from nsdp_ryu.control.ethernet.neighbours import Neighbours
from nsdp_ryu.control.throttle import Throttle
from nsdp_ryu.scheduler import TICK, Scheduler, Signal

_PATIENCE = 0.3  # after this long the frames are flooded, as a learning switch would have done at once
_ASK_AGAIN_SOON = 0.02  # while frames wait: a host that has just moved may not have its new port up yet
_ASK_AGAIN = 1.0
_FORGET_AFTER = 5.0


@dataclass
class _Search:
    began: float
    asked: float
    awaited: bool = True

    @property
    def next_question(self) -> float:
        return self.asked + (_ASK_AGAIN_SOON if self.awaited else _ASK_AGAIN)


class Searching:
    def __init__(self, scheduler: Scheduler, neighbours: Neighbours) -> None:
        self.given_up: Signal[str] = Signal(scheduler)  # frames should wait no longer for this MAC address
        self._scheduler = scheduler
        self._neighbours = neighbours
        self._searches: dict[str, _Search] = {}
        self._questions = Throttle(rate=20, burst=100)  # each goes to every switch
        scheduler.every(TICK, self._tick)

    def worth_waiting(self, punted: Punted) -> bool:
        """Ask for a frame's destination if that is due, and tell whether an answer is still expected."""
        mac, address, now = punted.frame.destination, punted.frame.destination_ip, self._scheduler.now
        search = self._searches.get(mac)
        due = search is None or now > search.next_question
        if due and address and is_unicast(address) and self._questions.allows(punted.port, now):
            search = self._searches.setdefault(mac, _Search(now, now))
            search.asked = now
            self._neighbours.search(mac, address, punted.port)
        return search is not None and search.awaited

    def found(self, mac: str) -> None:
        self._searches.pop(mac, None)

    def _tick(self) -> None:
        now = self._scheduler.now
        for mac, search in list(self._searches.items()):
            if search.awaited and now > search.began + _PATIENCE:
                search.awaited = False
                self.given_up.emit(mac)
            elif now > search.asked + _FORGET_AFTER:
                del self._searches[mac]
