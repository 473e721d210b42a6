"""Private namespaces for the lab. However it ends, the kernel removes whatever it made in them."""

from __future__ import annotations

import contextlib
import ctypes
import importlib.util
import os
import select
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from typing import NoReturn

from solver.errors import InputError

SCRATCH = "/dev/shm"  # exists everywhere, so a private tmpfs over it needs no folder that could be left

_PACKAGES = {
    "mininet": ("mnexec",),
    "openvswitch-switch": (
        "ovs-vswitchd",
        "ovsdb-server",
        "ovsdb-tool",
        "ovsdb-client",
        "ovs-vsctl",
        "ovs-ofctl",
    ),
    "nftables": ("nft",),
    "ethtool": ("ethtool",),
    "iproute2": ("ip", "tc"),
    "iputils-ping": ("ping",),
    "net-tools": ("ifconfig",),
    "util-linux": ("unshare", "nsenter"),
    "mount": ("mount", "umount"),
}
_CLONE_NEWNS, _CLONE_NEWPID, _CLONE_NEWNET = 0x20000, 0x20000000, 0x40000000
_PR_SET_PDEATHSIG = 1
_SI_KERNEL = 0x80
_RELAYED = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGCHLD}

_isolated = False


def missing_requirements() -> list[str]:
    """Say, one thing a line, what this machine lacks to run a lab."""
    if sys.platform != "linux":
        return ["Linux"]
    # Debian keeps the sbin folders off an ordinary user's PATH, though sudo would find them.
    path = os.environ.get("PATH", "") + ("" if os.geteuid() == 0 else ":/usr/sbin:/sbin")
    missing = []
    for package, programs in _PACKAGES.items():
        absent = [program for program in programs if not shutil.which(program, path=path)]
        if absent:
            missing.append(f"{', '.join(absent)} (apt-get install {package})")
    if not importlib.util.find_spec("mininet"):
        missing.append("the Python package mininet (pip install mininet)")
    if os.geteuid() != 0:
        missing.append("root (run it with sudo)")
    elif not missing:
        probe = ["unshare", "--net", "--pid", "--fork", "--mount-proc", "true"]
        if subprocess.run(probe, capture_output=True, check=False).returncode:
            missing.append("the right to make namespaces (a container must be privileged)")
        if not os.path.exists("/dev/net/tun"):
            missing.append("/dev/net/tun (modprobe tun)")
    return missing


def require_lab() -> None:
    """Raise ``InputError`` with all that is missing, unless a lab can run."""
    missing = missing_requirements()
    if missing:
        raise InputError("the lab cannot run here. It needs:" + "".join(f"\n  {line}" for line in missing))


def isolate() -> None:
    """Carry on in a process with private process ids and mounts. Call it before starting any thread.

    The calling process only passes on signals and the exit status. If either ends, even by SIGKILL,
    every process started from here on ends too. A second call does nothing.
    """
    global _isolated
    if _isolated:
        return
    require_lab()
    sys.stdout.flush()
    sys.stderr.flush()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _RELAYED)
    lifeline, held_end = os.pipe()
    call_libc("unshare", _CLONE_NEWPID)
    _fork_and_relay()

    # This is process 1 of the new namespace, whose end makes the kernel kill all the others.
    call_libc("prctl", _PR_SET_PDEATHSIG, signal.SIGKILL)
    os.close(held_end)
    if select.select([lifeline], [], [], 0)[0]:  # the parent died before the line above took effect
        os._exit(1)
    os.close(lifeline)
    call_libc("unshare", _CLONE_NEWNS)
    mount("--make-rslave", "/")
    mount("-t", "proc", "proc", "/proc")
    mount("-t", "tmpfs", "tmpfs", SCRATCH)
    _fork_and_relay()

    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    _isolated = True


@contextlib.contextmanager
def private_network() -> Iterator[None]:
    """Move this thread, and what it starts, to a network with only a loopback interface."""
    if not _isolated:
        raise RuntimeError("call mininet_scenarios.sandbox.isolate() first; in a test, mark it `mininet`")
    with _network_restored():
        call_libc("unshare", _CLONE_NEWNET)
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        # Switch ports live here, and must not send neighbour discovery of their own.
        with (
            contextlib.suppress(FileNotFoundError),
            open("/proc/sys/net/ipv6/conf/default/disable_ipv6", "w") as flag,
        ):
            flag.write("1")
        with mounted("-t", "sysfs", "sysfs", "/sys"):
            yield


@contextlib.contextmanager
def network_of(pid: int) -> Iterator[None]:
    """Move this thread to the network of a process. Sockets made meanwhile stay there."""
    with _network_restored(), open(f"/proc/{pid}/ns/net") as namespace:
        call_libc("setns", namespace.fileno(), _CLONE_NEWNET)
        yield


@contextlib.contextmanager
def mounted(*arguments: str) -> Iterator[None]:
    """Keep a mount, whose place is the last of mount's ``arguments``, for the length of the block."""
    mount(*arguments)
    try:
        yield
    finally:
        subprocess.run(["umount", "--no-mtab", "--lazy", arguments[-1]], check=False, capture_output=True)


def mount(*arguments: str) -> None:
    subprocess.run(["mount", "--no-mtab", *arguments], check=True)


def call_libc(function: str, *arguments: int) -> int:
    """Make a system call that ``os`` lacks in the Python versions that we support."""
    result = getattr(ctypes.CDLL(None, use_errno=True), function)(*map(ctypes.c_long, arguments))
    if result < 0:
        raise OSError(ctypes.get_errno(), f"{function}: {os.strerror(ctypes.get_errno())}")
    return int(result)


@contextlib.contextmanager
def _network_restored() -> Iterator[None]:
    with open("/proc/thread-self/ns/net") as namespace:
        try:
            yield
        finally:
            call_libc("setns", namespace.fileno(), _CLONE_NEWNET)


def _fork_and_relay() -> None:
    """Return in a child, while the parent stands in for it."""
    child = os.fork()
    if child:
        _relay(child)


def _relay(child: int) -> NoReturn:
    while True:
        received = signal.sigwaitinfo(_RELAYED)
        # What the terminal sends, such as Ctrl-C, reaches the child by itself.
        if received.si_signo != signal.SIGCHLD and received.si_code != _SI_KERNEL:
            os.kill(child, received.si_signo)
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == child:
                status = os.waitstatus_to_exitcode(ended[1])
                os._exit(status if status >= 0 else 128 - status)
