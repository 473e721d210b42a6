"""Gives running instances their edited rules, where their drivers can do that in place."""

from __future__ import annotations

from dataclasses import replace

from nsdp_ryu.control.events import Instructed
from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.vnfs.instance import Instance
from nsdp_ryu.control.vnfs.inventory import Inventory
from nsdp_ryu.scheduler import Scheduler


class Updates:
    def __init__(
        self, scheduler: Scheduler, network: Network, journal: Journal, inventory: Inventory
    ) -> None:
        self._scheduler = scheduler
        self._network = network
        self._journal = journal
        self._inventory = inventory

    def due(self, instance: Instance) -> bool:
        """Tell whether a living instance should be sent its function's rules now."""
        if self._inventory.up_to_date(instance):
            self.forget(instance)
            return False
        waiting = instance.update_retry.waiting(self._scheduler.now)
        return instance is self._inventory.current(instance.site) and not waiting

    def answered(self, instance: Instance, event: Instructed) -> None:
        name, sent = self._network.describe(instance.site), event.instruction
        if event.error:
            instance.revision = None  # after a time-out it may have the new rules
            instance.update_retry.fail(self._scheduler.now)
            self._journal.fault(("rules", instance.id), f"{name} keeps its old rules: {event.error}")
            return
        self.forget(instance)
        if event.updated:
            instance.function = replace(instance.function, kind=sent.kind, rules=sent.rules)
            instance.revision = sent.revision
            self._journal.note("vnf", f"{name} has its new rules")
        else:
            instance.declined = sent.revision
            self._journal.note("vnf", f"the driver cannot change {name} in place, so it is replaced")

    def stays_outdated(self, instance: Instance) -> None:
        text = f"{self._network.describe(instance.site)} runs as before the edit until its traffic has left"
        self._journal.caution(("rules", instance.id), text)

    def forget(self, instance: Instance) -> None:
        self._journal.clear(("rules", instance.id))
