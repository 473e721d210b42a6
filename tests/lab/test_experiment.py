"""``nsdp experiment``: one run with every kind of event, and what is refused before a lab is built."""

import csv
import json
import re
import subprocess
import sys
from html.parser import HTMLParser
from statistics import fmean

import pytest

from mininet_scenarios.experiment.folder import prepare_folder
from mininet_scenarios.experiment.schedule import make_schedule
from mininet_scenarios.lab import Lab
from nsdp_ryu.cli import main
from solver.errors import InputError
from solver.scenario import load_scenario

SERVICE = "=$a$<script>"
NETWORK = f"""
nodes:
  - a
  - {{name: b, capacity: 20, vnfs: {{wall: {{in: 7, out: 8}}}}}}
  - z
link_defaults: {{capacity: 10}}
links: [{{from: a, to: b}}, {{from: b, to: z}}]
functions: {{wall: {{requirement: 2}}}}
services: {{"{SERVICE}": {{chain: [wall], match: {{protocol: udp}}}}}}
demands: [{{from: a, to: z, service: "{SERVICE}", rate: 1}}]
controller: {{poll_interval: 0.3, probe_interval: 0.3}}
"""
TIMELINE = """
timeline:
  - {at: 0, host: a, run: [sh, -c, "cat day.csv; ip -o address; exit 3"]}
  - {at: 0, host: z, run: sleep 100}
  - {at: 0, series: day.csv, every: 1}
  - {at: 1, controller: up}
  - {at: 2.5, link: [b, z], state: down}
  - {at: 4.5, link: [z, b], state: up}
  - {at: 6.5, vnf: wall, state: down}
  - {at: 7.5, vnf: wall, node: b, state: down}
  - {at: 8.5, vnf: wall, state: up}
  - {at: 10.5, switch: b, state: down}
  - {at: 12, switch: b, state: up}
  - {at: 12, scale: 3}
  - {at: 15.5, controller: down}
  - {at: 18, end: true}
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment")
    (folder / "s.yaml").write_text(NETWORK + TIMELINE)
    (folder / "day.csv").write_text("time,from,to,rate\n09:00,a,z,0.5\n10:00,a,z,2\n")
    words = ["experiment", folder / "s.yaml", "-o", folder / "out", "--method", "paths", "--seed", "7"]
    argv = [sys.executable, "-m", "nsdp_ryu", *words, "--http", "127.0.0.1:0"]
    ended = subprocess.run(argv, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return folder / "out"


def table(run, name):
    with open(run / f"{name}.csv", newline="") as file:
        return list(csv.DictReader(file))


def mean(rows, column, first, last):
    return fmean(float(row[column]) for row in rows if first <= float(row["time"]) <= last)


@pytest.mark.mininet
def test_traffic_follows_the_timeline_and_shows_each_failure(run):
    demands = table(run, "demands")
    assert {row["service"] for row in demands} == {f"'{SERVICE}"}
    assert mean(demands, "offered", 3, 11) == pytest.approx(2, rel=0.02)  # the series' last rate
    for second in (4, 8, 12):  # the link, the VNF and the switch
        assert mean(demands, "delivered", second, second) < 0.5
    assert mean(demands, "delivered", 9, 11) > 0.2
    # All is back, and the controller is gone.
    assert mean(demands, "sent", 17, 18) == pytest.approx(3, rel=0.25)
    assert mean(demands, "delivered", 17, 18) == pytest.approx(3, rel=0.25)
    assert 0 < mean(demands, "rtt_ms", 17, 18) < 500
    assert mean(table(run, "vnfs"), "load", 17, 18) == pytest.approx(6, rel=0.25)
    links = [row for row in table(run, "links") if (row["from"], row["to"]) == ("b", "z")]
    assert mean(links, "load", 17, 18) == pytest.approx(3, rel=0.25)


@pytest.mark.mininet
def test_the_controller_and_the_commands_are_recorded(run):
    plans = table(run, "plan")
    assert [row["time"] for row in plans] == [str(second) for second in range(1, 19)]
    assert plans[-1]["cost"] == ""
    solved = [row for row in plans if row["method"] == "paths"]
    assert any(0 < float(row["lower_bound"]) <= float(row["cost"]) for row in solved)
    events = table(run, "events")
    assert sum(row["source"] == "timeline" for row in events) == 15
    assert any(row["source"] == "controller" and row["kind"] == "link" for row in events)
    output = (run / "commands.log").read_text()
    assert re.search(r"ended with status 3\ntime,from.*h1-eth0.*sleep 100: stopped at the end", output, re.S)
    recorded = json.loads((run / "run.json").read_text())
    assert (recorded["method"], recorded["seed"], recorded["complete"]) == ("paths", 7, True)
    assert {"nsdp-ryu", "openvswitch", "mininet", "linux"} <= recorded["versions"].keys()
    assert any("no VNF of 'wall' is running at 'b'" in warning for warning in recorded["warnings"])


@pytest.mark.mininet
def test_the_report_has_its_plots_and_needs_nothing_else(run):
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed((run / "report.html").read_text())
    names = [tag for tag, _ in tags]
    assert names.count("svg") == 6
    assert not {"script", "img", "link"} & set(names)
    assert all(value[0] == "#" for _, given in tags for name, value in given.items() if "href" in name)
    assert f"{SERVICE}, a → z" in texts


def test_a_series_stops_the_demands_that_a_time_leaves_out(tmp_path):
    (tmp_path / "s.yaml").write_text(NETWORK + "timeline: [{at: 3, series: day.csv, every: 2}]")
    (tmp_path / "day.csv").write_text("time,from,to,rate\n1,a,z,4\n2,z,a,5\n")
    schedule = make_schedule(load_scenario(tmp_path / "s.yaml"), tmp_path)
    rates = [(step.event.at, {one.source: one.rate for one in step.event.demands}) for step in schedule.steps]
    assert rates == [(3, {"a": 4, "z": 0}), (5, {"a": 0, "z": 5})]
    assert schedule.seconds == 12


@pytest.mark.parametrize(
    ("timeline", "cause"),
    [("", "has no 'timeline'"), ("timeline: [{at: 1, series: no.csv, every: 1}]", "no.csv: cannot read it")],
)
def test_a_timeline_that_cannot_be_played_is_refused(tmp_path, capsys, timeline, cause):
    (tmp_path / "s.yaml").write_text(NETWORK + timeline)
    assert main(["experiment", str(tmp_path / "s.yaml"), "-o", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("method", "cause"), [("qsnd", "qnsd"), ("no.py:place", "there is no file no.py")])
def test_an_unknown_method_is_refused(method, cause):
    with pytest.raises(InputError, match=cause):
        Lab("surge", method=method)


def test_results_replace_only_earlier_results(tmp_path):
    (tmp_path / "demands.csv").write_text("mine")
    with pytest.raises(InputError, match=r"would replace its demands\.csv"):
        prepare_folder(tmp_path, [])
    (tmp_path / "run.json").write_text("{}")
    prepare_folder(tmp_path, [])
    with pytest.raises(InputError, match=r"would replace its demands\.csv"):
        prepare_folder(tmp_path, [tmp_path / "demands.csv"])
    with pytest.raises(InputError, match="cannot write results there"):
        prepare_folder(tmp_path / "demands.csv", [])
