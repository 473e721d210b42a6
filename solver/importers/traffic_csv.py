"""Read demands from CSV: one row per demand, or a matrix with sources down and targets across."""

from __future__ import annotations

import csv
import difflib
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from solver.errors import InputError
from solver.importers.csv_rates import RateCell, read_rates, unit_in
from solver.importers.naming import NodeNames
from solver.importers.topology import RawDemand
from solver.scenario.wording import count, quote

_DELIMITERS = ",;\t|"
_ROWS_ABOVE_TABLE = 20
_COLUMNS = {
    "from": ("from", "source", "src", "origin", "ingress"),
    "to": ("to", "target", "dst", "dest", "destination", "egress"),
    "rate": ("rate", "demand", "value", "traffic", "volume", "bandwidth", "mbps", "gbps", "kbps", "bps"),
    "service": ("service",),
}
_ROLES = {word: role for role, words in _COLUMNS.items() for word in words}
_TOTALS = ("total", "totals", "sum", "grand total")


@dataclass(frozen=True)
class _Row:
    cells: list[str]  # trimmed, with no empty ones at the end
    where: str

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class _Entry:
    source: str
    target: str
    service: str | None
    rate: RateCell


def read_csv(
    text: str, source: str, names: NodeNames, decimal: str | None, notes: list[str]
) -> list[RawDemand]:
    """Return the demands in Mb/s. ``decimal`` is the decimal mark, if the user has named it."""
    delimiter = _delimiter(text)
    rows = list(_rows(text, source, delimiter))
    margin = min((next(at for at, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    rows = [_Row(row.cells[margin:], row.where) for row in rows]
    if len(rows) > 1 and _is_total(rows[-1], names):
        notes.append("The last row of the demands is a total and is left out.")
        rows.pop()
    entries = list(_entries(rows, source, names, notes))
    # Names go first: a stray column is better reported by its heading than by a cell that is no number.
    ends = [[names.find(end, entry.rate.where) for end in (entry.source, entry.target)] for entry in entries]
    rates = read_rates([entry.rate for entry in entries], delimiter, decimal, notes)
    return [
        RawDemand(start, end, rate, entry.rate.where, entry.service)
        for (start, end), entry, rate in zip(ends, entries, rates)
    ]


def _delimiter(text: str) -> str:
    if declared := re.match(r'\s*"?sep=([^\n"])', text, re.IGNORECASE):
        return declared[1]
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:100_000].split("\n") if not line.startswith("#")]
    # A table has three columns or more. On a tie the commas are decimal marks or part of names.
    scores = {mark: sum(line.count(mark) >= 2 for line in lines) for mark in reversed(_DELIMITERS)}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _rows(text: str, source: str, delimiter: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (len(cells) == 1 and cells[0].startswith("#")) and not cells[0].startswith("# "):
                yield _Row(cells, f"{source}, line {line}")
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: not valid CSV: {error}; is a quote left open?") from None


def _is_total(row: _Row, names: NodeNames) -> bool:
    first = next(cell for cell in row.cells if cell)
    return first.lower().rstrip(":") in _TOTALS and not names.knows(first)


def _entries(rows: Sequence[_Row], source: str, names: NodeNames, notes: list[str]) -> Iterator[_Entry]:
    """Find where the table starts, below any titles, and read it in whichever layout it has."""
    for index, row in enumerate(rows[:_ROWS_ABOVE_TABLE]):
        roles = [_role(cell) for cell in row.cells]
        titles = " ".join(cell for above in rows[:index] for cell in above.cells)
        if len({"from", "to", "rate"}.intersection(roles)) >= 2 and not names.knows(row.cells[0]):
            return _listed(row, rows[index + 1 :], unit_in(titles, row.where), notes)
        nodes = sum(map(names.knows, row.cells[1:]))
        if nodes >= 2 and not names.knows(row.cells[0]):
            notes.append("The demands are a matrix: each row is a source and each column a target.")
            unit = unit_in(f"{titles} {row.cells[0]}", row.where)
            return _matrix(row, rows[index + 1 :], unit, names)
        if _is_demand(row, names):
            notes.append("The demands have no known header, so the columns are taken as from, to and rate.")
            return _listed(
                _Row(["from", "to", "rate"], row.where), rows[index:], unit_in(titles, row.where), notes
            )
    raise InputError(
        f"{rows[0].where if rows else source}: found no table of demands; expected the columns from, to "
        "and rate, or a matrix with the nodes' names across the top and down the side"
    )


def _is_demand(row: _Row, names: NodeNames) -> bool:
    """Tell a demand from a title. A rate is enough, so that misspelt names are reported and not skipped."""
    if len(row.cells) < 3:
        return False
    has_rate = all(row.cells) and re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", row.cells[2])
    return bool(has_rate) or names.knows(row.cells[0]) or names.knows(row.cells[1])


def _role(heading: str) -> str | None:
    """Tell what a column holds from the first word of its heading, as in "Source node" or "rate_mbps"."""
    words = re.findall(r"[a-z]+", heading.lower())
    return _ROLES.get(words[0]) if words and words[-1] not in ("id", "port", "ip") else None


def _columns(header: _Row, notes: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    ignored = []
    for index, heading in enumerate(header.cells):
        role = _role(heading)
        if role is None:
            ignored += [heading] if heading else []
        elif columns.setdefault(role, index) != index:
            both = f"{quote(header.cells[columns[role]])} and {quote(heading)}"
            raise InputError(f"{header.where}: {both} could both be the column '{role}'; rename one")
    for role in [role for role in _COLUMNS if role not in columns]:
        for heading in ignored:
            if meant := difflib.get_close_matches(heading.lower()[:99], _COLUMNS[role], n=1, cutoff=0.75):
                raise InputError(
                    f"{header.where}: unknown column {quote(heading)}; did you mean '{meant[0]}'?"
                )
        if role != "service":
            raise InputError(f"{header.where}: the header has no column '{role}'")
    if ignored:
        notes.append(f"These columns of the demands are not used: {', '.join(map(quote, ignored))}.")
    return columns


def _listed(header: _Row, rows: Sequence[_Row], unit: float | None, notes: list[str]) -> Iterator[_Entry]:
    columns = _columns(header, notes)
    unit = unit_in(header.cells[columns["rate"]], header.where) or unit
    # A row with no ends and no digits under the header holds the columns' units.
    if rows and not (rows[0].cell(columns["from"]) or rows[0].cell(columns["to"])):
        under_rate = rows[0].cell(columns["rate"])
        if not re.search(r"\d", under_rate):
            unit, rows = unit_in(under_rate, rows[0].where) or unit, rows[1:]
    for row in rows:
        if row.cells == header.cells:  # repeated, as when two exports are joined
            continue
        _refuse_extra_cells(row, header)
        cells = {role: row.cell(index) for role, index in columns.items()}
        for role in ("from", "to", "rate"):
            if not cells[role]:
                raise InputError(f"{row.where}: '{role}' is empty in the row {quote(', '.join(row.cells))}")
        yield _Entry(
            cells["from"], cells["to"], cells.get("service") or None, RateCell(cells["rate"], unit, row.where)
        )


def _matrix(header: _Row, rows: Sequence[_Row], unit: float | None, names: NodeNames) -> Iterator[_Entry]:
    side = next(index for index, cell in enumerate(header.cells) if index and cell) - 1
    targets = header.cells[side + 1 :]
    if targets[-1].lower() in _TOTALS and not names.knows(targets[-1]):
        targets.pop()
    for row in rows:
        _refuse_extra_cells(row, header)
        for target, cell in zip(targets, row.cells[side + 1 :]):
            if cell not in ("", "-"):
                yield _Entry(row.cell(side), target, None, RateCell(cell, unit, row.where))


def _refuse_extra_cells(row: _Row, header: _Row) -> None:
    if len(row.cells) > len(header.cells):
        raise InputError(
            f"{row.where}: {count(len(row.cells), 'cell')} where {len(header.cells)} are expected; "
            "quote a value that holds the separator, such as a decimal comma, or name each column in a header"
        )
