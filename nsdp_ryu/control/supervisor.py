"""Recovers from internal errors by replacing the control loop.

An exception can leave any of the loop's state half changed, and can lose a task that other parts wait for. So
nothing is mended in place. A new loop takes over from the switches and the driver, exactly as after a restart
of the controller, while the rules go on forwarding.
"""

from __future__ import annotations

import time

from nsdp_ryu.control.actions import Action, Resynchronise
from nsdp_ryu.control.backoff import Backoff
from nsdp_ryu.control.events import Event, Reload
from nsdp_ryu.control.journal import LOG, Journal
from nsdp_ryu.control.loop import ControlLoop
from nsdp_ryu.scheduler import Scheduler, Stopwatch
from solver.model import Scenario
from solver.scenario.middlebox_advice import one_way_warnings

_FAULT = "internal"
_SHOWN_FOR = 60.0  # seconds without another error, after which the fault is cleared


class Supervisor:
    def __init__(self, scenario: Scenario, now: float, stopwatch: Stopwatch = time.perf_counter) -> None:
        self._stopwatch = stopwatch
        self._journal = Journal()
        self._restarts = Backoff()
        self._failed_at: float | None = None
        self.loop = ControlLoop(scenario, Scheduler(now, stopwatch), self._journal)
        self._advice: list[str] = []
        self._advise()

    def handle(self, event: Event, now: float) -> None:
        self.loop.handle(event, now)
        if isinstance(event, Reload):
            self._advise()

    def step(self, now: float) -> list[Action]:
        # Under an error that keeps coming back, the damaged loop does what it can between restarts.
        if self.loop.damaged and not self._restarts.waiting(now):
            self._restart(now)
            return [Resynchronise()]
        if self._failed_at is not None and now > self._failed_at + _SHOWN_FOR and self.loop.ready:
            self._failed_at = None
            self._restarts.reset()
            self._journal.clear(_FAULT)
        return self.loop.step(now)

    def failed(self, error: Exception, now: float) -> None:
        """Take an exception that came out of the loop, or out of carrying out its actions."""
        if not self.loop.damaged:
            LOG.error("internal error", exc_info=error)
            self._journal.fault(
                _FAULT,
                f"internal error: {error!r}. The controller reads the switches anew and goes on;"
                " please report it, with the traceback from the log",
            )
        self.loop.damaged, self._failed_at = True, now

    def _restart(self, now: float) -> None:
        self._restarts.fail(now)
        self._journal.keep_only(_FAULT, "reload")  # the new loop finds the other faults again
        self.loop = ControlLoop(self.loop.network.scenario, Scheduler(now, self._stopwatch), self._journal)
        self._advise()

    def _advise(self) -> None:
        """Show in status which of the scenario's services cannot work as written."""
        before, self._advice = self._advice, list(one_way_warnings(self.loop.network.scenario))
        for mended in set(before) - set(self._advice):
            self._journal.clear(mended)
        for warning in self._advice:
            self._journal.caution(warning, warning)
