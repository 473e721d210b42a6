"""A greedy heuristic: the largest demand first, whole, on its cheapest route that still has capacity.

    nsdp solve abilene --method examples/methods/greedy.py:place

It counts flow as it leaves the source, and knows nothing of replies, delay bounds or whole units.
"""

import networkx as nx


def place(scenario, previous):
    spare = {node.name: node.capacity for node in scenario.nodes}
    links = {(link.source, link.target): link for link in reversed(scenario.links)}  # the first lane of each
    spare.update({ends: link.capacity for ends, link in links.items()})
    answers = []
    for demand in sorted(scenario.demands, key=lambda demand: -demand.rate):
        chain = [scenario.functions[name] for name in scenario.services[demand.service].chain]
        graph = layered_graph(scenario.nodes, links, chain, demand.rate, spare)
        route = take_route(graph, (demand.source, 0), (demand.target, len(chain)), spare)
        routes = [{"rate": demand.rate, **route}] if route else []
        answers.append(
            {"from": demand.source, "to": demand.target, "service": demand.service, "routes": routes}
        )
    return {"demands": answers}


def layered_graph(nodes, links, chain, rate, spare):
    """Make a copy of the network for each stage of the chain. A function leads from one copy to the next."""
    graph = nx.DiGraph()
    graph.add_nodes_from((node.name, stage) for node in nodes for stage in range(len(chain) + 1))

    def add(tail, head, resource, need, price):
        if need <= spare[resource]:
            unit_price = price[0] if isinstance(price, tuple) else price
            graph.add_edge(tail, head, resource=resource, need=need, weight=need * unit_price)

    for stage in range(len(chain) + 1):
        for (a, b), link in links.items():
            add((a, stage), (b, stage), (a, b), rate * link.requirement, link.cost)
    for stage, function in enumerate(chain):
        for node in filter(function.fits, nodes):
            need = rate * function.requirement_on(node.name)
            price = node.cost if function.cost is None else function.cost
            add((node.name, stage), (node.name, stage + 1), node.name, need, price)
    return graph


def take_route(graph, start, goal, spare):
    """Return the cheapest route that fits, and take what it needs from ``spare``."""
    while nx.has_path(graph, start, goal):
        left, path, processing = dict(spare), [start[0]], []
        for tail, head in nx.utils.pairwise(nx.shortest_path(graph, start, goal, weight="weight")):
            edge = graph.edges[tail, head]
            left[edge["resource"]] -= edge["need"]
            if left[edge["resource"]] < 0:  # it has room for one stage, but not for this one too
                graph.remove_edge(tail, head)
                break
            if head[1] > tail[1]:
                processing.append(len(path) - 1)
            else:
                path.append(head[0])
        else:
            spare.update(left)
            return {"path": path, "processing": processing}
    return None
