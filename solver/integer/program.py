"""The whole problem as a mixed-integer program, for HiGHS's branch and bound."""

from __future__ import annotations

from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from solver.core.pools import ROUNDING, Pools
from solver.core.problem import Floats, Ints, Problem, group_clients
from solver.core.routes import Routes, join, routes_from
from solver.integer.flow_variables import ArcFlows, Loads, RouteFlows, routes_in_time
from solver.integer.matrix import Matrix
from solver.integer.price_lists import segments_of
from solver.lp import highs
from solver.run import Run

_TOLERANCE = 1e-7  # HiGHS's, on rows and on integrality
# Against loads of more units than this, that tolerance is too fine for floating point, and HiGHS proves
# false bounds. One unit hardly matters there, so such a pool is relaxed to divisible units.
_MOST_WHOLE_UNITS = 1e5
_DETAILED = 5000  # flow variables, up to which a tighter and larger formulation pays


class Outcome(NamedTuple):
    """What branch and bound found and proved."""

    routes: Routes  # these may be none, or overstep a delay bound that the program had to relax
    least_unserved: float  # no plan leaves less unserved
    bound: float  # no plan costs less, among those that leave at most ``holds_to`` unserved
    holds_to: float
    finished: bool  # the search ended at its gap, and not at a limit
    iterations: int


def count_flow_variables(problem: Problem) -> int:
    """Return about how many flow variables the program has."""
    apart = _must_be_apart(problem)
    shared = group_clients(problem, (problem.rate > 0) & ~apart)
    services = np.append(shared.service, problem.service[apart])
    return int((problem.length[services] + 1).sum()) * (len(problem.tail) + problem.node_count)


def _must_be_apart(problem: Problem) -> NDArray[np.bool_]:
    return (problem.rate > 0) & (problem.unsplittable | np.isfinite(problem.delay_budget)[problem.service])


def branch_and_bound(
    pools: Pools, known: Routes | None, gap: float, run: Run, seconds: float, **options: object
) -> Outcome:
    """Serve the most, then pay least, starting from any ``known`` routes. ``options`` are HiGHS's."""
    deadline = run.elapsed + seconds
    if known is None or not known.unserved(pools.problem).any():
        program = _Program(pools, gap, False, run, deadline, options)
        outcome = program.pay_least(known)
        if not program.is_infeasible:
            return outcome
    program = _Program(pools, gap, True, run, deadline, options)
    served_most = program.serve_most(known)
    outcome = program.pay_least(known)
    return outcome._replace(finished=outcome.finished and served_most)


class _Program:
    """Flows that load pools, and units that pay for the loads. Only if ``partial`` may demand be left out."""

    def __init__(
        self, pools: Pools, gap: float, partial: bool, run: Run, deadline: float, options: dict[str, object]
    ) -> None:
        problem, self._matrix = pools.problem, Matrix()
        self._pools, self._partial, self._run, self._deadline = pools, partial, run, deadline
        self._unserved = self._matrix.columns(len(problem.rate), upper=(problem.rate > 0) * float(partial))
        self._weight = problem.rate / problem.rate.sum()
        self._total_row = self._matrix.rows(1)
        self._matrix.put(self._total_row, self._unserved, self._weight)
        detailed = count_flow_variables(problem) <= _DETAILED
        loads = self._add_flows(detailed)
        self._add_units(loads)
        in_use = self._add_price_lists(gap / 4)
        if detailed and not pools.divisible:
            self._link(loads, in_use)
        self._gap = max(0.0, gap - self._segments.error)
        self._model: Any = highs.new_model(run, mip_feasibility_tolerance=_TOLERANCE, **options)
        self._matrix.load_into(self._model)
        self._values: Floats | None = None
        self._least_unserved, self._holds_to, self._iterations = 0.0, 0.0, 0

    def _add_flows(self, detailed: bool) -> Loads:
        problem, matrix = self._pools.problem, self._matrix
        apart = _must_be_apart(problem)
        listed = routes_in_time(problem, np.flatnonzero(apart & ~problem.unsplittable & detailed))
        self._by_route = RouteFlows(matrix, problem, listed, self._unserved)
        rate = problem.rate.copy()
        rate[listed.owner] = 0.0
        # A fixed charge is tied to each client that uses it, so smaller clients give a better bound.
        stages = (problem.length[problem.service[rate > 0]] + 1).sum()
        apart |= bool(len(self._pools.prices)) and stages * len(self._pools.limit) <= _DETAILED
        self._by_arc = ArcFlows(matrix, problem._replace(rate=rate), apart, self._unserved, self._partial)
        parts: list[Any] = [np.concatenate(pair) for pair in zip(self._by_route.loads, self._by_arc.loads)]
        loads = Loads(*parts)
        hopeless = loads.amount > highs.LARGEST_COEFFICIENT * problem.capacity[loads.pool]
        matrix.upper[loads.column[hopeless]] = 0.0
        return loads

    def _add_units(self, loads: Loads) -> None:
        """Add each pool's units, which must cover its load and fit in its link or node."""
        pools, matrix, count = self._pools, self._matrix, len(self._pools.resource)
        # Divisible units are counted in shares of what the pool could need, so that HiGHS's absolute
        # tolerances mean the same in any unit of measure.
        most = np.minimum(pools.problem.capacity, np.bincount(loads.pool, loads.amount, count))
        is_listed = np.diff(pools.start) > 0
        is_whole = is_listed | ((most <= _MOST_WHOLE_UNITS) & (not pools.divisible))
        size, price = np.where(is_whole | (most == 0), 1.0, most), pools.problem.price * ~is_listed
        self._units = matrix.columns(count, pools.problem.capacity / size, price * size, is_whole)
        covered = matrix.rows(count, upper=0.0)
        matrix.put(covered[loads.pool], loads.column, loads.amount / size[loads.pool])
        matrix.put(covered, self._units, -1.0)
        largest = np.zeros(len(pools.limit))
        np.maximum.at(largest, pools.resource, size)
        fitting = matrix.rows(len(pools.limit), upper=pools.limit / largest)
        matrix.put(fitting[pools.resource], self._units, size / largest[pools.resource])

    def _add_price_lists(self, tolerance: float) -> Ints:
        """Let each listed pool choose a segment. Return by pool a column that is at least 1 if it is used."""
        matrix, listed = self._matrix, np.flatnonzero(np.diff(self._pools.start))
        self._segments = segments = segments_of(self._pools, tolerance)
        count, position = len(segments.pool), np.searchsorted(listed, segments.pool)
        self._segment_chosen = chosen = matrix.columns(count, 1.0, segments.fixed, integer=True)
        amount = matrix.columns(count, segments.most, segments.slope)
        above, below = matrix.rows(count, lower=0.0), matrix.rows(count, upper=0.0)
        for rows, end in ((above, segments.least), (below, segments.most)):
            matrix.put(rows, amount)
            matrix.put(rows, chosen, -end)
        in_use = self._units.copy()
        in_use[listed] = matrix.columns(len(listed), upper=1.0)
        for total, parts in ((self._units, amount), (in_use, chosen)):
            rows = matrix.rows(len(listed), 0.0, 0.0)
            matrix.put(rows, total[listed], -1.0)
            matrix.put(rows[position], parts)
        return in_use

    def _link(self, loads: Loads, in_use: Ints) -> None:
        """Require a pool to be in use at least as far as any one flow goes there.

        Whole units satisfy this anyway. It lifts the relaxation where flows are smaller than a unit,
        or than the capacity that a fixed charge opens.
        """
        matrix, count = self._matrix, len(in_use)
        is_listed = np.diff(self._pools.start)[loads.pool] > 0
        # A whole flow needs its load rounded up, however large it is.
        is_whole = matrix.is_integer[loads.column] & ~is_listed
        need = np.where(is_whole, np.maximum(np.ceil(loads.amount - ROUNDING), 1.0), 1.0)
        useful = (loads.amount > 2 * ROUNDING) & (is_listed | (loads.amount < need))
        useful &= matrix.is_integer[self._units[loads.pool]]
        pairs, pair = np.unique(loads.group[useful] * count + loads.pool[useful], return_inverse=True)
        rows = matrix.rows(len(pairs), upper=0.0)
        matrix.put(rows[pair], loads.column[useful], need[useful])
        matrix.put(rows, in_use[pairs % count], -1.0)

    @property
    def is_infeasible(self) -> bool:
        """Whether the last solve proved that the program has no solution."""
        status = highspy.HighsModelStatus
        return self._model.getModelStatus() in (status.kInfeasible, status.kUnboundedOrInfeasible)

    def serve_most(self, known: Routes | None) -> bool:
        """Minimise the unserved rate and hold it there. Tell whether it is proven to be the least."""
        cost, size, total = np.zeros(len(self._matrix.cost)), 1e4, self._pools.problem.rate.sum()
        cost[self._unserved] = size * self._weight
        # Leave some of the time for the cost.
        optimal = self._minimise(cost, 0.0, known, self._seconds_left() / 2)
        self._least_unserved = self._dual_bound() / size * total
        share = 1.0 if self._values is None else float(self._weight @ self._values[self._unserved])
        if known is not None:
            # HiGHS may seem to serve a little more by using its tolerance. The bound must still cover these.
            known_share = float(known.unserved(self._pools.problem).sum() / total)
            share = max(share, known_share) if known_share <= share + 10 * _TOLERANCE else share
        highs.limit_row(self._model, int(self._total_row[0]), share)
        self._holds_to = share * total
        return optimal

    def pay_least(self, known: Routes | None) -> Outcome:
        """Minimise the cost."""
        cost = self._matrix.cost
        scale = 1 / float(np.median(cost[cost > 0])) if (cost > 0).any() else 1.0
        optimal = self._minimise(cost * scale, self._gap, known, self._seconds_left())
        bound = self._dual_bound() / scale
        return Outcome(self._routes(), self._least_unserved, bound, self._holds_to, optimal, self._iterations)

    def _seconds_left(self) -> float:
        return max(0.0, self._deadline - self._run.elapsed)

    def _minimise(self, cost: Floats, gap: float, known: Routes | None, seconds: float) -> bool:
        model, matrix = self._model, self._matrix
        highs.set_costs(model, cost)
        highs.set_options(model, mip_rel_gap=gap)
        # A start is only a hint, so it does not matter if HiGHS turns it down.
        if self._values is not None:
            model.setSolution(len(cost), np.arange(len(cost), dtype=np.int32), self._values)
        elif known is not None:
            whole = np.flatnonzero(matrix.is_integer).astype(np.int32)
            model.setSolution(len(whole), whole, self._integer_values(known)[whole])
        optimal = highs.optimise(model, self._run, seconds)
        values, info = highs.values(model), model.getInfo()
        self._values = self._values if values is None else values
        self._iterations += max(0, info.simplex_iteration_count)
        return optimal

    def _integer_values(self, routes: Routes) -> Floats:
        """Return values for the columns, of which the integer ones describe these routes."""
        values, units, segments = np.zeros(len(self._matrix.cost)), self._pools.units(routes), self._segments
        values[self._units] = units
        values[self._by_arc.chosen_by(routes)] = 1.0
        bought = units[segments.pool]
        values[self._segment_chosen] = (segments.least <= bought) & (bought <= segments.most)
        return values

    def _dual_bound(self) -> float:
        info = self._model.getInfo()
        return max(0.0, info.mip_dual_bound) if info.valid and np.isfinite(info.mip_dual_bound) else 0.0

    def _routes(self) -> Routes:
        if self._values is None:
            return routes_from([])
        problem = self._pools.problem
        served = problem.rate * np.maximum(1 - self._values[self._unserved], 0.0)
        routes = join(self._by_arc.routes(self._values, served), self._by_route.routes(self._values))
        # What is within HiGHS's tolerance of nothing, or of everything, is taken as that.
        speck = 10 * _TOLERANCE * problem.rate
        routes = routes._replace(flow=routes.flow * (routes.flow > speck[routes.owner])).in_use()
        served = routes.served(problem)
        return routes.scaled_to(
            problem._replace(rate=np.where(problem.rate - served < speck, problem.rate, served))
        )
