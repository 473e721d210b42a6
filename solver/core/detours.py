"""Finding room for flow that has none: on its demand's routes, or on the cheapest way round what is full."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solver.core.frontier import Frontier, begin_at, new_frontier, reach, retrace, visit
from solver.core.jit import inner, kernel
from solver.core.pricing import BLOCKED, UNREACHABLE, Block, Pricer, Weights
from solver.core.problem import TOLERANCE, Floats, Ints, Problem
from solver.core.routes import Routes, Usage, add_usage, empty_usage, occupy

_HASTE = 1 + 1e-6  # overstating the way ahead makes the search follow one of many equally cheap routes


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
    pricer, longest = Pricer(problem, wanted), problem.longest_route
    scratch = _Scratch(new_frontier(problem), empty_usage(1, 2 * longest), np.full(len(sliver), -1, np.int64))
    for block in pricer.blocks:
        room.full[room.spare < sliver] = 1
        weights = pricer.weights(np.where(room.full, BLOCKED, congestion))
        labels = pricer.label(block, weights)
        rows = np.argsort(room.missing[block.demands], kind="stable")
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
    frontier: Frontier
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
            length = _search(problem, weights, labels, column, demand, room.full, scratch.frontier)
            if length < 0:
                break
            begin, steps = found.start[count], scratch.frontier.steps[:length]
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


@inner
def _search(
    problem: Problem,
    weights: Weights,
    labels: Floats,
    column: int,
    demand: int,
    full: Ints,
    frontier: Frontier,
) -> int:
    """Find the cheapest route that takes nothing ``full``, guided by labels from when less was full.

    Returns the length of the route in ``frontier.steps``, or -1 if there is none.
    """
    last, nodes, links = labels.shape[0] - 1, labels.shape[1], len(problem.tail)
    service, reply, spent = problem.service[demand], problem.reply[demand], frontier.spent
    origin, goal = problem.source[demand], last * nodes + problem.target[demand]
    begin_at(frontier, origin, (last + 1) * nodes)
    state, so_far = visit(frontier)
    while state >= 0 and state != goal:
        stage = state // nodes
        node = state - stage * nodes
        size, function = problem.size[service, stage], problem.chain[service, stage]
        end = problem.out_start[node + 1]
        for index in range(problem.out_start[node], end + (stage < last)):
            if index == end:
                step, after, ahead = links + node, state + nodes, labels[stage + 1, node, column]
                resource = problem.site_resource[function, node]
                barred = resource < 0 or (
                    full[resource] and (size + reply) * problem.site_need[function, node] > 0
                )
                offer = so_far + (size + reply) * weights.site[function, node]
            else:
                step = problem.out_links[index]
                after, ahead = stage * nodes + problem.head[step], labels[stage, problem.head[step], column]
                barred, back = full[step] and size * problem.link_need[step] > 0, problem.reverse[step]
                if problem.symmetric[service]:
                    barred = barred or back < 0 or (full[back] and reply * problem.link_need[back] > 0)
                offer = so_far + size * weights.forward[step] + reply * weights.backward[step] + weights.tie
            if not barred and offer < spent[after] and offer + ahead < UNREACHABLE:
                reach(frontier, state, step, after, offer, offer + ahead * _HASTE)
        state, so_far = visit(frontier)
    return retrace(frontier, origin, goal) if state == goal else -1
