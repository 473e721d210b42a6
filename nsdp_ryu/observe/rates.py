"""Turns byte counts into a smoothed rate."""

from __future__ import annotations

from collections.abc import Sequence

WINDOW = 8  # polls
_JUMP = 1.25


class RateMeter:
    """Fits a line through the last readings, and starts afresh when the rate has clearly changed.

    A switch's counters lag by a varying fraction of a second. That makes one interval look slow and the
    next fast, which a line through several readings shrugs off. A real change shows twice in a row.
    """

    def __init__(self) -> None:
        self.bits_per_second: float | None = None  # unknown until the second reading
        self._readings: list[tuple[float, int]] = []

    def record(self, now: float, new_bytes: int) -> None:
        readings = self._readings
        if readings and now <= readings[-1][0]:
            return
        readings.append((now, new_bytes + (readings[-1][1] if readings else 0)))
        del readings[: -WINDOW - 1]
        if len(readings) >= 4:
            before = _slope(readings[:-2])
            recent = _slope(readings[-3:-1]), _slope(readings[-2:])
            if min(recent) > before * _JUMP or max(recent) < before / _JUMP or not any(recent):
                del readings[:-2]
        if len(readings) >= 2:
            self.bits_per_second = 8 * _slope(readings)


def _slope(readings: Sequence[tuple[float, int]]) -> float:
    mean = sum(time for time, _ in readings) / len(readings)
    start = readings[0][1]
    rise = sum((time - mean) * (count - start) for time, count in readings)
    return max(0.0, rise / sum((time - mean) ** 2 for time, _ in readings))
