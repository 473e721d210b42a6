"""Read a link's speed, delay and length from its attributes."""

from __future__ import annotations

import re

from solver.importers.attributes import Attributes
from solver.importers.rate_units import megabits_in
from solver.importers.topology import MEGABIT
from solver.scenario import values
from solver.scenario.units import bit_rate, milliseconds_in
from solver.scenario.values import Mistake
from solver.scenario.wording import quote

SPEED_NAMES = ("capacity", "bandwidth", "bw", "speed", "cap")
DELAY_NAMES = ("delay", "latency", "propagation delay")
LENGTH_NAMES = ("length", "distance", "dist")

_ZOO_NAMES = ("linkspeedraw", "linkspeed", "linkspeedunits", "linklabel")
_KILOMETRES = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344}
_LABEL_RATE = re.compile(
    r"(?<![\w.,-])(?:(\d+) ?x ?)?(\d+(?:\.\d+)?) ?([kKMGT])(?:bps|bits?(?:/s)?|b/s|b?E)?\b"
)
_LABEL_CARRIER = re.compile(r"\b(?:(\d+) ?x ?)?(OC|STM)-? ?(\d{1,3})c?\b")
_CARRIER_MEGABITS = {"OC": 51.84, "STM": 155.52}


def read_delay(attributes: Attributes, notes: list[str]) -> float | None:
    """Return milliseconds."""
    subject = attributes.first_figure(DELAY_NAMES)
    if subject is None:
        return None
    unit = attributes.unit_of(subject)
    size = milliseconds_in(unit or "ms")
    if size is None:
        raise Mistake(f"unknown unit {quote(unit)}; write s, ms, us or ns")
    if not unit:
        notes.append(f"The links' '{subject}' is taken to be in milliseconds, one way.")
    return attributes.take_number(subject) * size


def read_length(attributes: Attributes) -> float | None:
    """Return kilometres. A length with no unit could as well be metres or pixels, so it is not used."""
    subject = attributes.first_figure(LENGTH_NAMES)
    if subject is None or (size := _KILOMETRES.get(attributes.unit_of(subject).lower())) is None:
        return None
    return attributes.take_number(subject) * size


def read_speed(attributes: Attributes, notes: list[str]) -> float | None:
    """Return Mb/s."""
    raw, speed, zoo_unit, label = map(attributes.peek, _ZOO_NAMES)
    if raw or (zoo_unit and re.fullmatch(r"[\d.]*[1-9][\d.]*", speed[:30])):
        for name in _ZOO_NAMES:  # the Topology Zoo gives the one speed in all these forms
            attributes.take(name)
        return (values.number(raw) if raw else bit_rate(speed + zoo_unit)) / MEGABIT
    if subject := attributes.first_figure(SPEED_NAMES):
        unit = attributes.unit_of(subject) or attributes.take("unit") or attributes.take("units")
        if not unit:
            notes.append(f"The links' '{subject}' is taken to be in Mb/s.")
        return attributes.take_number(subject) * (megabits_in(unit) if unit else 1.0)
    if labelled := _speed_in_label(label[:200]):
        attributes.take("linklabel")
        notes.append("Where a link has no speed but its label names one, such as OC-48 or 10G, that is used.")
    return labelled


def _speed_in_label(label: str) -> float | None:
    speeds = [
        int(times or 1) * _CARRIER_MEGABITS[carrier] * int(level)
        for times, carrier, level in _LABEL_CARRIER.findall(label)
    ] or [
        int(times or 1) * bit_rate(amount + prefix) / MEGABIT
        for times, amount, prefix in _LABEL_RATE.findall(label)
        if float(amount)
    ]
    # Several speeds, or a bound such as "<10 Gbps", do not say what this link has.
    return speeds[0] if len(speeds) == 1 and not re.search("[<>]", label) else None
