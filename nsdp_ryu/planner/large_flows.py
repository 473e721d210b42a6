"""Turns a plan that splits demands freely into one that their hash buckets can carry out.

A *flow* here is the lasting load of one bucket, which no switch can split.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from nsdp_ryu.planner.background import Background
from nsdp_ryu.planner.snapshot import MeasuredDemand, Stream
from nsdp_ryu.planner.translator import Translator
from nsdp_ryu.rules.buckets import Slots, assign_by_load, shares_by_load
from nsdp_ryu.rules.routes import Steps, normalise
from solver.model import Demand, Scenario
from solver.plan import DemandPlan, Plan
from solver.plan.accounting import build_plan

_MOST_FLOWS = 200  # that the solver places whole
_NEGLIGIBLE = 0.005  # of a demand's rate


class Flow(NamedTuple):
    row: int
    bucket: int


class Layout(NamedTuple):
    """A plan, with the route of every bucket for the rows that have large flows."""

    plan: Plan
    slots: Mapping[int, Slots]


class _Part(NamedTuple):
    """What the solver takes as one demand: a large flow, or the rest of a row."""

    row: int
    bucket: int | None
    share: float


class LargeFlows:
    def __init__(self, rows: Sequence[MeasuredDemand], translator: Translator) -> None:
        self._rows = rows
        self._translator = translator
        self._uneven = {position: row for position, row in enumerate(rows) if row.bucket_loads}
        rates = {}
        for position, row in self._uneven.items():
            least = 2 * min(row.bucket_loads) + _NEGLIGIBLE
            for bucket, load in enumerate(row.bucket_loads):
                if load > least:
                    rates[Flow(position, bucket)] = load * (row.rate + row.reply_rate)
        self.flows = heapq.nlargest(_MOST_FLOWS, rates, key=rates.__getitem__)

    def alone(self, flow: Flow) -> MeasuredDemand:
        """Return a flow as a demand of its own, on the route that it has."""
        row = self._rows[flow.row]
        routing = ((row.slots[flow.bucket], 1.0),)
        return _scaled(row, row.bucket_loads[flow.bucket])._replace(routing=routing)

    def kept_whole(self, scenario: Scenario) -> Scenario:
        """Return the scenario with every large flow as a demand that may not split."""
        return self._in_parts(scenario, self._parts({})) if self.flows else scenario

    def rounded(self, scenario: Scenario, plan: Plan) -> Layout:
        """Come as near to a plan's shares as moving a few buckets can."""
        return self._layout(scenario, plan, [_Part(row, None, 1.0) for row in range(len(self._rows))], {})

    def solved(
        self,
        scenario: Scenario,
        start: Plan,
        fixed: Mapping[Flow, Steps],
        solve: Callable[[Scenario, Plan], Plan],
    ) -> Layout:
        """Have the solver place the large flows whole, around those whose routes are ``fixed``."""
        parts, translator = self._parts(fixed), self._translator
        streams = [Stream(steps, *self.alone(flow)[3:5]) for flow, steps in fixed.items()]
        room = Background(scenario, streams).subtracted_from(scenario, translator.wires)
        problem = self._in_parts(room, parts)
        starts = []
        for part, demand in zip(parts, problem.demands):
            if part.row not in self._uneven:
                starts.append(start.demands[part.row])
                continue
            whole = self._rows[part.row]
            row = (
                _scaled(whole, part.share) if part.bucket is None else self.alone(Flow(part.row, part.bucket))
            )
            starts.append(replace(translator.demand_plan(row, row.routing), service=demand.service))
        return self._layout(scenario, solve(problem, replace(start, demands=tuple(starts))), parts, fixed)

    def _parts(self, fixed: Mapping[Flow, Steps]) -> list[_Part]:
        parts, rest = [], [1.0] * len(self._rows)
        for flow in self.flows:
            share = self._rows[flow.row].bucket_loads[flow.bucket]
            rest[flow.row] -= share
            if flow not in fixed:
                parts.append(_Part(*flow, share))
        return parts + [_Part(row, None, share) for row, share in enumerate(rest) if share > _NEGLIGIBLE]

    def _in_parts(self, scenario: Scenario, parts: Sequence[_Part]) -> Scenario:
        services = dict(scenario.services)
        demands: list[Demand] = []
        for part in parts:
            row = _scaled(self._rows[part.row], part.share)
            if part.bucket is not None:
                # Two nodes have one demand for each service, so each flow needs a service of its own.
                name = f"{row.service} (the flow in bucket {part.bucket})"
                services[name] = replace(services[row.service], name=name, split=False)
                row = row._replace(service=name)
            demands.append(self._translator.demand(row))
        return replace(scenario, services=services, demands=tuple(demands))

    def _layout(
        self, scenario: Scenario, plan: Plan, parts: Sequence[_Part], fixed: Mapping[Flow, Steps]
    ) -> Layout:
        """Put the ``parts`` of a plan together again, and price what the buckets really achieve."""
        by_row: list[dict[int | None, DemandPlan]] = [{} for _ in self._rows]
        for part, demand in zip(parts, plan.demands):
            by_row[part.row][part.bucket] = demand
        demands, slots = [], {}
        for position, own in enumerate(by_row):
            if position in self._uneven:
                placed = {flow.bucket: steps for flow, steps in fixed.items() if flow.row == position}
                demand, slots[position] = self._in_buckets(self._rows[position], own, placed)
                demands.append(demand)
            else:
                demands.append(own[None])
        achieved = build_plan(scenario, demands, method="", lower_bound=0.0, bottlenecks=plan.bottlenecks)
        return Layout(with_proof(achieved, plan), slots)

    def _in_buckets(
        self, row: MeasuredDemand, parts: Mapping[int | None, DemandPlan], placed: dict[int, Steps]
    ) -> tuple[DemandPlan, Slots]:
        translator, loads = self._translator, row.bucket_loads
        served = {bucket: 1 - part.unserved / part.rate for bucket, part in parts.items()}
        served |= dict.fromkeys(placed, 1.0)
        for bucket, part in parts.items():
            if bucket is not None and part.routes:
                placed[bucket] = translator.routing(row, part)[0][0]
        rest = translator.routing(row, parts[None]) if None in parts else ()
        # Demand that cannot be served stays on its chain all the same.
        slots = assign_by_load(rest, loads, row.slots, placed) if rest or placed else row.slots
        carried = [load * served.get(bucket, served.get(None, 1.0)) for bucket, load in enumerate(loads)]
        shed = 1 - sum(carried) if any(part.unserved for part in parts.values()) else 0.0
        return translator.demand_plan(row, normalise(list(zip(slots, carried))), max(shed, 0.0)), slots


def as_measured(row: MeasuredDemand, scenario: Scenario) -> MeasuredDemand:
    """Return a row whose routes have the shares that their buckets really carry."""
    if row.bucket_loads and scenario.services[row.service].split:
        return row._replace(routing=shares_by_load(row.slots, row.bucket_loads))
    return row._replace(bucket_loads=()) if row.bucket_loads else row


def with_proof(routes: Plan, solved: Plan) -> Plan:
    """Return a plan's routes with the bound and the prices that a solve found."""
    return replace(
        routes,
        method=solved.method,
        lower_bound=min(solved.lower_bound, routes.cost),
        solve_seconds=solved.solve_seconds,
        stages=solved.stages,
        nodes=tuple(replace(use, price=other.price) for use, other in zip(routes.nodes, solved.nodes)),
        links=tuple(replace(use, price=other.price) for use, other in zip(routes.links, solved.links)),
    )


def _scaled(row: MeasuredDemand, share: float) -> MeasuredDemand:
    return row._replace(rate=row.rate * share, reply_rate=row.reply_rate * share)
