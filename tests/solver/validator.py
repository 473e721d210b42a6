"""The one check that every method's plans go through. It shares no code with the solver."""

import math
from collections import Counter

from pytest import approx


def links_by_key(scenario):
    seen, links = Counter(), {}
    for link in scenario.links:
        links[link.source, link.target, seen[link.source, link.target]] = link
        seen[link.source, link.target] += 1
    return links


def reply_ratio(scenario, demand):
    if not scenario.services[demand.service].symmetric or demand.rate == 0:
        return 0.0
    return 1.0 if demand.reply_rate is None else demand.reply_rate / demand.rate


def unserved(plan):
    return sum(demand.unserved for demand in plan.demands)


def validate(scenario, plan):
    """Assert that the plan is possible and tells the truth about itself."""
    links, on_link, on_site = links_by_key(scenario), Counter(), Counter()
    assert len(plan.demands) == len(scenario.demands)
    for demand, served in zip(scenario.demands, plan.demands):
        assert (served.source, served.target, served.service) == (
            demand.source,
            demand.target,
            demand.service,
        )
        assert served.rate == demand.rate and served.unserved >= 0
        total = sum(route.rate for route in served.routes) + served.unserved
        assert total == approx(demand.rate, rel=1e-7, abs=0)
        assert len({(route.path, route.processing, route.lanes) for route in served.routes}) == len(
            served.routes
        )
        assert scenario.services[demand.service].split or len(served.routes) <= 1, "a whole flow is split"
        for route in served.routes:
            _walk(scenario, links, demand, route, on_link, on_site)
    cost = _bill_links(scenario, plan, links, on_link) + _bill_nodes(scenario, plan, on_site)
    assert plan.cost == approx(cost, rel=1e-7, abs=0)
    assert all(0 <= item.lower_bound <= plan.cost for item in (plan, *plan.stages)), "a false bound"
    assert plan.status == ("partial" if unserved(plan) else "feasible")
    assert bool(plan.bottlenecks) == (plan.status == "partial")
    assert {(placed.node, placed.function): placed.load for placed in plan.placement} == approx(dict(on_site))
    assert all(0 <= use.price < math.inf for use in plan.nodes + plan.links)


def _walk(scenario, links, demand, route, on_link, on_site):
    service = scenario.services[demand.service]
    assert route.rate > 1e-9 * demand.rate, "a dust share"
    assert (route.path[0], route.path[-1]) == (demand.source, demand.target)
    assert len(route.processing) == len(service.chain) and list(route.processing) == sorted(route.processing)
    ends = (0, *route.processing, len(route.path) - 1)
    rate, reply = route.rate, route.rate * reply_ratio(scenario, demand)
    delay = sum(scenario.functions[name].delay for name in service.chain)
    for stage, (begin, end) in enumerate(zip(ends, ends[1:])):
        assert len(set(route.path[begin : end + 1])) == end - begin + 1, "a cycle with no function on it"
        for hop in range(begin, end):
            here, there, lane = *route.path[hop : hop + 2], route.lanes[hop] if route.lanes else 0
            on_link[here, there, lane] += rate * links[here, there, lane].requirement
            delay += links[here, there, lane].delay
            if service.symmetric:
                on_link[there, here, lane] += reply * links[there, here, lane].requirement
        if stage < len(service.chain):
            function, node = scenario.functions[service.chain[stage]], route.path[end]
            assert function.nodes is None or node in function.nodes
            need = function.requirement_at.get(node, function.requirement)
            on_site[node, service.chain[stage]] += (rate + reply) * need
            rate *= function.scaling
    assert route.delay == approx(delay, rel=1e-9, abs=0)
    assert service.max_delay is None or delay <= service.max_delay * (1 + 1e-8), "a late route"


def _units(scenario, load):
    return math.ceil(load - 1e-6) if scenario.integer else load


def _price(cost, units):
    return (0, *cost)[units] if isinstance(cost, tuple) else cost * units


def _bill_links(scenario, plan, links, on_link):
    assert [(use.source, use.target, use.lane) for use in plan.links] == list(links)
    cost = 0.0
    for (key, link), use in zip(links.items(), plan.links):
        assert use.load == approx(on_link[key], rel=1e-7, abs=0)
        assert _units(scenario, use.load) <= use.units <= link.capacity * (1 + 1e-7)
        assert isinstance(use.units, int) == scenario.integer
        cost += _price(link.cost, _units(scenario, on_link[key]))
    return cost


def _bill_nodes(scenario, plan, on_site):
    cost = 0.0
    for node, use in zip(scenario.nodes, plan.nodes):
        loads = {name: on_site.get((node.name, name), 0.0) for name in scenario.functions}
        apart = {
            name: _units(scenario, loads[name]) for name in loads if scenario.functions[name].cost is not None
        }
        shared = _units(scenario, sum(load for name, load in loads.items() if name not in apart))
        assert (use.name, use.load) == (node.name, approx(sum(loads.values()), rel=1e-7, abs=0))
        assert (shared + sum(apart.values())) * (1 - 1e-9) <= use.units <= node.capacity * (1 + 1e-7)
        assert isinstance(use.units, int) == scenario.integer
        cost += _price(node.cost, shared) + sum(scenario.functions[name].cost * apart[name] for name in apart)
    return cost
