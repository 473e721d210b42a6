"""C-QNSD: QNSD in whole units, where a node forwards only what has just arrived (the paper's section VI)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.commodities import Commodities, list_commodities, violation
from solver.core.jit import inner, kernel
from solver.core.pools import Pools, price_of, units_for
from solver.core.problem import Floats, Ints, Problem, starts
from solver.qnsd.queues import Queues, empty_queues, update_queues

_TRANSIENT = 0.02  # of the iterations: the time that the queues get to outweigh a whole unit's price
_SETTLED = 200  # iterations with every flow conserved, by when momentum has died away


class _State(NamedTuple):
    """The last iteration."""

    flows: Floats  # by step and commodity
    arrived: Floats  # by node and commodity: what the iteration before brought, less what has gone on
    loads: Floats  # by pool
    used: Floats  # by link and node: units allocated
    decided: Ints  # by pool
    calm: Ints  # one number: iterations since a queue last changed
    # A node's exits are its links and its pools of compute: exits[exit_start[u]:exit_start[u + 1]]
    exit_start: Ints
    exits: Ints


class _Knapsack(NamedTuple):
    """Scratch for the commodities that would gain from one exit, best gain per unit first."""

    present: Ints  # the commodities that arrived at the node
    commodity: Ints
    gain: Floats  # per unit of the exit's pool
    load: Floats


class CQnsd:
    """The iteration. Its solution is its last iterate, which is a plan once it has settled."""

    def __init__(self, pools: Pools, v: float, theta: float) -> None:
        self.pools, self.v, self.theta = pools, float(v), float(theta)
        problem, links = pools.problem, len(pools.problem.tail)
        self.commodities = list_commodities(problem)
        self.queues = empty_queues(problem, self.commodities)
        self.iterations = 0
        width, count = len(self.commodities.size), len(pools.resource)
        owner = np.append(problem.tail, pools.resource[links:] - links)
        self._state = _State(
            np.zeros((len(pools.limit), width)),
            np.zeros((problem.node_count, width)),
            np.zeros(count),
            np.zeros(len(pools.limit)),
            np.zeros(count, np.int64),
            np.zeros(1, np.int64),
            starts(np.bincount(owner, minlength=problem.node_count)),
            np.argsort(owner, kind="stable"),
        )
        self._knapsack = _Knapsack(*np.zeros((2, width), np.int64), *np.zeros((2, width)))

    def advance(self, iterations: int) -> None:
        """Run this many more iterations."""
        state, queues = self._state, self.queues
        _iterate(self.pools, self.commodities, queues, state, self._knapsack, self.v, self.theta, iterations)
        self.iterations += iterations

    @property
    def flows(self) -> Floats:
        """The flow of each commodity on each link and through each node's functions."""
        return self._state.flows.copy()

    @property
    def cost(self) -> float:
        """The price of the units allocated."""
        return _total_price(self.pools, self._state.loads)

    @property
    def violation(self) -> float:
        """The largest excess of inflow over outflow."""
        return violation(self.pools.problem, self.commodities, self._state.flows)

    @property
    def calm(self) -> int:
        """For how many iterations every flow has been conserved."""
        return int(self._state.calm[0])

    @property
    def is_settled(self) -> bool:
        """Whether further iterations would change nothing."""
        return self.calm >= _SETTLED


def suitable_v(problem: Problem, distance: Floats, iterations: int, theta: float) -> float:
    """Choose V so that queues outweigh the price of whole units early in ``iterations``."""
    wanted = (problem.rate > 0) & np.isfinite(distance)
    if not distance[wanted].any():
        return 1.0
    rate = problem.rate[wanted].mean()
    # A flow far below one unit must build a longer queue before it is worth a unit.
    growth = rate * min(rate, 1.0) / (1 - theta)
    return float(_TRANSIENT * iterations * growth / distance[wanted].mean())


@kernel
def _total_price(pools: Pools, loads: Floats) -> float:
    total = 0.0
    for pool in range(len(loads)):
        total += price_of(pools, pool, units_for(loads[pool]))
    return total


@kernel
def _iterate(
    pools: Pools,
    commodities: Commodities,
    queues: Queues,
    state: _State,
    sack: _Knapsack,
    v: float,
    theta: float,
    count: int,
) -> None:
    nodes, width = state.arrived.shape
    for _ in range(count):
        _collect_arrivals(pools.problem, commodities, queues, state)
        update_queues(queues, commodities, theta)
        for pool in range(len(state.loads)):
            state.loads[pool], state.decided[pool], state.used[pools.resource[pool]] = 0.0, 0, 0.0
        for node in range(nodes):
            present = np.int64(0)
            for commodity in range(width):
                if state.arrived[node, commodity] > 1e-12 * commodities.total[commodity]:
                    sack.present[present] = commodity
                    present += 1
            while present and _take_best_exit(pools, commodities, queues, state, sack, v, node, present):
                pass
        state.calm[0] += 1
        for node in range(nodes):
            for commodity in range(width):
                excess = queues.change[node, commodity] + queues.arrivals[node, commodity]
                if abs(excess) > 1e-9 * commodities.total[commodity] and (
                    commodities.function[commodity] >= 0 or commodities.target[commodity] != node
                ):
                    state.calm[0] = 0


@inner
def _collect_arrivals(problem: Problem, commodities: Commodities, queues: Queues, state: _State) -> None:
    """Turn the last iteration's flows into what each node may forward now, and clear them."""
    links = len(problem.tail)
    for node in range(state.arrived.shape[0]):
        for commodity in range(state.arrived.shape[1]):
            state.arrived[node, commodity] = queues.arrivals[node, commodity]
    for step in range(state.flows.shape[0]):
        node = problem.head[step] if step < links else step - links
        for commodity in range(state.flows.shape[1]):
            if state.flows[step, commodity] > 0:
                state.arrived[node, commodity if step < links else commodities.successor[commodity]] += (
                    state.flows[step, commodity]
                )
                state.flows[step, commodity] = 0.0


@inner
def _take_best_exit(
    pools: Pools,
    commodities: Commodities,
    queues: Queues,
    state: _State,
    sack: _Knapsack,
    v: float,
    node: int,
    present: int,
) -> bool:
    """Find the undecided exit and the units whose knapsack is worth most, and fill it if it is worth any."""
    problem, links = pools.problem, len(pools.problem.tail)
    best, best_units, best_worth, items = -1, 0.0, 0.0, 0
    begin, end = state.exit_start[node], state.exit_start[node + 1]
    for index in range(begin, end + 1):  # the extra turn lists the winner's items again
        pool = state.exits[index] if index < end else best
        if pool < 0 or state.decided[pool]:
            continue
        items = _list_items(problem, commodities, queues, state, sack, v, node, present, pool)
        room = min(
            problem.capacity[pool], pools.limit[pools.resource[pool]] - state.used[pools.resource[pool]]
        )
        units, worth = _best_units(pools, sack, items, v, pool, room)
        if worth > best_worth:
            best, best_units, best_worth = pool, units, worth
    if best < 0:
        return False
    step, room = pools.resource[best], best_units
    state.decided[best] = 1
    state.used[step] += best_units
    for item in range(items):
        commodity, load = sack.commodity[item], min(sack.load[item], room)
        flow = state.arrived[node, commodity] * (load / sack.load[item])
        room -= load
        state.loads[best] += load
        state.flows[step, commodity] += flow
        state.arrived[node, commodity] -= flow
        queues.change[node, commodity] -= flow
        if step >= links:
            queues.change[node, commodities.successor[commodity]] += flow
        else:
            queues.change[problem.head[step], commodity] += flow
            if commodities.reply[commodity] > 0:
                reverse = problem.reverse[step]
                state.loads[reverse] += flow * commodities.reply[commodity] * problem.link_need[reverse]
    return True


@inner
def _list_items(
    problem: Problem,
    commodities: Commodities,
    queues: Queues,
    state: _State,
    sack: _Knapsack,
    v: float,
    node: int,
    present: int,
    pool: int,
) -> int:
    items = 0
    for commodity in sack.present[:present]:
        function, gain = commodities.function[commodity], queues.virtual[node, commodity]
        if pool < len(problem.tail):
            reverse = problem.reverse[pool]
            if commodities.two_way[commodity] and reverse < 0:
                continue
            gain -= queues.virtual[problem.head[pool], commodity]
            gain -= v * commodities.reply[commodity] * problem.link_need[reverse] * problem.price[reverse]
            need = commodities.size[commodity] * problem.link_need[pool]
        elif function >= 0 and problem.site_resource[function, node] == pool:
            gain -= queues.virtual[node, commodities.successor[commodity]]
            need = (commodities.size[commodity] + commodities.reply[commodity]) * problem.site_need[
                function, node
            ]
        else:
            continue
        if (
            gain > 0
            and state.arrived[node, commodity] > 0
            and (function >= 0 or commodities.target[commodity] != node)
        ):
            need = max(need, 1e-100)  # what takes nothing goes first
            at = items
            while at > 0 and sack.gain[at - 1] < gain / need:
                sack.commodity[at], sack.gain[at], sack.load[at] = (
                    sack.commodity[at - 1],
                    sack.gain[at - 1],
                    sack.load[at - 1],
                )
                at -= 1
            sack.commodity[at], sack.gain[at], sack.load[at] = (
                commodity,
                gain / need,
                need * state.arrived[node, commodity],
            )
            items += 1
    return items


@inner
def _best_units(
    pools: Pools, sack: _Knapsack, items: int, v: float, pool: int, room: float
) -> tuple[float, float]:
    """Return the units that make the fractional knapsack worth most, net of their price, and that worth."""
    best_units, best_worth, load, gain = 0.0, 0.0, 0.0, 0.0
    room += 1e-50  # for what takes nothing
    for item in range(items):
        # Worth is linear while one item fills the units, so only the first and last of them can be best.
        after = load + sack.load[item]
        for candidate in (units_for(load), np.floor(after), units_for(after)):
            units = min(candidate + 1e-50, room)
            worth = (
                gain
                + (min(units, after) - load) * sack.gain[item]
                - v * price_of(pools, pool, np.floor(units))
            )
            if units >= load and worth > best_worth:
                best_units, best_worth = units, worth
        load, gain = after, gain + sack.load[item] * sack.gain[item]
    return best_units, best_worth
