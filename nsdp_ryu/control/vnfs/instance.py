"""One VNF instance as the controller knows it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum
from itertools import islice
from typing import NamedTuple

from nsdp_ryu.control.backoff import Backoff
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.vnfs.sizing import Allowance
from nsdp_ryu.drivers.instruction import RULE_KINDS, Instruction
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules.routes import Site
from nsdp_ryu.rules.values import fingerprint
from solver.model import Function, VnfPorts
from solver.settings import ControllerSettings


class InstanceState(Enum):
    STARTING = "starting"
    READY = "ready"
    UNREACHABLE = "unreachable"  # its ports are down or out of sight, but it is not known to have died
    FAILED = "failed"
    STOPPING = "stopping"


class Loss(NamedTuple):
    """The instance that served a site is gone, with its state."""

    site: Site
    reason: str  # died, hung or was replaced


@dataclass
class Instance:
    id: str
    site: Site
    function: Function
    settings: ControllerSettings  # of the driver that runs it
    revision: str | None  # of the function's definition that it runs, if that is known
    wanted: Allowance
    given: Allowance | None = None  # as the driver last confirmed
    asked: Allowance | None = None
    state: InstanceState = InstanceState.STARTING
    ports: VnfPorts | None = None
    since: float = 0.0
    hung: bool = False  # so it must be stopped before it is started again
    busy: bool = False  # an instruction is under way
    retry: Backoff = field(default_factory=Backoff)
    address: str | None = None  # a NAT's
    declined: str | None = None  # the revision that the driver would not change it to
    update_retry: Backoff = field(default_factory=Backoff)
    kept_until: float = 0.0  # it is not stopped before, used or not

    @property
    def alive(self) -> bool:
        return self.state in (InstanceState.READY, InstanceState.UNREACHABLE)

    def may_become(self, revision: str, network: Network) -> bool:
        """Tell whether new rules may be all that it needs to be up to date. The driver has the last word."""
        old, new = self.function, network.scenario.functions.get(self.site.function)
        if new is None or revision == self.declined or _driver(self.settings) != _driver(network.settings):
            return False
        return self.alive and old.mode == new.mode and old.kind in RULE_KINDS and new.kind in RULE_KINDS

    @property
    def switch_ports(self) -> set[Port]:
        numbers = (self.ports.in_port, self.ports.out_port) if self.ports else ()
        return {(self.site.dpid, number) for number in numbers}

    def max_rate_bps(self, size: Allowance, network: Network) -> int | None:
        # A reload can change the requirement of an instance that runs on.
        function = network.scenario.functions.get(self.site.function, self.function)
        need = function.requirement_on(network.name(self.site.dpid))
        return round(size.limit / need * network.scenario.flow_unit) if need else None

    def instruction(self, action: str, network: Network) -> Instruction:
        function, revision, running = self.function, self.revision, action != "stop"
        if action in ("start", "update"):
            function, revision = network.scenario.functions[function.name], revision_at(self.site, network)
        return Instruction(
            action,
            self.id,
            network.name(self.site.dpid),
            self.site.dpid,
            function.name,
            self.wanted.units if running else 0,
            self.max_rate_bps(self.wanted, network) if running else None,
            function.kind,
            function.rules,
            function.command,
            network.static.get(self.site),
            mode=function.mode,
            address=self.address,
            revision=revision,
        )


def revision_at(site: Site, network: Network) -> str:
    """Name all that defines a site's instance. A new one takes this as its id, and keeps it through edits."""
    function = network.scenario.functions.get(site.function)
    program = function and (function.kind, function.rules, function.command)
    identity: list[object] = [tuple(site), _driver(network.settings), network.static.get(site) or program]
    if function and function.mode != "tagged":  # as in the ids of running instances
        identity += function.mode, function.addresses
    return f"{fingerprint(tuple(identity)):012x}"


def _driver(settings: ControllerSettings) -> tuple[object, ...]:
    return settings.driver, settings.command, settings.url


def nat_address(site: Site, network: Network, taken: Iterable[str]) -> str | None:
    """Choose a NAT instance's address: the one that its node's position gives it, or else the next free."""
    function = network.scenario.functions.get(site.function)
    if function is None or function.addresses is None:
        return None
    nodes = [node.dpid for node in network.scenario.nodes if not network.static or site.function in node.vnfs]
    position = nodes.index(site.dpid) if site.dpid in nodes else 0
    pool = [str(address) for address in islice(function.addresses.hosts(), 2 * len(nodes) + 1)]
    in_order = pool[position % len(pool) :] + pool[: position % len(pool)]
    barred = set() if network.static else set(taken)
    return next((address for address in in_order if address not in barred), None)
