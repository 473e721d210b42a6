"""One call of the solver: its parameters, its clock, its progress bar and the record of its phases."""

from __future__ import annotations

import gc
import math
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from solver.compiling import around_compiling, working_time
from solver.params import DEFAULT_PARAMS, SolveParams
from solver.plan import Stage, TracePoint

_WORKING_SHARE = 0.98  # of the time limit; the rest is for making the plan
_BAR_DELAY = 0.2  # seconds; a quicker phase shows no bar


@dataclass
class Tally:
    """What a running phase has done so far."""

    iterations: int = 0
    lower_bound: float = 0.0
    position: int = -1  # among the phases, once it has ended


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the cycle collector, which would scan a plan's many small objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Run:
    """Phases ask ``over`` between steps, so a time limit or Ctrl-C never finds them half way.

    The clock stands still while a kernel is compiled.
    """

    def __init__(
        self,
        time_limit: float | None = None,
        progress: bool = False,
        params: SolveParams = DEFAULT_PARAMS,
        trace: Callable[[TracePoint], object] | None = None,
    ) -> None:
        self.params, self.trace = params, trace
        self._started = working_time()
        self._time_limit = math.inf if time_limit is None else time_limit * _WORKING_SHARE
        self._interrupted = self._compiling = False
        self._compiled = 0
        self._progress = progress and sys.stderr is not None and sys.stderr.isatty()
        self._bar: Any = None
        self.phases: list[Stage] = []
        self.notes: list[str] = []  # where the method could not do as usual, and why
        self.findings: list[tuple[Tally, Any]] = []
        self._tallies: list[Tally] = []  # of the running phases, the innermost last
        self._ended: Tally | None = None
        self.cut_short = False

    @property
    def elapsed(self) -> float:
        """Seconds since the start."""
        return working_time() - self._started

    @property
    def remaining(self) -> float:
        """Seconds until the time limit."""
        return 0.0 if self._interrupted else max(0.0, self._time_limit - self.elapsed)

    def over(self) -> bool:
        """Tell whether work must stop now."""
        self.cut_short = self.remaining <= 0
        return self.cut_short

    @contextmanager
    def phase(self, name: str, steps: int | None = None) -> Iterator[Tally]:
        """Time a phase of at most ``steps`` iterations and record it."""
        tally, started = Tally(), working_time()
        if self._progress:
            from tqdm import tqdm

            self._bar = tqdm(desc=name, total=steps, leave=False, delay=_BAR_DELAY, unit_scale=True)
        self._tallies.append(tally)
        try:
            yield tally
        finally:
            self._ended, tally.position = self._tallies.pop(), len(self.phases)
            if self._bar is not None:
                self._bar.close()
                self._bar = None
        self.phases.append(Stage(name, tally.iterations, working_time() - started, tally.lower_bound))

    def found(self, routes: Any) -> None:
        """Credit the running phase, or else the last, with those of these ``Routes`` that are new.

        A phase whose result is flows on links may give a function, which marks the routes that those contain.
        """
        if tally := self._tallies[-1] if self._tallies else self._ended:
            self.findings.append((tally, routes))

    @contextmanager
    def keeping_back(self, share: float) -> Iterator[None]:
        """Bring the time limit forward for a while, so that later work has this share of what remains."""
        limit = self._time_limit
        self._time_limit -= share * self.remaining if limit < math.inf else 0.0
        try:
            yield
        finally:
            self._time_limit = limit

    def forget_bounds(self) -> None:
        """Withdraw the bounds of the phases so far, because they were proven for another problem."""
        self.phases = [replace(phase, lower_bound=0.0) for phase in self.phases]

    def show(self, tally: Tally, cost: float | None = None) -> None:
        """Bring the progress bar up to date."""
        if self._bar is not None:
            figures = {"cost": cost, "bound": tally.lower_bound}
            words = ", ".join(f"{name} {value:.6g}" for name, value in figures.items() if value)
            self._bar.set_postfix_str(words, refresh=False)
            self._bar.update(tally.iterations - self._bar.n)

    @contextmanager
    def _announcing(self, kernel: str) -> Iterator[None]:
        """Say on the terminal which kernel is being compiled."""
        self._compiling, self._compiled = True, self._compiled + 1
        line = f"compiling the solver, once only: kernel {self._compiled}, {kernel.strip('_')}"
        if self._progress:
            print(f"\r{line}\x1b[K", end="", file=sys.stderr, flush=True)
        with collector_paused():  # Numba makes millions of small objects
            yield
        self._compiling = False
        if self._progress:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Turn the first Ctrl-C into the end of time, unless the program has its own handler.

        While a kernel is being compiled it interrupts as usual, since finishing could take many more.
        """

        def stop(*_: object) -> None:
            self._interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if self._compiling:
                raise KeyboardInterrupt

        in_main = threading.current_thread() is threading.main_thread()
        with ExitStack() as stack:
            stack.enter_context(around_compiling(self._announcing))
            if in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, stop))
            yield
