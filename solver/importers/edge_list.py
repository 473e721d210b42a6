"""Read a table with one link in each row. Its columns are the link's attributes."""

from __future__ import annotations

import re
from collections.abc import Sequence

from solver.errors import InputError
from solver.importers.attributes import is_known, split_name
from solver.importers.decimal_marks import Figure, with_decimal_points
from solver.importers.graph_builder import GraphBuilder
from solver.importers.link_figures import DELAY_NAMES, LENGTH_NAMES, SPEED_NAMES
from solver.importers.naming import tidy
from solver.importers.table import ROWS_ABOVE_TABLE, Row, Table
from solver.importers.topology import Topology, reading
from solver.scenario import values
from solver.scenario.wording import quote, some_names

# The headings of a link's two ends, with "node" and all but letters and digits left out.
_STARTS = ("from", "source", "src", "origin", "start", "a", "aend", "u", "1")
_ENDS = ("to", "target", "dst", "dest", "destination", "end", "b", "bend", "z", "zend", "v", "2")
_FIGURES = (*SPEED_NAMES, *DELAY_NAMES, *LENGTH_NAMES, "cost", "requirement")
_NUMBER = re.compile(r"[-+]?[.,]?\d")
_SYNTAX = re.compile(r"[{}\[\]=]|: ")  # of YAML or a program, which no headerless list of names has


def read_edge_list(table: Table, decimal: str | None) -> Topology | None:
    """Return None if the table is no edge list."""
    builder = GraphBuilder("an edge list", {})
    notes = builder.topology.notes
    found = _with_header(table.rows) or _without_header(table.rows, notes)
    if found is None:
        return None
    header, rows, end_columns = found
    rows = [row for row in rows if row.cells != header.cells]  # repeated, as when two exports are joined
    if len(rows) > 1 and _is_total(rows[-1], end_columns):
        notes.append("The last row is a total and is left out.")
        rows.pop()
    columns = _attribute_columns(header, end_columns)
    if (
        rows
        and not any(rows[0].cell(at) for at in end_columns)
        and not any(map(_NUMBER.match, rows[0].cells))
    ):
        units = rows.pop(0)
        columns = {_with_unit(name, units.cell(at)): at for name, at in columns.items()}

    for row in rows:
        row.refuse_cells_beyond(header)
    nodes: dict[str, str] = {}
    for row, attributes in zip(rows, _attributes(rows, columns, table, decimal, notes)):
        start, end = (_node_name(row, header, at) for at in end_columns)
        nodes.setdefault(start, row.where)
        nodes.setdefault(end, row.where)
        builder.add_edge((start, end), _take_direction(attributes, row.where), attributes, row.where)
    for name, where in nodes.items():
        builder.add_node(name, {"label": name}, where)
    _note_similar(list(nodes), notes)
    return builder.finish()


_Found = tuple[Row, list[Row], tuple[int, int]]  # the header, the rows below it, the columns of the ends


def _with_header(rows: list[Row]) -> _Found | None:
    for index, row in enumerate(rows[:ROWS_ABOVE_TABLE]):
        starts, ends = (
            [at for at, cell in enumerate(row.cells) if _is_end(cell, words)] for words in (_STARTS, _ENDS)
        )
        if not (starts and ends):
            continue
        # "a,b" or "1,2" could be a link; as headings they need a word in that row or beside them.
        is_terse = all(len(row.cells[at]) == 1 for at in (starts[0], ends[0]))
        if is_terse and row.cells[:2] != ["u", "v"] and not any(map(_names_a_figure, row.cells)):
            continue
        for twins in (starts, ends):
            if len(twins) > 1:
                both = " and ".join(quote(row.cells[at]) for at in twins[:2])
                raise InputError(f"{row.where}: {both} could both be the same end of a link; rename one")
        return row, rows[index + 1 :], (starts[0], ends[0])
    return None


def _is_end(heading: str, words: Sequence[str]) -> bool:
    return re.sub(r"node|switch|router|site|name|[\W_]", "", heading.lower()) in words and heading != ""


def _names_a_figure(heading: str) -> bool:
    return split_name(heading)[0] in (*_FIGURES, "weight")


def _without_header(rows: list[Row], notes: list[str]) -> _Found | None:
    while rows and len(rows[0].cells) == 1:  # titles
        rows = rows[1:]
    if not rows or any(len(row.cells) < 2 or _SYNTAX.search("".join(row.cells)) for row in rows):
        return None
    first, width = rows[0], max(len(row.cells) for row in rows)
    has_numbers = [any(map(_NUMBER.match, row.cells[2:])) for row in rows]
    if any(map(_names_a_figure, first.cells[:2])):
        raise InputError(f"{first.where}: the header needs a column for each end of a link: from and to")
    # A first row with no figure may also be a link whose figure is missing; its ends then come again.
    names_below = {cell for row in rows[1:] for cell in row.cells[:2]}
    if len(first.cells) > 2 and not has_numbers[0] and names_below.isdisjoint(first.cells[:2]):
        if not any(has_numbers):
            return None
        notes.append(f"The columns {some_names(first.cells[:2])} are taken as the ends of each link.")
        return first, rows[1:], (0, 1)
    if width > 3:
        raise InputError(
            f"{first.where}: an edge list of {width} columns needs a header, such as from,to,capacity,delay"
        )
    header = Row(["from", "to", "capacity"][:width], first.where)
    notes.append(f"The edge list has no known header, so its columns are taken as {', '.join(header.cells)}.")
    return header, rows, (0, 1)


def _is_total(row: Row, end_columns: tuple[int, int]) -> bool:
    label = next(cell for cell in row.cells if cell).lower().rstrip(":")
    return label in ("total", "totals", "sum") and not all(row.cell(at) for at in end_columns)


def _attribute_columns(header: Row, end_columns: tuple[int, int]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for at, heading in enumerate(header.cells):
        if at not in end_columns and columns.setdefault(heading or f"column {at + 1}", at) != at:
            raise InputError(f"{header.where}: two columns are called {quote(heading)}; rename one")
    return columns


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit.strip('()[]')})" if is_known(unit.strip("()[]")) else name


def _attributes(
    rows: list[Row], columns: dict[str, int], table: Table, decimal: str | None, notes: list[str]
) -> list[dict[str, str]]:
    entries = [{name: row.cell(at) for name, at in columns.items()} for row in rows]
    numeric = [name for name in columns if split_name(name)[0] in _FIGURES]
    cells = [
        (entry, Figure(entry[name], name, row.where))
        for row, entry in zip(rows, entries)
        for name in numeric
        if is_known(entry[name])
    ]
    for (entry, figure), text in zip(
        cells, with_decimal_points([one for _, one in cells], table, decimal, notes)
    ):
        if not _NUMBER.match(text):
            raise InputError(
                f"{figure.where}: {quote(figure.column)}: expected a number, found {quote(text)}"
            )
        entry[figure.column] = text
    return entries


def _take_direction(attributes: dict[str, str], where: str) -> bool | None:
    name = next((name for name in attributes if name.lower() == "directed"), None)
    text = attributes.pop(name) if name else ""
    with reading(where, "directed"):
        return values.truth(text) if text else None


def _node_name(row: Row, header: Row, column: int) -> str:
    if not (name := tidy(row.cell(column))):
        raise InputError(
            f"{row.where}: {quote(header.cells[column])} is empty in the row {quote(', '.join(row.cells))}"
        )
    return name


def _note_similar(names: list[str], notes: list[str]) -> None:
    first: dict[str, str] = {}
    if twins := [name for name in names if first.setdefault(name.casefold(), name) != name]:
        notes.append(f"Names that differ only in case are different nodes: {some_names(twins)}.")
