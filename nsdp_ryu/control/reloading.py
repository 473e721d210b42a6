"""Applies an edited scenario without losing packets."""

from __future__ import annotations

from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demand import Demand
from nsdp_ryu.control.routing.demands import Demands
from nsdp_ryu.control.routing.steering import Steering
from nsdp_ryu.control.switches.switch_rules import SwitchRules
from nsdp_ryu.rules.traffic import Direction
from nsdp_ryu.scheduler import TICK, Scheduler, Task

_PATIENCE = 10.0


class Reloading:
    """A service whose chain changed becomes a new class. Its demands are installed beside the old ones,
    then each switch changes classifier in one step, and then the old demands go."""

    def __init__(
        self,
        scheduler: Scheduler,
        network: Network,
        demands: Demands,
        steering: Steering,
        switches: SwitchRules,
    ) -> None:
        self._scheduler = scheduler
        self._network = network
        self._demands = demands
        self._steering = steering
        self._switches = switches
        self._successors: list[Demand] = []
        self._deadline: float | None = None
        self._tasks = 0
        scheduler.every(TICK, self._tick)

    @property
    def active(self) -> bool:
        return self._deadline is not None or self._tasks > 0

    def begin(self) -> None:
        self._deadline = self._scheduler.now + _PATIENCE
        self._tasks += 1
        self._scheduler.spawn(self._prepare())

    def _tick(self) -> None:
        if self._deadline is None or self._tasks:
            return
        while self._successors and self._in_place(self._successors[-1]):
            self._successors.pop()
        if not self._successors or self._scheduler.now > self._deadline:
            self._successors, self._deadline = [], None
            self._switches.classifier = self._network.classifier
            self._switches.refresh_all()
            self._tasks += 1
            self._scheduler.spawn(self._retire())

    def _in_place(self, demand: Demand) -> bool:
        return demand not in self._demands or all(entry.installed for entry in demand.entries.values())

    def _prepare(self) -> Task:
        for demand in self._demands:
            traffic = self._network.classifier.classes.get(demand.key.traffic.service)
            if traffic and traffic != demand.key.traffic:
                for key, entry in list(demand.entries.items()):
                    twin = key._replace(tag=traffic.tag(entry.reply))
                    enters = twin.tag in self._network.classifier.directions
                    if enters and twin not in self._demands.at(key.dpid):
                        egress, direction = (
                            demand.key.ingress(not entry.reply),
                            Direction(traffic, entry.reply),
                        )
                        self._successors.append(
                            self._demands.enter(twin, egress, direction, self._scheduler.now).demand
                        )
            yield
        self._steering.review_all()
        self._tasks -= 1

    def _retire(self) -> Task:
        for demand in self._demands:
            for key in list(demand.entries):
                classifiers = self._switches.classifier, self._network.classifier
                if not any(key.tag in classifier.directions for classifier in classifiers):
                    self._steering.remove_entry(key, "their chain was edited")
            yield
        self._tasks -= 1
