"""What happened lately and what is wrong now, for the log and for status."""

from __future__ import annotations

import logging
import time
from collections import Counter, deque
from collections.abc import Hashable
from typing import NamedTuple

from solver.scenario.wording import printable

LOG = logging.getLogger("nsdp")


class Entry(NamedTuple):
    number: int
    time: float  # seconds since the epoch
    kind: str
    text: str


class Journal:
    def __init__(self) -> None:
        self.entries: deque[Entry] = deque(maxlen=500)
        self.counts: Counter[str] = Counter()  # entries ever made, by kind
        self.latest: dict[str, Entry] = {}  # by kind; it may have left ``entries`` long ago
        self.faults: dict[Hashable, str] = {}
        self.warnings: dict[Hashable, str] = {}  # what works less well than it could, or may be wrong

    def note(self, kind: str, text: str, level: int = logging.INFO) -> None:
        self.counts[kind] += 1
        self.latest[kind] = Entry(sum(self.counts.values()), time.time(), kind, text)
        self.entries.append(self.latest[kind])
        LOG.log(level, "%s: %s", kind, printable(text))

    def warn(self, text: str) -> None:
        self.note("warning", text, logging.WARNING)

    def fault(self, subject: Hashable, text: str) -> None:
        """Show a fault in status until ``clear``. The same fault again is not logged again."""
        if self.faults.get(subject) != text:
            self.clear(subject)
            self.faults[subject] = text
            self.note("fault", text, logging.ERROR)

    def caution(self, subject: Hashable, text: str, kind: str = "warning") -> None:
        """Show a warning in status until ``clear``."""
        if self.warnings.get(subject) != text:
            self.clear(subject)
            self.warnings[subject] = text
            self.note(kind, text, logging.WARNING)

    def keep_only(self, *subjects: Hashable) -> None:
        self.warnings.clear()
        self.faults = {subject: text for subject, text in self.faults.items() if subject in subjects}

    def clear(self, subject: Hashable) -> None:
        self.faults.pop(subject, None)
        self.warnings.pop(subject, None)
