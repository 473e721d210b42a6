"""Reading a plan back from its JSON."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from typing import Any

from solver.errors import InputError
from solver.plan.records import DemandPlan, LinkUse, NodeUse, Placement, Plan, Route, Stage


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan that ``nsdp solve --json`` or ``Plan.to_dict`` wrote. May raise ``InputError``."""
    try:
        with open(path, "rb") as file:
            data = json.load(file)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON: {error}") from None
    return parse_plan(data, str(path))


def parse_plan(data: object, source: str) -> Plan:
    """Make a plan from JSON data; errors name ``source``."""
    plan = _Entry(data, source, "")
    if plan.number("version", 1) != 1:
        raise plan.error("version", "only version 1 is known")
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
    )


def _use(entry: _Entry) -> tuple[float, float, float]:
    return entry.number("load"), entry.number("units"), entry.number("price", 0.0)


def _stage(entry: _Entry) -> Stage:
    iterations = int(entry.number("iterations"))
    return Stage(entry.text("name"), iterations, entry.number("seconds"), entry.number("lower_bound"))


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


class _Entry:
    """A JSON object that knows its place in the file."""

    def __init__(self, data: object, source: str, place: str) -> None:
        if not isinstance(data, dict):
            raise InputError(f"{source}: {place.rstrip('.') or 'the plan'}: must be an object")
        self._data, self._source, self._place = data, source, place

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self._source}: {self._place}{key}: {cause}")

    def _get(self, key: str, kinds: tuple[type, ...], words: str, default: object) -> Any:
        value = self._data.get(key, default)
        if type(value) not in kinds:
            raise self.error(key, f"must be {words}" if key in self._data else "is missing")
        return value

    def has(self, key: str) -> bool:
        return key in self._data

    def text(self, key: str) -> str:
        return self._get(key, (str,), "text", None)

    def number(self, key: str, default: float | None = None) -> float:
        value = self._get(key, (int, float), "a number", default)
        if not 0 <= value < 1e300:
            raise self.error(key, "must be a finite number, at least 0")
        return value

    def texts(self, key: str, default: list[str] | None = None) -> tuple[str, ...]:
        values = self._get(key, (list,), "a list", default)
        if not all(isinstance(value, str) for value in values):
            raise self.error(key, "must be a list of text")
        return tuple(values)

    def indices(self, key: str, default: list[int] | None = None) -> tuple[int, ...]:
        values = self._get(key, (list,), "a list", default)
        if not all(type(value) is int and 0 <= value < 2**31 for value in values):
            raise self.error(key, "must be a list of whole numbers, at least 0")
        return tuple(values)

    def entries(self, key: str, default: list[object] | None = None) -> Iterator[_Entry]:
        for index, value in enumerate(self._get(key, (list,), "a list", default)):
            yield _Entry(value, self._source, f"{self._place}{key}[{index}].")
