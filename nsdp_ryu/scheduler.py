"""Cooperative scheduling for the control loop, which shares one thread with every other Ryu app.

Nothing here reads the time of day, so a test can run the loop in simulated time.
"""

from __future__ import annotations

import heapq
import math
import time
from collections import deque
from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import count
from typing import Generic, TypeVar

T = TypeVar("T", bound=Hashable)
Task = Iterator[None]  # a long job, which yields wherever it may be paused
Stopwatch = Callable[[], float]

STEP_SECONDS = 0.012  # the processor time that one step of the loop may take
TICK = 0.05  # a step comes at least this often
_LONGEST_REPAIR = 1.0  # the seconds for which other work gives way to one


class Priority(IntEnum):
    """The classes of work, the most urgent first."""

    REPAIR = 0  # packets are being lost
    LIVENESS = 1  # the probes that find out whether they are
    NEW = 2  # packets are being held
    ROLLOUT = 3  # planned changes, and the long tasks that prepare them
    TELEMETRY = 4  # counters and measurements


# While a class has a backlog, these others keep only a share of their pace.
_SHARES = {
    Priority.REPAIR: {Priority.LIVENESS: 0.2, Priority.ROLLOUT: 0.0, Priority.TELEMETRY: 0.0},
    Priority.ROLLOUT: {Priority.TELEMETRY: 0.2},
}


class Budget:
    """The time that a piece of work may take before it must pause."""

    def __init__(self, stopwatch: Stopwatch, seconds: float) -> None:
        self.seconds = seconds
        self._stopwatch = stopwatch
        self._deadline = stopwatch() + seconds

    @property
    def spent(self) -> bool:
        return self._stopwatch() >= self._deadline

    def part(self, share: float) -> Budget:
        return Budget(self._stopwatch, share * self.seconds)

    def charge(self, seconds: float) -> None:
        """Count work that has been caused now and is done after the step."""
        self._deadline -= seconds


class Agenda(Generic[T]):
    """When each of many things is next due, so that finding those that are takes no look at the others."""

    def __init__(self) -> None:
        self._entries: dict[T, tuple[float, int, T]] = {}
        self._heap: list[tuple[float, int, T]] = []  # also holds entries that have been replaced since
        self._order = count()

    def __contains__(self, item: T) -> bool:
        return item in self._entries

    def set(self, item: T, due: float) -> None:
        self._entries[item] = entry = due, next(self._order), item
        heapq.heappush(self._heap, entry)

    def bring_forward(self, item: T, due: float) -> None:
        """Make an item due no later than this, if it is on the agenda."""
        if item in self._entries and due < self._entries[item][0]:
            self.set(item, due)

    def take_due(self, now: float) -> Iterator[T]:
        """Take the items that are due off the agenda, earliest first, for as long as the caller asks."""
        while self._heap and self._heap[0][0] <= now:
            entry = heapq.heappop(self._heap)
            if self._entries.get(entry[2]) is entry:
                del self._entries[entry[2]]
                yield entry[2]


@dataclass
class _Timer:
    interval: float
    action: Callable[[], None]
    due: float


class Scheduler:
    """Holds the time of the current step, the timers, the signals, the long tasks and the priorities."""

    def __init__(self, now: float, stopwatch: Stopwatch = time.perf_counter) -> None:
        self.now = now
        self._stopwatch = stopwatch
        self._timers: list[_Timer] = []
        self._soon: deque[Callable[[], None]] = deque()
        self._tasks: deque[Task] = deque()
        self._backlog: Collection[Priority] = ()
        self._repair_began = self._repair_seen = now - 2 * _LONGEST_REPAIR  # first and last under way

    @property
    def has_tasks(self) -> bool:
        return bool(self._tasks)

    @property
    def busy(self) -> bool:
        return bool(self._tasks or self._soon)

    @property
    def foreground(self) -> Priority:
        """The class to which others now give way."""
        if Priority.REPAIR in self._backlog and self.now <= self._repair_began + _LONGEST_REPAIR:
            return Priority.REPAIR
        return Priority.ROLLOUT if self._tasks or Priority.ROLLOUT in self._backlog else Priority.TELEMETRY

    def share(self, priority: Priority) -> float:
        """Return the share of its usual pace at which a class may work now."""
        return _SHARES.get(self.foreground, {}).get(priority, 1.0)

    def set_backlog(self, classes: Collection[Priority]) -> None:
        self._backlog = classes
        if self.foreground is Priority.REPAIR:
            self._repair_seen = self.now

    def begin_repair(self) -> None:
        """Other work first gets as long as the last repair took, so that a flapping port cannot starve it."""
        rested = self.now - self._repair_seen >= self._repair_seen - self._repair_began
        if rested and self.foreground is not Priority.REPAIR:
            self._repair_began = self._repair_seen = self.now

    def budget(self, share: float) -> Budget:
        """Return a share of one step's time, which starts to run now."""
        return Budget(self._stopwatch, share * STEP_SECONDS)

    def every(self, interval: float, action: Callable[[], None]) -> None:
        self._timers.append(_Timer(interval, action, self.now))

    def call_soon(self, action: Callable[[], None]) -> None:
        self._soon.append(action)

    def spawn(self, task: Task) -> None:
        """Queue a task. Tasks run one after another, and count as a rollout."""
        self._tasks.append(task)

    def run_due(self) -> None:
        """Fire the timers that are due, and deliver the signals."""
        for timer in self._timers:
            if self.now >= timer.due:
                # A little early, or a step that comes a moment too soon would skip a whole interval.
                timer.due = self.now + timer.interval - TICK / 10
                timer.action()
        while self._soon:
            self._soon.popleft()()

    def run_tasks(self, budget: Budget) -> None:
        while self._tasks:
            task = self._tasks[0]
            if next(task, task) is task:
                self._tasks.popleft()
            if budget.spent:
                return


class Pacer:
    """A token bucket for periodic work, which fills more slowly while its class gives way."""

    def __init__(self, scheduler: Scheduler, priority: Priority, per_second: float) -> None:
        self._scheduler = scheduler
        self._priority = priority
        self._per_second = per_second
        self._free_at = -math.inf

    @property
    def ready(self) -> bool:
        return self._free_at < self._scheduler.now and self._scheduler.share(self._priority) > 0

    def spend(self, tokens: float = 1) -> None:
        """Count work that was done while ``ready``. Tokens are saved up for one tick at most."""
        pace = self._per_second * self._scheduler.share(self._priority)
        self._free_at = max(self._free_at, self._scheduler.now - TICK) + tokens / pace


class Signal(Generic[T]):
    """Tells other parts of the loop that something has happened.

    Handlers run at the start of the next step, never inside the part that emits. They get all that was
    emitted since the last step, in order and without repeats, so a burst of changes is dealt with once.
    """

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._handlers: list[Callable[[list[T]], None]] = []
        self._undelivered: dict[T, None] = {}

    def connect(self, handler: Callable[[list[T]], None]) -> None:
        self._handlers.append(handler)

    def emit(self, item: T) -> None:
        if not self._undelivered:
            self._scheduler.call_soon(self._deliver)
        self._undelivered[item] = None

    def on_its_way(self, item: T) -> bool:
        return item in self._undelivered

    def _deliver(self) -> None:
        items, self._undelivered = list(self._undelivered), {}
        for handler in self._handlers:
            handler(items)
