"""A rate limit on what an interface sends: the capacity of a VNF or of a lab link."""

from __future__ import annotations

from collections.abc import Mapping

from nsdp_ryu.drivers.programs import run_program

_SLOWEST_BPS = 8e3  # below this the burst overflows tbf's clock
_FASTEST_BPS = 100e9
_BURST_SECONDS = 0.1
_QUEUE_SECONDS = 0.2


def limit_rates(rates_bps: Mapping[str, float | None]) -> None:
    """Limit each named interface, or lift its limit for ``None``. A change keeps what is queued.

    Open vSwitch clears the limit when it takes an interface, so call this afterwards.
    """
    lines = [_tbf_command(interface, rate) for interface, rate in rates_bps.items()]
    run_program(["tc", "-batch", "-"], "".join(lines))


def _tbf_command(interface: str, rate_bps: float | None) -> str:
    # Deleting the qdisc would drop its queue, so "no limit" is a limit that nothing reaches.
    rate = _FASTEST_BPS if rate_bps is None else min(max(rate_bps, _SLOWEST_BPS), _FASTEST_BPS)
    burst = min(max(rate / 8 * _BURST_SECONDS, 2**15), 2**24)
    queue = min(max(rate / 8 * _QUEUE_SECONDS, 2**16), 2**24)
    # Planned rates leave out the label's 4 bytes, so the limit does too.
    return (
        f"qdisc replace dev {interface} root handle 1: stab overhead -4 "
        f"tbf rate {rate:.0f}bit burst {burst:.0f} limit {queue:.0f}\n"
    )
