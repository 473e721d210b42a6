"""The ``netns`` driver: VNFs as network namespaces on the local Open vSwitch.

Each VNF is recorded in the ``external_ids`` of its ``in`` interface, for any later process to find.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import re
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from nsdp_ryu.drivers import ovsdb
from nsdp_ryu.drivers.holder import Holder
from nsdp_ryu.drivers.instruction import RULE_KINDS, DriverError, Instruction, Running
from nsdp_ryu.drivers.interfaces import set_mtu
from nsdp_ryu.drivers.modes import MODES, rules_of, set_conntrack_timeouts
from nsdp_ryu.drivers.namespace import finished_holders, load_rules, new_namespace, remove_files
from nsdp_ryu.drivers.programs import run_program
from nsdp_ryu.drivers.ruleset import Table, declaration_digests
from nsdp_ryu.drivers.shaping import limit_rates, remove_queue, share_queue
from solver.model import VnfPorts

_FIRST_PORT = 32768  # Open vSwitch numbers ports below this when left to itself
_PORT_PAIRS = 16000
_STARTS_AT_ONCE = 3  # more would keep ovs-vswitchd reconfiguring, and its links would miss their probes
# The usual MTU, and the largest in common use. Programs such as Suricata size their buffers by it.
_STANDARD_MTU, _JUMBO_MTU = 1500, 9216
_RECORD_KEY = "nsdp-vnf"


@dataclass(frozen=True)
class Instance:
    """A VNF that the switch's database records. It may have died since."""

    running: Running
    holder: Holder
    recipe: str  # a digest of what it was built from
    mode: str = "tagged"
    revision: str | None = None
    declarations: Mapping[str, str] | None = None  # digests by name; earlier releases record none


class NetnsDriver:
    """Starts, sizes and removes VNFs. They outlive the process that started them."""

    def __init__(self, folder: Path, timeout: float = 10.0) -> None:
        self._folder = folder
        self._timeout = timeout
        self._lock = threading.Lock()
        self._turns = threading.BoundedSemaphore(_STARTS_AT_ONCE)
        self._port_owners: dict[int, str] = {}  # of every `in` port given out, oldest first

    def apply(self, instruction: Instruction) -> VnfPorts | None:
        if instruction.action == "start":
            # A command may take long to be ready, and must not keep the others waiting.
            with contextlib.nullcontext() if instruction.kind == "command" else self._turns:
                return self.start(instruction)
        with _as_driver_error():
            survey = ovsdb.survey(self._timeout)
            instance = _instances(survey).get(_checked_id(instruction))
            if instruction.action == "stop":
                if instance:
                    self._remove(instance.holder, survey)
                _kill(finished_holders(instruction.id))
                remove_files(instruction.id)
            elif instruction.action != "scale":
                raise DriverError(f"unknown action {instruction.action!r}")
            elif instance and instance.holder.alive():
                self._resize(instance, instruction, survey)
            else:
                raise DriverError(f"{instruction.function} is not running on {instruction.node}")
        return None

    def start(self, instruction: Instruction, ports: VnfPorts | None = None) -> VnfPorts:
        """Make sure that the instance runs at its new size: on ``ports``, or on ports of its own."""
        with _as_driver_error():
            survey = ovsdb.survey(self._timeout)
            old = _instances(survey).get(_checked_id(instruction))
            if old and self._update(old, instruction):
                self._resize(old, instruction, survey)
                return old.running.ports
            if instruction.dpid not in survey.bridges:
                raise DriverError(f"the local Open vSwitch has no bridge with dpid {instruction.dpid}")
            ports = ports or (old.running.ports if old else self._free_ports(instruction.id, survey))
            _kill({*finished_holders(instruction.id), *([old.holder] if old else [])})
            self._build(instruction, ports, old, survey)
            return ports

    def update(self, instruction: Instruction) -> bool:
        """Change a live instance's rules in one transaction. Decline if more than its rules would change."""
        with _as_driver_error():
            instance = _instances(ovsdb.survey(self._timeout)).get(_checked_id(instruction))
            return instance is not None and self._update(instance, instruction)

    def running(self) -> list[Running]:
        """Return the live instances, and clear away the dead and the unplugged, which nobody would stop."""
        live = []
        with _as_driver_error():
            finished = finished_holders()  # before the survey, which then has all that are still plugged in
            survey = ovsdb.survey(self._timeout)
            instances = _instances(survey).values()
            _kill(set(finished) - {instance.holder for instance in instances})
            for instance in instances:
                if instance.holder.alive():
                    live.append(replace(instance.running, mode=instance.mode, revision=instance.revision))
                else:
                    self._remove(instance.holder, survey)
        return live

    def instances(self) -> list[Instance]:
        """Return every recorded instance, live or dead."""
        return list(_instances(ovsdb.survey(self._timeout)).values())

    def _update(self, old: Instance, instruction: Instruction) -> bool:
        new = _instance(instruction, old.running.ports, old.holder)
        if not old.holder.alive():
            return False
        if old.recipe != new.recipe:
            filters = instruction.kind in RULE_KINDS and not old.holder.runs_command()
            if not (filters and (old.running, old.mode) == (new.running, new.mode)):
                return False
            self._replace_rules(old, new, instruction)
        if old != new:
            self._save(new)
        return True

    def _replace_rules(self, old: Instance, new: Instance, instruction: Instruction) -> None:
        def load(*options: str) -> None:
            load_rules(old.holder, rules.replacing(table, kept), self._folder, self._timeout, *options)

        rules, declared = MODES[new.mode].filter(old.holder, rules_of(instruction)), new.declarations or {}
        table = Table.read(run_program(old.holder.inside("nft", "--terse", "list", "ruleset"), name="nft"))
        if old.declarations is not None:
            kept = {name for name, digest in declared.items() if old.declarations.get(name) == digest}
        else:  # whatever such a set was declared with will expire
            kept = {name for name in declared if re.search(r"\ttimeout \d", table.sets.get(name, ""))}
            try:
                load("--check")
            except DriverError:
                kept = set()
        load("--check")
        # If this process dies now, nobody knows which rules hold, and the record must claim neither.
        certain = {name: declared[name] for name in kept}
        self._save(replace(old, recipe="", revision="unknown", declarations=certain))
        load()
        set_conntrack_timeouts(old.holder, instruction)

    def _save(self, instance: Instance) -> None:
        ovsdb.set_external_ids(self._timeout, instance.holder.switch_interfaces[0], _record(instance))

    def _build(
        self, instruction: Instruction, ports: VnfPorts, old: Instance | None, survey: ovsdb.Survey
    ) -> None:
        # Programs and the userspace datapath need finished frames. Only an IP stack makes unfinished ones.
        in_userspace = survey.bridges[instruction.dpid] in survey.userspace_bridges
        has_ip_stack = instruction.mode in MODES and MODES[instruction.mode].two_way
        offloads = not (instruction.kind == "command" or (in_userspace and has_ip_stack))
        # Ports with a jumbo MTU make the userspace datapath many times slower, even while they are idle.
        mtu = _network_mtu(survey) if in_userspace else _JUMBO_MTU
        with new_namespace(
            instruction, ports, self._folder, self._timeout, mtu=mtu, offloads=offloads
        ) as holder:
            new = _instance(instruction, ports, holder)
            self._plug(new, old, survey)
            if MODES[new.mode].two_way:
                share_queue(holder.queue_interface, holder.switch_interfaces)
            _limit(new, instruction)

    def _resize(self, instance: Instance, instruction: Instruction, survey: ovsdb.Survey) -> None:
        name, mtu = instance.holder.switch_interfaces[0], _network_mtu(survey)
        if any(port.name == name and 0 < port.mtu < mtu for port in survey.ports):
            set_mtu(instance.holder, mtu)
        _limit(instance, instruction)

    def _free_ports(self, name: str, survey: ovsdb.Survey) -> VnfPorts:
        """Pick ports by the id, so that a stale rule does not lead into another function."""
        taken = {port.number for port in survey.ports}
        taken.update(instance.running.ports.in_port for instance in _instances(survey).values())
        with self._lock:
            if len(self._port_owners) > _PORT_PAIRS // 2:
                del self._port_owners[next(iter(self._port_owners))]
            for step in range(_PORT_PAIRS):
                port = _FIRST_PORT + 2 * ((int(name, 16) + step) % _PORT_PAIRS)
                if taken.isdisjoint((port, port + 1)) and self._port_owners.setdefault(port, name) == name:
                    return VnfPorts(port, port + 1)
        raise DriverError("no OpenFlow port number is free for another VNF")

    def _plug(self, new: Instance, old: Instance | None, survey: ovsdb.Survey) -> None:
        """Put ``new`` on its bridge, in place of ``old``."""
        bridge, ports = survey.bridges[new.running.dpid], new.running.ports
        names = new.holder.switch_interfaces
        added = [ovsdb.Port(names[0], ports.in_port, _record(new))]
        if ports.out_port != ports.in_port:
            added.append(ovsdb.Port(names[1], ports.out_port, {}))
        # A dead VNF whose process had the same pid may still have ports of the same names.
        stale = [*names, *(old.holder.switch_interfaces if old else ())]
        if ovsdb.change_ports(survey, self._timeout, stale, bridge, added) != [port.number for port in added]:
            self._remove(new.holder, ovsdb.survey(self._timeout))
            raise DriverError(
                f"bridge {bridge} did not take the VNF on ports {ports.in_port} and {ports.out_port}"
            )

    def _remove(self, holder: Holder, survey: ovsdb.Survey) -> None:
        # Killed first: an interruption then leaves a dead record, not a process that nothing records.
        _kill([holder])
        ovsdb.change_ports(survey, self._timeout, holder.switch_interfaces)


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


def _kill(holders: Iterable[Holder]) -> None:
    for holder in holders:
        holder.kill()
        remove_queue(holder.queue_interface)


def _limit(instance: Instance, instruction: Instruction) -> None:
    # On the way in: what a function drops or compresses took its capacity all the same.
    holder, mode = instance.holder, MODES[instance.mode]
    queue = holder.queue_interface if mode.two_way else holder.switch_interfaces[0]
    limit_rates({queue: instruction.max_rate_bps}, labelled=mode.labelled)


def _network_mtu(survey: ovsdb.Survey) -> int:
    """Return the largest MTU among the ports of hosts and cables."""
    others = (port.mtu for port in survey.ports if not re.fullmatch(r"vnf\d+-(in|out)", port.name))
    return min(max([_STANDARD_MTU, *others]), _JUMBO_MTU)


def _instances(survey: ovsdb.Survey) -> dict[str, Instance]:
    records = (port.external_ids.get(_RECORD_KEY) for port in survey.ports)
    return {instance.running.id: instance for instance in map(_read_record, filter(None, records))}


def _instance(instruction: Instruction, ports: VnfPorts, holder: Holder) -> Instance:
    running = Running(instruction.id, instruction.dpid, instruction.function, ports, instruction.address)
    digests = declaration_digests(rules_of(instruction))
    return Instance(running, holder, _recipe(instruction), instruction.mode, instruction.revision, digests)


def _recipe(instruction: Instruction) -> str:
    parts = [instruction.dpid, instruction.function, instruction.kind, instruction.rules, instruction.command]
    if instruction.mode != "tagged":  # as in the records of running VNFs
        parts += [instruction.mode, instruction.address]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def _record(instance: Instance) -> dict[str, str]:
    fields = asdict(instance)
    del fields["running"]["mode"], fields["running"]["revision"]  # they stand beside it
    return {_RECORD_KEY: json.dumps(fields)}


def _read_record(record: str) -> Instance:
    fields = json.loads(record)
    running = Running(**{**fields["running"], "ports": VnfPorts(**fields["running"]["ports"])})
    return Instance(**{**fields, "running": running, "holder": Holder(**fields["holder"])})
