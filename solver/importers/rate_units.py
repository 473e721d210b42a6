"""Find the unit of a rate in a heading, a title or a cell."""

from __future__ import annotations

import re

from solver.importers.topology import MEGABIT
from solver.scenario.units import RATE_UNIT, bits_per_second_in
from solver.scenario.values import Mistake
from solver.scenario.wording import quote

_UNIT_IN_TEXT = re.compile(rf"(?<![a-z]){RATE_UNIT}(?![a-z])(?P<period> ?(?:/|per\b) ?\w+)?", re.IGNORECASE)
_PACKETS = re.compile(r"(?<![a-z])([kmg]?pps|packets|pkts|erlangs?)(?![a-z])|%", re.IGNORECASE)


def megabits_in(unit: str) -> float:
    """Return the Mb/s that one of ``unit`` stands for."""
    size = bits_per_second_in(unit.strip())
    if size is None:
        raise Mistake(f"unknown unit {quote(unit)}; write one like bit/s, kbps, Mbps or Gbps")
    return size / MEGABIT


def unit_in_heading(heading: str) -> float | None:
    """Return the Mb/s in the unit that a heading names, as "Rate (Gbps)" and "rate_kbps" do."""
    heading = re.sub(r"(?<=[a-z]{4})(?=[KMGT](?:b|Bit|Byte))", " ", heading)  # rateMbps
    for found in _UNIT_IN_TEXT.finditer(heading):
        if found["period"] and not found["time"]:
            raise Mistake(f"{quote(found[0])} is not per second; give a rate, such as Mbps")
        if len(found[0]) > 1:  # a lone B is more likely a name
            return megabits_in(found[0].removesuffix(found["period"] or ""))
    if prefix := re.search(r"[(\[]([kKMGT])[)\]]", heading):
        return megabits_in(prefix[1])
    if found_packets := _PACKETS.search(heading):
        raise Mistake(f"{quote(found_packets[0])} is no unit of bit rate; give one such as Mbps")
    return None


def unit_in_title(title: str) -> float | None:
    """The same for free text, in which "bytes" or "packets" need not be the unit of the figures."""
    for found in _UNIT_IN_TEXT.finditer(title):
        if found["time"] or found["amount"].lower().startswith("bit"):
            return unit_in_heading(found[0])
    return None
