"""Tables for the terminal, and as CSV."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence

from solver.scenario.wording import printable


def format_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Line up ``rows`` under ``headings``: text on the left, and numbers on the right."""
    numeric = [any(isinstance(row[index], (int, float)) for row in rows) for index in range(len(headings))]
    cells = [[_cell(value) for value in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric)
        ).rstrip()
        for row in cells
    )


def format_csv(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Write numbers to six digits, and ``None`` as an empty cell."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in (headings, *rows))
    return text.getvalue()


def _csv_cell(value: object) -> object:
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would take it for a formula
    return f"{value:.6g}" if isinstance(value, float) else value


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.2f}" if isinstance(value, float) else printable(str(value))
