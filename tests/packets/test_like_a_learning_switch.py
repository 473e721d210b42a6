"""Random networks and random acts of their hosts give the same reachability as under learning switches.

The learning switches are Open vSwitch's own, in standalone mode. They get a spanning tree of the cables, and
the controller gets the loops too.
"""

import itertools
import os
import random
import socket
import time
from contextlib import suppress

import pytest

from nsdp_ryu.drivers.programs import run_program
from tests.packets.cabling import Cabling, empty_lab

pytestmark = [pytest.mark.mininet, pytest.mark.filterwarnings("ignore::DeprecationWarning")]

HOSTS = ["h1", "h2", "h3", "h4"]
PLAIN, CHAINED = 7100, 7000  # UDP ports
SCENARIO = {
    "nodes": [{"name": "core", "dpid": 1, "capacity": 100}],
    "link_defaults": {"capacity": 100},
    "functions": {"wire": {"kind": "passthrough"}},
    "services": {"chained": {"chain": ["wire"], "match": {"protocol": "udp", "dst_port": CHAINED}}},
    "controller": {"driver": "netns", "ipv6": True},
}
STEPS = 7


@pytest.fixture(scope="module")
def lab(make_module_lab):
    return empty_lab(make_module_lab, SCENARIO)


class Twins:
    """Does everything to both networks."""

    def __init__(self, rng, nets):
        self.random, self.nets = rng, nets
        self.targets = {"10.0.0.255", *(f"{net}{h[1]}" for net in ("10.0.0.", "fd00::") for h in HOSTS)}
        self.floats_at, self.unplugged = None, set()
        self._numbers = itertools.count(100)

    def sh(self, host, script):
        for net in self.nets:
            net.sh(host, script)

    def caches_expire(self):
        for host in HOSTS:
            self.sh(host, "ip neighbour flush all")

    def change_mac(self, host):
        self.sh(host, f"ip link set eth0 address 06:00:00:00:aa:{next(self._numbers):02x}")
        self.caches_expire()

    def take_floating_address(self, host):
        if self.floats_at:
            self.sh(self.floats_at, "ip address del 10.0.0.200/32 dev eth0")
        self.sh(host, "ip address add 10.0.0.200/32 dev eth0")
        self.floats_at = host
        self.targets.add("10.0.0.200")
        self.caches_expire()

    def renumber(self, host):
        number = next(self._numbers)
        self.sh(
            host, f"ip -6 address flush eth0 scope global; ip address add fd00::{number}/64 dev eth0 nodad"
        )
        self.targets.add(f"fd00::{number}")

    def join_second_subnet(self, host):
        self.sh(host, f"ip address replace 10.0.1.{host[1]}/24 dev eth0")
        self.targets.add(f"10.0.1.{host[1]}")

    def pull_or_plug_cable(self, host):
        self.unplugged ^= {host}
        for net in self.nets:
            run_program(["ip", "link", "set", far_end(net, host), "down" if host in self.unplugged else "up"])
        self.caches_expire()

    def move(self, host):
        switch = self.random.choice(sorted(self.nets[0].switches))
        for net in self.nets:
            run_program(["ovs-vsctl", "del-port", far_end(net, host)])
            run_program(["ovs-vsctl", "add-port", net[switch].name, far_end(net, host)])

    ACTS = (change_mac, take_floating_address, renumber, join_second_subnet, pull_or_plug_cable, move)

    def reachability(self):
        """Return for each network who gets what: the sender, the address, the port and the receiver."""
        reached, step = [set(), set()], next(self._numbers)
        deadline, still = time.monotonic() + 15, 0
        with (
            self.nets[0].listening(PLAIN, HOSTS) as plain,
            self.nets[0].listening(CHAINED, HOSTS) as chained,
            self.nets[1].listening(PLAIN, HOSTS) as other_plain,
            self.nets[1].listening(CHAINED, HOSTS) as other_chained,
        ):
            # Until both agree, and have had time to show that neither reaches anything more.
            while still < 3 and time.monotonic() < deadline:
                before = sum(map(len, reached))
                for found, sockets in zip(reached, [(plain, chained), (other_plain, other_chained)]):
                    for by_host in sockets:
                        found |= self._exchange(by_host, step)
                time.sleep(0.1)
                still = still + 1 if reached[0] == reached[1] and sum(map(len, reached)) == before else 0
        return reached

    def _exchange(self, sockets, step):
        found = set()
        for host, one in sockets.items():
            one.setblocking(False)
            one.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            port = one.getsockname()[1]
            for target in self.targets:
                with suppress(OSError):  # no route
                    mapped = target if ":" in target else f"::ffff:{target}"
                    one.sendto(f"{step} {host} {target} {port}".encode(), (mapped, port))
            with suppress(BlockingIOError):
                while True:
                    sent_in, sender, *rest = one.recv(99).decode().split()
                    if int(sent_in) == step and sender != host:
                        found.add((sender, *rest, host))
        return found


def far_end(net, host):
    return net[host].intf().link.intf2.name


@pytest.mark.parametrize("seed", range(int(os.environ.get("NSDP_TEST_SEEDS", "3"))))
def test_hosts_reach_what_they_reach_through_learning_switches(lab, seed):
    rng = random.Random(seed)
    count = rng.randint(2, 5)
    tree = [f"s{number}-s{rng.randrange(1, number)}" for number in range(2, count + 1)]
    tree += [f"{host}-s{rng.randint(1, count)}" for host in HOSTS]
    loops = ["s{}-s{}".format(*rng.sample(range(1, count + 1), 2)) for _ in range(rng.randint(1, 3))]
    with (
        Cabling(lab, " ".join(tree), learning=True) as learning,
        Cabling(lab, " ".join(tree + loops)) as ours,
    ):
        twins, story = Twins(rng, [learning, ours]), [*tree, *loops]
        expected, reached = twins.reachability()
        assert len(expected) == 12 * 3 * 2, "every pair, by IPv4, IPv6 and broadcast, on both ports"
        assert reached == expected, (story, expected - reached, reached - expected)
        for act in rng.choices(Twins.ACTS, k=STEPS):
            host = rng.choice(HOSTS)
            story.append(f"{act.__name__} {host}")
            act(twins, host)
            expected, reached = twins.reachability()
            assert reached == expected, (story, expected - reached, reached - expected)
