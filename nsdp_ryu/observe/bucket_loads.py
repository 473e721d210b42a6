"""Finds a demand's large flows, from the byte counters of its group's buckets."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

_WINDOW = 8  # polls
_PRESENCE = 0.75  # a lasting flow is seen in at least this share of the polls
# Two random bytes of many small flows share one of n buckets with a chance of 1/n. The excess over that,
# at which buckets given out by count would miss an even split by about 5% of the rate:
_CONCENTRATION = 0.01
_EARLY_CONCENTRATION = 0.1  # more is asked of few polls, by this over the square of their number


class BucketMeter:
    """Keeps each bucket's share of the last polls. Counters lag all alike, so shares are steady."""

    def __init__(self) -> None:
        self._counted: np.ndarray | None = None
        self._shares: deque[np.ndarray] = deque(maxlen=_WINDOW)

    def group_changed(self) -> None:
        """The counters may start again from 0, but every flow keeps its bucket."""
        self._counted = None

    def record(self, counters: Sequence[int]) -> None:
        before, self._counted = self._counted, np.array(counters, dtype=float)
        if self._shares and len(self._shares[0]) != len(counters):
            self._shares.clear()
        if before is not None and len(before) == len(counters):
            new = self._counted - before
            if new.min() >= 0 and (total := new.sum()):
                self._shares.append(new / total)

    def loads(self, polls: int) -> np.ndarray | None:
        """Return each bucket's share of the last ``polls``, or None if the traffic is spread evenly enough.

        What does not last in a bucket is from short connections, whose successors may fall into any.
        """
        if not self._shares:
            return None
        shares = np.array(list(self._shares)[-polls:])
        polls, count = shares.shape
        # Comparing two separate periods leaves out whatever was chance.
        earlier, later = shares[: max(polls // 2, 1)].mean(axis=0), shares[polls // 2 :].mean(axis=0)
        if earlier @ later - 1 / count < _CONCENTRATION + _EARLY_CONCENTRATION / polls**2:
            return None
        mean = shares.mean(axis=0)
        lasting = (shares > mean / 4).mean(axis=0) >= _PRESENCE
        return np.where(lasting, mean, 0.0) + mean[~lasting].sum() / count
