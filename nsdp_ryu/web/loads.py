"""The loads of links, VNFs and nodes in the scenario's units, from the counters of the switches' ports."""

from __future__ import annotations

from nsdp_ryu.control.loop import ControlLoop
from nsdp_ryu.control.vnfs.instance import Instance
from nsdp_ryu.rules.routes import Wire


def link_load(loop: ControlLoop, wire: Wire) -> float:
    flow = loop.statistics.sent_bps((wire.dpid, wire.port)) / loop.network.scenario.flow_unit
    return flow * loop.network.link(wire).requirement


def instance_load(loop: ControlLoop, instance: Instance) -> float:
    """Count what is sent to both ports, since in most modes replies enter at ``out``."""
    network = loop.network
    function = network.scenario.functions.get(instance.site.function, instance.function)
    flow = sum(map(loop.statistics.sent_bps, instance.switch_ports)) / network.scenario.flow_unit
    return flow * function.requirement_on(network.name(instance.site.dpid))
