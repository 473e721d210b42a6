"""The record of the move on trial: the flows that it changed, to undo it, and those that it still owes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import inner
from solver.core.problem import Floats, Ints
from solver.integer.insertion import Insertion
from solver.integer.state import AnnealState, expand, shift

_MOST_CHANGES = 256
# Positions in ``Journal.counts``
CHANGES, OWED = range(2)


class Journal(NamedTuple):
    """Its lists are ``counts[CHANGES]`` and ``counts[OWED]`` long."""

    # By change
    slot: Ints
    before: Floats
    owed: Ints  # the demands that have flow to place
    counts: Ints
    # By demand
    pending: Floats  # the flow to place
    missing: Floats  # what should be served and is not, apart from this move
    random: Ints  # one number: the state of the generator


def new_journal(demands: int, seed: int) -> Journal:
    """Make a workspace for the moves of one annealing run."""
    slot, owed = np.zeros((2, _MOST_CHANGES), np.int64)
    counts, random = np.zeros(2, np.int64), np.full(1, seed, np.int64)
    return Journal(slot, np.zeros(_MOST_CHANGES), owed, counts, np.zeros(demands), np.zeros(demands), random)


@inner
def uniform(journal: Journal) -> float:
    """Return a number in (0, 1) from Knuth's 64-bit linear congruential generator."""
    journal.random[0] = journal.random[0] * 6364136223846793005 + 1442695040888963407
    return (((journal.random[0] >> 24) & 0xFFFFFFFFFF) + 0.5) / 2.0**40


@inner
def below(journal: Journal, bound: int) -> int:
    """Return a random whole number from 0 up to, but not including, ``bound``."""
    return int(uniform(journal) * bound)


@inner
def may_release(journal: Journal) -> bool:
    """Tell whether to record another release: half of the journal is kept for placing the flow again."""
    return 2 * journal.counts[CHANGES] < len(journal.slot)


@inner
def change(state: AnnealState, journal: Journal, slot: int, count: int, flow: float) -> None:
    """Add ``flow``, of either sign, to the slot that ``expand`` has just listed, and record that."""
    journal.slot[journal.counts[CHANGES]], journal.before[journal.counts[CHANGES]] = slot, state.flow[slot]
    journal.counts[CHANGES] += 1
    shift(state, slot, count, flow)
    owe(journal, state.owner[slot], -flow)


@inner
def owe(journal: Journal, demand: int, flow: float) -> None:
    """Note that the move has ``flow`` more of a demand to place."""
    if journal.pending[demand] == 0 and flow > 0:
        journal.owed[journal.counts[OWED]] = demand
        journal.counts[OWED] += 1
    journal.pending[demand] += flow


@inner
def undo(state: AnnealState, journal: Journal) -> None:
    """Give every slot the flow that it had before the move."""
    for entry in range(journal.counts[CHANGES] - 1, -1, -1):
        slot = journal.slot[entry]
        shift(state, slot, expand(state, slot), journal.before[entry] - state.flow[slot])
        state.flow[slot] = journal.before[entry]


@inner
def slot_for(state: AnnealState, insertion: Insertion, journal: Journal, demand: int, length: int) -> int:
    """Return the demand's slot that holds the route just found, or put it in a free one, or return -1."""
    free, steps = -1, insertion.paths.steps
    for slot in range(state.first[demand], state.first[demand + 1]):
        same = state.length[slot] == length
        for at in range(length):
            same = same and state.steps[slot, at] == steps[at]
        if same:
            return slot
        vacant = state.flow[slot] == 0
        for entry in range(journal.counts[CHANGES]):
            vacant = vacant and journal.slot[entry] != slot  # undoing the move would need its old route
        free = slot if vacant else free
    if free < 0 or length > state.steps.shape[1]:
        return -1
    state.length[free] = length
    for at in range(length):
        state.steps[free, at] = steps[at]
    return free
