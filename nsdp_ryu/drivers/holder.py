"""The process that stands for a VNF of the ``netns`` driver."""

from __future__ import annotations

import contextlib
import hashlib
import os
import signal
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Holder:
    """The process that keeps a namespace alive. ``birth`` tells it from a later one with its pid."""

    pid: int
    birth: str

    @classmethod
    def of(cls, pid: int) -> Holder:
        return cls(pid, _birth(pid) or "")

    @property
    def switch_interfaces(self) -> tuple[str, str]:
        """The switch's ends of the ``in`` and ``out`` cables. A rebuilt VNF need not wait for these to go."""
        return f"vnf{self.pid}-in", f"vnf{self.pid}-out"

    @property
    def queue_interface(self) -> str:
        """Where both directions queue for one rate limit. It may outlast the process and its pid."""
        return "vnf" + hashlib.sha256(f"{self.pid} {self.birth}".encode()).hexdigest()[:12]

    def alive(self) -> bool:
        return _birth(self.pid) == self.birth

    def runs_command(self) -> bool:
        """Tell whether the VNF is a program of the user's, which ``unshare`` stays behind to watch."""
        return Path(f"/proc/{self.pid}/cmdline").read_bytes().startswith(b"unshare")

    def kill(self) -> None:
        if self.alive():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)

    def inside(self, *argv: str) -> list[str]:
        """Return the command line that runs ``argv`` in the namespace."""
        return ["nsenter", f"--net=/proc/{self.pid}/ns/net", *argv]


def _birth(pid: int) -> str | None:
    """Return the boot and the clock tick at which a live process began."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        os.readlink(f"/proc/{pid}/ns/net")  # a dying process lets go of this before its ports go down
    except (FileNotFoundError, ProcessLookupError):
        return None
    return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()}/{int(fields[19])}"
