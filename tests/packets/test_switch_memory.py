"""What switches remember of traffic: for long enough, not for ever, and never for the wrong host.

Two of these need a long time to pass. It passes in one lab, while the other tests run.
"""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from ipaddress import ip_network
from itertools import islice

import pytest

from nsdp_ryu.drivers.programs import run_program
from tests.packets.connections import echo, echo_server
from tests.packets.fragments import Arrivals, fragments, send
from tests.packets.guarded import guarded, move_to, start
from tests.packets.open_connections import OpenConnections
from tests.packets.scenarios import let_pass, sites

pytestmark = pytest.mark.mininet

PAUSE = 45  # Open vSwitch's userspace tracker forgets an answered UDP exchange after 30 s
REASSEMBLY = 15  # and holds the fragments of an incomplete datagram for so long
FAR = ip_network("198.18.0.0/16")  # behind z
STATEFUL = ["ct state established accept", 'iifname "vnf-in" accept', "drop"]
# Each chain leads to an address of its own at z.
CHAINS = {
    "10.1.0.1": ["closed"],
    "10.1.0.2": ["router", "closed"],
    "10.1.0.3": ["nat", "closed"],
    "10.1.0.4": ["open"],
    "10.1.1.1": ["quiet_nat"],
    "10.1.1.2": ["quiet_wall"],
    "10.1.1.3": ["quiet_router"],
    str(FAR): ["nat"],
}
BARRED, ALLOWED, QUIET = list(CHAINS)[:3], "10.1.0.4", list(CHAINS)[4:7]


def document():
    scenario = guarded()
    scenario["functions"] |= {
        "closed": {"mode": "bridge", "rules": ["ip protocol udp drop"]},
        "open": {"mode": "bridge"},
        "router": {"mode": "router"},
        "quiet_nat": {"addresses": "10.0.8.0/28"},
        "quiet_wall": {"rules": STATEFUL},
        "quiet_router": {"mode": "router", "rules": STATEFUL},
    }
    for address, chain in CHAINS.items():
        scenario["services"][address] = {"chain": chain, "match": {"dst": address}, "symmetric": True}
    return scenario


def udp_socket(lab, host, address=("", 0)):
    with lab.on(host):
        made = socket.socket(type=socket.SOCK_DGRAM)
    made.settimeout(10)
    made.bind(address)
    return made


def wait_for_ping(lab, source, address):
    lab.wait_until(lambda: not lab.run(source, "ping", "-c1", "-W0.3", address).returncode, address)


@pytest.fixture(scope="module")
def lab(make_module_lab):
    lab = make_module_lab(document())
    for address in [*BARRED, ALLOWED, *QUIET]:
        lab.run("z", "ip", "address", "add", address, "dev", str(lab.hosts["z"].intf()))
    lab.run("z", "ip", "route", "add", "local", str(FAR), "dev", "lo")
    for host in "ac":
        lab.run(
            host,
            "ip",
            "route",
            "add",
            str(FAR),
            "via",
            lab.address("z"),
            "dev",
            str(lab.hosts[host].intf()),
            "onlink",
        )
    return lab


def resume(client, server, caller, stopped):
    """After the pause the server speaks first. Return its news, and whether the caller is the same."""
    stopped.wait(PAUSE)
    server.sendto(b"news", caller)
    news = client.recv(16)
    client.sendto(b"thanks", server.getsockname())
    return news, server.recvfrom(16)[1] == caller


@pytest.fixture(scope="module", autouse=True)
def paused(lab):
    """Ask and answer once through each quiet chain, and yield the future of each exchange."""
    with ExitStack() as stack, ThreadPoolExecutor(len(QUIET)) as pool:
        futures, stopped = {}, threading.Event()
        for address in QUIET:
            wait_for_ping(lab, "a", address)
            client = stack.enter_context(udp_socket(lab, "a"))
            server = stack.enter_context(udp_socket(lab, "z", (address, 53)))
            client.sendto(b"question", (address, 53))
            caller = server.recvfrom(16)[1]
            server.sendto(b"answer", caller)
            assert client.recv(16) == b"answer"
            futures[address] = pool.submit(resume, client, server, caller, stopped)
        yield futures
        stopped.set()


def test_no_fragment_skips_its_chain_or_reaches_another_host(lab):
    source = lab.address("a")
    with ExitStack() as stack:
        arrivals = {host: stack.enter_context(Arrivals(lab, host)) for host in lab.hosts}
        # Fragments that the tracker lets go of would leave with the packets of these connections.
        others = stack.enter_context(OpenConnections(lab, "c", "b", 80))
        others.open(5)
        others.keep_talking()
        for address in [*BARRED, ALLOWED]:
            wait_for_ping(lab, "a", address)
            text = b"allowed." if address == ALLOWED else b"barred.."
            for _ in range(5):
                send(lab, "a", fragments(source, address, 9, text * 500)[:-1])
                send(lab, "a", fragments(source, address, 9, text * 500)[-1:])
            send(
                lab, "a", fragments(source, address, 9, text * 8000)
            )  # more than one of the switch's batches
        let_pass(lab, REASSEMBLY + 2, since=time.monotonic())
        assert others.broken() == []
        assert {host: len(one.holding(b"barred")) for host, one in arrivals.items()} == dict.fromkeys(
            "abcz", 0
        )
        assert [host for host, one in arrivals.items() if one.holding(b"allowed")] == ["z"]
        assert len(arrivals["z"].holding(b"allowed")) == 5 * 3 + 44
    # Routers and NATs need the tracker.
    drops = [row for row in lab.api("status")["drops"] if "fragments" in row["what"]]
    assert sum(row["packets"] for row in drops) == 2 * (5 * 3 + 44)
    assert all("kernel" in row["advice"] and not row["harmless"] for row in drops)


def test_a_client_of_5000_addresses_fills_no_switch_and_costs_other_hosts_nothing(lab):
    def rule_count():
        return max(len(lab.ofctl("dump-flows", node).splitlines()) for node in lab.switches)

    addresses = [str(address) for address in islice(FAR.hosts(), 5002)]
    for host in "ac":
        wait_for_ping(lab, host, addresses[0])
    before = rule_count()
    with udp_socket(lab, "a") as client, udp_socket(lab, "z", ("", 9)):
        for first in range(0, 5000, 100):
            for address in addresses[first : first + 100]:
                client.sendto(b"hello", (address, 9))
            wait_for_ping(lab, "a", addresses[0])  # which is behind them in every queue
    assert rule_count() - before < 2500
    assert any(row["packets"] > 4000 and "NAT" in row["what"] for row in lab.api("status")["drops"])
    run_program(["ovs-appctl", "revalidator/purge"])  # as after a silence of 10 s
    # Another host reaches a new destination, and the client itself one that it was using.
    with echo_server(lab, "z", 22):
        for host, address in ("c", addresses[-1]), ("a", addresses[0]):
            with lab.on(host):
                socket.create_connection((address, 22), 10).close()


def test_ports_whose_numbers_and_dpids_hash_alike_keep_their_connections_apart(make_lab):
    scenario = guarded()
    scenario["nodes"][0]["dpid"], scenario["nodes"][3]["dpid"] = 12, 82
    scenario["services"]["web"]["match"] = {"protocol": "tcp"}
    lab = make_lab(scenario)
    with start(lab, 20) as connections:
        move_to(lab, scenario, "c")
        connections.open(20)
        assert connections.broken() == []


def test_connections_that_send_at_once_and_close_leave_nothing_to_drain(make_lab):
    scenario = guarded()
    lab = make_lab(scenario)
    with echo_server(lab, "z", 80):
        assert echo(lab, "a", "z", 80) == b"hello"
        with ThreadPoolExecutor(8) as pool:
            assert set(pool.map(lambda _: echo(lab, "a", "z", 80), range(200))) == {b"hello"}
    with OpenConnections(lab, "c", "a", 80) as others:  # so that there is a plan to move
        others.open(1)
        others.close(others.pairs)
        move_to(lab, scenario, "c")
    lab.wait_until(lambda: ("b", "fw") not in sites(lab), "the instance to stop", 15)


@pytest.mark.parametrize("address", QUIET, ids=lambda address: CHAINS[address][0])
def test_a_server_reaches_its_client_after_udp_has_paused(paused, address):
    assert paused[address].result() == (b"news", True)
