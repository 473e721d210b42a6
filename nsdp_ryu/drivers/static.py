"""The ``static`` driver: the VNFs are already running, at the ports that the scenario gives."""

from __future__ import annotations

from nsdp_ryu.drivers.instruction import DriverError, Instruction, Running
from solver.model import VnfPorts


class StaticDriver:
    """Starts and stops nothing."""

    def apply(self, instruction: Instruction) -> VnfPorts | None:
        if instruction.action != "start":
            return None
        if instruction.ports is None:
            raise DriverError(f"node {instruction.node} lists no ports for {instruction.function} under vnfs")
        return instruction.ports

    def update(self, instruction: Instruction) -> bool:
        return False

    def running(self) -> list[Running]:
        return []
