"""Writing down a mixed-integer program piece by piece, and handing it to HiGHS in one go."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solver.core.problem import Floats, Ints
from solver.lp import highs


class Matrix:
    """Columns, which are never negative, rows and coefficients. A single number stands for all alike."""

    def __init__(self) -> None:
        self.cost, self.upper, self.is_integer = np.zeros(0), np.zeros(0), np.zeros(0, np.bool_)
        self._row_lower, self._row_upper = np.zeros(0), np.zeros(0)
        self._entries: list[tuple[Ints, Ints, Floats]] = []

    def columns(
        self, count: int, upper: ArrayLike, cost: ArrayLike = 0.0, integer: ArrayLike = False
    ) -> Ints:
        """Add columns, and return their numbers."""
        self.cost = np.append(self.cost, np.broadcast_to(cost, count))
        self.upper = np.append(self.upper, np.broadcast_to(upper, count))
        self.is_integer = np.append(self.is_integer, np.broadcast_to(integer, count))
        return np.arange(len(self.cost) - count, len(self.cost))

    def rows(self, count: int, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Ints:
        """Add rows, and return their numbers."""
        self._row_lower = np.append(self._row_lower, np.broadcast_to(lower, count))
        self._row_upper = np.append(self._row_upper, np.broadcast_to(upper, count))
        return np.arange(len(self._row_lower) - count, len(self._row_lower))

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike = 1.0) -> None:
        """Set coefficients. No place may be set twice."""
        row, column, value = np.broadcast_arrays(rows, columns, values)
        self._entries.append((row, column, value.astype(np.float64)))

    def load_into(self, model: Any) -> None:
        """Add everything but the costs to an empty HiGHS model."""
        row, column, value = map(np.concatenate, zip(*self._entries))
        kept = (value != 0) & (self.upper[column] > 0)
        highs.add_rows(model, self._row_lower, self._row_upper)
        highs.add_columns(model, self.cost * 0, self.upper, column[kept], row[kept], value[kept])
        highs.set_whole(model, np.flatnonzero(self.is_integer))
