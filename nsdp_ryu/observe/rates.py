"""Turns byte counts into a smoothed rate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import median

_LONG, _SHORT = 32, 8  # polls
# The least that counts as a change, as a share of the rate: at once, at once with no history, and slowly.
_JUMP, _EARLY_JUMP, _DRIFT = 0.08, 0.25, 0.02
# New traffic starts slowly or in a rush. A young meter forgets that once its last polls differ from it.
_START, _START_DRIFT = 3, 0.15
_SURGE = 0.1  # a rise in one interval that is worth a second look at once
_MOST_NOISE = 0.05  # of the rate: burstier traffic needs more headroom, not a blind eye
# Senders make up for their wait for a route, so a first reading may be this much too high. That fades.
_FIRST_ERROR, _YOUTH = 0.4, 7

Reading = tuple[float, int]  # the time, and the bytes so far


class RateMeter:
    """Fits a line through the readings since the rate last changed by more than its own noise explains.

    So steady traffic is smoothed over a long time, and a real change still shows within three polls.
    A switch's counters lag by a varying fraction of a second, which makes one interval look slow and the
    next fast; a line shrugs that off, and a jump must show twice in a row.
    """

    def __init__(self) -> None:
        self.bits_per_second: float | None = None  # unknown until the second reading
        self.error = 0.0  # how far that may be off: one standard error, and more while the meter is young
        self.surging = False  # the last interval was far above the rate
        self._readings: list[Reading] = []
        self._span = 0  # intervals since the last change; the readings before it still tell the noise

    @property
    def smoothed(self) -> bool:
        """Whether there are enough readings that one late counter does not throw the rate."""
        return len(self._readings) > 4

    @property
    def steady_polls(self) -> int:
        """How many of the last intervals have the present rate. A change is known after two."""
        return max(self._span, 2)

    def record(self, now: float, new_bytes: int) -> None:
        readings = self._readings
        if readings and now <= readings[-1][0]:
            return
        readings.append((now, new_bytes + (readings[-1][1] if readings else 0)))
        del readings[: -_LONG - 1]
        rates = _rates(readings)
        noise = _noise(rates)
        usual = (self.bits_per_second or 0.0) / 8
        self.surging = len(rates) > _SHORT and 0 < usual * (1 + max(3 * noise, _SURGE)) < rates[-1]
        self._span = _intervals_since_change(readings, rates, noise, min(self._span + 1, len(rates)))
        if self._span:
            self.bits_per_second = 8 * _slope(readings[-self._span - 1 :])
            youth = _FIRST_ERROR * max(0.0, 1 - len(rates) / _YOUTH)
            self.error = self.bits_per_second * (min(noise / math.sqrt(self._span), _MOST_NOISE) + youth)


def _intervals_since_change(readings: Sequence[Reading], rates: list[float], noise: float, span: int) -> int:
    if span < 3:
        return span
    if not any(rates[-2:]):
        return 1
    before = _mean(readings[-span - 1 : -2])
    jump = 1 + (max(5 * noise, _JUMP) if len(rates) > _SHORT else _EARLY_JUMP)
    if min(rates[-2:]) > before * jump or max(rates[-2:]) < before / jump:
        return 1
    if span > _START and len(rates) <= _SHORT:
        before, recent = _mean(readings[-span - 1 : -_START]), _mean(readings[-_START - 1 :])
        if abs(recent - before) > recent * _START_DRIFT:
            return _START
    if span > _SHORT:
        before, recent = _mean(readings[-span - 1 : -_SHORT]), _mean(readings[-_SHORT - 1 :])
        error = noise * math.sqrt(1 / _SHORT + 1 / (span - _SHORT))
        if abs(recent - before) > before * max(5 * error, _DRIFT):
            return _SHORT
    return span


def _rates(readings: Sequence[Reading]) -> list[float]:
    return [(b - a) / (end - start) for (start, a), (end, b) in zip(readings, readings[1:])]


def _noise(rates: Sequence[float]) -> float:
    """Return about one standard deviation, as a share of the rate."""
    return median([2 * abs(b - a) / (a + b) for a, b in zip(rates, rates[1:]) if a + b] or [0.0])


def _mean(readings: Sequence[Reading]) -> float:
    return (readings[-1][1] - readings[0][1]) / (readings[-1][0] - readings[0][0])


def _slope(readings: Sequence[Reading]) -> float:
    mean = sum(time for time, _ in readings) / len(readings)
    start = readings[0][1]
    rise = sum((time - mean) * (count - start) for time, count in readings)
    return max(0.0, rise / sum((time - mean) ** 2 for time, _ in readings))
