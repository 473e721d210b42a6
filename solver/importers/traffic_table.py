"""Read demands from a table: one row per demand, or a matrix with sources down and targets across."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from solver.errors import InputError
from solver.importers.decimal_marks import Figure, with_decimal_points
from solver.importers.naming import NodeNames
from solver.importers.rate_units import megabits_in, unit_in_heading, unit_in_title
from solver.importers.table import Row, Table, column_name
from solver.importers.time_series import at_time
from solver.importers.topology import RawDemand, reading
from solver.importers.traffic_layout import Layout, find_columns, find_layout, holds_times
from solver.scenario import values
from solver.scenario.units import split_unit
from solver.scenario.wording import quote, some_names, suggest

_TOTALS = ("total", "totals", "sum", "grand total")


@dataclass(frozen=True)
class _Entry:
    source: str
    target: str
    service: str | None
    rate: str
    unit: float | None  # the Mb/s that 1 stands for, unless the rate names a unit itself
    row: Row


@dataclass(frozen=True)
class TimedDemands:
    """A table's demands in Mb/s. If it has a ``column`` of times, ``times`` holds that of each demand."""

    demands: list[RawDemand]
    times: list[str]
    column: str
    header: Row


def choose_sheet(
    sheets: Mapping[str, Table], wanted: str | None, names: NodeNames, notes: list[str]
) -> Table:
    """Return the sheet called ``wanted``, or else the first that holds demands."""
    if wanted is not None:
        if wanted not in sheets:
            raise InputError(f"--sheet: the workbook has no sheet {quote(wanted)}{suggest(wanted, sheets)}")
        return sheets[wanted]

    def has_demands(title: str) -> bool:
        try:
            return find_layout(sheets[title], names).has_rates
        except InputError:
            return False

    filled = [title for title, table in sheets.items() if table.rows] or list(sheets)
    chosen = next(filter(has_demands, filled), filled[0])
    if others := [title for title in filled if title != chosen]:
        notes.append(
            f"The demands are from the sheet {quote(chosen)}, and not {some_names(others)}; "
            "--sheet chooses another."
        )
    return sheets[chosen]


def read_demand_table(
    table: Table, names: NodeNames, decimal: str | None, time: str | None, notes: list[str]
) -> list[RawDemand]:
    """Return the demands in Mb/s. ``decimal`` and ``time`` are the user's options, if given."""
    timed = read_timed_demands(table, names, decimal, notes)
    if timed.times:
        return at_time(timed.demands, timed.times, f"the column {timed.column}", time, notes)
    if time is not None and timed.demands:
        raise InputError(f"{timed.header.where}: --time needs a column of times; name it 'time'")
    return timed.demands


def read_timed_demands(
    table: Table, names: NodeNames, decimal: str | None, notes: list[str], unit: float | None = None
) -> TimedDemands:
    """Return every demand with its time. ``unit`` is the Mb/s that 1 stands for, if the table names none."""
    if len(table.rows) > 1 and _is_total(table.rows[-1], names):
        notes.append("The last row of the demands is a total and is left out.")
        table = replace(table, rows=table.rows[:-1])
    layout = find_layout(table, names)
    notes += [layout.note] if layout.note else []
    columns = {} if layout.is_matrix else find_columns(layout.header)
    entries = list(_matrix(layout, names) if layout.is_matrix else _listed(layout, columns))
    # Names go first: a stray column is better reported by its heading than by a cell that is no number.
    ends = [[names.find(end, entry.row.where) for end in (entry.source, entry.target)] for entry in entries]
    figures = [Figure(entry.rate, "rate", entry.row.where) for entry in entries]
    demands = [
        RawDemand(source, target, _megabits(rate, entry, unit, notes), entry.row.where, entry.service)
        for (source, target), entry, rate in zip(
            ends, entries, with_decimal_points(figures, table, decimal, notes)
        )
    ]

    others = [] if layout.is_matrix else _other_columns(layout.header, columns, entries)
    timed = [
        at for at in others if holds_times(layout.header.cell(at), [one.row.cell(at) for one in entries])
    ]
    if unused := [column_name(layout.header, at) for at in others if at not in timed]:
        notes.append(f"These columns of the demands are not used: {', '.join(unused)}.")
    times = [" ".join(entry.row.cell(at) for at in timed) for entry in entries] if timed else []
    column = " and ".join(column_name(layout.header, at) for at in timed)
    return TimedDemands(demands, times, column, layout.header)


def _is_total(row: Row, names: NodeNames) -> bool:
    first = next(cell for cell in row.cells if cell)
    return first.lower().rstrip(":") in _TOTALS and not names.knows(first)


def _other_columns(header: Row, columns: Mapping[str, int], entries: Sequence[_Entry]) -> list[int]:
    return [
        index
        for index, heading in enumerate(header.cells)
        if index not in columns.values() and (heading or any(entry.row.cell(index) for entry in entries))
    ]


def _megabits(rate: str, entry: _Entry, default_unit: float | None, notes: list[str]) -> float:
    number, unit = split_unit(rate) if rate[:1].isdigit() or rate[:1] in "+-." else (rate, "")
    if not unit and entry.unit is None and default_unit is None:
        note = "The demands name no unit, so their rates are taken as Mb/s."
        notes += [] if notes[-1:] == [note] else [note]
    with reading(entry.row.where, "rate"):
        return values.number(number) * (megabits_in(unit) if unit else entry.unit or default_unit or 1.0)


def _listed(layout: Layout, columns: Mapping[str, int]) -> Iterator[_Entry]:
    header, rows = layout.header, layout.body
    with reading(header.where, "the unit"):
        unit = unit_in_heading(header.cells[columns["rate"]]) or unit_in_title(layout.titles)
    # A row with no ends and no digits under the header holds the columns' units.
    if rows and not (rows[0].cell(columns["from"]) or rows[0].cell(columns["to"])):
        under_rate = rows[0].cell(columns["rate"])
        if not any(letter.isdigit() for letter in under_rate):
            with reading(rows[0].where, "the unit"):
                unit, rows = unit_in_heading(under_rate) or unit, rows[1:]
    for row in rows:
        if row.cells == header.cells:  # repeated, as when two exports are joined
            continue
        row.refuse_cells_beyond(header)
        cells = {role: row.cell(index) for role, index in columns.items()}
        for role in ("from", "to", "rate"):
            if not cells[role]:
                raise InputError(f"{row.where}: '{role}' is empty in the row {quote(', '.join(row.cells))}")
        with reading(row.where, "unit"):
            own_unit = megabits_in(cells["unit"]) if cells.get("unit") else unit
            if "unit" in cells and own_unit is None and not split_unit(cells["rate"])[1]:
                raise values.Mistake("it is empty; give every row its unit, such as Mbps")
        yield _Entry(cells["from"], cells["to"], cells.get("service") or None, cells["rate"], own_unit, row)


def _matrix(layout: Layout, names: NodeNames) -> Iterator[_Entry]:
    header = layout.header
    with reading(header.where, "the unit"):
        unit = unit_in_heading(header.cells[0]) or unit_in_title(layout.titles)
    side = next(index for index, cell in enumerate(header.cells) if index and cell) - 1
    targets = header.cells[side + 1 :]
    if targets[-1].lower() in _TOTALS and not names.knows(targets[-1]):
        targets.pop()
    for row in layout.body:
        row.refuse_cells_beyond(header)
        for target, cell in zip(targets, row.cells[side + 1 :]):
            if cell not in ("", "-"):
                yield _Entry(row.cell(side), target, None, cell, unit, row)
