"""A VNF's program is stopped with SIGSTOP, so that its ports stay up and nothing passes."""

import os
import signal
import sys
from pathlib import Path

import pytest

from tests.packets.scenarios import diamond, wait_for_plan
from tests.packets.stream import Stream

pytestmark = pytest.mark.mininet
LOGGER = Path(__file__).parents[2] / "examples" / "logger_vnf.py"


def program_of(vnf):
    """Return the id of the forwarding process in a VNF's network namespace."""
    namespace = os.readlink(f"/proc/{vnf.holder.pid}/ns/net")
    (pid,) = (
        int(process.name)
        for process in Path("/proc").glob("[0-9]*")
        if read(process / "cmdline").split(b"\0")[1:2] == [bytes(LOGGER)]
        and os.readlink(process / "ns/net") == namespace
    )
    return pid


def read(path):
    try:
        return path.read_bytes()
    except OSError:
        return b""


def test_a_stopped_program_is_left_replaced_and_reported(make_lab):
    document = diamond()
    document["functions"]["fw"] = {"kind": "command", "command": [sys.executable, str(LOGGER)]}
    document["functions"]["ids"] = {"kind": "firewall", "rules": ["drop"]}
    document["services"]["web"]["chain"] = ["ids"]
    lab = make_lab(document)

    def health():
        return {(vnf["node"], vnf["function"]): vnf["health"] for vnf in lab.api("placement")}

    with Stream(lab, "a", "z", 25) as stream, Stream(lab, "a", "z", 80):
        wait_for_plan(lab, "b")
        lab.wait_until(
            lambda: health() == {("b", "fw"): "healthy", ("b", "ids"): "unchecked"}, "probes to pass"
        )
        hung = program_of(*lab.vnfs("b", "fw"))
        since = stream.flows_again()
        os.kill(hung, signal.SIGSTOP)
        lab.wait_until(lambda: "fw at b hung lately" in " ".join(lab.api("status")["warnings"]), "the report")
        stream.flows_again()
        print(f"traffic stopped for {len(stream.lost(since, len(stream.sent) - 10)) / 100:.2f} s")
        lab.wait_until(lambda: health().get(("b", "fw")) == "healthy", "a new instance to pass probes")
        assert program_of(*lab.vnfs("b", "fw")) != hung
        assert not Path(f"/proc/{hung}").exists()
        swallows = "ids at b takes traffic and has never returned any"
        lab.wait_until(lambda: swallows in " ".join(lab.api("status")["warnings"]), "the warning")
        assert not lab.api("status")["faults"]
        hangs = [line for line in lab.api("/metrics").splitlines() if line.startswith("nsdp_vnf_hangs")]
        assert hangs == ['nsdp_vnf_hangs_total{function="fw",node="b"} 1.0']


def test_probes_cross_a_bridge_and_a_router(make_lab):
    bridge = "ip link add sw up type bridge; for i in $NSDP_IN $NSDP_OUT; do ip link set $i master sw; done; "
    stay = "echo ready >$NSDP_READY_FILE; exec sleep 300"
    document = diamond()
    document["functions"] = {
        "fw": {"kind": "command", "mode": "bridge", "command": ["sh", "-c", bridge + stay]},
        "ids": {"kind": "command", "mode": "router", "command": ["sh", "-c", stay]},
    }
    lab = make_lab(document)
    with Stream(lab, "a", "z", 80):
        lab.wait_until(
            lambda: [vnf["health"] for vnf in lab.api("placement")] == ["healthy"] * 2, "probes to pass"
        )
        lab.vnfs(function="ids")[0].run("sh", "-c", "echo 0 >/proc/sys/net/ipv4/ip_forward")
        lab.wait_until(lambda: "ids at b hung" in " ".join(lab.api("status")["warnings"]), "the report")
