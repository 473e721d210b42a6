"""Classifies, with the connection tracker's help, the packets that do not show their ports or direction.

These rules stand beside the classifier's, which deal with such packets safely but bluntly wherever there
is no tracker. Connections that keep their instances need better, since every packet must reach them.
"""

from __future__ import annotations

from collections.abc import Iterator

from nsdp_ryu.rules.actions import LookUp, Resubmit, SetField
from nsdp_ryu.rules.affinity import ANSWERING, RELATED, REPLY, SERVER_SIDE, UNDECIDED
from nsdp_ryu.rules.classifier import Classifier
from nsdp_ryu.rules.protocols import ICMP, ICMPV6, IPV4, IPV6, PORT_FIELDS
from nsdp_ryu.rules.tables import (
    CHOOSER,
    MARK,
    PIN,
    REASSEMBLED,
    TRIED,
    UNASSEMBLED,
    ZONE,
    ZONE_BITS,
    ZONE_IN,
)
from nsdp_ryu.rules.values import CLASSIFY, STEER, Flow, Rule, fields

_ICMP_ERRORS = [(IPV4, ICMP, "icmpv4_type", kind) for kind in (3, 11, 12)]
_ICMP_ERRORS += [(IPV6, ICMPV6, "icmpv6_type", kind) for kind in (1, 2, 3, 4)]
_SCRATCH_ZONE = 0xFFFF  # nothing is ever committed to it
_VALID = (0x20, 0x30)  # ct_state: tracked, and not invalid
_FROM_RESPONDER = 0x08  # a bit of ct_state
_ABOVE_ALL, _ABOVE_UNMATCHED = 65535, 2  # priorities in the classifier
_AS_TRACKED = {"ip_proto": "ct_nw_proto"} | {
    f"{protocol}_{end}": f"ct_tp_{end}" for protocol in PORT_FIELDS.values() for end in ("src", "dst")
}


def conntrack_classifier_rules(dpid: int, classifier: Classifier) -> list[Rule]:
    rules: list[Rule] = [*_opener_rules(dpid, classifier)] if classifier.both_ways else []
    if classifier.pinned:
        rules += [*_fragment_rules(dpid, classifier), *_related_rules(dpid, classifier.version)]
    return rules


def _opener_rules(dpid: int, classifier: Classifier) -> Iterator[Flow]:
    """A packet that fits both directions is a reply if a request of its connection reached its port."""
    look = SetField(ZONE, SERVER_SIDE), SetField(CHOOSER, UNDECIDED)
    for priority, row, reply_tag in classifier.both_ways:
        asking, answering = (
            fields(metadata=classifier.version, **dict(row), **{CHOOSER: state}) for state in (0, ANSWERING)
        )
        yield Flow(dpid, CLASSIFY, priority, asking, actions=look, goto=ZONE_IN)
        yield Flow(dpid, CLASSIFY, priority, answering, metadata=reply_tag, goto=STEER)
    undecided, again = {CHOOSER: UNDECIDED}, Resubmit(CLASSIFY)
    # A router sends on the very request that reached it, so the mark alone does not tell.
    passed_on = fields(**undecided, ct_mark=(SERVER_SIDE, SERVER_SIDE), ct_state=(0, _FROM_RESPONDER))
    yield Flow(dpid, PIN, 3, passed_on, actions=(again,))
    marked = fields(**undecided, **{MARK: (REPLY, REPLY)})
    yield Flow(dpid, PIN, 2, marked, actions=(SetField(CHOOSER, ANSWERING), again))
    yield Flow(dpid, PIN, 1, fields(**undecided), actions=(again,))


def _fragment_rules(dpid: int, classifier: Classifier) -> Iterator[Flow]:
    """The tracker puts a datagram together, and tells each of its fragments the protocol and the ports."""
    for family in (IPV4, IPV6) if classifier.ipv6 else (IPV4,):
        match = fields(metadata=classifier.version, eth_type=family, ip_frag=(1, 1), **{UNASSEMBLED: 0})
        look = SetField(ZONE, _SCRATCH_ZONE), LookUp(ZONE_BITS, REASSEMBLED)
        yield Flow(dpid, CLASSIFY, _ABOVE_ALL, match, actions=look)
    bluntly = SetField(UNASSEMBLED, 1), Resubmit(CLASSIFY)
    for rule in classifier.flows(dpid):
        # Open vSwitch does not give back a match on a tracked protocol of 0, and the packet shows that too.
        names = {} if ("ip_proto", 0) in rule.match else _AS_TRACKED
        match = fields(ct_state=_VALID, **{names.get(name, name): value for name, value in rule.match})
        tag = rule.metadata
        actions = bluntly if tag is None else (SetField("metadata", tag), Resubmit(STEER))
        yield Flow(dpid, REASSEMBLED, rule.priority, match, actions=actions)
    for priority, row, _ in classifier.both_ways:
        names = {} if ("ip_proto", 0) in row else _AS_TRACKED
        match = fields(ct_state=_VALID, **{names.get(name, name): value for name, value in row})
        yield Flow(dpid, REASSEMBLED, priority, match, actions=bluntly)
    yield Flow(dpid, REASSEMBLED, 0, actions=bluntly)


def _related_rules(dpid: int, version: int) -> Iterator[Flow]:
    """An ICMP error that no service matches takes the way of the connection that it is about, if any.

    It may come from either end of that connection, so both zones of its port are tried.
    """
    look = SetField(ZONE, 0), SetField(CHOOSER, RELATED)
    for family, protocol, name, kind in _ICMP_ERRORS:
        match = fields(metadata=version, eth_type=family, ip_proto=protocol, **{name: kind, CHOOSER: 0})
        yield Flow(dpid, CLASSIFY, _ABOVE_UNMATCHED, match, actions=look, goto=ZONE_IN)
    first, second = (fields(**{CHOOSER: RELATED, TRIED: tried}) for tried in (0, 1))
    yield Flow(
        dpid, PIN, 1, first, actions=(SetField(ZONE, SERVER_SIDE), SetField(TRIED, 1), Resubmit(ZONE_IN))
    )
    yield Flow(dpid, PIN, 1, second, actions=(SetField(TRIED, 0), Resubmit(CLASSIFY)))
