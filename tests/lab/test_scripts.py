"""The lab's API for scripts."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from mininet.topo import Topo

from mininet_scenarios import LabError
from mininet_scenarios.lab import Lab
from solver.errors import InputError
from solver.model import Demand
from solver.scenario import load_scenario, parse_scenario

EXAMPLE = Path(__file__).parents[2] / "examples" / "lab_script.py"
SERVICES = {
    "tcp": {"match": {"protocol": "tcp"}},
    "udp": {"match": {"protocol": "udp"}},
    "icmp": {"match": {"protocol": "icmp"}},
}


def pair(**link):
    """Two switches with two cables, of which the one with the lower port at s1 is added last."""
    topo = Topo()
    topo.addSwitch("s1")
    topo.addSwitch("edge", dpid="1f")
    topo.addLink("edge", "s1", port1=7, port2=9, **link)
    topo.addLink("s1", "edge", port1=4, port2=8)
    topo.addLink(topo.addHost("h1", ip="10.0.0.2/24"), "s1", port2=5)
    topo.addLink(topo.addHost("h2"), "s1", port2=6)
    topo.addLink(topo.addHost("far"), "edge", port2=1)
    return topo


def test_a_topo_gives_the_nodes_and_links():
    scenario = {"flow_unit": "100 kbps", "nodes": [{"name": "site", "dpid": 31, "capacity": 3}]}
    made = Lab(scenario, topo=pair(bw=2, delay="1500us", cost=4)).scenario
    assert [(node.name, node.dpid, node.capacity) for node in made.nodes] == [("site", 31, 3), ("s1", 1, 0)]
    forward = [(link.capacity, link.delay, link.cost) for link in made.links if link.source == "s1"]
    assert forward == [(10_000, 0, 1), (20, 1.5, 4)]


@pytest.mark.parametrize(
    ("scenario", "change", "cause"),
    [
        ({"nodes": ["egde"]}, None, "'egde' needs the name or the dpid of a switch.*did you mean 'edge'"),
        ({"links": [{"from": "s1", "to": "edge"}]}, None, "leave out 'links'"),
        ({}, lambda topo: topo.addLink("h1", "edge"), "a host needs one link, and h1 has 2"),
        ({}, lambda topo: topo.addLink("h1", "h2"), "from h1 to h2 reaches no switch"),
        ({}, lambda topo: topo.addSwitch("core"), "give core a number in its name"),
        ({}, lambda topo: topo.addLink("s1", "edge", delay="long"), "a delay such as '5ms'"),
        (
            {"nodes": [{"name": "s1", "vnfs": {"f": {"in": 4, "out": 20}}}], "functions": {"f": {}}},
            None,
            "uses port 4 of 's1'",
        ),
    ],
)
def test_a_topo_that_does_not_fit_is_refused(scenario, change, cause):
    topo = pair()
    if change:
        change(topo)
    with pytest.raises(InputError, match=cause):
        Lab(scenario, topo=topo)


def test_a_scenario_object_is_taken_unless_it_would_lose_a_secret():
    assert Lab(load_scenario("surge")).scenario == Lab("surge").scenario
    with pytest.raises(InputError, match="without its credentials"):
        Lab(parse_scenario({"nodes": ["a"], "functions": {"f": {"command": "./f --token secret"}}}))


@pytest.mark.mininet
def test_rates_change_on_open_connections_and_are_measured(tmp_path, capsys):
    path = tmp_path / "s.json"
    path.write_text(text := f'{{"services": {SERVICES}}}'.replace("'", '"'))
    with Lab(path, topo=pair(loss=1, delay="1ms"), method="paths") as lab:
        assert load_scenario(path) == lab.scenario  # as the controller would read it
        assert lab.scenario.controller.method == "paths"
        assert [lab.address(host) for host in ("s1", "h1", "h2")] == ["10.0.0.2", "10.0.0.2", "10.0.0.4"]
        warnings = capsys.readouterr().err
        assert "ignores these options of the Topo's links: 'loss'" in warnings
        has_netem = "netem" in subprocess.getoutput("tc qdisc show dev s1-eth9")
        assert has_netem != ("delay is not emulated" in warnings)
        lab.ofctl("add-flows", "s1", "-", stdin="in_port=5,actions=4\nin_port=4,actions=5")
        lab.ofctl("add-flows", "edge", "-", stdin="in_port=8,actions=1\nin_port=1,actions=8")

        def connections():
            return {
                line.split()[2]
                for line in lab.run("h1", "ss", "-tnH", "state", "established").stdout.splitlines()
            }

        lab.send([Demand("s1", "edge", service, 2) for service in SERVICES])
        lab.wait_until(lambda: len(connections()) == 256, "every connection to open")
        opened = connections()
        lab.send([Demand("s1", "edge", service, 1) for service in SERVICES])
        measured = lab.measure(2)
        assert connections() == opened
        for row in measured.demands:
            assert row["offered"] == pytest.approx(1, rel=0.05)
            assert (row["sent"], row["delivered"]) == pytest.approx((1, 1), rel=0.2), row
            assert 0 < row["rtt_ms"] < 500, row
        loads = {(row["from"], row["lane"]): row["load"] for row in measured.links}
        assert loads["s1", 0] == pytest.approx(sum(row["sent"] for row in measured.demands), rel=0.1)
        assert loads["s1", 1] == 0

        lab.set_link("edge", "s1", up=False, lane=0)
        lab.set_switch("s1", up=False)
        lab.set_switch("s1", up=True)
        states = [Path(f"/sys/class/net/edge-eth{port}/operstate") for port in (8, 7)]
        lab.wait_until(
            lambda: [one.read_text().strip() for one in states] == ["down", "up"], "one cable back"
        )
        assert [row["rtt_ms"] for row in lab.measure(0.2).demands] == [None] * 3

        with pytest.raises(InputError, match="unknown service 'tpc'; did you mean 'tcp'"):
            lab.send([Demand("s1", "edge", "tpc", 1)])
        with pytest.raises(InputError, match="no link in lane 2 joins"):
            lab.set_link("s1", "edge", up=False, lane=2)
        with pytest.raises(LabError, match="did not answer"):
            lab.plan()
    assert path.read_text() == text


@pytest.mark.mininet
def test_the_example_script():
    ended = subprocess.run([sys.executable, EXAMPLE], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert "1 received" in ended.stdout
    (first, before), (second, after) = re.findall(r"([\d.]+) Mb/s over (.*)", ended.stdout)
    assert (before, after) == ("s1 s3", "s1 s2 s3")
    assert (float(first), float(second)) == pytest.approx((2, 5), rel=0.25)
