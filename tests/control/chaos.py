"""Random events of every kind. After every message to a switch, no packet may skip a function or loop."""

import inspect
import os

from tests.control.simulation import Simulation

SEEDS = range(int(os.environ.get("NSDP_TEST_SEEDS", "2")))


class Chaos:
    """``packets`` has the chains that each packet may cross. A subclass fills it, and adds ``edit``."""

    def __init__(self, document, seed):
        self.sim = Simulation(document, seed)
        self.random, self.network = self.sim.random, self.sim.network
        self.packets = {}
        self.sim.after_message = self.check

    def run(self, events):
        for event in self.random.choices(list(WEIGHTS), list(WEIGHTS.values()), k=events):
            getattr(self, event)()
            self.check()
            # Short waits land the next event in the middle of an update.
            self.sim.run(self.random.choice([0.003, 0.02, 0.1, 0.5, 2]))
        assert len(self.sim.changes) > 2000
        assert len(self.sim.delivered) > 1000
        self.check_delivered()

    def check_delivered(self):
        assert all(fate.chain in self.packets[headers] for headers, fate in self.sim.delivered)

    def check_that_nothing_is_left(self):
        sim = self.sim
        sim.rates = {}
        sim.run(50)
        assert not sim.leftovers()
        assert len(sim.loop.installer.labels) == len(sim.loop.demands) == 0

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

    def bug(self):
        loop = self.sim.loop
        methods = [
            (part, name)
            for attribute, part in vars(loop).items()
            if not attribute.startswith("_") and part is not loop.journal and hasattr(part, "__dict__")
            for name, value in vars(type(part)).items()
            if inspect.isfunction(value) and not name.startswith("__")
        ]
        self.sim.inject_error(*self.random.choice(methods))

    def forgetful_tracker(self):
        memory = self.network.memory
        self.network.memory = {
            k: v for k, v in memory.items() if k[0] != "connection" or self.random.random() < 0.7
        }

    def stale_marks(self):
        """Give some of the hosts' connections the marks of others, as after years of changes."""
        tracked = {k: v for k, v in self.network.memory.items() if k[0] == "connection" and k[1] < 2**15}
        for key in tracked:
            if self.random.random() < 0.5:
                mark = self.random.choice(list(tracked.values())).ct_mark
                self.network.memory = {**self.network.memory, key: tracked[key]._replace(ct_mark=mark)}

    def full_tracker(self):
        full = self.random.random() < 0.4
        for switch in self.network.switches.values():
            switch.tracker_is_full = full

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
            switch.room, switch.tracker_is_full = None, False
        self.reconnect()


WEIGHTS = {
    "rate": 14,
    "link": 4,
    "silence": 1,
    "vnf": 2,
    "disconnect": 1.5,
    "reconnect": 3,
    "reboot": 0.7,
    "restart": 1,
    "full_table": 1,
    "driver": 1,
    "solver": 1,
    "edit": 1,
    "move": 0.7,
    "long_wait": 0.3,
    "bug": 1.5,
    "forgetful_tracker": 0.5,
    "stale_marks": 1,
    "full_tracker": 0.5,
    "mend": 1,
}
