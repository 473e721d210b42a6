"""`nsdp import` on small topologies in each format."""

import os
from pathlib import Path

import networkx as nx
import pytest
import topohub

from solver.model import Link

GML = """\
# A comment
graph [
  node [ id 0 label "Z&#252;rich" Longitude 8.5 Latitude 47.4 ]
  node [ id 1 label "None" ]
  node [ id 2 label "None" ]
  node [ id 3 label "NO" ]
  node [ id 4 label "007" ]
  node [ id 5 ]
  edge [ source 0 target 1 LinkSpeedRaw 1e10 ]
  edge [ source 1 target 0 LinkSpeed "2.5" LinkSpeedUnits "G" ]
  edge [ source 1 target 2 LinkLabel "OC-3" ]
  edge [ source 2 target 2 ]
  edge [ source 3 target 4 LinkLabel "Lit Fibre" ]
]
"""
NATIVE = """\
?SNDlib native format; type: network; version: 1.0
META (
  unit = GBITPERSEC
)
NODES (
  Åre ( 13.1 63.4 )
  B ( 14 60 )
  C
)
LINKS (
  L1 ( Åre B ) 0.00 0.00 0.00 9.00 ( 1.00 30.00 4.00 80.00 )
  L2 ( B C ) 2.00 0.00 5.00 0.00 ( )  # installed
)
DEMANDS (
  D1 ( Åre C ) 1 0.25 UNLIMITED
  D2 ( C B ) 1 0.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 L2 )
  )
)
"""
XML = """\
<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network"><meta><unit>GBITPERSEC</unit></meta><networkStructure>
<nodes><node id="Åre"><coordinates><x>13.1</x><y>63.4</y></coordinates></node>
<node id="B"><coordinates><x>14</x><y>60</y></coordinates></node><node id="C"/></nodes>
<links><link id="L1"><source>Åre</source><target>B</target><additionalModules>
<addModule><capacity>1</capacity><cost>30</cost></addModule>
<addModule><capacity>4</capacity><cost>80</cost></addModule></additionalModules></link>
<link id="L2"><source>B</source><target>C</target><routingCost>5</routingCost>
<preInstalledModule><capacity>2</capacity><cost>0</cost></preInstalledModule></link></links>
</networkStructure><demands>
<demand id="D1"><source>Åre</source><target>C</target><demandValue>0.25</demandValue></demand>
</demands></network>
"""


def test_gml_with_the_flaws_of_real_files(save, imported):
    scenario, notes = imported(save(GML, "net.gml"))
    assert [node.name for node in scenario.nodes] == ["Zürich", "None-1", "None-2", "NO", "007", "5"]
    assert [node.position for node in scenario.nodes[:2]] == [(8.5, 47.4), None]
    assert scenario.links[::2] == (
        Link("Zürich", "None-1", 10000),
        Link("None-1", "Zürich", 2500),
        Link("None-1", "None-2", 155.52),
        Link("NO", "007", 2500),
    )
    for said in ("share a label", "1 parallel link", "to itself", "3 disconnected parts", "median", "5 of 6"):
        assert said in notes


@pytest.mark.parametrize(
    ("label", "megabits"),
    [
        ("10 Gbps", 1e4),
        ("2x10GE", 2e4),
        ("STM-4", 622.08),
        ("<10 Gbps", 1e3),
        ("1-10 Gbps", 1e3),
        ("2,5 Gbps", 1e3),
    ],
)
def test_a_label_gives_the_speed_only_where_it_is_clear(save, imported, label, megabits):
    text = f'graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 LinkLabel "{label}" ] ]'
    assert imported(save(text))[0].links[0].capacity == megabits


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml])
@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.DiGraph])
def test_files_that_networkx_wrote(tmp_path, imported, write, kind):
    names = ['a: "b" #c', "{x}, [y]", "é & <b>", "null", "- 1e3", "back\\slash"]
    graph = kind()
    graph.add_nodes_from((name, {"x": 100.0 * index, "y": 50.0}) for index, name in enumerate(names))
    for index in range(5):
        graph.add_edge(names[index], names[index + 1], capacity=index + 1.0, cost=1e-7)
    write(graph, tmp_path / "net")
    scenario, _ = imported(tmp_path / "net")
    assert [(node.name, node.position) for node in scenario.nodes] == [
        (name, (2 * index, 0)) for index, name in enumerate(names)
    ]
    arcs = graph.to_directed().edges(data=True)
    assert set(scenario.links) == {
        Link(start, end, data["capacity"], data["cost"]) for start, end, data in arcs
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", [NATIVE, XML], ids=["native", "xml"])
def test_sndlib(save, imported, text, encoding):
    scenario, notes = imported(save(text.replace("\n", "\r\n").encode(encoding), "net"))
    assert [node.position for node in scenario.nodes] == [(13.1, 63.4), (14, 60), None]
    assert scenario.links[::2] == (Link("Åre", "B", 4000, 0.02, delay=1.905), Link("B", "C", 2000, 0.005))
    assert [(one.source, one.target, one.rate) for one in scenario.demands] == [("Åre", "C", 250)]
    assert "largest module" in notes


@pytest.mark.parametrize("matrix", [NATIVE, XML], ids=["native", "xml"])
def test_an_sndlib_matrix_replaces_the_demands(save, imported, matrix):
    scenario, _ = imported(save(NATIVE, "net"), "--demands", save(matrix.replace("0.25", "3"), "matrix"))
    assert [demand.rate for demand in scenario.demands] == [3000]


def test_the_suggested_link_capacity_ends_an_overload(save, imported):
    path = save(NATIVE.replace("0.25", "3"))
    assert "--link-capacity 3300 carries them all" in imported(path)[1]
    scenario, notes = imported(path, "--link-capacity", "3300")
    assert {link.capacity for link in scenario.links} == {3300}
    assert "overload" not in notes


@pytest.mark.parametrize("name", ["sndlib/polska", "gabriel/25/0", "topozoo/Abilene", "backbone/africa"])
def test_topohub_names(imported, name):
    data = topohub.get(name)
    scenario, _ = imported(name.upper())
    assert (len(scenario.nodes), len(scenario.links)) == (len(data["nodes"]), 2 * len(data["edges"]))
    total = sum(rate for row in data["graph"]["demands"].values() for rate in row.values())
    assert sum(demand.rate for demand in scenario.demands) == pytest.approx(total)


def test_a_misspelt_topohub_name(nsdp):
    status, _, errors = nsdp("import", "sndlib/germany5")
    assert status == 2
    assert "did you mean 'sndlib/germany50'?" in errors


def test_a_code_page_can_be_named(save, nsdp, imported):
    path = save('graph [ node [ id 0 label "Łódź" ] ]'.encode("cp1250"))
    assert "--encoding" in nsdp("import", path)[2]
    assert imported(path, "--encoding", "cp1250")[0].nodes[0].name == "Łódź"


BAD = [
    ("graph [ ]", "has no nodes"),
    ("<graphml><graph/></graphml>", "has no nodes"),
    ("<network/>", "has no nodes"),
    ("NODES (\n)\n", "has no nodes"),
    ("nodes: [a]", "not a topology"),
    ("<html/>", "expected <graphml>"),
    (GML.replace("id 5", "id 4"), "line 8: duplicate node id '4'"),
    (GML.replace("target 4", "target 9"), "line 13: no node has the id '9'"),
    (GML.replace("1e10", "-1"), "line 9: the link's speed: cannot be negative"),
    (GML.replace("8.5", "8,5"), "line 3: longitude and latitude"),
    (GML[:-3], "line 2: the file ends"),
    ("graph [ " + "a [ " * 1000, "limit of 32 levels"),
    (NATIVE.replace("0.25", "nan"), "line 15: the demand's value"),
    (NATIVE.replace("( B C )", "( B )"), "line 12: expected 'id ( source target )"),
    (NATIVE.replace("LINKS", "LINK"), "did you mean 'LINKS'?"),
    (NATIVE[: NATIVE.index("  D2")], "closes DEMANDS"),
    (XML[:-20], "line 12: not valid XML: the file ends too early"),
    (XML.replace("<target>B</target>", ""), "line 5: this <link> has no 'target'"),
    ('<!DOCTYPE graphml [<!ENTITY a "b">]><graphml/>', "entity declarations are not allowed"),
    ("<a>" * 1000, "limit of 32 levels"),
]


@pytest.mark.parametrize(("text", "cause"), BAD, ids=[cause for _, cause in BAD])
def test_a_bad_topology_leaves_the_output_alone(save, nsdp, text, cause):
    path, output = save(text, "net"), save("mine")
    status, _, errors = nsdp("import", path, "-o", output)
    assert status == 2
    assert errors.startswith(f"nsdp: {path}")
    assert cause in errors
    assert Path(output).read_text() == "mine"


def test_output_file(tmp_path, save, nsdp):
    path, output = save(GML, "net.gml"), Path(save("old"))
    output.chmod(0o640)
    (tmp_path / "link").symlink_to(output)
    assert nsdp("import", path, "-o", tmp_path / "link")[:2] == (0, "")
    assert output.read_text(encoding="utf-8") == nsdp("import", path)[1]
    assert output.stat().st_mode & 0o777 == 0o640
    assert "an input file" in nsdp("import", path, "-o", path)[2]
    assert "cannot write" in nsdp("import", path, "-o", tmp_path / "no" / "s.yaml")[2]
    assert sorted(os.listdir(tmp_path)) == ["link", "net.gml", "s.yaml"]
