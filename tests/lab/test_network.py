"""The lab's network and traffic, with hand-written flows and no controller."""

import os
import socket
import subprocess
import time

import pytest

from mininet_scenarios.traffic import Traffic
from solver.model import Demand

pytestmark = pytest.mark.mininet

TWO_NODES = """
nodes:
  - {name: "São Paulo; rm", dpid: 0xffff000000000001, subnets: [192.168.7.0/24]}
  - name: b
    capacity: 6
    vnfs: {wall: {in: 1, out: 3}, arm: {in: 9, out: 9}}
links:
  - {from: "São Paulo; rm", to: b, capacity: 4, requirement: 2}
  - {from: b, to: "São Paulo; rm", capacity: 7}
functions: {wall: {requirement: 2, rules: [udp dport 53 drop]}, arm: {}}
"""
A = "São Paulo; rm"

SERVICES = """
nodes: [a, b]
links: [{from: a, to: b, capacity: 100}]
services:
  web: {match: {protocol: tcp, dst_port: 80}}
  both: {match: {protocol: tcp, dst_port: 81}, symmetric: true}
  voice: {match: {protocol: udp, dst_port: 5060-5070, dscp: 46}}
  guests: {match: {src: 172.20.0.0/24}}
  served: {match: {protocol: tcp, src_port: 443}}
  tunnel: {match: {protocol: 47}}
  early: {match: {dst_port: 9000-9001}}
  rest: {}
"""
# The same services in the same order, for the switch to count by.
MATCHES = {
    "web": "tcp,tp_dst=80",
    "both": "tcp,tp_dst=81",
    "voice": "udp,tp_dst=5060,ip_dscp=46",
    "guests": "ip,nw_src=172.20.0.0/24",
    "served": "tcp,tp_src=443",
    "tunnel": "ip,nw_proto=47",
    "early": "tcp,tp_dst=9000",
    "rest": "ip",
}


def limit(interface):
    return subprocess.getoutput(f"tc qdisc show dev {interface}").partition(" rate ")[2].split()[0]


def test_switches_links_and_static_vnfs_follow_the_scenario(make_lab):
    lab = make_lab(TWO_NODES, controller=False)
    assert "dpid:ffff000000000001" in lab.ofctl("show", A)
    assert (lab.address(A), lab.address("b")) == ("192.168.7.1", "10.0.0.1")
    cables = lab.network.cables
    assert [cables["b", A, lane].port for lane in (0, 1)] == [4, 5]
    assert [limit(cables[A, "b", lane].interface) for lane in (0, 1)] == ["2Mbit", "7Mbit"]
    assert "--driver" not in lab.controller.command
    arm, wall = lab.vnfs()
    assert limit(wall.holder.switch_interfaces[0]) == "3Mbit"

    assert not lab.ping(A, "b", timeout=0.2)  # secure mode: nothing moves without rules
    lab.ofctl("add-flows", A, "-", stdin="in_port=1,actions=2\nin_port=2,actions=1")
    flows = "in_port=4,actions=1\nin_port=3,actions=9\nin_port=9,actions=2\nin_port=2,actions=4"
    lab.ofctl("add-flows", "b", "-", stdin=flows)
    lab.wait_until(lambda: lab.ping(A, "b"), "a ping across both VNFs")
    assert wall.counters().packets_out >= 1
    assert arm.counters().packets_out >= 1
    lab.network.set_link(A, "b", up=False)
    assert not lab.ping(A, "b", timeout=0.2)


def test_a_host_can_be_added_and_moved(make_lab):
    lab = make_lab("nodes: [a, b]", controller=False)
    host = lab.network.add_host("a")
    for node in "ab":
        lab.ofctl("add-flow", node, "actions=flood")
    lab.wait_until(lambda: lab.ping(host, "a"), "a ping on the first switch")
    lab.network.move_host(host, "b")
    lab.wait_until(lambda: lab.ping(host, "b"), "a ping on the second switch")
    assert not lab.ping(host, "a", timeout=0.2)


def test_full_links_cost_an_idle_link_nothing(make_lab):
    lab = make_lab({"nodes": ["a", "b"], "links": [{"from": "a", "to": "b", "capacity": 0.05}] * 5}, False)
    cables = [lab.network.cables["a", "b", lane] for lane in range(5)]
    *full, idle = (cable.port for cable in cables)
    flows = f"udp,in_port=1,actions={','.join(map(str, full))}\npriority=1,in_port=1,actions={idle}\n"
    lab.ofctl("add-flows", "a", "-", stdin=flows + f"in_port={idle},actions=1")
    lab.ofctl("add-flows", "b", "-", stdin=f"in_port={idle},actions=1\nin_port=1,actions={idle}")
    lab.wait_until(lambda: lab.ping("a", "b"), "a first ping")

    def flood():
        with lab.on("a"), socket.socket(type=socket.SOCK_DGRAM) as source:
            for _ in range(50):
                source.sendto(bytes(1400), (lab.address("b"), 9))
        reports = [subprocess.getoutput(f"tc -s qdisc show dev {cable.interface}") for cable in cables[:4]]
        return all("dropped 0," not in report for report in reports)

    lab.wait_until(flood, "four queues to overflow")
    pings = lab.run("a", "ping", "-c10", "-i0.01", "-s1400", "-W10", lab.address("b"))
    assert " 0% packet loss" in pings.stdout


def test_closing_a_lab_ends_its_processes_and_restores_the_environment(tmp_path):
    from mininet_scenarios.lab import Lab

    (tmp_path / "s.yaml").write_text(TWO_NODES, encoding="utf-8")
    before = os.readlink("/proc/thread-self/ns/net"), dict(os.environ)
    with Lab(tmp_path / "s.yaml") as lab:
        vnfs = lab.vnfs()
    assert (os.readlink("/proc/thread-self/ns/net"), dict(os.environ)) == before
    assert not lab.folder.exists()
    assert len(vnfs) == 2
    lab.wait_until(lambda: not any(vnf.holder.alive() for vnf in vnfs), "the VNFs to end")


def test_traffic_matches_each_service_at_its_rate_by_the_switchs_count(make_lab):
    lab = make_lab(SERVICES, controller=False)
    flows = [
        f"cookie={number},priority={100 - number},in_port=1,{match},actions=2"
        for number, match in enumerate(MATCHES.values(), 1)
    ]
    lab.ofctl("add-flows", "a", "-", stdin="\n".join([*flows, "priority=0,actions=flood"]))
    lab.ofctl("add-flow", "b", "actions=flood")
    demands = [Demand("a", "b", service, 1.0, reply_rate=2.0) for service in MATCHES]

    with Traffic(lab, [*demands, Demand("a", "a", "web", 1.0)], flows=32) as traffic:
        began = time.monotonic()
        lab.wait_until(
            lambda: min(one.delivered for one in traffic.totals().values()) > 400_000, "3 s of traffic"
        )
        seconds, totals = time.monotonic() - began, traffic.totals()
    assert traffic.skipped == ["web from a to a: traffic from a host to itself does not reach the switch"]

    subprocess.run(["ovs-appctl", "revalidator/purge"], check=True)  # brings the counters up to date
    for number, demand in enumerate(demands, 1):
        report = lab.ofctl("dump-aggregate", "a", f"cookie={number}/-1")
        counted = int(report.partition("byte_count=")[2].split()[0])
        assert counted == pytest.approx(totals[demand].sent, rel=0.05), demand
        assert counted * 8 / seconds == pytest.approx(1e6, rel=0.1), demand
    assert totals[demands[1]].replied * 8 / seconds == pytest.approx(2e6, rel=0.1)
    assert totals[demands[0]].replied < 0.1 * totals[demands[0]].sent
    # UDP is split by address alone.
    assert lab.run("a", "ip", "-4", "-o", "address").stdout.count("10.0.0.") >= 32
