"""The sites that get no new connections, and run on for the sake of their open ones."""

from __future__ import annotations

from dataclasses import dataclass

from nsdp_ryu.control.routing.demands import Listing
from nsdp_ryu.control.view import View
from nsdp_ryu.rules.routes import Site, sites_of
from nsdp_ryu.web.jobs import Job
from solver.scenario.wording import count


@dataclass
class Draining:
    connections: int = 0  # of TCP, which alone says when it ends
    rate: float = 0.0  # in flow units, with replies
    seconds_left: float = 0.0  # until ``connection_drain`` has passed

    @property
    def reason(self) -> str:
        kept_for = count(self.connections, "open connection") if self.connections else "its last traffic"
        return (
            f"it has left the plan, and is kept for {kept_for}, for at most {self.seconds_left:,.0f} s more"
        )


def draining_sites(view: View) -> Job[dict[Site, Draining]]:
    network, now = view.network, view.now
    sites: dict[Site, Draining] = {}
    for demand in view.demands(Listing.DRAINING):
        for pin in demand.pins.values():
            if pin.left_at is None:
                continue
            for site in set(pin.sites):
                draining = sites.setdefault(site, Draining())
                draining.connections += pin.open_connections
                draining.rate += (
                    pin.bits_per_second() + pin.bits_per_second(True)
                ) / network.scenario.flow_unit
                left = round(pin.left_at + network.settings.connection_drain - now, 1)
                draining.seconds_left = max(draining.seconds_left, left)
        yield
    for site in list(sites):
        if any(site in sites_of(demand.routes.current.routing) for demand in view.demands_at(site)):
            del sites[site]
        yield
    return sites
