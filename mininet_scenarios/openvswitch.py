"""An Open vSwitch of the lab's own."""

from __future__ import annotations

import contextlib
import errno
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from mininet_scenarios.sandbox import call_libc
from nsdp_ryu.drivers.programs import run_program
from solver.errors import InputError

_PIDFD_GETFD = 438
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33
_SEND_BUFFER, _RECEIVE_BUFFER = 2**28, 2**21


def on_kernel_datapath() -> bool:
    """Tell whether the user asks for the kernel's datapath. The userspace one needs no kernel module."""
    choice = os.environ.get("NSDP_DATAPATH") or "userspace"
    if choice not in ("userspace", "kernel"):
        raise InputError(f"NSDP_DATAPATH must be userspace or kernel, not {choice!r}")
    if choice == "kernel" and not Path("/sys/module/openvswitch").exists():
        raise InputError("NSDP_DATAPATH=kernel needs Open vSwitch's module: modprobe openvswitch")
    return choice == "kernel"


def environment(folder: Path) -> dict[str, str]:
    """Return the variables that point Open vSwitch's tools at the instance in ``folder``."""
    return dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"), str(folder))


@contextlib.contextmanager
def running_openvswitch(folder: Path) -> Iterator[None]:
    """Start both daemons, with ``environment(folder)`` in force. The caller ends them."""
    daemon = ["-vconsole:err", "-vsyslog:off", "--detach", "--pidfile", "--log-file"]
    run_program(["ovsdb-tool", "create"])
    for argv in (
        ["ovsdb-server", f"--remote=punix:{folder}/db.sock", *daemon],
        # Flow counters are only as fresh as the last revalidation.
        [
            "ovs-vsctl",
            "--no-wait",
            "init",
            "--",
            "set",
            "Open_vSwitch",
            ".",
            "other_config:max-revalidator=100",
        ],
        ["ovs-vswitchd", *([] if on_kernel_datapath() else ["--disable-system"]), *daemon],
    ):
        subprocess.run(argv, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, check=True)
    pid = int((folder / "ovs-vswitchd.pid").read_text())
    done = threading.Event()
    watcher = threading.Thread(target=_keep_buffers_large, args=(pid, done), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()


def _keep_buffers_large(pid: int, done: threading.Event) -> None:
    """Enlarge the buffers of each packet socket that ovs-vswitchd opens.

    It sends on every port through one socket, so with the default 208 KiB the queue of one full link
    starves the others. It also stops reading while it reconfigures. The sysctls for this are machine-wide.
    """
    known: set[str] = set()
    try:
        while not done.wait(0.05):
            rows = Path(f"/proc/{pid}/net/packet").read_text().splitlines()[1:]
            sockets = {f"socket:[{row.split()[-1]}]" for row in rows}
            if sockets - known:
                _enlarge(pid, sockets - known)
            known = sockets
    except (FileNotFoundError, ProcessLookupError):
        return  # ovs-vswitchd has ended
    except (OSError, AttributeError) as error:
        print(
            f"nsdp: a full link may cost other links packets: cannot enlarge buffers: {error}",
            file=sys.stderr,
        )


def _enlarge(pid: int, sockets: set[str]) -> None:
    process = os.pidfd_open(pid)
    try:
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            try:
                if os.readlink(entry) not in sockets:
                    continue
                with socket.socket(
                    fileno=call_libc("syscall", _PIDFD_GETFD, process, int(entry.name), 0)
                ) as one:
                    one.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _SEND_BUFFER)
                    one.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _RECEIVE_BUFFER)
            except OSError as error:
                if error.errno not in (errno.ENOENT, errno.EBADF):  # else it was closed meanwhile
                    raise
    finally:
        os.close(process)
