"""Distance labels: the lowest price from every stage and node to many clients at once, ignoring delay."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.blocks import LINE, WIDTH, Block
from solver.core.jit import inner, kernel
from solver.core.problem import Floats, Problem
from solver.core.weights import BLOCKED, UNREACHABLE, Weights

GROWTH = 1 + 2.0**-48  # each hop raises a label even when rounding swallows its price


class LabelRoom(NamedTuple):
    """Room for the labels of one block at a time."""

    numbers: Floats
    stale: NDArray[np.bool_]  # by node


def new_label_room(problem: Problem) -> LabelRoom:
    """Make room for any block of this problem."""
    numbers = np.empty(problem.longest_route * WIDTH + LINE)
    aligned = numbers[-_address(numbers) // numbers.itemsize % LINE :]  # starts on a cache line
    return LabelRoom(aligned, np.empty(problem.node_count, np.bool_))


@kernel
def _address(array: Floats) -> np.int64:
    """Return where an array begins, sooner than numpy's ``ctypes`` does outside a kernel."""
    return np.int64(array.ctypes.data)


def label(problem: Problem, block: Block, weights: Weights, room: LabelRoom) -> Floats:
    """Return the price from each (stage, node) to each of the block's clients, until the room is reused."""
    shape = int(problem.length[block.service]) + 1, len(room.stale), len(block.target)
    labels = room.numbers[: shape[0] * shape[1] * shape[2]].reshape(shape)
    fill_labels(problem, block, weights, labels, room.stale)
    return labels


@kernel
def fill_labels(
    problem: Problem, block: Block, weights: Weights, labels: Floats, stale: NDArray[np.bool_]
) -> None:
    """Work back from the targets, a stage at a time: first the stage's function, then its links."""
    stages, nodes, width = labels.shape
    for stage in range(stages - 1, -1, -1):
        size, function = problem.size[block.service, stage], problem.chain[block.service, stage]
        for node in range(nodes):
            here = labels[stage, node]
            if stage == stages - 1:
                for column in range(width):
                    here[column] = 0.0 if block.target[column] == node else UNREACHABLE
            else:
                after, price = labels[stage + 1, node], weights.site[function, node]
                barred = BLOCKED if problem.site_resource[function, node] < 0 else 0.0
                for column in range(width):
                    offer = after[column] + (size + block.reply[column]) * price + barred
                    here[column] = offer if offer < UNREACHABLE else UNREACHABLE
        # Naming the usual width lets the compiler unroll the loops over columns.
        if width == WIDTH:
            _settle(problem, block, weights, size, labels[stage], stale, WIDTH)
        else:
            _settle(problem, block, weights, size, labels[stage], stale, width)


@inner
def _settle(
    problem: Problem,
    block: Block,
    weights: Weights,
    size: float,
    labels: Floats,
    stale: NDArray[np.bool_],
    width: int,
) -> None:
    """Run Bellman-Ford in sweeps across the network and back, so that one sweep carries a price far."""
    nodes, two_way = len(stale), problem.symmetric[block.service]
    for node in range(nodes):
        stale[node] = True  # its label has not been passed on since it last fell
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
                        fallen += _lower(labels, tail, column, labels[node, column] + forward)
                elif problem.reverse[link] >= 0:
                    backward = weights.backward[link]
                    for column in range(width):
                        offer = labels[node, column] + forward + block.reply[column] * backward
                        fallen += _lower(labels, tail, column, offer)
                waiting += (fallen > 0) & ~stale[tail]
                stale[tail] |= fallen > 0
        outward = not outward


@inner
def _lower(labels: Floats, node: int, column: int, offer: float) -> bool:
    offer, known = offer * GROWTH, labels[node, column]
    labels[node, column] = offer if offer < known else known
    return offer < known
