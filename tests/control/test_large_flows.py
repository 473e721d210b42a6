"""Plans for demands that are made of a few large flows."""

import random
from collections import Counter
from itertools import product

import pytest

from tests.control.scenarios import ring
from tests.control.simulation import Simulation
from tests.control.test_planning import forbid_loss, loads, plan


def two_sites(**controller):
    """A firewall costs 1 at b, which has 10 units, and 4 at d, which has 12."""
    document = ring(**controller)
    document["nodes"][3]["capacity"], document["nodes"][4]["capacity"] = 12, 0
    return document


def connect(sim, rates, port=25, seed=0):
    buckets = random.Random(seed).sample(range(64), len(rates))
    return [sim.connection("a", "c", port, rate, bucket) for rate, bucket in zip(rates, buckets)]


def sites(sim, flow):
    (fate,) = sim.fates(flow)
    return [(sim.loop.network.name(vnf.dpid), vnf.function) for vnf in fate.crossed]


def carried(sim):
    """Return what each instance really gets, by following every connection through the switches."""
    totals = Counter()
    for flow, rate in sim.rates.items():
        for site in sites(sim, flow) if rate else ():
            totals[site] += rate
    return dict(totals)


def assert_as_planned(sim):
    assert loads(sim) == pytest.approx(carried(sim), abs=0.02 * sum(sim.rates.values()))
    assert len(sim.network.vnfs) == len(carried(sim)), "an instance runs idle"


@pytest.mark.parametrize(
    "rates",
    [[11], [8, 5, 3, 1], [6, 5.5, 5.2, 4.4], [0.15 + 0.07 * step for step in range(20)]],
    ids=["one", "four", "four that only just fit", "twenty"],
)
def test_instances_get_their_planned_load_within_their_capacity(rates):
    sim = Simulation(two_sites())
    flows = connect(sim, rates)
    sim.run_until(lambda: all(map(sim.works, flows)))
    forbid_loss(sim, *flows)
    sim.settle()
    assert_as_planned(sim)
    at_b, at_d = (carried(sim).get((node, "fw"), 0) for node in "bd")
    assert at_b <= 10 and at_d <= 12
    if len(rates) <= 4:
        ways = [sum(rate * bit for rate, bit in zip(rates, bits)) for bits in product((0, 1), repeat=4)]
        roomy = [way for way in ways if way <= 9.5 and sum(rates) - way <= 11.4]
        assert at_b >= max(roomy, default=0), "the cheap node takes all that it can"
    replans = sim.replans()
    sim.run(20)
    assert sim.replans() == replans <= 2


def test_an_instance_stops_when_its_only_flow_ends():
    sim = Simulation(two_sites())
    flows = connect(sim, [9, 4])
    sim.settle()
    sim.rates[flows[1]] = 0
    sim.settle()
    sim.settle()
    assert list(carried(sim)) == [("b", "fw")]
    assert_as_planned(sim)


def test_a_restart_moves_no_flow():
    sim = Simulation(two_sites())
    connect(sim, [8, 5, 3, 1])
    sim.settle()
    changes = len(sim.changes)
    sim.restart()
    sim.settle()
    assert sim.changes[changes:] == []
    assert_as_planned(sim)


def test_a_detour_keeps_each_flow_on_its_instance():
    sim = Simulation(two_sites())
    flows = connect(sim, [8, 5, 3, 1])
    sim.settle()
    before, sim.solver_trouble = [sites(sim, flow) for flow in flows], "hang"
    sim.set_port(
        next(here for here, there in sim.network.cables.items() if (here[0], there[0]) == (2, 3)), False
    )
    sim.run_until(lambda: all(map(sim.works, flows)))
    assert [sites(sim, flow) for flow in flows] == before


def test_connections_with_affinity_are_not_moved():
    sim = Simulation(two_sites())
    flows = connect(sim, [3, 2, 1], port=22)
    sim.run_until(lambda: all(map(sim.works, flows)))
    sim.run(0.2)
    before = [sites(sim, flow) for flow in flows]
    sim.settle()
    assert [sites(sim, flow) for flow in flows] == before


@pytest.mark.parametrize("rate", [6.2, 8])
def test_connections_that_stay_on_too_small_a_site_cause_one_replan(rate):
    sim, chance = Simulation(ring()), random.Random(0)
    (flow,) = connect(sim, [rate], port=22)
    for _ in range(8):
        sim.run(4.5)
        sim.rates[flow] = rate * chance.uniform(0.93, 1.07)
    assert sim.replans() == 1 and sites(sim, flow) == [("b", "fw"), ("b", "nat")]


def test_short_connections_are_split_by_count_beside_a_large_flow():
    sim = Simulation(two_sites())
    connect(sim, [11], seed=1)
    short, chance = connect(sim, [0.5] * 12), random.Random(0)
    replans = []
    for _ in range(45):
        sim.hashes.update({flow: chance.randrange(64) for flow in short})
        sim.run(0.7)
        replans.append(sim.replans())
    assert replans[15] == replans[-1]
    assert loads(sim) == pytest.approx({("b", "fw"): 6, ("d", "fw"): 11}, abs=0.5)


def test_a_greedy_flow_gets_the_widest_route_and_keeps_it_through_a_dip():
    sim = Simulation(two_sites())
    (flow,) = connect(sim, [1], port=80)

    def send(seconds, most=99):
        for _ in range(seconds * 4):
            running = {i.id: i for i in sim.instructions}
            vnfs = {vnf: running[name] for name, vnf in sim.network.vnfs.items()}
            limits = [vnfs[vnf].max_rate_bps / 1e6 for vnf in sim.fates(flow)[0].crossed]
            sim.rates[flow] = min([*limits, most] if limits else [1])
            sim.run(0.25)

    send(10, most=2)
    send(20)
    # Alone, b carries 5 through both functions and d carries 6. With one function each they carry 10.
    assert sim.rates[flow] == pytest.approx(10, rel=0.02)
    send(15, most=3)
    send(15)
    assert sim.rates[flow] == pytest.approx(10, rel=0.02) and sim.replans() <= 2


def test_a_steady_flow_that_only_looked_greedy_goes_back_for_good():
    sim = Simulation(two_sites(headroom=0))
    (flow,) = connect(sim, [9.9])
    sim.run(150)
    assert sites(sim, flow) == [("b", "fw")] and sim.replans() <= 2
    assert plan(sim)["status"] == "feasible"
