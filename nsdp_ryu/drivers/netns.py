"""The ``netns`` driver: VNFs as network namespaces on the local Open vSwitch.

All state is in the ``external_ids`` of each VNF's ``in`` interface, so any process can carry on from another.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from nsdp_ryu.drivers.instruction import DriverError, Instruction, Running
from nsdp_ryu.drivers.namespace import Holder, new_namespace, remove_files
from nsdp_ryu.drivers.programs import run_program
from nsdp_ryu.drivers.shaping import limit_rates
from solver.model import VnfPorts

_FIRST_PORT = 32768  # Open vSwitch numbers ports below this when left to itself
_PORT_PAIRS = 16000
_RECORD_KEY = "nsdp-vnf"


@dataclass(frozen=True)
class Instance:
    """A VNF that the switch's database records. It may have died since."""

    running: Running
    holder: Holder
    recipe: str  # a digest of what it was built from


@dataclass(frozen=True)
class _Survey:
    bridges: dict[int, str]  # by dpid
    instances: dict[str, Instance]  # by id
    taken_ports: set[int]


class NetnsDriver:
    """Starts, sizes and removes VNFs. They outlive the process that started them."""

    def __init__(self, folder: Path, timeout: float = 10.0) -> None:
        self._folder = folder
        self._timeout = timeout
        self._lock = threading.Lock()
        self._port_owners: dict[int, str] = {}  # of every `in` port given out, oldest first

    def apply(self, instruction: Instruction) -> VnfPorts | None:
        if instruction.action == "start":
            return self.start(instruction)
        with _as_driver_error():
            instance = self._survey().instances.get(_checked_id(instruction))
            if instruction.action == "stop":
                self._remove(instance)
                remove_files(instruction.id)
            elif instruction.action != "scale":
                raise DriverError(f"unknown action {instruction.action!r}")
            elif instance and instance.holder.alive():
                _limit(instance.holder, instruction)
            else:
                raise DriverError(f"{instruction.function} is not running on {instruction.node}")
        return None

    def start(self, instruction: Instruction, ports: VnfPorts | None = None) -> VnfPorts:
        """Make sure that the instance runs at its new size: on ``ports``, or on ports of its own."""
        with _as_driver_error():
            survey = self._survey()
            old = survey.instances.get(_checked_id(instruction))
            if old and old.holder.alive() and old.recipe == _recipe(instruction):
                _limit(old.holder, instruction)
                return old.running.ports
            if instruction.dpid not in survey.bridges:
                raise DriverError(f"the local Open vSwitch has no bridge with dpid {instruction.dpid}")
            ports = ports or (old.running.ports if old else self._free_ports(instruction.id, survey))
            with new_namespace(instruction, ports, self._folder, self._timeout) as holder:
                running = Running(instruction.id, instruction.dpid, instruction.function, ports)
                self._plug(Instance(running, holder, _recipe(instruction)), survey.bridges[running.dpid], old)
                _limit(holder, instruction)
            return ports

    def running(self) -> list[Running]:
        """Return the live instances, and clear away the dead, which nobody else would ask to stop."""
        live = []
        with _as_driver_error():
            for instance in self.instances():
                if instance.holder.alive():
                    live.append(instance.running)
                else:
                    self._remove(instance)
        return live

    def instances(self) -> list[Instance]:
        """Return every recorded instance, live or dead."""
        return list(self._survey().instances.values())

    def _vsctl(self, *words: str) -> str:
        return run_program(["ovs-vsctl", *words], timeout=self._timeout)

    def _survey(self) -> _Survey:
        output = self._vsctl(
            *("--format=json", "--", "--columns=name,datapath_id", "list", "Bridge"),
            *("--", "--columns=ofport,external_ids", "list", "Interface"),
        )
        bridges, interfaces = (json.loads(table)["data"] for table in output.splitlines())
        records = [dict(ids[1]).get(_RECORD_KEY) for _, ids in interfaces]
        instances = [_read_record(record) for record in records if record]
        taken = {port for port, _ in interfaces if isinstance(port, int)}
        return _Survey(
            {int(dpid, 16): name for name, dpid in bridges if isinstance(dpid, str)},
            {instance.running.id: instance for instance in instances},
            taken | {instance.running.ports.in_port for instance in instances},
        )

    def _free_ports(self, name: str, survey: _Survey) -> VnfPorts:
        """Pick ports by the id, so that a stale rule does not lead into another function."""
        with self._lock:
            if len(self._port_owners) > _PORT_PAIRS // 2:
                del self._port_owners[next(iter(self._port_owners))]
            for step in range(_PORT_PAIRS):
                port = _FIRST_PORT + 2 * ((int(name, 16) + step) % _PORT_PAIRS)
                free = survey.taken_ports.isdisjoint((port, port + 1))
                if free and self._port_owners.setdefault(port, name) == name:
                    return VnfPorts(port, port + 1)
        raise DriverError("no OpenFlow port number is free for another VNF")

    def _plug(self, new: Instance, bridge: str, old: Instance | None) -> None:
        """Swap ``old`` for ``new`` in one transaction, and wait until the switch has the ports."""
        ports = new.running.ports
        numbers = [str(port) for port in dict.fromkeys((ports.in_port, ports.out_port))]
        names = new.holder.switch_interfaces[: len(numbers)]
        words = _unplug_words(new.holder) + (_unplug_words(old.holder) if old else [])
        for name, number in zip(names, numbers):
            words += [
                "--",
                "add-port",
                bridge,
                name,
                "--",
                "set",
                "Interface",
                name,
                f"ofport_request={number}",
            ]
        self._vsctl(
            *words, "--", "set", "Interface", names[0], f'external_ids:{_RECORD_KEY}="{_record(new)}"'
        )
        if old:
            old.holder.kill()
        given = self._vsctl(*(word for name in names for word in ("--", "get", "Interface", name, "ofport")))
        if given.split() != numbers:
            self._remove(new)
            raise DriverError(f"bridge {bridge} did not take the VNF on ports {' and '.join(numbers)}")

    def _remove(self, instance: Instance | None) -> None:
        if instance:
            # Killed first: an interruption then leaves a dead record, not a process that nothing records.
            instance.holder.kill()
            self._vsctl(*_unplug_words(instance.holder))


@contextlib.contextmanager
def _as_driver_error() -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise DriverError(f"the netns driver failed: {error}") from None


def _checked_id(instruction: Instruction) -> str:
    if not re.fullmatch("[0-9a-f]{12}", instruction.id):
        raise DriverError(f"the id {instruction.id!r} is not 12 hex digits")
    return instruction.id


def _limit(holder: Holder, instruction: Instruction) -> None:
    # On the way in: what a function drops or compresses took its capacity all the same.
    limit_rates({holder.switch_interfaces[0]: instruction.max_rate_bps})


def _unplug_words(holder: Holder) -> list[str]:
    return [word for name in holder.switch_interfaces for word in ("--", "--if-exists", "del-port", name)]


def _recipe(instruction: Instruction) -> str:
    parts = [instruction.dpid, instruction.function, instruction.kind, instruction.rules, instruction.command]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def _record(instance: Instance) -> str:
    running, holder = instance.running, instance.holder
    fields: list[Any] = [running.id, running.dpid, quote(running.function, safe="")]
    fields += [running.ports.in_port, running.ports.out_port, holder.pid, holder.birth, instance.recipe]
    return " ".join(map(str, fields))


def _read_record(record: str) -> Instance:
    name, dpid, function, in_port, out_port, pid, birth, recipe = record.split(" ")
    running = Running(name, int(dpid), unquote(function), VnfPorts(int(in_port), int(out_port)))
    return Instance(running, Holder(int(pid), birth), recipe)
