"""Status names the services that cannot work because they are not symmetric."""

from tests.control.scenarios import ring
from tests.control.simulation import Simulation


def one_way(symmetric):
    document = ring()
    document["functions"] = {"gate": {"mode": "router"}, "fw": {"rules": "ct state invalid drop"}, "log": {}}
    document["services"] = {
        name: {"chain": [name], "match": {"src_port": port}, "affinity": True, "symmetric": symmetric}
        for port, name in enumerate(document["functions"], 1)
    }
    return document


def test_warnings_follow_reloads_and_outlive_an_internal_error():
    sim = Simulation(one_way(symmetric=False))

    def warnings():
        return [text for text in sim.loop.journal.warnings.values() if "set 'symmetric: true'" in text]

    router, firewall, affinity = first = warnings()
    assert "'gate' is a router" in router
    assert "'fw' is stateful" in firewall
    assert "'log' has 'affinity: true'" in affinity
    sim.reload(one_way(symmetric=True))
    assert warnings() == []
    sim.reload(one_way(symmetric=False))
    damaged = sim.loop
    damaged.damaged = True
    sim.run_until(lambda: sim.loop is not damaged)
    assert warnings() == first
