"""What one phase of a method hands to the next."""

from __future__ import annotations

from typing import NamedTuple

from solver.core.pricing import DualBound
from solver.core.problem import Floats
from solver.core.routes import Routes


class Solution(NamedTuple):
    """Routes, the congestion price of each resource, and the best proof of a bound so far."""

    routes: Routes
    congestion: Floats
    proof: DualBound = DualBound()
