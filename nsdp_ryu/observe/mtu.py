"""Finds the largest packet that a cable carries with a label, by bisection with padded probes.

Each round sends a probe of a size in doubt, and behind it one of a size known to pass. A cable keeps their
order, so if only the second arrives, the first did not fit or met a full queue.
"""

from __future__ import annotations

from nsdp_ryu.rules.probes import SMALLEST

STANDARD = 1500
LARGEST = 9216  # no larger size is tried
_GUESSES = (STANDARD, STANDARD + 1, LARGEST, 9000, 9001)  # tried first, which ends most searches at once
_CONFIRMATIONS = 6  # a full queue seldom drops the longer of two probes, and only that, so often in a row
_SILENT_ROUNDS = 3


class MtuSearch:
    def __init__(self) -> None:
        self.mtu: int | None = None  # the result of the last search that ended
        self._passes, self._fails = SMALLEST, LARGEST + 1  # the MTU lies between
        self._trying: int | None = None
        self._confirmed = self._silent = 0

    @property
    def searching(self) -> bool:
        """Whether the next round is due as soon as the last is answered."""
        if self._passes == LARGEST:
            return False
        needed = 1 if self._passes == STANDARD else _CONFIRMATIONS
        return self._fails != self._passes + 1 or self._confirmed < needed

    def next_round(self) -> list[int]:
        """Return the sizes to send, in order."""
        self._silent += 1
        if self._silent > _SILENT_ROUNDS:  # the cable has shrunk, perhaps
            self._passes, self._fails = SMALLEST, LARGEST + 1
            self._confirmed = self._silent = 0
        if not self.searching and self._passes in (STANDARD, LARGEST):
            self._trying = None
            return [STANDARD]
        guesses = (size for size in _GUESSES if self._passes < size < self._fails)
        self._trying = next(guesses, max(self._passes + 1, (self._passes + self._fails) // 2))
        return [self._trying, self._passes]

    def heard(self, size: int) -> bool:
        """Take a probe that has crossed the cable, and tell whether it ends its round."""
        self._silent = 0
        if size == self._trying:
            self._passes, self._confirmed = size, 0
            self._fails = self._fails if self._fails > size else LARGEST + 1
        elif size == self._passes and self._trying:
            self._fails = self._trying
            self._confirmed += self._fails == self._passes + 1
        else:
            return False
        self._trying = None
        if not self.searching:
            self.mtu = self._passes
        return True
