"""Hundreds of mixed events, with VNFs in every mode and connections that keep their instances."""

import pytest

from nsdp_ryu.rules import labels
from tests.control.chaos import SEEDS, Chaos
from tests.control.fake_network import packet
from tests.control.scenarios import middleboxes

WEB_CHAINS = [("bridge", "router"), ("router", "tagged", "router", "bridge")]


def without_taps(chain):
    """Traffic goes on while a tap is down."""
    return {chain, tuple(function for function in chain if function != "tap")}


class MiddleboxChaos(Chaos):
    def __init__(self, seed):
        super().__init__(middleboxes(), seed)
        for pair in ("ac", "db"):
            client, server = map(self.network.host, pair)
            self.packets[packet(client, server, 80)] = set(WEB_CHAINS)
            self.packets[packet(server, client, 40000, 80)] = {chain[::-1] for chain in WEB_CHAINS}
            # The same connection to the tracker, but another service.
            self.packets[packet(client, server, 80, ip_dscp=46)] = without_taps(("tap", "router"))
            self.packets[packet(client, server, 443)] = {("bridge", "nat", "tagged")}
            self.packets[packet(client, server, 9)] = {()}

    def check(self):
        super().check()
        for headers in self.packets:
            for fate in self.sim.fates(headers) if self.random.random() < 0.05 else ():
                if fate.host and "nat" not in fate.chain:
                    assert fate.headers == headers, "a host got a packet that is not the one that was sent"

    def edit(self):
        document = middleboxes(buckets=self.random.choice([16, 64]))
        document["services"]["web"]["chain"] = list(self.random.choice(WEB_CHAINS))
        document["services"]["web"]["affinity"] = self.random.random() < 0.8
        document["functions"]["bridge"]["rules"] = [f"tcp dport {self.random.choice([1, 2])} drop"]
        document["nodes"][1]["capacity"] = self.random.choice([0, 4, 10])
        self.sim.reload(document)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_mark_or_mode_leads_a_packet_past_a_function(seed, monkeypatch):
    monkeypatch.setattr(labels, "LABELS", 60)
    chaos = MiddleboxChaos(seed)
    chaos.run(200)

    chaos.mend()
    sim = chaos.sim
    sim.rates = dict.fromkeys(chaos.packets, 0.2)
    sim.run_until(lambda: all(map(sim.works, chaos.packets)) and not sim.faults(), limit=200)
    chaos.check_delivered()
    chaos.check_that_nothing_is_left()
