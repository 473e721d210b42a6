"""When the control loop moves traffic, and how it treats VNFs and rules while it does."""

import json
import random
from dataclasses import replace

import pytest

from nsdp_ryu.control import events
from nsdp_ryu.planner import replan
from nsdp_ryu.planner.solve import configured_method
from nsdp_ryu.rules.values import Group
from solver.plan import Route
from solver.plan.accounting import build_plan
from tests.control import simulation
from tests.control.scenarios import ring
from tests.control.simulation import Simulation


def plan(sim):
    return json.loads(sim.loop.planning.installed.documents["plan"])


def loads(sim):
    return {(entry["node"], entry["function"]): entry["load"] for entry in plan(sim)["placement"]}


def forbid_loss(sim, *flows):
    def check():
        assert all(map(sim.works, flows))

    sim.after_message = check


def test_a_new_demand_gets_its_first_packet_through_with_no_solver():
    sim = Simulation(ring())
    sim.solver_trouble = "hang"
    sim.run(2)
    sim.send(sim.flow("a", "c", 80, 0))
    sim.run(0.5)
    assert [(fate.host.ip, fate.chain) for _, fate in sim.delivered] == [("10.0.0.3", ("fw", "ids"))]


def test_the_plan_follows_within_a_few_polls_and_no_message_drops_a_packet():
    sim = Simulation(ring())
    web, ssh = sim.flow("a", "c", 80, 1), sim.flow("e", "c", 22, 1)
    reply = sim.flow("c", "e", 40000, 1, src_port=22)
    sim.settle()
    forbid_loss(sim, web, ssh, reply)

    def followed():
        (demand,) = [demand for demand in plan(sim)["demands"] if demand["service"] == "web"]
        return demand["rate"] == pytest.approx(sim.rates[web], rel=0.1)

    for rate in [8, 1, 12, 3, 7, 0.5] * 3:
        sim.rates[web] = rate
        assert sim.run_until(followed) < 5
        sim.run(sim.random.uniform(0, 10))
    assert sim.replans() >= 12


def test_a_vnf_scales_out_before_traffic_moves_to_it():
    sim = Simulation(ring())
    sim.flow("d", "d", 25, 0)
    moving = sim.flow("a", "c", 25, 6)
    sim.flow("e", "d", 25, 5)
    sim.settle()
    at_d = loads(sim)["d", "fw"]
    document = ring()
    document["nodes"][1]["capacity"] = 1

    def check():
        if any(fate.crossed[0].dpid == 4 for fate in sim.fates(moving)):
            assert [i.units for i in sim.instructions if i.node == "d"][-1] > at_d + 1

    sim.after_message = check
    sim.reload(document)
    sim.settle()
    assert loads(sim)["d", "fw"] > 10


@pytest.mark.parametrize(("noise", "seed"), [(0.05, 0), (0.2, 1)])
def test_noisy_demand_does_not_flap(noise, seed):
    sim, chance = Simulation(ring(headroom=noise), seed), random.Random(seed)
    rates = {sim.flow(*pair, 80, rate): rate for pair, rate in [("ac", 3), ("ca", 2), ("ec", 2), ("ad", 1)]}
    sim.settle()
    assert len({node for node, _ in loads(sim)}) > 1, "the cheap node is to be full"
    replans, instructions = sim.replans(), len(sim.instructions)
    for _ in range(300):
        sim.rates = {flow: rate * chance.uniform(1 - noise, 1 + noise) for flow, rate in rates.items()}
        sim.run(1)
    assert sim.replans() - replans <= 1
    assert len(sim.instructions) - instructions <= 12


def test_noise_does_not_flap_an_overloaded_network_and_its_traffic_stays_on_chain():
    sim = Simulation(ring())
    rates = {sim.flow(*pair, 80, 20): 20 for pair in ("ac", "ca")}
    sim.settle()
    assert plan(sim)["status"] == "partial" and plan(sim)["bottlenecks"]
    replans = sim.replans()
    forbid_loss(sim, *rates)
    for _ in range(60):
        sim.rates = {flow: rate * sim.random.uniform(0.95, 1.05) for flow, rate in rates.items()}
        sim.run(1)
    assert sim.replans() == replans
    assert all(map(sim.works, rates))
    sim.rates = dict.fromkeys(rates, 24)
    sim.run_until(lambda: [d["rate"] for d in plan(sim)["demands"]] == pytest.approx([24, 24], rel=0.02), 20)
    assert sim.replans() == replans and plan(sim)["status"] == "partial" and plan(sim)["bottlenecks"]


def test_an_overload_that_no_plan_cures_hides_no_other():
    document = ring()
    document["functions"]["ids"] = {"nodes": ["e"], "requirement": 50}
    document["services"]["web"]["chain"] = ["ids"]
    sim = Simulation(document)
    sim.flow("e", "d", 80, 5)
    mail = sim.flow("a", "c", 25, 8)
    sim.settle()
    sim.rates[mail] = 11
    sim.run_until(lambda: {fate.crossed[0].dpid for fate in sim.fates(mail)} == {2, 4}, limit=5)


def with_routes(monkeypatch, route_for):
    """Simulate a method that puts each demand on ``route_for(demand)``, or else where the solver does."""

    def method(scenario, start):
        best = configured_method(scenario, start)
        demands = [replace(d, routes=(route,)) if (route := route_for(d)) else d for d in best.demands]
        try:
            return build_plan(scenario, demands, method="test", lower_bound=0.0)
        except (ValueError, IndexError):
            return replace(best, demands=tuple(demands))

    monkeypatch.setattr(simulation, "Replanner", lambda: replan.Replanner(method))
    return Simulation(ring())


@pytest.mark.parametrize(
    ("path", "processing", "cause"), [("abc", (1,), "skips function ids"), ("ac", (0, 0), "no link a -> c")]
)
def test_an_invalid_plan_is_refused_and_the_last_good_one_stays(monkeypatch, path, processing, cause):
    sim = with_routes(monkeypatch, lambda d: d.rate > 2 and Route(d.rate, tuple(path), processing))
    web = sim.flow("a", "c", 80, 1)
    sim.settle()
    good, changes = plan(sim), len(sim.changes)
    sim.rates[web] = 3
    sim.run_until(sim.faults)
    assert "plan was refused" in sim.faults() and cause in sim.faults()
    sim.run(3)
    assert plan(sim)["cost"] < 2 * good["cost"] and sim.changes[changes:] == []
    sim.rates[web] = 1
    sim.run_until(lambda: not sim.faults())


def test_a_plan_that_only_overloads_is_installed(monkeypatch):
    sim = with_routes(monkeypatch, lambda d: Route(d.rate, tuple("abdc"), (2,)))
    mail = sim.flow("a", "c", 25, 25)
    sim.settle()
    assert {fate.crossed[0].dpid for fate in sim.fates(mail)} == {4} and not sim.faults()
    assert loads(sim) == pytest.approx({("d", "fw"): 25}, rel=0.02)


def test_a_method_that_wavers_between_equal_routes_moves_nothing(monkeypatch):
    chance = random.Random(0)
    sim = with_routes(monkeypatch, lambda d: Route(d.rate, ("a", "b"), (1,), (chance.randrange(2),)))
    mail = sim.flow("a", "b", 25, 1)
    for rate in range(2, 8):
        sim.run(4)
        sim.rates[mail] = rate
    assert sim.loop.planning.solves > 5 and sim.replans() == 0


def test_a_small_saving_moves_nothing_until_a_user_asks():
    sim = Simulation(ring(min_saving=0.9))
    sim.flow("a", "c", 25, 1)
    sim.settle()
    document = ring(min_saving=0.9)
    document["nodes"][1]["cost"] = 9
    sim.reload(document)
    sim.settle()
    assert list(loads(sim)) == [("b", "fw")]
    sim.handle(events.Replan())
    sim.settle()
    assert list(loads(sim)) == [("d", "fw")]


def test_plain_traffic_takes_link_capacity_from_the_plan():
    sim = Simulation(ring())
    sim.flow("b", "c", 25, 5)
    sim.flow("b", "c", 9, 28)
    sim.settle()
    direct = next(link for link in plan(sim)["links"] if (link["from"], link["to"]) == ("b", "c"))
    (plain,) = [
        demand.measured.solved_rates[0] / 1e6 for demand in sim.loop.demands if not demand.key.traffic.chain
    ]
    assert plain == pytest.approx(28, rel=0.02)  # a smaller change starts no solve
    assert 0 < direct["load"] <= 30 - plain + 1e-6


def test_parallel_links_both_carry_traffic():
    document = ring()
    document["links"] = [{"from": "a", "to": "b", "capacity": 3}, {"from": "a", "to": "b", "capacity": 2}]
    sim = Simulation(document)
    sim.flow("a", "b", 25, 4.7)
    sim.settle()
    (group,) = [rule for rule in sim.network.switches[1].rules.values() if isinstance(rule, Group)]
    ports = [bucket.actions[-1].port for bucket in group.buckets]
    # The cables cost the same, so any split that leaves both their headroom is optimal.
    wide = 4.7 * ports.count(min(ports)) / 64
    half_a_bucket = 4.7 / 128
    assert 4.7 - 0.95 * 2 - half_a_bucket <= wide <= 0.95 * 3 + half_a_bucket


def test_whole_units_reach_the_instructions():
    sim = Simulation({**ring(), "resources": "integer"})
    sim.flow("a", "c", 25, 1.4)
    sim.flow("a", "c", 80, 0.3)
    sim.settle()
    assert plan(sim)["method"] == "c-qnsd"
    assert {i.function: i.units for i in sim.instructions if i.action != "stop"} == {"fw": 2, "ids": 1}


def test_the_four_extensions_reach_the_installed_plan():
    document = {**ring(), "resources": "integer"}
    document["nodes"][3]["cost"] = [4, 5, 5.5, 6]
    document["functions"] |= {
        "fw": {"nodes": ["e"], "scaling": 2, "cost": 1},
        "ids": {"requirement_at": {"b": 9}},
    }
    sim = Simulation(document)
    web = sim.flow("a", "c", 80, 1.4)
    sim.settle()
    assert loads(sim) == pytest.approx({("e", "fw"): 1.4, ("d", "ids"): 2.8}, rel=0.01)
    assert plan(sim)["cost"] == pytest.approx(2 + 2 + 3 + 5.5 + 3)  # a-e, fw, e-d, ids, d-c
    assert {tuple(vnf.dpid for vnf in fate.crossed) for fate in sim.fates(web)} == {(5, 4)}


def test_native_weights_give_one_bucket_per_route():
    sim = Simulation(ring(weights="native", headroom=0))
    sim.flow("a", "c", 25, 16)
    sim.settle()
    sim.restart()
    sim.settle()
    (group,) = [rule for rule in sim.network.switches[1].rules.values() if isinstance(rule, Group)]
    assert sorted(bucket.weight for bucket in group.buckets) == pytest.approx([24, 40], abs=1)


def test_a_restart_changes_no_rule():
    sim = Simulation(ring())
    flows = [sim.flow("a", "c", 80, 7), sim.flow("e", "b", 22, 1), sim.flow("a", "e", 9, 1)]
    flows.append(sim.flow("b", "e", 40000, 1, src_port=22))
    sim.settle()
    cost, changes = plan(sim)["cost"], len(sim.changes)
    sim.restart()
    sim.run_until(lambda: sim.loop.settled)
    assert plan(sim)["cost"] == pytest.approx(cost, rel=0.02)
    sim.settle()
    assert sim.changes[changes:] == []


@pytest.mark.parametrize("messages", range(1, 24, 2))
def test_a_restart_after_any_message_of_an_update_loses_nothing(messages):
    sim = Simulation(ring(), seed=messages)
    flows = [sim.flow("a", "c", 80, 1), sim.flow("a", "c", 22, 1), sim.flow("c", "a", 40000, 1, src_port=22)]
    sim.settle()
    forbid_loss(sim, *flows)
    (connection,) = sim.fates(flows[1])
    document, start = ring(), len(sim.changes)
    document["nodes"][1]["cost"] = 20
    sim.reload(document)
    sim.run_until(lambda: len(sim.changes) >= start + messages)
    sim.restart()
    sim.settle()
    sim.settle()
    assert {vnf.dpid for fate in sim.fates(flows[0]) for vnf in fate.crossed} == {4}
    assert [fate.crossed for fate in sim.fates(flows[1])] == [connection.crossed], "ssh keeps its instances"
    sim.after_message = lambda: None
    sim.rates = {flows[0]: 1}
    sim.run_until(lambda: {vnf.dpid for vnf in sim.network.vnfs.values()} == {4})


def test_a_service_that_matches_both_ways_takes_each_connection_from_whoever_opened_it():
    document = ring()
    document["services"] = {"all": {"chain": ["fw", "ids"], "symmetric": True}}
    sim = Simulation(document)
    request = sim.flow("c", "a", 80, 4)
    sim.run(3)
    reply = sim.flow("a", "c", 40000, 4, src_port=80)
    for _ in range(2):
        sim.settle()
        for bucket in range(64):
            (there,), (back,) = sim.fates(request, bucket), sim.fates(reply, bucket)
            assert there.chain == ("fw", "ids") and back.crossed == there.crossed[::-1]
        sim.restart()


def test_a_new_demand_goes_round_a_switch_whose_table_is_full():
    sim = Simulation(ring())
    sim.settle()
    sim.network.switches[2].room = 0
    web = sim.flow("a", "c", 80, 1)
    assert sim.run_until(lambda: sim.works(web)) < 1
    sim.run(5)
    assert "TABLE_FULL" in sim.faults() and sim.works(web)
    forbid_loss(sim, web)
    sim.network.switches[2].room = None
    sim.run_until(lambda: not sim.faults())
    assert {vnf.dpid for fate in sim.fates(web) for vnf in fate.crossed} == {2}


def test_a_failing_driver_is_tried_less_and_less_and_the_drop_is_explained():
    sim = Simulation(ring())
    sim.driver_error = "no quota"
    mail = sim.flow("a", "c", 25, 1)
    sim.run(120)
    assert "no quota" in sim.faults()
    assert [demand.problem[:14] for demand in sim.loop.demands] == ["waiting for fw"]
    assert not sim.delivered and len(sim.instructions) < 100
    sim.driver_error = ""
    sim.run_until(lambda: sim.works(mail))


def test_a_vnf_that_could_not_be_stopped_is_used_again():
    sim = Simulation(ring())
    mail = sim.flow("a", "c", 25, 1)
    sim.settle()
    sim.rates[mail], sim.driver_error = 0, "busy"
    sim.run(100)
    assert "could not stop" in sim.faults()
    sim.rates[mail], sim.driver_error = 1, ""
    assert sim.run_until(lambda: sim.works(mail)) < 1


@pytest.mark.parametrize("pause", [0.3, 1.3, 3])
def test_a_repair_does_not_wait_for_a_long_task_however_soon_it_follows_another(pause):
    sim = Simulation(ring())
    first, second = sim.flow("a", "b", 80, 1), sim.flow("c", "b", 80, 1)
    sim.settle()

    def cut_used_cable(flow):
        hop = sim.fates(flow)[0].switches[:2]
        for here, there in sim.network.cables.items():
            if (here[0], there[0]) == hop:
                sim.set_port(here, False)
        assert not sim.works(flow)
        return sim.run_until(lambda: sim.works(flow))

    assert cut_used_cable(first) < 0.2
    sim.run(pause)
    sim.loop.scheduler.spawn(iter([None] * 1_000_000))  # seconds of work, as a large snapshot is
    assert cut_used_cable(second) < 0.2
