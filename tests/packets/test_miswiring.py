"""Networks that are put together wrongly. Status names the mistake, and the rest goes on working."""

import re

import pytest

from nsdp_ryu.drivers.programs import run_program
from tests.packets.proxy import behind_proxy
from tests.packets.scenarios import events_since, last_event, wait_for_fault
from tests.packets.stream import Stream, stamping

pytestmark = pytest.mark.mininet

LINE = {
    "nodes": [{"name": "a"}, {"name": "b", "capacity": 50}, {"name": "c"}],
    "links": [{"from": "a", "to": "b"}, {"from": "b", "to": "c"}],
    "functions": {"fw": stamping("fw")},
    "services": {"web": {"chain": ["fw"], "match": {"protocol": "tcp", "dst_port": 80}}},
    "controller": {"driver": "netns", "probe_interval": 0.3},
}


@pytest.fixture(scope="module")
def lab(make_module_lab):
    return make_module_lab(LINE)


def run(*lines):
    for line in lines:
        run_program(line.split())


def wait_for_health(lab):
    lab.wait_until(lambda: not lab.api("status")["faults"], "the faults to clear")


def test_a_second_switch_with_the_same_dpid_is_named_and_the_first_keeps_working(lab):
    with Stream(lab, "a", "c") as stream:
        stream.flows_again()
        before = last_event(lab)
        run(
            "ovs-vsctl add-br twin -- set bridge twin datapath_type=netdev protocols=OpenFlow13"
            " other-config:datapath-id=0000000000000001 -- set-controller twin tcp:127.0.0.1:6653"
        )
        wait_for_fault(lab, "duplicate dpid 0x1 (a)")
        (fault,) = lab.api("status")["faults"]
        assert re.search(r"s1 at 127.0.0.1:\d+ is in use, and twin at 127.0.0.1:\d+ cannot", fault)
        stream.flows_again(250)  # for longer than a dead connection would be waited for
        stream.assert_lossless("fw")
        run("ovs-vsctl del-br twin")
        wait_for_health(lab)
        assert not events_since(lab, before, "switch")


def test_a_switch_that_comes_back_before_its_old_connection_has_ended_is_no_duplicate(lab):
    with behind_proxy(lab, "c") as proxy:
        lab.wait_until(lambda: proxy.from_switch[21] > 3, "the switch to be in use")
        before = last_event(lab)
        proxy.strand()
        lab.wait_until(
            lambda: len(events_since(lab, before, "switch")) == 2, "its new connection to be taken"
        )
        assert not any("duplicate" in event["text"] for event in events_since(lab, before, "fault"))
        assert not any("stopped answering" in event["text"] for event in events_since(lab, before, "warning"))
    lab.wait_until(lambda: lab.ping("a", "c"), "a ping")


def test_a_shared_segment_is_no_cable(lab):
    lab.wait_ready()
    before = last_event(lab)
    run("ip link add hub type bridge group_fwd_mask 0x4000 mcast_snooping 0")  # it floods LLDP
    for number in "123":
        run(
            f"ip link add drop{number} type veth peer name hub{number}",
            f"ip link set hub{number} master hub up",
            f"ip link set drop{number} up",
            f"ovs-vsctl add-port s{number} drop{number} -- set interface drop{number} ofport_request=9",
        )
    run("ip link set hub up")
    wait_for_fault(lab, "a:9, b:9, c:9 are on one shared segment")
    lab.run("a", "ip", "neigh", "flush", "all")
    with Stream(lab, "a", "c") as stream:
        stream.flows_again(200)
        stream.assert_on_chain("fw")
    assert not events_since(lab, before, "link")
    assert len(events_since(lab, before, "fault")) == 1
    run("ip link del hub", *(f"ovs-vsctl del-port drop{number}" for number in "123"))
    wait_for_health(lab)


def test_a_tunnel_with_no_room_for_the_label_is_named_with_the_mtu_to_set(lab):
    """The cable from a to c is a VXLAN tunnel, over a link between two namespaces with an MTU of 1500."""

    def set_mtu(mtu):
        for node in "ac":
            lab.run(node, "ip", "link", "set", str(lab.hosts[node].intf()), "mtu", str(mtu))

    def passes(mtu):
        ping = "ping", "-c1", "-W1", "-Mdo", f"-s{mtu - 28}", lab.address("c")
        return lab.run("a", *ping).returncode == 0

    ends = {1: lab.network.add_host("b"), 3: lab.network.add_host("b")}
    run(f"ip link add under netns {ends[1].pid} type veth peer name under netns {ends[3].pid}")
    for number, end in ends.items():
        with lab.on(end):
            run(
                f"ip address add 192.168.7.{number}/24 dev under",
                "ip link set under up",
                f"ip link add tunnel{number} type vxlan id 7 dstport 4789 df set"
                f" remote 192.168.7.{4 - number}",
                f"ip link set tunnel{number} netns {lab.switches['a'].pid}",
            )
        run(
            f"ip link set tunnel{number} up",
            f"ovs-vsctl add-port s{number} tunnel{number} -- set interface tunnel{number} ofport_request=8",
        )
    set_mtu(1450)
    lab.wait_until(lambda: lab.api("status")["links"] == 3, "the tunnel to be found")
    lab.wait_until(lambda: passes(1446))
    wait_for_fault(lab, "the cable a:8 - c:8 carries packets of at most 1446 bytes")
    assert "set the hosts' MTU to 1446" in lab.api("status")["faults"][0]
    assert not passes(1447)
    for end in ends.values():
        lab.run(end, "ip", "link", "set", "under", "mtu", "1504")
    wait_for_health(lab)
    assert passes(1450)
