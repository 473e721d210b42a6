"""Connections through random faults and edits. Each keeps its direction and instances, and leaves nothing.

A run has a few rounds. In each, some things go wrong at once, and then the network is repaired.
"""

import os
import random

import pytest

from tests.control.diamond import IDLE_TIMEOUT, OFFICE, Diamond, diamond
from tests.control.fake_connections import CLOSES

RARE_RACES = {73, 91, 120, 180, 197}  # packets, closes and deaths that meet an adoption or a poll half done
SEEDS = sorted({*range(int(os.environ.get("NSDP_TEST_SEEDS", "4"))), *RARE_RACES})
ROUNDS = 3

FROM_OFFICE, TO_OFFICE, TCP, ANY = {"src": OFFICE}, {"dst": OFFICE}, {"protocol": "tcp"}, {}
WEB = {"dst_port": 80}
MATCHES = [[FROM_OFFICE], [TO_OFFICE], [TCP], [ANY], [WEB], [WEB, ANY], [FROM_OFFICE, TCP], [WEB, TO_OFFICE]]
CHAINS = [
    ("bridge",),
    ("router",),
    ("tagged", "logger"),
    ("bridge", "tagged"),
    ("logger", "tap", "router"),
    ("router", "bridge", "router"),
    ("nat",),
    ("bridge", "nat"),
    ("tap", "nat", "router"),
    ("tagged", "nat", "logger"),
]
# Of the two switches with hosts: alike in their low bits, in their high bits, or under a hash with port 1.
END_DPIDS = [(1, 4), (12, 82), (82, 12), (7, 7 + 2**16), (9 + 2**32, 9), (2**64 - 1, 2**63 - 1)]
FIRST_PORTS = [2, 2, 2, 250, 1025, 4090, 32769, 65000]
EVENTS = {
    "connect": 5,
    "close": 2,
    "replan": 4,
    "resize": 1,
    "fail_link": 3,
    "cut_off_site": 2,
    "partition": 1,
    "repair": 1,
    "stall": 2,
    "disconnect": 1,
    "stop_controller": 3,
    "restart_controller": 2,
    "kill_vnf": 1.5,
    "edit_chain": 0.7,
    "edit_rules": 0.7,
    "edit_command": 0.5,
    "move_host": 0.4,
    "wipe_switch": 0.5,
    "flush_conntrack": 0.2,
    "fall_silent": 1,
}


class RandomRun:
    def __init__(self, seed):
        self.random = random.Random(seed)
        pick = self.pick = self.random.choice
        services = []
        for match in pick(MATCHES):  # services that share a NAT may also share the functions after it
            taken = any("nat" in chain for _, chain in services)
            services.append((match, pick([chain for chain in CHAINS if not (taken and "nat" in chain)])))
        (a, d), (b, c) = (
            pick(END_DPIDS),
            (self.random.randrange(100, 2 ** pick([8, 48])) * 2 + n for n in (0, 1)),
        )
        self.cables = ["ab", "bd", "ac", "cd", *pick([[], [], ["bc"], ["ad"]])]
        document = diamond(*services, dpids=(a, b, c, d), cables=self.cables)
        if self.random.random() < 0.2:
            document["nodes"][0].update(capacity=2, cost=0.5)
        self.protocols = pick([["tcp"], ["tcp"], ["tcp", "udp"]])
        self.eagerness = pick([0, 0.5])
        print(document["nodes"], services, self.cables)
        self.net = Diamond(document, seed, [pick(FIRST_PORTS) for _ in range(4)])
        self.sim, self.referee = self.net.sim, self.net.referee

    def run(self):
        for _ in range(ROUNDS):
            self.connect()
            self.net.finish_exchanges()
            self.sim.run(self.pick([0.1, 2, 4]))
            for event in self.random.choices(list(EVENTS), list(EVENTS.values()), k=self.pick([2, 4, 6])):
                print(f"{self.sim.now:.3f} {event}", getattr(self, event)() or "")
                # Short waits land the next event in the middle of an update.
                self.sim.run(self.pick([0.003, 0.05, 0.4, 2, 4]))
            if not self.sim.running:  # so that it meets the faults that came while it was down
                self.sim.restart()
                self.sim.run(3)
            print(f"{self.sim.now:.3f} recover")
            self.net.recover(first=self.pick([True, False]))
            self.close()
        self.net.check_that_nothing_is_kept()

    def connect(self):
        net, made = self.net, []
        while len(made) < 3:
            outsiders = list(net.outsiders.values())
            ends = self.random.sample(
                self.pick([outsiders, net.office + outsiders, net.office + outsiders]), 2
            )
            protocol, port = self.pick(self.protocols), self.pick([80, 80, 443])
            record = self.referee.classify(*ends, protocol, (0, port))
            if record.client_requests or not self.referee.translated(record):  # a NAT lets no outsider in
                eager = self.random.random() < self.eagerness
                made.append(net.connect(*ends, protocol, port, self.pick([0, 0.5, 2]), eager))
        return made

    def close(self):
        closed = {c: self.pick(list(CLOSES)) for c in self.net.connections if self.random.random() < 0.3}
        for connection, how in closed.items():
            connection.close(how)
        return closed

    def replan(self):
        self.net.prefer("c" if self.net.document["nodes"][1]["cost"] == 1 else "b")

    def resize(self):
        node = self.pick(self.net.document["nodes"][1:3])
        node["capacity"] = self.pick([2, 5, 40])
        self.sim.reload(self.net.document)
        return node

    def fail_link(self):
        return self._cut([self.pick(self.cables)])

    def cut_off_site(self):
        site = self.pick("bc")
        return self._cut([cable for cable in self.cables if site in cable])

    def partition(self):
        side = self.pick(["a", "d", "ab", "ac"])
        return self._cut([(u, v) for u, v in self.cables if (u in side) != (v in side)])

    def repair(self):
        self.net.repair()

    def stall(self):
        stall = self.pick("abcd"), self.pick([1, 4, 8, 13])
        self.net.stall(*stall)
        return stall

    def disconnect(self):
        self.net.disconnect(node := self.pick("abcd"))
        return node

    def stop_controller(self):
        self.sim.stop()

    def restart_controller(self):
        self.sim.restart()

    def kill_vnf(self):
        if vnfs := self.net.network.vnfs:
            name, vnf = self.pick(list(vnfs.items()))
            self.net.kill(name)
            return vnf

    def edit_chain(self):
        name, service = self.pick(list(self.net.document["services"].items()))
        old = tuple(service["chain"])
        chain = self.pick([new for new in CHAINS if new != old and ("nat" in new) == ("nat" in old)])
        self.net.edit_chain(name, chain)
        return name, chain

    def edit_rules(self):
        self.net.edit_rules(function := self.pick(["tagged", "bridge", "router"]))
        return function

    def edit_command(self):
        self.net.edit_command()

    def move_host(self):
        move = self.pick(self.net.office), self.pick("ad")
        self.net.move_host(*move)
        return move

    def wipe_switch(self):
        self.net.wipe(node := self.pick("abcd"))
        return node

    def flush_conntrack(self):
        self.net.flush_conntrack()

    def fall_silent(self):
        rates, self.net.rates = self.net.rates, {}
        self.sim.run(2 * IDLE_TIMEOUT + 2)
        self.net.rates = rates

    def _cut(self, cables):
        silently = self.random.random() < 0.25
        self.net.cut(*cables, silently=silently)
        return cables, "silently" * silently


@pytest.mark.parametrize("seed", SEEDS)
def test_connections_keep_their_direction_and_instances_whatever_happens(seed):
    RandomRun(seed).run()
