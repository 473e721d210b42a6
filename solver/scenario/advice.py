"""Point out what is allowed in a scenario but probably not what its author meant."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from solver.model import Function, Scenario
from solver.scenario.ipv6_advice import ipv6_warnings
from solver.scenario.matches import hidden_jointly
from solver.scenario.middlebox_advice import middlebox_warnings
from solver.scenario.wording import count, quote, some_names, some_of


def warnings_about(scenario: Scenario) -> list[str]:
    """Return the warnings, one sentence each."""
    checks = (_sites, _compute, _reachability, _links, _services, _delays, _driver, _positions)
    return [warning for check in (*checks, middlebox_warnings, ipv6_warnings) for warning in check(scenario)]


def _chained(scenario: Scenario) -> list[Function]:
    names = dict.fromkeys(name for service in scenario.services.values() for name in service.chain)
    return [scenario.functions[name] for name in names]


def _sites(scenario: Scenario) -> Iterator[str]:
    for function in _chained(scenario):
        if not any(function.fits(node) for node in scenario.nodes):
            yield f"function {quote(function.name)} has no site: no node where it may run has a capacity"
    for node in scenario.nodes:
        for name in node.vnfs:
            if not scenario.functions[name].fits(node):
                cause = (
                    "the node has no capacity" if node.capacity == 0 else "its 'nodes' leave that node out"
                )
                yield f"the VNF {quote(name)} wired to {quote(node.name)} will not be used: {cause}"


def _compute(scenario: Scenario) -> Iterator[str]:
    least = {
        function.name: min([function.requirement, *function.requirement_at.values()])
        for function in scenario.functions.values()
    }
    needed = 0.0
    for demand in scenario.demands:
        service, rate = scenario.services[demand.service], demand.rate
        replies = (rate if demand.reply_rate is None else demand.reply_rate) if service.symmetric else 0.0
        for name in service.chain:
            needed += (rate + replies) * least[name]
            rate *= scenario.functions[name].scaling
    available = sum(node.capacity for node in scenario.nodes)
    if 0 < available < needed * (1 - 1e-9):
        yield f"the demands need at least {needed:g} compute units and the nodes have {available:g}"


def _reachability(scenario: Scenario) -> Iterator[str]:
    crossing = [demand for demand in scenario.demands if demand.rate > 0 and demand.source != demand.target]
    if crossing and not scenario.links:
        yield "there are demands but no links: the controller discovers links, `nsdp solve` does not"
        return
    neighbours = defaultdict(list)
    for link in scenario.links:
        if link.capacity > 0 or link.requirement == 0:
            neighbours[link.source].append(link.target)
    targets = defaultdict(list)
    for demand in crossing:
        targets[demand.source].append(demand.target)
    cut_off = []
    for source, wanted in targets.items():
        queue, reached = [source], {source}
        for node in queue:
            for other in neighbours[node]:
                if other not in reached:
                    reached.add(other)
                    queue.append(other)
        cut_off += [f"{quote(source)} to {quote(target)}" for target in wanted if target not in reached]
    if cut_off:
        yield f"no path of links with capacity serves {count(len(cut_off), 'demand')}: {some_of(cut_off)}"


def _links(scenario: Scenario) -> Iterator[str]:
    seen: set[tuple[str, str]] = set()
    repeated: dict[frozenset[str], str] = {}
    for link in scenario.links:
        ends = link.source, link.target
        if ends in seen:
            repeated.setdefault(frozenset(ends), f"{quote(link.source)} to {quote(link.target)}")
        seen.add(ends)
    if repeated:
        yield f"a pair listed more than once has parallel links: {some_of(list(repeated.values()))}"
    linked = {end for ends in seen for end in ends}
    alone = [node.name for node in scenario.nodes if node.name not in linked]
    if linked and alone:
        yield f"no listed link reaches {some_names(alone)}"


def _services(scenario: Scenario) -> Iterator[str]:
    for name in hidden_jointly(scenario.services.values(), scenario.controller.ipv6):
        yield f"service {quote(name)} can never match: between them, earlier services take all its packets"
    used = {function.name for function in _chained(scenario)}
    unused = [name for name in scenario.functions if name not in used]
    if unused:
        yield f"no chain uses {some_names(unused)}"


def _delays(scenario: Scenario) -> Iterator[str]:
    links_delay = any(link.delay for link in scenario.links) or scenario.link_defaults.delay > 0
    for name, service in scenario.services.items():
        if service.max_delay is None:
            continue
        least = sum(scenario.functions[function].delay for function in service.chain)
        if least > service.max_delay * (1 + 1e-9):
            yield (
                f"service {quote(name)} cannot keep its max_delay of {service.max_delay:g} ms: "
                f"its functions alone take {least:g} ms"
            )
        elif not links_delay:
            yield f"the max_delay of service {quote(name)} rules out no route, because no link has a 'delay'"


def _driver(scenario: Scenario) -> Iterator[str]:
    settings = scenario.controller
    wired = {name for node in scenario.nodes for name in node.vnfs}
    missing = [function.name for function in _chained(scenario) if function.name not in wired]
    if settings.driver == "static" and missing:
        yield (
            f"the driver is static and no node has 'vnfs' ports for {some_names(missing)}: "
            "`nsdp controller` needs those ports, or another driver, to serve the chains"
        )
    for key, value, driver in (("command", settings.command, "command"), ("url", settings.url, "webhook")):
        if value and settings.driver != driver:
            yield f"controller.{key} is not used, because the driver is {settings.driver} and not {driver}"


def _positions(scenario: Scenario) -> Iterator[str]:
    odd = [node.name for node in scenario.nodes if node.position and abs(node.position[1]) > 90]
    if odd:
        yield f"a position is [longitude, latitude], and the latitude is beyond 90 for {some_names(odd)}"
