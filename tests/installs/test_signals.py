"""No signal is lost, whichever thread the kernel gives it to and however early it comes."""

import ctypes
import os
import signal
from contextlib import suppress
from pathlib import Path

import pytest

from tests.installs.chain import controller_command, manager_command
from tests.installs.environments import under

pytestmark = pytest.mark.mininet

_RUN_APPS = "from os_ken.base.app_manager import AppManager; AppManager.run_apps(['nsdp_ryu.app'])"


def signal_a_side_thread(lab, number):
    """The kernel may choose any thread. With green threads there is only the main one."""
    pid = lab.controller.process.pid
    threads = sorted(int(task.name) for task in Path(f"/proc/{pid}/task").iterdir())
    assert ctypes.CDLL(None).tgkill(pid, next((each for each in threads if each != pid), pid), number) == 0


def open_if_read(pipe):
    with suppress(OSError):
        return open(os.open(pipe, os.O_WRONLY | os.O_NONBLOCK), "w")


def assert_reloads_and_ends(lab, command, ending):
    """The scenario is a pipe at first, which holds the controller in its first reading."""
    lab.path.unlink()
    os.mkfifo(lab.path)
    lab.controller.start(command)
    with lab.wait_until(lambda: open_if_read(lab.path), "the controller to read its scenario") as first:
        lab.path.unlink()
        lab.path.write_text("nodes: [a]\nearly: 1")
        lab.controller.reload()
        first.write("nodes: [a]")
    lab.wait_until(lambda: "unknown key 'early'" in lab.controller.log(), "the early edit to be read")

    lab.path.write_text("nodes: [a]\nlate: 1")
    signal_a_side_thread(lab, signal.SIGHUP)
    lab.wait_until(lambda: "unknown key 'late'" in lab.controller.log(), "the late edit to be read")
    signal_a_side_thread(lab, ending)
    assert lab.controller.process.wait(30) in (0, -ending, 128 + ending)
    lab.controller.kill()


@under("wheel", "stock")
def test_signals_reach_the_controller(install, make_lab):
    lab = make_lab("nodes: [a]", controller=False)
    command = manager_command(install) if install.name == "stock" else controller_command(install, lab)
    assert_reloads_and_ends(lab, command, signal.SIGTERM)


@under("wheel")
def test_signals_reach_the_app_under_os_kens_app_manager(install, make_lab):
    lab = make_lab("nodes: [a]", controller=False)
    assert_reloads_and_ends(lab, [install.program("python"), "-Ic", _RUN_APPS], signal.SIGINT)
