"""Runs in the solver's process, and answers a snapshot in three steps: estimate, solve, decide."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from nsdp_ryu.planner.appraisal import plan_documents
from nsdp_ryu.planner.capacity import fits, residual
from nsdp_ryu.planner.decide import decide, improvement
from nsdp_ryu.planner.estimate import Estimate
from nsdp_ryu.planner.given import OwnMethod, hold
from nsdp_ryu.planner.greedy_flows import GreedyFlows
from nsdp_ryu.planner.large_flows import LargeFlows, Layout
from nsdp_ryu.planner.outcome import carried, kept, moves_to, on_routes, summarise
from nsdp_ryu.planner.snapshot import ReplanResult, Snapshot
from nsdp_ryu.planner.solve import Method, configured_method, refusal_of, solve
from solver.errors import InputError
from solver.model import Scenario
from solver.plan import Plan
from solver.registry import is_plugin


class Replanner:
    def __init__(self, method: Method = configured_method, held: Plan | None = None) -> None:
        """A ``held`` plan takes the place of any method."""
        self._held = held
        self._solve = partial(solve, method)
        self._last: Plan | None = None
        self._greedy = GreedyFlows(self._solve)
        self._own = OwnMethod(self._solve)

    def replan(self, snapshot: Snapshot) -> ReplanResult:
        try:
            if self._held:
                return hold(snapshot, self._held)
            if is_plugin(snapshot.network.controller.method):
                return self._own.replan(snapshot)
            return self._replan(snapshot, Estimate(snapshot))
        except InputError as error:
            return refusal_of(error)

    def _replan(self, snapshot: Snapshot, estimate: Estimate) -> ReplanResult:
        rows, translator = estimate.rows, estimate.translator
        current = on_routes(estimate, {})
        scenario, best = self._solve_around_pins(estimate, current)
        large = LargeFlows(rows, translator)
        greedy = self._greedy.routes(snapshot.time, scenario, current, large)
        asked = "it was asked for" if snapshot.force else ""
        if any(steps != rows[flow.row].slots[flow.bucket] for flow, steps in greedy.items()):
            asked = "one flow fills its route, and a wider one is free"

        layout = Layout(best, {})
        proposed = carried(estimate, layout)
        why = decide(scenario, current, proposed, estimate) or asked
        if why and large.uneven:  # buckets do no better than a free split, so only now are they worth a solve
            layout = large.in_buckets(scenario, best, greedy, self._solve, scenario is estimate.scenario)
            proposed = carried(estimate, layout)
            why = decide(scenario, current, proposed, estimate) or asked

        moves = moves_to(estimate, layout) if why else {}
        plan = layout.plan if why else kept(estimate, current, layout.plan)
        documents = plan_documents(large.kept_whole(estimate.scenario), plan, bool(moves))
        return ReplanResult(
            summarise(estimate, plan, documents),
            why,
            [(estimate.positions[row], routing) for row, routing in moves.items()],
            {estimate.positions[row]: layout.slots[row] for row in moves.keys() & layout.slots.keys()},
            provisional=bool(greedy or (not why and improvement(scenario, current, proposed))),
        )

    def _solve_around_pins(self, estimate: Estimate, current: Plan) -> tuple[Scenario, Plan]:
        """Return the capacity that open connections leave and a plan within it, or else do without them."""
        # The last plan has the solver's warm state, but the routes to keep are those that traffic has.
        start = self._last and replace(self._last, demands=current.demands)
        best = self._last = self._solve(estimate.scenario, start)
        pinned = estimate.pinned_beside(best)
        if not pinned:
            return estimate.scenario, best
        left = residual(estimate.scenario, estimate.translator.loads(pinned))
        if best.status == "partial" or fits(left, best):
            return left, best
        fitted = self._solve(left, best)
        if fitted.status == "partial":
            return estimate.scenario, best
        return left, replace(fitted, lower_bound=best.lower_bound)
