"""Give imported links their delays: the file's own, or else light's time over their length."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from solver.importers.topology import Position, RawEdge
from solver.scenario.wording import count

DELAY_SOURCES = ("file", "coordinates", "none")
_FIBRE_KILOMETRES_PER_MILLISECOND = 200.0  # two thirds of light's speed in a vacuum
_EARTH_RADIUS_KILOMETRES = 6371.0


def with_delays(
    links: Sequence[RawEdge], places: Mapping[str, Position], source: str, notes: list[str]
) -> list[RawEdge]:
    """Return the links with their ``delay``, where it can be known.

    ``places`` has the longitude and latitude of the nodes that have them. ``source`` is one of
    ``DELAY_SOURCES``; with "file", the coordinates fill the file's gaps.
    """
    if source == "none":
        notes.append("No link has a delay, as --delays none asks.")
        return [replace(link, delay=None) for link in links]

    def find(link: RawEdge) -> tuple[str, float | None]:
        if source == "file" and link.delay is not None:
            return "file", link.delay
        if source == "file" and link.kilometres is not None:
            return "length", _time_in_fibre(link.kilometres)
        if link.source in places and link.target in places:
            return "coordinates", _time_in_fibre(_great_circle(places[link.source], places[link.target]))
        return "nothing", None

    found = [find(link) for link in links]
    speed = f"at {_FIBRE_KILOMETRES_PER_MILLISECOND:g} km per millisecond"
    sentences = {
        "file": "The delays of {} are from the file.",
        "length": f"The delays of {{}} follow from the length in the file, {speed}.",
        "coordinates": f"The delays of {{}} follow from the coordinates: the great circle {speed}. "
        "Real cables are longer.",
        "nothing": "Neither a delay nor longitude and latitude are given for {}; their delay is 0.",
    }
    for origin, number in Counter(origin for origin, _ in found).items():
        notes.append(sentences[origin].format(f"{number:,} of {count(len(links), 'link')}"))
    return [replace(link, delay=delay) for link, (_, delay) in zip(links, found)]


def _time_in_fibre(kilometres: float) -> float:
    return round(kilometres / _FIBRE_KILOMETRES_PER_MILLISECOND, 3)


def _great_circle(start: Position, end: Position) -> float:
    """Return kilometres, by the haversine formula."""
    east, north, other_east, other_north = map(math.radians, (*start, *end))
    haversine = (
        math.sin((other_north - north) / 2) ** 2
        + math.cos(north) * math.cos(other_north) * math.sin((other_east - east) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KILOMETRES * math.asin(min(1.0, math.sqrt(haversine)))
