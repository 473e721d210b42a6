"""The paper's linear program over arcs and commodities, solved by HiGHS."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from solver.core.commodities import Commodities, decompose, list_commodities
from solver.core.problem import Floats, Ints, Problem, floats, ints
from solver.core.routes import Routes
from solver.lp import highs
from solver.run import Run


class Arcs(NamedTuple):
    """The flow variables, each a share of its client's rate."""

    step: Ints
    commodity: Ints
    cost: Floats
    # What they take: entry i says that arc[i] takes amount[i] of resource[i].
    arc: Ints
    resource: Ints
    amount: Floats


class ArcModel:
    """Flows aggregated by destination.

    Rows: each node and commodity, each resource, then the total unserved.
    Columns: each demand's unserved share, then the arcs.
    """

    def __init__(self, problem: Problem, run: Run, **options: object) -> None:
        self.problem, self.run = problem, run
        self.commodities = commodities = list_commodities(problem)
        self.arcs = list_arcs(problem, commodities)
        self.model: Any = highs.new_model(run, **options)
        self._unserved = np.arange(len(commodities.demands))
        self._first_resource = problem.node_count * len(commodities.size)
        self._total_row = self._first_resource + len(problem.capacity)
        self._weight = problem.rate[commodities.demands] / problem.rate.sum()
        self._unit = np.where(problem.capacity > 0, problem.capacity, 1.0)
        self._values: Floats | None = None
        self._priced = self._optimal = False  # of the last solve: it minimised cost; it reached the optimum
        self._add_flows()
        hops = (
            (self.arcs.step < len(problem.tail)) * commodities.total[self.arcs.commodity] * problem.hop_price
        )
        cost = np.append(np.zeros(len(commodities.demands)), self.arcs.cost + hops * (self.arcs.cost == 0))
        self._scale = 1 / np.median(cost[cost > 0]) if cost.any() else 1.0
        self._cost = cost * self._scale

    def _add_flows(self) -> None:
        problem, commodities, arcs = self.problem, self.commodities, self.arcs
        count = len(commodities.size)
        entries = problem.source[commodities.demands] * count + commodities.entry
        shares = problem.rate[commodities.demands] / commodities.total[commodities.entry]
        supply = floats(np.bincount(entries, shares, self._first_resource))
        lower, upper = supply.copy(), supply
        exits = commodities.target[commodities.finished] * count + commodities.finished
        lower[exits], upper[exits] = -np.inf, np.inf
        limits = problem.capacity / self._unit
        lower = np.append(lower, np.full(len(limits) + 1, -np.inf))
        highs.add_rows(self.model, lower, np.concatenate((upper, limits, [np.inf])))

        own, nothing = self._unserved, np.zeros(len(entries))
        rows = np.append(entries, np.full(len(own), self._total_row))
        highs.add_columns(
            self.model, nothing, nothing, np.tile(own, 2), rows, np.append(shares, self._weight)
        )

        own, (leaves, enters) = np.arange(len(arcs.step)), arc_ends(problem, commodities, arcs)
        highs.add_columns(
            self.model,
            np.zeros(len(own)),
            np.full(len(own), np.inf),
            np.concatenate((own, own, arcs.arc)),
            np.concatenate((leaves, enters, self._first_resource + arcs.resource)),
            np.concatenate((np.ones(len(own)), -np.ones(len(own)), arcs.amount / self._unit[arcs.resource])),
        )

    def priced(self) -> Any:
        """Return HiGHS's model of serving everything at the least cost, to run by hand."""
        highs.set_costs(self.model, self._cost)
        return self.model

    def solve(self) -> bool:
        """Serve as much as possible at the least cost. Tell whether that ended."""
        if self._minimise(self._cost) or self._values is not None or self.run.over():
            return self._optimal
        own = self._unserved
        highs.set_bounds(self.model, own, np.zeros(len(own)), np.ones(len(own)))
        self._minimise(np.append(1e4 * self._weight, np.zeros(len(self._cost) - len(own))))
        if self._values is None:
            return False
        highs.limit_row(self.model, self._total_row, float((self._weight * self._values[own]).sum()))
        return self._minimise(self._cost)

    def _minimise(self, cost: Floats) -> bool:
        highs.set_costs(self.model, cost)
        self._priced = cost is self._cost
        try:
            self._optimal = highs.optimise(self.model, self.run)
        except highs.HighsError:  # the interior point method can fail where the demand does not fit
            highs.check(self.model.clearSolver())
            highs.set_options(self.model, solver="simplex")
            self._optimal = highs.optimise(self.model, self.run)
        values = highs.values(self.model)
        self._values = self._values if values is None else values
        return self._optimal

    def routes(self) -> Routes:
        """Return the routes of the best solution found, which may be none."""
        commodities, arcs = self.commodities, self.arcs
        flows = np.zeros((len(self.problem.tail) + self.problem.node_count, len(commodities.size)))
        rate = self.problem.rate.copy()
        if self._values is not None:
            flows[arcs.step, arcs.commodity] = (
                self._values[len(self._unserved) :] * commodities.total[arcs.commodity]
            )
            rate[commodities.demands] *= np.maximum(1 - self._values[self._unserved], 0.0)
        return decompose(self.problem._replace(rate=rate), commodities, flows)

    def prices(self) -> tuple[Floats, float]:
        """Return a linear program's duals: each resource's congestion price, and that of unserved rate."""
        if not (self._priced and self._optimal):
            return np.zeros(len(self._unit)), np.inf
        duals = np.maximum(-np.array(self.model.getSolution().row_dual), 0.0) / self._scale
        assert self._values is not None
        partial = self._values[self._unserved].any()
        penalty = duals[self._total_row] / self.problem.rate.sum() if partial else np.inf
        return duals[self._first_resource : self._total_row] / self._unit, float(penalty)

    @property
    def iterations(self) -> int:
        """The simplex and interior-point iterations of the last solve."""
        info = self.model.getInfo()
        return max(0, info.simplex_iteration_count) + max(0, info.ipm_iteration_count)


def arc_ends(problem: Problem, commodities: Commodities, arcs: Arcs) -> tuple[Ints, Ints]:
    """Return where each arc's flow leaves and where it enters, as ``node * commodities + commodity``."""
    count, nodes = len(commodities.size), np.arange(problem.node_count)
    becomes = np.where(arcs.step < len(problem.tail), arcs.commodity, commodities.successor[arcs.commodity])
    leaves = np.append(ints(problem.tail), nodes)[arcs.step] * count + arcs.commodity
    return leaves, np.append(ints(problem.head), nodes)[arcs.step] * count + becomes


def list_arcs(problem: Problem, commodities: Commodities) -> Arcs:
    """List the links and sites that each commodity may use, and what it takes of them."""
    links = len(problem.tail)
    delivered = (commodities.function < 0) & (problem.tail[:, None] == commodities.target)
    link, carried = np.nonzero(~delivered & ~(commodities.two_way & (problem.reverse[:, None] < 0)))
    waiting = np.flatnonzero(commodities.function >= 0)
    row, node = np.nonzero(problem.site_resource[commodities.function[waiting]] >= 0)
    processed = waiting[row]
    site = commodities.function[processed], node
    step, commodity = np.append(link, links + node), np.append(carried, processed)

    reverse = problem.reverse[link]
    arc = np.concatenate((np.arange(len(step)), np.arange(len(link))))
    resource = np.concatenate((link, problem.site_resource[site], reverse))
    amount = commodities.total[commodity[arc]] * np.concatenate(
        (
            commodities.size[carried] * problem.link_need[link],
            (commodities.size + commodities.reply)[processed] * problem.site_need[site],
            commodities.reply[carried] * problem.link_need[reverse],
        )
    )
    price = np.concatenate((problem.price[link], problem.site_price[site], problem.price[reverse]))
    cost = floats(np.bincount(arc, amount * price, len(step)))
    # An arc that can carry nothing, or only rounding error, gets no variable.
    kept = np.bincount(arc, amount > highs.LARGEST_COEFFICIENT * problem.capacity[resource], len(step)) == 0
    used = (amount > 0) & kept[arc]
    return Arcs(
        step[kept],
        commodity[kept],
        cost[kept],
        ints(np.cumsum(kept) - 1)[arc[used]],
        resource[used],
        amount[used],
    )
