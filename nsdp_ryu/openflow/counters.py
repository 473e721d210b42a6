"""Reads a switch's counters, making do without the statistics that it lacks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nsdp_ryu.control import events
from nsdp_ryu.control.actions import Poll, ReadDrops
from nsdp_ryu.framework import ofp, parser
from nsdp_ryu.openflow import decode
from nsdp_ryu.openflow.channel import Request
from nsdp_ryu.openflow.queries import Queries
from nsdp_ryu.rules.features import Feature
from nsdp_ryu.rules.pipeline import UNTAGGED, meter_ids, read_entry, read_sender
from nsdp_ryu.rules.tables import ADMIT, STEER
from nsdp_ryu.rules.values import VLAN_PRESENT, Flow, Key, Meter, fields

_UNAVAILABLE = 2**64 - 1  # what a switch reports for a counter that it does not keep
_ASSUMED_PACKET = 1000  # bytes
_FULL_COUNT_EVERY = 10  # polls, where counting the flows takes reading them all


class CounterReader:
    def __init__(self, queries: Queries, emit: Callable[[events.Event], None]) -> None:
        self.max_meters = 0
        self._queries = queries
        self._channel, self._datapath = queries.channel, queries.channel.datapath
        self._dpid: int = self._datapath.id
        self._emit = emit
        self._polls = 0

    def poll(self, poll: Poll) -> None:
        queries, dpid = self._queries, self._dpid
        entries: dict[Any, int] = {}
        buckets: dict[int, list[int]] = {}
        flows: dict[Key, events.Count] = {}
        totals: list[int] = []
        self._polls += 1

        def entry(stats: Any) -> None:
            if key := read_entry(decode.flow(dpid, stats)):
                entries[key] = self._bytes(stats)

        def group(stats: Any) -> None:
            buckets[stats.group_id] = [_bucket_bytes(bucket) for bucket in stats.bucket_stats]

        def other(stats: Any) -> None:
            flows[decode.flow(dpid, stats).key] = read_count(stats)

        requests = queries.flows(entry, STEER)
        for table in poll.tables:
            requests += queries.flows(other, table)
        if Feature.AGGREGATE_STATISTICS not in queries.lacks:
            requests += queries.aggregate(lambda stats: totals.append(stats.flow_count))
        elif self._polls % _FULL_COUNT_EVERY == 0:
            requests += queries.flows(lambda _: totals.append(1))
            totals.append(0)
        if poll.buckets:
            request = parser.OFPGroupStatsRequest(self._datapath)
            requests += queries.each(group, request, Feature.GROUP_STATISTICS)
        self._channel.ask(
            requests,
            lambda: self._emit(
                events.Counters(dpid, entries, buckets, sum(totals) if totals else None, flows)
            ),
        )

    def count_arrivals(self, port: int) -> None:
        """Add up two counts: a switch may lack the port's, and labels miss what is queued when they go."""
        queries = self._queries
        counts: list[int] = []
        query = queries.flows if Feature.AGGREGATE_STATISTICS in queries.lacks else queries.aggregate
        labelled = fields(in_port=port, vlan_vid=(VLAN_PRESENT, VLAN_PRESENT))
        requests = query(lambda stats: counts.append(_or_zero(stats.packet_count)), ADMIT, labelled)
        requests += queries.each(
            lambda stats: counts.append(_or_zero(stats.rx_packets) if stats.port_no == port else 0),
            parser.OFPPortStatsRequest(self._datapath, 0, ofp.OFPP_ANY),
            Feature.PORT_STATISTICS,
        )
        self._channel.ask(requests, lambda: self._emit(events.Arrivals(self._dpid, port, sum(counts))))

    def count_senders(self) -> None:
        packets: dict[tuple[int, str], int] = {}

        def flow(stats: Any) -> None:
            if sender := read_sender(decode.flow(self._dpid, stats)):
                packets[sender] = self._packets(stats)

        requests = self._queries.flows(flow, ADMIT, fields(vlan_vid=UNTAGGED))
        self._channel.ask(requests, lambda: self._emit(events.Senders(self._dpid, packets)))

    def read_ports(self) -> None:
        ports: dict[int, events.PortCount] = {}

        def port(stats: Any) -> None:
            if _UNAVAILABLE not in (stats.tx_packets, stats.rx_packets):
                sent_bytes = stats.tx_bytes
                if sent_bytes == _UNAVAILABLE:
                    sent_bytes = stats.tx_packets * _ASSUMED_PACKET
                ports[stats.port_no] = events.PortCount(stats.tx_packets, sent_bytes, stats.rx_packets)

        request = parser.OFPPortStatsRequest(self._datapath, 0, ofp.OFPP_ANY)
        if requests := self._queries.each(port, request, Feature.PORT_STATISTICS):
            self._channel.ask(requests, lambda: self._emit(events.PortCounters(self._dpid, ports)))

    def read_drops(self, action: ReadDrops) -> None:
        queries, dpid = self._queries, self._dpid
        counts: list[events.RuleCount] = []

        def flow(stats: Any) -> None:
            rule = decode.flow(dpid, stats)
            if isinstance(rule, Flow):
                counts.append(events.RuleCount(rule, _or_zero(stats.packet_count), _age(stats)))

        def meter(stats: Any) -> None:
            if stats.meter_id in meter_ids(self.max_meters):
                dropped = sum(_or_zero(band.packet_band_count) for band in stats.band_stats)
                counts.append(events.RuleCount(Meter(dpid, stats.meter_id, 0, 0), dropped, _age(stats)))

        requests: list[Request] = []
        for table, match in action.selectors.items():
            requests += queries.flows(flow, table, match)
        if self.max_meters:
            request = parser.OFPMeterStatsRequest(self._datapath, 0, ofp.OFPM_ALL)
            requests += queries.each(meter, request, Feature.METER_STATISTICS)
        self._channel.ask(requests, lambda: self._emit(events.DropCounters(dpid, counts)))

    def _bytes(self, stats: Any) -> int:
        if stats.byte_count != _UNAVAILABLE:
            return int(stats.byte_count)
        if stats.packet_count != _UNAVAILABLE:
            self._queries.found_lacking(Feature.BYTE_COUNTERS)
            return int(stats.packet_count * _ASSUMED_PACKET)
        self._queries.found_lacking(Feature.PACKET_COUNTERS)
        return self._polls  # a count that creeps up, so that a busy rule is never taken for idle

    def _packets(self, stats: Any) -> int:
        return self._polls if stats.packet_count == _UNAVAILABLE else int(stats.packet_count)


def read_count(stats: Any) -> events.Count:
    return events.Count(_or_zero(stats.packet_count), _or_zero(stats.byte_count), _age(stats))


def _bucket_bytes(stats: Any) -> int:
    known = stats.byte_count != _UNAVAILABLE
    return int(stats.byte_count) if known else _or_zero(stats.packet_count) * _ASSUMED_PACKET


def _or_zero(count: int) -> int:
    return 0 if count == _UNAVAILABLE else count


def _age(stats: Any) -> float:
    return float(stats.duration_sec + stats.duration_nsec / 1e9)
