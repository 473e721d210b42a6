"""How soon the control loop answers new demands and surges, and how seldom it troubles the VNFs."""

import random
from collections import Counter

import pytest

from tests.control.scenarios import ring
from tests.control.simulation import Simulation
from tests.control.test_planning import loads

PAIRS = ["ac", "ca", "ec", "ce", "ab", "ba"]


def at_nodes(sim, flows):
    """Return the load on each node, for flows that have one route each."""
    totals = Counter()
    for flow in flows:
        (fate,) = sim.fates(flow)
        for vnf in fate.crossed:
            totals[sim.loop.network.name(vnf.dpid)] += sim.rates[flow]
    return totals


def test_quick_routes_fit_listed_demands_into_the_nodes_with_no_solver():
    demands = [{"from": u, "to": v, "service": "web", "rate": 3} for u, v in PAIRS]
    sim = Simulation({**ring(), "demands": demands})
    sim.solver_trouble = "hang"
    sim.run(3)
    flows = [sim.flow(*pair, 80, 3) for pair in PAIRS]
    assert sim.run_until(lambda: all(map(sim.works, flows))) < 1
    sim.run(1.5)
    totals = at_nodes(sim, flows)
    assert 0 < totals["b"] <= 10 and totals["d"] <= 20 and totals["e"] <= 20


def test_a_quick_route_expects_what_the_service_has_shown_and_avoids_what_the_plan_filled():
    sim = Simulation(ring())
    sim.flow("a", "c", 25, 6)
    sim.settle()
    sim.solver_trouble = "hang"
    second = sim.flow("c", "a", 25, 6)
    sim.run_until(lambda: sim.works(second))
    assert list(at_nodes(sim, [second])) == ["b"], "no packet waits for a VNF to start"
    sim.run(0.5)
    assert list(at_nodes(sim, [second])) == ["d"]


def test_a_quick_route_goes_round_a_full_link():
    document = ring()
    document["nodes"][1]["capacity"] = 100
    document["services"]["news"] = {"chain": ["fw"], "match": {"protocol": "tcp", "dst_port": 119}}
    document["demands"] = [{"from": "b", "to": "c", "service": "news", "rate": 10}]
    sim = Simulation(document)
    sim.flow("b", "c", 25, 25)
    sim.settle()
    sim.solver_trouble = "hang"
    news = sim.flow("b", "c", 119, 10)
    sim.run_until(lambda: sim.works(news))
    assert sim.fates(news)[0].switches == (2, 4, 3)


def test_a_demand_whose_chain_is_edited_does_not_compete_with_itself():
    sim = Simulation(ring())
    flow = sim.flow("a", "c", 25, 6)
    sim.settle()
    document, sim.solver_trouble = ring(), "hang"
    document["services"]["mail"]["chain"] = ["ids"]
    sim.reload(document)
    sim.run_until(lambda: sim.fates(flow)[0].chain == ("ids",))
    sim.run(0.5)
    assert list(at_nodes(sim, [flow])) == ["b"]


def test_demands_that_start_together_are_placed_by_one_plan():
    sim = Simulation(ring())
    sim.settle()
    for pair in PAIRS:
        sim.flow(*pair, 80, 2.5)
    sim.settle()
    assert sim.replans() == 1


def crowd(rate, capacity):
    """Start a dozen demands on an empty ring, whose cheap site b has some capacity."""
    document = ring()
    document["nodes"][1]["capacity"] = capacity
    sim = Simulation(document)
    sim.settle()
    return sim, [sim.flow(*pair, port, rate) for pair in PAIRS for port in (25, 80)]


def test_the_rush_of_a_cold_start_is_planned_at_once_and_moves_nothing():
    sim, flows = crowd(rate=1.3, capacity=20)  # 18 units at the rate that they come down to
    assert sim.run_until(lambda: len(sim.loop.planning.installed.sizes) > 0) < 4
    sim.rates = dict.fromkeys(flows, 1.0)
    sim.settle()
    assert sim.replans() == 0


def test_a_cold_start_that_is_far_over_capacity_does_not_wait_for_the_rush_to_pass():
    sim, _ = crowd(rate=2, capacity=18)
    assert sim.run_until(sim.replans) < 4


@pytest.mark.parametrize("phase", [0.0, 0.25, 0.5, 0.75, 0.85, 0.95])
def test_a_doubled_demand_has_capacity_within_two_seconds(phase):
    sim = Simulation(ring())
    flow = sim.flow("a", "c", 25, 8)
    sim.settle()
    sim.run(phase)
    sim.rates[flow] = 16

    def has_capacity():
        at_b = sum(sim.fates(flow, bucket)[0].crossed[0].dpid == 2 for bucket in range(64))
        return 16 * at_b / 64 <= 10 * 1.2

    assert sim.run_until(has_capacity) < 2  # although the simulation adds 0.3 s to every solve
    sim.settle()
    assert loads(sim)["b", "fw"] <= 10 and sum(loads(sim).values()) == pytest.approx(16, rel=0.02)


def test_a_trickle_does_not_keep_scaling_its_vnfs():
    sim, chance = Simulation(ring()), random.Random(0)
    flows = [sim.flow("a", "c", port, 0.01) for port in (80, 25)]
    sim.settle()
    before = len(sim.instructions)
    for _ in range(20):
        sim.rates = {flow: chance.choice([0, 0.001, 0.01, 0.04]) for flow in flows}
        sim.rates[flows[0]] += 0.001
        sim.run(4)
    assert sim.instructions[before:] == []
