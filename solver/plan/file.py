"""Reading a plan back from its JSON."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from typing import Any

from solver.errors import InputError
from solver.plan.records import DemandPlan, LinkUse, NodeUse, Placement, Plan, Route, Stage


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan that ``nsdp solve --json`` or ``Plan.to_dict`` wrote. May raise ``InputError``."""
    return parse_plan(_read_json(path), str(path))


def load_routes(path: str | os.PathLike[str]) -> Plan:
    """Read only the routes of a plan file, as ``parse_routes`` does."""
    return parse_routes(_read_json(path), str(path))


def _read_json(path: str | os.PathLike[str]) -> object:
    try:
        with open(path, "rb") as file:
            return json.load(file)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON: {error}") from None


def parse_routes(data: object, source: str) -> Plan:
    """Take the routes from data in a plan's layout, and ignore the rest. The result is for ``check_plan``."""
    plan, demands = _document(data, source), []
    for entry in plan.entries("demands"):
        routes = tuple(
            Route(
                each.number("rate"), each.texts("path"), each.indices("processing"), each.indices("lanes", [])
            )
            for each in entry.entries("routes")
        )
        key = entry.text("from"), entry.text("to"), entry.text("service")
        demands.append(DemandPlan(*key, sum(route.rate for route in routes), 0.0, routes))
    return Plan("feasible", "given", 0.0, 0.0, 0.0, tuple(demands), (), (), ())


def _document(data: object, source: str) -> _Entry:
    plan = _Entry(data, source, "")
    if plan.number("version", 1) != 1:
        raise plan.error("version", "only version 1 is known")
    return plan


def parse_plan(data: object, source: str) -> Plan:
    """Make a plan from JSON data; errors name ``source``."""
    plan = _document(data, source)
    return Plan(
        plan.text("status"),
        plan.text("method"),
        plan.number("cost"),
        plan.number("lower_bound"),
        plan.number("solve_seconds", 0.0),
        tuple(_demand(entry) for entry in plan.entries("demands")),
        tuple(
            Placement(entry.text("node"), entry.text("function"), entry.number("load"), entry.number("units"))
            for entry in plan.entries("placement", [])
        ),
        tuple(NodeUse(entry.text("name"), *_use(entry)) for entry in plan.entries("nodes", [])),
        tuple(
            LinkUse(entry.text("from"), entry.text("to"), *_use(entry), int(entry.number("lane", 0)))
            for entry in plan.entries("links", [])
        ),
        tuple(_stage(entry) for entry in plan.entries("stages", [])),
        plan.texts("bottlenecks", []),
        plan.texts("notes", []),
    )


def _use(entry: _Entry) -> tuple[float, float, float]:
    return entry.number("load"), entry.number("units"), entry.number("price", 0.0)


def _stage(entry: _Entry) -> Stage:
    iterations, seconds = int(entry.number("iterations")), entry.number("seconds")
    return Stage(
        entry.text("name"), iterations, seconds, entry.number("lower_bound"), entry.number("flow_share", 0.0)
    )


def _demand(entry: _Entry) -> DemandPlan:
    return DemandPlan(
        entry.text("from"),
        entry.text("to"),
        entry.text("service"),
        entry.number("rate"),
        entry.number("unserved"),
        tuple(_route(route) for route in entry.entries("routes")),
        entry.number("reply_rate", 0.0),
        entry.number("least_delay") if entry.has("least_delay") else None,
    )


def _route(entry: _Entry) -> Route:
    path, processing, lanes = entry.texts("path"), entry.indices("processing"), entry.indices("lanes", [])
    if not path:
        raise entry.error("path", "must name at least one node")
    if list(processing) != sorted(processing) or any(index >= len(path) for index in processing):
        raise entry.error("processing", "must be positions in the path that never decrease")
    if lanes and len(lanes) != len(path) - 1:
        raise entry.error("lanes", "must give one lane for each hop")
    return Route(entry.number("rate"), path, processing, lanes, entry.number("delay", 0.0))


def _is_whole(value: Any) -> bool:
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


class _Entry:
    """A JSON object that knows its place in the file. A program may give tuples and numpy's values."""

    def __init__(self, data: object, source: str, place: str) -> None:
        if not isinstance(data, Mapping):
            raise InputError(f"{source}: {place.rstrip('.') or 'the plan'}: must be an object")
        self._data, self._source, self._place = data, source, place

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self._source}: {self._place}{key}: {cause}")

    def _get(self, key: str, kinds: tuple[type, ...], words: str, default: object) -> Any:
        value = self._data.get(key, default)
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, bool) or not isinstance(value, kinds):
            raise self.error(key, f"must be {words}" if key in self._data else "is missing")
        return value

    def has(self, key: str) -> bool:
        return key in self._data

    def text(self, key: str) -> str:
        return self._get(key, (str,), "text", None)

    def number(self, key: str, default: float | None = None) -> float:
        value = self._get(key, (int, float, Real), "a number", default)
        if not 0 <= value < 1e300:
            raise self.error(key, "must be a finite number, at least 0")
        return value if isinstance(value, int) else float(value)

    def texts(self, key: str, default: list[str] | None = None) -> tuple[str, ...]:
        values = self._get(key, (list, tuple), "a list", default)
        if not all(isinstance(value, str) for value in values):
            raise self.error(key, "must be a list of text")
        return tuple(map(str, values))

    def indices(self, key: str, default: list[int] | None = None) -> tuple[int, ...]:
        values = self._get(key, (list, tuple), "a list", default)
        if not all(_is_whole(value) and 0 <= value < 2**31 for value in values):
            raise self.error(key, "must be a list of whole numbers, at least 0")
        return tuple(map(int, values))

    def entries(self, key: str, default: list[object] | None = None) -> Iterator[_Entry]:
        for index, value in enumerate(self._get(key, (list, tuple), "a list", default)):
            yield _Entry(value, self._source, f"{self._place}{key}[{index}].")
