"""The controller and services that may not split."""

from tests.control.scenarios import ring
from tests.control.simulation import Simulation
from tests.control.test_planning import loads


def test_forbidding_a_split_gathers_the_demand_though_that_costs_more():
    sim = Simulation(ring())
    flow = sim.flow("a", "c", 25, 14)
    sim.settle()
    assert set(loads(sim)) == {("b", "fw"), ("d", "fw")}
    document = ring()
    document["services"]["mail"]["split"] = False
    sim.reload(document)
    sim.settle()
    assert set(loads(sim)) == {("d", "fw")} and sim.works(flow)
