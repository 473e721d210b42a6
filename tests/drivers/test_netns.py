"""The netns driver and the example orchestrators on real packets, with hand-written flows."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from nsdp_ryu.drivers import make_driver
from nsdp_ryu.drivers.holder import Holder
from nsdp_ryu.drivers.instruction import DriverError, Instruction, Running
from solver.scenario import load_scenario
from solver.settings import ControllerSettings

pytestmark = pytest.mark.mininet

EXAMPLES = Path(__file__).parents[2] / "examples"
START = Instruction("start", "0123456789ab", "a", 7, 'pare-feu "é", x=1', 1.0, None)
STOP = replace(START, action="stop")
LOGGER = replace(START, kind="command", command=(sys.executable, "logger_vnf.py"))


@pytest.fixture(scope="module")
def lab(make_module_lab):
    lab = make_module_lab("nodes: [{name: a, dpid: 7}]", controller=False)
    lab.hosts["b"] = lab.network.add_host("a")
    return lab


def steer(lab, ports):
    """Send IPv4 between the hosts on ports 1 and 2 through a VNF, with a label for each direction."""
    flows = ["arp,actions=flood"]
    for source, target in ((1, 2), (2, 1)):
        label = 100 + source
        flows += [
            f"ip,in_port={source},actions=push_vlan:0x8100,mod_vlan_vid:{label},{ports.in_port}",
            f"in_port={ports.out_port},dl_vlan={label},actions=pop_vlan,{target}",
        ]
    lab.ofctl("replace-flows", "a", "-", stdin="\n".join(flows))
    subprocess.run(["ovs-appctl", "revalidator/purge"], check=True)


@contextlib.contextmanager
def connection(lab, port, timeout=10):
    with lab.on("b"):
        listener = socket.create_server(("", port))
    with listener:
        with lab.on("a"):
            client = socket.create_connection((lab.address("b"), port), timeout)
        with client, listener.accept()[0] as server:
            server.settimeout(30)
            yield client, server


def transfer(lab, port, size):
    """Send ``size`` bytes over TCP, and return how many arrive."""
    with connection(lab, port) as (client, server), ThreadPoolExecutor() as pool:
        pool.submit(lambda: (client.sendall(bytes(size)), client.shutdown(socket.SHUT_WR)))
        return sum(map(len, iter(lambda: server.recv(2**16), b"")))


@contextlib.contextmanager
def datagram_pair(lab):
    with lab.on("b"):
        sink = socket.socket(type=socket.SOCK_DGRAM)
    with lab.on("a"):
        source = socket.socket(type=socket.SOCK_DGRAM)
    with sink, source:
        sink.bind((lab.address("b"), 0))
        sink.settimeout(10)
        source.connect(sink.getsockname())
        yield source, sink


def live_ports(lab):
    """Return the states of the VNF ports that the switch tells a controller are up."""
    states = re.findall(r"\(vnf.*?state: +(\S+)", lab.ofctl("dump-ports-desc", "a"), re.DOTALL)
    return [state for state in states if state == "LIVE"]


@pytest.mark.parametrize("start", [START, replace(START, kind="firewall"), LOGGER], ids=lambda one: one.kind)
def test_every_kind_keeps_the_label_and_passes_full_frames_and_fragments(lab, driver, start):
    steer(lab, driver.apply(start))
    assert transfer(lab, 80, 300_000) == 300_000
    assert lab.run("a", "ping", "-c1", "-W10", "-Mdo", "-s1472", lab.address("b")).returncode == 0
    assert lab.run("a", "ping", "-c1", "-W10", "-s5000", lab.address("b")).returncode == 0
    assert lab.vnfs()[0].counters().bytes_in > 300_000


def test_counters_hold_the_frames_sent_and_nothing_of_the_vnfs_own(lab, driver):
    steer(lab, driver.apply(replace(START, id="00000000c0de")))
    (vnf,) = lab.vnfs()
    with datagram_pair(lab) as (source, sink):
        for _ in range(10):
            source.send(bytes(100))
            sink.recv(200)
    counters = vnf.counters()
    assert (counters.packets_in, counters.packets_out) == (10, 10)
    assert (counters.bytes_in, counters.bytes_out) == (1420, 1420)
    for addresses in (vnf.run("ip", "-o", "address"), subprocess.getoutput("ip -o address")):
        assert "vnf" not in addresses


def test_firewall_blocks_what_it_is_told_to(lab, driver):
    rules = ("tcp dport 22 accept", "tcp dport { 22, 23 } counter drop")
    steer(lab, driver.apply(replace(START, kind="firewall", rules=rules)))
    assert transfer(lab, 22, 1000) == transfer(lab, 24, 1000) == 1000
    with pytest.raises(socket.timeout), connection(lab, 23, timeout=0.5):
        pass
    assert "counter packets 0" not in lab.vnfs()[0].run("nft", "list", "ruleset")


def test_the_example_stateful_firewall_passes_only_replies_to_what_it_saw(lab, driver):
    rules = load_scenario(EXAMPLES / "vnfs.yaml").functions["firewall"].rules
    steer(lab, driver.apply(replace(START, kind="firewall", rules=rules)))
    assert transfer(lab, 80, 100_000) == 100_000
    with lab.on("a"), socket.create_server(("", 20000)), lab.on("b"), socket.socket() as stranger:
        stranger.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        stranger.bind(("", 80))
        stranger.settimeout(0.5)
        with pytest.raises(socket.timeout):
            stranger.connect((lab.address("a"), 20000))


def test_a_declaration_may_span_lines(lab, driver):
    rules = (
        "set banned {",
        "type ipv4_addr",
        f"elements = {{ {lab.address('a')} }}",
        "}",
        "ip saddr @banned drop",
    )
    steer(lab, driver.apply(replace(START, kind="firewall", rules=rules)))
    assert not lab.ping("a", "b", timeout=0.3)
    assert lab.vnfs()[0].counters().packets_in >= 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"kind": "firewall", "rules": ("tcp dprot 80 drop",)}, r"nft failed.*syntax error.*dprot"),
        ({"kind": "command", "command": ("sh", "-c", "echo no licence; exit 3")}, "no licence exit status 3"),
        ({"kind": "command", "command": ("./absent",)}, "absent.*not found"),
        ({"dpid": 8}, "no bridge with dpid 8"),
        ({"id": "../x"}, "not 12 hex digits"),
        ({"action": "scale"}, "is not running"),
    ],
)
def test_a_failure_says_why_and_leaves_nothing(lab, driver, changes, cause):
    with pytest.raises(DriverError, match=cause):
        driver.apply(replace(START, **changes))
    assert driver.running() == []
    lab.wait_until(lambda: not list(Path("/sys/class/net").glob("vnf*")), "the interfaces to go")


def test_capacity_is_enforced_and_lifted(lab, driver):
    steer(lab, driver.apply(replace(START, max_rate_bps=4e6)))
    began = time.monotonic()
    assert transfer(lab, 80, 550_000) == 550_000
    assert time.monotonic() - began > 1.0  # 500 kB a second, after a burst of 50 kB
    driver.apply(replace(START, action="scale"))
    assert "rate 100Gbit" in subprocess.getoutput(
        f"tc qdisc show dev {lab.vnfs()[0].holder.switch_interfaces[0]}"
    )


def test_scaling_keeps_the_packets_that_are_queued(lab, driver):
    steer(lab, driver.apply(replace(START, max_rate_bps=1e5)))
    assert lab.ping("a", "b", timeout=10)
    with datagram_pair(lab) as (source, sink):
        for number in range(60):  # twice the burst, so that half must wait
            source.send(bytes([number]) * 1000)
        for rate in (2e5, 1e5, 5e6, None):
            driver.apply(replace(START, action="scale", max_rate_bps=rate))
        assert sorted(sink.recv(1000)[0] for _ in range(60)) == list(range(60))


def test_instructions_are_idempotent(lab, driver):
    ports = driver.apply(START)
    (vnf,) = lab.vnfs()
    assert driver.apply(replace(START, max_rate_bps=3e6)) == ports
    assert lab.vnfs() == [vnf]
    assert "rate 3Mbit" in subprocess.getoutput(f"tc qdisc show dev {vnf.holder.switch_interfaces[0]}")
    assert driver.running() == [Running(START.id, 7, START.function, ports)]
    assert driver.apply(STOP) is driver.apply(STOP) is None
    assert driver.running() == []
    assert not live_ports(lab)
    lab.wait_until(lambda: not vnf.holder.alive(), "the process to end")


def test_ids_that_hash_alike_get_ports_of_their_own_even_after_a_stop(driver):
    starts = [replace(START, id=f"{16000 * number:012x}") for number in range(7)]
    with ThreadPoolExecutor(6) as pool:
        given = list(pool.map(driver.apply, starts[:6]))
    driver.apply(replace(starts[0], action="stop"))
    given.append(driver.apply(starts[6]))
    numbers = {port for ports in given for port in (ports.in_port, ports.out_port)}
    assert len(numbers) == 14
    assert min(numbers) >= 32768


@pytest.mark.parametrize("start", [START, LOGGER], ids=lambda one: one.kind)
def test_a_dead_vnf_loses_its_ports_and_is_rebuilt(lab, driver, start):
    ports = driver.apply(start)
    lab.wait_until(lambda: len(live_ports(lab)) == 2, "the ports to come up")
    lab.vnfs()[0].kill()
    lab.wait_until(lambda: not live_ports(lab), "the ports to go down")
    assert driver.apply(start) == ports
    steer(lab, ports)
    assert lab.ping("a", "b", timeout=10)


def test_the_end_of_a_command_takes_the_ports_though_its_child_lives(lab, driver, tmp_path):
    os.mkfifo(tmp_path / "end")
    script = f'sleep 600 & echo ready >"$NSDP_READY_FILE"; read line <{tmp_path}/end'
    driver.apply(replace(START, kind="command", command=("sh", "-c", script)))
    lab.wait_until(lambda: len(live_ports(lab)) == 2, "the ports to come up")
    (tmp_path / "end").write_text("\n")
    lab.wait_until(lambda: not live_ports(lab), "the ports to go down")
    assert driver.running() == []


def test_a_silent_command_counts_as_ready_and_a_slow_one_can_ask_for_time(lab, driver):
    assert driver.apply(replace(START, kind="command", command=("sleep", "600")))
    slow = replace(
        START, kind="command", command=("sh", "-c", 'echo starting >"$NSDP_READY_FILE"; sleep 600')
    )
    with pytest.raises(DriverError, match="not ready in 1 s"):
        make_driver(ControllerSettings("netns", driver_timeout=1), EXAMPLES).apply(slow)


@pytest.mark.parametrize("call", ["start", "stop", "list"])
def test_a_vnf_whose_ports_were_taken_off_the_bridge_is_not_left_running(lab, driver, call):
    driver.apply(START)
    (vnf,) = lab.vnfs()
    for name in vnf.holder.switch_interfaces:
        subprocess.run(["ovs-vsctl", "del-port", name], check=True)
    if call == "list":
        assert driver.running() == []
    else:
        driver.apply(replace(START, action=call))
    lab.wait_until(lambda: not vnf.holder.alive(), "the process to end")


def test_a_process_that_took_over_the_pid_is_left_alone():
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as other:
        Holder(other.pid, "an earlier process").kill()
    assert other.returncode == 0


@pytest.mark.parametrize("finished", [True, False], ids=["after", "during"])
def test_a_driver_killed_after_a_start_leaves_the_vnf_and_during_one_nothing(lab, driver, finished):
    program = f"""
import os, pathlib
from nsdp_ryu.drivers import netns
from nsdp_ryu.drivers.instruction import Instruction
die = lambda *_, **__: os.killpg(0, 9)
if not {finished}:
    netns.limit_rates = die
netns.NetnsDriver(pathlib.Path()).apply({START!r})
die()
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, start_new_session=True)
    assert ended.returncode == -signal.SIGKILL, ended.stderr
    lab.wait_until(lambda: len(driver.running()) == finished, "the list to show it")
    if not finished:
        driver.apply(START)
    steer(lab, driver.running()[0].ports)
    assert lab.ping("a", "b", timeout=10)


@pytest.fixture(params=["command", "webhook"])
def example(request, lab):
    if request.param == "command":
        yield make_driver(ControllerSettings("command", (sys.executable, "command_driver.py")), EXAMPLES)
        return
    argv = [sys.executable, "-B", "webhook_driver.py", "0"]
    with subprocess.Popen(argv, cwd=EXAMPLES, stdout=subprocess.PIPE, text=True) as server:
        url = server.stdout.readline().strip()
        with pytest.raises(DriverError, match="404"):
            make_driver(ControllerSettings("webhook", url=url + "x", driver_retries=0), EXAMPLES).running()
        yield make_driver(ControllerSettings("webhook", url=url), EXAMPLES)
        server.kill()


def test_the_example_orchestrators_run_real_vnfs(lab, driver, example):
    ports = example.apply(LOGGER)
    steer(lab, ports)
    assert lab.ping("a", "b", timeout=10)
    assert f"{lab.address('a')} > {lab.address('b')}" in lab.vnfs()[0].log()
    assert example.apply(LOGGER) == ports
    example.apply(replace(LOGGER, action="scale", max_rate_bps=1e6))
    assert example.running() == [Running(START.id, 7, START.function, ports)]
    example.apply(STOP)
    assert example.running() == lab.vnfs() == []
    with pytest.raises(DriverError, match="no bridge with dpid 9"):
        example.apply(replace(START, dpid=9))


def test_stop_all_removes_leftovers(lab, driver):
    driver.apply(START)
    subprocess.run([sys.executable, EXAMPLES / "command_driver.py", "--stop-all"], check=True)
    assert not live_ports(lab)
    assert "vnf" not in subprocess.getoutput("ovs-vsctl show")
