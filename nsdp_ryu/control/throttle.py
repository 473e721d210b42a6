"""A token bucket for each of many senders."""

from __future__ import annotations

from collections.abc import Hashable


class Throttle:
    def __init__(self, rate: float, burst: float) -> None:
        self.rate, self.burst = rate, burst
        self._buckets: dict[Hashable, tuple[float, float]] = {}

    def allows(self, sender: Hashable, now: float, cost: float = 1) -> bool:
        tokens, then = self._buckets.get(sender, (self.burst, now))
        tokens = min(self.burst, tokens + (now - then) * self.rate)
        self._buckets[sender] = (tokens - cost if tokens >= cost else tokens), now
        return tokens >= cost
