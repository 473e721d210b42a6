"""Sets of whole routes as arrays, and what they take from each resource."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from solver.core.jit import inner, kernel
from solver.core.problem import Floats, Indexes, Ints, Problem, Sites, floats, ints, starts


class Routes(NamedTuple):
    """Route ``r`` carries ``flow[r]`` of demand ``owner[r]`` along ``steps[start[r]:start[r + 1]]``.

    A step is a link's index or, to run the next function at node u, the number of links plus u.
    """

    owner: Ints
    flow: Floats
    start: Ints
    steps: Ints

    def take(self, chosen: Ints) -> Routes:
        """Return the ``chosen`` routes, in that order."""
        start = starts(self.start[chosen + 1] - self.start[chosen])
        steps = np.empty(start[-1], np.int64)
        _gather(self, chosen, steps)
        return Routes(self.owner[chosen], self.flow[chosen], start, steps)

    def in_use(self) -> Routes:
        """Return the routes that carry flow, in order of demand, each listed once."""
        most = len(self.flow)
        owner, flow, start = np.empty(most, np.int64), np.empty(most), np.zeros(most + 1, np.int64)
        steps = np.empty(self.start[most], np.int64)
        count = _copy_in_use(
            self, self.owner[:most].argsort(kind="stable"), Routes(owner, flow, start, steps)
        )
        return Routes(owner[:count], flow[:count], start[: count + 1], steps[: start[count]])

    def served(self, problem: Problem) -> Floats:
        """Return the flow of each demand."""
        return np.bincount(self.owner, self.flow, len(problem.rate)).astype(np.float64, copy=False)

    def scaled_to(self, problem: Problem) -> Routes:
        """Keep each demand's shares, but make its flows add up to its rate."""
        served = self.served(problem)
        return self._replace(flow=self.flow * (problem.rate / np.where(served > 0, served, 1.0))[self.owner])

    def unserved(self, problem: Problem) -> Floats:
        """Return what each demand lacks, beyond rounding error."""
        rest = np.zeros(len(problem.rate))
        _find_unserved(self, problem.rate, rest)
        return rest


def routes_from(items: Sequence[tuple[int, float, Sequence[int]]]) -> Routes:
    """Pack (demand, flow, steps) triples."""
    return Routes(
        ints([item[0] for item in items]),
        floats([item[1] for item in items]),
        starts(ints([len(item[2]) for item in items])),
        ints([step for item in items for step in item[2]]),
    )


def join(*parts: Routes) -> Routes:
    """Put sets of routes one after another."""
    return Routes(
        np.concatenate([part.owner for part in parts]),
        np.concatenate([part.flow for part in parts]),
        starts(np.concatenate([part.start[1:] - part.start[:-1] for part in parts])),
        np.concatenate([part.steps for part in parts]),
    )


def collect(fill: Callable[[Ints, Routes], tuple[int, int]], rows: Ints, steps: Ints) -> Iterator[Routes]:
    """Yield the routes that a kernel finds for ``rows``, with ``steps`` as its workspace.

    ``fill(rows, found)`` stops when ``found`` is full, and returns its counts of rows done and of routes.
    """
    while len(rows):
        most = 2 * len(rows)
        found = Routes(np.empty(most, np.int64), np.zeros(most), np.zeros(most + 1, np.int64), steps)
        done, count = fill(rows, found)
        start, rows = found.start[: count + 1], rows[done:]
        yield Routes(found.owner[:count], found.flow[:count], start, steps[: start[-1]].copy())


class Usage(NamedTuple):
    """A sparse matrix by route: a unit of its flow takes ``amount`` of ``resource`` and has a ``cost``."""

    start: Indexes
    resource: Indexes
    amount: Floats
    cost: Floats
    hops: Floats

    def loads(self, flow: Floats, resources: int) -> Floats:
        """Return the load that ``flow`` puts on each resource."""
        loads = np.zeros(resources)
        _add_loads(self, flow, loads)
        return loads

    def charges(self, prices: Floats) -> Floats:
        """Return what a unit of flow on each route pays at these prices per resource."""
        charges = np.empty(len(self.cost))
        _add_charges(self, prices, charges)
        return charges


def empty_store(problem: Problem, routes: int, steps: int) -> tuple[Routes, Usage]:
    """Allocate so many routes and steps, and what they take. The first route begins at 0."""
    owner, start = np.empty(routes, np.int64), np.zeros(routes + 1, np.int64)
    usage = empty_usage(routes, steps * (2 if problem.symmetric.any() else 1))
    return Routes(owner, np.empty(routes), start, np.empty(steps, np.int64)), usage


def empty_usage(routes: int, entries: int) -> Usage:
    """Allocate what ``add_usage`` fills."""
    start, resource = np.zeros(routes + 1, np.uint32), np.empty(entries, np.uint32)
    return Usage(start, resource, np.empty(entries), np.empty(routes), np.empty(routes))


def usage_of(problem: Problem, routes: Routes) -> Usage:
    """Work out what each route takes, replies included."""
    usage = empty_usage(len(routes.owner), len(routes.steps) * (2 if problem.symmetric.any() else 1))
    _fill_usage(problem, routes, usage, np.full(len(problem.capacity), -1, np.int64))
    start, resource, amount, cost, hops = usage
    return Usage(start, resource[: start[-1]], amount[: start[-1]], cost, hops)


def loads_of(problem: Problem, routes: Routes) -> Floats:
    """Return the load on each resource."""
    return usage_of(problem, routes).loads(routes.flow, len(problem.capacity))


def flows_of(problem: Problem, routes: Routes) -> tuple[Floats, Floats]:
    """Return the traffic, replies included, over each link and, by function and node, into each site."""
    links, sites = np.zeros(len(problem.tail)), np.zeros(problem.site_need.shape)
    _add_flows(problem, routes, links, sites)
    return links, sites


def sites_of(problem: Problem, routes: Routes) -> Sites:
    """Mark the sites at which these routes run a function."""
    return flows_of(problem, routes)[1] > 0


def within_sites(problem: Problem, routes: Routes) -> Problem:
    """Offer the functions only where these routes run them."""
    return problem._replace(site_resource=np.where(sites_of(problem, routes), problem.site_resource, -1))


def cost_of(problem: Problem, routes: Routes) -> float:
    """Return the cost of the routes with divisible resources."""
    return float((usage_of(problem, routes).cost * routes.flow).sum())


@kernel
def _find_unserved(routes: Routes, rate: Floats, out: Floats) -> None:
    for route in range(len(routes.flow)):
        out[routes.owner[route]] += routes.flow[route]
    for demand in range(len(rate)):
        rest = rate[demand] - out[demand]
        out[demand] = rest if rest > 1e-8 * rate[demand] else 0.0


@kernel
def _gather(routes: Routes, chosen: Ints, out: Ints) -> None:
    at = 0
    for route in chosen:
        at = _copy_steps(routes, route, out, at)


@inner
def _copy_steps(routes: Routes, route: int, out: Ints, at: int) -> int:
    """Write a route's steps from position ``at`` on, and return where they end."""
    for index in range(routes.start[route], routes.start[route + 1]):
        out[np.uint64(at)] = routes.steps[np.uint64(index)]
        at += 1
    return at


@inner
def same_steps(routes: Routes, route: int, others: Routes, other: int) -> bool:
    """Tell whether two routes go the same way."""
    begin, length = routes.start[route], routes.start[route + 1] - routes.start[route]
    if others.start[other + 1] - others.start[other] != length:
        return False
    same = 0
    while same < length and routes.steps[begin + same] == others.steps[others.start[other] + same]:
        same += 1
    return same == length


@kernel
def _copy_in_use(routes: Routes, order: Ints, out: Routes) -> int:
    """Copy the routes that carry flow, and return their number. A repeated one adds to its first copy."""
    count = 0
    for route in order:
        if routes.flow[route] > 0:
            owner, twin = routes.owner[route], count - 1
            while twin >= 0 and out.owner[twin] == owner and not same_steps(routes, route, out, twin):
                twin -= 1
            if twin >= 0 and out.owner[twin] == owner:
                out.flow[twin] += routes.flow[route]
            else:
                out.owner[count], out.flow[count] = owner, routes.flow[route]
                out.start[count + 1] = _copy_steps(routes, route, out.steps, out.start[count])
                count += 1
    return count


@kernel
def _fill_usage(problem: Problem, routes: Routes, usage: Usage, entry_of: Ints) -> None:
    for route in range(len(routes.owner)):
        steps = routes.steps[routes.start[route] : routes.start[route + 1]]
        add_usage(problem, routes.owner[route], steps, usage, route, entry_of)


@inner
def add_usage(problem: Problem, demand: int, steps: Ints, usage: Usage, route: int, entry_of: Ints) -> None:
    """Enter a route after those before it. ``entry_of`` is each resource's latest entry, or -1."""
    links, service, reply = len(problem.tail), problem.service[demand], problem.reply[demand]
    begin = end = np.int64(usage.start[route])
    stage, size, cost, hops = 0, 1.0, 0.0, 0
    for step in steps:
        if step >= links:
            function, node = np.uint32(problem.chain[service, stage]), np.uint32(step - links)
            amount = (size + reply) * problem.site_need[function, node]
            cost += amount * problem.site_price[function, node]
            end = _enter(usage, begin, end, problem.site_resource[function, node], amount, entry_of)
            stage += 1
            size = problem.size[service, stage]
            continue
        amount = size * problem.link_need[np.uint32(step)]
        cost, hops = cost + amount * problem.price[np.uint32(step)], hops + 1
        end = _enter(usage, begin, end, step, amount, entry_of)
        if reply > 0:
            back = problem.reverse[step]
            amount = reply * problem.link_need[back]
            cost += amount * problem.price[back]
            end = _enter(usage, begin, end, back, amount, entry_of)
    usage.start[route + 1], usage.cost[route], usage.hops[route] = end, cost, hops


@inner
def _enter(usage: Usage, begin: int, end: int, resource: int, amount: float, entry_of: Ints) -> int:
    """Add to a route's entry for the resource, or make one. Return where the route's entries now end."""
    entry = entry_of[np.uint32(resource)]
    if entry >= begin:
        usage.amount[entry] += amount
    elif amount > 0:
        entry_of[np.uint32(resource)] = end
        usage.resource[np.uint32(end)], usage.amount[np.uint32(end)] = resource, amount
        end += 1
    return end


@inner
def occupy(usage: Usage, route: int, flow: float, spare: Floats) -> None:
    """Take what ``flow`` on a route needs out of the ``spare`` capacities."""
    for entry in range(usage.start[route], usage.start[route + 1]):
        spare[usage.resource[entry]] -= flow * usage.amount[entry]


@kernel
def _add_flows(problem: Problem, routes: Routes, links: Floats, sites: Floats) -> None:
    for route in range(len(routes.owner)):
        service, flow, stage = problem.service[routes.owner[route]], routes.flow[route], 0
        replies = flow * problem.reply[routes.owner[route]]
        for step in routes.steps[routes.start[route] : routes.start[route + 1]]:
            if step >= len(links):
                sites[problem.chain[service, stage], step - len(links)] += (
                    flow * problem.size[service, stage] + replies
                )
                stage += 1
            else:
                links[step] += flow * problem.size[service, stage]
                if replies > 0:
                    links[problem.reverse[step]] += replies


@kernel
def _add_loads(usage: Usage, flow: Floats, loads: Floats) -> None:
    for route in range(len(flow)):
        for entry in range(usage.start[route], usage.start[route + 1]):
            loads[usage.resource[entry]] += flow[route] * usage.amount[entry]


@kernel
def _add_charges(usage: Usage, prices: Floats, charges: Floats) -> None:
    for route in range(len(charges)):
        total = 0.0
        for entry in range(usage.start[route], usage.start[route + 1]):
            total += prices[usage.resource[entry]] * usage.amount[entry]
        charges[route] = total
