"""Decide whether each imported edge is one direction of a cable or both."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from solver.importers.topology import RawEdge
from solver.scenario.wording import count


def with_directions(edges: Sequence[RawEdge], directed: bool | None, notes: list[str]) -> list[RawEdge]:
    """Return the edges with ``directed`` settled. The argument is the user's choice, if there is one."""
    if directed is not None:
        way, flag = ("one-way", "--directed") if directed else ("two-way", "--undirected")
        notes.append(f"Every link is {way}, as {flag} asks.")
        return [replace(edge, directed=directed) for edge in edges]

    listed = Counter((edge.source, edge.target) for edge in edges)
    is_listed_each_way = bool(edges) and all(times == listed[ends[::-1]] for ends, times in listed.items())
    if is_listed_each_way and all(edge.directed is None for edge in edges):
        notes.append(
            "The file lists every link once each way, so it is taken as directed: each entry is one "
            "direction of a cable. With --undirected, each is a two-way link of its own."
        )
        return [replace(edge, directed=True) for edge in edges]

    if one_way := sum(bool(edge.directed) for edge in edges):
        notes.append(f"The file makes {count(one_way, 'link')} one-way, and they stay so.")
    elif any(ends[::-1] in listed for ends in listed):
        notes.append(
            "Where a pair is listed both ways, that is two two-way links. "
            "With --directed, every entry is one direction only."
        )
    return [replace(edge, directed=bool(edge.directed)) for edge in edges]
