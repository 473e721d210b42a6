"""Keeps the rules on each switch that use its connection tracker, and finds the switches that have none."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.switches.shortcomings import Shortcomings
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.rules import affinity
from nsdp_ryu.rules.features import Feature
from nsdp_ryu.rules.registers import needs_tracker
from nsdp_ryu.rules.tracker_classifier import tracker_classifier_rules
from nsdp_ryu.rules.values import Rule
from nsdp_ryu.scheduler import Scheduler

# The errors of a switch that does not know an action, a field or a table, and not those of a full one.
_UNSUPPORTED = ("OFPBAC_", "OFPBMC_", "OFPBIC_", "OFPBRC_", "BAD_TABLE_ID", "UNSUP", "experimenter")


class TrackerKey(NamedTuple):
    dpid: int
    owner: str = "tracker"


class Tracking:
    def __init__(
        self,
        scheduler: Scheduler,
        network: Network,
        journal: Journal,
        installer: Installer,
        shortcomings: Shortcomings,
    ) -> None:
        self._network = network
        self._journal = journal
        self._installer = installer
        self._shortcomings = shortcomings
        self._needed = (
            False  # stays true, since demands of a scenario that was edited may still use the rules
        )
        self._refused: set[int] = set()
        shortcomings.found.connect(self.refresh)
        network.hosts.switch_changed.connect(self.refresh)
        scheduler.every(2.0, self._try_again)

    def refresh(self, dpids: Iterable[int]) -> None:
        network, classifier = self._network, self._network.classifier
        self._needed |= classifier.needs_tracker
        for dpid in dpids if self._needed else ():
            if network.topology.has_tracker(dpid):
                zones = affinity.zone_rules(dpid, network.hosts.attached(dpid).macs)
                phases: list[list[Rule]] = [
                    [*affinity.tracker_rules(dpid), *zones],
                    tracker_classifier_rules(dpid, classifier),
                ]
                self._installer.want(TrackerKey(dpid), phases)
            else:
                self._installer.want(TrackerKey(dpid), ())
                self._journal.clear(TrackerKey(dpid))

    def confirmed(self, dpid: int) -> None:
        self._journal.clear(TrackerKey(dpid))

    def refused(self, dpid: int, error: str) -> None:
        """Take the refusal of one of this module's rules by a switch that has a tracker."""
        if self._network.topology.has_tracker(dpid):
            self._refused.add(dpid)
            text = f"{self._network.name(dpid)} refused a rule for its connection tracker: {error}"
            self._journal.fault(TrackerKey(dpid), text)

    def shows_lack(self, rule: Rule, error: str) -> None:
        """Take any refusal, which may show that its switch has no tracker."""
        topology = self._network.topology
        if topology.has_tracker(rule.dpid) and needs_tracker(rule) and any(e in error for e in _UNSUPPORTED):
            self._shortcomings.lacks(rule.dpid, [Feature.CONNECTION_TRACKER])

    def _try_again(self) -> None:
        refused, self._refused = self._refused, set()
        self.refresh(refused)
