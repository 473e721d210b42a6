"""QNSD written plainly in numpy, a yardstick for the compiled kernel's speed and a check of its results."""

from __future__ import annotations

import numpy as np

from solver.core.commodities import list_commodities
from solver.core.problem import Problem


def numpy_qnsd(problem: Problem, v: float, theta: float, iterations: int) -> float:
    """Return the average cost over the last frame, in the paper's basic model: no extensions, no replies."""
    kinds, links, nodes = list_commodities(problem), len(problem.tail), np.arange(problem.node_count)
    actual, virtual, previous, change, arrivals = np.zeros((5, len(nodes), len(kinds.size)))
    arrivals[problem.source[kinds.demands], kinds.entry] = problem.rate[kinds.demands]
    need = problem.site_need[kinds.function].T
    delivered = kinds.target[kinds.finished], kinds.finished
    spent, frame_start = 0.0, 1
    for iteration in range(1, iterations + 1):
        updated = np.maximum(actual + change + arrivals, 0.0)
        updated[delivered] = 0.0
        virtual, previous = virtual + (updated - actual) + theta * (virtual - previous), virtual
        actual = updated

        transport = (virtual[problem.tail] - virtual[problem.head]) / problem.link_need[:, None]
        processing = (virtual - virtual[:, kinds.successor]) / need
        carried, processed = transport.argmax(axis=1), processing.argmax(axis=1)
        weight = np.append(transport[np.arange(links), carried], processing[nodes, processed])
        units = problem.capacity * (weight > v * problem.price)

        change = np.zeros_like(actual)
        np.subtract.at(change, (problem.tail, carried), units[:links] / problem.link_need)
        np.add.at(change, (problem.head, carried), units[:links] / problem.link_need)
        change[nodes, processed] -= units[links:] / need[nodes, processed]
        change[nodes, kinds.successor[processed]] += units[links:] / need[nodes, processed]

        if iteration == 2 * frame_start:
            spent, frame_start = 0.0, iteration
        spent += float((units * problem.price).sum())
    return spent / (iterations - frame_start + 1)
