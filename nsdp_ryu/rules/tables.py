"""The tables and registers that only switches with a connection tracker use."""

from __future__ import annotations

from nsdp_ryu.rules.actions import Bits
from nsdp_ryu.rules.values import PUNT, Flow, Group, Label, Rule

# Affinity: on the way in, and on the way out to a host.
ZONE_IN, LOOK_UP, COUNT, PIN, CHOSEN, TALLY, ZONE_OUT, REMEMBER = range(PUNT + 1, PUNT + 9)
# VNFs that take plain frames: on the way in, and on the way back.
SEND, ROUTE_LOOK_UP, ROUTE_IN, ROUTE_OUT, HOP, LEARNT = range(REMEMBER + 1, REMEMBER + 7)
REASSEMBLED = LEARNT + 1  # classifies fragments by the ports of their whole datagram
RECALL = REASSEMBLED + 1  # finds a mark that the tracker does not have in the usual place

ZONE = "reg0"  # the tracker's zone
CHOOSER = "reg1"  # names the demand: the group that chooses for its new connections
MARK = "reg2"  # the connection's mark
LABEL = "reg3"  # the route's label, while the frame has no VLAN tag
PORT = "reg4"  # the port that this label belongs to, or that the frame is about to leave by
VISIT = "reg5"  # which of several passes through one router this is
TRIED = "reg6"  # set after a first search for a pin, so that there are at most two
UNASSEMBLED = "reg7"  # set for a fragment that the tracker could not put together with the others

ZONE_BITS = Bits(ZONE, 0, 16)
INTERNAL = 0xFFFFFFF0  # the "port" of a label that a packet gets without leaving its switch


def needs_conntrack(rule: Rule) -> bool:
    """Tell whether a rule uses Open vSwitch's extensions, so that another switch would refuse it."""
    if isinstance(rule, Label):
        return not (rule.tagged_in and rule.tagged_out) or bool(rule.mark)
    if isinstance(rule, Group):
        return any(bucket.mark or bucket.port == INTERNAL for bucket in set(rule.buckets))
    return isinstance(rule, Flow) and (max(rule.table, rule.goto or 0) > PUNT or bool(rule.actions))
