"""Keeps each switch's own rules, those that belong to no demand, up to date."""

from __future__ import annotations

from typing import NamedTuple

from nsdp_ryu.control.backoff import Backoff
from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.switches.capabilities import Capabilities
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.rules import features
from nsdp_ryu.rules.drop_reasons import DropReason, drop_reason
from nsdp_ryu.rules.features import Feature
from nsdp_ryu.rules.pipeline import Conntrack, meter_ids, switch_phases
from nsdp_ryu.rules.tables import Deliver
from nsdp_ryu.rules.values import Flow, Key, Meter, Rule
from nsdp_ryu.scheduler import Budget, Scheduler

NO_MASKS = DropReason(
    "no_masked_ports",
    "packets that might lie in a range of ports",
    f"the switch cannot match masked ports; match ranges of up to {features.MOST_EXACT_RULES} ports",
)
NO_TABLES = DropReason(
    "too_few_tables", "frames from hosts", "the switch has too few flow tables to serve hosts"
)
# The errors of a switch that does not know an action, a field or a table, and not those of a full one.
_UNSUPPORTED = ("OFPBAC_", "OFPBMC_", "OFPBIC_", "OFPBRC_", "BAD_TABLE_ID", "UNSUP", "experimenter")


class SwitchKey(NamedTuple):
    dpid: int


class _LastResortKey(NamedTuple):
    dpid: int
    owner: str = "last resort"  # as tuples, keys with a dpid alone would be equal


class SwitchRules:
    def __init__(
        self,
        scheduler: Scheduler,
        network: Network,
        journal: Journal,
        installer: Installer,
        capabilities: Capabilities,
    ) -> None:
        self.classifier = network.classifier  # lags behind the scenario's while a reload is prepared
        self._scheduler = scheduler
        self._network = network
        self._journal = journal
        self._installer = installer
        self._stale: set[int] = set()
        self._tracking = False  # stays true, since demands of an earlier scenario may still use those rules
        self._retries: dict[int, Backoff] = {}
        self._capabilities = capabilities
        self._stand_ins: dict[int, set[Key]] = {}  # rules that drop what a switch cannot tell apart
        network.hosts.switch_changed.connect(self._refresh_each)
        capabilities.found.connect(self._refresh_each)

    @property
    def runnable(self) -> bool:
        return any(map(self._can_start, self._stale))

    def refresh(self, dpid: int) -> None:
        if dpid in self._network.topology.switches:
            self._stale.add(dpid)

    def refresh_all(self) -> None:
        self._refresh_each(list(self._network.topology.switches))

    def current(self, dpid: int) -> bool:
        """Tell whether a switch has confirmed all that we know it should have."""
        waiting = dpid in self._stale or self._network.hosts.switch_changed.on_its_way(dpid)
        return not waiting and not self._installer.working_for(SwitchKey(dpid))

    def delivers(self, dpid: int, mac: str) -> bool:
        """Tell whether a switch has confirmed its rule for frames to a host."""
        table = self._installer.tables.get(dpid)
        return table is not None and Deliver.HOST.flow(dpid, {"eth_dst": mac}).key in table.rules

    def forget(self, dpid: int) -> None:
        self._stale.discard(dpid)
        self._stand_ins.pop(dpid, None)
        self._journal.clear((NO_MASKS, dpid))
        self._mended(dpid)
        self._installer.want(SwitchKey(dpid), ())

    def drop_reason(self, rule: Flow) -> DropReason | None:
        if rule.key in self._stand_ins.get(rule.dpid, ()):
            return NO_MASKS
        reason = drop_reason(rule)
        return NO_TABLES if reason and self._network.topology.lacks(rule.dpid, Feature.TABLES) else reason

    def run(self, budget: Budget) -> None:
        for dpid in list(filter(self._can_start, self._stale)):
            self._stale.remove(dpid)
            self._installer.want(SwitchKey(dpid), self._phases(dpid))
            if budget.spent:
                return

    def confirmed(self, dpid: int) -> None:
        self._mended(dpid)
        if dpid not in self._stale:  # or else they may be fitted to what it lacked before it reconnected
            self._capabilities.rules_confirmed(dpid)
            if self._uses_conntrack(dpid):
                self._capabilities.test_reassembly(dpid)

    def shows_lack(self, rule: Rule, error: str) -> None:
        """Take any refusal, which may show that its switch has no conntrack."""
        unsupported = any(code in error for code in _UNSUPPORTED) and Feature.CONNTRACK in features.needed_by(
            rule
        )
        if unsupported and self._network.topology.has_conntrack(rule.dpid):
            self._capabilities.lacks(rule.dpid, [Feature.CONNTRACK])

    def refused(self, rule: Rule, error: str) -> None:
        network, dpid = self._network, rule.dpid
        if dpid not in network.topology.switches:
            return
        self._stale.add(dpid)
        lacks = network.topology.switches[dpid].lacks
        if isinstance(rule, Meter):
            network.topology.switches[dpid].max_meters = 0
            self._capabilities.lacks(dpid, [Feature.METERS])
        elif not lacks & features.needed_by(rule):  # or else the next rules make do without
            self._retries.setdefault(dpid, Backoff()).fail(self._scheduler.now)
            # The phases after the refused rule's wait for it, and discovery must not.
            self._installer.want(_LastResortKey(dpid), [features.last_resort_rules(dpid)])
            self._journal.fault(
                SwitchKey(dpid),
                f"{network.name(dpid)} refused a rule: {error}; until it takes it, its hosts may be cut off",
            )

    def _mended(self, dpid: int) -> None:
        if self._retries.pop(dpid, None):
            self._installer.want(_LastResortKey(dpid), ())
        self._journal.clear(SwitchKey(dpid))

    def _phases(self, dpid: int) -> list[list[Rule]]:
        """Return the rules that a switch can hold, in place of those that it should."""
        network = self._network
        switch, lacks = network.topology.switches[dpid], network.topology.switches[dpid].lacks
        if Feature.TABLES in lacks:
            return [features.transit_rules(dpid)]
        self._tracking |= network.classifier.needs_conntrack
        phases = switch_phases(
            dpid,
            self.classifier,
            switch.ports,
            network.hosts.attached(dpid),
            meter_ids(switch.max_meters),
            network.settings.packet_in_rate,
            Conntrack(network.zones, switch.reassembles) if self._uses_conntrack(dpid) else None,
        )
        stand_ins: set[Key] = set()
        if Feature.MASKED_PORTS in lacks:
            phases = [features.without_masked_ports(phase, stand_ins) for phase in phases]
        self._stand_ins[dpid] = stand_ins
        if stand_ins:
            self._journal.fault(
                (NO_MASKS, dpid),
                f"{self._network.name(dpid)} cannot match masked ports, which a range of more than"
                f" {features.MOST_EXACT_RULES} ports needs, so it drops whatever might lie in that range;"
                " narrow the service's range, or attach its hosts to another switch",
            )
        else:
            self._journal.clear((NO_MASKS, dpid))
        return phases

    def _uses_conntrack(self, dpid: int) -> bool:
        return self._tracking and self._network.topology.has_conntrack(dpid)

    def _refresh_each(self, dpids: list[int]) -> None:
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
