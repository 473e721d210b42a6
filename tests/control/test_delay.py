"""Quick routes and repairs keep delay bounds, with no help from the solver."""

from tests.control.scenarios import ring
from tests.control.simulation import Simulation


def bounded(max_delay):
    """From a to c, the way through b takes 21 ms, and that through e and d takes 4."""
    document = ring()
    for link in document["links"]:
        link["delay"] = 10 if "b" in (link["from"], link["to"]) else 1
    document["functions"]["fw"] = {"delay": 1}
    document["services"]["mail"]["max_delay"] = max_delay
    return document


def switches(sim, flow):
    return {fate.switches for fate in sim.fates(flow) if fate.host}


def cut(sim, one, other, live=False):
    for here, there in sim.network.cables.items():
        if (here[0], there[0]) == (one, other):
            sim.set_port(here, live)


def test_a_quick_route_is_the_cheapest_if_that_is_in_time_and_else_one_that_is():
    for max_delay, way in ((21, (1, 2, 3)), (20, (1, 5, 4, 3))):
        sim = Simulation(bounded(max_delay))
        sim.solver_trouble = "hang"
        mail = sim.flow("a", "c", 25, 1)
        sim.run(3)
        assert switches(sim, mail) == {way}


def test_traffic_that_cannot_be_in_time_stays_on_its_quickest_chain_with_a_fault():
    sim = Simulation(bounded(20))
    mail = sim.flow("a", "c", 25, 1)
    sim.settle()
    assert not sim.faults()
    cut(sim, 4, 5)
    sim.settle()
    assert switches(sim, mail) == {(1, 2, 3)}
    assert "mail from a to c takes 21 ms" in sim.faults() and "max_delay of 20 ms" in sim.faults()
    replans = sim.replans()
    sim.run(30)
    assert sim.replans() == replans and sim.works(mail)
    cut(sim, 4, 5, live=True)
    sim.settle()
    assert switches(sim, mail) == {(1, 5, 4, 3)} and not sim.faults()


def test_a_repair_takes_the_detour_if_that_is_in_time_and_else_a_way_that_is():
    for max_delay, way in ((13, (1, 2, 4, 3)), (12, (1, 2, 1, 5, 4, 3))):
        document = bounded(max_delay)
        for link in document["links"]:
            link["delay"] = 10 if {link["from"], link["to"]} == {"b", "d"} else 1
        sim = Simulation(document)
        mail = sim.flow("a", "c", 25, 1)
        sim.settle()
        assert switches(sim, mail) == {(1, 2, 3)}
        sim.solver_trouble = "hang"
        cut(sim, 2, 3)
        sim.run(1)
        assert switches(sim, mail) == {way}


def test_a_tightened_bound_moves_traffic_without_loss():
    sim = Simulation(bounded(30))
    mail = sim.flow("a", "c", 25, 1)
    sim.settle()

    def check():
        assert sim.works(mail)

    sim.after_message = check
    sim.reload(bounded(5))
    sim.settle()
    assert switches(sim, mail) == {(1, 5, 4, 3)} and not sim.faults()
