"""A bug in the controller shows as a fault, costs no packet, and is recovered from."""

import gc
import weakref

import pytest

from nsdp_ryu.runtime import collector
from tests.control.scenarios import ring
from tests.control.simulation import Simulation


@pytest.mark.parametrize(
    ("part", "method"),
    [("planning", "_open"), ("steering", "move"), ("installer", "_retire"), ("placement", "_check_ports")],
    ids=["taking a snapshot", "rolling out", "installing", "handling an event"],
)
def test_planning_goes_on_after_an_error(part, method):
    document = ring()
    sim = Simulation(document)
    web = sim.flow("a", "c", 80, 1)
    sim.settle()

    def check():
        assert sim.works(web)

    sim.after_message = check
    sim.inject_error(getattr(sim.loop, part), method)
    document["nodes"][1]["cost"] = 20
    sim.reload(document)
    sim.run_until(lambda: "internal error" in sim.faults())
    assert not sim.loop.ready
    sim.run_until(lambda: {vnf.dpid for vnf in sim.network.vnfs.values()} == {4})
    assert sim.loop.ready and "internal error" in sim.faults()
    sim.run_until(lambda: not sim.faults(), limit=90)


def test_the_watchdog_notices_a_task_that_is_lost():
    sim = Simulation(ring())
    sim.settle()
    spawn, sim.loop.scheduler.spawn = sim.loop.scheduler.spawn, lambda task, urgent=False: None
    sim.loop.planning.request("a test")
    sim.run(1)
    sim.loop.scheduler.spawn = spawn
    sim.run_until(lambda: "it hangs while preparing" in sim.faults(), limit=130)
    sim.run_until(lambda: sim.loop.settled and not sim.faults())


class Cycle:
    def __init__(self):
        self.itself = self


def test_cycles_that_were_frozen_are_collected_in_the_end(monkeypatch):
    for name, value in (("_INTERVAL", 0), ("_LONGEST_PASS", -1), ("_THAW_INTERVAL", 0)):
        monkeypatch.setattr(collector, name, value)
    cycle = Cycle()
    alive = weakref.ref(cycle)
    try:
        passes = collector.Collector()
        del cycle
        passes.collect(idle=False)
        assert alive() is not None
        passes.collect(idle=True)
        assert alive() is None
    finally:
        gc.unfreeze()
        gc.enable()
