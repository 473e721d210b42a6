"""One switch's session: actions become messages, and their answers become events."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nsdp_ryu.control import actions, events
from nsdp_ryu.framework import ofp, parser
from nsdp_ryu.install.installer import Batch
from nsdp_ryu.openflow import decode, encode, errors
from nsdp_ryu.openflow.channel import Channel
from nsdp_ryu.openflow.counters import CounterReader, read_count
from nsdp_ryu.openflow.queries import Queries
from nsdp_ryu.rules.features import Feature
from nsdp_ryu.rules.pipeline import meter_ids
from nsdp_ryu.rules.tables import TABLES_NEEDED, WAS_FRAGMENTED
from nsdp_ryu.rules.values import COOKIE, GROUP_IDS, Flow, Key, Rule

# A switch sends all ones where it cannot tell which flow sent a packet up.
_OUR_COOKIES = (COOKIE, encode.ALL_BITS)


class Session:
    def __init__(self, channel: Channel, emit: Callable[[events.Event], None]) -> None:
        self.channel = channel
        self.introduced = False  # the control loop has been told of it
        self._datapath = channel.datapath
        self._dpid: int = channel.datapath.id
        self._emit = emit
        self._ports: dict[int, bool] = {}
        self._addresses: dict[int, str] = {}
        self._marks_live = False  # it has set OFPPS_LIVE on some port
        self._queries = Queries(channel, self._lacks, self._report)
        self._counters = CounterReader(self._queries, emit)
        if getattr(self._datapath, "table_count", TABLES_NEEDED) < TABLES_NEEDED:
            self._queries.found_lacking(Feature.TABLES)
        channel.send([parser.OFPSetConfig(self._datapath, ofp.OFPC_FRAG_NORMAL, ofp.OFPCML_NO_BUFFER)])
        self._read()

    def resynchronise(self) -> None:
        self.introduced = False
        self.channel.forget_questions()
        self._read()

    def perform(self, action: actions.Action) -> None:
        if isinstance(action, Batch):
            self._update(action)
        elif isinstance(action, actions.PacketOut):
            self.channel.send([encode.packet_out_message(action)])
        elif isinstance(action, actions.Poll):
            self._counters.poll(action)
        elif isinstance(action, actions.CountArrivals):
            self._counters.count_arrivals(action.port)
        elif isinstance(action, actions.CountSenders):
            self._counters.count_senders()
        elif isinstance(action, actions.ReadPorts):
            self._counters.read_ports()
        elif isinstance(action, actions.ReadDrops):
            self._counters.read_drops(action)
        elif isinstance(action, actions.Read):
            self._read()

    def receive(self, message: Any) -> None:
        if isinstance(message, parser.OFPPacketIn):
            if self.introduced and message.cookie in _OUR_COOKIES:
                port, tag = message.match["in_port"], message.match.get("metadata", 0)
                frame, reassembled = bytes(message.data), bool(message.match.get(WAS_FRAGMENTED))
                self._emit(events.PacketIn(self._dpid, port, frame, message.table_id, tag, reassembled))
        elif isinstance(message, parser.OFPPortStatus):
            self._port_status(message)
        elif not self.channel.deliver(message) and isinstance(message, parser.OFPErrorMsg):
            self._report(message)

    def _update(self, batch: Batch) -> None:
        refused: dict[int, str] = {}
        messages = list(map(encode.change_message, batch.changes))

        def take_error(error: Any) -> None:
            position = (error.xid - (messages[0].xid or 0)) & ofp.MAX_XID  # they are numbered in order
            refused[position] = errors.describe(error)
            if feature := errors.missing_feature(batch.changes[position], error):
                self._queries.found_lacking(feature)

        self.channel.ask(
            [(message, take_error) for message in messages],
            lambda: self._emit(events.Confirmed(self._dpid, batch.serial, refused)),
        )

    def _read(self) -> None:
        """Ask for the ports and for every rule of ours."""
        datapath, dpid, queries = self._datapath, self._dpid, self._queries
        rules: list[Rule] = []
        features: list[Any] = []
        meters: list[Any] = []
        counts: dict[Key, events.Count] = {}

        def flow(stats: Any) -> None:
            rules.append(rule := decode.flow(dpid, stats))
            if isinstance(rule, Flow):
                counts[rule.key] = read_count(stats)

        def group(stats: Any) -> None:
            if stats.group_id in GROUP_IDS:
                rules.append(decode.group(dpid, stats))

        def done() -> None:
            most = max((f.max_meter for f in features if f.capabilities & ofp.OFPMF_PKTPS), default=0)
            rules.extend(decode.meter(dpid, stats) for stats in meters if stats.meter_id in meter_ids(most))
            if not most:
                queries.found_lacking(Feature.METERS)
            self.introduced, self._counters.max_meters = True, most
            ports, addresses, lacks = dict(self._ports), dict(self._addresses), frozenset(queries.lacks)
            self._emit(events.SwitchRead(dpid, ports, rules, most, lacks, counts, addresses))

        requests = [
            *queries.each(self._note_port, parser.OFPPortDescStatsRequest(datapath)),
            *queries.flows(flow),
            *queries.each(group, parser.OFPGroupDescStatsRequest(datapath)),
            *queries.each(features.append, parser.OFPMeterFeaturesStatsRequest(datapath), Feature.METERS),
            *queries.each(meters.append, parser.OFPMeterConfigStatsRequest(datapath), Feature.METERS),
        ]
        self.channel.ask(requests, done)

    def _lacks(self, feature: Feature) -> None:
        if self.introduced:
            self._emit(events.SwitchLacks(self._dpid, feature))

    def _report(self, message: Any) -> None:
        self._emit(events.SwitchError(self._dpid, errors.describe(message)))

    def _note_port(self, port: Any) -> None:
        self._marks_live |= bool(port.state & ofp.OFPPS_LIVE)
        if _faces_outward(port.port_no):
            self._addresses[port.port_no] = port.hw_addr
            self._ports[port.port_no] = decode.is_live(port, self._marks_live)
        # The bridge's own interface is down unless it is given an address, and then needs no rules.
        if port.port_no == ofp.OFPP_LOCAL and not self._ports[port.port_no]:
            del self._ports[port.port_no]

    def _port_status(self, message: Any) -> None:
        number = message.desc.port_no
        self._note_port(message.desc)
        if message.reason == ofp.OFPPR_DELETE:
            self._ports.pop(number, None)
            self._addresses.pop(number, None)
        if self.introduced and _faces_outward(number):
            self._emit(events.PortChanged(self._dpid, number, self._ports.get(number), message.desc.hw_addr))


def _faces_outward(port: int) -> bool:
    """Tell whether a port can have a host or a cable. The bridge's own interface is a host like any other."""
    return bool(port <= ofp.OFPP_MAX or port == ofp.OFPP_LOCAL)
