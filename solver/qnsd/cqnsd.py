"""C-QNSD: QNSD in whole units, where a node forwards only what has just arrived (the paper's section VI)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.commodities import Commodities, decompose, list_commodities, violation
from solver.core.jit import inner, kernel
from solver.core.pools import Pools, price_of, units_for
from solver.core.problem import Floats, Ints, Problem, starts
from solver.core.routes import Routes, routes_from
from solver.qnsd.queues import THETA, Queues, chunk_size, empty_queues, iteration_budget, update_queues
from solver.run import Run

_UPDATES = 3e6  # the work of a default solve, in commodity-link updates
_MOST_ITERATIONS = 8191
_SETTLED = 200  # iterations with every flow conserved, after which momentum has died away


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
    kind: Ints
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
        kinds, count = len(self.commodities.size), len(pools.resource)
        owner = np.append(problem.tail, pools.resource[links:] - links)
        self._state = _State(
            np.zeros((len(pools.limit), kinds)),
            np.zeros((problem.node_count, kinds)),
            np.zeros(count),
            np.zeros(len(pools.limit)),
            np.zeros(count, np.int64),
            np.zeros(1, np.int64),
            starts(np.bincount(owner, minlength=problem.node_count)),
            np.argsort(owner, kind="stable"),
        )
        self._knapsack = _Knapsack(*np.zeros((2, kinds), np.int64), *np.zeros((2, kinds)))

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


def suitable_v(problem: Problem, distance: Floats, iterations: int, theta: float) -> float:
    """Choose V so that queues outweigh the price of whole units early in ``iterations``."""
    wanted = (problem.rate > 0) & np.isfinite(distance)
    if not distance[wanted].any():
        return 1.0
    rate = problem.rate[wanted].mean()
    # A flow far below one unit must build a longer queue before it is worth a unit.
    return float(0.02 * iterations * rate * min(rate, 1.0) / (1 - theta) / distance[wanted].mean())


def start_with_cqnsd(pools: Pools, distance: Floats, run: Run) -> Routes:
    """Run C-QNSD until it settles or its budget ends, and return the whole routes in its last iterate."""
    with run.phase("c-qnsd") as tally:
        problem = pools.problem
        budget = iteration_budget(problem, _UPDATES, _MOST_ITERATIONS)
        if not budget:
            return routes_from([])
        cqnsd = CQnsd(pools, suitable_v(problem, distance, budget, THETA), THETA)
        chunk = min(_SETTLED, chunk_size(problem, cqnsd.commodities))
        while cqnsd.iterations < budget and cqnsd.calm < _SETTLED and not run.over():
            cqnsd.advance(min(chunk, budget - cqnsd.iterations))
            tally.iterations = cqnsd.iterations
            run.show(tally)
        return decompose(problem, cqnsd.commodities, cqnsd.flows)


@kernel
def _total_price(pools: Pools, loads: Floats) -> float:
    total = 0.0
    for pool in range(len(loads)):
        total += price_of(pools, pool, units_for(loads[pool]))
    return total


@kernel
def _iterate(
    pools: Pools,
    kinds: Commodities,
    queues: Queues,
    state: _State,
    sack: _Knapsack,
    v: float,
    theta: float,
    count: int,
) -> None:
    nodes, commodities = state.arrived.shape
    for _ in range(count):
        _collect_arrivals(pools.problem, kinds, queues, state)
        update_queues(queues, kinds, theta)
        for pool in range(len(state.loads)):
            state.loads[pool], state.decided[pool], state.used[pools.resource[pool]] = 0.0, 0, 0.0
        for node in range(nodes):
            present = np.int64(0)
            for kind in range(commodities):
                if state.arrived[node, kind] > 1e-12 * kinds.total[kind]:
                    sack.present[present] = kind
                    present += 1
            while present and _take_best_exit(pools, kinds, queues, state, sack, v, node, present):
                pass
        state.calm[0] += 1
        for node in range(nodes):
            for kind in range(commodities):
                excess = queues.change[node, kind] + queues.arrivals[node, kind]
                if abs(excess) > 1e-9 * kinds.total[kind] and (
                    kinds.function[kind] >= 0 or kinds.target[kind] != node
                ):
                    state.calm[0] = 0


@inner
def _collect_arrivals(problem: Problem, kinds: Commodities, queues: Queues, state: _State) -> None:
    """Turn the last iteration's flows into what each node may forward now, and clear them."""
    links = len(problem.tail)
    for node in range(state.arrived.shape[0]):
        for kind in range(state.arrived.shape[1]):
            state.arrived[node, kind] = queues.arrivals[node, kind]
    for step in range(state.flows.shape[0]):
        node = problem.head[step] if step < links else step - links
        for kind in range(state.flows.shape[1]):
            if state.flows[step, kind] > 0:
                state.arrived[node, kind if step < links else kinds.successor[kind]] += state.flows[
                    step, kind
                ]
                state.flows[step, kind] = 0.0


@inner
def _take_best_exit(
    pools: Pools,
    kinds: Commodities,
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
        items = _list_items(problem, kinds, queues, state, sack, v, node, present, pool)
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
        kind, load = sack.kind[item], min(sack.load[item], room)
        flow = state.arrived[node, kind] * (load / sack.load[item])
        room -= load
        state.loads[best] += load
        state.flows[step, kind] += flow
        state.arrived[node, kind] -= flow
        queues.change[node, kind] -= flow
        if step >= links:
            queues.change[node, kinds.successor[kind]] += flow
        else:
            queues.change[problem.head[step], kind] += flow
            if kinds.reply[kind] > 0:
                reverse = problem.reverse[step]
                state.loads[reverse] += flow * kinds.reply[kind] * problem.link_need[reverse]
    return True


@inner
def _list_items(
    problem: Problem,
    kinds: Commodities,
    queues: Queues,
    state: _State,
    sack: _Knapsack,
    v: float,
    node: int,
    present: int,
    pool: int,
) -> int:
    items = 0
    for kind in sack.present[:present]:
        function, gain = kinds.function[kind], queues.virtual[node, kind]
        if pool < len(problem.tail):
            reverse = problem.reverse[pool]
            if kinds.two_way[kind] and reverse < 0:
                continue
            gain -= queues.virtual[problem.head[pool], kind]
            gain -= v * kinds.reply[kind] * problem.link_need[reverse] * problem.price[reverse]
            need = kinds.size[kind] * problem.link_need[pool]
        elif function >= 0 and problem.site_resource[function, node] == pool:
            gain -= queues.virtual[node, kinds.successor[kind]]
            need = (kinds.size[kind] + kinds.reply[kind]) * problem.site_need[function, node]
        else:
            continue
        if gain > 0 and state.arrived[node, kind] > 0 and (function >= 0 or kinds.target[kind] != node):
            need = max(need, 1e-100)  # what takes nothing goes first
            at = items
            while at > 0 and sack.gain[at - 1] < gain / need:
                sack.kind[at], sack.gain[at], sack.load[at] = (
                    sack.kind[at - 1],
                    sack.gain[at - 1],
                    sack.load[at - 1],
                )
                at -= 1
            sack.kind[at], sack.gain[at], sack.load[at] = kind, gain / need, need * state.arrived[node, kind]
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
