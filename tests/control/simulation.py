"""Drives the control loop against a fake network, in simulated time.

Messages to different switches overtake each other at random, and those between two barriers are shuffled.
``after_message`` runs after each one that changes a flow table, and ``after_packet`` whenever a packet is
delivered, dropped or sent to the controller.
"""

import heapq
import random
from collections import defaultdict
from itertools import count

from nsdp_ryu.control import actions, events
from nsdp_ryu.control.supervisor import Supervisor
from nsdp_ryu.drivers.instruction import Running
from nsdp_ryu.install.installer import Batch
from nsdp_ryu.observe import frames
from nsdp_ryu.planner.replan import Replanner
from nsdp_ryu.rules import probes
from nsdp_ryu.rules.pipeline import read_entry, read_sender
from nsdp_ryu.rules.values import CONTROLLER, PIPELINE, Flow, Group, Label
from nsdp_ryu.scheduler import TICK
from solver.model import VnfPorts
from solver.scenario import parse_scenario
from tests.control.fake_network import FakeNetwork, Vnf, arp_frame, ip_frame, packet


class InjectedError(Exception):
    """Stands for a bug in the controller."""


def _address(dpid, port):
    return f"the address of {dpid}:{port}"


class Simulation:
    def __init__(self, document, seed=0, first_ports=None):
        self.scenario = parse_scenario(document)
        self.network = FakeNetwork(self.scenario, first_ports)
        self.random = random.Random(seed)
        self.now = 1000.0
        self.rates = {}  # flow units, by packet
        self.hashes = {}  # of the packets that are single connections; any other stands for very many
        self.after_message = lambda: None
        self.after_packet = lambda headers, fate: None
        self.changes = []  # every change that a switch carried out
        self.instructions = []
        self.delivered = []  # for each packet sent: its headers and its fate
        self.heard = []  # each host with each frame of ARP or neighbour discovery that it got
        self.congested = set()  # ports whose cables carry traffic and lose every probe
        self.out_of_reach = set()  # switches that cannot connect to the controller
        self.driver_error = ""
        self.solver_trouble = ""  # crash or hang
        self._journals = []  # of every controller so far
        self._revisions = {}  # of the instances, by id
        self._timeline = []
        self._order = count()
        self._frames = {}
        self._handed_out = set()  # each frame with each port that the controller sent it to
        self._sent = defaultdict(int)  # frames, by dpid, port and source MAC address
        self._links = {}  # a token for each connected switch
        self._last = defaultdict(float)
        self._stalled = defaultdict(float)  # until when, by dpid
        self._next_traffic = self.now
        self.restart()

    @property
    def loop(self):
        return self.supervisor.loop

    # What can be done to the system

    def stop(self):
        """Kill the controller, with its messages on their way."""
        self._links.clear()
        self.running = False

    def restart(self):
        self.stop()
        self.running = True
        # Every look at the stopwatch takes the same time, so that a run repeats from its seed.
        self.supervisor = Supervisor(self.scenario, self.now, stopwatch=count(0, 50e-6).__next__)
        self._journals.append(self.loop.journal)
        for dpid in self.network.switches:
            self.later(self.random.uniform(0, 0.5), self.connect, dpid)

    def connect(self, dpid):
        if self.now < self._stalled[dpid]:
            self.later(self._stalled[dpid] - self.now, self.connect, dpid)
        elif self.running and dpid not in self._links and dpid not in self.out_of_reach:
            self._links[dpid] = object()
            self._read(dpid)

    def disconnect(self, dpid):
        if self._links.pop(dpid, None) and self.loop.network.topology.online(dpid):
            self.handle(events.SwitchLost(dpid))

    def stall(self, dpid, seconds):
        """Hold back all messages to and from a switch, which goes on forwarding."""
        self._stalled[dpid] = max(self._stalled[dpid], self.now + seconds)
        for direction in ("up", "down"):
            self._last[dpid, direction] = max(self._last[dpid, direction], self.now + seconds)

    def set_port(self, place, live):
        for dpid, port in filter(None, (place, self.network.cables.get(place))):
            self.network.switches[dpid].ports[port] = live
            if live is None:
                del self.network.switches[dpid].ports[port]
            self._to_controller(dpid, events.PortChanged(dpid, port, live, _address(dpid, port)))

    def kill_vnf(self, name):
        vnf = self.network.vnfs.pop(name, None)
        for port in vnf[2:4] if vnf else ():
            self.set_port((vnf.dpid, port), None)

    def move_host(self, host, dpid):
        old, new = self.network.place(host), self.network.new_port(dpid)
        self.network.hosts[new] = self.network.hosts.pop(old)
        self.set_port(old, None)
        self.set_port(new, True)

    def reload(self, document):
        self.scenario = parse_scenario(document)
        self.handle(events.Reload(self.scenario))

    def inject_error(self, part, method):
        """Make a method of one of the loop's parts fail once, when it has done its work."""
        original = getattr(part, method)

        def failing(*arguments, **keywords):
            delattr(part, method)
            original(*arguments, **keywords)
            raise InjectedError(method)

        if method not in vars(part):
            setattr(part, method, failing)

    def flow(self, source, target, port, rate, **more):
        """Have a node's host send at a rate from now on. Return the packet."""
        headers = packet(self.network.host(source), self.network.host(target), port, **more)
        self.rates[headers] = rate
        return headers

    def connection(self, source, target, port, rate, bucket):
        """Like ``flow``, but every packet falls into one hash bucket."""
        headers = self.flow(source, target, port, rate, src_port=41000 + len(self.hashes))
        self.hashes[headers] = bucket
        return headers

    def send(self, headers, size=100):
        self._arrive(headers, self.source(headers), size)

    def send_together(self, packets, size=100):
        """Send packets in one batch, so that none sees what the switches remember of the others.

        Only a commit that also answers is atomic, and the pipeline keeps a zone for those.
        """
        before, written = self.network.memory, {}
        for headers in packets:
            atomic = {key: value for key, value in written.items() if key[:2] == ("connection", 0xFFFF)}
            self.network.memory = {**before, **atomic}
            self.send(headers, size)
            written.update({k: v for k, v in self.network.memory.items() if before.get(k) != v})
        self.network.memory = {**self.network.memory, **written}

    def send_frame(self, place, frame):
        """Have a frame that is not IP come in by a port."""
        headers = (("eth_type", int.from_bytes(frame[12:14], "big")),)
        (way,) = self.network.switches[place[0]].forward(headers, place[1])
        for output in way.outputs:
            assert output.port == CONTROLLER
            self._to_controller(place[0], events.PacketIn(*place, frame, output.table, output.metadata))

    def handle(self, event):
        self._guarded(self.supervisor.handle, event)

    # What can be seen

    def source(self, headers):
        mac = dict(headers)["eth_src"]
        return next(place for place, host in self.network.hosts.items() if host.mac == mac)

    def fates(self, headers, bucket=None):
        return self.network.walk(headers, self.source(headers), bucket=self.hashes.get(headers, bucket))

    def works(self, headers):
        return all(fate.host and fate.host.mac == dict(headers)["eth_dst"] for fate in self.fates(headers))

    def faults(self):
        return " ".join(self.loop.journal.faults.values())

    def notes(self, kind):
        """Return what this controller and those before it have noted."""
        return [entry.text for journal in self._journals for entry in journal.entries if entry.kind == kind]

    def leftovers(self):
        """Return the instances, labels and groups that exist."""
        rules = (rule for switch in self.network.switches.values() for rule in switch.rules.values())
        return [*self.network.vnfs.values(), *(rule for rule in rules if isinstance(rule, (Label, Group)))]

    def replans(self):
        return self.loop.journal.counts["replan"]

    # The passing of time

    def run(self, seconds):
        end = self.now + seconds
        self.run_until(lambda: self.now >= end, seconds + 1)

    def run_until(self, condition, limit=60.0):
        """Return how long it took."""
        start = self.now
        while not condition():
            assert self.now < start + limit, f"still waiting; faults: {self.faults()}"
            due = self._timeline[0][0] if self._timeline else self.now + TICK
            busy = self.running and self.loop.busy
            self.now = max(self.now + 1e-5, min(due, self.now + (1e-3 if busy else TICK)))
            while self._timeline and self._timeline[0][0] <= self.now:
                _, _, function, arguments = heapq.heappop(self._timeline)
                function(*arguments)
            self._send_traffic()
            for action in self._guarded(self.supervisor.step) or ():
                self._perform(action)
        return self.now - start

    def settle(self):
        """Wait for fresh rates to be measured, planned and installed, and for old rules to drain."""
        self.run(12)
        self.run_until(lambda: self.loop.settled and not self.loop.installer.draining)

    def _guarded(self, function, *arguments):
        """Call into the controller, as its runner does."""
        try:
            return function(*arguments, self.now) if self.running else None
        except InjectedError as error:
            self.supervisor.failed(error, self.now)

    def _send_traffic(self):
        if self.now >= self._next_traffic:
            self._next_traffic += 0.1
            for headers, rate in self.rates.items():
                if rate:
                    self.send(headers, round(rate * self.scenario.flow_unit / 8 * 0.1))

    def later(self, delay, function, *arguments):
        heapq.heappush(self._timeline, (self.now + delay, next(self._order), function, arguments))

    def _in_order(self, dpid, direction, function, *arguments):
        """Deliver over a switch's connection, unless that is gone by then."""
        link, queue = self._links.get(dpid), (dpid, direction)
        delay = self.random.uniform(0, 0.002 if self.random.random() < 0.98 else 0.03)
        self._last[queue] = max(self._last[queue], self.now + delay) + 1e-6
        if link:
            when = self._last[queue] - self.now
            self.later(when, lambda: self._links.get(dpid) is link and function(*arguments))

    def _to_controller(self, dpid, event):
        self._in_order(dpid, "up", self.handle, event)

    def _perform(self, action):
        if isinstance(action, Batch):
            errors, changes = {}, list(enumerate(action.changes))
            self.random.shuffle(changes)
            for position, change in changes:
                self._in_order(action.dpid, "down", self._change, action.dpid, position, change, errors)
            confirmed = events.Confirmed(action.dpid, action.serial, errors)
            self._in_order(action.dpid, "down", self._to_controller, action.dpid, confirmed)
        elif isinstance(action, actions.PacketOut):
            wires = self.loop.network.topology.wires
            if action.frame in self._frames:
                cables = [port for port in action.ports if (action.dpid, port) in wires]
                assert not cables, "a user's packet was sent over a known cable with no label"
            self._in_order(action.dpid, "down", self._packet_out, action)
        elif isinstance(action, actions.Poll):
            self._in_order(action.dpid, "down", self._poll, action.dpid, action.tables)
        elif isinstance(action, actions.CountArrivals):
            self._in_order(action.dpid, "down", self._count_arrivals, action.dpid, action.port)
        elif isinstance(action, actions.CountSenders):
            self._in_order(action.dpid, "down", self._count_senders, action.dpid)
        elif isinstance(action, (actions.ReadPorts, actions.ReadDrops)):
            pass  # tests with real switches cover these counters
        elif isinstance(action, actions.Read):
            self._in_order(action.dpid, "down", self._read, action.dpid)
        elif isinstance(action, actions.Resynchronise):
            for dpid in list(self._links):
                del self._links[dpid]
                self.connect(dpid)
        elif isinstance(action, actions.Disconnect):
            self.disconnect(action.dpid)
        elif isinstance(action, actions.StartSolver):
            self._replanner = Replanner()
            self._answer(0.2, events.SolverReady())
        elif isinstance(action, actions.Solve):
            if self.solver_trouble == "crash":
                self._answer(0.05, events.SolverFailed("it crashed"))
            elif not self.solver_trouble:
                self._answer(0.3, events.Solved(self._replanner.replan(action.snapshot)))
        elif isinstance(action, actions.ListVnfs):
            running = [
                Running(i, v.dpid, v.function, VnfPorts(*v[2:4]), v.address, v.mode, self._revisions.get(i))
                for i, v in self.network.vnfs.items()
            ]
            self._answer(0.05, events.Listed(running))
        else:
            self.later(self.random.uniform(0.02, 0.08), self._instruct, self.loop, action.instruction)

    def _answer(self, delay, event):
        loop = self.loop
        self.later(delay, lambda: loop is self.loop and self.handle(event))

    def _instruct(self, loop, instruction):
        if loop is not self.loop or not self.running:
            return
        self.instructions.append(instruction)
        ports, updated, vnfs = None, False, self.network.vnfs
        if self.driver_error:
            pass
        elif instruction.action == "stop":
            self.kill_vnf(instruction.id)
        elif instruction.action == "update" and instruction.id in vnfs:
            self._revisions[instruction.id], updated = instruction.revision, True
        elif instruction.action == "start":
            if instruction.id not in vnfs:
                places = [self.network.new_port(instruction.dpid) for _ in range(2)]
                vnfs[instruction.id] = Vnf(
                    instruction.function,
                    instruction.dpid,
                    places[0][1],
                    places[1][1],
                    instruction.mode,
                    instruction.address,
                )
                self._revisions[instruction.id] = instruction.revision
                for place in places:
                    self.set_port(place, True)
            ports = VnfPorts(*vnfs[instruction.id][2:4])
        self.handle(events.Instructed(instruction, ports, self.driver_error, updated))

    def _change(self, dpid, position, change, errors):
        switch = self.network.switches[dpid]
        switch.now = self.now
        error = switch.apply(*change)
        if error:
            errors[position] = error
        else:
            self.changes.append(change)
            self.after_message()

    def _read(self, dpid):
        switch = self.network.switches[dpid]
        switch.now, ports, rules = self.now, dict(switch.ports), list(switch.rules.values())
        addresses = {port: _address(dpid, port) for port in ports}
        read = events.SwitchRead(dpid, ports, rules, 1000, counts=switch.counts(), addresses=addresses)
        self._to_controller(dpid, read)

    def _poll(self, dpid, tables):
        switch = self.network.switches[dpid]
        entries = {read_entry(r): switch.bytes[key] for key, r in switch.rules.items() if read_entry(r)}
        switch.now = self.now
        counts = switch.counts() if tables else {}
        flows = {key: counted for key, counted in counts.items() if switch.rules[key].table in tables}
        self._to_controller(
            dpid, events.Counters(dpid, entries, switch.bucket_bytes(), switch.count(Flow, Label), flows)
        )

    def _count_arrivals(self, dpid, port):
        self._to_controller(dpid, events.Arrivals(dpid, port, self.network.switches[dpid].arrivals[port]))

    def _count_senders(self, dpid):
        switch = self.network.switches[dpid]
        senders = filter(None, map(read_sender, switch.rules.values()))
        self._to_controller(dpid, events.Senders(dpid, {s: self._sent[(dpid, *s)] for s in senders}))

    def _arrive(self, headers, place, size, frame=None, before=None):
        """A packet that the controller puts back goes on from its fate ``before``, as it is by then."""
        now = before.headers if before else headers
        self._sent[(*place, dict(now)["eth_src"])] += 1
        bucket = self.hashes.get(headers, self.random.randrange(256))
        (fate,) = self.network.walk(now, place, size=size, bucket=bucket)
        if before:
            fate = fate._replace(crossed=before.crossed + fate.crossed, sides=before.sides + fate.sides)
        self.network.switches[place[0]].charge_buckets(now, place[1], size, self.hashes.get(headers))
        if fate.punt:
            frame = frame or ip_frame(fate.headers, next(self._order))
            self._frames[frame] = headers, fate
            dpid, port, table, tag = fate.punt
            self._to_controller(dpid, events.PacketIn(dpid, port, frame, table, tag))
        self._ended(headers, fate)

    def _ended(self, headers, fate):
        if fate.host:
            self.delivered.append((headers, fate))
        self.after_packet(headers, fate)

    def _packet_out(self, action):
        if probes.is_for_prober(action.frame):
            return
        for port in action.ports:
            place, frame = (action.dpid, port), action.frame
            host = self.network.hosts.get(place)
            if port == PIPELINE:
                if frame in self._frames:
                    headers, before = self._frames[frame]
                    self._arrive(headers, (action.dpid, action.in_port), 0, before=before)
            elif self.network.far_end(place) and place not in self.congested:
                if frame in self._frames:
                    self._cross_unknown_cable(frame, self.network.cables[place])
                else:
                    self.send_frame(self.network.cables[place], frame)
            elif host and frame in self._frames:
                assert (frame, place) not in self._handed_out, "a host got a frame twice"
                self._handed_out.add((frame, place))
                headers, fate = self._frames[frame]
                self._ended(headers, fate._replace(host=host))
            elif host:
                self._hear(host, place, frames.parse(frame))

    def _cross_unknown_cable(self, frame, place):
        """The frame comes in like a host's, and keeps the record of the functions that it has crossed."""
        headers, before = self._frames[frame]
        self._arrive(headers, place, 0, frame)
        self._frames[frame] = headers, before

    def _hear(self, host, place, frame):
        """Answer a question for one of the host's addresses. ARP stands in for an advertisement too."""
        if isinstance(frame, frames.Frame) and frame.neighbour:
            self.heard.append((host, frame))
            for_us = frame.destination == host.mac or frames.is_group(frame.destination)
            if for_us and frame.neighbour.wanted in (host.ip, host.ipv6):
                self.send_frame(place, arp_frame(host, 2, "0.0.0.0", to=frame.source))
