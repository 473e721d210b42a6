"""Finding room for flow that has none: on its demand's routes, or on the cheapest way round what is full."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solver.core.blocks import Block, blocks_of
from solver.core.jit import inner, kernel
from solver.core.labels import label, new_label_room
from solver.core.problem import TOLERANCE, Floats, Ints, Problem
from solver.core.route_search import HASTE, Search, find_route, new_search
from solver.core.routes import Routes, Usage, add_usage, empty_usage, occupy
from solver.core.weights import BLOCKED, UNREACHABLE, Weights, weigh


class Room(NamedTuple):
    """What each demand still needs, and what each resource can still give."""

    missing: Floats
    piece: Floats  # by demand: the least flow that is worth a route
    spare: Floats
    full: Ints  # 1 for a resource that has stopped some flow


def detours(problem: Problem, room: Room, congestion: Floats, grain: float) -> Iterator[Routes]:
    """Serve what is missing on new routes, as far as there is room, and take them out of ``room``."""
    wanted = room.missing > problem.rate * TOLERANCE
    if not wanted.any():
        return
    # What is all but full would only cost a search each.
    sliver = np.minimum(problem.capacity * grain, room.missing[wanted].mean() / 2)
    label_room, longest = new_label_room(problem), problem.longest_route
    scratch = _Scratch(new_search(problem), empty_usage(1, 2 * longest), np.full(len(sliver), -1, np.int64))
    for block in blocks_of(problem, wanted).listed():
        room.full[room.spare < sliver] = 1
        weights = weigh(problem, np.where(room.full, BLOCKED, congestion))
        labels = label(problem, block, weights, label_room)
        rows = room.missing[block.demands].argsort(kind="stable")
        while len(rows):
            most = 2 * len(rows)
            owner, start = np.zeros(most, np.int64), np.zeros(most + 1, np.int64)
            found = Routes(owner, np.empty(most), start, np.empty(longest + 16 * most, np.int64))
            done, count = _serve(problem, block, weights, labels, rows, room, scratch, found)
            yield Routes(
                found.owner[:count], found.flow[:count], start[: count + 1], found.steps[: start[count]]
            )
            rows = rows[done:]


class _Scratch(NamedTuple):
    search: Search
    usage: Usage  # of one route
    entry_of: Ints


@inner
def pour(usage: Usage, route: int, demand: int, is_new: bool, room: Room) -> float:
    """Return how much of the missing flow the route takes, and mark as full each resource that stops some."""
    missing, piece = room.missing[demand], room.piece[demand]
    fits, tightest = missing, -1
    for entry in range(usage.start[route], usage.start[route + 1]):
        space = room.spare[usage.resource[entry]] / usage.amount[entry]
        if space < fits:
            fits, tightest = space, usage.resource[entry]
        if space < piece and space < missing:
            room.full[usage.resource[entry]] = 1
    if tightest >= 0:
        room.full[tightest] = 1
        if fits <= 0 or (fits < piece and is_new):
            return 0.0
    room.missing[demand] -= fits
    occupy(usage, route, fits, room.spare)
    return fits


@kernel
def _serve(
    problem: Problem,
    block: Block,
    weights: Weights,
    labels: Floats,
    rows: Ints,
    room: Room,
    scratch: _Scratch,
    found: Routes,
) -> tuple[int, int]:
    """Serve the rows' demands until ``found`` is full. Return the numbers of rows finished and of routes."""
    usage, count = scratch.usage, 0
    for done in range(len(rows)):
        demand, column = block.demands[rows[done]], block.column[rows[done]]
        # Each turn serves the demand or fills another resource, so this ends.
        while room.missing[demand] > problem.rate[demand] * TOLERANCE:
            length, _ = find_route(
                problem, weights, labels, column, demand, room.full, scratch.search, HASTE, UNREACHABLE
            )
            if length < 0:
                break
            begin, steps = found.start[count], scratch.search.steps[:length]
            if count == len(found.owner) or begin + length > len(found.steps):
                return done, count
            add_usage(problem, demand, steps, usage, 0, scratch.entry_of)
            for resource in usage.resource[: usage.start[1]]:
                scratch.entry_of[resource] = -1
            flow = pour(usage, 0, demand, True, room)
            if flow > 0:
                for at in range(length):
                    found.steps[begin + at] = steps[at]
                found.owner[count], found.flow[count], found.start[count + 1] = demand, flow, begin + length
                count += 1
    return len(rows), count
