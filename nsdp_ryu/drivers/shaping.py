"""A rate limit on what interfaces send: the capacity of a VNF or of a lab link."""

from __future__ import annotations

import contextlib
import socket
from collections.abc import Mapping, Sequence

from nsdp_ryu.drivers.programs import run_program

_SLOWEST_BPS = 8e3  # below this the burst overflows tbf's clock
_FASTEST_BPS = 100e9
_BURST_SECONDS = 0.1
_QUEUE_SECONDS = 0.2
_MOST_FRAMES_DELAYED = 1_000_000
LABEL_BYTES = 4


def limit_rates(
    rates_bps: Mapping[str, float | None],
    *,
    labelled: bool = True,
    delays_ms: Mapping[str, float] | None = None,
) -> None:
    """Limit each named interface, or lift its limit for ``None``. A change keeps what is queued.

    Planned rates leave out the label, so the limit on ``labelled`` frames does too.
    Open vSwitch clears the limit when it takes a port, unless the port's QoS is ``linux-noop``.
    Those in ``delays_ms`` first hold each frame for so long, which needs the kernel's netem.
    """
    lines = [_commands(name, rate, labelled, (delays_ms or {}).get(name)) for name, rate in rates_bps.items()]
    run_program(["tc", "-batch", "-"], "".join(lines))


def share_queue(queue: str, interfaces: Sequence[str]) -> None:
    """Make an IFB device named ``queue`` and pass all that ``interfaces`` send through it, for one limit."""
    run_program(["ip", "link", "add", queue, "up", "type", "ifb"])
    # The htb has no classes, and is there to hold the filter.
    redirections = "".join(
        f"qdisc replace dev {name} root handle 1: htb\n"
        f"filter add dev {name} parent 1: u32 match u32 0 0 action mirred egress redirect dev {queue}\n"
        for name in interfaces
    )
    run_program(["tc", "-batch", "-"], redirections)


def remove_queue(queue: str) -> None:
    """Remove what ``share_queue`` made, if it is there."""
    with contextlib.suppress(OSError):
        socket.if_nametoindex(queue)
        run_program(["ip", "link", "delete", queue])


def _commands(interface: str, rate_bps: float | None, labelled: bool, delay_ms: float | None) -> str:
    # Deleting the qdisc would drop its queue, so "no limit" is a limit that nothing reaches.
    rate = _FASTEST_BPS if rate_bps is None else min(max(rate_bps, _SLOWEST_BPS), _FASTEST_BPS)
    burst = min(max(rate / 8 * _BURST_SECONDS, 2**15), 2**24)
    queue = min(max(rate / 8 * _QUEUE_SECONDS, 2**16), 2**24)
    overhead = f"stab overhead -{LABEL_BYTES}" if labelled else ""
    root = f"qdisc replace dev {interface} root handle 1: {overhead}"
    tbf = f"tbf rate {rate:.0f}bit burst {burst:.0f} limit {queue:.0f}\n"
    if not delay_ms:
        return f"{root} {tbf}"
    # Above the tbf, so that frames on their way take no room in its queue.
    netem = f"netem delay {delay_ms * 1000:.0f}us limit {_MOST_FRAMES_DELAYED}\n"
    return f"{root} {netem}qdisc replace dev {interface} parent 1:1 handle 2: {tbf}"
