"""Reads the counters that only people look at: the ports' loads, and what the switches drop."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from nsdp_ryu.control.actions import Outbox, ReadDrops, ReadPorts
from nsdp_ryu.control.drops import Drops
from nsdp_ryu.control.events import DropCounters, PortCount, PortCounters
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.switches.switch_rules import SwitchRules
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules.drop_reasons import DropReason
from nsdp_ryu.rules.values import Fields, Flow, Group, Key, Meter
from nsdp_ryu.scheduler import TICK, Pacer, Priority, Scheduler

NO_ROUTE = DropReason("no_route", "packets of demands with no route", "the dropped demands say why")
OVER_RATE = DropReason(
    "packet_in_rate",
    "packets on their way to the controller",
    "a port sends more than controller.packet_in_rate; find the host that floods, or raise it",
)

_WINDOW = 3  # a load is the mean over this many intervals
_DROPS_INTERVAL = 4  # in a large network drops are read in every so many rounds
_SWITCHES_PER_SECOND = 20


@dataclass
class _Readings:
    """Of one switch."""

    drops_read_at: float
    asked_at: float
    rounds: int = 0
    ports: deque[tuple[float, Mapping[int, PortCount]]] = field(
        default_factory=lambda: deque(maxlen=_WINDOW + 1)
    )
    dropped: dict[Key, int] = field(default_factory=dict)


class Statistics:
    def __init__(
        self,
        scheduler: Scheduler,
        network: Network,
        outbox: Outbox,
        installer: Installer,
        switches: SwitchRules,
        drops: Drops,
    ) -> None:
        self._scheduler = scheduler
        self._network = network
        self._outbox = outbox
        self._installer = installer
        self._switches = switches
        self._drops = drops
        self._pacer = Pacer(scheduler, Priority.TELEMETRY, _SWITCHES_PER_SECOND)
        self._readings: dict[int, _Readings] = {}  # the switch that has waited longest comes first
        scheduler.every(TICK, self._ask_next)

    def sent_bps(self, port: Port) -> float:
        """Return the rate at which a switch sends on a port, in whole frames with their labels."""
        readings = self._readings.get(port[0])
        counts = [
            (when, ports[port[1]]) for when, ports in (readings.ports if readings else ()) if port[1] in ports
        ]
        if len(counts) < 2 or not self._network.topology.online(port[0]):
            return 0.0
        (start, first), (end, last) = counts[0], counts[-1]
        return max(0.0, 8 * (last.sent_bytes - first.sent_bytes) / (end - start))

    def switch_read(self, dpid: int) -> None:
        now = self._scheduler.now
        self._readings.setdefault(dpid, _Readings(now, now))

    def ports_counted(self, event: PortCounters) -> None:
        readings, now = self._readings.get(event.dpid), self._scheduler.now
        # Health checks ask too, and far more often.
        if readings and not (readings.ports and now < readings.ports[-1][0] + self._interval / 2):
            readings.ports.append((now, event.ports))

    def drops_counted(self, event: DropCounters) -> None:
        readings, now = self._readings.get(event.dpid), self._scheduler.now
        if readings is None:
            return
        before, readings.dropped = readings.dropped, {}
        for rule, packets, age in event.rules:
            reason = OVER_RATE if isinstance(rule, Meter) else self._reason(rule)
            if reason:
                # What an older rule took before now was an earlier controller's, or was not dropped.
                is_new = age <= now - readings.drops_read_at
                start = before.get(rule.key, 0 if is_new else packets)
                self._drops.count(reason, event.dpid, packets - start if packets >= start else packets)
                readings.dropped[rule.key] = packets
        readings.drops_read_at = now

    @property
    def _interval(self) -> float:
        return self._network.settings.poll_interval

    def _ask_next(self) -> None:
        now, topology = self._scheduler.now, self._network.topology
        dpid, readings = next(iter(self._readings.items()), (0, None))
        if readings is None or now < readings.asked_at + self._interval or not self._pacer.ready:
            return
        self._pacer.spend()
        del self._readings[dpid]
        if dpid not in topology.switches:
            return
        self._readings[dpid], readings.asked_at = readings, now
        if topology.online(dpid):
            self._outbox.append(ReadPorts(dpid))
            if len(self._readings) <= _SWITCHES_PER_SECOND or readings.rounds % _DROPS_INTERVAL == 0:
                rules = self._installer.tables[dpid].rules.values()
                dropping = (rule for rule in rules if isinstance(rule, Flow) and self._reason(rule))
                self._outbox.append(ReadDrops(dpid, _selectors(dropping)))
            readings.rounds += 1

    def _reason(self, rule: Flow) -> DropReason | None:
        if rule.group is None:
            return self._switches.drop_reason(rule)
        group = self._installer.tables[rule.dpid].rules.get(Group(rule.dpid, rule.group).key)
        return NO_ROUTE if isinstance(group, Group) and not group.buckets else None


def _selectors(rules: Iterable[Flow]) -> dict[int, Fields]:
    """Return for each table the match fields that its rules share, which leave most other rules out."""
    shared: dict[int, Fields] = {}
    for rule in rules:
        shared[rule.table] = tuple(one for one in shared.get(rule.table, rule.match) if one in rule.match)
    # A switch refuses a request that names a header's field without the header, which they may not share.
    return {table: tuple(one for one in match if one[0] != "ip_frag") for table, match in shared.items()}
