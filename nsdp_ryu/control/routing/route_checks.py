"""Tells whether a route works, and whether new traffic may be put on it."""

from __future__ import annotations

from nsdp_ryu.control.network import Network
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.rules.routes import Site, Step, Steps, Wire


class RouteChecks:
    def __init__(self, network: Network, placement: Placement) -> None:
        self._network = network
        self._placement = placement

    def intact(self, steps: Steps) -> bool:
        """Tell whether a route carries packets, as far as we know."""
        topology = self._network.topology
        return all(topology.intact(s) if isinstance(s, Wire) else self.passable(s) for s in steps)

    def passable(self, site: Site) -> bool:
        """Tell whether packets get through a site now, or may pass it by."""
        return self._placement.inventory.wire(site) is not None or self._network.may_bypass(site.function)

    def keeps_state(self, site: Site) -> bool:
        """Tell whether a site's connections can go on there, now or once it can be reached again."""
        return self._placement.alive(site) or self._network.may_bypass(site.function)

    def usable(self, steps: Steps) -> bool:
        """Tell whether a new route may go this way, once its VNFs have been started."""
        return all(map(self.step_usable, steps))

    def step_usable(self, step: Step) -> bool:
        if isinstance(step, Wire):
            return self._network.topology.usable(step)
        return self._placement.usable(step) and not self._placement.troubled(step)
