"""The controller's side of its two side processes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from nsdp_ryu.control import events
from nsdp_ryu.planner.snapshot import ReplanResult, Snapshot
from nsdp_ryu.runtime.driver_process import DriverCall, failure
from nsdp_ryu.runtime.side_process import SideProcess
from solver.plan import Plan

Post = Callable[..., None]  # runs a function, with arguments, on the control loop's thread
Handle = Callable[[events.Event], None]


class SolverWorker:
    def __init__(self, post: Post, handle: Handle, held: Plan | None = None) -> None:
        self._post, self._handle, self._held = post, handle, held
        self._process: SideProcess | None = None
        self._generation = 0

    def start(self) -> None:
        if self._process:
            self._process.kill()
        generation = self._generation = self._generation + 1

        def report(event: events.Event) -> None:
            if generation == self._generation:
                self._handle(event)

        def received(head: Any, rows: list[Any]) -> None:
            self._post(
                report, events.Solved(replace(head, moves=rows)) if isinstance(head, ReplanResult) else head
            )

        def ended(status: int) -> None:
            self._post(report, events.SolverFailed(f"its process ended with status {status}"))

        try:
            self._process = SideProcess("nsdp_ryu.runtime.solver_process", received, ended)
        except OSError as error:
            self._post(report, events.SolverFailed(f"its process did not start: {error}"))
        else:
            if self._held:
                self._process.send(replace(self._held, demands=()), self._held.demands)

    def solve(self, snapshot: Snapshot) -> None:
        if self._process:
            self._process.send(replace(snapshot, rows=()), snapshot.rows)


class DriverWorker:
    """Every call gets exactly one answer, even if the process dies."""

    def __init__(self, post: Post, folder: Path) -> None:
        self._post, self._folder = post, folder
        self._process: SideProcess | None = None
        self._open: dict[int, tuple[DriverCall, Handle]] = {}
        self._numbers = count()

    def submit(self, call: DriverCall, answered: Handle) -> None:
        number = next(self._numbers)
        self._open[number] = call, answered
        try:
            self._process = self._process or SideProcess(
                "nsdp_ryu.runtime.driver_process",
                lambda head, _: self._post(self._answer, *head),
                lambda status: self._post(self._ended, f"ended with status {status}"),
            )
        except OSError as error:
            self._post(self._answer, number, failure(call, f"the drivers' process did not start: {error}"))
        else:
            self._process.send((number, call, self._folder))

    def _answer(self, number: int, event: events.Event) -> None:
        self._open.pop(number)[1](event)

    def _ended(self, how: str) -> None:
        self._process = None
        for number, (call, _) in list(self._open.items()):
            self._answer(number, failure(call, f"the drivers' process {how}"))
