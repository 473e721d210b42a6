"""`nsdp compare`, on a network small enough to work out by hand."""

import csv
import json

import pytest
from pytest import approx

from tests.files.test_own_methods import SCENARIO, VIA_C, answer

SERIES = "time,from,to,rate\n=1+1,a,d,1\n<b>noon,a,d,4\nnight,a,d,1\n"


def by_method(text):
    return {row["method"]: row for row in json.loads(text)["methods"]}


def test_methods_side_by_side(nsdp, save):
    mine, crowded = save(VIA_C, "mine.py"), save(VIA_C.replace('"c"', '"b"'), "crowded.py")
    methods = f"highs,baseline,{mine}:place,{crowded}:place,{save(json.dumps(answer(1)), 'plan.json')}"
    path = save(SCENARIO.replace("{capacity: 9}", "{capacity: 9, delay: 2}"))
    status, text, _ = nsdp("compare", path, "--methods", methods, "--json")
    names = "served", "cost", "gap", "instances", "longest_delay", "overloaded"
    assert status == 0 and [[row[name] for name in names] for row in by_method(text).values()] == [
        [1, approx(12), approx(0, abs=1e-6), 2, 4, 0],
        [1, 18, approx(1 / 3), 1, 4, 0],
        [1, 18, approx(1 / 3), 1, 4, 0],
        [approx(2 / 3), 9, None, 1, 4, 1],
        [approx(1 / 3), 6, approx(1 / 2), 1, 4, 0],
    ]
    lines = nsdp("compare", path)[1].splitlines()
    assert [line.split()[:3] for line in lines[1:]] == [
        ["qnsd", "100.00%", "12"],
        ["baseline", "100.00%", "18"],
    ]


def test_a_series_adds_overload_and_traffic_moved(nsdp, save, tmp_path):
    fixed = save(json.dumps(answer(path=["a", "b", "d"])), "fixed.json")
    methods = f"highs,baseline,{fixed},{save(VIA_C, '<i>$x$.py')}:place"
    outputs = "--csv", tmp_path / "out.csv", "--report", tmp_path / "out.html"
    path, series = save(SCENARIO + "controller: {headroom: 0}"), save(SERIES, "day.csv")
    status, text, _ = nsdp("compare", path, "--methods", methods, "--demands", series, "--json", *outputs)
    names = "served", "cost", "overloaded", "moved"
    assert status == 0 and [[row[name] for name in names] for row in by_method(text).values()] == [
        approx([1, (3 + 18 + 3) / 3, 0, (2 + 0.5) / 6]),
        approx([1, (3 + 24 + 3) / 3, 0, (4 + 1) / 6]),
        approx([4 / 6, (3 + 12 + 3) / 3, 1, 0]),
        approx([1, (6 + 24 + 6) / 3, 0, 0]),
    ]
    assert by_method(text)["baseline"]["gap"] == approx(1 - 24 / 30)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert len(rows) == 12 and (rows[0]["time"], rows[1]["cost"]) == ("'=1+1", "18")
    page = (tmp_path / "out.html").read_text()
    assert page.count(">3.00</text>") >= 5  # the charts over time reach the last step
    assert page.count("<svg") == 6 and "&lt;i&gt;$x$.py:place" in page and "<i>" not in page


@pytest.mark.parametrize("series", [False, True])
def test_a_method_that_fails_does_not_cost_the_others_results(nsdp, save, series):
    broken = save("def place(scenario, previous):\n    return 1 / 0\n", "broken.py")
    more = ["--demands", save(SERIES, "day.csv")] if series else []
    status, text, errors = nsdp("compare", save(SCENARIO), "--methods", f"{broken}:place,baseline", *more)
    assert status == 1 and "100.00%" in text.splitlines()[2]
    assert errors.count("return 1 / 0") == 1 and "failed: ZeroDivisionError" in errors


def test_bad_input_is_refused_before_anything_runs(nsdp, save):
    path = save(SCENARIO)
    for words, message in [
        ((path, "--methods", "missing.py:place"), "there is no file missing.py"),
        ((path, "--csv", path), "already uses that file"),
        ((path, "--report", "/missing/out.html"), "cannot write it"),
        ((path, "--gap", "2"), "the gap must be"),
        ((path, "--demands", save("time,from,to,rate\n0,a,z,1\n", "day.csv")), "'z'"),
        ((save("nodes: [a]", "empty.yaml"),), "has no demands"),
    ]:
        status, text, errors = nsdp("compare", *words)
        assert (status, text) == (2, "") and message in errors
