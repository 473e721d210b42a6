"""A small linear program: list some routes for each demand, and let SciPy share the demand among them.

    nsdp solve abilene --method examples/methods/lp.py:place

A route visits one site for each function, by the fewest hops. So a long chain has too many routes to list.
It counts flow as it leaves the source, and knows nothing of replies, delay bounds or whole flows and units.
"""

from itertools import product

import networkx as nx
from scipy.optimize import linprog
from scipy.sparse import dok_array


def place(scenario, previous):
    links = {(link.source, link.target): link for link in reversed(scenario.links)}  # the first lane of each
    resources = {**{node.name: node for node in scenario.nodes}, **links}
    graph = nx.DiGraph(list(links))
    graph.add_nodes_from(node.name for node in scenario.nodes)
    paths = dict(nx.all_pairs_shortest_path(graph))
    answers = [
        {"from": d.source, "to": d.target, "service": d.service, "routes": []} for d in scenario.demands
    ]
    columns = [
        (number, *candidate)
        for number, demand in enumerate(scenario.demands)
        for candidate in candidates(scenario, demand, links, paths)
    ]
    if not columns:
        return {"demands": answers}

    # A row for each demand and each resource, and a column for each route.
    limits = dict(enumerate(demand.rate for demand in scenario.demands))
    limits.update({key: resource.capacity for key, resource in resources.items()})
    row = {key: index for index, key in enumerate(limits)}
    matrix, costs = dok_array((len(limits), len(columns))), []
    for column, (number, _, needs) in enumerate(columns):
        matrix[row[number], column] = 1
        for key, need, _ in needs:
            matrix[row[key], column] += need
        costs.append(
            sum(need * (price[0] if isinstance(price, tuple) else price) for _, need, price in needs)
        )
    reward = 1000 * (max(costs) + 1)  # for each unit served, so that serving comes before saving
    rates = linprog([cost - reward for cost in costs], A_ub=matrix, b_ub=list(limits.values())).x

    for (number, route, _), rate in zip(columns, rates):
        if rate > 1e-9:
            answers[number]["routes"].append({"rate": rate, **route})
    return {"demands": answers}


def candidates(scenario, demand, links, paths):
    """Yield routes, each with what a unit of flow needs: of which resource, how much, and at what price."""
    chain = [scenario.functions[name] for name in scenario.services[demand.service].chain]
    for sites in product(*(filter(function.fits, scenario.nodes) for function in chain)):
        path, positions = [demand.source], []
        for stop in (*(site.name for site in sites), demand.target):
            if stop not in paths[path[-1]]:
                break
            path += paths[path[-1]][stop][1:]
            positions.append(len(path) - 1)
        else:
            needs = [(hop, links[hop].requirement, links[hop].cost) for hop in nx.utils.pairwise(path)]
            for function, site in zip(chain, sites):
                price = site.cost if function.cost is None else function.cost
                needs.append((site.name, function.requirement_on(site.name), price))
            yield {"path": path, "processing": positions[:-1]}, needs
