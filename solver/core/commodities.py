"""The paper's commodities (client, stage), and routes recovered from their flows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.jit import kernel
from solver.core.problem import Clients, Floats, Ints, Problem, group_clients, starts
from solver.core.routes import Routes, join, routes_from


class Commodities(NamedTuple):
    """Commodities in order of service, then stage, then client, so that loops over them vectorise.

    Their flows are a matrix of steps (links, then nodes) by commodities.
    """

    # By commodity
    function: Ints  # the one to run next, or -1 for a finished commodity
    successor: Ints  # what that function turns it into
    size: Floats
    reply: Floats
    two_way: NDArray[np.bool_]
    total: Floats  # the rate of its client
    target: Ints
    # Where each stretch of commodities with the same service and stage begins
    stretch: Ints
    # By demand with a rate
    demands: Ints
    entry: Ints  # the commodity that it enters as

    @property
    def finished(self) -> Ints:
        """The commodities that leave the network at their targets."""
        return np.flatnonzero(self.function < 0)


def count_commodities(problem: Problem) -> int:
    """Count the commodities without listing them."""
    return int((problem.length[group_clients(problem).service] + 1).sum())


def list_commodities(problem: Problem, clients: Clients | None = None) -> Commodities:
    """List the commodities of these ``clients``, by default those of all demands that have a rate."""
    clients = group_clients(problem) if clients is None else clients
    client_of = clients.of_demands
    totals = np.bincount(client_of, problem.rate[clients.demands], len(clients.service))
    stages = problem.length[clients.service] + 1
    client = np.repeat(np.arange(len(stages)), stages)
    stage = np.arange(len(client)) - starts(stages)[client]
    order = np.lexsort((client, stage, clients.service[client]))
    client, stage = client[order], stage[order]
    service = clients.service[client]
    peers = np.bincount(clients.service, minlength=len(problem.length))
    is_last = stage == problem.length[service]
    stretches = np.repeat(peers, problem.length + 1)
    return Commodities(
        function=np.where(is_last, -1, problem.chain[service, stage]),
        successor=np.arange(len(client)) + np.where(is_last, 0, peers[service]),
        size=problem.size[service, stage],
        reply=clients.reply[client],
        two_way=problem.symmetric[service],
        total=totals[client].astype(np.float64),
        target=clients.target[client],
        stretch=starts(stretches[stretches > 0]),
        demands=clients.demands,
        entry=np.flatnonzero(stage == 0)[client_of],
    )


def violation(problem: Problem, commodities: Commodities, flows: Floats) -> float:
    """Return the most by which a commodity's flow into a node exceeds its flow out."""
    links = len(problem.tail)
    excess = -flows[links:]
    waiting = np.flatnonzero(commodities.function >= 0)
    excess[:, commodities.successor[waiting]] += flows[links:, waiting]
    np.add.at(excess, problem.head, flows[:links])
    np.subtract.at(excess, problem.tail, flows[:links])
    excess[problem.source[commodities.demands], commodities.entry] += problem.rate[commodities.demands]
    excess[commodities.target[commodities.finished], commodities.finished] = 0.0
    return float(excess.max(initial=0.0))


def decompose(problem: Problem, commodities: Commodities, flows: Floats) -> Routes:
    """Peel whole routes off ``flows``, which this uses up. Cycles and dead ends are dropped."""
    missing, parts = problem.rate.copy(), [routes_from([])]
    batch, position = 1024, np.full((problem.size.shape[1], problem.node_count), -1, np.int64)
    trail = np.empty((4, problem.longest_route + 1), np.int64)
    while True:
        found = Routes(
            np.empty(batch, np.int64),
            np.empty(batch),
            np.zeros(batch + 1, np.int64),
            np.empty(16 * batch + problem.longest_route, np.int64),
        )
        count = _peel(problem, commodities, flows, missing, position, trail, found)
        if count == 0:
            return join(*parts).in_use()
        parts.append(found.take(np.arange(count)))


@kernel
def _peel(
    problem: Problem,
    commodities: Commodities,
    flows: Floats,
    missing: Floats,
    position: Ints,
    trail: Ints,
    found: Routes,
) -> int:
    """Walk along the largest flows until ``found`` is full, and return the number of routes in it."""
    links, count = len(problem.tail), 0
    steps, visited, nodes, stages = trail[0], trail[1], trail[2], trail[3]
    for index in range(len(commodities.demands)):
        demand = commodities.demands[index]
        while missing[demand] > 1e-9 * problem.rate[demand]:
            if count == len(found.owner) or found.start[count] + len(steps) - 1 > len(found.steps):
                return count
            node, commodity, stage, length = problem.source[demand], commodities.entry[index], 0, 0
            arrived, begin = False, 0
            while position[stage, node] < 0:
                arrived = commodities.function[commodity] < 0 and node == problem.target[demand]
                step, most = links + node, flows[links + node, commodity]
                for out in range(problem.out_start[node], problem.out_start[node + 1]):
                    if flows[problem.out_links[out], commodity] > most:
                        step, most = problem.out_links[out], flows[problem.out_links[out], commodity]
                if arrived or most <= 1e-10 * problem.rate[demand]:
                    break
                position[stage, node] = length
                steps[length], visited[length], nodes[length], stages[length] = step, commodity, node, stage
                length += 1
                if step < links:
                    node = problem.head[step]
                else:
                    commodity, stage = commodities.successor[commodity], stage + 1
            if not arrived:  # cancel the cycle that was closed, or else the step into the dead end
                begin = position[stage, node] if position[stage, node] >= 0 else length - 1
            if begin < 0:
                missing[demand] = 0.0
                break
            amount = missing[demand] if arrived else np.inf
            for at in range(begin, length):
                amount = min(amount, flows[steps[at], visited[at]])
            for at in range(length):
                position[stages[at], nodes[at]] = -1
                found.steps[found.start[count] + at] = steps[at]
                flows[steps[at], visited[at]] -= amount if at >= begin else 0.0
            if arrived:
                missing[demand] -= amount
                found.owner[count], found.flow[count] = demand, amount
                found.start[count + 1] = found.start[count] + length
                count += 1
    return count
