"""One connection to one switch: actions become messages, and their answers become events."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from nsdp_ryu.control import events
from nsdp_ryu.control.actions import PacketOut, Poll
from nsdp_ryu.framework import hub, ofp, parser
from nsdp_ryu.install.installer import Batch
from nsdp_ryu.openflow import decode, encode
from nsdp_ryu.rules.pipeline import meter_ids, read_entry
from nsdp_ryu.rules.values import ADMIT, COOKIE, GROUP_IDS, STEER, VLAN_PRESENT, Key, Prefix, Rule

Listener = Callable[[Any], None]  # gets the answers to one message, errors included


class Session:
    def __init__(self, datapath: Any, emit: Callable[[events.Event], None]) -> None:
        self.datapath = datapath
        self.dpid: int = datapath.id
        self.introduced = False  # the control loop has been told of it
        self._emit = emit
        self._ports: dict[int, bool] = {}
        self._listeners: dict[int, Listener] = {}
        # The framework's own queue is short and blocks; a slow switch must not hold up the others.
        self._outgoing = hub.Queue()
        hub.spawn(self._send_loop)
        self._send([parser.OFPSetConfig(datapath, ofp.OFPC_FRAG_NORMAL, ofp.OFPCML_NO_BUFFER)])
        self.read()

    def close(self) -> None:
        self._outgoing.put(None)

    def resynchronise(self) -> None:
        self.introduced = False
        self._listeners.clear()
        self.read()

    def receive(self, message: Any) -> None:
        if isinstance(message, parser.OFPPacketIn):
            if self.introduced and message.cookie == COOKIE:
                port, tag = message.match["in_port"], message.match.get("metadata", 0)
                self._emit(events.PacketIn(self.dpid, port, bytes(message.data), message.table_id, tag))
        elif isinstance(message, parser.OFPPortStatus):
            self._port_status(message)
        elif message.xid in self._listeners:
            self._listeners[message.xid](message)
        elif isinstance(message, parser.OFPErrorMsg):
            self._report(message)

    def packet_out(self, packet: PacketOut) -> None:
        self._send([encode.packet_out_message(self.datapath, packet)])

    def update(self, batch: Batch) -> None:
        errors: dict[int, str] = {}

        def listener(position: int) -> Listener:
            return lambda message: errors.update({position: decode.error(message)})

        self._ask(
            [(encode.change_message(self.datapath, c), listener(i)) for i, c in enumerate(batch.changes)],
            lambda: self._emit(events.Confirmed(self.dpid, batch.serial, errors)),
        )

    def poll(self, poll: Poll) -> None:
        entries: dict[tuple[int, Prefix], int] = {}
        buckets: dict[int, list[int]] = {}
        counts: list[int] = []
        flows: dict[Key, events.Count] = {}

        def entry(stats: Any) -> None:
            key = read_entry(decode.flow(self.dpid, stats))
            if key:
                entries[key] = stats.byte_count

        def group(stats: Any) -> None:
            buckets[stats.group_id] = [bucket.byte_count for bucket in stats.bucket_stats]

        def other(stats: Any) -> None:
            flows[decode.flow(self.dpid, stats).key] = events.Count(stats.packet_count, stats.byte_count)

        total = self._totals_request(ofp.OFPTT_ALL)
        requests = [
            (self._flows_request(STEER), self._each(entry)),
            (total, self._each(lambda stats: counts.append(stats.flow_count))),
        ]
        requests += [(self._flows_request(table), self._each(other)) for table in poll.tables]
        if poll.buckets:
            requests.append((parser.OFPGroupStatsRequest(self.datapath), self._each(group)))
        self._ask(
            requests,
            lambda: self._emit(events.Counters(self.dpid, entries, buckets, next(iter(counts), None), flows)),
        )

    def count_arrivals(self, port: int) -> None:
        def report(stats: Any) -> None:
            self._emit(events.Arrivals(self.dpid, port, stats.packet_count))

        request = self._totals_request(ADMIT, in_port=port, vlan_vid=(VLAN_PRESENT, VLAN_PRESENT))
        self._ask([(request, self._each(report))], lambda: None)

    def read(self) -> None:
        """Ask for the ports and for every rule of ours."""
        datapath, dpid = self.datapath, self.dpid
        rules: list[Rule] = []
        features: list[Any] = []
        meters: list[Any] = []

        def group(stats: Any) -> None:
            if stats.group_id in GROUP_IDS:
                rules.append(decode.group(dpid, stats))

        def done() -> None:
            most = max((f.max_meter for f in features if f.capabilities & ofp.OFPMF_PKTPS), default=0)
            rules.extend(decode.meter(dpid, stats) for stats in meters if stats.meter_id in meter_ids(most))
            self.introduced = True
            self._emit(events.SwitchRead(dpid, dict(self._ports), rules, most))

        requests = [
            (parser.OFPPortDescStatsRequest(datapath), self._each(self._note_port)),
            (self._flows_request(ofp.OFPTT_ALL), self._each(lambda s: rules.append(decode.flow(dpid, s)))),
            (parser.OFPGroupDescStatsRequest(datapath), self._each(group)),
            (parser.OFPMeterFeaturesStatsRequest(datapath), self._each(features.append)),
            (parser.OFPMeterConfigStatsRequest(datapath), self._each(meters.append)),
        ]
        self._ask(requests, done)

    def _flows_request(self, table: int) -> Any:
        return parser.OFPFlowStatsRequest(
            self.datapath, table_id=table, cookie=COOKIE, cookie_mask=encode.ALL_BITS
        )

    def _totals_request(self, table: int, **match: Any) -> Any:
        return parser.OFPAggregateStatsRequest(
            self.datapath,
            0,
            table,
            ofp.OFPP_ANY,
            ofp.OFPG_ANY,
            COOKIE,
            encode.ALL_BITS,
            parser.OFPMatch(**match),
        )

    def _each(self, take: Callable[[Any], None]) -> Listener:
        def listener(message: Any) -> None:
            if isinstance(message, parser.OFPErrorMsg):
                self._report(message)
                return
            for item in message.body if isinstance(message.body, list) else [message.body]:
                take(item)

        return listener

    def _report(self, message: Any) -> None:
        self._emit(events.SwitchError(self.dpid, decode.error(message)))

    def _note_port(self, port: Any) -> None:
        if port.port_no <= ofp.OFPP_MAX:
            self._ports[port.port_no] = decode.is_live(port)

    def _port_status(self, message: Any) -> None:
        number = message.desc.port_no
        self._note_port(message.desc)
        if message.reason == ofp.OFPPR_DELETE:
            self._ports.pop(number, None)
        if self.introduced and number <= ofp.OFPP_MAX:
            self._emit(events.PortChanged(self.dpid, number, self._ports.get(number)))

    def _ask(self, requests: list[tuple[Any, Listener]], done: Callable[[], None]) -> None:
        """Send messages and a barrier, and call ``done`` when the switch has dealt with them all."""
        xids: list[int] = []

        def finish(_: Any) -> None:
            for xid in xids:
                self._listeners.pop(xid, None)
            done()

        requests = [*requests, (parser.OFPBarrierRequest(self.datapath), finish)]
        for message, listener in requests:
            xids.append(self.datapath.set_xid(message))
            self._listeners[message.xid] = listener
        self._send(message for message, _ in requests)

    def _send(self, messages: Iterable[Any]) -> None:
        data = bytearray()
        for message in messages:
            if message.xid is None:
                self.datapath.set_xid(message)
            message.serialize()
            data += message.buf
        self._outgoing.put(data)

    def _send_loop(self) -> None:
        while (data := self._outgoing.get()) is not None:
            self.datapath.send(data)
