"""Keeps each switch's own rules, those that belong to no demand, up to date."""

from __future__ import annotations

from typing import NamedTuple

from nsdp_ryu.control.backoff import Backoff
from nsdp_ryu.control.world import World
from nsdp_ryu.rules.pipeline import meter_ids, switch_phases
from nsdp_ryu.rules.values import Meter, Rule

_PER_RUN = 10


class SwitchKey(NamedTuple):
    dpid: int


class SwitchRules:
    def __init__(self, world: World) -> None:
        self.classifier = world.classifier  # lags behind the world's while a reload is prepared
        self._world = world
        self._stale: set[int] = set()
        self._retries: dict[int, Backoff] = {}

    @property
    def runnable(self) -> bool:
        return any(map(self._can_start, self._stale))

    def refresh(self, dpid: int) -> None:
        if dpid in self._world.topology.switches:
            self._stale.add(dpid)

    def current(self, dpid: int) -> bool:
        """Tell whether a switch has confirmed all that we know it should have."""
        world = self._world
        waiting = dpid in self._stale or dpid in world.hosts.changed_switches
        return not waiting and not world.installer.working_for(SwitchKey(dpid))

    def forget(self, dpid: int) -> None:
        self._stale.discard(dpid)
        self.confirmed(dpid)
        self._world.installer.want(SwitchKey(dpid), ())

    def run(self) -> None:
        world = self._world
        for dpid in list(filter(self._can_start, self._stale))[:_PER_RUN]:
            self._stale.remove(dpid)
            switch = world.topology.switches[dpid]
            phases = switch_phases(
                dpid,
                self.classifier,
                switch.ports,
                world.hosts.attached(dpid),
                meter_ids(switch.max_meters),
                world.settings.packet_in_rate,
            )
            world.installer.want(SwitchKey(dpid), phases)

    def confirmed(self, dpid: int) -> None:
        self._retries.pop(dpid, None)
        self._world.journal.clear(SwitchKey(dpid))

    def refused(self, rule: Rule, error: str) -> None:
        world, dpid = self._world, rule.dpid
        if dpid not in world.topology.switches:
            return
        self._stale.add(dpid)
        if isinstance(rule, Meter):
            world.topology.switches[dpid].max_meters = 0
            world.journal.warn(f"{world.name(dpid)} refused a meter, so only the controller limits floods")
        else:
            self._retries.setdefault(dpid, Backoff()).fail(world.now)
            world.journal.fault(SwitchKey(dpid), f"{world.name(dpid)} refused a rule: {error}")

    def _can_start(self, dpid: int) -> bool:
        # One update at a time, or a stream of new hosts would keep any from finishing.
        world, retry = self._world, self._retries.get(dpid)
        waiting = retry is not None and retry.waiting(world.now)
        return (
            world.topology.online(dpid) and not waiting and not world.installer.working_for(SwitchKey(dpid))
        )
