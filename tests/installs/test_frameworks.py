"""The controller's whole life under Ryu, os-ken and stock ryu-manager."""

import contextlib
import signal
import socket
from pathlib import Path

import pytest

from tests.installs.chain import SCENARIO, assert_pings_cross, controller_command, manager_command
from tests.installs.environments import under

pytestmark = pytest.mark.mininet


def start(install, lab, **environment):
    stock = install.name == "stock"
    command = manager_command(install, "ryu.app.ofctl_rest", "--wsapi-port=8090")
    lab.controller.start(command if stock else controller_command(install, lab), environment)


def side_processes(lab):
    """Return the ids of the controller's side processes, by module."""
    found = {}
    for entry in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            words = (entry / "cmdline").read_text().split("\0")
            ours = f"NSDP_CONFIG={lab.path}".encode() in (entry / "environ").read_bytes()
            if ours and words[1:2] == ["-m"] and words[2].startswith("nsdp_ryu.runtime."):
                found[words[2].rpartition(".")[2]] = int(entry.name)
    return found


def assert_ends_cleanly(lab, how):
    assert lab.controller.kill(how) in (0, -how)
    lab.wait_until(lambda: not side_processes(lab), "the side processes to end")
    assert "Traceback" not in lab.controller.log()


@under("ryu", "wheel", "stock")
def test_a_chain_is_installed_reloaded_and_outlives_the_controller(install, make_lab):
    lab = make_lab(SCENARIO, controller=False)
    start(install, lab)
    lab.wait_ready()
    banner = {"ryu": "(ryu)", "wheel": "(os_ken)", "stock": "loading app ryu.app.ofctl_rest"}[install.name]
    assert banner in lab.controller.log()
    assert_pings_cross(lab, ["first", "second"])
    assert lab.api("plan")["status"] == "feasible"
    assert lab.api("status")["vnfs"] == 2
    assert "<html" in lab.api("/")
    assert "nsdp_" in lab.api("/metrics")

    lab.path.write_text(SCENARIO.replace("[first, second]", "[first, third]"))
    lab.controller.reload()
    lab.wait_until(lambda: lab.vnfs("b", "third"), "the new function to start")
    assert_pings_cross(lab, ["first", "third"])
    assert lab.api("status")["faults"] == []

    # The compiler is there until the cache has every kernel.
    assert set(side_processes(lab)) - {"compiler_process"} == {"solver_process", "driver_process"}
    assert_ends_cleanly(lab, signal.SIGINT)
    assert lab.ping("a", "c", timeout=10)

    start(install, lab)
    lab.wait_ready()
    assert_pings_cross(lab, ["first", "third"])
    assert_ends_cleanly(lab, signal.SIGTERM)


@under("stock")
def test_the_os_ken_that_python_39_gets_runs_a_chain(install, make_lab):
    """That one uses eventlet. Hiding Ryu spares a fourth environment."""
    lab = make_lab(SCENARIO, controller=False)
    without_ryu = "import sys; sys.modules['ryu'] = None; import nsdp_ryu.__main__"
    lab.controller.start([install.program("python"), "-Ic", without_ryu, "controller", str(lab.path)])
    lab.wait_ready()
    assert "(os_ken)" in lab.controller.log()
    assert_pings_cross(lab, ["first", "second"])


@under("ryu")
def test_a_solver_that_cannot_listen_ends_with_the_controller(install, make_lab, tmp_path):
    """On a first start it is busy compiling. Here its start never finishes at all."""
    (tmp_path / "sitecustomize.py").write_text(
        "import sys, time\n"
        "def stall(frame, event, argument):\n"
        "    if event == 'call' and frame.f_code.co_name == 'warm_up':\n"
        f"        open({str(tmp_path / 'busy')!r}, 'w').close()\n"
        "        time.sleep(600)\n"
        "if sys.argv[0] == '-m':\n"
        "    sys.settrace(stall)\n"
    )
    lab = make_lab("nodes: [a]", controller=False)
    start(install, lab, PYTHONPATH=str(tmp_path))
    lab.wait_until((tmp_path / "busy").exists, "the solver to be busy", timeout=120)
    assert "solver_process" in side_processes(lab)
    assert_ends_cleanly(lab, signal.SIGTERM)


@under("wheel")
def test_a_connection_that_closes_leaves_no_thread(install, make_lab):
    def threads():
        return len(list(Path(f"/proc/{lab.controller.process.pid}/task").iterdir()))

    lab = make_lab("nodes: [a]", controller=False)
    start(install, lab)
    lab.wait_ready()
    before = threads()
    for _ in range(20):
        with socket.create_connection(("127.0.0.1", 6653), timeout=30) as connection:
            assert connection.recv(8)[:2] == b"\x04\x00"  # the hello of OpenFlow 1.3
    lab.wait_until(lambda: threads() <= before, "the connections' threads to end")
