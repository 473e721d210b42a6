"""A plan in a few lines, for a terminal."""

from __future__ import annotations

from collections import defaultdict

from solver.model import Scenario
from solver.plan import Plan
from solver.plan.origin import describe_origin
from solver.scenario.wording import count, printable

_MOST_FUNCTIONS = 12
_MOST_SERVICES = 12
_MOST_SITES = 4  # on one function's line
_MOST_RESOURCES = 5


def summarise(scenario: Scenario, plan: Plan) -> str:
    """Say what the plan costs, how good that is, where functions run and what is fullest."""
    sections = [_headline(plan)]
    for title, lines in (
        ("Unserved", [printable(reason) for reason in plan.bottlenecks]),
        ("Placement, in compute units", _placement(plan)),
        ("Delay of routes, one way", _delays(scenario, plan)),
        ("Fullest resources", _fullest(scenario, plan)),
    ):
        if lines:
            sections.append([title, *(f"  {line}" for line in lines)])
    return "\n\n".join("\n".join(section) for section in sections)


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= value < 1e15 else f"{value:.5g}"


def _headline(plan: Plan) -> list[str]:
    rate = sum(demand.rate for demand in plan.demands)
    unserved = sum(demand.unserved for demand in plan.demands)
    routes = count(sum(len(demand.routes) for demand in plan.demands), "route")
    share = f"{_number(rate - unserved)} of a rate of {_number(rate)}" if unserved else "all"
    origin = describe_origin(plan)
    bound = f"no plan {'that serves as much ' if unserved else ''}costs less than {_number(plan.lower_bound)}"
    return [
        f"Cost    {_number(plan.cost)}, with a proven gap of {plan.gap:.2%} ({bound})",
        f"Serves  {share}: {count(len(plan.demands), 'demand')} on {routes}",
        f"Method  {plan.method}, {plan.solve_seconds:.3f} s" + (f"; {origin}" if origin else ""),
        *(f"Note    {printable(note)}" for note in plan.notes),
    ]


def _placement(plan: Plan) -> list[str]:
    sites = defaultdict(list)
    for placed in sorted(plan.placement, key=lambda placed: -placed.units):
        sites[placed.function].append(f"{printable(placed.node)} {_number(placed.units)}")
    rows = []
    for function in sorted(sites)[:_MOST_FUNCTIONS]:
        rest = len(sites[function]) - _MOST_SITES
        more = f" and {count(rest, 'more site')}" if rest > 0 else ""
        rows.append((printable(function), ", ".join(sites[function][:_MOST_SITES]) + more))
    rest = len(sites) - _MOST_FUNCTIONS
    return _align(rows) + ([f"and {count(rest, 'more function')}"] if rest > 0 else [])


def _delays(scenario: Scenario, plan: Plan) -> list[str]:
    """Give each service's range of delays, and the demand that has the longest."""
    routes: dict[str, list[tuple[float, str, str]]] = defaultdict(list)
    for demand in plan.demands:
        routes[demand.service] += [(route.delay, demand.source, demand.target) for route in demand.routes]
    rows = []
    for name, own in routes.items():
        if own and max(own)[0]:
            (least, *_), (most, source, target), limit = min(own), max(own), scenario.services[name].max_delay
            span = (
                _number(most) if _number(least) == _number(most) else f"{_number(least)} to {_number(most)}"
            )
            allowed = "" if limit is None else f", of {_number(limit)} allowed"
            slowest = printable(f"{source} -> {target}")
            rows.append((printable(name), f"{span} ms{allowed}; the slowest is {slowest}"))
    rest = len(rows) - _MOST_SERVICES
    return _align(rows[:_MOST_SERVICES]) + ([f"and {count(rest, 'more service')}"] if rest > 0 else [])


def _fullest(scenario: Scenario, plan: Plan) -> list[str]:
    uses = [
        (f"node {use.name}", use.load, node.capacity, use.price)
        for node, use in zip(scenario.nodes, plan.nodes)
    ]
    for link, use in zip(scenario.links, plan.links):
        lane = f" (lane {use.lane})" if use.lane else ""
        uses.append((f"link {use.source} -> {use.target}{lane}", use.load, link.capacity, use.price))
    uses = sorted((use for use in uses if use[1] > 0), key=lambda use: (-round(use[1] / use[2], 2), -use[3]))
    rows = []
    for name, load, capacity, price in uses[:_MOST_RESOURCES]:
        worth = f"; another unit would save {price:.3g}" if price > 1e-4 * plan.cost / capacity else ""
        rows.append(
            (printable(name), f"{load / capacity:4.0%}  {_number(load)} of {_number(capacity)}{worth}")
        )
    return _align(rows)


def _align(rows: list[tuple[str, str]]) -> list[str]:
    width = max((len(name) for name, _ in rows), default=0)
    return [f"{name:<{width}}  {text}" for name, text in rows]
