"""`nsdp import` on node-link JSON, edge lists and Excel workbooks."""

import datetime
import io
import json
import zipfile

import openpyxl
import pytest

from solver.model import Link

LINKS = (Link("Zürich", "NO", 1200, delay=1.5), Link("NO", "007", 40, delay=2))
NODE_LINK = {
    "directed": False,
    "multigraph": False,
    "graph": {},
    "nodes": [{"id": "Zürich"}, {"id": "NO"}, {"id": "007"}],
    "edges": [
        {"source": "Zürich", "target": "NO", "capacity": 1200, "delay": 1.5},
        {"source": "NO", "target": "007", "capacity": 40.0, "delay": 2, "cost": None},
    ],
}
BY_POSITION = [{**edge, "source": at, "target": at + 1} for at, edge in enumerate(NODE_LINK["edges"])]
NAMES = [node["id"] for node in NODE_LINK["nodes"]]
CLEAN = "from,to,capacity,delay\nZürich,NO,1200,1.5\nNO,007,40,2\n"
TOPOLOGIES = {
    "json": json.dumps(NODE_LINK),
    "json of older networkx": json.dumps(NODE_LINK, indent=1).replace('"edges"', '"links"').encode("utf-16"),
    "json of d3": json.dumps({"nodes": [{"name": name} for name in NAMES], "links": BY_POSITION}),
    "json with labels": json.dumps(
        {"nodes": [{"id": at, "label": name} for at, name in enumerate(NAMES)], "links": BY_POSITION}
    ),
    "csv": CLEAN,
    "csv of pandas": ",source,target,bw,latency\n0,Zürich,NO,1200.0,1.5\n1,NO,007,40.0,2.0\n",
    "european": "Netz, Mai;;;\r\n\r\nNode A;Node B;Capacity;Delay\r\nZürich;NO;1.200;1,5\r\nNO;007;40;2\r\n",
    "units above": "Delay (us)\tnode1\tnode2\tBW [Gbps]\n1500\tZürich\tNO\t1.2\n2000\tNO\t007\t0.04\n",
    "units in cells": "u,v,speed,delay\nZürich,NO,1.2 Gb/s,1.5ms\nNO,007,40M,2 ms\n",
    "unit row": "from,to,capacity,delay,cost\n,,kbps,s,-\nZürich,NO,1200000,0.0015\nNO,007,40000,0.002\n",
    "unknown ends and a total": "von,nach,capacity,delay\nZürich,NO,1200,1.5\nNO,007,40,2\nTotal,,1240,\n",
}


@pytest.mark.parametrize("form", TOPOLOGIES)
def test_same_network(save, imported, form):
    scenario, _ = imported(save(TOPOLOGIES[form], "net"))
    assert [node.name for node in scenario.nodes] == NAMES
    assert scenario.links[::2] == LINKS


def test_json_with_tuples_positions_and_demands(save, imported):
    nodes = [{"id": [0, 0], "pos": [10, 50]}, {"id": [0, 1], "pos": [10, 51]}]
    graph = {"demands": {"(0, 0)": {"(0, 1)": 3}}}
    data = {"directed": True, "graph": graph, "nodes": nodes, "links": [{"source": [0, 0], "target": [0, 1]}]}
    scenario, _ = imported(save(json.dumps(data), "net.json"))
    assert scenario.links == (Link("(0, 0)", "(0, 1)", 1000, delay=0.556),)  # a degree is 111.2 km
    assert [demand.rate for demand in scenario.demands] == [3]


@pytest.mark.parametrize(
    ("text", "links", "said"),
    [
        ("a,b\nb,c\n", [("a", "b", 1000), ("b", "a", 1000), ("b", "c", 1000), ("c", "b", 1000)], "from, to."),
        ("1;2;5\n", [("1", "2", 5), ("2", "1", 5)], "from, to, capacity."),
        ("from,to,capacity\na,b,5\nb,a,7\n", [("a", "b", 5), ("b", "a", 7)], "taken as directed"),
        ("from,to,directed,owner\na,b,yes,me\n", [("a", "b", 1000)], "not used: 'owner'"),
    ],
)
def test_what_an_edge_list_leaves_open_is_said(save, imported, text, links, said):
    scenario, notes = imported(save(text, "net.csv"))
    assert [(link.source, link.target, link.capacity) for link in scenario.links] == links
    assert said in notes


BAD_TOPOLOGIES = [
    ('{"nodes": [{"id": 1}],\n"links": [}', "line 2: not valid JSON"),
    ('{"nodes": [], "adjacency": []}', "expected the lists 'nodes' and 'edges'"),
    ('[{"source": 1, "target": 2}]', "expected the lists"),
    ('{"nodes": [], "links": []}', "has no nodes"),
    ('{"nodes": ["a"], "links": []}', "nodes[0]: expected an object"),
    ('{"nodes": [{"id": 1}, {"x": 2}], "links": []}', "nodes[1]: this node has no 'id'"),
    ('{"nodes": [{"id": 1}], "links": [{"source": 1}]}', "links[0]: this edge has no 'target'"),
    ('{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 0}]}', "links[0]: no node has the id '0'"),
    (
        '{"nodes": [{"id": 1, "capacity": -2}], "links": []}',
        "nodes[0]: the node's capacity: cannot be negative",
    ),
    (CLEAN + "NO,,1,1", "line 4: 'to' is empty"),
    (CLEAN + "NO,007,fast,1", "line 4: 'capacity': expected a number, found 'fast'"),
    (CLEAN + "NO,007,1,1,5", "line 4: 5 cells where 4 are expected"),
    (CLEAN.replace("delay", "capacity"), "two columns are called 'capacity'"),
    (CLEAN.replace("delay", "bandwidth (MB/s)").replace("capacity", "x"), "bytes or bits"),
    (CLEAN.replace("delay", "source"), "could both be"),
    ("from;to;capacity\na;b;1.200\n", "line 2: capacity: '1.200' is ambiguous"),
    ("a,b,10,2\n", "4 columns needs a header"),
    ("to,capacity\na,1\n", "a column for each end"),
    ("a,b,#N/A\nb,c,1\n", "line 1: 'capacity': expected a number"),
    ('// mine\n{"nodes": [], "links": []}', "JSON has no comments"),
    ("from,to\n", "has no nodes"),
    ("nodes: [a, b]\n", "not a topology"),
]


@pytest.mark.parametrize(("text", "cause"), BAD_TOPOLOGIES, ids=[cause for _, cause in BAD_TOPOLOGIES])
def test_a_bad_topology(save, nsdp, text, cause):
    path = save(text, "net.json" if text[0] in "[{/" else "net.csv")
    status, _, errors = nsdp("import", path)
    assert status == 2
    assert errors.startswith(f"nsdp: {path}")
    assert cause in errors


def workbook(formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell, number_format in dict(formats).items():
            sheet[cell].number_format = number_format
    book.save(data := io.BytesIO())
    return data.getvalue()


def edited(data, old, new):
    """Change the first sheet's XML, to get what only other programs write."""
    with zipfile.ZipFile(io.BytesIO(data)) as before, zipfile.ZipFile(result := io.BytesIO(), "w") as after:
        for name in before.namelist():
            content = before.read(name)
            assert old in content or not name.endswith("sheet1.xml")
            after.writestr(name, content.replace(old, new) if name.endswith("sheet1.xml") else content)
    return result.getvalue()


HEADER = ["from", "to", "rate"]
ROWS = [HEADER, ["Zürich", "NO", 1.234], ["NO", "007", 1200]]
FORMULA = workbook(one=[*ROWS[:2], ["NO", "007", "=600*2"]])
WORKBOOKS = {
    "list": workbook(one=ROWS),
    "matrix with a title": workbook(
        one=[
            [None, "Traffic in kbit/s"],
            [],
            [None, None, "NO", "007"],
            [None, "Zürich", 1234],
            [None, "NO", 0, 12e5],
        ]
    ),
    "second sheet": workbook(notes=[["Read me"]], links=[["from", "to", "capacity"]], traffic=ROWS),
    "numbers as text": workbook(one=[*ROWS[:2], ["NO ", "007", "1.200,0"]]),
    "formats that show more": workbook({"B3": "000", "C3": '0.0 "Gbps"'}, one=[*ROWS[:2], ["NO", 7, 1.2]]),
    "formula": edited(FORMULA, b"</f><v />", b"</f><v>1200</v>"),
    "wrong size": edited(workbook(one=ROWS), b'ref="A1:C3"', b'ref="A1:A1"'),
}


@pytest.mark.parametrize("form", WORKBOOKS)
def test_same_demands_from_a_workbook(save, imported, form):
    scenario, _ = imported(save(CLEAN, "net.csv"), "--demands", save(WORKBOOKS[form], "d.xlsx"))
    assert [(one.source, one.target, one.rate) for one in scenario.demands] == [
        tuple(row) for row in ROWS[1:]
    ]


def test_a_sheet_and_a_time_can_be_chosen(save, imported):
    series = [["Time", *HEADER], *([datetime.time(hour), "NO", "007", hour] for hour in (8, 9))]
    words = save(CLEAN, "net.csv"), "--demands", save(workbook(May=ROWS, June=series), "d.xlsx")
    assert "from the sheet 'May', and not 'June'" in imported(*words)[1]
    assert [one.rate for one in imported(*words, "--sheet", "June", "--time", "09:00")[0].demands] == [9]


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (FORMULA, [], "sheet 'one', cell C3: the formula has no stored result"),
        (workbook(one=[*ROWS, ["NO", "Zurich", 1]]), [], "d.xlsx, sheet 'one', row 4: unknown node 'Zurich'"),
        (workbook(one=[*ROWS, ["NO", "007", "#N/A"]]), [], "row 4: rate: expected a number, found '#N/A'"),
        (workbook(one=[*ROWS, ["NO", "007", datetime.date(2024, 5, 1)]]), [], "found '2024-05-01'"),
        (workbook(one=[*ROWS, ["NO", "007", "1,200"]]), [], "'1,200' is ambiguous"),
        (workbook(one=[]), [], "found no table of demands"),
        (workbook(one=ROWS), ["--sheet", "on"], "no sheet 'on'; did you mean 'one'?"),
        (workbook(one=ROWS)[:-30], [], "cannot read it as an Excel workbook"),
        (edited(workbook(one=ROWS), b"</row>", b""), [], "cannot read it as an Excel workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_workbook(save, nsdp, data, options, cause):
    status, _, errors = nsdp("import", save(CLEAN, "net.csv"), "--demands", save(data, "d.xlsx"), *options)
    assert status == 2
    assert cause in errors
