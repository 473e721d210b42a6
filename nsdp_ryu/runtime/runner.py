"""Runs the control loop on one thread. Everything else reaches it through its inbox."""

from __future__ import annotations

import os
import signal
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

from nsdp_ryu.control import actions, events
from nsdp_ryu.control.loop import ControlLoop
from nsdp_ryu.control.supervisor import Supervisor
from nsdp_ryu.control.switches.statistics import OVER_RATE
from nsdp_ryu.control.throttle import Throttle
from nsdp_ryu.framework import hub
from nsdp_ryu.runtime.collector import Collector
from nsdp_ryu.runtime.sessions import Sessions
from nsdp_ryu.runtime.source import Source, load_held_plan
from nsdp_ryu.runtime.workers import DriverWorker, SolverWorker
from nsdp_ryu.scheduler import TICK

T = TypeVar("T")
_INBOX_SLICE = 0.006
_LARGE_HELPING = 100


class Runner:
    def __init__(
        self,
        source: Source,
        *,
        reload_asked: Callable[[], bool] = lambda: False,
        owns_process: bool = True,
        plan: str | None = None,
    ) -> None:
        self._owns_process = owns_process
        scenario = source.load()
        held = None if plan is None else load_held_plan(plan, scenario)
        self._supervisor = Supervisor(scenario, time.monotonic())
        self.longest_turn = 0.0  # seconds for one round of the event loop, the framework's work included
        self._source = source
        self._inbox = hub.Queue()
        self.sessions = Sessions(self.handle)
        self._solver = SolverWorker(self.post, self.handle, held)
        self._driver_worker = DriverWorker(self.post, source.path.parent)
        self._packet_ins = Throttle(0, 0)
        self._not_admitted: Counter[int] = Counter()  # by dpid, since the last step
        self._reload_asked = reload_asked
        self._stepped = self._round_began = 0.0

    @property
    def loop(self) -> ControlLoop:
        return self._supervisor.loop

    def post(self, function: Callable[..., object], *arguments: object) -> None:
        """Have a function run on the loop's thread."""
        self._inbox.put((function, arguments))

    def call(self, function: Callable[[ControlLoop], T]) -> T:
        """Run a function of the loop on the loop's thread, and wait for its result."""
        answer = hub.Queue()

        def run() -> None:
            try:
                answer.put((function(self.loop), None))
            except Exception as error:
                answer.put((None, error))

        self.post(run)
        result, error = answer.get()
        if error:
            raise error
        return result

    def reload(self) -> str:
        """Read the scenario again and apply it. Return why it was refused, or nothing."""
        answer = hub.Queue()

        def answered(event: events.Event) -> None:
            answer.put(event.error if isinstance(event, events.ReloadRefused) else "")
            self.handle(event)

        self.post(self._driver_worker.submit, self._source, answered)
        return answer.get()

    def handle(self, event: events.Event) -> None:
        self._supervisor.handle(event, time.monotonic())

    def admits(self, packet_in: Any) -> bool:
        """Limit each port before the inbox, for switches that have no meters to do it."""
        rate = self.loop.network.settings.packet_in_rate
        self._packet_ins.rate, self._packet_ins.burst = 2 * rate, 6 * rate
        sender = packet_in.datapath.id, packet_in.match["in_port"], packet_in.table_id
        admitted = self._packet_ins.allows(sender, time.monotonic())
        if not admitted:
            self._not_admitted[sender[0]] += 1
        return admitted

    def run(self, active: Callable[[], bool]) -> None:
        collector = Collector() if self._owns_process else None
        while active():
            try:
                self._turn()
            except KeyboardInterrupt:  # the framework would swallow it and run on without us
                signal.signal(signal.SIGINT, signal.SIG_DFL)
                os.kill(os.getpid(), signal.SIGINT)
            except Exception as error:
                self._supervisor.failed(error, time.monotonic())
            self._give_way()
            if collector:
                collector.collect(idle=not self.loop.busy)
                self._give_way()

    def _give_way(self) -> None:
        """Let every other thread run once, and note how long the whole round took."""
        hub.sleep(0)
        now = time.monotonic()
        self.longest_turn, self._round_began = max(self.longest_turn, now - self._round_began), now

    def _turn(self) -> None:
        work = self._next(0 if self.loop.busy else TICK)
        started = self._round_began = time.monotonic()
        taken = 0
        while work:
            work[0](*work[1])
            taken += 1
            work = self._next(0) if time.monotonic() < started + _INBOX_SLICE else None
        # Answers come before new questions. The framework passes on 128 messages at a time, so after a
        # large helping there are probably more, and a step now would only add to them.
        swamped = taken >= _LARGE_HELPING or not self._inbox.empty()
        if not swamped or started > self._stepped + TICK:
            self._step()

    def _step(self) -> None:
        if self._reload_asked():
            self._driver_worker.submit(self._source, self.handle)
        while self._not_admitted:
            self.loop.drops.count(OVER_RATE, *self._not_admitted.popitem())
        self.sessions.drop_silent()
        for action in self._supervisor.step(time.monotonic()):
            self._perform(action)
        self._stepped = time.monotonic()

    def _next(self, timeout: float) -> Any:
        try:
            return self._inbox.get(timeout=timeout) if timeout else self._inbox.get_nowait()
        except hub.QueueEmpty:
            return None

    def _perform(self, action: actions.Action) -> None:
        if isinstance(action, actions.StartSolver):
            self._solver.start()
        elif isinstance(action, actions.Solve):
            self._solver.solve(action.snapshot)
        elif isinstance(action, (actions.Instruct, actions.ListVnfs)):
            self._driver_worker.submit(action, self._answer_to(self.loop))
        elif isinstance(action, actions.Resynchronise):
            self.sessions.resynchronise()
        elif session := self.sessions.get(action.dpid):
            if isinstance(action, actions.Disconnect):
                self.sessions.drop(action.dpid)
            else:
                session.perform(action)

    def _answer_to(self, asker: ControlLoop) -> Callable[[events.Event], None]:
        """Return a handler that drops an answer if the loop that asked has been replaced since."""
        return lambda event: self.handle(event) if self.loop is asker else None
