"""The promises of docs/connections.md, one at a time. The referee judges every packet besides."""

import pytest

from tests.control.diamond import IDLE_TIMEOUT, OFFICE, Diamond, diamond
from tests.control.fake_connections import CLIENT, CLOSES, SERVER

WEB = {"protocol": "tcp", "dst_port": 80}


def with_connections(match=WEB, chain=("bridge", "nat"), count=5, eager=False, **settings):
    """Return a diamond with silent connections from a to d, all through b."""
    net = Diamond(diamond((match, chain), **settings))
    for _ in range(count):
        net.connect(*net.outsiders.values(), eager=eager)
    net.recover()
    assert sites(net) == {"b"}
    return net


def sites(net):
    return set().union(*map(net.sites, net.connections))


def running_at(net, site):
    return [vnf for vnf in net.network.vnfs.values() if vnf.dpid == net.dpids[site]]


def drain_b(net):
    """Move the plan to c, and return a connection that goes on sending there."""
    net.document["nodes"][1]["capacity"] = 0
    net.prefer("c")
    net.sim.run(3)
    newcomer = net.connect(*net.outsiders.values(), rate=1)
    net.finish_exchanges()
    assert net.sites(newcomer) == {"c"}
    return newcomer


def first_crossing(net, connection, sender):
    net.sim.delivered.clear()
    net.talk([connection], sender)
    _, fate = net.sim.delivered[0]
    return list(zip(fate.chain, fate.sides))


@pytest.mark.parametrize("outsider", ["a", "d"], ids=["on one switch", "between two"])
def test_an_outsider_that_speaks_first_does_not_turn_the_firewall_round(outsider):
    net = Diamond(diamond(({"src": OFFICE}, ["bridge", "tagged"])))
    inbound = net.connect(net.outsiders[outsider], net.office[0])
    net.finish_exchanges()
    outbound = net.connect(net.office[0], net.outsiders[outsider])
    assert first_crossing(net, outbound, CLIENT) == [("bridge", "in"), ("tagged", "in")]
    assert first_crossing(net, inbound, CLIENT) == [("tagged", "in"), ("bridge", "out")]


@pytest.mark.parametrize("peer", [1, 2], ids=["on one switch", "between two"])
@pytest.mark.parametrize(
    "match, function, reply_side", [({"src": OFFICE}, "router", "out"), ({}, "tagged", "in")], ids=str
)
def test_whoever_opens_a_connection_is_its_client_if_the_match_fits_both(match, peer, function, reply_side):
    net = Diamond(diamond((match, [function, "logger"])))
    for ends in [(net.office[0], net.office[peer]), (net.office[peer], net.office[0])]:
        connection = net.connect(*ends)
        net.finish_exchanges()
        assert first_crossing(net, connection, SERVER) == [("logger", "in"), (function, reply_side)]
        assert first_crossing(net, connection, CLIENT) == [(function, "in"), ("logger", "in")]


@pytest.mark.parametrize(
    "chain, sending", [(["tagged", "router"], False), (["nat", "logger"], True)], ids=str
)
def test_a_site_that_is_cut_off_keeps_its_instances_and_their_connections(chain, sending):
    net = with_connections(chain=chain)
    instances = running_at(net, "b")
    net.rates = dict.fromkeys(net.connections, 0.1 * sending)
    net.cut("ab", "bd")
    net.sim.run(3 * IDLE_TIMEOUT)
    net.recover()
    assert running_at(net, "b") == instances and sites(net) == {"b"}


@pytest.mark.parametrize("chain, cables", [(["bridge", "nat"], ["ab"]), (["tagged"], ["ab", "bd"])], ids=str)
def test_draining_connections_outlast_cables_that_fail_while_the_controller_is_down(chain, cables):
    net = with_connections(chain=chain)
    old = net.connections
    drain_b(net)
    net.sim.stop()
    net.cut(*cables)
    net.sim.restart()
    net.sim.run(20)
    if len(cables) == 1:
        net.talk(old)
    net.recover()
    assert all(net.sites(connection) == {"b"} for connection in old)


def test_ports_share_no_conntrack_zone_whatever_their_numbers():
    net = with_connections({"protocol": "tcp"}, ["bridge"], dpids=(12, 2, 3, 82))
    old = net.connections
    drain_b(net)
    net.talk(old)
    net.sim.restart()
    net.recover()
    assert all(net.sites(connection) == {"b"} for connection in old)


def test_draining_ends_with_the_last_connection_however_packets_race():
    net = with_connections(count=len(CLOSES) + 1, eager=True)
    *others, last = net.connections
    drain_b(net)
    for connection, how in zip(others, CLOSES):
        connection.close(how)
    net.sim.run(2 * IDLE_TIMEOUT)
    net.talk([last])
    last.close()
    net.sim.run_until(lambda: not running_at(net, "b"), limit=IDLE_TIMEOUT + 5)


@pytest.mark.parametrize("fault", ["the instance dies", "the switch loses its counters"])
def test_the_ends_of_older_connections_hide_no_newer_one(fault):
    net = with_connections(chain=["bridge"], count=1)
    (old,) = net.connections
    if fault == "the instance dies":
        net.kill(*net.network.vnfs)
    else:
        net.wipe("a")
    net.sim.run(2 * IDLE_TIMEOUT * (fault == "the instance dies") + 2)
    new = net.connect(*net.outsiders.values())
    net.finish_exchanges()
    old.close()
    net.sim.run(2 * IDLE_TIMEOUT)
    net.talk([new])


def test_instances_wait_for_the_switch_that_holds_their_pins():
    net = Diamond(diamond((WEB, ["tagged", "nat"])))
    connection = net.connect(*net.office[:2])
    net.recover()
    net.disconnect("a")
    net.sim.restart()
    net.sim.run(20)
    net.recover()
    assert net.sites(connection) == {"b"}
    net.check_that_nothing_is_kept()


def test_the_first_packet_for_a_new_host_leaves_a_mark_for_its_reply():
    net = Diamond(diamond(({}, ["bridge"])))
    net.connect(net.office[2], net.office[0], "udp")
    net.finish_exchanges()
    net.network.switches[net.dpids["a"]].room = 0
    exchange = net.connect(net.office[2], net.office[1], "udp")
    net.sim.run(0.5)
    net.network.switches[net.dpids["a"]].room = None
    net.finish_exchanges()
    assert first_crossing(net, exchange, SERVER) == [("bridge", "out")]


def test_the_deadline_for_draining_survives_a_restart():
    net = with_connections(connection_drain=40)
    began = net.sim.now
    drain_b(net)
    net.sim.run(22)
    net.sim.restart()
    net.sim.run_until(lambda: net.sim.now > began + 38)
    assert running_at(net, "b")
    net.excuse("connection_drain has passed", lambda connection: net.sites(connection) == {"b"})
    net.sim.run_until(lambda: not running_at(net, "b"), limit=10)
    assert "5" in net.sim.notes("connections")[-1]


def test_the_journal_says_how_many_connections_died_with_an_instance():
    net = with_connections(chain=["bridge"])
    assert not net.sim.notes("connections")
    net.kill(*net.network.vnfs)
    net.recover()
    (note,) = net.sim.notes("connections")
    assert "5" in note and "bridge at b" in note


@pytest.mark.parametrize("down", [False, True], ids=["reloaded", "while the controller is down"])
def test_an_edit_of_rules_keeps_the_instance_and_its_connections(down):
    net = with_connections()
    instances = running_at(net, "b")
    if down:
        net.sim.stop()
    net.edit_rules("bridge")
    net.recover()
    assert running_at(net, "b") == instances
    assert any("tcp dport 2 drop" in instruction.rules for instruction in net.sim.instructions)


def test_a_server_can_answer_through_a_nat_after_a_long_pause():
    net = Diamond(diamond(({"src": OFFICE}, ["bridge", "nat"])))
    exchange = net.connect(net.office[0], net.outsiders["d"], "udp")
    net.finish_exchanges()
    net.sim.run(115)
    assert first_crossing(net, exchange, SERVER) == [("nat", "out"), ("bridge", "out")]
