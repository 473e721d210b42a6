"""One VNF as a network namespace with two interfaces, which lasts as long as one process does."""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from nsdp_ryu.drivers import logs
from nsdp_ryu.drivers.holder import Holder
from nsdp_ryu.drivers.instruction import DriverError, Instruction
from nsdp_ryu.drivers.interfaces import IN_INTERFACE, OUT_INTERFACE, lay_cables
from nsdp_ryu.drivers.modes import checked_mode, rules_of, set_conntrack_timeouts
from nsdp_ryu.drivers.programs import excerpt, run_program
from solver.model import VnfPorts

_SILENT_READY_SECONDS = 2.0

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
    mode = checked_mode(instruction, way_out)
    log = log_path(instruction.id)
    log.parent.mkdir(mode=0o700, exist_ok=True)
    ready_file = log.with_suffix(".ready")
    earlier = logs.trim_log(log)
    # Only a command prints without end, so only it is worth a process that bounds its log.
    logger = _start_logger(log) if instruction.kind == "command" else None
    with logger.stdin if logger and logger.stdin else log.open("ab") as output:
        process = _spawn(instruction, way_out, folder, output, ready_file)

    def end() -> None:
        for child in filter(None, (process, logger)):
            child.wait()

    def failure(text: str) -> DriverError:
        process.kill()
        end()
        return DriverError(f"{text}: {excerpt(log.read_bytes()[earlier:])}")

    assert process.stdin and process.stdout
    try:
        with process.stdin as steps, process.stdout as greeting:
            if not greeting.readline():
                raise failure("cannot make a network namespace")
            holder = Holder.of(process.pid)
            lay_cables(holder, mtu=mtu, offloads=offloads)
            mode.prepare(holder, instruction)
            if instruction.kind == "command":
                steps.write(b"start\n")
                if trouble := _await_ready(process, ready_file, timeout):
                    raise failure(f"{instruction.command[0]} {trouble}")
            else:
                text = mode.filter(holder, rules_of(instruction)).text() + mode.tables(instruction, way_out)
                load_rules(holder, text, folder, timeout)
                set_conntrack_timeouts(holder, instruction)
            yield holder
            log.with_suffix(".pid").write_text(f"{holder.pid} {holder.birth}")
            steps.write(b"keep\n")
    except BaseException:
        process.kill()
        end()
        raise
    threading.Thread(target=end, daemon=True).start()  # leaves no zombie


def load_rules(holder: Holder, text: str, folder: Path, timeout: float, *options: str) -> None:
    with open(os.memfd_create("rules"), "w+b") as file:  # nft 0.9.8 cannot quote a faulty line from a pipe
        file.write(text.encode())
        file.seek(0)
        argv = holder.inside("nft", *options, "-f", "-")
        run_program(argv, file, timeout=timeout, folder=folder, name="nft")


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
    if not logs.trim_log(log):
        log.unlink(missing_ok=True)


def _start_logger(log: Path) -> subprocess.Popen[bytes]:
    log.touch()
    argv, nothing = [sys.executable, "-IS", logs.__file__, str(log)], subprocess.DEVNULL
    return subprocess.Popen(
        argv, stdin=subprocess.PIPE, stdout=nothing, stderr=nothing, cwd="/", start_new_session=True
    )


def _spawn(
    instruction: Instruction, way_out: str, folder: Path, output: IO[bytes], ready_file: Path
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
        script = [*_OWN_PROCESSES, "sh", "-c", _RUN, "vnf", *instruction.command]
    ready_file.write_bytes(b"")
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


def _await_ready(process: subprocess.Popen[bytes], ready_file: Path, timeout: float) -> str | None:
    """Wait for a command to be ready, or return what went wrong."""
    began = time.monotonic()
    while True:
        said, waited = ready_file.read_bytes().split(), time.monotonic() - began
        if b"ended" in said or process.poll() is not None:
            return "ended, but must keep running"
        if b"ready" in said or (not said and waited >= min(_SILENT_READY_SECONDS, timeout)):
            return None
        if waited >= timeout:
            return f"was not ready in {timeout:g} s"
        time.sleep(0.002)
