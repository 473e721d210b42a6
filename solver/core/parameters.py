"""The tuning constants of pricing. No plan's validity or bound depends on them."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class PricingParameters:
    """How cheapest routes are searched for.

    Kernels are compiled with ``width`` and ``haste``, so clear Numba's cache after changing those.

    Attributes:
        width: Clients labelled together: whole vector registers, and labels that stay in cache.
        haste: Detours overstate the way ahead by this factor, so that the search follows one of
            many equally cheap routes and does not try them all.
        most_paths: The partial routes, beyond one per arc, that a search under a delay bound may try.
            That problem is NP-hard, so a search must be able to give up.
        steps_per_call: Room for the routes that one call of the kernel finds.
        work_per_thread: In blocks times stages times links: about a millisecond, which repays a thread.
        most_threads: By default. With more, the work that is not shared takes most of a solve.
    """

    width: int = 64
    haste: float = 1 + 1e-6
    most_paths: int = 1 << 17
    steps_per_call: int = 1 << 15
    work_per_thread: int = 40_000
    most_threads: int = 8


PRICING = PricingParameters()
