"""Limits the destinations that each port can reach through NATs, for each of which a switch learns a rule."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from nsdp_ryu.rules.actions import Bits, Copy, Learn, SetField
from nsdp_ryu.rules.protocols import IPV4
from nsdp_ryu.rules.tables import ADMITTED, Destinations, LookUpTable, Quota
from nsdp_ryu.rules.values import Flow

MOST_DESTINATIONS = 512
DESTINATION_SECONDS = 30  # for which one counts; well above the 10 s for which a datapath caches a flow
_ASKED, _GRANTED = 2, Bits(ADMITTED, 0, 1)


def quota_rules(dpid: int, ports: Iterable[int]) -> Iterator[Flow]:
    yield LookUpTable.OVER_QUOTA.flow(dpid, {ADMITTED: _ASKED})
    address = Bits("ipv4_dst", 0, 32)
    for port in ports:
        keys = Copy(port, Bits(ADMITTED, 0, 32)), Copy(IPV4, Bits("eth_type", 0, 16)), Copy(address, address)
        learn = Learn(
            *Destinations.ADDRESS,
            keys,
            (),
            0,
            DESTINATION_SECONDS,
            MOST_DESTINATIONS,
            pool=port,
            result=_GRANTED,
        )
        match = {"in_port": port, "eth_type": IPV4}
        yield Quota.PORT.flow(dpid, match, actions=(SetField(ADMITTED, _ASKED), learn))
