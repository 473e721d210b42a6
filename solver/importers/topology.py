"""What every importer returns: a network as its file gave it, with gaps left open."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from solver.errors import InputError
from solver.scenario.values import Mistake

MEGABIT = 1e6  # imported rates and capacities are in Mb/s

Position = tuple[float, float]


@dataclass(frozen=True)
class RawNode:
    """A node. Edges and traffic refer to its ``key``; its ``label`` may be empty or repeated."""

    key: str
    label: str
    position: Position | None
    where: str  # the file and line, for messages
    capacity: float | None = None
    cost: float | None = None


@dataclass(frozen=True)
class RawEdge:
    """An edge between two nodes' keys. ``None`` means that the file does not say."""

    source: str
    target: str
    where: str
    capacity: float | None = None
    cost: float | None = None
    directed: bool | None = None
    delay: float | None = None  # milliseconds
    kilometres: float | None = None
    requirement: float | None = None


@dataclass(frozen=True)
class RawDemand:
    """Traffic between two nodes."""

    source: str
    target: str
    rate: float
    where: str
    service: str | None = None


@dataclass
class Topology:
    """A network, and in ``notes`` what was assumed while reading it."""

    origin: str  # the format, with credit where the source asks for it
    nodes: list[RawNode] = field(default_factory=list)
    edges: list[RawEdge] = field(default_factory=list)
    demands: list[RawDemand] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    demand_notes: list[str] = field(default_factory=list)  # these matter only if the demands are used
    is_drawing: bool = False  # the positions are known to be no longitudes and latitudes


@contextmanager
def reading(where: str, what: str) -> Iterator[None]:
    """Report a value that the scenario's readers refuse as a mistake in ``what``, at ``where``."""
    try:
        yield
    except Mistake as mistake:
        raise InputError(f"{where}: {what}: {mistake.cause}") from None
