"""Holds every packet of every connection against docs/connections.md.

It sees packets, fake VNFs and the scenario as the user wrote it, and shares no code with the controller.
"""

import math
from dataclasses import dataclass
from ipaddress import ip_address, ip_network

from tests.control.fake_connections import CLIENT

UDP_MEMORY = 120  # seconds for which an answered exchange keeps its instances
NAT_ADDRESSES = ip_network("10.0.9.0/28")
_MARGIN = 2  # seconds; counters are read only now and then


@dataclass
class Record:
    """What is promised to one connection."""

    service: str  # None: it has no chain
    client_requests: bool  # False: what its client sends is of the reply direction
    by_opener: bool  # its packets fit both the match and the mirror
    instances: tuple = ()  # in the order of the requests, without taps
    heard_at: float = -math.inf
    excuse: str = ""  # why it may leave its instances
    opener_forgotten: bool = False


def fits(match, protocol, source, target):
    """``source`` and ``target`` are each an address and a port."""
    ends = {"src": source, "dst": target}
    return match.get("protocol", protocol) == protocol and all(
        ip_address(address) in ip_network(match.get(end, "0.0.0.0/0"))
        and match.get(f"{end}_port", port) == port
        for end, (address, port) in ends.items()
    )


class Referee:
    def __init__(self, sim, document):
        self.records = {}  # by connection
        self.chains = {name: {tuple(s["chain"])} for name, s in document["services"].items()}  # now allowed
        self.changing = {}  # services that a reload may still be working on, each with the excuse
        self.broken = set()  # ends of cables that have failed since the network was last whole
        self.absent = set()  # switches that the controller could not reach in that time
        self._sim, self._document = sim, document
        self._by_port = {}
        sim.after_packet = self._judge

    def classify(self, client, server, protocol, ports):
        one, other = (client.ip, ports[0]), (server.ip, ports[1])
        for name, service in self._document["services"].items():
            match = service.get("match", {})
            request, reply = fits(match, protocol, one, other), fits(match, protocol, other, one)
            if request or reply:
                return Record(name, request, request and reply)
        return Record(None, True, False)

    def follow(self, connection):
        record = self.classify(connection.client, connection.server, connection.protocol, connection.ports)
        record.excuse = self.changing.get(record.service, "")
        self.records[connection] = record
        self._by_port[connection.ports[0]] = connection

    def allow(self, service, chain):
        """Take an edited chain. The parts before and after a NAT may change at different moments."""
        chains = self.chains[service] = self.chains[service] | {chain}
        parts = [(c[: c.index("nat")], c[c.index("nat") :]) for c in chains if "nat" in c]
        chains |= {before + after for before, _ in parts for _, after in parts}

    def translated(self, record):
        return any("nat" in chain for chain in self.chains.get(record.service, ()))

    def bound(self, connection):
        """Tell whether a connection has a right to its instances."""
        record = self.records[connection]
        if record.excuse or not record.instances:
            return False
        memory = self._document["controller"]["idle_timeout"]
        if connection.established and connection.protocol == "udp":
            memory = UDP_MEMORY
        elif connection.established and not connection.closing:
            return True
        return self._sim.now < record.heard_at + memory - _MARGIN

    def switches(self, connection):
        """Return the dpids of a connection's hosts and instances."""
        places = map(self._sim.network.place, (connection.client, connection.server))
        return {dpid for dpid, _ in places} | {vnf.dpid for vnf in self.records[connection].instances}

    def cut_off(self, connection):
        """Tell whether the controller may know of no way through a connection's instances."""
        needed = self.switches(connection)
        cables = [(a[0], b[0]) for a, b in self._sim.network.cables.items() if a not in self.broken]
        reached = {min(needed)} - self.absent
        for _ in self._sim.network.switches:
            reached |= {b for a, b in cables if a in reached} - self.absent
        return not needed <= reached

    def check_instances(self):
        running = set(self._sim.network.vnfs.values())
        for connection, record in self.records.items():
            stopped = set(record.instances) - running
            assert not (stopped and self.bound(connection)), f"stopped: {_names(stopped)}, under {connection}"

    def _judge(self, headers, fate):
        fields = dict(headers)
        protocol = "tcp" if "tcp_src" in fields else "udp"
        sender = fields[f"{protocol}_src"] in self._by_port
        connection = self._by_port[fields[f"{protocol}_{'src' if sender == CLIENT else 'dst'}"]]
        record = self.records[connection]
        request = sender == record.client_requests
        ways = (True, False) if record.opener_forgotten and record.by_opener else (request,)
        assert any(self._in_order(record, fate, way) for way in ways), (
            f"direction: a {'request' if request else 'reply'} of {connection} from its"
            f" {'client' if sender == CLIENT else 'server'} crossed {list(zip(fate.chain, fate.sides))}"
        )
        receiver = connection.server if sender == CLIENT else connection.client
        instances = tuple(vnf for vnf in fate.crossed if vnf.mode != "tap")
        arrived = fate.host == receiver and dict(fate.headers)["ipv4_dst"] == receiver.ip
        if arrived and fate.punt and not connection.established and (self.broken or self.absent):
            record.excuse, record.opener_forgotten = "its server could not be found, so it was flooded", True
        self._check_affinity(connection, instances, request, arrived)
        if arrived:
            assert self.translated(record) or fate.headers == headers, f"altered: {headers} to {fate.headers}"
            connection.receive(sender, fate.headers)

    def _in_order(self, record, fate, request):
        """A packet that got no further must have crossed the start of its chain. A tap may be missing."""
        delivered = fate.host and ip_address(dict(fate.headers)["ipv4_dst"]) not in NAT_ADDRESSES
        for vnf, side in zip(fate.crossed, fate.sides):
            if side != ("in" if request or vnf.mode in ("tagged", "tap") else "out"):
                return False
        for chain in self.chains.get(record.service, [()]):
            whole = chain if request else chain[::-1]
            for wanted in (whole, tuple(name for name in whole if name != "tap")):
                if fate.chain == (wanted if delivered else wanted[: len(fate.chain)]):
                    return True
        return False

    def _check_affinity(self, connection, crossed, request, arrived):
        record = self.records[connection]
        own = record.instances if request else record.instances[::-1]
        strayed = crossed != (own if arrived else own[: len(crossed)])
        if strayed and self.bound(connection):
            assert self.cut_off(connection), f"moved: {connection} from {_names(own)} to {_names(crossed)}"
            if not connection.established:
                record.excuse = "it was cut off while it opened"
        elif arrived:
            record.instances, record.heard_at = crossed if request else crossed[::-1], self._sim.now


def _names(vnfs):
    return [f"{vnf.function}@{vnf.dpid}:{vnf.in_port}" for vnf in vnfs]
