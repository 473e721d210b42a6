"""Hundreds of mixed events. After every message to a switch, no packet can skip a function or loop."""

import os

import pytest

from nsdp_ryu.rules import labels
from nsdp_ryu.rules.values import Group, Label
from tests.control.fake_network import Host, packet
from tests.control.scenarios import ring
from tests.control.simulation import Simulation

WEB_CHAINS = [["fw", "ids"], ["ids", "nat", "ids"]]
# By destination port and source port. An edit of the scenario changes web from one chain to the other.
CHAINS = {
    (80, 40000): {tuple(chain) for chain in WEB_CHAINS},
    (22, 40000): {("fw", "nat")},
    (40000, 22): {("nat", "fw")},
    (25, 40000): {("fw",)},
    (9, 40000): {()},
}
PAIRS = ["ac", "ca", "ae", "db"]
BROADCAST, NOBODY = Host("ff:ff:ff:ff:ff:ff", "10.0.0.3"), Host("06:00:00:00:00:99", "10.0.0.99")


def scenario(ipv6=True, **controller):
    """The ring, with two services for the IPv6 address of e. One's chain holds the other's."""
    document = ring(ipv6=ipv6, **controller)
    document["services"] = {
        "dns at e": {"chain": ["nat", "ids"], "match": {"dst": "fd00::5", "protocol": "udp", "dst_port": 53}},
        "all at e": {"chain": ["ids"], "match": {"dst": "fd00::5"}},
        **document["services"],
    }
    return document


def hidden(source, target, header):
    """Return an IPv6 packet whose protocol and ports lie behind an extension header."""
    return tuple(f for f in packet(source, target, 0, version=6, ip_proto=header) if "tcp" not in f[0])


class Chaos:
    def __init__(self, seed):
        self.sim = sim = Simulation(scenario(), seed)
        self.random, self.network = sim.random, sim.network
        self.packets = {}
        for source, target in PAIRS:
            for (dst_port, src_port), chains in CHAINS.items():
                ends = self.network.host(source), self.network.host(target)
                self.packets[packet(*ends, dst_port, src_port)] = chains
        a, b, c, e = map(self.network.host, "abce")
        self.packets[packet(b, c, 80, version=6)] = CHAINS[80, 40000]
        self.packets[packet(b, c, 9, version=6)] = {()}
        self.packets[hidden(b, e, 44)] = {("nat", "ids")}
        self.unicast = list(self.packets)
        self.packets[hidden(b, c, 60)] = set()  # no one chain is right for it
        self.flooded = {
            packet(a, BROADCAST, 80): CHAINS[80, 40000],
            packet(a, BROADCAST, 9): {()},
            packet(b, NOBODY, 25): {("fw",)},
        }
        self.packets.update(self.flooded)
        sim.after_message = self.check

    def check(self):
        for headers, chains in self.packets.items():
            for fate in self.sim.fates(headers):
                # The controller hands on what is punted from the delivery table, so that counts as delivered.
                if fate.host or (fate.punt and fate.punt[2] == 4):
                    assert fate.chain in chains, (headers, fate)

    def pick(self, items):
        return self.random.choice(sorted(items))

    def rate(self):
        self.sim.rates[self.pick(self.packets)] = self.random.choice([0, 0, 0.5, 1, 3, 6])

    def link(self):
        self.sim.set_port(self.pick(self.network.cables), self.random.random() < 0.6)

    def silence(self):
        end = self.pick(self.network.cables)
        self.network.silent = {end, self.network.cables[end]} if self.random.random() < 0.5 else set()

    def vnf(self):
        if self.network.vnfs:
            self.sim.kill_vnf(self.pick(self.network.vnfs))

    def disconnect(self):
        self.sim.disconnect(self.pick(self.network.switches))

    def reconnect(self):
        for dpid in self.network.switches:
            self.sim.connect(dpid)

    def reboot(self):
        dpid = self.pick(self.network.switches)
        self.sim.disconnect(dpid)
        self.network.switches[dpid].wipe()

    def restart(self):
        self.sim.restart()

    def full_table(self):
        switch = self.network.switches[self.pick(self.network.switches)]
        switch.room = len(switch.rules) - 10 if self.random.random() < 0.3 else None

    def driver(self):
        self.sim.driver_error = self.random.choice(["", "", "", "no quota"])

    def solver(self):
        self.sim.solver_trouble = self.random.choice(["", "", "", "crash", "hang"])

    def edit(self):
        document = scenario(ipv6=self.random.random() < 0.8, buckets=self.random.choice([16, 64]))
        document["services"]["web"]["chain"] = self.random.choice(WEB_CHAINS)
        document["functions"]["fw"] = {"rules": [f"tcp dport {self.random.choice([1, 2])} drop"]}
        document["nodes"][1]["capacity"] = self.random.choice([0, 4, 10])
        self.sim.reload(document)

    def move(self):
        self.sim.move_host(self.pick(self.network.hosts.values()), self.pick(self.network.switches))

    def long_wait(self):
        self.sim.run(310 if self.random.random() < 0.1 else 15)

    def mend(self):
        self.sim.driver_error = self.sim.solver_trouble = ""
        self.network.silent = set()
        for end in self.network.cables:
            self.sim.set_port(end, True)
        for switch in self.network.switches.values():
            switch.room = None
        self.reconnect()


WEIGHTS = {
    Chaos.rate: 14,
    Chaos.link: 4,
    Chaos.silence: 1,
    Chaos.vnf: 2,
    Chaos.disconnect: 1.5,
    Chaos.reconnect: 3,
    Chaos.reboot: 0.7,
    Chaos.restart: 1,
    Chaos.full_table: 1,
    Chaos.driver: 1,
    Chaos.solver: 1,
    Chaos.edit: 1,
    Chaos.move: 0.7,
    Chaos.long_wait: 0.3,
    Chaos.mend: 1,
}


@pytest.mark.parametrize("seed", range(int(os.environ.get("NSDP_TEST_SEEDS", "3"))))
def test_no_packet_skips_a_function_whatever_happens(seed, monkeypatch):
    monkeypatch.setattr(labels, "LABELS", 30)  # so that numbers are soon used again, and sometimes run out
    chaos = Chaos(seed)
    sim = chaos.sim
    for event in chaos.random.choices(list(WEIGHTS), list(WEIGHTS.values()), k=300):
        event(chaos)
        chaos.check()
        # Short waits land the next event in the middle of an update.
        sim.run(chaos.random.choice([0.003, 0.02, 0.1, 0.5, 2]))
    assert len(sim.changes) > 2000
    assert len(sim.delivered) > 1000
    assert all(fate.chain in chaos.packets[headers] for headers, fate in sim.delivered)

    chaos.mend()
    sim.reload(scenario())
    sim.rates = dict.fromkeys(chaos.packets, 0.2)
    sim.run_until(lambda: all(map(sim.works, chaos.unicast)) and not sim.faults(), limit=90)
    sim.delivered.clear()
    sim.run_until(
        lambda: all(len({f.host for h, f in sim.delivered if h == one}) == 4 for one in chaos.flooded)
    )
    assert all(fate.chain in chaos.packets[headers] for headers, fate in sim.delivered)

    sim.rates = {}
    sim.run(40)
    assert not sim.network.vnfs
    assert not any(switch.count(Label, Group) for switch in sim.network.switches.values())
    assert len(sim.loop.installer.labels) == len(sim.loop.demands) == 0
