"""The ``controller`` section of a scenario. The solver carries it and does not use it."""

from __future__ import annotations

from dataclasses import dataclass, field

from solver.keys import Between, Choice, Whole, key

_DAY = 86400
_SECONDS = Between(0.01, _DAY, "seconds")
_SHARE = Between(0, 1, "a share")


@dataclass(frozen=True)
class ControllerSettings:
    """How the controller behaves. Times are in seconds."""

    driver: str = field(
        default="static",
        metadata=key(Choice(("static", "netns", "command", "webhook")), "Who provides VNFs."),
    )
    command: tuple[str, ...] = field(
        default=(), metadata=key("command", "The program that the command driver runs.")
    )
    url: str = field(default="", metadata=key("url", "Where the webhook driver posts."))
    driver_timeout: float = field(
        default=10.0, metadata=key(_SECONDS, "Time for one try of one instruction.")
    )
    driver_retries: int = field(
        default=2, metadata=key(Whole(0, 100), "Further tries before the instruction fails.")
    )
    unmatched: str = field(
        default="forward",
        metadata=key(Choice(("forward", "drop")), "What happens to traffic that no service matches."),
    )
    poll_interval: float = field(
        default=1.0, metadata=key(_SECONDS, "Time between readings of the flow counters.")
    )
    probe_interval: float = field(default=1.0, metadata=key(_SECONDS, "Time between LLDP probes of a port."))
    idle_timeout: float = field(
        default=30.0, metadata=key(_SECONDS, "A demand that is silent for this long is forgotten.")
    )
    drain: float = field(
        default=1.0, metadata=key(Between(0, _DAY, "seconds"), "How long old rules outlive their last use.")
    )
    headroom: float = field(
        default=0.05, metadata=key("share below 1", "The share of each capacity that plans leave free.")
    )
    min_saving: float = field(
        default=0.02, metadata=key(_SHARE, "The share of the cost that moving traffic must save.")
    )
    gap: float = field(default=0.01, metadata=key(_SHARE, "The proven gap asked of the solver."))
    time_limit: float = field(default=10.0, metadata=key(_SECONDS, "Time for one solve."))
    buckets: int = field(default=64, metadata=key("buckets", "Hash buckets per split demand."))
    weights: str = field(
        default="buckets",
        metadata=key(Choice(("buckets", "native")), "native writes one weighted bucket per route."),
    )
    packet_in_rate: int = field(
        default=300, metadata=key(Whole(1, 1_000_000), "Packets per second from one port to the controller.")
    )
    method: str | None = field(
        default=None,
        metadata=key("method", "By default qnsd, or c-qnsd for integer resources. Yours is FILE.py:NAME."),
    )
    ipv6: bool = field(default=False, metadata=key("truth", "Carry IPv6. Rules written for IPv4 let it by."))
    connection_drain: float = field(
        default=3600.0,
        metadata=key(
            Between(0, 365 * _DAY, "seconds"), "How long an unplanned instance is kept for connections."
        ),
    )
