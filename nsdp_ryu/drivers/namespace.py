"""One VNF as a network namespace with two interfaces, which lasts as long as one process does."""

from __future__ import annotations

import contextlib
import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from nsdp_ryu.drivers.instruction import DriverError, Instruction
from nsdp_ryu.drivers.programs import excerpt, run_program
from solver.model import VnfPorts

IN_INTERFACE = "vnf-in"
OUT_INTERFACE = "vnf-out"
_SILENT_READY_SECONDS = 2.0
_DECLARATION = re.compile(r"\s*(set|map|chain)\s+[\w.-]+\s*\{")

# The holder waits for a line on standard input before each step. If the driver dies half-way the
# input ends and the holder leaves, so a live holder always stands for a finished VNF.
_PREPARE = "echo 1 2>/dev/null >/proc/sys/net/ipv6/conf/default/disable_ipv6; echo; exec >&2; "
_HOLD = _PREPARE + "read keep && exec sleep infinity </dev/null"
_RUN = (
    "mount -t sysfs sysfs /sys; " + _PREPARE + "read start || exit; "
    '{ "$@"; echo "exit status $?"; echo ended >>"$NSDP_READY_FILE"; } </dev/null & '
    "read keep && exec </dev/null && wait $!"
)
# With process ids of its own, the end of the user's program takes its children, and so the ports, with it.
_OWN_PROCESSES = ["--pid", "--fork", "--kill-child", "--mount-proc"]


@dataclass(frozen=True)
class Holder:
    """The process that keeps a namespace alive. ``birth`` tells it from a later one with its pid."""

    pid: int
    birth: str

    @property
    def switch_interfaces(self) -> tuple[str, str]:
        """The switch's ends of the ``in`` and ``out`` cables. A rebuilt VNF need not wait for these to go."""
        return f"vnf{self.pid}-in", f"vnf{self.pid}-out"

    def alive(self) -> bool:
        return _birth(self.pid) == self.birth

    def kill(self) -> None:
        if self.alive():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)

    def inside(self, *argv: str) -> list[str]:
        """Return the command line that runs ``argv`` in the namespace."""
        return ["nsenter", f"--net=/proc/{self.pid}/ns/net", *argv]


def log_path(name: str) -> Path:
    """Return the file that takes the output of the instance with the id ``name``."""
    return Path(os.environ.get("OVS_RUNDIR", "/var/run/openvswitch"), "nsdp-vnfs", f"{name}.log")


@contextlib.contextmanager
def new_namespace(
    instruction: Instruction, ports: VnfPorts, folder: Path, timeout: float
) -> Iterator[Holder]:
    """Yield a VNF that forwards already. It outlives this process only if the block succeeds."""
    way_out = IN_INTERFACE if ports.in_port == ports.out_port else OUT_INTERFACE
    log = log_path(instruction.id)
    ready_file = log.with_suffix(".ready")
    process = _spawn(instruction, way_out, folder, log, ready_file)
    assert process.stdin and process.stdout
    try:
        with process.stdin as steps, process.stdout as greeting:
            if not greeting.readline():
                raise DriverError(f"cannot make a network namespace: {excerpt(log.read_bytes())}")
            holder = Holder(process.pid, _birth(process.pid) or "")
            _lay_cables(holder)
            if instruction.kind == "command":
                steps.write(b"start\n")
                _await_ready(process, instruction.command[0], log, ready_file, timeout)
            else:
                rules = instruction.rules if instruction.kind == "firewall" else ()
                nft = holder.inside("nft", "-f", "-")
                run_program(nft, _ruleset(rules, way_out), timeout=timeout, folder=folder, name="nft")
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
    """Remove what the instance with the id ``name`` has on disk."""
    for suffix in (".log", ".ready", ".pid"):
        log_path(name).with_suffix(suffix).unlink(missing_ok=True)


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
        "NSDP_READY_FILE": str(ready_file),
    }
    script = ["sh", "-c", _HOLD]
    if instruction.kind == "command":
        if not instruction.command:
            raise DriverError(f"function {instruction.function} is of kind command but gives no command")
        script = [*_OWN_PROCESSES, "sh", "-c", _RUN, "vnf", *instruction.command]
    log.parent.mkdir(mode=0o700, exist_ok=True)
    ready_file.write_bytes(b"")
    with log.open("wb") as output:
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


def _lay_cables(holder: Holder) -> None:
    inner = (IN_INTERFACE, OUT_INTERFACE)
    outside = "".join(
        f"link add {near} arp off up type veth peer name {far} netns {holder.pid}\n"
        for near, far in zip(holder.switch_interfaces, inner)
    )
    run_program(["ip", "-batch", "-"], outside)
    # Without IPv6 and ARP, the switch's ends say nothing of their own either. They have no carrier yet.
    for name in holder.switch_interfaces:
        with contextlib.suppress(FileNotFoundError):  # a kernel without IPv6
            Path("/proc/sys/net/ipv6/conf", name, "disable_ipv6").write_text("1")
    inside = "link set lo up\n" + "".join(f"link set {name} promisc on up\n" for name in inner)
    run_program(holder.inside("ip", "-batch", "-"), inside, name="ip")


def _ruleset(rules: tuple[str, ...], way_out: str) -> str:
    """Filter in one chain and forward in a later one, so that ``accept`` means what it usually does."""
    declarations: list[str] = []
    statements: list[str] = []
    depth = 0
    for line in rules:
        if depth > 0 or _DECLARATION.match(line):
            declarations.append(line)
            depth += line.count("{") - line.count("}")
        else:
            statements.append(line)
    hook = f'type filter hook ingress device "{IN_INTERFACE}" priority'
    return "\n".join(
        [
            "table netdev vnf {",
            *declarations,
            f"chain rules {{ {hook} 0;",
            *statements,
            "}",
            f'chain output {{ {hook} 100; fwd to "{way_out}"; }}',
            "}\n",
        ]
    )


def _await_ready(
    process: subprocess.Popen[bytes], program: str, log: Path, ready_file: Path, timeout: float
) -> None:
    began = time.monotonic()
    while True:
        said, waited = ready_file.read_bytes().split(), time.monotonic() - began
        if b"ended" in said or process.poll() is not None:
            raise DriverError(f"{program} ended, but must keep running: {excerpt(log.read_bytes())}")
        if b"ready" in said or (not said and waited >= min(_SILENT_READY_SECONDS, timeout)):
            return
        if waited >= timeout:
            raise DriverError(f"{program} was not ready in {timeout:g} s: {excerpt(log.read_bytes())}")
        time.sleep(0.002)


def _birth(pid: int) -> str | None:
    """Return the boot and the clock tick at which a live process began."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        os.readlink(f"/proc/{pid}/ns/net")  # a dying process lets go of this before its ports go down
    except (FileNotFoundError, ProcessLookupError):
        return None
    return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()}/{int(fields[19])}"
