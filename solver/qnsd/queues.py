"""The actual and virtual queues that QNSD and C-QNSD share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.commodities import Commodities
from solver.core.jit import inner
from solver.core.problem import Floats, Problem


class Queues(NamedTuple):
    """Matrices of nodes by commodities."""

    actual: Floats  # Q
    virtual: Floats  # U
    velocity: Floats  # U(t) - U(t - 1)
    change: Floats  # what the last iteration's flows add to each actual queue
    arrivals: Floats  # lambda


def empty_queues(problem: Problem, commodities: Commodities) -> Queues:
    """Return the paper's initial state."""
    queues = Queues(*np.zeros((5, problem.node_count, len(commodities.function))))
    queues.arrivals[problem.source[commodities.demands], commodities.entry] = problem.rate[
        commodities.demands
    ]
    return queues


def fill_queues(queues: Queues, virtual: Floats, theta: float) -> None:
    """Put the queues at rest, where each actual queue is ``1 - theta`` of its virtual one."""
    queues.virtual[:] = virtual
    np.multiply(virtual, 1 - theta, out=queues.actual)


@inner
def update_queues(queues: Queues, commodities: Commodities, theta: float) -> None:
    """Apply the last flows to the actual queues, and their change with momentum to the virtual ones."""
    for node in range(queues.actual.shape[0]):
        actual, virtual, velocity = queues.actual[node], queues.virtual[node], queues.velocity[node]
        change, arrivals = queues.change[node], queues.arrivals[node]
        for commodity in range(len(actual)):
            step = max(change[commodity] + arrivals[commodity], -actual[commodity])
            actual[commodity] += step
            speed = step + theta * velocity[commodity]
            # Left to decay into denormal numbers, momentum would slow every iteration.
            velocity[commodity] = speed if abs(speed) > 1e-200 else 0.0
            virtual[commodity] += speed
            change[commodity] = 0.0
    for commodity in range(len(commodities.function)):
        if commodities.function[commodity] < 0:
            node = commodities.target[commodity]
            queues.actual[node, commodity] = queues.virtual[node, commodity] = queues.velocity[
                node, commodity
            ] = 0.0
