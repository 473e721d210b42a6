"""Tables for the terminal."""

from __future__ import annotations

from collections.abc import Sequence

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


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.2f}" if isinstance(value, float) else printable(str(value))
