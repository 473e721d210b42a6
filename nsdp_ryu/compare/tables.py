"""Scores in words and figures, for the terminal and the report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from nsdp_ryu.compare.scores import Score
from solver.scenario.wording import printable


class Column(NamedTuple):
    field: str
    heading: str
    form: str

    def text(self, score: Score) -> str:
        value = getattr(score, self.field)
        if value is None:
            return "-"
        return f"{value:,.0f}" if value >= 1e4 else self.form.format(value)


COLUMNS = (
    Column("served", "Served", "{:.2%}"),
    Column("cost", "Cost", "{:.5g}"),
    Column("gap", "Gap", "{:.2%}"),
    Column("instances", "Instances", "{:.3g}"),
    Column("longest_delay", "Longest delay", "{:.4g} ms"),
    Column("seconds", "Time", "{:.3f} s"),
    Column("overloaded", "Overloaded", "{}"),
    Column("moved", "Moved", "{:.1%}"),
)


def rows_of(scores: Sequence[Score], times: int) -> list[dict[str, str]]:
    """Return a row for each score. ``times`` is the length of the series, or 0 without one."""
    rows = []
    for score in scores:
        row = {
            "Method": printable(score.method),
            **{column.heading: column.text(score) for column in COLUMNS},
        }
        if times:
            row["Overloaded"] += f" of {times}"
        else:
            del row["Moved"], row["Overloaded"]
            if any(each.overloaded for each in scores):
                row["Overloaded"] = {None: "-", 0: "no"}.get(score.overloaded, "yes")
        rows.append(row)
    return rows


def as_text(rows: Sequence[dict[str, str]]) -> str:
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines))
    return "\n".join("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in lines)
