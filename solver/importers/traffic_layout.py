"""Find where a table of demands starts, which layout it has and what its columns hold."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from solver.errors import InputError
from solver.importers.naming import NodeNames
from solver.importers.table import ROWS_ABOVE_TABLE, Row, Table
from solver.scenario.wording import quote

_COLUMNS = {
    "from": ("from", "source", "src", "origin", "ingress"),
    "to": ("to", "target", "dst", "dest", "destination", "egress"),
    "rate": ("rate", "demand", "value", "traffic", "volume", "bandwidth", "mbps", "gbps", "kbps", "bps"),
    "service": ("service",),
    "unit": ("unit", "units", "uom"),
}
_ROLES = {word: role for role, words in _COLUMNS.items() for word in words}
_TIME_WORDS = {"t", "ts", "time", "timestamp", "datetime", "date", "epoch", "interval", "period", "slot"}
_TIME_WORDS |= {"timeslot", "timestep", "step", "snapshot", "minute", "hour", "day", "week", "month", "year"}
_CLOCK_OR_DATE = re.compile(r"\d{1,2}:\d\d(:\d\d)?\b(?!:)|\d{4}-\d\d-\d\d|\d{1,2}[./]\d{1,2}[./]\d{4}")
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
_LABEL_IT = "put the nodes' names across the top and down the side, with the corner empty"


@dataclass(frozen=True)
class Layout:
    """A list has a demand in each row. A matrix has sources down the side and targets across the top."""

    is_matrix: bool
    header: Row
    body: list[Row]
    titles: str  # the text above the header
    note: str | None = None

    @property
    def has_rates(self) -> bool:
        return self.is_matrix or "rate" in map(_role, self.header.cells)


def find_layout(table: Table, names: NodeNames) -> Layout:
    rows = table.rows
    for index, row in enumerate(rows[:ROWS_ABOVE_TABLE]):
        titles = " ".join(cell for above in rows[:index] for cell in above.cells)
        starts_with_node = names.knows(row.cells[0])
        if len({"from", "to", "rate"}.intersection(map(_role, row.cells))) >= 2 and not starts_with_node:
            return Layout(False, row, rows[index + 1 :], titles)
        _refuse_unlabelled_matrix(rows[index:], names)
        if sum(map(names.knows, row.cells[1:])) >= 2 and not starts_with_node:
            note = "The demands are a matrix: each row is a source and each column a target."
            return Layout(True, row, rows[index + 1 :], titles, note)
        if _is_demand(row, names):
            note = "The demands have no known header, so the columns are taken as from, to and rate."
            return Layout(False, Row(["from", "to", "rate"], row.where), rows[index:], titles, note)
    raise InputError(
        f"{rows[0].where if rows else table.source}: found no table of demands; expected the columns "
        "from, to and rate, or a matrix with the nodes' names across the top and down the side"
    )


def find_columns(header: Row) -> dict[str, int]:
    """Return the positions of from, to and rate, and of service and unit if there are such."""
    columns: dict[str, int] = {}
    for index, heading in enumerate(header.cells):
        role = _role(heading)
        if role and columns.setdefault(role, index) != index:
            both = f"{quote(header.cells[columns[role]])} and {quote(heading)}"
            raise InputError(f"{header.where}: {both} could both be the column '{role}'; rename one")
    others = [heading for index, heading in enumerate(header.cells) if index not in columns.values()]
    for role in [role for role in ("from", "to", "rate", "service") if role not in columns]:
        for heading in others:
            if meant := difflib.get_close_matches(heading.lower()[:99], _COLUMNS[role], n=1, cutoff=0.75):
                raise InputError(
                    f"{header.where}: unknown column {quote(heading)}; did you mean '{meant[0]}'?"
                )
        if role != "service":
            raise InputError(f"{header.where}: the header has no column '{role}'")
    return columns


def holds_times(heading: str, cells: Sequence[str]) -> bool:
    """Tell a column of times by its heading or, in any language, by its cells."""
    return bool(_TIME_WORDS.intersection(_words(heading))) or all(map(_CLOCK_OR_DATE.match, cells))


def _words(heading: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading).lower())


def _role(heading: str) -> str | None:
    """Tell what a column holds from the first word of its heading, as in "Source node" or "rate_mbps"."""
    words = _words(heading)
    if not words or words[-1] in ("id", "port", "ip"):
        return None
    role = _ROLES.get(words[0])
    if role == "unit":  # but not "unit price"
        return role if len(words) == 1 or words[1] == "of" else None
    return "unit" if role == "rate" and _ROLES.get(words[-1]) == "unit" and len(words) == 2 else role


def _is_demand(row: Row, names: NodeNames) -> bool:
    """Tell a demand from a title. A rate is enough, so that misspelt names are reported and not skipped."""
    if len(row.cells) < 3:
        return False
    has_rate = all(row.cells) and _NUMBER.fullmatch(row.cells[2])
    return bool(has_rate) or names.knows(row.cells[0]) or names.knows(row.cells[1])


def _refuse_unlabelled_matrix(rows: Sequence[Row], names: NodeNames) -> None:
    if lack := _missing_labels([_spread(row) for row in rows], names):
        raise InputError(f"{rows[0].where}: this matrix has {lack}; {_LABEL_IT}")


def _spread(row: Row) -> list[str]:
    """Split a row at its spaces if it has no other separator, as ``numpy.savetxt`` writes one."""
    return re.split(r"[\s;]+", row.cells[0]) if len(row.cells) == 1 else row.cells


def _missing_labels(grid: list[list[str]], names: NodeNames) -> str | None:
    """If ``grid`` is a matrix that lacks labels, say which."""

    def are_numbers(rows: Sequence[Sequence[str]]) -> bool:
        return all(cell == "-" or _NUMBER.fullmatch(cell) for row in rows for cell in row)

    top, side = grid[0], [row[0] for row in grid]
    if len(grid) < 2 or len(top) < 2 or any(len(row) != len(top) for row in grid):
        return None
    if are_numbers(grid):
        # Nodes may have numbers for names, so this could also be a labelled matrix or a list.
        is_square = len(grid) == len(top)
        has_labels = top[1:] == side[1:] and all(map(names.knows, top[1:])) and not names.knows(top[0])
        is_list = len(top) == 3 and not is_square
        if len(top) == 3 and is_square and any(row[at].strip("0.,-") for at, row in enumerate(grid)):
            is_list = all(names.knows(cell) for row in grid for cell in row[:2])
        return None if has_labels or is_list else "no labels"
    if all(map(names.knows, top)) and are_numbers(grid[1:]):
        return "no labels down the side"
    if all(map(names.knows, side)) and are_numbers([row[1:] for row in grid]) and len(top) == len(grid) + 1:
        return None if len(top) == 3 and names.knows(top[1]) else "no labels across the top"
    return None
