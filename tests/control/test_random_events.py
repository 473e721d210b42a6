"""Hundreds of mixed events, with tagged VNFs and every kind of frame that a host can send."""

import pytest

from nsdp_ryu.rules import labels
from tests.control.chaos import SEEDS, Chaos
from tests.control.fake_network import Host, packet
from tests.control.scenarios import ring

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


class EthernetChaos(Chaos):
    def __init__(self, seed):
        super().__init__(scenario(), seed)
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

    def edit(self):
        document = scenario(ipv6=self.random.random() < 0.8, buckets=self.random.choice([16, 64]))
        document["services"]["web"]["chain"] = self.random.choice(WEB_CHAINS)
        document["functions"]["fw"] = {"rules": [f"tcp dport {self.random.choice([1, 2])} drop"]}
        document["nodes"][1]["capacity"] = self.random.choice([0, 4, 10])
        self.sim.reload(document)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_packet_skips_a_function_whatever_happens(seed, monkeypatch):
    monkeypatch.setattr(labels, "LABELS", 30)  # so that numbers are soon used again, and sometimes run out
    chaos = EthernetChaos(seed)
    sim = chaos.sim
    chaos.run(300)

    chaos.mend()
    sim.reload(scenario())
    sim.rates = dict.fromkeys(chaos.packets, 0.2)
    sim.run_until(lambda: all(map(sim.works, chaos.unicast)) and not sim.faults(), limit=200)
    sim.delivered.clear()
    sim.run_until(
        lambda: all(len({f.host for h, f in sim.delivered if h == one}) == 4 for one in chaos.flooded)
    )
    chaos.check_delivered()
    chaos.check_that_nothing_is_left()
