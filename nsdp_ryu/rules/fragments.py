"""Keeps fragments away from a conntrack that cannot be trusted with them.

Open vSwitch's userspace conntrack holds fragments back, and lets them go among whichever packets cross it
next, whose actions they then take. So a switch's conntrack gets no fragment until a probe has shown that it
makes one packet of them, as the kernel's does. The guards stand above every rule that leads into conntrack.
"""

from __future__ import annotations

from collections.abc import Iterator

from nsdp_ryu.rules import probes
from nsdp_ryu.rules.actions import LookUp, Resubmit, SetField
from nsdp_ryu.rules.protocols import ETHERTYPES, IPV4
from nsdp_ryu.rules.tables import (
    CLASSIFY,
    DELIVER,
    PIN,
    REASSEMBLED,
    TRIED,
    WAS_FRAGMENTED,
    ZONE,
    ZONE_BITS,
    Admit,
    BackLookUp,
    Chosen,
    Classify,
    LookUpTable,
    Reassembled,
    Remember,
    RouteLookUp,
)
from nsdp_ryu.rules.values import CONTROLLER, Flow
from nsdp_ryu.rules.zones import SCRATCH

_FRAGMENT, _WHOLE = (1, 1), (0, 1)  # as values of ip_frag
_REASSEMBLE = SetField(ZONE, SCRATCH), LookUp(ZONE_BITS, REASSEMBLED)


def fragment_rules(dpid: int, version: int, reassembles: bool) -> Iterator[Flow]:
    """``version`` is the classifier's."""
    probe = {"eth_dst": probes.TARGET, "eth_type": IPV4, "in_port": CONTROLLER}
    yield Admit.PROBE.flow(dpid, probe, actions=_REASSEMBLE)
    yield Reassembled.PROBE.flow(dpid, {**probe, "ip_frag": _WHOLE}, output=CONTROLLER)
    for family in ETHERTYPES.values():
        fragment = {"eth_type": family, "ip_frag": _FRAGMENT}
        if reassembles:  # first, so that the classifier sees the datagram's ports
            match = {**fragment, "metadata": version, WAS_FRAGMENTED: 0}
            yield Classify.FRAGMENT.flow(dpid, match, actions=(SetField(WAS_FRAGMENTED, 1), *_REASSEMBLE))
            continue
        # A fragment takes the pin of its hash bucket, and leaves no mark. A router cannot do without one.
        yield LookUpTable.FRAGMENT.flow(dpid, fragment, goto=PIN)
        yield Chosen.FRAGMENT.flow(dpid, fragment, actions=(SetField(TRIED, 1), Resubmit(PIN)))
        yield Remember.FRAGMENT.flow(dpid, fragment, actions=(Resubmit(DELIVER),))
        yield RouteLookUp.FRAGMENT.flow(dpid, fragment)
        yield BackLookUp.FRAGMENT.flow(dpid, fragment)
    # What a conntrack lets go here that is not ours to classify is dropped.
    again = (Resubmit(CLASSIFY),) if reassembles else ()
    yield Reassembled.MISS.flow(dpid, {}, actions=again)
