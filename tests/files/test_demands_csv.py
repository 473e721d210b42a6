"""`nsdp import --demands` on CSV as spreadsheets save it."""

import pytest

from solver.scenario import load_scenario

LABELS = ("Zürich", "NO", "007", "Twin", "Twin")
NETWORK = (
    "graph [ " + " ".join(f'node [ id {key} label "{label}" ]' for key, label in enumerate(LABELS)) + " ]"
)
CLEAN = "from,to,rate\nZürich,NO,1.5\nNO,007,1200\n"

FORMS = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "european": "Verkehr, Mai;;\r\n;;\r\nFrom;To;Rate\r\nZürich;NO;1,5\r\n\r\nNO;007;1.200\r\n".encode(
        "cp1252"
    ),
    "separator line": "sep=;\nfrom;to;rate\nZürich;NO;1,5\nNO;007;1 200\n",
    "quoted": '"from", "to", "rate"\n"zürich", "no", "1.5"\n"NO", "007", "1,200"\n',
    "quoted decimal comma": 'from,to,rate\nZürich,NO,"1,5"\nNO,007,1200\n',
    "no header": "Zürich,NO,1.5\nNO,007,1.2e3\n",
    "foreign header": "von;nach;Menge\nZürich;NO;1,5\nNO;007;1200\n",
    "other columns": "Demand ID,Rate (Gbps),Destination,Source node\n1,0.0015,NO,Zürich\n2,1.2,007,NO\n",
    "units in cells": "from,to,rate\nZürich,NO,1500 kbit/s\nNO,007,1.2 Gbps\n",
    "units in a row": "from,to,rate\n,,kbps\nZürich,NO,1500\nNO,007,1200000\n",
    "units in a column": "from,to,rate,unit\nZürich,NO,1500,kbit/s\nNO,007,1.2,Gbps\n",
    "units in a column of rate units": "Rate unit,from,to,Rate\nK,Zürich,NO,1500\nGBITSPERSEC,NO,007,1.2\n",
    "unit in words": "from,to,Rate (kilobits per second)\nZürich,NO,1500\nNO,007,1200000\n",
    "unit in camel case": "from,to,rateKbps\nZürich,NO,1500\nNO,007,1200000\n",
    "prefix alone": "from,to,Rate [G]\nZürich,NO,0.0015\nNO,007,1.2\n",
    "bytes": "from,to,rate_bytes_per_sec\nZürich,NO,187500\nNO,007,1.5e8\n",
    "title about packets": "Packets and bytes, site B\nfrom,to,rate\nZürich,NO,1.5\nNO,007,1200\n",
    "one time": "date,from,to,rate\n2024-05-01,Zürich,NO,1.5\n2024-05-01,NO,007,1200\n",
    "margin and total": ",from,to,rate\n,Zürich,NO,1.5\n,NO,007,1200\n,Total,,1201.5\n",
    "repeats": "from,to,rate\nZürich,NO,1\nfrom,to,rate\nZürich,NO,.5\nNO,007,1200\n007,NO,0\n",
    "matrix": "Traffic\n;Zürich;NO;007;Total\nZürich;-;1,5;0;1,5\nNO;;;1200;1200\n",
    "matrix with a corner": "from/to,NO,007\nZürich,1.5,\nNO,0,1200\n",
}


@pytest.fixture
def run(save, nsdp):
    def with_demands(content, *options):
        status, text, errors = nsdp(
            "import", save(NETWORK, "n.gml"), "--demands", save(content, "d.csv"), *options
        )
        return (load_scenario(save(text)) if status == 0 else status), errors

    return with_demands


@pytest.mark.parametrize("form", FORMS)
def test_same_as_a_clean_file(run, form):
    scenario, errors = run(FORMS[form])
    assert scenario != 2, errors
    demands = [(demand.source, demand.target, demand.rate) for demand in scenario.demands]
    assert demands == [("Zürich", "NO", 1.5), ("NO", "007", 1200)]


def test_services_get_matches_of_their_own(run):
    emoji = "\U0001f468\u200d\U0001f527"
    scenario, _ = run(f"from,to,service,rate\nNO,007,web,1\nNO,Twin-4,{emoji},2\n")
    assert [(demand.target, demand.service) for demand in scenario.demands] == [
        ("007", "web"),
        ("Twin-4", emoji),
    ]
    assert [service.match.dst_port for service in scenario.services.values()] == [(5001, 5001), (5002, 5002)]


@pytest.mark.parametrize(("mark", "rate"), [("point", 1.234), ("comma", 1234)])
def test_an_ambiguous_number_needs_the_option(run, mark, rate):
    content = "from;to;rate\nNO;007;1.234\n"
    status, errors = run(content)
    assert status == 2
    assert "line 2: rate: '1.234' is ambiguous" in errors
    assert run(content, "--decimal", mark)[0].demands[0].rate == rate


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN + "Zurich,NO,1", "line 4: unknown node 'Zurich'; did you mean 'Zürich'?"),
        ("Zurich,NO,1\nNO,007,2", "line 1: unknown node 'Zurich'"),
        ("Zurich,N0,1\nNO,007,2", "line 1: unknown node 'Zurich'"),
        (CLEAN + "7,NO,1", "did you mean '007'?"),
        (CLEAN + "Twin,NO,1", "write one of 'Twin-3', 'Twin-4'"),
        (CLEAN + "NO,007,1,5", "line 4: 4 cells where 3 are expected"),
        (CLEAN + 'NO,007,"1,5"', "line 4: rate: '1,5' is not a number with '.'"),
        (CLEAN + "NO,007,-1", "line 4: rate: cannot be negative"),
        (CLEAN + "NO,007,inf", "finite"),
        (CLEAN + "NO,007,", "line 4: 'rate' is empty"),
        (CLEAN.replace("rate", "rate (MB/s)"), "bytes or bits"),
        (CLEAN.replace("rate", "ratte"), "line 1: unknown column 'ratte'; did you mean 'rate'?"),
        (CLEAN.replace("rate", "rate,servce"), "did you mean 'service'?"),
        (CLEAN.replace("rate", "rate,value"), "could both be"),
        (",NO,007,Zurich\nNO,0,1,2", "unknown node 'Zurich'"),
        (CLEAN.replace("rate", "rate (pps)"), "'pps' is no unit of bit rate"),
        (CLEAN.replace("rate", "traffic_bytes"), "an amount of data and not a rate"),
        (CLEAN.replace("rate", "rate (Mbit/5min)"), "is not per second"),
        ("from,to,rate,unit\nNO,007,1,furlongs", "line 2: unit: unknown unit 'furlongs'"),
        ("from,to,rate,unit\nNO,007,1,Gbps\n007,NO,1,", "line 3: unit: it is empty"),
        ("0,5,1\n2,0,7\n3,4,0\n", "line 1: this matrix has no labels; put"),
        ("0;1,5;2\n2;0;1\n3;3;0\n", "this matrix has no labels"),
        ("0.0 1.5 2 3\n" * 4, "this matrix has no labels"),
        ("NO,007,Zürich\n0,1,2\n3,0,4\n5,6,0\n", "no labels down the side"),
        ("NO,0,1,2\n007,3,0,4\nZürich,5,6,0\n", "no labels across the top"),
        ("from,to,rate\n", "no demands"),
        ("hello\n", "found no table"),
        (b"PK\x03\x04", "office document"),
    ],
)
def test_mistake(run, content, cause):
    status, errors = run(content)
    assert status == 2
    assert "d.csv" in errors
    assert cause in errors


def test_every_unused_column_is_named(run):
    _, notes = run(",from,to,rate,unit price,owner\n0,NO,007,1,5,me\n")
    assert "not used: column 1 (no heading), 'unit price', 'owner'" in notes


@pytest.mark.parametrize("content", ["0,1,5\n1,2,6\n2,0,7\n", ",0,1,2\n0,,5,\n1,,,6\n2,7,,\n"])
def test_nodes_that_are_numbers_make_no_unlabelled_matrix(save, imported, content):
    network = save("graph [ node [ id 0 ] node [ id 1 ] node [ id 2 ] ]", "n.gml")
    scenario, _ = imported(network, "--demands", save(content, "d.csv"))
    assert [demand.rate for demand in scenario.demands] == [5, 6, 7]


SERIES = "from,to,rate,time\nNO,007,10,08:00\n007,NO,9,08:00\nNO,007,14,09:00\nNO,007,6,10:00\n"


@pytest.mark.parametrize(
    ("time", "rates"), [("09:00", [14]), ("mean", [10, 3]), ("peak", [14, 9]), ("busiest", [10, 9])]
)
def test_a_time_series_gives_the_time_asked_for(run, time, rates):
    assert [demand.rate for demand in run(SERIES, "--time", time)[0].demands] == rates


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (SERIES, [], "3 times in the column 'time', and must not be added up; pass --time"),
        (SERIES.replace("time", "Uhrzeit"), [], "the column 'Uhrzeit'"),
        ("day,hour,from,to,rate\nMon,1,NO,007,1\nTue,1,NO,007,2\n", [], "'day' and 'hour'"),
        (SERIES, ["--time", "11:00"], "'11:00' is not among the 3 times"),
        (CLEAN, ["--time", "mean"], "--time needs a column of times"),
    ],
)
def test_a_time_series_is_never_added_up(run, content, options, cause):
    status, errors = run(content, *options)
    assert status == 2
    assert cause in errors
