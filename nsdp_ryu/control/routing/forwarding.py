"""Compiles a demand for the running network, and hands its rules to the installer."""

from __future__ import annotations

from collections.abc import Iterable

from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demand import Demand
from nsdp_ryu.control.routing.pinning import Pinning
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.rules.attachments import Attachment
from nsdp_ryu.rules.buckets import Slots
from nsdp_ryu.rules.compiler import Compiler, DemandSpec
from nsdp_ryu.rules.features import Feature
from nsdp_ryu.rules.routes import Site
from nsdp_ryu.rules.values import GROUP_IDS, Group, GroupKind, Key


class Forwarding:
    def __init__(
        self, network: Network, installer: Installer, placement: Placement, pinning: Pinning
    ) -> None:
        self._network = network
        self._installer = installer
        self._placement = placement
        self._pinning = pinning
        # A demand may keep the id of an adopted group that has been deleted, so no other is ever given it.
        self.adopted_groups: set[Key] = set()
        self._last_group: dict[int, int] = {}
        self._compiled: dict[Site, Attachment | None] = {}  # each site as the oldest rules for it have it

    def install(self, demand: Demand, slots: Slots) -> None:
        """Ask for a demand's rules, or raise ``LabelsExhaustedError``."""
        pins = self._pinning.update(demand, slots)
        entries = {key: entry.reply for key, entry in demand.entries.items()}
        native = self._network.settings.weights == "native"
        compiler = Compiler(
            self._installer.labels, self._network.zones, self._attachment, self._empty_group, native
        )
        rules = compiler.compile(
            DemandSpec(demand.key, demand.segment, slots, entries, pins, demand.group_ids)
        )
        self._pinning.counted_by(demand, rules.counters)
        self._installer.want(demand.key, rules.phases, also_front=rules.of_pins)
        for entry in demand.entries.values():
            entry.sent = True

    def outdated(self, sites: Iterable[Site]) -> list[Site]:
        """Return those of the sites whose instance is no longer the one that rules were compiled for."""
        attachment = self._placement.inventory.attachment
        changed = [s for s in sites if s in self._compiled and self._compiled[s] != attachment(s)]
        for site in changed:
            del self._compiled[site]
        return changed

    def _attachment(self, site: Site) -> Attachment | None:
        attachment = self._placement.inventory.attachment(site)
        assert attachment or self._network.may_bypass(site.function), "only intact routes are compiled"
        self._compiled.setdefault(site, attachment)
        return attachment

    def _empty_group(self, dpid: int, reply: bool, group_id: int | None) -> Group:
        while group_id is None:
            pair = self._last_group[dpid] = (self._last_group.get(dpid, -2) + 2) % len(GROUP_IDS)
            key = Group(dpid, GROUP_IDS[pair + reply]).key
            if not (self._installer.knows(key) or key in self.adopted_groups):
                group_id = GROUP_IDS[pair + reply]
        # Without select groups it has one bucket at most. An indirect group could not be empty.
        lacking = self._network.topology.lacks(dpid, Feature.SELECT_GROUPS)
        return Group(dpid, group_id, GroupKind.ALL if lacking else GroupKind.SELECT)
