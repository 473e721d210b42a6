"""``nsdp lab`` and ``nsdp demo`` as a user runs them."""

import contextlib
import http.client
import json
import os
import pty
import re
import select
import signal
import socket
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from mininet_scenarios import sandbox
from mininet_scenarios.catalogue import find_scenario
from mininet_scenarios.page import bind_page
from nsdp_ryu.cli import main
from solver.errors import InputError
from solver.model import Demand
from solver.scenario import load_scenario

NSDP = [sys.executable, "-m", "nsdp_ryu"]
EXAMPLE = Path(__file__).parents[2] / "examples" / "vnfs.yaml"
SMALL = """
nodes: [{name: a, capacity: 5}, b]
links: [{from: a, to: b, capacity: 10}]
functions: {meter: {}}
services: {all: {chain: [meter], match: {protocol: icmp}}}
"""
# Inside the lab the controller is at its usual address, whichever it has outside.
WAIT_FOR_DEMANDS = """
import http.client, json, time
for _ in range(600):
    link = http.client.HTTPConnection("127.0.0.1", 8080)
    link.request("GET", "/api/v1/demands")
    if sum(demand["rate"] > 0.3 for demand in json.load(link.getresponse())) == 2:
        print("both demands are measured")
        break
    time.sleep(0.1)
"""


def nsdp(*words, **options):
    return subprocess.run([*NSDP, *map(str, words)], capture_output=True, text=True, **options)


def read_until(descriptor, wanted, timeout=200):
    text, deadline = "", time.monotonic() + timeout
    while wanted not in text:
        assert select.select([descriptor], [], [], max(0, deadline - time.monotonic()))[0], text
        data = os.read(descriptor, 4096)
        assert data, text
        text += data.decode()
    return text


def side_thread(pid):
    """Return the id of a thread, not the main one, of the process that the sandbox runs."""
    for _ in range(2):
        pid = int(Path(f"/proc/{pid}/task/{pid}/children").read_text().split()[0])
    return next(int(name) for name in os.listdir(f"/proc/{pid}/task") if int(name) != pid)


def processes_marked(mark):
    found = []
    for entry in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if mark.encode() in (entry / "environ").read_bytes():
                found.append((entry / "comm").read_text().strip())
    return found


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.yaml").write_text(SMALL)
    return tmp_path / "small.yaml"


@pytest.mark.parametrize("command", ["lab", "demo"])
def test_everything_missing_is_named(command, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(sandbox.shutil, "which", lambda name, path: not name.startswith(("ovs", "nft")))
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert main([command, "abilene"]) == 2
    message = capsys.readouterr().err
    assert "ovs-vswitchd" in message
    assert "apt-get install openvswitch-switch" in message
    assert "apt-get install nftables" in message
    assert "root (run it with sudo)" in message
    assert "ethtool" not in message


@pytest.mark.parametrize(
    ("address", "cause"),
    [("0.0.0.0:0", "set NSDP_TOKEN"), ("localhost", "expected HOST:PORT"), (":99999", "expected")],
)
def test_bad_page_addresses_are_refused(address, cause, monkeypatch):
    monkeypatch.delenv("NSDP_TOKEN", raising=False)
    with pytest.raises(InputError, match=cause):
        bind_page(address)


def test_a_busy_port_is_an_error_only_when_asked_for():
    with bind_page(None) as first, bind_page(None) as second:
        assert first.getsockname() != second.getsockname()
        with pytest.raises(InputError, match="in use"):
            bind_page(f"127.0.0.1:{first.getsockname()[1]}")


@pytest.mark.mininet
def test_bad_input_is_refused_with_its_cause(small):
    ended = nsdp("demo", small)
    assert (ended.returncode, ended.stdout) == (2, "")
    assert "lists no demands" in ended.stderr
    small.write_text(
        "nodes: [{name: a, capacity: 1, vnfs: {f: {in: 5, out: 6}}}]\nfunctions: {f: {rules: [dorp]}}"
    )
    ended = nsdp("lab", small)
    assert ended.returncode == 2
    assert re.search("small.yaml: cannot run f on a: .*dorp", ended.stderr)


@pytest.mark.mininet
def test_a_restarted_switch_gets_its_static_vnfs_back(small):
    small.write_text(SMALL.replace("capacity: 5", "capacity: 5, vnfs: {meter: {in: 7, out: 8}}"))
    script = "switch s1 stop\nswitch s1 start\ncontroller restart\nh1 ping -c1 -w20 h2\nvnfs\n"
    ended = nsdp("lab", small, "--http", "127.0.0.1:0", input=script)
    assert "1 received" in ended.stdout, ended.stdout + ended.stderr
    assert re.search(r"a +meter +\d+ +[1-9]", ended.stdout)


@pytest.mark.mininet
def test_the_prompt_runs_a_piped_script_on_the_example(tmp_path):
    (tmp_path / "wait.py").write_text(WAIT_FOR_DEMANDS)
    waiting = f"sh python {tmp_path}/wait.py"
    lines = ["pingall", "h1 ping -c1 h3", "demands", waiting, "vnfs", "dpctl dump-flows", "reload", "log x"]
    lines += ["status", "trace h1 h3 --tcp 80"]
    ended = nsdp("lab", EXAMPLE, "--http", "127.0.0.1:0", input="\n".join(lines))
    assert ended.returncode == 0, ended.stderr
    assert re.search(r"server +s3 +h3 +10\.0\.0\.3", ended.stdout)
    assert "0% dropped (6/6 received)" in ended.stderr + ended.stdout
    assert "1 received" in ended.stdout
    for function in ("firewall", "logger", "meter"):
        assert re.search(rf"{function} +\d+ +[1-9]\d* +[1-9]", ended.stdout), ended.stdout
    assert "3 switches" in ended.stdout.partition("mininet> status")[2]
    assert "VNF logger" in ended.stdout.partition("mininet> trace")[2]
    assert "both demands are measured" in ended.stdout
    assert "priority=" in ended.stderr + ended.stdout
    assert [line for line in ended.stderr.splitlines() if "nsdp:" in line] == ["nsdp: usage: log [LINES]"]


@pytest.mark.mininet
@pytest.mark.parametrize(
    ("ending", "status"),
    [("exit", 0), ("ctrl-c", 130), ("unnoticed ctrl-c", 130), ("SIGTERM", 143), ("SIGKILL", -9)],
)
def test_the_page_is_reachable_and_nothing_is_left_behind(small, tmp_path, ending, status):
    def traces():
        return sorted(tmp_path.rglob("*")), os.listdir(sandbox.SCRATCH), Path("/proc/mounts").read_text()

    before, mark = traces(), f"TEST_MARK={tmp_path}"
    terminal, far_end = pty.openpty()
    argv = ["setsid", "--ctty", "env", mark, f"HOME={tmp_path}", f"TMPDIR={tmp_path}", *NSDP, "lab", small]
    lab = subprocess.Popen([*argv, "--http", "127.0.0.1:0"], stdin=far_end, stdout=far_end, stderr=far_end)
    try:
        port = int(re.search(r"http://127.0.0.1:(\d+)/", read_until(terminal, "mininet> "))[1])
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as link:
            link.request("GET", "/api/v1/status")
            assert json.load(link.getresponse())["switches"] == 2
        os.write(terminal, b"h1 ping h2\n")
        read_until(terminal, "bytes from")
        os.write(terminal, b"\x03")  # ends the ping, and not the lab
        read_until(terminal, "mininet> ")
        assert {"ovs-vswitchd", "ovsdb-server", "sleep", "bash"} <= set(processes_marked(mark))
        assert not [name for _, name in socket.if_nameindex() if name.startswith(("s1-", "vnf"))]
        if ending.startswith("SIG"):
            lab.send_signal(signal.Signals[ending])
        elif ending == "unnoticed ctrl-c":
            # Like one that comes just before the prompt starts to wait, this does not wake the main thread.
            os.kill(side_thread(lab.pid), signal.SIGINT)
        else:
            os.write(terminal, b"exit\n" if ending == "exit" else b"\x03")
        assert lab.wait(60) == status
    finally:
        lab.kill()
        os.close(terminal)
        os.close(far_end)
    deadline = time.monotonic() + 30
    while processes_marked(mark) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert processes_marked(mark) == []
    assert traces() == before


@pytest.mark.mininet
@pytest.mark.alone
def test_the_demo_finds_abilenes_demands_and_plans_near_the_optimum():
    from solver import solve

    ended = nsdp("demo", "--json", "--http", "127.0.0.1:0")
    assert ended.returncode == 0, ended.stderr
    report = json.loads(ended.stdout)
    assert report["warnings"] == []
    assert len(report["demands"]) == 18
    for demand in report["demands"]:
        assert demand["sent"] == pytest.approx(1, rel=0.05)
        assert demand["measured"] == pytest.approx(demand["sent"], rel=0.05)
        assert demand["delivered"] == pytest.approx(demand["sent"], rel=0.05)

    sent = tuple(Demand(one["from"], one["to"], one["service"], one["sent"]) for one in report["demands"])
    optimum = solve(replace(load_scenario(find_scenario("abilene")), demands=sent), method="highs").cost
    assert report["cost"] == pytest.approx(optimum, rel=0.05)

    # Each unit of demand takes 4 compute units. Hashing 256 flows blurs a split by a few percent of a demand.
    assert sum(vnf["measured_load"] for vnf in report["vnfs"]) == pytest.approx(72, rel=0.05)
    for vnf in report["vnfs"]:
        assert vnf["measured_load"] == pytest.approx(vnf["planned_load"], rel=0.1, abs=0.5), vnf


@pytest.mark.mininet
def test_the_moving_demo_moves_the_load_and_breaks_no_connection():
    ended = nsdp("demo", "--move", "--json", "--http", "127.0.0.1:0")
    assert ended.returncode == 0, ended.stdout + ended.stderr
    report = json.loads(ended.stdout)
    assert (report["opened"], report["broken"], report["warnings"]) == (400, 0, [])
    assert len(report["source_addresses"]) == 2
    assert all(address.startswith("10.0.9.") for address in report["source_addresses"])

    def share_at_west(step):
        loads = [(vnf["node"], vnf["measured_load"]) for vnf in step["vnfs"]]
        return sum(load for node, load in loads if node == "west") / sum(load for _, load in loads)

    assert [share_at_west(step) for step in report["steps"]] == pytest.approx([0, 0, 0.5, 1], abs=0.1)


@pytest.mark.mininet
def test_the_moving_demo_needs_a_tcp_chain(small):
    ended = nsdp("demo", "--move", small)
    assert ended.returncode == 2
    assert "needs a demand whose service has a chain and matches TCP" in ended.stderr
