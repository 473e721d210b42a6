"""The pipeline: its tables, each table's bands of priority, and the registers.

Every flow is made by its band, so this file says all that can be on a switch. Running networks hold these
numbers, so a later release may add to them but not change them.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from nsdp_ryu.rules.actions import Bits
from nsdp_ryu.rules.values import Flow, Rule, fields

# Plain OpenFlow 1.3.
ADMIT, VERSION, CLASSIFY, STEER, DELIVER, PUNT = range(6)
TABLES_NEEDED = PUNT + 1
# The others use Open vSwitch's extensions. Affinity, on the way in and on the way out to a host:
ZONE_IN, LOOK_UP, COUNT, PIN, CHOSEN, TALLY, ZONE_OUT, REMEMBER = range(6, 14)
# VNFs that take plain frames, on the way in and on the way back:
SEND, ROUTE_LOOK_UP, ROUTE_IN, ROUTE_OUT, HOP, LEARNT = range(14, 20)
REASSEMBLED, RECALL, BACK_LOOK_UP, RECORDS = range(20, 24)
# What the switch learns by itself: UDP exchanges, and the destinations that each port reaches through NATs.
REFRESH, EXCHANGES, QUOTA, DESTINATIONS = range(24, 28)

ZONE = "reg0"  # the conntrack zone
CHOOSER = "reg1"  # names the demand: the group that chooses for its new connections
MARK = "reg2"  # the connection's mark
LABEL = "reg3"  # the route's label, while the frame has no VLAN tag
PORT = "reg4"  # the port that this label belongs to, or that the frame is about to leave by
VISIT = "reg5"  # which of several passes through one router this is
TRIED = "reg6"  # set after a first search for a pin, so that there are at most two
WAS_FRAGMENTED = "reg7"  # set for a datagram that conntrack has put together
ADMITTED = "reg8"  # whether a packet for a NAT is within its port's quota

ZONE_BITS, LABEL_BITS = Bits(ZONE, 0, 16), Bits(LABEL, 0, 12)
INTERNAL = 0xFFFFFFF0  # the "port" of a label that a packet gets without leaving its switch


class Band(NamedTuple):
    """The flows of one kind: a table, and a priority in it."""

    table: int
    priority: int

    def flow(self, dpid: int, match: Mapping[str, Any], **instructions: Any) -> Flow:
        return Flow(dpid, self.table, self.priority, fields(**match), **instructions)

    def match_of(self, rule: Rule) -> dict[str, Any] | None:
        """Return a rule's match if it is one of this band's flows."""
        return dict(rule.match) if isinstance(rule, Flow) and (rule.table, rule.priority) == self else None


class Admit:
    """Sorts frames by where they come from."""

    PROBE = Band(ADMIT, 400)  # above the labels, so a probe's label need not be a free one
    LAST_RESORT = Band(ADMIT, 350)
    LABEL = Band(ADMIT, 300)
    ROUTER_ASKS = Band(ADMIT, 291)
    FROM_REVISITED_VNF = Band(ADMIT, 290)
    FROM_VNF = Band(ADMIT, 285)
    LOST = Band(ADMIT, 280)  # out of a VNF with no route; above all that treats a port as a host's
    CONTROL = Band(ADMIT, 250)
    KNOWN_SENDER = Band(ADMIT, 200)
    IPV6_OFF = Band(ADMIT, 150)
    NEW_SENDER = Band(ADMIT, 100)
    MISS = Band(ADMIT, 1)


class Version:
    """Has one rule, which changes a whole classifier over."""

    CURRENT = Band(VERSION, 1)


class Classify:
    """Tags a packet with its class and direction. Ranked rules count down from their band's priority."""

    FRAGMENT = Band(CLASSIFY, 65535)
    FROM_NAT = Band(CLASSIFY, 65500)  # ranked
    TO_NAT = Band(CLASSIFY, 65250)  # ranked
    SERVICE = Band(CLASSIFY, 65000)  # ranked
    IPV6_OFF = Band(CLASSIFY, 3)
    ICMP_ERROR = Band(CLASSIFY, 2)
    UNMATCHED = Band(CLASSIFY, 1)


class Steer:
    """Finds a packet's demand."""

    ENTRY = Band(STEER, 200)
    MISS = Band(STEER, 1)


class Deliver:
    """Lies beyond every chain."""

    NAT = Band(DELIVER, 290)
    HOST = Band(DELIVER, 100)
    ADDRESS = Band(DELIVER, 50)  # never reached; keeps a host's IP address for the next controller to read
    MISS = Band(DELIVER, 1)


class Punt:
    PORT = Band(PUNT, 100)


class ZoneIn:
    """Gives the zone of the port that a packet came in by."""

    PORT = Band(ZONE_IN, 100)
    MISS = Band(ZONE_IN, 1)


class LookUpTable:
    OVER_QUOTA = Band(LOOK_UP, 400)
    FRAGMENT = Band(LOOK_UP, 300)
    IP = Band(LOOK_UP, 100)


class Count:
    """Reads the connection's mark, and notices TCP connections as they open and close."""

    UNMARKED_REPLY = Band(COUNT, 200)
    RESET = Band(COUNT, 102)
    FINISH = Band(COUNT, 101)
    OPEN = Band(COUNT, 100)
    UNMARKED_UDP = Band(COUNT, 50)
    MISS = Band(COUNT, 1)


class Recall:
    """Finds a mark that conntrack does not have in the usual place."""

    OTHER_ZONE = Band(RECALL, 100)
    UDP = Band(RECALL, 50)
    MISS = Band(RECALL, 1)


class PinTable:
    """Sends a packet to its pin's group or to its demand's chooser, or back to the classifier."""

    MARKED = Band(PIN, 200)
    CHOOSE = Band(PIN, 100)
    PASSED_ON = Band(PIN, 3)
    ANSWERING = Band(PIN, 2)
    MISS = Band(PIN, 1)


class Chosen:
    """Stores the mark that a chooser gave."""

    FRAGMENT = Band(CHOSEN, 300)
    IP = Band(CHOSEN, 100)


class Tally:
    """Only counts."""

    REPEATED = Band(TALLY, 300)
    PIN = Band(TALLY, 200)
    MISS = Band(TALLY, 1)


class ZoneOut:
    """Gives the zone of the port that a packet is delivered to."""

    HOST = Band(ZONE_OUT, 100)
    MISS = Band(ZONE_OUT, 1)


class Remember:
    """Stores the mark for a connection's other direction."""

    FRAGMENT = Band(REMEMBER, 300)
    RESET = Band(REMEMBER, 200)
    UDP = Band(REMEMBER, 150)
    IP = Band(REMEMBER, 100)


class Send:
    """Puts the label away, on the way into a VNF that takes plain frames."""

    VNF = Band(SEND, 285)


class RouteLookUp:
    FRAGMENT = Band(ROUTE_LOOK_UP, 300)
    NAT_UDP = Band(ROUTE_LOOK_UP, 295)
    NAT = Band(ROUTE_LOOK_UP, 290)
    ROUTER = Band(ROUTE_LOOK_UP, 285)


class RouteIn:
    """Keeps the label and the MAC addresses in conntrack, on the way into a router."""

    ROUTER = Band(ROUTE_IN, 285)


class BackLookUp:
    """Sends what comes out of a router through conntrack."""

    FRAGMENT = Band(BACK_LOOK_UP, 300)
    IP = Band(BACK_LOOK_UP, 100)


class RouteOut:
    """Restores the label and the MAC addresses."""

    NAT = Band(ROUTE_OUT, 290)
    NAT_UDP = Band(ROUTE_OUT, 287)
    ROUTER = Band(ROUTE_OUT, 285)
    LOST = Band(ROUTE_OUT, 280)


class HopTable:
    """Carries out the rule of a label that is in a register."""

    LABEL = Band(HOP, 300)
    LOST = Band(HOP, 280)


class Learnt:
    """MAC addresses that the switch has learnt by itself."""

    NEXT_HOP = Band(LEARNT, 290)  # of what goes into a NAT's inside
    LAST_HOP = Band(LEARNT, 285)  # of what goes into its outside
    SOURCE = Band(LEARNT, 285)  # of what goes into a bridge


class Reassembled:
    """Takes what comes back from putting fragments together."""

    PROBE = Band(REASSEMBLED, 65535)
    MISS = Band(REASSEMBLED, 0)


class Records:
    """Never reached. It keeps each pin's instances for the next controller to read."""

    PIN = Band(RECORDS, 100)


class Refresh:
    """Remembers a UDP exchange, each time that one of its packets takes its pin."""

    NAT = Band(REFRESH, 200)
    HOST = Band(REFRESH, 100)


class Exchanges:
    UDP = Band(EXCHANGES, 100)  # learnt


class Quota:
    PORT = Band(QUOTA, 100)


class Destinations:
    ADDRESS = Band(DESTINATIONS, 100)  # learnt
