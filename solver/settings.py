"""The ``controller`` section of a scenario. The solver carries it and does not use it."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class ControllerSettings:
    """How the controller behaves. Times are in seconds."""

    driver: str = "static"  # static, netns, command or webhook
    command: tuple[str, ...] = ()  # the command driver's program and arguments
    url: str = ""  # where the webhook driver posts
    driver_timeout: float = 10.0  # for one try of one instruction
    driver_retries: int = 2  # further tries before the instruction counts as failed
    unmatched: str = "forward"  # or drop
    poll_interval: float = 1.0  # between readings of the flow counters
    probe_interval: float = 1.0  # between LLDP probes of a port
    idle_timeout: float = 30.0  # a silent demand is forgotten after this
    drain: float = 1.0  # how long old rules outlive their last use
    headroom: float = 0.05  # the share of each capacity that plans leave free, from 0 to below 1
    min_saving: float = 0.02  # the share of the cost that a move must save, from 0 to 1
    gap: float = 0.01  # the proven gap asked of the solver
    time_limit: float = 10.0  # for one solve
    buckets: int = 64  # per split demand; a power of two up to 256
    weights: str = "buckets"  # or native: one weighted bucket per route
    packet_in_rate: int = 300  # packets per second that one port may send to the controller
    method: str | None = None  # one of solver.plan.METHODS; None: qnsd, or c-qnsd for integer resources
    ipv6: bool = False  # off, IPv6 is dropped: rules written for IPv4 would let it by
    connection_drain: float = 3600.0  # how long an instance that left the plan is kept for its connections
