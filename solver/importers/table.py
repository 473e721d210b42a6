"""Rows of cells, as CSV and spreadsheets hold them, and the reader of CSV."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from solver.errors import InputError
from solver.scenario.wording import count, quote

ROWS_ABOVE_TABLE = 20  # the most titles and remarks that are looked past for a header
_DELIMITERS = ",;\t|"


class Exact(str):
    """A cell that a spreadsheet stores as a number: its point is a decimal point in every locale."""


@dataclass(frozen=True)
class Row:
    cells: list[str]  # trimmed, with no empty ones at the end
    where: str

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    def refuse_cells_beyond(self, header: Row) -> None:
        if len(self.cells) > len(header.cells):
            raise InputError(
                f"{self.where}: {count(len(self.cells), 'cell')} where {len(header.cells)} are expected; "
                "quote a value that holds the separator, such as a decimal comma, "
                "or name each column in a header"
            )


@dataclass(frozen=True)
class Table:
    """The rows that are not empty, less any empty columns on their left."""

    rows: list[Row]
    source: str
    usual_decimal_mark: str | None  # where the numbers themselves do not tell; None if nothing does


def make_table(rows: Iterable[Row], source: str, usual_decimal_mark: str | None) -> Table:
    filled = [(row, [index for index, cell in enumerate(row.cells) if cell]) for row in rows]
    margin = min((used[0] for _, used in filled if used), default=0)
    trimmed = [Row(row.cells[margin : used[-1] + 1], row.where) for row, used in filled if used]
    return Table(trimmed, source, usual_decimal_mark)


def read_csv(text: str, source: str, least_columns: int) -> Table:
    delimiter = _delimiter(text, least_columns)
    # Locales that write decimal commas separate their columns with semicolons.
    return make_table(_rows(text, source, delimiter), source, "," if delimiter == ";" else ".")


def column_name(header: Row, index: int) -> str:
    """Name a column in a message."""
    return quote(header.cell(index)) if header.cell(index) else f"column {index + 1} (no heading)"


def _delimiter(text: str, least_columns: int) -> str:
    if declared := re.match(r'\s*"?sep=([^\n"])', text, re.IGNORECASE):
        return declared[1]
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:100_000].split("\n") if not line.startswith("#")]
    # On a tie the commas are decimal marks or part of names.
    scores = {
        mark: sum(line.count(mark) >= least_columns - 1 for line in lines) for mark in reversed(_DELIMITERS)
    }
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _rows(text: str, source: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            first, is_alone = "".join(cells[:1]), not any(cells[1:])
            if not (first.startswith("# ") or (is_alone and first.lower().startswith(("#", "sep=")))):
                yield Row(cells, f"{source}, line {line}")
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: not valid CSV: {error}; is a quote left open?") from None
