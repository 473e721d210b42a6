"""Work that reads the control loop in slices, so that a large answer never keeps the switches waiting.

A job is a generator that yields wherever it may pause, and returns its result. The loop moves on during a
pause, so a job walks copies of the loop's collections.
"""

from __future__ import annotations

import json
import time
from collections.abc import Generator, Iterator
from typing import Any, TypeVar

T = TypeVar("T")
Job = Generator[None, None, T]

_SLICE = 0.005
_CHUNK = 1 << 16


def advance(job: Job[T]) -> list[T]:
    """Run one slice of a job. Return its result in a list, which is empty if it has more to do."""
    deadline = time.monotonic() + _SLICE
    try:
        while time.monotonic() < deadline:
            next(job)
    except StopIteration as end:
        return [end.value]
    return []


def encode(document: object) -> Job[list[bytes]]:
    """Write JSON in chunks. An iterator becomes an array, whose rows are made one at a time."""
    chunks, text = [], bytearray()
    for piece in _pieces(document):
        text += piece.encode()
        if len(text) > _CHUNK:
            chunks.append(bytes(text))
            text.clear()
        yield
    return [*chunks, bytes(text) + b"\n"]


def _pieces(value: Any) -> Iterator[str]:
    if isinstance(value, Iterator):
        yield "["
        for position, row in enumerate(value):
            yield (", " if position else "") + json.dumps(row)
        yield "]"
    elif isinstance(value, dict):
        yield "{"
        for position, (key, item) in enumerate(value.items()):
            yield f"{', ' if position else ''}{json.dumps(key)}: "
            yield from _pieces(item)
        yield "}"
    else:
        yield json.dumps(value)
