"""The paper's linear or mixed-integer program over arcs and commodities, solved by HiGHS."""

from __future__ import annotations

from typing import Any, NamedTuple

import highspy
import numpy as np

from solver.core.commodities import Commodities, decompose, list_commodities
from solver.core.pools import Pools
from solver.core.problem import Floats, Ints, Problem, floats, ints
from solver.core.routes import Routes
from solver.lp import highs
from solver.run import Run


class _Arcs(NamedTuple):
    """The flow variables, each a share of its client's rate."""

    step: Ints
    commodity: Ints
    cost: Floats
    # What they take: entry i says that arc[i] takes amount[i] of resource[i].
    arc: Ints
    resource: Ints
    amount: Floats


class ArcModel:
    """Flows aggregated by destination; with ``pools``, also the whole units that they are billed in.

    Rows: each node and commodity, each resource, the total unserved, then those that govern units.
    Columns: each demand's unserved share, the arcs, then the units.
    """

    def __init__(self, problem: Problem, run: Run, pools: Pools | None = None, **options: object) -> None:
        self.problem, self.run, self.pools = problem, run, pools
        self.commodities = commodities = list_commodities(problem)
        self.arcs = _list_arcs(problem, commodities)
        self.model: Any = highs.new_model(run, **options)
        self._unserved = np.arange(len(commodities.demands))
        self._first_unit = len(commodities.demands) + len(self.arcs.step)
        self._first_resource = problem.node_count * len(commodities.size)
        self._total_row = self._first_resource + len(problem.capacity)
        self._weight = problem.rate[commodities.demands] / problem.rate.sum()
        self._unit = np.where((problem.capacity > 0) & (pools is None), problem.capacity, 1.0)
        self._values: Floats | None = None
        self._priced = self._optimal = False  # of the last solve: it minimised cost; it reached the optimum
        self._add_flows()
        hops = (
            (self.arcs.step < len(problem.tail)) * commodities.total[self.arcs.commodity] * problem.hop_price
        )
        flow_cost = self.arcs.cost + hops * (self.arcs.cost == 0) if pools is None else self.arcs.cost * 0
        unit_cost = np.zeros(0) if pools is None else self._add_units(pools)
        cost = np.concatenate((np.zeros(len(commodities.demands)), flow_cost, unit_cost))
        self._scale = 1 / np.median(cost[cost > 0]) if cost.any() else 1.0
        self._cost = cost * self._scale

    def _add_flows(self) -> None:
        problem, commodities, arcs, links = self.problem, self.commodities, self.arcs, len(self.problem.tail)
        count = len(commodities.size)
        entries = problem.source[commodities.demands] * count + commodities.entry
        shares = problem.rate[commodities.demands] / commodities.total[commodities.entry]
        supply = floats(np.bincount(entries, shares, self._first_resource))
        lower, upper = supply.copy(), supply
        exits = commodities.target[commodities.finished] * count + commodities.finished
        lower[exits], upper[exits] = -np.inf, np.inf
        limits = problem.capacity / self._unit * (self.pools is None)
        lower = np.append(lower, np.full(len(limits) + 1, -np.inf))
        highs.add_rows(self.model, lower, np.concatenate((upper, limits, [np.inf])))

        own, nothing = self._unserved, np.zeros(len(entries))
        rows = np.append(entries, np.full(len(own), self._total_row))
        highs.add_columns(
            self.model, nothing, nothing, np.tile(own, 2), rows, np.append(shares, self._weight)
        )

        own, nodes = np.arange(len(arcs.step)), np.arange(problem.node_count)
        leaves = np.append(problem.tail, nodes)[arcs.step] * count + arcs.commodity
        becomes = np.where(arcs.step < links, arcs.commodity, commodities.successor[arcs.commodity])
        enters = np.append(problem.head, nodes)[arcs.step] * count + becomes
        highs.add_columns(
            self.model,
            np.zeros(len(own)),
            np.full(len(own), np.inf),
            np.concatenate((own, own, arcs.arc)),
            np.concatenate((leaves, enters, self._first_resource + arcs.resource)),
            np.concatenate((np.ones(len(own)), -np.ones(len(own)), arcs.amount / self._unit[arcs.resource])),
        )

    def _add_units(self, pools: Pools) -> Floats:
        """Add a whole number per pool, and a choice of entry per price list. Return their costs."""
        count, first_row = len(pools.resource), self._total_row + 1
        own, listed = np.arange(count), np.flatnonzero(np.diff(pools.start))
        # Rows: a link's or node's limit; a listed pool's units equal its choice; it makes one choice.
        fixed = np.repeat([0.0, 1.0], len(listed))
        highs.add_rows(
            self.model, np.append(np.zeros(len(pools.limit)), fixed), np.append(pools.limit, fixed)
        )
        equal = first_row + len(pools.limit) + np.arange(len(listed))
        chooser = np.repeat(np.arange(len(listed)), np.diff(pools.start)[listed])
        choices = np.arange(len(chooser))
        cost = np.append(np.where(np.diff(pools.start), 0.0, self.problem.price), pools.prices)
        highs.add_columns(
            self.model,
            cost * 0,
            np.append(self.problem.capacity, np.ones(len(choices))),
            np.concatenate((own, own, listed, count + choices, count + choices)),
            np.concatenate(
                (
                    self._first_resource + own,
                    first_row + pools.resource,
                    equal,
                    equal[chooser],
                    equal[chooser] + len(listed),
                )
            ),
            np.concatenate(
                (
                    -np.ones(count),
                    np.ones(count + len(listed)),
                    pools.start[listed][chooser] - choices,
                    np.ones(len(choices)),
                )
            ),
        )
        columns = self._first_unit + np.arange(len(cost), dtype=np.int32)
        self.model.changeColsIntegrality(len(cost), columns, np.ones(len(cost), np.uint8))
        return cost

    def tighten(self) -> None:
        """Require a share of a unit as large as the share of any client that uses it.

        Whole units satisfy this anyway, but it lifts the relaxation when flows are smaller than units.
        """
        small = np.flatnonzero(self.arcs.amount < 1)
        pairs = (len(self._unserved) + self.arcs.arc[small], self._first_unit + self.arcs.resource[small])
        count, columns = len(small), np.column_stack(pairs).ravel().astype(np.int32)
        start, values = 2 * np.arange(count, dtype=np.int32), np.tile([1.0, -1.0], count)
        self.model.addRows(count, np.full(count, -np.inf), np.zeros(count), 2 * count, start, columns, values)

    def priced(self) -> Any:
        """Return HiGHS's model of serving everything at the least cost, to run by hand."""
        highs.set_costs(self.model, self._cost)
        return self.model

    def solve(self, known: Routes | None = None) -> bool:
        """Serve as much as possible at the least cost, from any ``known`` routes. Tell if that ended."""
        if known is None or not known.unserved(self.problem).any():
            if self._minimise(self._cost, known) or self._values is not None or self.run.over():
                return self._optimal
            if self.model.getModelStatus() == highspy.HighsModelStatus.kSolutionLimit:
                return False
        own = self._unserved
        highs.set_bounds(self.model, own, np.zeros(len(own)), np.ones(len(own)))
        gap = self.model.getOptions().mip_rel_gap
        highs.set_options(self.model, mip_rel_gap=0.0)
        self._minimise(np.append(1e4 * self._weight, np.zeros(len(self._cost) - len(own))), known)
        if self._values is None:
            return False
        highs.set_options(self.model, mip_rel_gap=gap)
        highs.limit_row(self.model, self._total_row, float((self._weight * self._values[own]).sum()))
        return self._minimise(self._cost, None)

    def _minimise(self, cost: Floats, known: Routes | None) -> bool:
        highs.set_costs(self.model, cost)
        if self.pools is not None and self._values is not None:
            self.model.setSolution(len(cost), np.arange(len(cost), dtype=np.int32), self._values)
        elif self.pools is not None and known is not None:
            units = self.pools.units(known)
            self.model.setSolution(
                len(units), self._first_unit + np.arange(len(units), dtype=np.int32), units
            )
        self._priced, self._optimal = cost is self._cost, highs.optimise(self.model, self.run)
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
                self._values[len(self._unserved) : self._first_unit] * commodities.total[arcs.commodity]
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
    def bound(self) -> float:
        """What branch and bound has proven about plans that serve as much as the solution does."""
        bound = self.model.getInfo().mip_dual_bound / self._scale if self._priced else 0.0
        return max(0.0, bound) if np.isfinite(bound) else 0.0

    @property
    def iterations(self) -> int:
        """The simplex and interior-point iterations of the last solve."""
        info = self.model.getInfo()
        return max(0, info.simplex_iteration_count) + max(0, info.ipm_iteration_count)


def _list_arcs(problem: Problem, commodities: Commodities) -> _Arcs:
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
    return _Arcs(
        step[kept],
        commodity[kept],
        cost[kept],
        ints(np.cumsum(kept) - 1)[arc[used]],
        resource[used],
        amount[used],
    )
