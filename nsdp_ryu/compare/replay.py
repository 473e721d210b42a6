"""A time series of demands, replayed through the controller's planner. No packets are sent."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from nsdp_ryu.compare.scores import Score, score
from nsdp_ryu.planner.replan import Replanner
from nsdp_ryu.planner.snapshot import Ends, MeasuredDemand, Snapshot
from nsdp_ryu.planner.translator import Translator, priced
from nsdp_ryu.rules.routes import Routing, Wire
from solver.model import Demand, Scenario
from solver.plan import Plan
from solver.plan.accounting import link_keys


class Replay:
    """One controller, with the scenario's settings or a ``held`` plan. Its moves take effect at once."""

    def __init__(self, label: str, scenario: Scenario, held: Plan | None = None) -> None:
        self.traceback = ""  # of the method's first failure
        self._label = label
        self._network = replace(scenario, demands=())
        self._dpids = {node.name: node.dpid for node in scenario.nodes}
        self._translator = Translator(self._network, self._wires())
        self._planner = Replanner(held=held)
        self._installed: dict[Ends, Routing] = {}

    def step(self, time: str, demands: Sequence[Demand], bound: float | None = None) -> Score:
        """Show the planner some demands, and send them all along its routes.

        ``bound`` is on the cost of serving them all.
        """
        demands = [demand for demand in demands if demand.rate]
        rows, translator = list(map(self._row, demands)), self._translator
        result = self._planner.replan(Snapshot(self._network, translator.wires, rows))
        self.traceback = self.traceback or result.traceback
        routings, moved = [row.routing for row in rows], 0.0
        for position, routing in result.moves:
            row = rows[position]
            moved += row.rate * moved_share(row.routing, routing)
            routings[position] = self._installed[row.source, row.target, row.service] = routing
        scenario = replace(self._network, demands=tuple(demands))
        plan = priced(scenario, list(map(translator.demand_plan, rows, routings)))
        figures = score(self._label, scenario, plan, bound if plan.status == "feasible" else None)
        return figures._replace(
            time=time,
            seconds=result.summary.solve_seconds if result.summary else None,
            moved=moved / figures.rate if figures.rate else 0.0,
            error=result.refusal,
        )

    def _row(self, demand: Demand) -> MeasuredDemand:
        ends = self._dpids[demand.source], self._dpids[demand.target], demand.service
        reply = demand.rate if demand.reply_rate is None else demand.reply_rate
        reply *= self._network.services[demand.service].symmetric
        return MeasuredDemand(*ends, demand.rate, reply, self._installed.get(ends, ()))

    def _wires(self) -> list[Wire]:
        """A cable's number serves as its port at both ends."""
        ports: dict[object, int] = {}
        wires = []
        for source, target, lane in link_keys(self._network.links):
            port = ports.setdefault((frozenset((source, target)), lane), len(ports) + 1)
            wires.append(Wire(self._dpids[source], port, self._dpids[target], port))
        return wires


def moved_share(before: Routing, after: Routing) -> float:
    """Return the share of a demand that changes its route. A first route is no move."""
    shares = dict(after)
    return sum(max(0.0, share - shares.get(steps, 0.0)) for steps, share in before)
