"""Packets walked through the compiled rules of random plans."""

import random
from collections import Counter

import networkx as nx
import pytest

from nsdp_ryu.rules import buckets, labels
from nsdp_ryu.rules.attachments.tagged import Tagged
from nsdp_ryu.rules.classifier import Classifier
from nsdp_ryu.rules.compiler import Compiler, DemandSpec
from nsdp_ryu.rules.hops import sent_label
from nsdp_ryu.rules.pipeline import Attached, EntryKey, switch_phases
from nsdp_ryu.rules.routes import Site, Wire, normalise
from nsdp_ryu.rules.traffic import PLAIN, DemandKey, Segment
from nsdp_ryu.rules.values import GROUP_IDS, Group
from nsdp_ryu.rules.zones import Zones
from solver.scenario import parse_scenario
from tests.control.fake_network import FakeNetwork, Vnf, packet


class Compiled:
    """A fake network with the switches' own rules loaded, and every function at every switch."""

    def __init__(self, services, links=((0, 1),), **controller):
        self.scenario = parse_scenario(
            {
                "nodes": [f"n{node}" for node in sorted({node for link in links for node in link})],
                "links": [{"from": f"n{u}", "to": f"n{v}"} for u, v in links],
                "functions": {name: {} for name in "fgh"},
                "services": services,
                "controller": controller,
            }
        )
        self.network, self.labels = FakeNetwork(self.scenario), labels.Labels()
        self.classifier = Classifier(self.scenario)
        self.hosts = {dpid: host for (dpid, _), host in self.network.hosts.items()}
        self._groups = iter(GROUP_IDS)
        for (dpid, port), host in self.network.hosts.items():
            for function in "fgh":
                ports = [self.network.new_port(dpid)[1] for _ in range(2)]
                self.network.vnfs[Site(dpid, function)] = Vnf(function, dpid, *ports)
            attached = Attached({host.mac: port}, {host.ip: host.mac})
            self.load(*switch_phases(dpid, self.classifier, [port], attached, range(0), 100))

    def load(self, *phases):
        for rule in (rule for phase in phases for rule in phase):
            assert self.network.switches[rule.dpid].apply("add", rule) is None

    def install(self, source, target, service, slots):
        traffic = self.classifier.classes[service]
        ends = [(source, target), (target, source)][: 1 + traffic.symmetric]
        entries = {
            EntryKey(ingress, traffic.tag(reply), self.hosts[egress].mac): reply
            for reply, (ingress, egress) in zip((False, True), ends)
        }
        compiler = Compiler(
            self.labels, Zones(), self._through, lambda dpid, *_: Group(dpid, next(self._groups))
        )
        demand = DemandSpec(DemandKey(source, target, traffic), Segment(traffic), slots, entries, None, {})
        self.load(*compiler.compile(demand).phases)

    def fate(self, source, target, *ports, bucket=0, **more):
        headers = packet(self.hosts[source], self.hosts[target], *ports, **more)
        (fate,) = self.network.walk(headers, self.network.place(self.hosts[source]), bucket=bucket)
        return fate

    def service_of(self, *ports, **more):
        """Return the service that the rules give a packet, with "<" for a reply; None if it is dropped."""
        punt = self.fate(1, 2, *ports, **more).punt
        direction = punt and self.classifier.directions[punt[3]]
        return direction and direction.traffic.service + "<" * direction.reply

    def _through(self, site):
        vnf = self.network.vnfs[site]
        return Tagged(Wire(site.dpid, vnf.in_port, site.dpid, vnf.out_port))


def random_route(rng, compiled, source, target, chain):
    graph = nx.MultiDiGraph()
    for one, other in compiled.network.cables.items():
        graph.add_edge(one[0], other[0], key=Wire(*one, *other))
    steps, here = [], source
    for function in [*chain, None]:
        stop = rng.choice([here, *graph]) if function else target
        path = nx.shortest_path(graph, here, stop)
        steps += [rng.choice(list(graph[u][v])) for u, v in zip(path, path[1:])]
        steps += [Site(stop, function)] if function else []
        here = stop
    return tuple(steps)


@pytest.mark.parametrize("seed", range(25))
def test_every_bucket_takes_its_route_and_shares_hold(seed):
    rng = random.Random(seed)
    links = [(node, rng.randrange(node)) for node in range(1, 7)] + [
        rng.sample(range(7), 2) for _ in range(4)
    ]
    services = {
        f"s{port}": {
            "chain": rng.choices("fgh", k=rng.randint(1, 4)),
            "match": {"protocol": "tcp", "dst_port": port},
            "symmetric": port == 3,
        }
        for port in (1, 2, 3)
    }
    compiled, plan = Compiled(services, links), {}
    for source, target, port in {
        (rng.randint(1, 7), rng.randint(1, 7), rng.randint(1, 3)) for _ in range(20)
    }:
        chain = services[f"s{port}"]["chain"]
        routes = [random_route(rng, compiled, source, target, chain) for _ in range(rng.randint(1, 3))]
        plan[source, target, port] = routing = normalise([(route, rng.random()) for route in routes])
        compiled.install(source, target, f"s{port}", buckets.assign(routing, 64))

    for (source, target, port), routing in plan.items():
        wanted = Counter()
        for steps, share in routing:
            switches = (source, *(step.peer for step in steps if isinstance(step, Wire)))
            wanted[switches, tuple(compiled.network.vnfs[s] for s in steps if isinstance(s, Site))] += share
        fates = [compiled.fate(source, target, port, bucket=bucket) for bucket in range(64)]
        assert {fate.host for fate in fates} == {compiled.hosts[target]}
        assert {fate.chain for fate in fates} == {tuple(services[f"s{port}"]["chain"])}
        taken = Counter((fate.switches, fate.crossed) for fate in fates)
        assert all(abs(taken[way] / 64 - wanted[way]) < len(routing) / 64 for way in {*taken, *wanted})
        if port == 3:
            replies = [compiled.fate(target, source, 40000, port, bucket=bucket) for bucket in range(64)]
            assert [reply.crossed[::-1] for reply in replies] == [fate.crossed for fate in fates]


def test_routes_with_the_same_remainder_share_labels():
    compiled = Compiled({"web": {"chain": ["f"]}}, links=[(0, 2), (1, 2), (2, 3)])
    wires = {(one[0], other[0]): Wire(*one, *other) for one, other in compiled.network.cables.items()}
    for source in (1, 2):
        compiled.install(source, 4, "web", ((wires[source, 3], Site(3, "f"), wires[3, 4]),))
    assert len(compiled.labels) == 4


def test_a_port_has_labels_1_to_4094_and_running_out_leaks_none():
    table, last = labels.Labels(), Wire(2, 1, 3, 1)

    def compile_via(number):
        route = Wire(1, 1, 2, 9), Wire(2, 10 + number, 2, 10_000 + number), last
        demand = DemandSpec(DemandKey(1, 3, PLAIN), Segment(PLAIN), (route,), {}, None, {})
        _, (group,), _ = Compiler(table, Zones(), None, lambda *_: Group(1, 1)).compile(demand).phases
        return sent_label(group.buckets[0])[1]

    assert {compile_via(number) for number in range(4094)} == set(range(1, 4095))
    count = len(table)
    with pytest.raises(labels.LabelsExhaustedError):
        compile_via(4094)
    assert len(table) == count


def service(chain, symmetric=False, **match):
    return {"chain": list(chain), "match": match, "symmetric": symmetric}


def test_the_first_match_wins_and_ranges_are_exact():
    compiled = Compiled(
        {
            "marked": service("f", dscp=46, src="10.0.0.0/30"),
            "range": service("g", protocol="tcp", dst_port="1000-1999"),
            "both": service("h", symmetric=True, dst_port=1500),
        }
    )
    assert [port for port in range(1, 2100) if compiled.service_of(port) == "range"] == list(
        range(1000, 2000)
    )
    assert compiled.service_of(1500, ip_dscp=46) == "marked"
    assert compiled.service_of(1500, ip_dscp=46, ipv4_src="10.0.0.4") == "range"
    assert compiled.service_of(1500, protocol="udp") == "both"
    assert compiled.service_of(9, 1500) == "both<"
    assert compiled.service_of(9) == ""
    assert Compiled({"web": service("f", dst_port=80)}, unmatched="drop").service_of(9) is None


@pytest.mark.parametrize(
    ("services", "unmatched", "taken_by"),
    [
        ({"a": service("f", dst_port=53)}, "forward", "a"),
        ({"a": service("f", dst_port=53)}, "drop", None),
        ({"a": service("f", dst_port=53), "b": service("g", dst_port=54)}, "forward", None),
        ({"a": service("f", dst_port=53), "b": service("gfh", dst_port=54)}, "forward", "b"),
        ({"a": service("", dst_port=53), "b": service("g")}, "drop", "b"),
        ({"a": service("fg", symmetric=True, dst_port=53)}, "forward", None),
        ({"a": service("f", protocol="tcp", dst_port=53)}, "forward", ""),
    ],
)
def test_a_fragment_crosses_every_chain_it_might_belong_to_or_is_dropped(services, unmatched, taken_by):
    assert Compiled(services, unmatched=unmatched).service_of(0, 0, protocol="udp") == taken_by


@pytest.mark.parametrize("count", [2, 64, 256])
def test_an_update_moves_the_fewest_buckets_it_could(count):
    rng, slots = random.Random(count), ()
    for _ in range(300):
        routing = normalise([(route, rng.random()) for route in rng.sample("abcde", rng.randint(1, 4))])
        before, slots = slots, buckets.assign(routing, count, slots)
        old, new = ([s[i % len(s)] for i in range(count)] if s else [] for s in (before, slots))
        assert all(abs(new.count(route) - share * count) < 1 for route, share in routing)
        fewest = sum((Counter(old) - Counter(new)).values())
        assert sum(a != b for a, b in zip(old, new)) == fewest
