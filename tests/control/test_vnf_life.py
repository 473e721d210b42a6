"""Instances through edits of their rules and through outages."""

from dataclasses import replace

import pytest

from nsdp_ryu.control import events
from nsdp_ryu.control.vnfs.instance import Loss
from nsdp_ryu.rules.routes import Site
from solver.scenario import parse_scenario
from tests.control.scenarios import ring
from tests.control.test_health import ProbedSimulation, running

SITE = Site(2, "fw")


class Orchestrated(ProbedSimulation):
    """Its driver remembers each instance's rules, and refuses the rule "wrong"."""

    def __init__(self, can_update=True):
        self.can_update, self.list_error, self.started = can_update, "", {}
        super().__init__(firewalled("accept"))
        self.mail = self.flow("a", "c", 25, 1)
        self.settle()
        (self.first,) = self.network.vnfs

    def restart(self):
        super().restart()
        self.losses = []
        self.loop.placement.lost.connect(self.losses.extend)

    def rules(self):
        return {name: self.started[name].rules for name in self.network.vnfs}

    def edit(self, *rules, restart=False):
        if restart:
            self.scenario = parse_scenario(firewalled(*rules))
            self.restart()
        else:
            self.reload(firewalled(*rules))
        self.settle()

    def _instruct(self, loop, instruction):
        error = "no such rule" if "wrong" in instruction.rules and instruction.action != "stop" else ""
        if instruction.action == "update" and not self.can_update:
            self.handle(events.Instructed(instruction))
        elif error:
            self.handle(events.Instructed(instruction, error=error))
        elif instruction.action == "update":
            self.started[instruction.id] = instruction
            self.handle(events.Instructed(instruction, updated=True))
        else:
            if instruction.action == "start" and instruction.id not in self.network.vnfs:
                self.started[instruction.id] = instruction
            super()._instruct(loop, instruction)

    def _answer(self, delay, event):
        if isinstance(event, events.Listed) and self.list_error:
            event = events.Listed(error=self.list_error)
        elif isinstance(event, events.Listed) and self.can_update:
            pairs = [(one, self.started[one.id]) for one in event.running]
            event = events.Listed([replace(one, mode=of.mode, revision=of.revision) for one, of in pairs])
        super()._answer(delay, event)


def firewalled(*rules):
    document = ring()
    document["functions"]["fw"] = {"rules": list(rules), "nodes": ["b"]} if rules else {"nodes": ["b"]}
    return document


@pytest.mark.parametrize("restart", [False, True], ids=["reloaded", "while down"])
def test_edits_apply_in_place_and_a_refused_one_is_shown(restart):
    sim = Orchestrated()
    for rules in (("counter",), ("accept",), (), ("log",)):
        sim.edit(*rules, restart=restart)
        assert sim.rules() == {sim.first: rules}
    sim.edit("wrong", restart=restart)
    assert sim.faults() == "fw at b keeps its old rules: no such rule"
    assert sim.works(sim.mail)
    sim.edit("log", restart=restart)
    assert (sim.rules(), sim.faults(), sim.losses) == ({sim.first: ("log",)}, "", [])
    assert [one.action for one in sim.instructions if one.action != "scale"] == ["start"]


@pytest.mark.parametrize("restart", [False, True], ids=["reloaded", "while down"])
@pytest.mark.parametrize(("can_update", "rule"), [(False, "counter"), (True, "ct state new")])
def test_an_instance_is_replaced_if_its_driver_declines_or_its_mode_changes(can_update, rule, restart):
    sim = Orchestrated(can_update)
    sim.edit(rule, restart=restart)
    assert list(sim.rules().values()) == [(rule,)]
    assert sim.works(sim.mail) and sim.losses == [Loss(SITE, "was replaced")]


def test_a_driver_that_declines_the_way_back_to_the_first_rules_gets_a_new_id():
    sim = Orchestrated()
    sim.edit("counter")
    sim.can_update = False
    sim.edit("accept")
    assert list(sim.rules().values()) == [("accept",)]


def test_an_edited_instance_that_dies_comes_back_with_the_new_rules():
    sim = Orchestrated()
    sim.edit("counter")
    sim.kill_vnf(sim.first)
    sim.settle()
    assert list(sim.rules().values()) == [("counter",)]
    assert sim.works(sim.mail) and sim.losses == [Loss(SITE, "died")]


def test_an_instance_whose_ports_flap_is_kept():
    sim = Orchestrated()
    vnf = sim.network.vnfs[sim.first]
    sim.set_port((2, vnf.in_port), False)
    sim.run(8)
    assert "the ports of fw at b are down" in sim.faults() and sim.loop.placement.alive(SITE)
    sim.set_port((2, vnf.in_port), True)
    sim.settle()
    assert (sim.firewall(sim.mail), sim.faults(), sim.losses) == (vnf, "", [])


@pytest.mark.parametrize("restart", [False, True])
def test_an_instance_is_kept_while_its_switch_is_away_for_long(restart):
    sim = Orchestrated()
    vnf, connect = sim.network.vnfs[sim.first], sim.connect
    sim.disconnect(2)
    sim.connect = lambda dpid: dpid == 2 or connect(dpid)
    if restart:
        sim.restart()
    sim.rates.clear()
    sim.run(320)
    assert sim.loop.placement.alive(SITE)
    sim.rates[sim.mail] = 1
    connect(2)
    sim.settle()
    sim.run_until(lambda: sim.works(sim.mail))
    assert (sim.firewall(sim.mail), sim.losses) == (vnf, [])


def test_an_edited_instance_outlasts_a_listing_that_fails_at_start():
    sim = Orchestrated()
    sim.edit("counter")
    sim.list_error = "busy"
    sim.restart()
    sim.run(30)
    assert "could not list" in sim.faults() and sim.works(sim.mail)
    sim.list_error = ""
    sim.settle()
    assert (sim.rules(), sim.faults(), sim.losses) == ({sim.first: ("counter",)}, "", [])


def test_a_driver_that_can_never_list_still_gets_a_dead_instance_restarted():
    sim = Orchestrated(can_update=False)
    sim.list_error = "no such action"
    sim.restart()
    sim.run(70)
    sim.kill_vnf(sim.first)
    sim.run(2)
    assert sim.works(sim.mail) and sim.losses == [Loss(SITE, "died")]


def test_a_stall_does_not_count_as_time_that_an_instance_stood_still():
    """A few probes go unanswered, and then the clock jumps."""
    sim, mail, vnf = running()
    sim.passes[vnf] = 0, 0
    sim.run(0.55)
    sim.now += 2
    sim.run(0.1)
    sim.passes.clear()
    sim.settle()
    assert sim.firewall(mail) == vnf and not sim.loop.health.hangs
