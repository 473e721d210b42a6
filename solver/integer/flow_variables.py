"""The flow half of the mixed-integer program: by arc or, under a delay bound, by route."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.commodities import decompose, list_commodities
from solver.core.problem import Clients, Floats, Ints, Problem, floats, group_clients, ints
from solver.core.routes import Routes, routes_from, usage_of
from solver.integer.matrix import Matrix
from solver.lp.arc_model import arc_ends, list_arcs

_MOST_ROUTES, _MOST_STEPS = 1000, 20_000  # for one demand: routes to list, and steps to try in listing them


class Loads(NamedTuple):
    """At a value of 1, ``column[i]`` puts ``amount[i]`` on ``pool[i]``."""

    column: Ints
    pool: Ints
    amount: Floats
    group: Ints  # columns of one group share out one flow, so their values add up to 1 at most


class ArcFlows:
    """A variable for each commodity on each link and at each site: the share of its client that goes there.

    Demands marked ``apart`` are clients of their own, as all must be that are unsplittable or have a
    delay bound. For an unsplittable demand the delay bound is exact. For another it holds only for the
    mean of its routes, so the program is then a relaxation.
    """

    def __init__(
        self, matrix: Matrix, problem: Problem, apart: NDArray[np.bool_], unserved: Ints, partial: bool
    ) -> None:
        """``unserved`` has the column of each demand's unserved share, which is 0 unless ``partial``."""
        self._problem, self._matrix = problem, matrix
        self._commodities = commodities = list_commodities(problem, _clients(problem, apart))
        self._arcs = arcs = list_arcs(problem, commodities)
        self._owner = self._owners(apart)[arcs.commodity]
        self._single = np.flatnonzero(np.append(problem.unsplittable, False)[self._owner])
        self._columns = matrix.columns(len(arcs.step), upper=1.0)
        self._leaves, enters = arc_ends(problem, commodities, arcs)
        self._conserve(enters, unserved)
        self._choices = self._choose_one_route(enters, partial)
        self._bound_delay(np.flatnonzero(self._owner >= 0), self._columns)
        if partial:
            self._bound_delay(self._single, self._choices)
        self.loads = Loads(self._columns[arcs.arc], arcs.resource, arcs.amount, self._columns[arcs.arc])

    def _owners(self, apart: NDArray[np.bool_]) -> Ints:
        """Return the demand of each commodity that has only one, and -1 for the others."""
        commodities = self._commodities
        owner, alone = np.full(len(commodities.size), -1), apart[commodities.demands]
        commodity = commodities.entry[alone]
        for _ in range(self._problem.size.shape[1]):
            owner[commodity] = commodities.demands[alone]
            commodity = commodities.successor[commodity]
        return owner

    def _conserve(self, enters: Ints, unserved: Ints) -> None:
        problem, commodities, matrix = self._problem, self._commodities, self._matrix
        count = len(commodities.size)
        sources = problem.source[commodities.demands] * count + commodities.entry
        shares = problem.rate[commodities.demands] / commodities.total[commodities.entry]
        supply = floats(np.bincount(sources, shares, problem.node_count * count))
        free = np.zeros(len(supply))
        free[commodities.target[commodities.finished] * count + commodities.finished] = np.inf
        rows = matrix.rows(len(supply), supply - free, supply + free)
        matrix.put(rows[sources], unserved[commodities.demands], shares)
        matrix.put(rows[self._leaves], self._columns)
        matrix.put(rows[enters], self._columns, -1.0)

    def _choose_one_route(self, enters: Ints, partial: bool) -> Ints:
        """Let unsplittable flow leave each node one way. Return by arc the 0-or-1 column that says so."""
        matrix, single, choices = self._matrix, self._single, self._columns.copy()
        if partial:  # the route may carry any share, so the choice needs variables of its own
            choices[single] = matrix.columns(len(single), upper=1.0)
            self._follow_choices(choices[single], enters)
        matrix.is_integer[choices[single]] = True
        forks, fork = np.unique(self._leaves[single], return_inverse=True)
        matrix.put(matrix.rows(len(forks), upper=1.0)[fork], choices[single])
        return choices

    def _follow_choices(self, choices: Ints, enters: Ints) -> None:
        """Keep unsplittable flow to the chosen arcs, which must form a path."""
        problem, commodities, matrix = self._problem, self._commodities, self._matrix
        arcs, single, count = self._arcs, self._single, len(commodities.size)
        width = np.ones(len(arcs.step))  # the largest share that each arc could carry
        np.minimum.at(width, arcs.arc, problem.capacity[arcs.resource] / arcs.amount)
        rows = matrix.rows(len(single), upper=0.0)
        matrix.put(rows, self._columns[single])
        matrix.put(rows, choices, -width[single])
        # The flow's own conservation implies this, but branch and bound is far quicker when told.
        is_end = np.zeros(problem.node_count * count, np.bool_)
        is_end[problem.source[commodities.demands] * count + commodities.entry] = True
        is_end[commodities.target[commodities.finished] * count + commodities.finished] = True
        slack = np.where(is_end, np.inf, 0.0)
        rows = matrix.rows(len(is_end), -slack, slack)
        matrix.put(rows[self._leaves[single]], choices)
        matrix.put(rows[enters[single]], choices, -1.0)

    def _bound_delay(self, chosen: Ints, columns: Ints) -> None:
        problem, step = self._problem, self._arcs.step
        budget = problem.delay_budget[problem.service]
        chosen = chosen[(step[chosen] < len(problem.tail)) & np.isfinite(budget[self._owner[chosen]])]
        demands, row = np.unique(self._owner[chosen], return_inverse=True)
        rows = self._matrix.rows(len(demands), upper=budget[demands])
        self._matrix.put(rows[row], columns[chosen], problem.link_delay[step[chosen]])

    def chosen_by(self, routes: Routes) -> Ints:
        """Return the 0-or-1 columns that are 1 when the unsplittable demands take these routes."""
        commodities, arcs, single = self._commodities, self._arcs, self._single
        keys = zip(arcs.step[single].tolist(), arcs.commodity[single].tolist())
        column = dict(zip(keys, self._choices[single].tolist()))
        entry, chosen = dict(zip(commodities.demands.tolist(), commodities.entry.tolist())), []
        for route in np.flatnonzero(self._problem.unsplittable[routes.owner]):
            commodity = entry[routes.owner[route]]
            for step in routes.steps[routes.start[route] : routes.start[route + 1]].tolist():
                chosen.append(column.get((step, commodity), -1))
                if step >= len(self._problem.tail):
                    commodity = commodities.successor[commodity]
        return np.array([found for found in chosen if found >= 0], np.int64)

    def routes(self, values: Floats, served: Floats) -> Routes:
        """Turn the columns' values into routes that carry the ``served`` rates."""
        problem, commodities, arcs = self._problem, self._commodities, self._arcs
        share = values[self._columns]
        share[self._single] *= values[self._choices[self._single]] > 0.5
        flows = np.zeros((len(problem.tail) + problem.node_count, len(commodities.size)))
        flows[arcs.step, arcs.commodity] = share * commodities.total[arcs.commodity]
        return decompose(problem._replace(rate=served), commodities, flows)


class RouteFlows:
    """A variable for each of the given routes: the share of its demand that it carries."""

    def __init__(self, matrix: Matrix, problem: Problem, routes: Routes, unserved: Ints) -> None:
        self._routes, self._rate = routes, problem.rate[routes.owner]
        self._columns = matrix.columns(len(routes.owner), upper=1.0)
        demands, row = np.unique(routes.owner, return_inverse=True)
        rows = matrix.rows(len(demands), 1.0, 1.0)
        matrix.put(rows, unserved[demands])
        matrix.put(rows[row], self._columns)
        usage = usage_of(problem, routes)
        route = np.repeat(np.arange(len(routes.owner)), np.diff(usage.start))
        amount = usage.amount * self._rate[route]
        self.loads = Loads(self._columns[route], ints(usage.resource), amount, unserved[routes.owner[route]])

    def routes(self, values: Floats) -> Routes:
        """Return the routes with the flows that the columns' values give them."""
        return self._routes._replace(flow=values[self._columns] * self._rate)


def _clients(problem: Problem, apart: NDArray[np.bool_]) -> Clients:
    """Group the demands into clients as usual, except that each of those ``apart`` is one by itself."""
    shared = group_clients(problem)
    alone = apart[shared.demands]
    begins = alone | np.roll(alone, 1)
    begins[shared.start[:-1]] = True
    first = np.flatnonzero(begins)
    client = shared.of_demands[first]
    return Clients(
        shared.service[client],
        shared.target[client],
        shared.reply[client],
        shared.demands,
        np.append(first, len(shared.demands)),
    )


def routes_in_time(problem: Problem, demands: Ints) -> Routes:
    """List every route that keeps its delay bound, for those of the ``demands`` that have few enough."""
    listed = [(demand, 0.0, steps) for demand in demands.tolist() for steps in _walks(problem, demand)]
    return routes_from(listed)


def _walks(problem: Problem, demand: int) -> list[tuple[int, ...]]:
    """Search depth first for the steps of all the demand's routes. Return none if they are too many."""
    nodes, links, service = problem.node_count, len(problem.tail), problem.service[demand]
    last, budget = int(problem.length[service]), float(problem.delay_budget[service])
    ahead = problem.delay_ahead[problem.delay_row[demand]].tolist()
    head, link_delay = problem.head.tolist(), problem.link_delay.tolist()
    usable = (problem.reverse >= 0) | ~problem.symmetric[service]
    exits = [out[usable[out]].tolist() for out in np.split(problem.out_links, problem.out_start[1:-1])]
    source = int(problem.source[demand])
    found: list[tuple[int, ...]] = []
    waiting: list[tuple[int, int, float, tuple[int, ...], tuple[int, ...]]] = [(0, source, 0.0, (), ())]
    for _ in range(_MOST_STEPS):
        if not waiting or len(found) > _MOST_ROUTES:
            break
        stage, node, delay, steps, visited = waiting.pop()
        if stage == last and node == problem.target[demand]:
            found.append(steps)
            continue
        if stage < last and problem.site_resource[problem.chain[service, stage], node] >= 0:
            waiting.append((stage + 1, node, delay, (*steps, links + node), ()))
        for link in exits[node]:
            arrival = delay + link_delay[link]
            if head[link] not in visited and arrival + ahead[stage * nodes + head[link]] <= budget:
                waiting.append((stage, head[link], arrival, (*steps, link), (*visited, node)))
    return [] if waiting else found
