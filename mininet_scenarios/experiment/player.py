"""Play a schedule in a lab, while two threads record the packets and the controller."""

from __future__ import annotations

import contextlib
import math
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mininet_scenarios.controller import NoAnswer
from mininet_scenarios.errors import LabError
from mininet_scenarios.experiment.results import COLUMNS, Results
from mininet_scenarios.experiment.schedule import Schedule, Step
from mininet_scenarios.lab import Lab
from mininet_scenarios.meter import Meter
from solver.scenario.wording import printable

_WATCH_SECONDS = 0.1


class Player:
    """Fills ``results`` as it goes, so that they are there however it ends."""

    def __init__(self, lab: Lab, schedule: Schedule, results: Results) -> None:
        self._lab, self._schedule, self._results = lab, schedule, results
        self._commands: dict[subprocess.Popen[bytes], tuple[Step, Path]] = {}
        self._start = 0.0
        self._end = schedule.seconds  # sooner if it is cut short

    def play(self) -> None:
        """Raises ``LabError`` if the controller ends by itself."""
        lab = self._lab
        # Every socket is made before the clock starts, so that no step is late for it.
        own = [demand.scaled(0) for demand in lab.scenario.demands if demand.rate > 0]
        lab.send([*own, *self._schedule.demands()])
        lab.send()
        meter, self._start = Meter(lab), time.monotonic()
        with ThreadPoolExecutor() as threads:
            recorders = [threads.submit(self._record_packets, meter), threads.submit(self._record_controller)]
            try:
                for step in self._schedule.steps:
                    self._wait_until(step.event.at)
                    self._take(step)
                self._wait_until(self._schedule.seconds)
            finally:
                self._end = min(self._end, self._now())
                for process in list(self._commands):
                    self._collect(process)
        for recorder in recorders:
            recorder.result()

    def _now(self) -> float:
        return time.monotonic() - self._start

    def _wait_until(self, seconds: float) -> None:
        while (left := seconds - self._now()) > 0:
            time.sleep(min(left, _WATCH_SECONDS))
            self._lab.controller.check_alive()
            for process in [process for process in self._commands if process.poll() is not None]:
                self._collect(process)

    def _take(self, step: Step) -> None:
        lab, event, up = self._lab, step.event, step.event.state == "up"
        self._note("timeline", step.kind, step.text)
        try:
            if event.demands:
                lab.send(event.demands)
            elif event.link:
                lab.set_link(*event.link, up=up, lane=event.lane)
            elif event.switch:
                lab.set_switch(event.switch, up=up)
            elif event.vnf:
                lab.set_vnf(event.vnf, event.node, up=up)
            elif event.controller:
                lab.set_controller(up=event.controller == "up")
            elif event.run:
                self._launch(step)
        except LabError as error:
            self._warn(f"{step.text}: {error}")

    def _launch(self, step: Step) -> None:
        path = self._lab.folder / f"command-{time.monotonic_ns()}.log"
        with self._lab.on(step.event.host), path.open("wb") as output:
            try:
                process = subprocess.Popen(
                    step.event.run,
                    cwd=self._lab.path.parent,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    start_new_session=True,
                )
            except OSError as error:
                raise LabError(f"cannot run it: {error.strerror}") from None
        self._commands[process] = step, path

    def _collect(self, process: subprocess.Popen[bytes]) -> None:
        """Keep a command's output, and stop it if it still runs."""
        (step, path), status = self._commands.pop(process), process.poll()
        if status is None:
            process.terminate()  # some print their totals only now
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(1)
            process.kill()
            process.wait()
        text = f"{step.text}: {'stopped at the end' if status is None else f'ended with status {status}'}"
        self._results.command_output += [f"== at {step.event.at:g} s, {text}\n".encode(), path.read_bytes()]
        if status:
            self._warn(text)
        else:
            self._note("lab", "run", text)

    def _warn(self, text: str) -> None:
        self._results.warnings.append(f"at {self._now():.1f} s, {text}")
        self._note("lab", "warning", text)

    def _note(self, source: str, kind: str, text: str) -> None:
        now = self._now()
        self._results.add("events", now, [{"source": source, "kind": kind, "text": text}])
        print(f"{now:6.1f} s  {'warning: ' if kind == 'warning' else ''}{printable(text)}", file=sys.stderr)

    def _ticks(self) -> Iterator[float]:
        """Yield the next whole second, or the end, for as long as the experiment runs."""
        tick = 0.0
        while tick < self._end:
            tick = min(math.floor(max(tick, self._now())) + 1, self._schedule.seconds)
            yield tick

    def _record_packets(self, meter: Meter) -> None:
        for tick in self._ticks():
            measured = meter.measure_until(self._start + tick)
            for table in ("demands", "links", "vnfs"):
                self._results.add(table, tick, getattr(measured, table))

    def _record_controller(self) -> None:
        last_event, began = 0, time.time() - self._now()
        asked = self._lab.controller.process
        for tick in self._ticks():
            time.sleep(max(0.0, tick - self._now()))
            figures, before = dict.fromkeys(COLUMNS["plan"]), asked
            with contextlib.suppress(NoAnswer):
                status = self._lab.api("status")
                figures.update(status["plan"] or {}, vnfs=status["vnfs"])
                self._results.faults = status["faults"]
                if self._lab.controller.process is not asked:  # a new one numbers its events afresh
                    asked, last_event = self._lab.controller.process, 0
                for event in self._lab.api(f"events?after={last_event}"):
                    last_event, seconds = event["number"], event["time"] - began
                    if seconds >= 0:
                        self._results.add("events", seconds, [{**event, "source": "controller"}])
            # A controller that is starting or overworked answers late. The seconds until then have no plan.
            late = math.floor(min(self._now(), self._end) - tick)
            if late > 0 and before is not None and before is self._lab.controller.process:
                self._warn(f"the controller was silent for {late} s; a busy machine distorts the results")
            for missed in range(late):
                self._results.add("plan", tick + missed, [dict.fromkeys(figures)])
            self._results.add("plan", tick + max(late, 0), [figures])
