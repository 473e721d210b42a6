"""The solver's parameters. They trade time for quality; no plan's validity or bound depends on them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from solver.errors import InputError


def _within(default: float, least: float, most: float = math.inf) -> Any:
    """Declare a field. One whose default is a whole number takes only whole numbers."""
    return field(default=default, metadata={"range": (least, most)})


@dataclass(frozen=True)
class SolveParams:
    """How hard ``solve`` works, and at which sizes it changes algorithm.

    Attributes:
        qnsd_pairs: ``qnsd`` leaves a problem with more resources times commodities to ``paths``.
        qnsd_iterations: The most iterations of ``qnsd``, after which ``paths`` takes over.
        qnsd_share: If closing instances leaves less of the flow on its routes, QNSD runs again.
        iterations: Those of ``qnsd-paper``.
        v: The paper's weight of cost against backlog, for ``qnsd-paper`` and ``c-qnsd``. 0 has it chosen.
        theta: The paper's momentum, likewise.
        cqnsd_work: The budget of ``c-qnsd``, in commodities weighed for an exit of a node.
        exact_demands: A problem with no more demands is solved exactly, and a cold solve then searches for
            its fewest instances with a linear program. 0 turns that off.
        exact_overload_demands: An overloaded problem with no more is solved exactly, in max-min fair shares.
        overload_tolerance: A larger one may serve less than the most, by this share of the total rate.
        rounds: The most rounds of ``paths``, after which column generation takes over.
        ramp_start: The penalty parameter of ``paths`` in its first round, when it starts with no prices. At
            first demands crowd the same resources, and pricing that in full would send them on long detours.
        ramp_growth: The factor by which it grows in each round, until it reaches its usual value.
        cold_aim: The share of the gap that a cold solve uses. The rest lets warm solves keep its routes.
        interior_point_demands: With more demands, column generation starts by the interior point method.
        arc_variables: The most flow variables that ``highs`` writes out, at about a kilobyte each. It
            solves a larger problem by column generation or, in whole units, by annealing.
        stored_distances: The most distances kept to guide the searches that close instances.
        search_paths: The partial routes that a search under a delay bound may try before it settles for the
            quickest route. That problem is NP-hard, so the search must be able to give up.
        work_per_thread: The least pricing that repays a thread, in blocks of clients times stages and links.

    Raises:
        InputError: A value is out of range.

    >>> solve(scenario, params=SolveParams(exact_demands=0))
    """

    qnsd_pairs: int = _within(8_000_000, 0)
    qnsd_iterations: int = _within(4000, 1)
    qnsd_share: float = _within(0.7, 0, 1)
    iterations: int = _within(15_000, 1)
    v: float = _within(0.0, 0, 1e300)
    theta: float = _within(0.9, 0, 0.999999)
    cqnsd_work: int = _within(100_000_000, 0)
    exact_demands: int = _within(100, 0)
    exact_overload_demands: int = _within(1000, 0)
    overload_tolerance: float = _within(0.001, 1e-6, 0.1)
    rounds: int = _within(200, 1)
    ramp_start: float = _within(0.05, 1e-6, 100)
    ramp_growth: float = _within(2.5, 1.1, 100)
    cold_aim: float = _within(0.5, 0.01, 1)
    interior_point_demands: int = _within(4000, 0)
    arc_variables: int = _within(1_000_000, 0)
    stored_distances: int = _within(8_000_000, 0)
    search_paths: int = _within(1 << 17, 0, 1 << 26)
    work_per_thread: int = _within(40_000, 1)

    def __post_init__(self) -> None:
        for declared in fields(self):
            value, (least, most) = getattr(self, declared.name), declared.metadata["range"]
            kind, words = (
                (Integral, "a whole number") if type(declared.default) is int else (Real, "a number")
            )
            if not (isinstance(value, kind) and least <= value <= most):
                limits = f"from {least} to {most}" if most < math.inf else f"of at least {least}"
                raise InputError(f"{declared.name} must be {words} {limits}, not {value!r}")


DEFAULT_PARAMS = SolveParams()
