"""A switch that answers "where does this packet go?", written from OpenFlow's and Open vSwitch's manuals."""

from collections import Counter, defaultdict
from functools import cache
from ipaddress import IPv4Address, ip_address
from typing import NamedTuple

from nsdp_ryu.control.events import Count
from nsdp_ryu.rules.actions import Commit, Copy, Learn, LookUp, PopVlan, PushVlan, Resubmit, SetField
from nsdp_ryu.rules.actions import Output as OutputAction
from nsdp_ryu.rules.hops import label_flow
from nsdp_ryu.rules.values import CONTROLLER, IN_PORT, Flow, Group, Label, Meter
from tests.control.fake_tracker import commit, look_up

_PRESENT = 0x1000
_ALWAYS_THERE = ("metadata", "ct_state", "ct_mark", "ct_label", *(f"reg{number}" for number in range(16)))


class Output(NamedTuple):
    port: int
    headers: tuple
    label: int = 0  # 0: untagged
    table: int = 0
    metadata: int = 0


class Way(NamedTuple):
    """One way through a switch: what leaves it, the rules that matched, and what it remembers afterwards."""

    outputs: tuple
    rules: tuple
    memory: dict  # tracked connections and learnt rules; None if the way neither read nor wrote any


class _Packet(NamedTuple):
    fields: dict  # numbers, by name
    outputs: tuple = ()
    rules: tuple = ()
    memory: dict = None


class FakeSwitch:
    def __init__(self, dpid):
        self.dpid = dpid
        self.ports = {}  # whether each is live
        self.room = None  # how many flows fit
        self.has_tracker = True
        self.tracker_is_full = False
        self.now = 0.0
        self.wipe()

    def wipe(self):
        self.rules = {}
        self.bytes, self.packets, self._added_at = Counter(), Counter(), {}
        self.arrivals = Counter()  # the bytes that label rules took, by port
        self._hashed = defaultdict(Counter)  # bytes, by group and hash; None: spread over all hashes
        self._tables = defaultdict(lambda: defaultdict(dict))  # by table, masks, and values with priority
        # Tests ask the same after every change, so an answer is kept until a rule that it hangs on changes.
        self._learning = set()  # the tables that some rule learns into
        self._answers = {}  # by question: the ways, and the memory that they went by if they used it
        self._askers = defaultdict(set)  # the questions that looked at a table's row, or at a group

    def count(self, *kinds):
        return sum(isinstance(rule, kinds) for rule in self.rules.values())

    def counts(self):
        flows = (key for key, rule in self.rules.items() if isinstance(rule, Flow))
        return {
            key: Count(self.packets[key], self.bytes[key], self.now - self._added_at[key]) for key in flows
        }

    def apply(self, verb, rule):
        """Carry out a change, or return the error."""
        exists = rule.key in self.rules
        self._hashed.pop(rule.key, None)
        if verb == "delete":
            self._remove(rule.key)
            for key, flow in list(self.rules.items()) if isinstance(rule, (Group, Meter)) else ():
                if isinstance(flow, Flow) and rule.key in self._needs(flow):
                    self._remove(key)
        elif not self.has_tracker and _uses_extensions(rule):
            return "OFPBAC_BAD_EXPERIMENTER"
        elif isinstance(rule, (Group, Meter)) and exists != (verb == "modify"):
            return "it exists" if exists else "it is unknown"
        elif isinstance(rule, Flow) and any(key not in self.rules for key in self._needs(rule)):
            return "bad group or meter"
        elif isinstance(rule, (Flow, Label)) and not exists and self._full():
            return "OFPFMFC_TABLE_FULL"
        else:
            self.rules[rule.key], self._added_at[rule.key] = rule, self.now
            self._forget_answers(rule.key)
            if isinstance(rule, (Flow, Label)):
                flow, row = self._row_to_change(rule)
                row[flow.priority] = rule.key, flow
                if (
                    learnt := {action.table for action in flow.actions if isinstance(action, Learn)}
                    - self._learning
                ):
                    self._learning |= learnt
                    self._answers.clear()
        return None

    def forward(self, headers, in_port, label=0, bucket=None, memory=None):
        """Return every way that a packet can take, or only that of one hash ``bucket``."""
        question, memory = (headers, in_port, label, bucket, self.tracker_is_full), memory or {}
        ways, used = self._answers.get(question, ((), None))
        if ways and used in (None, memory):
            return ways
        self._question, self._headers, self._bucket, self._memory = question, headers, bucket, memory
        fields = {**dict.fromkeys(_ALWAYS_THERE, 0), **_numbers(headers), "in_port": in_port}
        fields["vlan_vid"] = label and label | _PRESENT
        ways = [Way(*packet[1:]) for packet in self._table(0, _Packet(fields))]
        self._answers[question] = ways, None if all(way.memory is None for way in ways) else memory
        return ways

    def charge(self, way, size):
        """Count a packet that really took a way."""
        for key in way.rules:
            self.bytes[key] += size
            self.packets[key] += 1
            if key[1] == "label":
                self.arrivals[key[2]] += size

    def charge_buckets(self, headers, in_port, size, bucket):
        """Count a host's packet in the group of its entry rule: in one bucket, or with None in all alike."""
        for key in self.forward(headers, in_port, 0, bucket or 0)[0].rules:
            if getattr(self.rules[key], "group", None) is not None:
                self._hashed[self.dpid, "group", self.rules[key].group][bucket] += size
                return

    def bucket_bytes(self):
        """Return the counters of each group's buckets, which start again when the group changes."""
        groups = {}
        for key, hashed in self._hashed.items():
            count = len(self.rules[key].buckets)
            counters = groups[key[2]] = [hashed[None] // (count or 1)] * count
            for bucket in hashed.keys() - {None} if count else ():
                counters[bucket % count] += hashed[bucket]
        return groups

    def _full(self):
        return self.room is not None and self.count(Flow, Label) >= self.room

    def _needs(self, flow):
        needs = ("group", flow.group), ("meter", flow.meter)
        return [(self.dpid, kind, number) for kind, number in needs if number is not None]

    def _forget_answers(self, subject):
        for question in self._askers.pop(subject, ()):
            self._answers.pop(question, None)

    def _row_to_change(self, rule):
        flow = label_flow(rule) if isinstance(rule, Label) else rule
        masks, values = _masked(flow.match)
        if masks not in self._tables[flow.table]:  # no question has looked at such rows yet
            self._answers.clear()
        self._forget_answers((flow.table, masks, values))
        return flow, self._tables[flow.table][masks].setdefault(values, {})

    def _remove(self, key):
        rule = self.rules.pop(key, None)
        self.bytes.pop(key, None)
        self.packets.pop(key, None)
        self._forget_answers(key)
        if isinstance(rule, (Flow, Label)):
            flow, row = self._row_to_change(rule)
            del row[flow.priority]

    def _table(self, table, packet):
        assert len(packet.rules) < 200, f"a packet loops inside a switch: {packet.rules[-9:]}"
        fields, matching = packet.fields, {}
        for masks, rows in self._tables[table].items():
            values = tuple(fields[name] & mask if name in fields else None for name, mask in masks)
            matching.update(rows.get(values, ()))
            self._askers[table, masks, values].add(self._question)
        if not matching:
            return [self._learnt(table, packet) if table in self._learning else packet]
        key, flow = matching[max(matching)]
        packets = self._do(flow.actions, table, packet._replace(rules=(*packet.rules, key)))
        if flow.group is not None:
            packets = [after for before in packets for after in self._group(flow.group, table, before)]
        if flow.output is not None:
            packets = [self._output(flow.output, table, before) for before in packets]
        if flow.metadata is not None:
            packets = [_with(before, metadata=flow.metadata) for before in packets]
        if flow.goto is not None:
            assert flow.goto > table
            packets = [after for before in packets for after in self._table(flow.goto, before)]
        return packets

    def _group(self, group_id, table, packet):
        key = self.dpid, "group", group_id
        self._askers[key].add(self._question)
        buckets = self.rules[key].buckets
        if self._bucket is not None and buckets:
            buckets = [buckets[self._bucket % len(buckets)]]
        distinct = {id(bucket): bucket for bucket in buckets}.values()
        ways = [self._do(bucket.actions, table, packet) for bucket in distinct]
        return [after for way in ways for after in way] or [packet]

    def _do(self, actions, table, packet):
        packets = [packet]
        for action in actions:
            packets = [after for before in packets for after in self._act(action, table, before)]
        return packets

    def _act(self, action, table, packet):
        fields = packet.fields
        if isinstance(action, Resubmit):
            return self._table(action.table, packet)
        if isinstance(action, OutputAction):
            return [self._output(action.port, table, packet)]
        if isinstance(action, (PushVlan, PopVlan)):
            assert bool(fields["vlan_vid"]) == isinstance(action, PopVlan), "a frame has one tag at most"
            return [_with(packet, vlan_vid=_PRESENT * isinstance(action, PushVlan))]
        if isinstance(action, SetField):
            return [_with(packet, **{action.field: _number(action.value)})]
        if isinstance(action, Copy):
            return [packet._replace(fields=_copied([action], fields, fields))]
        memory = self._memory if packet.memory is None else packet.memory
        if isinstance(action, LookUp):
            copy = _with(packet, **look_up(memory, _read(action.zone, fields), fields))._replace(
                memory=memory
            )
            return [after._replace(fields=fields) for after in self._table(action.table, copy)]
        if isinstance(action, Commit):

            def write(stored):
                return _copied(action.writes, fields, stored)

            zone = _read(action.zone, fields)
            seen, memory = (
                look_up(memory, zone, fields),
                commit(memory, zone, fields, write, self.tracker_is_full),
            )
            packet = _with(packet, ct_state=0, ct_mark=0, ct_label=0)._replace(memory=memory)
            if action.table is None:
                return [packet]
            return [
                a._replace(fields=packet.fields) for a in self._table(action.table, _with(packet, **seen))
            ]
        assert isinstance(action, Learn)
        keys = tuple((key.target, _read(key.source, fields)) for key in action.keys)
        values = [Copy(_read(value.source, fields), value.target) for value in action.values]
        learnt = {**memory.get((self.dpid, action.table), {}), (action.priority, keys): values}
        if action.result:  # no test here comes near a limit
            packet = packet._replace(fields=_copied([Copy(1, action.result)], fields, fields))
        return [packet._replace(memory={**memory, (self.dpid, action.table): learnt})]

    def _learnt(self, table, packet):
        memory, fields = self._memory if packet.memory is None else packet.memory, packet.fields
        rules = memory.get((self.dpid, table), {})
        matching = [rule for rule in rules if all(_read(bits, fields) == value for bits, value in rule[1])]
        if not matching:
            return packet._replace(memory=memory)
        return packet._replace(fields=_copied(rules[max(matching)], fields, fields), memory=memory)

    def _output(self, port, table, packet):
        fields = packet.fields
        if port == fields["in_port"] != CONTROLLER:
            return packet
        before = _numbers(self._headers)
        headers = tuple(
            (name, value if fields[name] == before[name] else _text(name, fields[name]))
            for name, value in self._headers
        )
        port, label = fields["in_port"] if port == IN_PORT else port, fields["vlan_vid"] & ~_PRESENT
        return packet._replace(
            outputs=(*packet.outputs, Output(port, headers, label, table, fields["metadata"]))
        )


def _uses_extensions(rule):
    """Tell whether a rule goes beyond OpenFlow 1.3's actions and fields."""
    if isinstance(rule, Meter):
        return False
    flow = label_flow(rule) if isinstance(rule, Label) else rule
    actions = (
        [a for bucket in rule.buckets for a in bucket.actions] if isinstance(rule, Group) else flow.actions
    )
    matched = [] if isinstance(rule, Group) else [name for name, _ in flow.match]
    written = [action.field for action in actions if isinstance(action, SetField)]
    return (
        any(not isinstance(action, (OutputAction, PushVlan, PopVlan, SetField)) for action in actions)
        or any(name.startswith(("reg", "ct_", "nw_ttl", "ip_frag", "tcp_flags")) for name in matched)
        or any(not name.startswith(("eth_", "vlan_", "ip", "tcp_", "udp_")) for name in written)
    )


def _with(packet, **fields):
    return packet._replace(fields={**packet.fields, **fields})


def _locate(bits):
    """Some fields have an older name, under which the DSCP is the upper six bits of the type of service."""
    if bits.field == "nw_tos":
        return "ip_dscp", bits.offset - 2
    return bits.field.removesuffix("_nxm"), bits.offset


def _read(bits, fields):
    if isinstance(bits, int):
        return bits
    name, offset = _locate(bits)
    return fields.get(name, 0) >> offset & (1 << bits.width) - 1


def _copied(copies, source, target):
    target = dict(target)
    for copy in copies:
        (name, offset), mask = _locate(copy.target), (1 << copy.target.width) - 1
        target[name] = target[name] & ~(mask << offset) | _read(copy.source, source) << offset
    return target


@cache
def _masked(match):
    pairs = [(name, value if isinstance(value, tuple) else (value, -1)) for name, value in match]
    return tuple((name, _number(mask)) for name, (_, mask) in pairs), tuple(_number(v) for _, (v, _) in pairs)


@cache
def _numbers(headers):
    return {name: _number(value) for name, value in headers}


@cache
def _number(value):
    if isinstance(value, str):
        is_mac = value.count(":") == 5 and "::" not in value
        return int(value.replace(":", ""), 16) if is_mac else int(ip_address(value))
    return value


def _text(name, number):
    if name in ("eth_src", "eth_dst"):
        return number.to_bytes(6, "big").hex(":")
    return str(IPv4Address(number)) if name.startswith("ipv4") else number
