"""``nsdp rules``, loaded into Open vSwitch."""

import json
import re
import socket
import subprocess
from contextlib import ExitStack, suppress

import pytest

from mininet_scenarios.errors import LabError
from nsdp_ryu.drivers.programs import run_program
from tests.control.scenarios import middleboxes
from tests.web.processes import nsdp

# The cheap firewall is at the end of a spur, so routes turn back, and it has room for half of the traffic.
# The port range, the addresses and the DSCP are there for their syntax.
SCENARIO = """
nodes:
  - {name: a, subnets: [10.0.1.0/24]}
  - {name: "middle #1", capacity: 9, cost: 5, vnfs: {firewall: {in: 1, out: 2}, monitor: {in: 9, out: 9}}}
  - {name: spur, capacity: 2, vnfs: {firewall: {in: 10, out: 11}}}
  - {name: b, capacity: 99, cost: 0}
links: [{from: a, to: "middle #1"}, {from: spur, to: "middle #1"}, {from: "middle #1", to: b}]
functions: {firewall: {}, monitor: {requirement: 0}}
services:
  web:
    chain: [firewall, monitor]
    match: {protocol: tcp, src: 10.0.1.0/24, dst_port: 8000-8100}
    symmetric: true
  mail: {chain: [monitor], match: {protocol: tcp, dst_port: 25}}
  voice: {chain: [], match: {protocol: udp, dscp: 46, dst: 10.0.1.1}}
demands: [{from: a, to: b, service: web, rate: 2}, {from: a, to: b, service: mail, rate: 1}]
"""


def load(lab, folder):
    for node, switch in lab.switches.items():
        for meter in (folder / f"{switch.name}.meters").read_text().splitlines():
            lab.ofctl("add-meter", node, meter)
        lab.ofctl("add-groups", node, str(folder / f"{switch.name}.groups"))
        lab.ofctl("add-flows", node, str(folder / f"{switch.name}.flows"))


def connect(lab, port, times):
    """Open connections from a to b, each of which takes a packet there and one back."""
    with ExitStack() as sockets:
        with lab.on("b"):
            sockets.enter_context(socket.create_server(("", port), backlog=times))
        with lab.on("a"):
            for _ in range(times):
                sockets.enter_context(socket.create_connection((lab.address("b"), port), 10))


def packets(lab):
    return {(vnf.node, vnf.function): vnf.counters().packets_in for vnf in lab.vnfs()}


def pipeline(lab, node):
    """Return the tables that depend on no traffic, as the switch prints them."""
    lines = lab.ofctl("dump-flows", node, "--no-stats").splitlines()
    of_a_demand = r"dl_vlan=|group:|table=3,.*->reg1|reg2=0x"  # labels, entries, and the counters of pins
    return sorted(line for line in lines if not re.search(of_a_demand, line))


@pytest.mark.mininet
def test_the_rules_carry_packets_along_their_chains_and_equal_the_controllers(make_lab, tmp_path):
    lab = make_lab(SCENARIO, controller=False)
    result = nsdp("rules", lab.path, "-o", tmp_path / "rules")
    assert (result.returncode, result.stdout) == (0, ""), result.stderr
    load(lab, tmp_path / "rules")
    for near, far in ("ab", "ba"):
        host = lab.hosts[near]
        lab.run(
            near,
            "ip",
            "neigh",
            "add",
            lab.address(far),
            "lladdr",
            lab.hosts[far].MAC(),
            "dev",
            host.intf().name,
        )

    connect(lab, 8050, times=60)
    counts = packets(lab)
    firewalls = counts["middle #1", "firewall"], counts["spur", "firewall"]
    assert min(firewalls) > 0
    assert min(sum(firewalls), counts["middle #1", "monitor"]) >= 60 * 2
    connect(lab, 25, times=1)  # the replies are plain traffic
    assert packets(lab)["middle #1", "monitor"] > counts["middle #1", "monitor"]

    printed = pipeline(lab, "a")
    for node in lab.switches:
        for kind in ("flows", "groups", "meters"):
            lab.ofctl(f"del-{kind}", node)
    lab.start()
    lab.ping("a", "b")
    with suppress(LabError):  # the comparison says more
        lab.wait_until(lambda: pipeline(lab, "a") == printed, timeout=20)
    assert pipeline(lab, "a") == printed


@pytest.mark.mininet  # for ovs-ofctl
def test_printed_rules_parse_and_a_partial_plan_is_flagged(tmp_path):
    scenario = {
        "nodes": [
            {"name": "a", "capacity": 1},
            {"name": "b", "subnets": ["10.0.0.0/22"]},
            {"name": "c", "subnets": ["10.0.1.0/24"]},
        ],
        "links": [{"from": "a", "to": "b"}],
        "functions": {"firewall": {}},
        "services": {"web": {"chain": ["firewall"]}},
        "demands": [{"from": "a", "to": "b", "service": "web", "rate": 2}],
    }
    (tmp_path / "scenario.json").write_text(json.dumps(scenario))
    result = nsdp("rules", tmp_path / "scenario.json")
    assert result.returncode == 3
    assert "the plan is partial" in result.stderr
    assert "#   port 3: to firewall\n#   port 4: from firewall" in result.stdout
    flows = [line for line in result.stdout.splitlines() if line.startswith("cookie=")]
    command = ["ovs-ofctl", "-OOpenFlow13", "parse-flows", "-"]
    parsed = subprocess.run(
        command, input="\n".join(flows), capture_output=True, text=True, check=True
    ).stdout
    assert parsed.count("ADD") == len(flows)
    assert set(re.findall(r"dl_dst=(\S+) .*group:", parsed)) == {"00:00:00:00:00:01", "00:00:00:00:00:02"}


def test_a_folder_that_cannot_be_made_is_reported(tmp_path):
    (tmp_path / "taken").write_text("mine")
    result = nsdp("rules", "tutorial", "-o", tmp_path / "taken")
    assert result.returncode == 2
    assert "taken: cannot make this folder" in result.stderr
    assert (tmp_path / "taken").read_text() == "mine"


@pytest.mark.mininet  # for ovs-ofctl
def test_the_printed_rules_of_every_mode_parse(tmp_path):
    document = middleboxes(ipv6=True)
    document["services"]["web"]["chain"] = ["router", "bridge", "router"]
    document["demands"] = [
        {"from": "a", "to": "c", "service": name, "rate": 1} for name in document["services"]
    ]
    (tmp_path / "modes.json").write_text(json.dumps(document))
    result = nsdp("rules", tmp_path / "modes.json", "-o", tmp_path)
    assert result.returncode == 0, result.stderr
    files = sorted(tmp_path.glob("*.flows"))
    assert any("learn(" in path.read_text() for path in files)
    for path in files:
        run_program(["ovs-ofctl", "-OOpenFlow13", "parse-flows", str(path)])
