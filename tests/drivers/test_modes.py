"""The netns driver's VNFs in each mode, on real packets, with hand-written flows."""

import contextlib
import os
import re
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from mininet_scenarios.openvswitch import on_kernel_datapath
from nsdp_ryu.drivers import make_driver
from nsdp_ryu.drivers.instruction import GATEWAY_MAC, ROUTER_SIDES, DriverError
from nsdp_ryu.drivers.namespace import log_path
from solver.settings import ControllerSettings
from tests.drivers.test_netns import EXAMPLES, LOGGER, START, STOP, connection, steer, transfer

pytestmark = pytest.mark.mininet

BRIDGE, ROUTER, TAP = (replace(START, mode=mode) for mode in ("bridge", "router", "tap"))
NAT = replace(ROUTER, kind="nat", address="10.0.9.1")
WAIT = ("sh", "-c", 'echo ready >"$NSDP_READY_FILE"; exec sleep 600')
STATEFUL = (
    "ct state established,related accept",
    "ct state invalid drop",
    'iifname "vnf-in" oifname != "vnf-in" tcp dport 80 ct state new accept comment "iif test"',
    'iif "vnf-in" meta l4proto { icmp, ipv6-icmp } accept',
    "counter drop",
)


@pytest.fixture(scope="module")
def lab(make_module_lab):
    lab = make_module_lab("nodes: [{name: a, dpid: 7}]\ncontroller: {ipv6: true}", controller=False)
    lab.hosts["b"] = lab.network.add_host("a")
    return lab


def attach(lab, driver, start):
    """Start a VNF and put it between the hosts on ports 1 and 2, as its mode asks."""
    ports = driver.apply(start)
    if start.mode == "tagged":
        steer(lab, ports)
        return lab.vnfs()[0]
    flows = [
        "priority=9,arp,actions=1,2",
        *(f"priority=9,icmp6,icmp_type={n},actions=1,2" for n in (135, 136)),
    ]
    for host, port, side in zip("ab", (ports.in_port, ports.out_port), ROUTER_SIDES):
        number = "ab".index(host) + 1
        enter, leave = f"{port}", f"{number}"
        if start.mode == "router":
            enter = f"mod_dl_src:{GATEWAY_MAC},mod_dl_dst:{side.mac},{port}"
            leave = f"mod_dl_dst:{lab.hosts[host].MAC()},{number}"
        if start.mode == "tap":
            enter = f"{ports.in_port},{3 - number}"
        flows += [
            f"priority=1,in_port={number},actions={enter}",
            f"priority=1,in_port={port},actions={leave}",
        ]
    flows.append("priority=5,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,actions=drop")
    lab.ofctl("replace-flows", "a", "-", stdin="\n".join(flows))
    subprocess.run(["ovs-appctl", "revalidator/purge"], check=True)
    return lab.vnfs()[0]


def pings(lab, address, *options, source="a"):
    return lab.run(source, "ping", "-c1", "-W10", *options, address).returncode == 0


def connects(lab, source, target, address, port, timeout):
    with lab.on(target):
        listener = socket.create_server(("", port), family=socket.AF_INET6, dualstack_ipv6=True)
    with listener, lab.on(source):
        try:
            socket.create_connection((address, port), timeout).close()
        except socket.timeout:
            return False
    return True


@contextlib.contextmanager
def host_mtu(lab, mtu):
    def change(size):
        for name, host in lab.hosts.items():
            lab.run(name, "ip", "link", "set", str(host.intf()), "mtu", str(size))
            subprocess.run(["ip", "link", "set", host.intf().link.intf2.name, "mtu", str(size)], check=True)
            # The switch reads a port's MTU when it is next configured.
            subprocess.run(
                ["ovs-vsctl", "set", "Interface", host.intf().link.intf2.name, f"mtu_request={size}"]
            )

    change(mtu)
    try:
        yield
    finally:
        change(1500)


def rate_limit(interface):
    return re.findall(r"qdisc tbf .* rate (\S+)", subprocess.getoutput(f"tc qdisc show dev {interface}"))


def name_of(start):
    return f"{start.mode}-{start.kind}"


def stateful(start):
    return replace(start, kind="firewall", rules=STATEFUL)


@pytest.mark.parametrize(
    "start",
    [BRIDGE, stateful(BRIDGE), ROUTER, stateful(ROUTER), replace(ROUTER, kind="command", command=WAIT)],
    ids=name_of,
)
def test_a_two_way_vnf_passes_both_families_and_fragments_and_says_nothing_itself(lab, driver, start):
    vnf = attach(lab, driver, start)
    assert transfer(lab, 80, 300_000) == 300_000
    assert connects(lab, "a", "b", lab.address6("b"), 80, timeout=10)
    for address in (lab.address("b"), lab.address6("b")):
        assert pings(lab, address, "-s5000")
    assert vnf.counters().bytes_in > 300_000
    lab.wait_until(lambda: (now := vnf.counters()).packets_out == now.packets_in, "as many out as in", 5)


@pytest.mark.parametrize("start", [stateful(BRIDGE), stateful(ROUTER)], ids=name_of)
def test_ct_rules_filter_both_families_by_port_and_direction(lab, driver, start):
    attach(lab, driver, start)
    for address_of in (lab.address, lab.address6):
        assert connects(lab, "a", "b", address_of("b"), 80, timeout=10)
        assert not connects(lab, "a", "b", address_of("b"), 81, timeout=0.2)
        assert not connects(lab, "b", "a", address_of("a"), 80, timeout=0.2)


def test_a_bridged_firewall_without_ct_filters_both_directions(lab, driver):
    rules = ("tcp dport 23 drop", 'oifname "vnf-in" tcp dport 80 drop')
    attach(lab, driver, replace(BRIDGE, kind="firewall", rules=rules))
    assert connects(lab, "a", "b", lab.address("b"), 80, timeout=10)
    assert connects(lab, "b", "a", lab.address("a"), 81, timeout=10)
    for source, target, port in (("a", "b", 23), ("b", "a", 23), ("b", "a", 80)):
        assert not connects(lab, source, target, lab.address(target), port, timeout=0.2)


@pytest.mark.parametrize(
    ("start", "tag"),
    [(START, "81000fff"), (BRIDGE, ""), (stateful(BRIDGE), "")],
    ids=["tagged", "bridge", "ct"],
)
def test_a_firewall_that_denies_by_default_passes_the_health_probe(lab, driver, start, tag):
    ports = driver.apply(replace(start, kind="firewall", rules=start.rules or ("drop",)))
    lab.ofctl("del-flows", "a")
    (vnf,) = lab.vnfs()
    for ethertype in ("88b6", "88b5"):
        frame = "026d00000002026d00000001" + tag + ethertype + "00" * 46
        lab.ofctl("packet-out", "a", f"in_port=controller packet={frame} actions={ports.in_port}")
    lab.wait_until(lambda: vnf.counters().packets_in == 2 and vnf.counters().packets_out, "the probe")
    assert vnf.counters().packets_out == 1


def test_a_nat_shows_only_its_own_address_and_answers_ping_on_it(lab, driver):
    vnf = attach(lab, driver, NAT)
    neighbour = ("neighbour", "replace", NAT.address, "lladdr", ROUTER_SIDES[1].mac)
    lab.run("b", "ip", *neighbour, "dev", str(lab.hosts["b"].intf()))
    with connection(lab, 80) as (_, server):
        assert server.getpeername()[0] == NAT.address
    assert transfer(lab, 80, 300_000) == 300_000
    assert pings(lab, lab.address("b"), "-s5000")
    assert pings(lab, NAT.address, source="b")
    assert not connects(lab, "b", "a", lab.address("a"), 80, timeout=0.2)
    assert not connects(lab, "a", "b", lab.address6("b"), 80, timeout=0.2)
    assert driver.running()[0].address == vnf.address == NAT.address


def test_a_tap_counts_both_directions_and_returns_nothing(lab, driver):
    vnf = attach(lab, driver, replace(TAP, kind="firewall", rules=("icmp type echo-reply counter",)))
    assert pings(lab, lab.address("b"))
    lab.wait_until(lambda: "counter packets 1 " in vnf.run("nft", "list", "ruleset"), "the reply's copy")
    assert (vnf.counters().packets_in, vnf.counters().packets_out) == (2, 0)


@pytest.mark.parametrize("start", [START, LOGGER, stateful(BRIDGE), ROUTER], ids=name_of)
def test_jumbo_frames_cross(lab, driver, start):
    with host_mtu(lab, 9000):
        attach(lab, driver, start)
        assert pings(lab, lab.address("b"), "-Mdo", "-s8972")


def test_a_vnf_has_a_jumbo_mtu_only_once_the_network_does(lab, driver):
    vnf = attach(lab, driver, stateful(BRIDGE))
    assert on_kernel_datapath() or "mtu 1500" in vnf.run("ip", "link", "show", "vnf-in")
    with host_mtu(lab, 9000):
        driver.apply(replace(stateful(BRIDGE), action="scale"))
        lab.wait_until(lambda: pings(lab, lab.address("b"), "-W1", "-Mdo", "-s8972"), "a jumbo ping")


def test_a_routers_own_tcp_has_good_checksums(lab, driver):
    attach(lab, driver, replace(ROUTER, kind="firewall", rules=("tcp dport 80 reject with tcp reset",)))
    with pytest.raises(ConnectionRefusedError):
        connects(lab, "a", "b", lab.address("b"), 80, timeout=10)


def test_both_directions_share_one_rate_limit_which_goes_with_the_vnf(lab, driver):
    vnf = attach(lab, driver, replace(BRIDGE, max_rate_bps=4e6))
    began = time.monotonic()
    with connection(lab, 80) as ends, ThreadPoolExecutor() as pool:
        for end in ends:
            pool.submit(end.sendall, bytes(275_000))
        for end in ends:
            end.settimeout(None)
            assert len(end.recv(275_000, socket.MSG_WAITALL)) == 275_000
    assert time.monotonic() - began > 1.0  # 500 kB a second, after a burst of 50 kB
    driver.apply(replace(BRIDGE, action="scale", max_rate_bps=9e6))
    assert rate_limit(vnf.holder.queue_interface) == ["9Mbit"]
    driver.apply(STOP)
    assert vnf.holder.queue_interface not in subprocess.getoutput("ip link")


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (replace(START, mode="switch"), "unknown mode 'switch'"),
        (replace(NAT, address=None), "needs an IPv4 address"),
        (replace(NAT, mode="bridge"), "its mode cannot be bridge"),
        (replace(BRIDGE, kind="firewall", rules=('iifname "eth0" drop',)), 'only with "vnf-in".*eth0'),
        (replace(START, kind="firewall", rules=("ct state new drop",)), "nft failed"),
    ],
)
def test_what_cannot_work_is_refused(driver, start, cause):
    with pytest.raises(DriverError, match=cause):
        driver.apply(start)
    assert driver.running() == []


def test_the_log_outlasts_a_crash_and_a_stop(lab, driver):
    start = replace(START, id="00000000010c", kind="command", command=("sh", "-c", f"echo began; {WAIT[2]}"))
    driver.apply(start)
    lab.vnfs()[0].kill()
    lab.wait_until(lambda: not lab.vnfs(), "the crash")
    driver.apply(start)
    driver.apply(replace(start, action="stop"))
    assert log_path(start.id).read_text().split().count("began") == 2
    with pytest.raises(DriverError, match=r"running: exit status 1$"):
        driver.apply(replace(start, command=("false",)))


def test_an_endless_log_is_bounded_though_no_driver_runs(lab, driver, tmp_path):
    script = f'echo ready >"$NSDP_READY_FILE"; read go <{tmp_path}/go; seq 3000000; exec sleep 600'
    os.mkfifo(tmp_path / "go")
    start = replace(START, kind="command", command=("sh", "-c", script))
    make_driver(ControllerSettings("command", (sys.executable, "command_driver.py")), EXAMPLES).apply(start)
    (tmp_path / "go").write_text("\n")
    sizes = []

    def ended():
        log = log_path(start.id).read_bytes()
        sizes.append(len(log))
        return log.endswith(b"\n2999999\n3000000\n")

    lab.wait_until(ended, "23 MB of output")
    assert 2**20 <= max(sizes) <= 2**21


@pytest.mark.parametrize("start", [NAT, stateful(BRIDGE)], ids=name_of)
def test_udp_is_remembered_for_two_minutes(lab, driver, start):
    vnf = attach(lab, driver, start)
    assert int(vnf.run("cat", "/proc/sys/net/netfilter/nf_conntrack_udp_timeout")) >= 120


def test_the_example_command_driver_passes_on_the_mode_and_the_address(lab, driver):
    example = make_driver(ControllerSettings("command", (sys.executable, "command_driver.py")), EXAMPLES)
    example.apply(NAT)
    assert example.running()[0].address == NAT.address
    assert f"snat to {NAT.address}" in lab.vnfs()[0].run("nft", "list", "ruleset")


# Last, since the lab does not tend the new ovs-vswitchd.
def test_rate_limits_outlast_a_restart_of_the_switch(lab, driver):
    starts = [replace(one, id=f"{n:012x}", max_rate_bps=3e6) for n, one in enumerate((START, BRIDGE))]
    for start in starts:
        driver.apply(start)
    tagged, bridge = lab.vnfs()

    pid_file = lab.folder / "ovs-vswitchd.pid"
    subprocess.run(["ovs-appctl", "exit"], check=True)
    lab.wait_until(lambda: not pid_file.exists(), "the switch to end")
    argv = ["ovs-vswitchd", "--disable-system", "--detach", "--pidfile", "-vconsole:off", "-vsyslog:off"]
    subprocess.run(argv, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)

    queues = tagged.holder.switch_interfaces[0], bridge.holder.queue_interface
    assert [rate_limit(queue) for queue in queues] == [["3Mbit"]] * 2
    for name in bridge.holder.switch_interfaces:
        assert bridge.holder.queue_interface in subprocess.getoutput(f"tc filter show dev {name}")
