"""Classifies, with conntrack's help, the packets whose headers do not tell their class or direction.

These rules stand beside the classifier's, which deal with such packets safely but bluntly wherever there
is no conntrack. Connections that keep their instances need better, since every packet must reach them.
"""

from __future__ import annotations

from collections.abc import Iterator

from nsdp_ryu.rules.actions import Resubmit, SetField
from nsdp_ryu.rules.classifier import Classifier
from nsdp_ryu.rules.marks import ANSWERING, RELATED, REPLY, SERVER_SIDE, UNDECIDED
from nsdp_ryu.rules.protocols import FROM_RESPONDER, ICMP, ICMPV6, IPV4, IPV6
from nsdp_ryu.rules.tables import (
    CHOOSER,
    CLASSIFY,
    MARK,
    STEER,
    TRIED,
    ZONE,
    ZONE_IN,
    Band,
    Classify,
    PinTable,
)
from nsdp_ryu.rules.values import Flow, Rule

_ICMP_ERRORS = [(IPV4, ICMP, "icmpv4_type", kind) for kind in (3, 11, 12)]
_ICMP_ERRORS += [(IPV6, ICMPV6, "icmpv6_type", kind) for kind in (1, 2, 3, 4)]


def conntrack_classifier_rules(dpid: int, classifier: Classifier) -> list[Rule]:
    rules: list[Rule] = [*_opener_rules(dpid, classifier)] if classifier.both_ways else []
    if any(segment.pinned for segment in classifier.segments.values()):
        rules += _related_rules(dpid, classifier.version)
    return rules


def _opener_rules(dpid: int, classifier: Classifier) -> Iterator[Flow]:
    """A packet that fits both directions is a reply if a request of its connection reached its port."""
    look = SetField(ZONE, SERVER_SIDE), SetField(CHOOSER, UNDECIDED)
    for priority, row, reply_tag in classifier.both_ways:
        band, match = Band(CLASSIFY, priority), {"metadata": classifier.version, **dict(row)}
        yield band.flow(dpid, {**match, CHOOSER: 0}, actions=look, goto=ZONE_IN)
        yield band.flow(dpid, {**match, CHOOSER: ANSWERING}, metadata=reply_tag, goto=STEER)
    undecided, again = {CHOOSER: UNDECIDED}, Resubmit(CLASSIFY)
    # A router sends on the very request that reached it, so the mark alone does not tell.
    passed_on = {**undecided, "ct_mark": (SERVER_SIDE, SERVER_SIDE), "ct_state": (0, FROM_RESPONDER)}
    yield PinTable.PASSED_ON.flow(dpid, passed_on, actions=(again,))
    marked = {**undecided, MARK: (REPLY, REPLY)}
    yield PinTable.ANSWERING.flow(dpid, marked, actions=(SetField(CHOOSER, ANSWERING), again))
    yield PinTable.MISS.flow(dpid, undecided, actions=(again,))


def _related_rules(dpid: int, version: int) -> Iterator[Flow]:
    """An ICMP error that no service matches takes the way of the connection that it is about, if any.

    It may come from either end of that connection, so both zones of its port are tried.
    """
    look = SetField(ZONE, 0), SetField(CHOOSER, RELATED)
    for family, protocol, name, kind in _ICMP_ERRORS:
        match = {"metadata": version, "eth_type": family, "ip_proto": protocol, name: kind, CHOOSER: 0}
        yield Classify.ICMP_ERROR.flow(dpid, match, actions=look, goto=ZONE_IN)
    other_zone = SetField(ZONE, SERVER_SIDE), SetField(TRIED, 1), Resubmit(ZONE_IN)
    yield PinTable.MISS.flow(dpid, {CHOOSER: RELATED, TRIED: 0}, actions=other_zone)
    unrelated = SetField(TRIED, 0), Resubmit(CLASSIFY)
    yield PinTable.MISS.flow(dpid, {CHOOSER: RELATED, TRIED: 1}, actions=unrelated)
