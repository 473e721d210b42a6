"""The solver's strongest peer: column generation on HiGHS, which shares no code with the solver.

It covers the paper's basic model, as ``benchmarks.scenarios`` uses it. Pricing is SciPy's Dijkstra from
every target over a layered graph. The master keeps its basis between rounds, and the search stops as soon
as the Lagrangian bound proves the gap. The routes are left as HiGHS's columns: no plan is made of them.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.sparse import csc_array, csr_array, hstack, identity, vstack
from scipy.sparse.csgraph import dijkstra

# The fastest settings tried: a high penalty, or the dual simplex, takes two to three times as long.
PENALTY = 1.0  # for a unit over a capacity, at first, in mean prices of a resource
STRATEGY = 4  # the primal simplex: new columns leave the basis feasible


class Result(NamedTuple):
    cost: float
    lower_bound: float
    rounds: int


class _LayeredGraph:
    """One service's copies of the network, one for each stage of its chain, joined by the functions."""

    def __init__(self, needs: list[float], tail: Any, head: Any, nodes: int, demands: Any, ends: Any) -> None:
        links, stages, every = len(tail), len(needs) + 1, np.arange(nodes)
        self.size, self.demands, self.sources = nodes * stages, demands, ends[:, 0]
        self.targets, self.client = np.unique(ends[:, 1] + nodes * len(needs), return_inverse=True)
        moves = [
            (tail + nodes * stage, head + nodes * stage, np.arange(links), np.ones(links))
            for stage in range(stages)
        ]
        moves += [
            (every + nodes * stage, every + nodes * (stage + 1), links + every, np.full(nodes, need))
            for stage, need in enumerate(needs)
        ]
        self.tail, self.head, self.resource, self.amount = map(np.concatenate, zip(*moves))
        self.arc = np.zeros((self.size, self.size), np.int32)
        self.arc[self.tail, self.head] = np.arange(len(self.tail))

    def price(self, prices: Any, to_beat: Any) -> tuple[Any, Any, Any]:
        """Return the demands' distances, those that beat ``to_beat``, and what their routes take."""
        ends = self.head.astype(np.int32), self.tail.astype(np.int32)
        backwards = csr_array((prices[self.resource] * self.amount, ends), (self.size, self.size))
        distances, following = dijkstra(backwards, indices=self.targets, return_predecessors=True)
        distance = distances[self.client, self.sources]
        better = np.flatnonzero(distance < to_beat[self.demands])
        route, at, client = np.arange(len(better)), self.sources[better], self.client[better]
        routes, arcs = [route[:0]], [route[:0]]
        while len(route):  # all routes advance together, a step at a time
            after = following[client, at]
            going = after >= 0
            route, client = route[going], client[going]
            routes.append(route)
            arcs.append(self.arc[at[going], after[going]])
            at = after[going]
        arc = np.concatenate(arcs)
        entries = self.amount[arc], (self.resource[arc], np.concatenate(routes))
        return distance, self.demands[better], csc_array(entries, (len(prices), len(better)))


def column_generation(scenario: dict[str, Any], gap: float = 0.01) -> Result:
    """Solve a scenario whose demand fits, to a proven gap. Its links must all be directed."""
    resources = scenario["links"] + scenario["nodes"]
    capacity, cost = (np.array([item[key] for item in resources], float) for key in ("capacity", "cost"))
    rate = np.array([demand["rate"] for demand in scenario["demands"]], float)
    rate, capacity, unit = rate / rate.mean(), capacity / rate.mean(), float(rate.mean())
    graphs, demands, count = _graphs(scenario), len(rate), len(resources)

    model, penalty = highspy.Highs(), PENALTY * cost.mean()
    for name, value in (("output_flag", False), ("presolve", "off"), ("simplex_strategy", STRATEGY)):
        _check(model.setOptionValue(name, value))
    lower, upper = np.append(rate, np.full(count, -np.inf)), np.append(rate, capacity)
    _check(model.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), np.int32), [], []))
    # Overload is allowed at a penalty, which rises until none is left.
    _add_columns(model, np.full(count, penalty), vstack((csc_array((demands, count)), -identity(count))))

    congestion, worth, bound, spent = np.zeros(count), np.full(demands, np.inf), 0.0, np.inf
    for rounds in range(1, 1000):
        distances, owners, usages = zip(
            *(graph.price(cost + congestion, worth * (1 - 1e-7)) for graph in graphs)
        )
        paid = sum(rate[graph.demands] @ distance for graph, distance in zip(graphs, distances))
        bound, objective = max(bound, paid - congestion @ capacity), model.getInfo().objective_function_value
        if spent * (1 - gap) <= bound:
            return Result(spent * unit, bound * unit, rounds)
        if rounds > 1 and spent == np.inf and objective * (1 - 3 * gap) <= bound:
            penalty *= 3
            _check(model.changeColsCost(count, np.arange(count, dtype=np.int32), np.full(count, penalty)))
        owner, usage = np.concatenate(owners), hstack(usages)
        choice = csc_array((np.ones(len(owner)), (owner, np.arange(len(owner)))), (demands, len(owner)))
        _add_columns(model, usage.T @ cost, vstack((choice, usage)))
        _check(model.run())
        if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS ended with {model.getModelStatus()}")
        solution = model.getSolution()
        duals = np.array(solution.row_dual)
        worth, congestion = duals[:demands], np.maximum(-duals[demands:], 0.0)
        fits = max(solution.col_value[:count]) <= 1e-7
        spent = model.getInfo().objective_function_value if fits else np.inf
        if spent * (1 - gap) <= bound:
            return Result(spent * unit, bound * unit, rounds)
    raise RuntimeError("column generation found no plan that fits")


def _graphs(scenario: dict[str, Any]) -> list[_LayeredGraph]:
    node = {item["name"]: index for index, item in enumerate(scenario["nodes"])}
    links, ends = (
        np.array([(node[item["from"]], node[item["to"]]) for item in scenario[key]])
        for key in ("links", "demands")
    )
    service_of, graphs = np.array([demand["service"] for demand in scenario["demands"]]), []
    for name, service in scenario["services"].items():
        needs = [scenario["functions"][function]["requirement"] for function in service["chain"]]
        own = np.flatnonzero(service_of == name)
        graphs.append(_LayeredGraph(needs, links[:, 0], links[:, 1], len(node), own, ends[own]))
    return graphs


def _add_columns(model: Any, cost: Any, matrix: Any) -> None:
    matrix, count = csc_array(matrix), len(cost)
    start, rows = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    _check(
        model.addCols(
            count, cost, np.zeros(count), np.full(count, np.inf), matrix.nnz, start, rows, matrix.data
        )
    )


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise RuntimeError("HiGHS refused a call")
