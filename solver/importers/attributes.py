"""Look up the attributes of a node or an edge by what they mean, and find their units."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from solver.scenario import values
from solver.scenario.units import RATE_UNIT, split_unit

_UNKNOWN = ("", "none", "null", "n/a", "unknown", "nan", "-")
# Infinity counts, so that it is refused and not mistaken for a missing value.
_FIGURE = re.compile(r"[-+]?(\.?\d|inf(inity)?$)", re.IGNORECASE)
_UNIT_IN_BRACKETS = re.compile(r"(.+?)[ _]*[(\[](?:in )?(.*)[)\]]")
_UNIT_AT_END = re.compile(
    rf"(.+?[a-z])(?:[ _-]+(?:in[ _])?|(?=[A-Z]))((?i:{RATE_UNIT}|[mun\u00b5]?s(?:ec|econds)?|km|m|miles))"
)


def is_known(text: str) -> bool:
    return text.strip().lower() not in _UNKNOWN


@lru_cache(maxsize=1000)
def split_name(name: str) -> tuple[str, str]:
    """Split "Link delay (ms)" or "capacity_gbps" into its subject, such as "delay", and its unit."""
    name = name[:200].strip()
    found = _UNIT_IN_BRACKETS.fullmatch(name) or _UNIT_AT_END.fullmatch(name)
    subject, unit = (found[1], found[2].strip()) if found else (name, "")
    return re.sub("^(link|edge|node) ", "", " ".join(re.split(r"[\s_-]+", subject.lower()))), unit


class Attributes:
    """The attributes that have a value, by subject. The name of each that is taken is added to ``used``."""

    def __init__(self, given: Mapping[str, str], used: set[str]) -> None:
        self._names = {split_name(name)[0]: name for name in reversed(list(given)) if is_known(given[name])}
        self._given, self._used = given, used

    def __contains__(self, subject: str) -> bool:
        return subject in self._names

    def peek(self, subject: str) -> str:
        return self._given[self._names[subject]].strip() if subject in self else ""

    def take(self, subject: str) -> str:
        if subject in self:
            self._used.add(self._names[subject])
        return self.peek(subject)

    def first_figure(self, subjects: Iterable[str]) -> str | None:
        """Return the first subject that has a figure, and not a category such as "high"."""
        return next((subject for subject in subjects if _FIGURE.match(self.peek(subject))), None)

    def unit_of(self, subject: str) -> str:
        """Return the unit that stands after the number, in an attribute beside it, or in its name."""
        beside = self.take(f"{subject} unit") or self.take(f"{subject} units")
        return split_unit(self.peek(subject))[1] or beside or split_name(self._names[subject])[1]

    def take_number(self, subject: str) -> float:
        """Return the figure without its unit."""
        return values.number(split_unit(self.take(subject))[0])
