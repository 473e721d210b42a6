"""A scenario as arrays, for the kernels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.model import Scenario
from solver.plan.accounting import chain_delay, link_keys, unit_limit

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
# For the indexes of the innermost loops: Numba tests every signed index for being negative.
Indexes = NDArray[np.uint32]
Sites = NDArray[np.bool_]  # by function and node

# The share by which rounding error may push a load past its capacity, or a delay past its bound.
TOLERANCE = 1e-9


class Problem(NamedTuple):
    """A problem with divisible resources: the links first, then the nodes, then any others.

    A *site* is a function at a node. A *stage* counts the functions that traffic has passed.
    Flow is always measured at its source, so ``size`` says what a unit has grown to at each stage.
    """

    # By link
    tail: Indexes
    head: Indexes
    link_need: Floats
    lane: Ints  # its position among parallel links
    reverse: Ints  # the other direction of the same cable, or -1
    # Node u's links are out_links[out_start[u]:out_start[u + 1]], and likewise those into it
    out_start: Indexes
    out_links: Indexes
    in_start: Indexes
    in_links: Indexes
    sweep_order: Indexes  # the nodes from one end of the network to the other
    # By resource
    capacity: Floats
    price: Floats
    # By function and node
    site_resource: Ints  # -1 where the function is not available
    site_need: Floats
    site_price: Floats
    # By service, and stage
    chain: Ints
    length: Ints
    size: Floats
    symmetric: NDArray[np.bool_]
    # By demand
    source: Ints
    target: Ints
    service: Ints
    rate: Floats
    reply: Floats  # replies per unit of rate
    # Delay, in milliseconds
    link_delay: Floats  # by link
    delay_budget: Floats  # by service: what its functions leave of max_delay for links; may be infinite
    # From state ``stage * nodes + node``, demand d has at least delay_ahead[delay_row[d], state] to go.
    delay_ahead: Floats
    delay_row: Ints
    unsplittable: NDArray[np.bool_]  # by demand: it takes one route. Only ``solver.integer`` heeds this.
    search_paths: int = 0  # the partial routes that a search may try, beyond one for each arc

    @property
    def node_count(self) -> int:
        """The number of nodes."""
        return len(self.out_start) - 1

    @property
    def longest_route(self) -> int:
        """The most steps of a route that visits no node twice in one stage."""
        return self.node_count * self.size.shape[1]

    @property
    def has_delay_bounds(self) -> bool:
        """Whether any service has a ``max_delay``."""
        return bool(np.isfinite(self.delay_budget).any())

    @property
    def hop_price(self) -> float:
        """A negligible price per hop, so that of two equally cheap routes the shorter wins."""
        prices = np.concatenate(
            (self.price[: len(self.tail)] * self.link_need, (self.site_price * self.site_need).ravel())
        )
        return 1e-7 * float(prices[prices > 0].min()) if prices.any() else 1.0


def ints(values: object) -> Ints:
    """Make an array of the one integer type that kernels are compiled for."""
    return np.array(values, dtype=np.int64)


def indexes(values: object) -> Indexes:
    """Make an array of positions, none of which may be negative."""
    return np.array(values, dtype=np.uint32)


def floats(values: object) -> Floats:
    """Make an array of the one real type that kernels are compiled for."""
    return np.array(values, dtype=np.float64)


def starts(counts: Ints) -> Ints:
    """Return where each of a row of segments begins, and where the last ends."""
    result = np.zeros(len(counts) + 1, np.int64)
    counts.cumsum(out=result[1:])
    return result


def spans(begins: Ints, counts: Ints) -> Ints:
    """Return ``counts[i]`` consecutive positions from each ``begins[i]``, one run after another."""
    start = starts(counts)
    return np.arange(start[-1]) + np.repeat(begins - start[:-1], counts)


def build_problem(scenario: Scenario) -> Problem:
    """Index a scenario. With integer resources this is its relaxation, whose optimum is a lower bound."""
    node = {item.name: index for index, item in enumerate(scenario.nodes)}
    service = {name: index for index, name in enumerate(scenario.services)}
    link = {key: index for index, key in enumerate(link_keys(scenario.links))}
    tail = indexes([node[item.source] for item in scenario.links])
    head = indexes([node[item.target] for item in scenario.links])
    capacity, price = _resources(scenario)
    chain, length, size = _chains(scenario)
    symmetric = np.array([item.symmetric for item in scenario.services.values()], dtype=np.bool_)
    services = ints([service[demand.service] for demand in scenario.demands])
    rate = floats([demand.rate for demand in scenario.demands])
    reply = np.zeros(len(rate))
    for index in np.flatnonzero(symmetric[services] & (rate > 0)):
        demand = scenario.demands[index]
        reply[index] = 1.0 if demand.reply_rate is None else demand.reply_rate / demand.rate
    site_resource, site_need, site_price = _sites(scenario, node, price[len(link) :])
    return Problem(
        tail,
        head,
        floats([item.requirement for item in scenario.links]),
        ints([lane for _, _, lane in link]),
        ints([link.get((target, source, lane), -1) for source, target, lane in link]),
        *_links_by_node(tail, len(node)),
        *_links_by_node(head, len(node)),
        _sweep_order(len(node), tail, head),
        capacity,
        price,
        site_resource,
        site_need,
        site_price,
        chain,
        length,
        size,
        symmetric,
        ints([node[demand.source] for demand in scenario.demands]),
        ints([node[demand.target] for demand in scenario.demands]),
        services,
        rate,
        reply,
        floats([item.delay for item in scenario.links]),
        _delay_budgets(scenario),
        np.zeros((1, len(node) * size.shape[1])),  # true but weak; with_delay_ahead makes it exact
        np.zeros(len(rate), np.int64),
        np.array([not (d.split and scenario.services[d.service].split) for d in scenario.demands], np.bool_),
    )


def _links_by_node(end: Indexes, nodes: int) -> tuple[Indexes, Indexes]:
    return indexes(starts(np.bincount(end, minlength=nodes))), indexes(np.argsort(end, kind="stable"))


def _sweep_order(nodes: int, tail: Indexes, head: Indexes) -> Indexes:
    """List the nodes breadth first, from one that is far from the rest."""
    neighbours: list[list[int]] = [[] for _ in range(nodes)]
    for one, other in zip(tail.tolist(), head.tolist()):
        neighbours[one].append(other)
    order = list(range(nodes))
    for _ in range(2):  # the first search ends at a far node, where the second begins
        queue = order[-1:]
        seen = set(queue)
        for node in queue:
            for other in neighbours[node]:
                if other not in seen:
                    seen.add(other)
                    queue.append(other)
        order = [node for node in order if node not in seen] + queue
    return indexes(order)


def _delay_budgets(scenario: Scenario) -> Floats:
    limits = [np.inf if item.max_delay is None else item.max_delay for item in scenario.services.values()]
    in_functions = [chain_delay(scenario, name) for name in scenario.services]
    return floats(limits) * (1 + TOLERANCE) - floats(in_functions)


def _resources(scenario: Scenario) -> tuple[Floats, Floats]:
    offers = [(link.capacity, link.cost) for link in scenario.links]
    offers += [(node.capacity, node.cost) for node in scenario.nodes]
    capacity = floats([unit_limit(*offer) if scenario.integer else offer[0] for offer in offers])
    if scenario.integer:
        # A price list limits only the units bought at the node's price.
        billed_apart = [function for function in scenario.functions.values() if function.cost is not None]
        for index, node in enumerate(scenario.nodes, len(scenario.links)):
            if any(function.may_run_on(node.name) for function in billed_apart):
                capacity[index] = unit_limit(node.capacity, 0.0)
    prices = [_lowest_unit_price(most, cost) if isinstance(cost, tuple) else cost for most, cost in offers]
    return capacity, floats(prices)


def _lowest_unit_price(capacity: float, cost: tuple[float, ...]) -> float:
    totals = cost[: unit_limit(capacity, cost)]
    return min((total / units for units, total in enumerate(totals, 1)), default=0.0)


def _sites(scenario: Scenario, node: dict[str, int], node_price: Floats) -> tuple[Ints, Floats, Floats]:
    shape = len(scenario.functions), len(node)
    resource, need, price = np.full(shape, -1, np.int64), np.zeros(shape), np.zeros(shape)
    for index, function in enumerate(scenario.functions.values()):
        hosts = np.arange(len(node))
        if function.nodes is not None:
            hosts = ints([node[name] for name in function.nodes if name in node])
        resource[index, hosts] = len(scenario.links) + hosts
        need[index] = function.requirement
        for name, requirement in function.requirement_at.items():
            if name in node:
                need[index, node[name]] = requirement
        price[index] = node_price if function.cost is None else function.cost
    return resource, need, price


def _chains(scenario: Scenario) -> tuple[Ints, Ints, Floats]:
    function = {name: index for index, name in enumerate(scenario.functions)}
    length = ints([len(service.chain) for service in scenario.services.values()])
    chain = np.zeros((len(length), length.max(initial=0) + 1), np.int64)
    size = np.ones(chain.shape)
    for index, service in enumerate(scenario.services.values()):
        for stage, name in enumerate(service.chain):
            chain[index, stage] = function[name]
            size[index, stage + 1] = size[index, stage] * scenario.functions[name].scaling
    return chain, length, size


def least_needs(problem: Problem) -> Floats:
    """Return by service and stage the least compute that a unit of flow takes there. The last takes none."""
    needs, in_chain = np.zeros(problem.size.shape), np.arange(problem.size.shape[1]) < problem.length[:, None]
    needs[in_chain] = problem.site_need.min(axis=1, initial=np.inf)[problem.chain[in_chain]]
    return needs * problem.size


class Clients(NamedTuple):
    """Demands that may share their flows: the same service, target and share of replies."""

    service: Ints
    target: Ints
    reply: Floats
    demands: Ints  # those with a rate, client by client
    start: Ints  # where each client begins in ``demands``

    @property
    def of_demands(self) -> Ints:
        """The client of each entry of ``demands``."""
        return np.repeat(np.arange(len(self.service)), np.diff(self.start))


def group_clients(problem: Problem, wanted: NDArray[np.bool_] | None = None) -> Clients:
    """Group the ``wanted`` demands, by default all with a rate, in order of service."""
    demands = np.flatnonzero(problem.rate > 0 if wanted is None else wanted)
    demands = demands[np.lexsort((problem.reply[demands], problem.target[demands], problem.service[demands]))]
    keys = problem.service[demands], problem.target[demands], problem.reply[demands]
    is_first = np.ones(len(demands), np.bool_)
    is_first[1:] = (
        (keys[0][1:] != keys[0][:-1]) | (keys[1][1:] != keys[1][:-1]) | (keys[2][1:] != keys[2][:-1])
    )
    first = np.flatnonzero(is_first)
    return Clients(keys[0][first], keys[1][first], keys[2][first], demands, np.append(first, len(demands)))
