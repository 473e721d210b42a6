"""The last minutes in figures, for the page's plot."""

from __future__ import annotations

import time
from collections import Counter, deque
from typing import NamedTuple

from nsdp_ryu.control.view import View

INTERVAL = 2.0  # seconds
_KEPT = 300


class Sample(NamedTuple):
    time: float  # seconds since the epoch
    demand: float  # of all services, with replies, in flow units
    cost: float | None
    lower_bound: float | None
    replans: int  # since the sample before
    faults: int  # that arose since the sample before


class History:
    def __init__(self) -> None:
        self.samples: deque[Sample] = deque(maxlen=_KEPT)
        self._counts: Counter[str] = Counter()

    def take_sample(self, view: View) -> None:
        plan, counts = view.plan, view.event_counts
        new, self._counts = counts - self._counts, counts
        cost, bound = (plan.cost, plan.lower_bound) if plan else (None, None)
        flow = view.offered_rate()
        self.samples.append(Sample(time.time(), flow, cost, bound, new["replan"], new["fault"]))
