"""An experiment's results as one page."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

from mininet_scenarios.charts import Line, line_chart, page
from mininet_scenarios.experiment.results import Results, Row
from mininet_scenarios.experiment.summary import summarise
from solver.plan.rows import html_table

_MOST_LINES = 8
_MOST_ROWS = 200
_MOST_MARKS = 50  # that fit side by side
_MEGABIT = 1e6

_Series = dict[str, dict[float, Any]]  # by label and time


def render_report(results: Results) -> str:
    return page(f"Experiment {Path(results.conditions['file']).name}", _parts(results))


def _parts(results: Results) -> Iterator[str]:
    conditions, events = results.conditions, results.rows("events")
    timeline = [row for row in events if row["source"] == "timeline" and row["kind"] not in ("rates", "end")]
    yield f"<p>Method {escape(conditions['method'])}. {escape(summarise(results))}</p>"
    yield from (f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in results.warnings)
    numbered = [
        {"Mark": number, "Seconds": round(row["time"], 1), "Event": row["text"]}
        for number, row in enumerate(timeline, 1)
    ]
    yield _table(numbered, "Timeline")
    last = max((row["time"] for rows in results.tables.values() for row in rows), default=1.0)
    seconds = min(last, conditions["seconds"]) or 1.0
    marks = _marks([row["time"] for row in timeline], seconds)
    for title, unit, lines in _charts(results):
        if any(y is not None for line in lines for _, y in line.points):
            yield f"<h2>{escape(title)}</h2>"
            yield line_chart(lines, "seconds", unit, marks, (0, seconds))
    others = [
        {"Seconds": round(row["time"], 1), "Source": row["source"], "Kind": row["kind"], "Event": row["text"]}
        for row in events
        if row["source"] != "timeline" and row["kind"] not in ("placement", "installed")
    ]
    yield _table(others, "What the controller and the lab reported")
    settings = {**conditions, **conditions["versions"]}
    del settings["versions"]
    yield _table([{"Name": name, "Value": value} for name, value in settings.items()], "Conditions")


def _charts(results: Results) -> Iterator[tuple[str, str, list[Line]]]:
    demands, plan = results.rows("demands"), results.rows("plan")
    times = sorted({row["time"] for table in ("demands", "links", "vnfs") for row in results.rows(table)})
    megabits = results.conditions["flow_unit"] / _MEGABIT

    def line(label: str, values: dict[float, Any], **style: Any) -> Line:
        return Line(label, [(time, values.get(time)) for time in times], **style)

    def rates(column: str, label: str) -> _Series:
        return _series(demands, label, lambda row: row[column] * megabits)

    totals = [line(name, rates(name, "").get("", {})) for name in ("delivered", "sent")]
    yield (
        "All traffic",
        "Mb/s",
        [*totals, line("offered", rates("offered", "").get("", {}), dashed=True, colour=7)],
    )

    name = "{service}, {from} → {to}"
    offered, delivered = rates("offered", name), rates("delivered", name)
    shown, which = _highest(offered)
    lines = [line(label, delivered[label]) for label in shown]
    lines += [line("", offered[label], dashed=True, colour=number) for number, label in enumerate(shown)]
    yield f"Delivered of each demand, with its offered rate dashed{which}", "Mb/s", lines
    round_trips = _series(demands, name, lambda row: row["rtt_ms"])
    yield f"Round-trip time{which}", "ms", [line(label, round_trips.get(label, {})) for label in shown]

    loads = _series(results.rows("vnfs"), "{function} at {node}", lambda row: row["load"])
    shown, which = _highest(loads)
    idle = dict.fromkeys(times, 0.0)
    yield f"Load of each VNF{which}", "compute units", [line(label, idle | loads[label]) for label in shown]

    links = [
        {**row, "parallel": f", lane {row['lane']}" if row["lane"] else ""} for row in results.rows("links")
    ]
    use = _series(
        links, "{from} → {to}{parallel}", lambda row: 100 * row["load"] / (row["capacity"] or float("inf"))
    )
    shown, which = _highest(use)
    yield f"Use of each link{which}", "% of capacity", [line(label, use[label]) for label in shown]

    cost, bound = ([(row["time"], row[key]) for row in plan] for key in ("cost", "lower_bound"))
    yield "Cost of the installed plan", "cost", [Line("cost", cost), Line("proven lower bound", bound, True)]


def _series(rows: Sequence[Row], label: str, value: Callable[[Row], float | None]) -> _Series:
    """Add up the values of the rows that have the same time and fill in ``label`` alike."""
    series: _Series = defaultdict(lambda: defaultdict(float))
    for row in rows:
        if (number := value(row)) is not None:
            series[label.format_map(row)][row["time"]] += number
    return dict(series)


def _highest(series: _Series) -> tuple[list[str], str]:
    """Return the labels with the highest peaks, and words for a title if others are left out."""
    labels = sorted(series, key=lambda label: -max(series[label].values()))
    which = f" (the busiest {_MOST_LINES} of {len(labels)})" if len(labels) > _MOST_LINES else ""
    return labels[:_MOST_LINES], which


def _marks(times: Sequence[float], seconds: float) -> dict[float, str]:
    """Number the times. One that is too close to the last number gets a line alone."""
    marks: dict[float, str] = {}
    last = float("-inf")
    for number, time in enumerate(times, 1):
        marks.setdefault(time, "")
        if time - last >= seconds / _MOST_MARKS:
            marks[time], last = str(number), time
    return marks


def _table(rows: Sequence[Row], caption: str) -> str:
    cut = f" (the first {_MOST_ROWS}; events.csv has all)" if len(rows) > _MOST_ROWS else ""
    return html_table(rows[:_MOST_ROWS], caption + cut)
