"""One VNF as a network namespace with two interfaces, which lasts as long as one process does."""

from __future__ import annotations

import contextlib
import os
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from nsdp_ryu.drivers.forwarding import set_up_forwarding
from nsdp_ryu.drivers.holder import Holder
from nsdp_ryu.drivers.instruction import DriverError, Instruction
from nsdp_ryu.drivers.interfaces import IN_INTERFACE, OUT_INTERFACE, lay_cables
from nsdp_ryu.drivers.programs import excerpt
from solver.model import VnfPorts

_SILENT_READY_SECONDS = 2.0
_KEPT_LOG_BYTES = 2**20  # of earlier runs

# The holder waits for a line on standard input before each step. If the driver dies half-way the
# input ends and the holder leaves, so a live holder always stands for a finished VNF.
_PREPARE = (
    # Keeps the interfaces quiet, and a bridge that a command makes of them too.
    "echo 1 2>/dev/null >/proc/sys/net/ipv6/conf/default/disable_ipv6; "
    "echo 0 2>/dev/null >/proc/sys/net/ipv4/igmp_link_local_mcast_reports; "
    "echo; exec >&2; "
)
_HOLD = _PREPARE + "read keep && exec sleep infinity </dev/null"
_RUN = (
    "mount -t sysfs sysfs /sys; " + _PREPARE + "read start || exit; "
    '{ "$@"; echo "exit status $?"; echo ended >>"$NSDP_READY_FILE"; } </dev/null & '
    "read keep && exec </dev/null && wait $!"
)
# With process ids of its own, the end of the user's program takes its children, and so the ports, with it.
_OWN_PROCESSES = ["--pid", "--fork", "--kill-child", "--mount-proc"]


def log_path(name: str) -> Path:
    """Return the file that takes the output of the instance with the id ``name``."""
    return Path(os.environ.get("OVS_RUNDIR", "/var/run/openvswitch"), "nsdp-vnfs", f"{name}.log")


@contextlib.contextmanager
def new_namespace(
    instruction: Instruction, ports: VnfPorts, folder: Path, timeout: float, *, mtu: int, offloads: bool
) -> Iterator[Holder]:
    """Yield a VNF that forwards already. It outlives this process only if the block succeeds."""
    way_out = IN_INTERFACE if ports.in_port == ports.out_port else OUT_INTERFACE
    log = log_path(instruction.id)
    ready_file = log.with_suffix(".ready")
    earlier = _trim_log(log)

    def output() -> str:
        return excerpt(log.read_bytes()[earlier:])

    process = _spawn(instruction, way_out, folder, log, ready_file)
    assert process.stdin and process.stdout
    try:
        with process.stdin as steps, process.stdout as greeting:
            if not greeting.readline():
                raise DriverError(f"cannot make a network namespace: {output()}")
            holder = Holder.of(process.pid)
            lay_cables(holder, mtu=mtu, offloads=offloads)
            set_up_forwarding(holder, instruction, way_out, folder, timeout)
            if instruction.kind == "command":
                steps.write(b"start\n")
                _await_ready(process, instruction.command[0], output, ready_file, timeout)
            yield holder
            log.with_suffix(".pid").write_text(f"{holder.pid} {holder.birth}")
            steps.write(b"keep\n")
    except BaseException:
        process.kill()
        process.wait()
        raise
    threading.Thread(target=process.wait, daemon=True).start()  # leaves no zombie


def finished_holders(name: str = "*") -> list[Holder]:
    """Return the last holder of one id or of all, which can be found so even after its bridge is deleted."""
    holders = []
    for path in log_path(name).parent.glob(f"{name}.pid"):
        with contextlib.suppress(FileNotFoundError, ValueError):  # it is being written or removed
            pid, birth = path.read_text().split()
            holders.append(Holder(int(pid), birth))
    return holders


def remove_files(name: str) -> None:
    """Remove what the instance ``name`` has on disk, except a log that may tell why it failed."""
    log = log_path(name)
    for suffix in (".ready", ".pid"):
        log.with_suffix(suffix).unlink(missing_ok=True)
    if not _trim_log(log):
        log.unlink(missing_ok=True)


def _trim_log(log: Path) -> int:
    """Cut a log down to its end, and return its length."""
    try:
        with log.open("r+b") as file:
            length = file.seek(0, os.SEEK_END)
            if length <= _KEPT_LOG_BYTES:
                return length
            file.seek(length - _KEPT_LOG_BYTES)
            end = file.read(_KEPT_LOG_BYTES)
        return log.write_bytes(end)
    except FileNotFoundError:
        return 0


def _spawn(
    instruction: Instruction, way_out: str, folder: Path, log: Path, ready_file: Path
) -> subprocess.Popen[bytes]:
    environment = {
        **{name: value for name, value in os.environ.items() if name != "NSDP_TOKEN"},
        "NSDP_IN": IN_INTERFACE,
        "NSDP_OUT": way_out,
        "NSDP_ID": instruction.id,
        "NSDP_NODE": instruction.node,
        "NSDP_FUNCTION": instruction.function,
        "NSDP_MODE": instruction.mode,
        "NSDP_READY_FILE": str(ready_file),
    }
    script = ["sh", "-c", _HOLD]
    if instruction.kind == "command":
        if not instruction.command:
            raise DriverError(f"function {instruction.function} is of kind command but gives no command")
        script = [*_OWN_PROCESSES, "sh", "-c", _RUN, "vnf", *instruction.command]
    log.parent.mkdir(mode=0o700, exist_ok=True)
    ready_file.write_bytes(b"")
    with log.open("ab") as output:
        return subprocess.Popen(
            ["unshare", "--net", *script],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=output,
            cwd=folder,
            env=environment,
            start_new_session=True,
        )


def _await_ready(
    process: subprocess.Popen[bytes],
    program: str,
    output: Callable[[], str],
    ready_file: Path,
    timeout: float,
) -> None:
    began = time.monotonic()
    while True:
        said, waited = ready_file.read_bytes().split(), time.monotonic() - began
        if b"ended" in said or process.poll() is not None:
            raise DriverError(f"{program} ended, but must keep running: {output()}")
        if b"ready" in said or (not said and waited >= min(_SILENT_READY_SECONDS, timeout)):
            return
        if waited >= timeout:
            raise DriverError(f"{program} was not ready in {timeout:g} s: {output()}")
        time.sleep(0.002)
