"""Turns a plan that splits demands freely into one that their hash buckets can carry out.

A *flow* here is the lasting load of one bucket, which no switch can split.
"""

from __future__ import annotations

import heapq
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from nsdp_ryu.planner.capacity import fits, residual
from nsdp_ryu.planner.decide import improvement
from nsdp_ryu.planner.snapshot import MeasuredDemand, Stream
from nsdp_ryu.planner.solve import Method
from nsdp_ryu.planner.translator import Translator, priced, with_proof
from nsdp_ryu.rules.buckets import Slots, assign_by_load
from nsdp_ryu.rules.routes import Steps, normalise
from solver.model import Scenario
from solver.plan import DemandPlan, Plan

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
        self.translator = translator
        self.uneven = {position: row for position, row in enumerate(rows) if row.bucket_loads}
        rates = {}
        for position, row in self.uneven.items():
            least = 2 * min(row.bucket_loads) + _NEGLIGIBLE
            for bucket, load in enumerate(row.bucket_loads):
                if load > least:
                    rates[Flow(position, bucket)] = load * row.total
        self.flows = heapq.nlargest(_MOST_FLOWS, rates, key=rates.__getitem__)

    def alone(self, flow: Flow) -> MeasuredDemand:
        """Return a flow as a demand of its own, on the route that it has."""
        row = self._rows[flow.row]
        routing = ((row.slots[flow.bucket], 1.0),)
        return row.scaled(row.bucket_loads[flow.bucket])._replace(routing=routing)

    def kept_whole(self, scenario: Scenario) -> Scenario:
        """Return the scenario with every large flow as a demand that may not split."""
        return self._in_parts(scenario, self._parts({})) if self.flows else scenario

    def in_buckets(
        self, scenario: Scenario, best: Plan, fixed: Mapping[Flow, Steps], solve: Method, proves: bool
    ) -> Layout:
        """Return what buckets can make of the ``best`` free split.

        A bound for less capacity than there is ``proves`` nothing.
        """
        if not fixed:
            whole_rows = [_Part(row, None, 1.0) for row in range(len(self._rows))]
            rounded = self._layout(scenario, best, whole_rows, {})
            if not improvement(scenario, rounded.plan, best):
                return rounded
        plan, slots = self._solved(scenario, best, fixed, solve)
        if fixed and (plan.status == "partial" or not fits(scenario, plan)):  # so they must give way
            shared = self._solved(scenario, best, {}, solve)
            plan, slots = (plan, slots) if shared.plan.status == "partial" else shared
        bound = max(best.lower_bound, plan.lower_bound if proves and not fixed else 0.0)
        return Layout(replace(plan, lower_bound=min(bound, plan.cost)), slots)

    def _solved(self, scenario: Scenario, start: Plan, fixed: Mapping[Flow, Steps], solve: Method) -> Layout:
        """Have the solver place the large flows whole, around those whose routes are ``fixed``."""
        parts, translator = self._parts(fixed), self.translator
        streams = [Stream(steps, *self.alone(flow)[3:5]) for flow, steps in fixed.items()]
        problem = self._in_parts(residual(scenario, translator.loads(streams)), parts)
        starts = tuple(
            translator.demand_plan(row, row.routing) if part.row in self.uneven else start.demands[part.row]
            for part, row in zip(parts, map(self._row_of, parts))
        )
        return self._layout(scenario, solve(problem, replace(start, demands=starts)), parts, fixed)

    def _row_of(self, part: _Part) -> MeasuredDemand:
        if part.bucket is None:
            return self._rows[part.row].scaled(part.share)
        return self.alone(Flow(part.row, part.bucket))

    def _parts(self, fixed: Mapping[Flow, Steps]) -> list[_Part]:
        parts, rest = [], [1.0] * len(self._rows)
        for flow in self.flows:
            share = self._rows[flow.row].bucket_loads[flow.bucket]
            rest[flow.row] -= share
            if flow not in fixed:
                parts.append(_Part(*flow, share))
        return parts + [_Part(row, None, share) for row, share in enumerate(rest) if share > _NEGLIGIBLE]

    def _in_parts(self, scenario: Scenario, parts: Sequence[_Part]) -> Scenario:
        demands = (replace(self.translator.demand(self._row_of(p)), split=p.bucket is None) for p in parts)
        return replace(scenario, demands=tuple(demands))

    def _layout(
        self, scenario: Scenario, plan: Plan, parts: Sequence[_Part], fixed: Mapping[Flow, Steps]
    ) -> Layout:
        """Put the ``parts`` of a plan together again, and price what the buckets really achieve."""
        by_row: list[dict[int | None, DemandPlan]] = [{} for _ in self._rows]
        for part, demand in zip(parts, plan.demands):
            by_row[part.row][part.bucket] = demand
        demands, slots = [], {}
        for position, own in enumerate(by_row):
            if position in self.uneven:
                placed = {flow.bucket: steps for flow, steps in fixed.items() if flow.row == position}
                demand, slots[position] = self._joined(self._rows[position], own, placed)
                demands.append(demand)
            else:
                demands.append(own[None])
        return Layout(with_proof(priced(scenario, demands), plan), slots)

    def _joined(
        self, row: MeasuredDemand, parts: Mapping[int | None, DemandPlan], placed: dict[int, Steps]
    ) -> tuple[DemandPlan, Slots]:
        translator, loads = self.translator, row.bucket_loads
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
