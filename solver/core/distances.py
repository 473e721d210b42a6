"""Distances: the lowest price from every stage and node to many clients at once, ignoring delay."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.blocks import LINE, WIDTH, Block
from solver.core.jit import inner, kernel
from solver.core.problem import Floats, Problem
from solver.core.weights import BLOCKED, UNREACHABLE, Weights

GROWTH = 1 + 2.0**-48  # each hop raises a distance even when rounding swallows its price


class DistanceWorkspace(NamedTuple):
    """A workspace for the distances of one block at a time."""

    numbers: Floats
    stale: NDArray[np.bool_]  # by node


def new_distance_workspace(problem: Problem) -> DistanceWorkspace:
    """Make a workspace for any block of this problem."""
    numbers = np.empty(problem.longest_route * WIDTH + LINE)
    aligned = numbers[-numbers.ctypes.data // numbers.itemsize % LINE :]  # starts on a cache line
    return DistanceWorkspace(aligned, np.empty(problem.node_count, np.bool_))


def find_distances(problem: Problem, block: Block, weights: Weights, workspace: DistanceWorkspace) -> Floats:
    """Return the price from each (stage, node) to each of the block's clients, inside ``workspace``."""
    shape = int(problem.length[block.service]) + 1, len(workspace.stale), len(block.target)
    distances = workspace.numbers[: shape[0] * shape[1] * shape[2]].reshape(shape)
    _fill_distances(problem, block, weights, distances, workspace.stale)
    return distances


@kernel
def _fill_distances(
    problem: Problem, block: Block, weights: Weights, distances: Floats, stale: NDArray[np.bool_]
) -> None:
    """Work back from the targets, a stage at a time: first the stage's function, then its links."""
    stages, nodes, width = distances.shape
    for stage in range(stages - 1, -1, -1):
        size, function = problem.size[block.service, stage], problem.chain[block.service, stage]
        for node in range(nodes):
            here = distances[stage, node]
            if stage == stages - 1:
                for column in range(width):
                    here[column] = 0.0 if block.target[column] == node else UNREACHABLE
            else:
                after, price = distances[stage + 1, node], weights.site[function, node]
                barred = BLOCKED if problem.site_resource[function, node] < 0 else 0.0
                for column in range(width):
                    offer = after[column] + (size + block.reply[column]) * price + barred
                    here[column] = offer if offer < UNREACHABLE else UNREACHABLE
        # Naming the usual width lets the compiler unroll the loops over columns.
        if width == WIDTH:
            _settle(problem, block, weights, size, distances[stage], stale, WIDTH)
        else:
            _settle(problem, block, weights, size, distances[stage], stale, width)


@inner
def _settle(
    problem: Problem,
    block: Block,
    weights: Weights,
    size: float,
    distances: Floats,
    stale: NDArray[np.bool_],
    width: int,
) -> None:
    """Run Bellman-Ford in sweeps across the network and back, so that one sweep carries a price far."""
    nodes, two_way = len(stale), problem.symmetric[block.service]
    for node in range(nodes):
        stale[node] = True  # its distance has not been passed on since it last fell
    waiting, outward = nodes, True
    while waiting:
        for turn in range(nodes):
            node = problem.sweep_order[turn if outward else nodes - 1 - turn]
            if not stale[node]:
                continue
            stale[node], waiting = False, waiting - 1
            for index in range(problem.in_start[node], problem.in_start[node + 1]):
                link = problem.in_links[index]
                tail, forward = problem.tail[link], size * weights.forward[link] + weights.tie
                fallen = 0
                if not two_way:
                    for column in range(width):
                        fallen += _lower(distances, tail, column, distances[node, column] + forward)
                elif problem.reverse[link] >= 0:
                    backward = weights.backward[link]
                    for column in range(width):
                        offer = distances[node, column] + forward + block.reply[column] * backward
                        fallen += _lower(distances, tail, column, offer)
                waiting += (fallen > 0) & ~stale[tail]
                stale[tail] |= fallen > 0
        outward = not outward


@inner
def _lower(distances: Floats, node: int, column: int, offer: float) -> bool:
    offer, known = offer * GROWTH, distances[node, column]
    distances[node, column] = offer if offer < known else known
    return offer < known
