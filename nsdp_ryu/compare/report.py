"""A comparison as one web page."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape

from mininet_scenarios.charts import Bar, Line, bar_chart, line_chart, page
from nsdp_ryu.compare.scores import Score
from nsdp_ryu.compare.tables import COLUMNS, rows_of
from solver.plan.rows import html_table
from solver.scenario.wording import printable

_MEANING = (
    "The gap is the most that a better plan could save. Traffic that overloads a link or node counts as"
    " served only in proportion to its capacity."
)
_REPLAY_MEANING = "Cost, instances and time are means over the series."
_OVER_TIME = (
    ("cost", "Cost", 1),
    ("gap", "Gap, %", 100),
    ("served", "Served, %", 100),
    ("moved", "Traffic moved, %", 100),
    ("instances", "Instances", 1),
)


def report(title: str, totals: Sequence[Score], series: Sequence[Sequence[Score]]) -> str:
    """``series`` has each method's scores over time, or nothing."""
    times = len(series[0]) if series else 0
    parts = [
        html_table(rows_of(totals, times), "Summary"),
        f"<p>{_MEANING} {_REPLAY_MEANING * bool(times)}</p>",
    ]
    parts += [f"<p>{escape(printable(f'{s.method}: {s.error}'))}</p>" for s in totals if s.error]
    panels = {
        column.heading: [Bar(getattr(score, column.field), column.text(score)) for score in totals]
        for column in COLUMNS
        if any(getattr(score, column.field) for score in totals)
    }
    if panels:
        parts += ["<h2>Side by side</h2>", bar_chart([printable(score.method) for score in totals], panels)]
    return page(f"Methods compared on {printable(title)}", [*parts, *(_over_time(series) if series else ())])


def _over_time(series: Sequence[Sequence[Score]]) -> Iterator[str]:
    first, last = (printable(series[0][end].time or "")[:40] for end in (0, -1))
    for field, heading, scale in _OVER_TIME:
        lines = []
        for scores in series:
            values = [getattr(score, field) for score in scores]
            points = [
                (step, None if value is None else scale * value) for step, value in enumerate(values, 1)
            ]
            lines.append(Line(printable(scores[0].method), points))
        yield f"<h2>{heading}</h2>" + line_chart(
            lines, f"Step of the series, from {first} to {last}", heading
        )
