"""Serving flow that does not fit: on its demand's routes, or on the cheapest way round what is full."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from solver.core.blocks import Block, blocks_of
from solver.core.distances import find_distances, new_distance_workspace
from solver.core.jit import inner, kernel
from solver.core.problem import TOLERANCE, Floats, Ints, Problem
from solver.core.route_search import GREEDY_WEIGHT, Query, Search, find_route, new_search, toward
from solver.core.routes import Routes, Usage, add_usage, collect, empty_usage, occupy
from solver.core.weights import BLOCKED, UNREACHABLE, Weights, weigh


class Residual(NamedTuple):
    """What each demand still needs, and what each resource can still give."""

    missing: Floats
    piece: Floats  # by demand: the least flow that is worth a route
    spare: Floats
    full: Ints  # 1 for a resource that has stopped some flow


def detours(problem: Problem, residual: Residual, congestion: Floats, grain: float) -> Iterator[Routes]:
    """Serve what is missing on new routes, as far as it fits, and take that out of ``residual``."""
    wanted = residual.missing > problem.rate * TOLERANCE
    if not wanted.any():
        return
    # What is all but full would only cost a search each.
    sliver = np.minimum(problem.capacity * grain, residual.missing[wanted].mean() / 2)
    workspace, longest = new_distance_workspace(problem), problem.longest_route
    scratch = _Scratch(new_search(problem), empty_usage(1, 2 * longest), np.full(len(sliver), -1, np.int64))
    for block in blocks_of(problem, wanted):
        residual.full[residual.spare < sliver] = 1
        weights = weigh(problem, np.where(residual.full, BLOCKED, congestion))
        distances = find_distances(problem, block, weights, workspace)
        rows = residual.missing[block.demands].argsort(kind="stable")
        steps = np.empty(longest + 32 * len(rows), np.int64)
        yield from collect(
            partial(_serve, problem, block, weights, distances, residual, scratch), rows, steps
        )


class _Scratch(NamedTuple):
    search: Search
    usage: Usage  # of one route
    entry_of: Ints


@inner
def pour(usage: Usage, route: int, demand: int, is_new: bool, residual: Residual) -> float:
    """Return how much of the missing flow the route takes, and mark as full each resource that stops some."""
    missing, piece = residual.missing[demand], residual.piece[demand]
    fits, tightest = missing, -1
    for entry in range(usage.start[route], usage.start[route + 1]):
        space = residual.spare[usage.resource[entry]] / usage.amount[entry]
        if space < fits:
            fits, tightest = space, usage.resource[entry]
        if space < piece and space < missing:
            residual.full[usage.resource[entry]] = 1
    if tightest >= 0:
        residual.full[tightest] = 1
        if fits <= 0 or (fits < piece and is_new):
            return 0.0
    residual.missing[demand] -= fits
    occupy(usage, route, fits, residual.spare)
    return fits


@kernel
def _serve(
    problem: Problem,
    block: Block,
    weights: Weights,
    distances: Floats,
    residual: Residual,
    scratch: _Scratch,
    rows: Ints,
    found: Routes,
) -> tuple[int, int]:
    """Serve the rows' demands until ``found`` is full. Return the numbers of rows finished and of routes."""
    usage, count = scratch.usage, 0
    for done in range(len(rows)):
        demand, column = block.demands[rows[done]], block.column[rows[done]]
        # Each turn serves the demand or fills another resource, so this ends.
        while residual.missing[demand] > problem.rate[demand] * TOLERANCE:
            query = Query(demand, toward(distances, column), 1.0, GREEDY_WEIGHT, UNREACHABLE)
            length, _ = find_route(problem, (weights, residual.full), query, scratch.search)
            if length < 0:
                break
            begin, steps = found.start[count], scratch.search.steps[:length]
            if count == len(found.owner) or begin + length > len(found.steps):
                return done, count
            add_usage(problem, demand, steps, usage, 0, scratch.entry_of)
            for resource in usage.resource[: usage.start[1]]:
                scratch.entry_of[resource] = -1
            flow = pour(usage, 0, demand, True, residual)
            if flow > 0:
                for at in range(length):
                    found.steps[begin + at] = steps[at]
                found.owner[count], found.flow[count], found.start[count + 1] = demand, flow, begin + length
                count += 1
    return len(rows), count
