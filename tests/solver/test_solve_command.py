"""``nsdp solve``, as a user runs it."""

import csv
import json
import sys
from types import SimpleNamespace

import pytest
from pytest import approx

from nsdp_ryu.cli import main
from tests.solver.cases import BUNDLED

ABILENE = str(BUNDLED / "abilene.yaml")


def test_the_summary_has_cost_gap_placement_and_the_fullest(capfd):
    assert main(["solve", ABILENE]) == 0
    output = capfd.readouterr().out
    assert "246, with a proven gap of 0.00%" in output and len(output.splitlines()) < 25
    assert "100% of the flow is on QNSD's own routes" in output
    assert "  firewall " in output and "10 of 10; another unit would save 2" in output


@pytest.mark.parametrize("name, cost", [("abilene", 246), ("abilene-integer-half", 7)])
def test_json_is_alone_on_standard_output_and_warm_starts(capfd, tmp_path, method, name, cost):
    command = ["solve", str(BUNDLED / f"{name}.yaml"), "--method", method, "--json"]
    assert main([*command, "--gap", "0.001", "--time-limit", "60"]) == 0
    (tmp_path / "plan.json").write_text(capfd.readouterr().out)
    assert main([*command, "--warm-start", str(tmp_path / "plan.json")]) == 0
    assert json.loads(capfd.readouterr().out)["cost"] == approx(cost)


def test_raw_prints_cost_violation_and_iterations(capfd):
    command = ["solve", ABILENE, "--raw", "-V", "300", "--theta", "0.9", "--iterations", "15000"]
    assert main([*command, "--json"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert (result["cost"], result["iterations"]) == (approx(246, rel=0.01), 15000) and result[
        "violation"
    ] < 0.01
    assert main(command) == 0 and "Violation" in capfd.readouterr().out


@pytest.mark.parametrize(
    "words, stage, cost",
    [
        (["abilene"], "qnsd", 246),
        (["abilene", "--method", "qnsd-paper", "-V", "300", "--iterations", "8000"], "qnsd-paper", 246),
        (["abilene", "--raw", "-V", "300"], "qnsd", 246),
        (["abilene-integer-half"], "c-qnsd", 7),
    ],
)
def test_a_trace_follows_the_iteration_to_the_optimum(tmp_path, words, stage, cost):
    assert main(["solve", *words, "--trace", str(tmp_path / "trace.csv")]) == 0
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    assert rows[-1]["stage"] == stage and float(rows[-1]["cost"]) == approx(cost, rel=0.03)
    assert float(rows[-1]["violation"]) < float(rows[0]["violation"]) / 4
    assert all(float(row["bound"]) <= cost for row in rows)


def test_a_partial_plan_exits_3_and_keeps_names_harmless(capfd, tmp_path):
    name = "caf\u00e9 {0} %s"
    scenario = {
        "nodes": [{"name": name, "capacity": 1}],
        "functions": {"f": {}},
        "services": {"s": {"chain": ["f"]}},
        "demands": [{"from": name, "to": name, "service": "s", "rate": 2}],
    }
    (tmp_path / "full.json").write_text(json.dumps(scenario))
    assert main(["solve", str(tmp_path / "full.json")]) == 3
    assert f"node {name} is full" in capfd.readouterr().out


def test_report_is_handed_the_plan(monkeypatch):
    calls = []
    report = SimpleNamespace(write_report=lambda *arguments: calls.append(arguments))
    monkeypatch.setitem(sys.modules, "nsdp_ryu.web.report", report)
    assert main(["solve", ABILENE, "--report", "out.html"]) == 0
    ((scenario, plan, path, _),) = calls
    assert (len(scenario.nodes), plan.cost, path) == (11, approx(246), "out.html")


@pytest.mark.parametrize(
    "words, message",
    [
        (["-V", "3"], "-V needs --raw"),
        (["--raw", "--gap", "0.1"], "--gap does not go with --raw"),
        (["--raw", "--method", "highs"], "only qnsd and c-qnsd"),
        (["--raw", "--theta", "1"], "theta must be"),
        (["--raw", "-V", "0"], "V must be"),
        (["--raw", "--iterations", "0"], "at least 1"),
        (["--method", "qnsd-paper", "--theta", "1"], "theta must be"),
        (["--method", "qnsd-paper", "-V", "0"], "V must be"),
        (["--method", "paths", "--trace", "t.csv"], "the method paths does not run"),
        (["--trace", "no-such-folder/t.csv"], "t.csv: cannot write it"),
        (["--trace", "abilene.yaml"], "ends in .csv"),
        (["--gap", "2"], "gap must be"),
        (["--warm-start", "no-such-plan.json"], "no-such-plan.json: No such file"),
        (["--warm-start", ABILENE], "not JSON"),
    ],
)
def test_bad_arguments_exit_2(capfd, words, message):
    assert main(["solve", ABILENE, *words]) == 2
    captured = capfd.readouterr()
    assert message in captured.err and not captured.out
