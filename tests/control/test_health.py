"""VNFs that hang, and those that only seem to."""

from collections import Counter

import pytest

from nsdp_ryu.control import actions, events
from nsdp_ryu.rules import probes
from nsdp_ryu.rules.tables import PUNT
from tests.control.fake_network import Vnf
from tests.control.scenarios import ring
from tests.control.simulation import Simulation


class ProbedSimulation(Simulation):
    """Its VNFs take probes, and its switches count the packets on the VNFs' ports."""

    def __init__(self, document, seed=0):
        self.passes = {}  # by VNF: the share of probes, and of traffic, that comes out; all by default
        self.usual = 1.0, 1.0
        self.probes = Counter()
        self._counts = Counter()
        super().__init__(document, seed)

    def _perform(self, action):
        if isinstance(action, actions.ReadPorts):
            self._in_order(action.dpid, "down", self._read_ports, action.dpid)
        else:
            super()._perform(action)

    def _read_ports(self, dpid):
        ports = {
            port: events.PortCount(self._counts[dpid, port, "sent"], 0, self._counts[dpid, port, "received"])
            for port in self.network.switches[dpid].ports
        }
        self._to_controller(dpid, events.PortCounters(dpid, ports))

    def _packet_out(self, action):
        for vnf in self.network.vnfs.values():
            if probes.is_for_prober(action.frame) and (vnf.dpid, [vnf.in_port]) == (
                action.dpid,
                action.ports,
            ):
                self.probes[vnf] += 1
                if self._goes_through(vnf, kind=0):
                    self._to_controller(vnf.dpid, events.PacketIn(vnf.dpid, vnf.out_port, action.frame, PUNT))
        super()._packet_out(action)

    def send(self, headers, size=100):
        for vnf in self.fates(headers, bucket=0)[0].crossed:
            for _ in range(10):
                self._goes_through(vnf, kind=1)
        super().send(headers, size)

    def _goes_through(self, vnf, kind):
        passed = self.random.random() < self.passes.get(vnf, self.usual)[kind]
        self._counts[vnf.dpid, vnf.in_port, "sent"] += 1
        self._counts[vnf.dpid, vnf.out_port, "received"] += passed
        return passed

    def firewall(self, flow):
        crossed = self.fates(flow, bucket=0)[0].crossed
        return crossed[0] if crossed else None

    def warnings(self):
        return " ".join(self.loop.journal.warnings.values())


def running(seed=0, usual=(1.0, 1.0), nodes=None):
    document = ring()
    document["functions"]["fw"] = {
        "kind": "command",
        "command": ["fw"],
        **({"nodes": nodes} if nodes else {}),
    }
    sim = ProbedSimulation(document, seed)
    sim.usual = usual
    mail = sim.flow("a", "c", 25, 1)
    sim.settle()
    return sim, mail, sim.firewall(mail)


@pytest.mark.parametrize(("seed", "nodes"), [(0, None), (1, None), (2, ["b"])])
def test_a_hung_vnf_is_left_within_two_seconds_replaced_and_reported(seed, nodes):
    sim, mail, hung = running(seed, nodes=nodes)
    sim.run(sim.random.random())
    sim.passes[hung], before = (0, 0), len(sim.instructions)
    assert sim.run_until(lambda: sim.firewall(mail) not in (hung, None) and sim.works(mail)) < 2
    assert any("fw at b hangs" in entry.text for entry in sim.loop.journal.entries if entry.kind == "fault")
    sim.settle()
    at_b = [one.action for one in sim.instructions[before:] if one.node == "b" and one.action != "scale"]
    assert at_b == ["stop", "start"]
    assert sim.firewall(mail).dpid == hung.dpid
    assert (sim.faults(), sim.warnings()) == ("", "fw at b hung lately, and was replaced; see its log")


@pytest.mark.parametrize(
    ("at_first", "later"),
    [((0, 1), (0, 1)), ((0, 0), (0, 0)), ((1, 1), (1, 0)), ((1, 1), (0, 0.3)), ((1, 0), (0.1, 0))],
    ids=[
        "passes no probes",
        "drops all",
        "drops all but probes",
        "overloaded",
        "overloaded by what it drops",
    ],
)
def test_a_vnf_that_only_seems_dead_is_kept(at_first, later):
    sim, mail, vnf = running(usual=at_first)
    sim.usual = later
    sim.run(40)
    assert sim.firewall(mail) == vnf
    assert not sim.loop.journal.counts["fault"]
    assert ("fw at b takes traffic and has never returned any" in sim.warnings()) == (not at_first[1])


def test_the_warning_ends_with_the_first_traffic_that_comes_back():
    sim, _, _ = running(usual=(1, 0))
    assert "never returned" in sim.warnings()
    sim.usual = 1, 1
    sim.run_until(lambda: not sim.warnings(), 3)


def test_only_programs_are_probed_and_those_that_pass_none_seldom():
    sim, _, firewall = running(usual=(0, 1))
    sim.flow("a", "c", 80, 1)  # ids runs in the kernel
    sim.run(30)
    assert len(sim.network.vnfs) == 2
    assert list(sim.probes) == [firewall]
    assert sim.probes[firewall] <= 10


def test_a_static_vnf_is_left_until_it_passes_probes_again():
    document = ring(driver="static")
    for node in (1, 3):
        document["nodes"][node]["vnfs"] = {"fw": {"in": 100, "out": 101}}
    sim = ProbedSimulation(document)
    sim._instruct = lambda _, one: sim.handle(events.Instructed(one, one.ports))
    for dpid in (2, 4):
        sim.network.switches[dpid].ports.update({100: True, 101: True})
        sim.network.vnfs[dpid] = Vnf("fw", dpid, 100, 101)
    sim._answer = lambda delay, event, answer=sim._answer: answer(
        delay, events.Listed() if isinstance(event, events.Listed) else event
    )
    mail = sim.flow("a", "c", 25, 1)
    sim.settle()
    cheap, dear = sim.network.vnfs[2], sim.network.vnfs[4]
    sim.passes[cheap] = 0, 0
    assert sim.run_until(lambda: sim.firewall(mail) == dear) < 2
    sim.run(40)
    assert sim.firewall(mail) == dear
    assert sim.faults() == "fw at b hangs; restart it, and it will be used again"
    sim.passes.clear()
    sim.run_until(lambda: sim.firewall(mail) == cheap and not sim.faults(), 5)


def test_a_vnf_is_still_watched_if_its_ports_return_while_the_driver_mends_them():
    sim, _, vnf = running(nodes=["b"])
    sim.set_port((vnf.dpid, vnf.out_port), False)
    sim.run_until(lambda: "the ports of fw" in sim.faults())
    before = len(sim.instructions)
    sim.run_until(lambda: any(instance.busy for instance in sim.loop.placement.inventory.instances.values()))
    sim.set_port((vnf.dpid, vnf.out_port), True)
    sim.run(1)
    assert "start" in [one.action for one in sim.instructions[before:] if one.function == "fw"]
    probed = sim.probes[vnf]
    sim.run(1)
    assert sim.probes[vnf] > probed
