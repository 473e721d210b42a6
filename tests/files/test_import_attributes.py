"""`nsdp import` uses or names every attribute, finds delays, and tells one-way links from two-way ones."""

import json

import networkx as nx
import pytest
import topohub

from solver import solve
from solver.model import Link


def write_json(graph, path):
    path.write_text(json.dumps(nx.node_link_data(graph)))


each_format = pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, write_json])


@pytest.fixture
def through(tmp_path, imported):
    def run(write, graph, *options):
        write(graph, tmp_path / "net")
        return imported(tmp_path / "net", *options)

    return run


def sndlib(links, unit="MBITPERSEC"):
    lines = "".join(f"L{n} ( {ends} ) 0 0 0 0 ( 40 1 )\n" for n, ends in enumerate(links))
    return (
        f"META (\nunit = {unit}\n)\nNODES (\nP\nQ\nR\n)\nLINKS (\n{lines})\nDEMANDS (\nD ( P Q ) 1 70 1\n)\n"
    )


@pytest.mark.parametrize(
    ("unit", "megabits"),
    [
        *[("BITSPERSEC", 1e-6), ("KBITSPERSEC", 1e-3), ("GbitPerSecond", 1e3), ("MBPS", 1), ("Gb/s", 1e3)],
        *[("kbit/sec", 1e-3), ("megabits per second", 1), ("MBYTESPERSEC", 8), ("Mibit/s", 1.048576)],
    ],
)
def test_unit_spellings(save, imported, unit, megabits):
    scenario, _ = imported(save(sndlib(["P Q"], unit)))
    assert (scenario.links[0].capacity, scenario.demands[0].rate) == pytest.approx(
        (40 * megabits, 70 * megabits)
    )


def test_an_unknown_unit_is_refused(save, nsdp):
    assert "line 2: META: unknown unit 'ERLANG'" in nsdp("import", save(sndlib(["P Q"], "ERLANG")))[2]


@pytest.mark.parametrize(
    ("links", "options", "served", "said"),
    [
        (["P Q", "Q R", "R Q", "Q P"], [], 40, "taken as directed"),
        (["P Q", "Q R", "R Q", "Q P"], ["--undirected"], 70, "as --undirected asks"),
        (["P Q", "Q R", "Q P"], [], 70, "With --directed"),
        (["P Q", "Q R", "Q P"], ["--directed"], 40, "as --directed asks"),
    ],
)
def test_links_listed_each_way(save, imported, links, options, served, said):
    scenario, notes = imported(save(sndlib(links)), *options)
    [demand] = solve(scenario).demands
    assert demand.rate - demand.unserved == pytest.approx(served, rel=2e-3)
    assert said in notes


@pytest.mark.parametrize(("declaration", "links"), [("", 2), ("directed 0", 4), ("multigraph 1", 4)])
def test_a_graph_that_says_it_is_undirected_is_believed(save, imported, declaration, links):
    edges = "edge [ source 0 target 1 ] edge [ source 1 target 0 ]"
    assert (
        len(imported(save(f"graph [ {declaration} node [ id 0 ] node [ id 1 ] {edges} ]"))[0].links) == links
    )


@each_format
def test_attributes_are_used_or_named(through, write):
    graph = nx.Graph(owner="us")
    graph.add_nodes_from([("p", {"capacity": 25, "cost": 4}), ("q", {"capacity": 0}), ("r", {"cpu": 2})])
    graph.add_edge("p", "q", capacity=8, cost=2, requirement=3, delay=1.5, weight=9, Colour="red")
    scenario, notes = through(write, graph)
    assert [(node.capacity, node.cost) for node in scenario.nodes] == [(25, 4), (0, 1), (0, 1)]
    assert scenario.links[0] == Link("p", "q", 8, 2, 3, 1.5)
    unused = [line.partition("not used: ")[2] for line in notes.splitlines() if "not used" in line]
    assert [sorted(names[:-1].split(", ")) for names in unused] == [
        ["'owner'"],
        ["'cpu'"],
        ["'Colour'", "'weight'"],
    ]


@each_format
@pytest.mark.parametrize(
    ("attributes", "capacity", "delay"),
    [
        ({"bw": 10, "delay": "5ms"}, 10, 5),
        ({"capacity_gbps": 2.5, "latency_us": 250}, 2500, 0.25),
        ({"bandwidthKbps": 500, "link_delay": "0.002 s"}, 0.5, 2),
        ({"capacity": 2, "unit": "Gbit/s", "delay": 3, "delay_unit": "seconds"}, 2000, 3000),
        ({"speed": "10G", "length_km": 500}, 10000, 2.5),
        ({"length": 500, "delay": "low"}, 1000, 0),
    ],
)
def test_units_of_attributes(through, write, attributes, capacity, delay):
    link = through(write, nx.Graph([("p", "q", attributes)]))[0].links[0]
    assert (link.capacity, link.delay) == (capacity, delay)


def cities():
    graph = nx.Graph([("London", "New York"), ("London", "Paris", {"delay": 4}), ("Paris", "Nowhere")])
    for name, place in {
        "London": (-0.13, 51.51),
        "New York": (-74.01, 40.71),
        "Paris": (2.35, 48.86),
    }.items():
        graph.add_node(name, lon=place[0], lat=place[1])
    return graph


@each_format
@pytest.mark.parametrize(
    ("options", "delays", "said"),
    [
        # London is 5,570 km from New York and 343 km from Paris.
        ([], [27.85, 4, 0], ["1 of 3 links are from the file", "from the coordinates", "their delay is 0"]),
        (["--delays", "coordinates"], [27.85, 1.715, 0], ["2 of 3 links follow from the coordinates"]),
        (["--delays", "none"], [0, 0, 0], ["--delays none"]),
    ],
)
def test_delays_come_from_the_file_or_else_the_coordinates(through, write, options, delays, said):
    scenario, notes = through(write, cities(), *options)
    assert [link.delay for link in scenario.links[::2]] == pytest.approx(delays, rel=0.003)
    assert all(words in notes for words in said)


@pytest.mark.parametrize("place", ["graphics [ x {0}0 y 20 ]", "x 0.{0} y -1", "x {0}00 y 300"])
def test_a_drawing_gives_no_delays(save, imported, place):
    nodes = " ".join(f"node [ id {key} {place.format(key)} ]" for key in (1, 2))
    scenario, notes = imported(save(f"graph [ {nodes} edge [ source 1 target 2 ] ]"))
    assert all(node.position for node in scenario.nodes)
    assert scenario.links[0].delay == 0
    assert "their delay is 0" in notes


@pytest.mark.parametrize("name", ["sndlib/germany50", "gabriel/25/0"])
def test_delays_agree_with_topohubs_distances(imported, name):
    expected = [edge["dist"] / 200 for edge in topohub.get(name)["edges"]]
    assert [link.delay for link in imported(name)[0].links[::2]] == pytest.approx(
        expected, rel=0.01, abs=0.006
    )


@pytest.mark.parametrize(
    ("attribute", "cause"),
    [("delay -1", "the link's delay: cannot be negative"), ('delay "3 days"', "unknown unit 'days'")],
)
def test_a_bad_delay_is_refused(save, nsdp, attribute, cause):
    text = f"graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 {attribute} ] ]"
    status, _, errors = nsdp("import", save(text))
    assert status == 2
    assert cause in errors


def test_an_infinite_capacity_is_not_taken_for_none(save, nsdp):
    status, _, errors = nsdp("import", save('{"nodes": [{"id": "a", "capacity": Infinity}], "links": []}'))
    assert status == 2
    assert "the node's capacity" in errors and "inf" in errors
