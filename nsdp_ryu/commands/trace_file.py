"""The CSV file of ``nsdp solve --trace``."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from solver.errors import InputError
from solver.plan import TracePoint
from solver.scenario.wording import printable

_OTHER_SUFFIXES = (".yaml", ".yml", ".json")  # of scenarios and plans, which a slip must not overwrite


class TraceFile:
    """Keeps an iteration's points and, given a path, writes each as it comes."""

    def __init__(self, path: str | None) -> None:
        self.points: list[TracePoint] = []
        self._path = path
        self._file: TextIO | None = None

    def __enter__(self) -> TraceFile:
        if self._path is not None and Path(self._path).suffix.lower() in _OTHER_SUFFIXES:
            raise InputError(f"{printable(self._path)}: a trace is a table; give it a name that ends in .csv")
        self._write(TracePoint._fields)
        return self

    def __exit__(self, *_: object) -> None:
        if self._file is not None:
            with suppress(OSError):  # each row was flushed, so a failure has been reported
                self._file.close()

    def add(self, point: TracePoint) -> None:
        """Take the next point."""
        self.points.append(point)
        self._write(point)

    def _write(self, row: Iterable[object]) -> None:
        if self._path is None:
            return
        try:
            self._file = self._file or open(self._path, "w", encoding="ascii")  # noqa: SIM115
            print(*row, sep=",", file=self._file, flush=True)
        except OSError as error:
            raise InputError(f"{printable(self._path)}: cannot write it: {error.strerror}") from None
