"""Stock middleboxes in every mode and mix of modes, under the controller, on real packets."""

import os
import socket
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager
from ipaddress import ip_address, ip_network
from pathlib import Path

import pytest

from mininet_scenarios.connections import Connections
from mininet_scenarios.sandbox import network_of
from tests.packets.connections import echo, echo_server
from tests.packets.scenarios import wait_for_fault

pytestmark = pytest.mark.mininet

EXAMPLES = Path(__file__).parents[2] / "examples"
POOL, EXIT_POOL = ip_network("10.0.9.0/29"), ip_network("10.0.8.0/29")
OPEN, BARRED, CLOSED = 80, 81, 82  # the firewalls let the last through, and nothing listens on it
RULES = [
    "ct state established,related accept",
    "ct state invalid drop",
    f"meta l4proto {{ tcp, udp }} th dport {{ {OPEN}, {CLOSED}, 8080 }} ct state new accept",
    "icmp type echo-request accept",
    "icmpv6 type echo-request accept",
    "drop",
]
# A Linux bridge as it comes, learning. Its rules go in whichever family this kernel tracks connections in.
LEARNING_BRIDGE = """
ip link add br0 up type bridge nf_call_iptables 1 nf_call_ip6tables 1
ip link set "$NSDP_IN" master br0
ip link set "$NSDP_OUT" master br0
load() { echo "table $1 filter { chain forward { type filter hook forward priority 0; $2; }; }" | nft -f -; }
load bridge "$1" || load inet "$1"
echo ready >"$NSDP_READY_FILE"
exec sleep infinity
"""
# A router that has to ask for its next hops, as an appliance does.
ASKING_ROUTER = """
for family in -4 -6; do ip $family neighbour flush nud permanent; done
echo ready >"$NSDP_READY_FILE"
exec sleep infinity
"""
TAP = 'test ! -e broken; echo ready >"$NSDP_READY_FILE"; exec sleep infinity'
FUNCTIONS = {
    "tagged": {"nodes": ["m"]},
    "wall": {"nodes": ["m"], "rules": RULES},
    "learning": {
        "nodes": ["z"],
        "mode": "bridge",
        "command": ["sh", "-ec", LEARNING_BRIDGE, "sh", "; ".join(RULES)],
    },
    "router": {"nodes": ["a"], "mode": "router", "rules": RULES},
    "asking": {"nodes": ["z"], "mode": "router", "command": ["sh", "-ec", ASKING_ROUTER]},
    "nat": {"nodes": ["m"], "addresses": str(POOL)},
    "exit": {"nodes": ["m"], "addresses": str(EXIT_POOL)},
    "tap": {"nodes": ["m"], "mode": "tap", "command": ["sh", "-ec", TAP]},
}
FIREWALLS = {"wall", "learning", "router"}
ROUTERS = {"router", "asking", "nat"}
CHAINS = [
    *("wall", "learning", "router", "asking", "tap", "nat"),
    *("nat wall", "router nat", "tagged wall nat learning tap"),
    *("router tagged tap wall learning", "tap tagged"),
    *("wall wall", "router wall router"),
]
EVERY_MODE = "router tagged wall nat tap"
BEYOND = "198.51.100.2"


def server_address(chain, version=4):
    """Each chain leads to an address of its own, so that its service can match every protocol."""
    number = [*CHAINS, EVERY_MODE].index(chain) + 1
    return f"10.1.{number}.1" if version == 4 else f"fd01:{number}::1"


def versions(chain):
    return (4,) if "nat" in chain else (4, 6)


def line(chains, **controller):
    services = {
        f"{chain} v{version}": {"chain": chain.split(), "match": {"dst": server_address(chain, version)}}
        for chain in chains
        for version in versions(chain)
    }
    services["beyond"] = {"chain": ["wall", "exit", "learning"], "match": {"dst": BEYOND}}
    services["peers"] = {"chain": ["learning"], "match": {"protocol": "tcp", "dst_port": 8080}}
    return {
        "nodes": [{"name": name, "capacity": 1000} for name in "amz"],
        "links": [{"from": "a", "to": "m"}, {"from": "m", "to": "z"}],
        "functions": FUNCTIONS,
        "services": {name: {**service, "symmetric": True} for name, service in services.items()},
        "controller": {"driver": "netns", "ipv6": True, "idle_timeout": 600, **controller},
    }


def reach(lab, chain, version=4):
    """Give z the chain's address, wait until the chain carries traffic and return the address."""
    address = server_address(chain, version)
    options = ["nodad", "preferred_lft", "0"] if version == 6 else []
    lab.run("z", "ip", "address", "add", address, "dev", str(lab.hosts["z"].intf()), *options)

    def crossed():  # traffic does not wait for a tap to start
        before = bytes_in(lab)
        answered = pings(lab, address, "-W0.3", "-s1000")
        after = bytes_in(lab)
        return answered and all(after[name] - before[name] > 2000 for name in chain.split())

    lab.wait_until(crossed, f"a ping through {chain}")
    return address


def pings(lab, address, *options, source="a"):
    return lab.run(source, "ping", "-c1", "-W10", *options, address).returncode == 0


def new_socket(place, address, kind=socket.SOCK_STREAM):
    with place:
        made = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, kind)
    made.settimeout(10)
    return made


def tcp_echo(lab, address, data, port=OPEN, timeout=10, server_place=None):
    """Send ``data`` from a and back again, and return the address that the server saw."""
    with (
        new_socket(server_place or lab.on("z"), address) as listener,
        new_socket(lab.on("a"), address) as client,
    ):
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((address, port))
        listener.listen()
        client.settimeout(timeout)
        client.connect((address, port))
        server, caller = listener.accept()
        with server:
            server.settimeout(10)
            for sender, receiver in ((client, server), (server, client)):
                sender.sendall(data)
                with receiver.makefile("rb") as stream:
                    assert stream.read(len(data)) == data
    return ip_address(caller[0])


def udp_echo(lab, address, data):
    with (
        new_socket(lab.on("z"), address, socket.SOCK_DGRAM) as server,
        new_socket(lab.on("a"), address, socket.SOCK_DGRAM) as client,
    ):
        server.bind((address, OPEN))
        client.sendto(data, (address, OPEN))
        server.sendto(*server.recvfrom(2**16))
        return client.recv(2**16)


def bytes_in(lab):
    return Counter({vnf.function: vnf.counters().bytes_in for vnf in lab.vnfs()})


def check_chain(lab, chain, version=4):
    address, data = reach(lab, chain, version), os.urandom(20_000)
    before = bytes_in(lab)
    caller = tcp_echo(lab, address, data)
    after = bytes_in(lab)
    for function, visits in Counter(chain.split()).items():
        assert after[function] - before[function] > 2 * len(data) * visits, f"{function} was passed by"
    if "nat" in chain:
        assert caller in POOL and [str(caller)] == [vnf.address for vnf in lab.vnfs(function="nat")]
    else:
        assert str(caller) == (lab.address("a") if version == 4 else lab.address6("a"))

    assert udp_echo(lab, address, b"hello") == b"hello"
    if ROUTERS.isdisjoint(chain.split()):
        assert udp_echo(lab, address, data[:4000]) == data[:4000], "fragments"
        assert pings(lab, address, "-s4000"), "fragments"
    else:  # only the kernel's datapath can carry them through a router safely
        assert not pings(lab, address, "-s4000", "-W0.1"), "fragments"
    with new_socket(lab.on("a"), address, socket.SOCK_DGRAM) as client:
        client.connect((address, CLOSED))
        client.send(b"anybody there?")
        with pytest.raises(ConnectionRefusedError):  # which takes an ICMP error
            client.recv(1)
    if FIREWALLS.intersection(chain.split()):
        with pytest.raises(socket.timeout):
            tcp_echo(lab, address, b"", BARRED, timeout=0.15)


@contextmanager
def network_beyond(lab):
    """Make z the gateway to a host, with a small MTU on the way there, and yield that host's process id."""
    argv = ["unshare", "--net", "sh", "-c", "echo; exec cat"]
    with subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as far:
        far.stdout.readline()
        gateway = f"""ip link add wan up type veth peer name wan netns {far.pid}
            ip address add 198.51.100.1/24 dev wan; ip route add {BEYOND} dev wan mtu 1200
            echo 1 >/proc/sys/net/ipv4/ip_forward"""
        assert lab.run("z", "sh", "-ec", gateway).returncode == 0
        host = f"""ip link set wan up; ethtool -K wan tx off
            ip address add {BEYOND}/24 dev wan; ip route add default via 198.51.100.1"""
        with network_of(far.pid):
            subprocess.run(["sh", "-ec", host], check=True, capture_output=True)
        route = BEYOND, "via", lab.address("z"), "dev", str(lab.hosts["a"].intf()), "onlink"
        assert lab.run("a", "ip", "route", "add", *route).returncode == 0
        yield far.pid


@pytest.fixture(scope="module")
def lab(make_module_lab):
    return make_module_lab(line(CHAINS))


@pytest.mark.parametrize(("chain", "version"), [(one, each) for one in CHAINS for each in versions(one)])
def test_a_chain_carries_tcp_udp_ping_icmp_errors_and_fragments(lab, chain, version):
    check_chain(lab, chain, version)


def test_a_learning_bridge_serves_two_hosts_that_are_each_client_and_server(lab):
    with echo_server(lab, "a", 8080), echo_server(lab, "z", 8080):
        assert echo(lab, "a", "z", 8080) == echo(lab, "z", "a", 8080) == b"hello"
    before = bytes_in(lab)["learning"]
    with (
        Connections(lab, "a", "z", (lab.address("z"), 8080), period=0.02) as forth,
        Connections(lab, "z", "a", (lab.address("a"), 8080), period=0.02) as back,
    ):
        for _ in range(5):
            forth.open(1)
            back.open(1)
        lab.wait_until(lambda: bytes_in(lab)["learning"] - before > 200_000, "both to talk at once")
    assert forth.broken == back.broken == []


def test_a_nat_leads_to_a_gateway_whose_icmp_errors_and_pings_come_back(lab):
    with network_beyond(lab) as far:
        lab.wait_until(lambda: pings(lab, BEYOND, "-W1"), "a ping beyond the gateway")
        # The first full segment is too large to go on, and only the gateway's error says so.
        assert tcp_echo(lab, BEYOND, os.urandom(20_000), server_place=network_of(far)) in EXIT_POOL
        assert "mtu 1200" in lab.run("a", "ip", "route", "get", BEYOND).stdout
    (nat,) = lab.vnfs(function="exit")
    assert pings(lab, nat.address, source="z")


def test_a_failed_tap_is_a_fault_and_costs_no_packet(lab):
    address = reach(lab, "tap tagged")
    (lab.path.parent / "broken").touch()
    with lab.on("a"):
        pinging = subprocess.Popen(["ping", "-c100", "-i0.02", address], stdout=subprocess.PIPE, text=True)
    pinging.stdout.readline()
    lab.vnfs(function="tap")[0].kill()
    wait_for_fault(lab, "tap")
    assert " 0% packet loss" in pinging.communicate()[0]
    assert lab.vnfs(function="tap") == []
    assert tcp_echo(lab, address, b"hello")


@pytest.mark.parametrize("driver", ["static", "command"])
def test_every_mode_works_under_another_driver(make_lab, driver):
    document = line([EVERY_MODE], driver=driver)
    if driver == "command":
        document["controller"]["command"] = [sys.executable, str(EXAMPLES / "command_driver.py")]
    for number, (name, function) in enumerate(FUNCTIONS.items() if driver == "static" else ()):
        node = document["nodes"]["amz".index(function["nodes"][0])]
        node.setdefault("vnfs", {})[name] = {"in": 10 + 2 * number, "out": 11 + 2 * number}
    check_chain(make_lab(document), EVERY_MODE)
