"""The controller on Open vSwitch's kernel datapath, with hosts' offloads at their defaults.

``scripts/test-kernel`` runs these in a guest. Emulation is slow, so they share one lab and send little.
"""

import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from tests.packets.connections import echo, echo_server
from tests.packets.middleboxes import STRICT, counted, planned_share, repeating
from tests.packets.scenarios import diamond
from tests.packets.stream import Stream, stamping

pytestmark = pytest.mark.mininet

LOGGER = Path(__file__).parents[2] / "examples" / "logger_vnf.py"
PATIENCE = 120
SLIGHT = 0.001  # a requirement that leaves the cheap site's capacity to the tests that split


@pytest.fixture(scope="module")
def lab(make_module_lab):
    # Plans may use 2.8 of b's units, and 50 numbered packets a second need 4.
    document = diamond(capacity=14, headroom=0.8, min_saving=0.002, gap=0.001, method="highs")
    document["controller"].update(poll_interval=2, probe_interval=10, driver_timeout=90, idle_timeout=15)
    document.update(flow_unit="12.5 kbps", link_defaults={"capacity": 10000})
    document["nodes"][2]["capacity"] = 500
    document["functions"] = {
        "fw": stamping("fw", 'tcp flags == syn counter comment "opened"'),
        "ids": {**stamping("ids"), "requirement": SLIGHT},
        "logger": {"command": [sys.executable, str(LOGGER)], "requirement": SLIGHT},
        "wall": {"rules": STRICT, "requirement": 0.1},
        "router": {"mode": "router", "rules": STRICT, "requirement": SLIGHT},
        "nat": {"addresses": "10.0.9.0/29", "requirement": SLIGHT},
    }
    for port, chain in ((81, ["logger"]), (82, ["wall"]), (83, ["router", "nat"])):
        match = {"protocol": "tcp", "dst_port": port}
        document["services"][f"port{port}"] = {"chain": chain, "match": match, "symmetric": port != 81}
    document["functions"] |= {
        "filter": {"rules": ["ct state invalid drop"], "requirement": SLIGHT},
        "hop": {"mode": "router", "requirement": SLIGHT},
    }
    for port, chain in ((53, ["filter"]), (54, ["hop", "nat"])):
        match = {"protocol": "udp", "dst_port": port}
        document["services"][f"port{port}"] = {"chain": chain, "match": match, "symmetric": True}
    lab = make_module_lab(document, controller=False)
    lab.start(timeout=300)
    assert "system@ovs-system" in subprocess.getoutput("ovs-appctl dpif/show")
    return lab


def wait_for_echo(lab, port):
    def answered():
        with suppress(OSError):
            return echo(lab, "a", "z", port, timeout=5)

    lab.wait_until(answered, f"a connection to port {port}", PATIENCE)


def wait_for_share(lab, function, least, most):
    """Ask for plans until b has such a share. By itself the controller would let b use up its headroom."""

    def planned():
        time.sleep(0.5)  # each question costs the emulated controller dearly
        return lab.api("status")["settled"] and least < planned_share(lab, "b", function) < most

    with repeating(lambda: lab.api("replan", "POST"), 0.25):
        lab.wait_until(planned, f"a split of {function}", 2 * PATIENCE)


def test_a_chain_is_crossed_in_order_and_a_failed_link_is_repaired(lab):
    with Stream(lab, "a", "z", per_second=10) as stream:
        lab.wait_until(lambda: stream.arrivals, "the chain", PATIENCE)
        stream.assert_lossless("fw ids", since=stream.flows_again())
        assert planned_share(lab, "b", "fw") == 1
        lab.network.set_link("b", "z", up=False)
        stream.flows_again()
        stream.assert_on_chain("fw ids")
    lab.network.set_link("b", "z", up=True)
    lab.wait_ready()


def test_tcp_crosses_a_command_while_the_hosts_offload(lab):
    offloads = lab.run("a", "ethtool", "-k", str(lab.hosts["a"].intf())).stdout
    assert "tx-checksumming: on" in offloads and "tcp-segmentation-offload: on" in offloads
    data = os.urandom(500_000)
    with echo_server(lab, "z", 81):
        wait_for_echo(lab, 81)
        assert echo(lab, "a", "z", 81, data, timeout=PATIENCE) == data
    (vnf,) = lab.vnfs(function="logger")
    assert vnf.counters().bytes_out > len(data)
    assert vnf.log() == f"{lab.address('a')} > {lab.address('z')}\n"


def test_tcp_crosses_a_routed_firewall_and_a_nat(lab):
    data = os.urandom(200_000)
    with echo_server(lab, "z", 83):
        wait_for_echo(lab, 83)
        assert echo(lab, "a", "z", 83, data, timeout=PATIENCE) == data
    for function in ("router", "nat"):
        assert sum(vnf.counters().bytes_out for vnf in lab.vnfs(function=function)) > 2 * len(data)
    assert "10.0.9." in lab.run("z", "ip", "neighbour").stdout


def exchange(lab, source, address, port, data, timeout=30):
    """Send one datagram to z, and have z send it back. Return what came back."""
    with lab.on(source):
        client = socket.socket(type=socket.SOCK_DGRAM)
    with lab.on("z"):
        server = socket.socket(type=socket.SOCK_DGRAM)
    with client, server, suppress(socket.timeout):
        client.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        client.settimeout(timeout)
        server.settimeout(timeout)
        server.bind(("", port))
        client.sendto(data, (address, port))
        server.sendto(*server.recvfrom(2**16))
        return client.recv(2**16)
    return None


@pytest.mark.parametrize(
    ("port", "chain", "broadcast"),
    [(9, "", False), (9, "", True), (53, "filter", False), (53, "filter", True), (54, "hop nat", False)],
)
def test_the_first_datagram_of_a_demand_arrives_though_it_is_fragmented(lab, port, chain, broadcast):
    """The kernel's tracker puts it together before the controller gets it, and no port takes it whole."""

    def bytes_out():
        return [sum(vnf.counters().bytes_out for vnf in lab.vnfs(function=name)) for name in chain.split()]

    # Another switch's demand starts the instances.
    lab.wait_until(lambda: exchange(lab, "a", lab.address("z"), port, b"hello", 5), "the chain", PATIENCE)
    address, data, before = (
        "255.255.255.255" if broadcast else lab.address("z"),
        os.urandom(4000),
        bytes_out(),
    )
    for _ in range(2):
        assert exchange(lab, "b", address, port, data) == data
    assert all(after - was > 4 * len(data) for after, was in zip(bytes_out(), before))


def test_every_reply_reaches_the_bridged_firewall_that_saw_its_request(lab):
    with echo_server(lab, "z", 82), repeating(lambda: echo(lab, "a", "z", 82, bytes(10_000), 3), 3):
        wait_for_share(lab, "wall", 0.3, 0.75)
        lab.wait_until(
            lambda: sum(counted(vnf, "opened") > 0 for vnf in lab.vnfs(function="wall")) == 2,
            "both",
            PATIENCE,
        )
        vnfs = lab.vnfs(function="wall")
        before = [(counted(vnf, "opened"), counted(vnf, "astray")) for vnf in vnfs]
        for _ in range(200):
            assert echo(lab, "a", "z", 82) == b"hello"
        opened = [counted(vnf, "opened") - was for vnf, (was, _) in zip(vnfs, before)]
        astray = [counted(vnf, "astray") - was for vnf, (_, was) in zip(vnfs, before)]
    print(f"Connections by instance: {opened}. Replies astray: {astray}.")
    assert sum(opened) >= 200 and min(opened) >= 20
    assert astray == [0, 0]


# Last, since it ends the controller.
def test_a_70_30_plan_splits_1000_connections_70_30(lab):
    with Stream(lab, "a", "z", 25, per_second=50), echo_server(lab, "z", 25):
        wait_for_echo(lab, 25)
        for host, other in ("az", "za"):
            neighbour = lab.address(other), "lladdr", lab.hosts[other].MAC()
            lab.run(host, "ip", "neighbour", "replace", *neighbour, "dev", str(lab.hosts[host].intf()))
        wait_for_share(lab, "fw", 0.68, 0.72)
        lab.controller.kill()  # or the connections would add to the demand, and change the plan
        before = {vnf.node: counted(vnf, "opened") for vnf in lab.vnfs(function="fw")}
        for _ in range(1000):
            assert echo(lab, "a", "z", 25, b"") == b""
    opened = {vnf.node: counted(vnf, "opened") - before[vnf.node] for vnf in lab.vnfs(function="fw")}
    print(f"Connections by site: {opened}.")
    assert opened["b"] / sum(opened.values()) == pytest.approx(0.7, abs=0.07)
