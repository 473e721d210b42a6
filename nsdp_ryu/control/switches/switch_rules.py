"""Keeps each switch's own rules, those that belong to no demand, up to date."""

from __future__ import annotations

from typing import NamedTuple

from nsdp_ryu.control.backoff import Backoff
from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.rules.pipeline import meter_ids, switch_phases
from nsdp_ryu.rules.values import Meter, Rule
from nsdp_ryu.scheduler import Budget, Scheduler


class SwitchKey(NamedTuple):
    dpid: int


class SwitchRules:
    def __init__(
        self, scheduler: Scheduler, network: Network, journal: Journal, installer: Installer
    ) -> None:
        self.classifier = network.classifier  # lags behind the scenario's while a reload is prepared
        self._scheduler = scheduler
        self._network = network
        self._journal = journal
        self._installer = installer
        self._stale: set[int] = set()
        self._retries: dict[int, Backoff] = {}
        network.hosts.switch_changed.connect(self._hosts_changed)

    @property
    def runnable(self) -> bool:
        return any(map(self._can_start, self._stale))

    def refresh(self, dpid: int) -> None:
        if dpid in self._network.topology.switches:
            self._stale.add(dpid)

    def current(self, dpid: int) -> bool:
        """Tell whether a switch has confirmed all that we know it should have."""
        waiting = dpid in self._stale or self._network.hosts.switch_changed.on_its_way(dpid)
        return not waiting and not self._installer.working_for(SwitchKey(dpid))

    def forget(self, dpid: int) -> None:
        self._stale.discard(dpid)
        self.confirmed(dpid)
        self._installer.want(SwitchKey(dpid), ())

    def run(self, budget: Budget) -> None:
        network = self._network
        for dpid in list(filter(self._can_start, self._stale)):
            self._stale.remove(dpid)
            switch = network.topology.switches[dpid]
            phases = switch_phases(
                dpid,
                self.classifier,
                switch.ports,
                network.hosts.attached(dpid),
                meter_ids(switch.max_meters),
                network.settings.packet_in_rate,
            )
            self._installer.want(SwitchKey(dpid), phases)
            if budget.spent:
                return

    def confirmed(self, dpid: int) -> None:
        self._retries.pop(dpid, None)
        self._journal.clear(SwitchKey(dpid))

    def refused(self, rule: Rule, error: str) -> None:
        network, dpid = self._network, rule.dpid
        if dpid not in network.topology.switches:
            return
        self._stale.add(dpid)
        if isinstance(rule, Meter):
            network.topology.switches[dpid].max_meters = 0
            self._journal.warn(f"{network.name(dpid)} refused a meter, so only the controller limits floods")
        else:
            self._retries.setdefault(dpid, Backoff()).fail(self._scheduler.now)
            self._journal.fault(SwitchKey(dpid), f"{network.name(dpid)} refused a rule: {error}")

    def _hosts_changed(self, dpids: list[int]) -> None:
        for dpid in dpids:
            self.refresh(dpid)

    def _can_start(self, dpid: int) -> bool:
        # One update at a time, or a stream of new hosts would keep any from finishing.
        retry = self._retries.get(dpid)
        waiting = retry is not None and retry.waiting(self._scheduler.now)
        return (
            self._network.topology.online(dpid)
            and not waiting
            and not self._installer.working_for(SwitchKey(dpid))
        )
