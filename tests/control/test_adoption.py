"""A restarted controller that cannot replace the rules it finds must not make them unsafe."""

from nsdp_ryu.rules.tables import CLASSIFY
from nsdp_ryu.rules.values import Flow
from tests.control.scenarios import ring
from tests.control.simulation import Simulation


def forbid_skipping(sim, web):
    def check():
        assert all(fate.chain == ("fw", "ids") for fate in sim.fates(web) if fate.host)

    sim.after_message = check


def test_a_full_switch_keeps_an_adopted_classifier_until_it_can_take_the_new_one():
    sim = Simulation(ring())
    web = sim.flow("a", "c", 80, 1)
    sim.flow("a", "c", 9, 1)  # a plain route, which web must never take
    sim.settle()
    forbid_skipping(sim, web)
    sim.network.switches[1].room = 0
    document = ring()
    for port in range(1000, 1008):
        document["services"][f"s{port}"] = {"chain": ["fw"], "match": {"protocol": "tcp", "dst_port": port}}
    sim.reload(document)
    sim.restart()
    sim.run(60)
    assert sim.works(web)
    sim.network.switches[1].room = None
    sim.run_until(lambda: not sim.faults(), limit=90)
    sim.settle()
    classifiers = {
        sum(isinstance(rule, Flow) and rule.table == CLASSIFY for rule in switch.rules.values())
        for switch in sim.network.switches.values()
    }
    assert sim.works(web) and len(classifiers) == 1


def test_the_labels_of_a_group_that_outlasts_the_adoption_go_to_no_other_route():
    sim = Simulation(ring(idle_timeout=100))
    web = sim.flow("a", "c", 80, 1)
    sim.settle()
    forbid_skipping(sim, web)
    # Web's route cannot be read with b away, nor replaced with c full.
    sim.restart()
    sim.network.switches[3].room = 0
    sim.run_until(lambda: sim.loop.network.topology.online(2))
    sim.disconnect(2)
    sim.run(40)
    assert not sim.loop.adoption.active
    sim.network.switches[3].room = None
    plain = [sim.flow("a", target, 9, 1) for target in "cb"]
    sim.connect(2)
    sim.run_until(lambda: all(map(sim.works, [web, *plain])))
    sim.settle()
