"""A flow table that answers "where does this packet go?", written from the OpenFlow specification."""

from collections import Counter
from functools import cache
from ipaddress import ip_address
from typing import NamedTuple

from nsdp_ryu.rules.values import CONTROLLER, Flow, Group, Label, Meter


class Output(NamedTuple):
    port: int
    label: int = 0  # 0: untagged
    table: int = 0
    metadata: int = 0


class FakeSwitch:
    def __init__(self, dpid):
        self.dpid = dpid
        self.ports = {}  # whether each is live
        self.room = None  # how many flows fit
        self.wipe()

    def wipe(self):
        self.rules = {}
        self.bytes = Counter()
        self.arrivals = Counter()  # the bytes that label rules took, by port
        self._answers = {}
        self._tables = None

    def count(self, *kinds):
        return sum(isinstance(rule, kinds) for rule in self.rules.values())

    def apply(self, verb, rule):
        """Carry out a change, or return the error."""
        exists = rule.key in self.rules
        if verb == "delete":
            self.rules.pop(rule.key, None)
            self.bytes.pop(rule.key, None)
            for key, flow in list(self.rules.items()):
                if isinstance(flow, Flow) and rule.key in self._needs(flow):
                    del self.rules[key]
        elif isinstance(rule, (Group, Meter)) and exists != (verb == "modify"):
            return "it exists" if exists else "it is unknown"
        elif isinstance(rule, Flow) and any(key not in self.rules for key in self._needs(rule)):
            return "bad group or meter"
        elif isinstance(rule, (Flow, Label)) and not exists and self._full():
            return "OFPFMFC_TABLE_FULL"
        else:
            self.rules[rule.key] = rule
        if not isinstance(rule, (Label, Group)) or verb == "delete":
            self._answers, self._tables = {}, None
        return None

    def forward(self, packet, in_port, label=0, size=0, bucket=None):
        """Return every output that the packet can have, or only that of one hash ``bucket``."""
        table = 0
        if label:
            hop = self.rules.get((self.dpid, "label", in_port, label))
            self.arrivals[in_port] += size if hop else 0
            if hop and hop.out_port:
                return [Output(hop.out_port, hop.out_label)]
            table, label = (4, 0) if hop else (0, label)
        question = packet, in_port, label, table
        if question not in self._answers:
            self._answers[question] = self._last_flow(*question)
        flow, metadata = self._answers[question]
        if flow is None:
            return []
        self.bytes[flow.key] += size
        if flow.group is not None:
            buckets = self.rules[self.dpid, "group", flow.group].buckets
            if bucket is not None and buckets:
                buckets = [buckets[bucket % len(buckets)]]
            return [Output(b.port, b.label) for b in set(buckets) if b.port != in_port]
        if flow.output == CONTROLLER:
            return [Output(CONTROLLER, 0, flow.table, metadata)]
        return [Output(flow.output)] if flow.output not in (None, in_port) else []

    def _full(self):
        return self.room is not None and self.count(Flow, Label) >= self.room

    def _needs(self, flow):
        needs = ("group", flow.group), ("meter", flow.meter)
        return [(self.dpid, kind, number) for kind, number in needs if number is not None]

    def _last_flow(self, packet, in_port, label, table):
        if self._tables is None:
            flows = [rule for rule in self.rules.values() if isinstance(rule, Flow)]
            self._tables = {}
            for flow in sorted(flows, key=lambda flow: -flow.priority):
                self._tables.setdefault(flow.table, []).append((_masks(flow.match), flow))
        headers = {name: _number(value) for name, value in packet}
        headers.update(in_port=in_port, vlan_vid=label and label | 0x1000, metadata=0)
        while True:
            for masks, flow in self._tables.get(table, ()):  # noqa: B007 (the match is used below)
                if all(name in headers and headers[name] & mask == value for name, value, mask in masks):
                    break
            else:
                return None, 0
            if flow.metadata is not None:
                headers["metadata"] = flow.metadata
            if flow.goto is None:
                return flow, headers["metadata"]
            assert flow.goto > table
            table = flow.goto


@cache
def _masks(match):
    pairs = [(name, value if isinstance(value, tuple) else (value, -1)) for name, value in match]
    return [(name, _number(value), _number(mask)) for name, (value, mask) in pairs]


@cache
def _number(value):
    if isinstance(value, str):
        is_mac = value.count(":") == 5 and "::" not in value
        return int(value.replace(":", ""), 16) if is_mac else int(ip_address(value))
    return value
