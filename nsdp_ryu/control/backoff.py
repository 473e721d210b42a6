"""Waits that double with each failure."""

from __future__ import annotations

from dataclasses import dataclass

_FIRST, _LONGEST = 0.5, 30.0


@dataclass
class Backoff:
    failures: int = 0
    until: float = 0.0

    def fail(self, now: float) -> None:
        self.until = now + min(_FIRST * 2 ** min(self.failures, 16), _LONGEST)
        self.failures += 1

    def reset(self) -> None:
        self.failures, self.until = 0, 0.0

    def waiting(self, now: float) -> bool:
        return now < self.until
