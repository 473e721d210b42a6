"""Someone's own method: loading it, calling it under a time limit, and making a plan of its routes."""

from __future__ import annotations

import pkgutil
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any, Optional, Union

from solver.compiling import around_compiling, working_time
from solver.errors import InputError, MethodError
from solver.model import Scenario
from solver.plan import Plan
from solver.plan.check import OverloadError, check_plan
from solver.plan.file import parse_routes
from solver.registry import METHODS, file_of, named_plugins, short_name
from solver.scenario.wording import count, printable, some_of, suggest

OwnMethod = Callable[[Scenario, Optional[Plan]], Union[Plan, Mapping[str, Any]]]

_LONGEST_TIMER = 1e8  # seconds; the system refuses much longer ones


class _TimeIsUp(BaseException):
    """Not an ``Exception``, so that a method's own handlers let it through."""


def name_of(method: str | OwnMethod) -> str:
    return short_name(method) if isinstance(method, str) else getattr(method, "__name__", "own")


def load_method(name: str) -> OwnMethod:
    """Import ``FILE.py:NAME``, ``MODULE:NAME`` or an entry point's function. May raise ``InputError``."""
    target = name if ":" in name else named_plugins().get(name)
    if target is None:
        if name.endswith(".py"):
            raise InputError(f"method {printable(name)}: name its function too, as in FILE.py:NAME")
        raise InputError(f"unknown method {name!r}{suggest(name, [*METHODS, *named_plugins()])}")
    file, attribute = file_of(target), target.rpartition(":")[2]
    if file and not Path(file).is_file():
        raise InputError(f"method {printable(short_name(name))}: there is no file {printable(file)}")
    with _blaming(f"method {short_name(name)} cannot be loaded:"):
        if file:
            function = getattr(_module(Path(file).resolve(), Path(file).read_bytes()), attribute)
        else:
            function = pkgutil.resolve_name(target)
    if not callable(function):
        raise MethodError(f"method {printable(short_name(name))} is not a function")
    return function


@lru_cache(maxsize=32)
def _module(path: Path, source: bytes) -> ModuleType:
    """Run a file, once for each content. It may import its neighbours, but they hide no other module."""
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    module = ModuleType(f"nsdp_method_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # where dataclasses and pickle look for it
    exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    return module


def call_method(
    method: str | OwnMethod, scenario: Scenario, previous: Plan | None, time_limit: float | None
) -> Plan:
    """Return a method's routes as a plan that is yet to be checked and priced."""
    function, name = load_method(method) if isinstance(method, str) else method, name_of(method)
    # Its routes are checked against the scenario, which it must not be able to change by accident.
    copy = replace(scenario, functions=dict(scenario.functions), services=dict(scenario.services))
    started = working_time()
    with _blaming(f"method {name} failed:"), _limited(time_limit):
        answer = function(copy, previous)
        seconds = working_time() - started
        data = answer.to_dict() if isinstance(answer, Plan) else answer
    if not isinstance(data, Mapping):
        found = "None" if data is None else f"a value of type {type(data).__name__}"
        raise InputError(f"method {printable(name)} returned {found}, not a Plan or a mapping with 'demands'")
    return replace(parse_routes(data, f"method {printable(name)}"), method=name, solve_seconds=seconds)


def appraised(scenario: Scenario, routes: Plan, solve: Callable[[Scenario], Plan]) -> Plan:
    """Check and price a plan as ``check_plan`` does, and have ``solve`` prove a bound for it."""
    try:
        plan = check_plan(scenario, routes)
    except OverloadError as overload:
        overload.plan = replace(
            with_bound(scenario, overload.plan, solve), solve_seconds=routes.solve_seconds
        )
        raise
    return replace(with_bound(scenario, plan, solve), solve_seconds=routes.solve_seconds)


def with_bound(scenario: Scenario, plan: Plan, solve: Callable[[Scenario], Plan]) -> Plan:
    """Give a priced plan the bound that ``solve`` proves for what it serves of each demand."""
    served = tuple(
        demand.scaled(max(0.0, 1 - own.unserved / own.rate)) if own.unserved else demand
        for demand, own in zip(scenario.demands, plan.demands)
    )
    bound = solve(replace(scenario, demands=served)).lower_bound
    # Routes that overload may cost less than any valid plan.
    return replace(plan, lower_bound=min(bound, plan.cost), bottlenecks=_unserved(plan))


def _unserved(plan: Plan) -> tuple[str, ...]:
    short = [demand for demand in plan.demands if demand.unserved]
    if not short:
        return ()
    names = some_of([f"{demand.source} -> {demand.target} ({demand.service})" for demand in short])
    rate = sum(demand.unserved for demand in short)
    return (
        f"{plan.method} leaves a rate of {rate:.6g} unserved, in {count(len(short), 'demand')}: {names};"
        " the bound is for plans that serve as much of each",
    )


@contextmanager
def _blaming(prefix: str) -> Iterator[None]:
    """Turn whatever someone's code raises into a ``MethodError``."""
    try:
        yield
    except (Exception, SystemExit, _TimeIsUp) as cause:
        text = str(cause) if isinstance(cause, _TimeIsUp) else f"{type(cause).__name__}: {cause}"
        error = MethodError(printable(f"{prefix} {text.removesuffix(': ')[:500]}"))
        report = traceback.TracebackException.from_exception(cause)
        report.stack[:] = [frame for frame in report.stack if frame.filename != __file__]
        error.traceback = "".join(report.format()) if report.stack else ""
        raise error from cause


@contextmanager
def _limited(seconds: float | None) -> Iterator[None]:
    """Interrupt Python code that runs for too long, not counting the compiling of kernels.

    Only the main thread gets signals, so no other has a limit.
    """
    if seconds is None or threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(*_: object) -> None:
        raise _TimeIsUp(f"it ran past the time limit of {seconds:g} s")

    @contextmanager
    def timer(*setting: float) -> Iterator[None]:
        before = signal.setitimer(signal.ITIMER_REAL, *setting)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, *before)

    handler = signal.signal(signal.SIGALRM, interrupt)
    try:
        with timer(min(seconds, _LONGEST_TIMER)), around_compiling(lambda _: timer(0)):
            yield
    finally:
        signal.signal(signal.SIGALRM, handler)
