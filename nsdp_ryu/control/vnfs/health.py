"""Notices a VNF that hangs with its ports up.

Probes go into a VNF's ``in`` port, and come back to the controller if it passes them. Silence alone proves
nothing: a firewall may drop probes, and so does a full queue. So a VNF counts as hung only if it has passed
probes before, and now passes none, while the switch's counters show that nothing else comes out of it either.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from nsdp_ryu.control.actions import Outbox, PacketOut, ReadPorts
from nsdp_ryu.control.events import PortCounters
from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.vnfs.instance import Instance, InstanceState
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules.attachments import attachment_type
from nsdp_ryu.rules.routes import Site
from nsdp_ryu.scheduler import TICK, Agenda, Scheduler
from solver.model import VnfPorts

# Seconds between probes: as a rule, after one has gone missing, and to a VNF that has never passed any.
_INTERVAL, _DOUBT_INTERVAL, _MUTE_INTERVAL = 0.25, 0.04, 10.0
_FIRST_PROBES = 5  # before a VNF is taken for one that passes none
# Probes a second in all, to VNFs that pass them and to the others. With more VNFs, the intervals grow.
_PROBES_PER_SECOND, _UNCHECKED_PER_SECOND = 400, 100
# Only so much of the time between two readings counts. In a longer gap the switch or the controller stalled.
_LONGEST_GAP = 0.15
# For how long the counters must stand still. Under a flood that a VNF drops, they do so while it works.
_STILL_SECONDS, _STILL_SECONDS_FLOODED = 0.6, 5.0
_TRAFFIC, _CHATTER = 10, 12  # packets
_FLOOD_WINDOW, _SWALLOWING_SECONDS = 0.5, 3.0
_HANG_SHOWN_FOR = 300.0


class HealthState(Enum):
    UNCHECKED = "unchecked"  # it is not probed, or has never passed a probe
    HEALTHY = "healthy"
    HUNG = "hung"


class _Traffic(NamedTuple):
    """Packets that have gone into a VNF and come out of it, probes aside."""

    taken: int
    returned: int

    def swallowed_since(self, earlier: _Traffic) -> bool:
        # One probe may be in the switch's count and not yet in ours.
        return self.taken - earlier.taken >= _TRAFFIC and self.returned - earlier.returned <= 1


@dataclass(eq=False)
class _Watch:
    instance: Instance
    ports: VnfPorts
    probed: bool
    state: HealthState = HealthState.UNCHECKED
    sent: int = 0
    answers: int = 0
    unanswered: int = 0  # probes since the last sign of life
    still: tuple[int, float, float] | None = None  # while in doubt: packets out, when read, and for how long
    first: _Traffic | None = None  # None again once it has returned traffic
    last: _Traffic | None = None
    last_at: float = 0.0
    flooded: bool = False
    swallowing_since: float | None = None

    @property
    def site(self) -> Site:
        return self.instance.site

    @property
    def numbers(self) -> set[int]:
        return {self.ports.in_port, self.ports.out_port}


class Health:
    def __init__(
        self, scheduler: Scheduler, network: Network, journal: Journal, outbox: Outbox, placement: Placement
    ) -> None:
        self.hangs: Counter[Site] = Counter()
        self._scheduler = scheduler
        self._network = network
        self._journal = journal
        self._outbox = outbox
        self._placement = placement
        self._watches: dict[str, _Watch] = {}  # by the instance's id
        self._at: dict[int, list[_Watch]] = {}
        self._agenda: Agenda[_Watch] = Agenda()
        self._interval = _INTERVAL
        self._next_turn = 0.0  # for a probe to a VNF that has passed none
        self._hung_at: dict[Site, float] = {}
        placement.changed.connect(self._follow_placement)
        scheduler.every(1.0, self._review)
        scheduler.every(TICK, self._send_probes)

    def state(self, instance: Instance) -> HealthState:
        watch = self._watches.get(instance.id)
        return HealthState.HUNG if instance.hung else watch.state if watch else HealthState.UNCHECKED

    def probe_heard(self, port: Port) -> None:
        for watch in self._at.get(port[0], ()):
            if port[1] in watch.numbers and watch.probed:
                if watch.state is HealthState.HUNG:
                    self._recovered(watch)
                if watch.state is HealthState.UNCHECKED or watch.unanswered > 1:
                    self._agenda.set(watch, self._scheduler.now + self._interval)
                watch.state, watch.unanswered, watch.still = HealthState.HEALTHY, 0, None
                watch.answers += 1

    def ports_counted(self, event: PortCounters) -> None:
        for watch in self._at.get(event.dpid, ()):
            if watch.state is not HealthState.HUNG and event.ports.keys() >= watch.numbers:
                counts = [event.ports[number] for number in watch.numbers]
                out = sum(count.received_packets for count in counts)
                if watch.state is HealthState.HEALTHY and watch.unanswered > 1:
                    self._weigh_doubt(watch, out)
                else:
                    taken = sum(count.sent_packets for count in counts) - watch.sent
                    self._note_traffic(watch, _Traffic(taken, out - watch.answers))

    def _follow_placement(self, sites: list[Site]) -> None:
        for site in sites:
            for watch in [w for w in self._at.get(site.dpid, ()) if not self._still_there(w)]:
                self._unwatch(watch)
            for instance in self._placement.inventory.at(site):
                returns = attachment_type(instance.function).returns_traffic
                ready = instance.state is InstanceState.READY and returns
                if ready and instance.ports and instance.id not in self._watches:
                    self._watch(_Watch(instance, instance.ports, _can_hang(instance)))

    def _watch(self, watch: _Watch) -> None:
        self._watches[watch.instance.id] = watch
        self._at.setdefault(watch.site.dpid, []).append(watch)
        self._outbox.append(ReadPorts(watch.site.dpid))
        if watch.probed:
            self._probe_in_turn(watch, 0.0)

    def _unwatch(self, watch: _Watch) -> None:
        del self._watches[watch.instance.id]
        self._at[watch.site.dpid].remove(watch)
        self._journal.clear(("swallows", watch.instance.id))
        if watch.state is HealthState.HUNG:
            self._placement.set_hung(watch.site, False)

    def _review(self) -> None:
        answering = sum(watch.state is HealthState.HEALTHY for watch in self._watches.values())
        self._interval = max(_INTERVAL, answering / _PROBES_PER_SECOND)
        for site, when in list(self._hung_at.items()):
            if self._scheduler.now > when + _HANG_SHOWN_FOR:
                self._journal.clear(("hung", site))
                del self._hung_at[site]

    def _still_there(self, watch: _Watch) -> bool:
        instance = watch.instance
        if watch.state is HealthState.HUNG:  # a static one, whose ports go down if someone replaces it
            live = all(self._network.topology.live(watch.site.dpid, number) for number in watch.numbers)
            return live and self._network.static.get(watch.site) == watch.ports
        current = (
            self._placement.inventory.instances.get(instance.id) is instance and instance.ports is watch.ports
        )
        return current and instance.state is InstanceState.READY

    def _send_probes(self) -> None:
        now, doubted = self._scheduler.now, set()
        for watch in self._agenda.take_due(now):
            if self._watches.get(watch.instance.id) is not watch:
                continue
            if not self._still_there(watch):
                self._unwatch(watch)
            elif not self._network.topology.online(watch.site.dpid):
                watch.unanswered, watch.still = 0, None
                self._agenda.set(watch, now + self._interval)
            else:
                if watch.state is HealthState.UNCHECKED:
                    self._probe_in_turn(
                        watch, _INTERVAL if watch.unanswered < _FIRST_PROBES else _MUTE_INTERVAL
                    )
                elif watch.state is HealthState.HEALTHY and watch.unanswered:
                    self._agenda.set(watch, now + _DOUBT_INTERVAL)
                    doubted.add(watch.site.dpid)
                else:
                    self._agenda.set(watch, now + self._interval)
                watch.sent += 1
                watch.unanswered += 1
                probe = self._placement.inventory.attached(watch.instance, watch.ports).probe()
                self._outbox.append(PacketOut(watch.site.dpid, [watch.ports.in_port], probe))
        self._outbox += map(ReadPorts, doubted)

    def _probe_in_turn(self, watch: _Watch, delay: float) -> None:
        """Spread out the probes to VNFs that have passed none, since thousands may start at once."""
        now = self._scheduler.now
        self._next_turn = max(self._next_turn, now) + 1 / _UNCHECKED_PER_SECOND
        self._agenda.set(watch, max(self._next_turn, now + delay))

    def _weigh_doubt(self, watch: _Watch, out: int) -> None:
        now = self._scheduler.now
        before, read_at, seconds = watch.still or (out, now, 0.0)
        if out != before:  # it is overloaded, or the probes are lost on their way up
            watch.unanswered, watch.still = 0, None
            self._agenda.set(watch, now + self._interval)
            return
        seconds += min(now - read_at, _LONGEST_GAP)
        watch.still = out, now, seconds
        if seconds >= (_STILL_SECONDS_FLOODED if watch.flooded else _STILL_SECONDS):
            self._hung(watch)

    def _note_traffic(self, watch: _Watch, traffic: _Traffic) -> None:
        now, subject = self._scheduler.now, ("swallows", watch.instance.id)
        if watch.last is None:
            watch.first = watch.last = traffic
        # With a probe outstanding, the VNF may have swallowed the last packets because it has just hung.
        if not watch.unanswered and now >= watch.last_at + _FLOOD_WINDOW:
            watch.flooded, watch.last, watch.last_at = traffic.swallowed_since(watch.last), traffic, now
        if watch.first is None:
            return
        function = watch.instance.function
        taken, returned = traffic.taken - watch.first.taken, traffic.returned - watch.first.returned
        # Bridges and routers send a few packets of their own, which the counters cannot tell from traffic.
        if returned > (bool(watch.answers) if attachment_type(function).tagged else _CHATTER):
            watch.first = None
            self._journal.clear(subject)
        elif taken >= _TRAFFIC * max(1, returned):
            watch.swallowing_since = watch.swallowing_since or now
            if now >= watch.swallowing_since + _SWALLOWING_SECONDS:
                self._journal.caution(
                    subject,
                    f"{self._network.describe(watch.site)} takes traffic and has never returned any;"
                    f" unless it is meant to drop it all, check that `mode: {function.mode}` suits it",
                )

    def _hung(self, watch: _Watch) -> None:
        site, name = watch.site, self._network.describe(watch.site)
        self.hangs[site] += 1
        self._journal.clear(("swallows", watch.instance.id))
        if site in self._network.static:
            watch.state = HealthState.HUNG
            self._placement.set_hung(site, True)
        else:
            watch.unanswered, watch.still = 0, None
            self._placement.replace_hung(watch.instance)
            self._hung_at[site] = self._scheduler.now
            self._journal.caution(("hung", site), f"{name} hung lately, and was replaced; see its log")

    def _recovered(self, watch: _Watch) -> None:
        self._journal.note("vnf", f"{self._network.describe(watch.site)} passes probes again")
        self._placement.set_hung(watch.site, False)


def _can_hang(instance: Instance) -> bool:
    """Tell whether a program may be forwarding. The netns driver runs its other kinds in the kernel."""
    return instance.settings.driver != "netns" or instance.function.kind == "command"
