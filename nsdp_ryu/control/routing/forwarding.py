"""Turns a demand's buckets into rules, and hands them to the installer."""

from __future__ import annotations

from collections.abc import Iterable

from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demands import Demand
from nsdp_ryu.control.routing.pinning import Pinning
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.rules import affinity
from nsdp_ryu.rules.attachments import Attachment
from nsdp_ryu.rules.buckets import Slots
from nsdp_ryu.rules.compiler import Compiler, GroupId, PinRoutes, chooser_switches, pin_switches
from nsdp_ryu.rules.pipeline import entry_rule
from nsdp_ryu.rules.routes import Site
from nsdp_ryu.rules.values import GROUP_IDS, Group, Rule


class DemandRules:
    def __init__(
        self, network: Network, installer: Installer, placement: Placement, pinning: Pinning
    ) -> None:
        self._network = network
        self._installer = installer
        self._placement = placement
        self._pinning = pinning
        self._last_group: dict[int, int] = {}
        self._compiled: dict[Site, Attachment | None] = {}  # each site as the oldest rules for it have it

    def install(self, demand: Demand, slots: Slots) -> None:
        """Ask for a demand's rules, or raise ``LabelsExhaustedError``."""
        native = self._network.settings.weights == "native"
        compiler = Compiler(self._installer.labels, self._attachment, native)
        if self._pinning.applies_to(demand):
            self._install_pinned(demand, slots, compiler)
            return
        demand.pins.clear()
        if slots == ((),):  # traffic with no chain that stays on one switch needs no label
            self._installer.want(demand.key, [[entry_rule(*at, None) for at in demand.entries]])
            return
        source, target, traffic = demand.key
        groups = self._groups(demand.group_ids, (source, target) if traffic.symmetric else (source,))
        entries: list[Rule] = [entry_rule(*at, groups[e.reply][1]) for at, e in demand.entries.items()]
        by_opener = traffic in self._network.classifier.by_opener and self._network.topology.has_conntrack(
            target
        )
        self._installer.want(demand.key, [*compiler.by_hash(slots, groups, by_opener), entries])

    def outdated(self, sites: Iterable[Site]) -> list[Site]:
        """Return those of the sites whose instance is no longer the one that rules were compiled for."""
        changed = [
            s
            for s in sites
            if s in self._compiled and self._compiled[s] != self._placement.inventory.attachment(s)
        ]
        for site in changed:
            del self._compiled[site]
        return changed

    def _install_pinned(self, demand: Demand, slots: Slots, compiler: Compiler) -> None:
        traffic, marks = demand.key.traffic, self._pinning.update(demand, slots)
        choosers = self._groups(demand.chooser_ids, chooser_switches(*demand.key))
        pins = [
            PinRoutes(pin.mark, pin.slots, self._groups(pin.group_ids, pin_switches(*demand.key, pin.slots)))
            for pin in demand.pins.values()
        ]
        phases = compiler.by_connection(traffic, marks, pins, choosers)
        into_pins = phases[2]
        for pin in demand.pins.values():
            pin.counters = []
        for rule in into_pins:
            chooser, mark = affinity.read_pin(rule) or (affinity.RELATED, 0)
            if chooser != affinity.RELATED:
                demand.pins[affinity.request_mark(mark)].counters.append(rule.key)
        entries: list[Rule] = [
            affinity.enter(entry_rule(*at, None), choosers[e.reply][1], e.reply)
            for at, e in demand.entries.items()
        ]
        # A dead pin's connections must get a new route at once, and not when the pin has drained.
        self._installer.want(demand.key, [*phases, entries], also_front=into_pins)

    def _attachment(self, site: Site) -> Attachment | None:
        attachment = self._placement.inventory.attachment(site)
        assert attachment or self._network.is_tap(site.function), "only intact routes are compiled"
        self._compiled.setdefault(site, attachment)
        return attachment

    def _groups(self, ids: list[int | None], dpids: Iterable[int]) -> list[GroupId]:
        """Return the requests' group and perhaps the replies', giving an id to any that has none."""
        groups = []
        for reply, dpid in enumerate(dpids):
            group_id = ids[reply]
            while group_id is None:
                pair = self._last_group[dpid] = (self._last_group.get(dpid, -2) + 2) % len(GROUP_IDS)
                if not self._installer.knows(Group(dpid, GROUP_IDS[pair + reply]).key):
                    group_id = ids[reply] = GROUP_IDS[pair + reply]
            groups.append((dpid, group_id))
        return groups
