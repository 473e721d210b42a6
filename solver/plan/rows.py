"""A plan as flat rows, for data frames, and as HTML, for notebooks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from solver.plan.records import Plan

Row = dict[str, Any]

_MOST_ROWS_SHOWN = 20


def placement_rows(plan: Plan) -> list[Row]:
    return [dict(vars(placed)) for placed in plan.placement]


def route_rows(plan: Plan) -> list[Row]:
    return [
        {
            "from": demand.source,
            "to": demand.target,
            "service": demand.service,
            "rate": route.rate,
            "share": route.rate / demand.rate if demand.rate else 0.0,
            "path": route.path,
            "sites": tuple(route.path[index] for index in route.processing),
            "delay": route.delay,
        }
        for demand in plan.demands
        for route in demand.routes
    ]


def plan_html(plan: Plan) -> str:
    """Return the plan's figures, and the start of its placement and its routes."""
    summary = (
        f"A {plan.status} plan by {plan.method}: cost {plan.cost:.6g}, "
        f"lower bound {plan.lower_bound:.6g}, gap {plan.gap:.2%}"
    )
    if unserved := sum(demand.unserved for demand in plan.demands):
        summary += f", unserved {unserved:.6g}"
    parts = [f"<p>{escape(text)}</p>" for text in (f"{summary}.", *plan.bottlenecks)]
    for name, rows in (("Placement", placement_rows(plan)), ("Routes", route_rows(plan))):
        cut = f": the first {_MOST_ROWS_SHOWN} of {len(rows):,}" if len(rows) > _MOST_ROWS_SHOWN else ""
        parts.append(html_table(rows[:_MOST_ROWS_SHOWN], name + cut))
    # The classes keep a notebook from reading names with dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def html_table(rows: Sequence[Mapping[str, Any]], caption: str) -> str:
    """Return rows that have the same keys as a table, or nothing if there are none."""
    if not rows:
        return ""
    head = "".join(f"<th>{escape(name)}</th>" for name in rows[0])
    body = "".join(
        f"<tr>{''.join(f'<td>{escape(_cell(value))}</td>' for value in row.values())}</tr>" for row in rows
    )
    return (
        f"<table><caption>{escape(caption)}</caption>"
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    )


def _cell(value: object) -> str:
    if isinstance(value, tuple):
        return " → ".join(value)
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "" if value is None else str(value)
