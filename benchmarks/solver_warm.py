"""Warm solves against cold ones, after rates move or a cable fails."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from statistics import mean
from typing import Any

from benchmarks.scenarios import at_rates, congested
from benchmarks.solver_timing import Rows, cell, duration, side_by_side
from benchmarks.solver_worker import Figures, Worker

WARM_HEADER = ("Topology", "Change", "Warm", "Faster than cold", "Routes kept", "Instances")
_CABLES = 20

_Trial = list[tuple[Figures, Figures]]  # by worker: the warm solve and the cold one


def warm(workers: Sequence[Worker], topologies: Sequence[str]) -> Rows:
    """Time solving a changed scenario from the earlier plan, and from nothing."""
    for topology in topologies:
        scenario, rng = congested(topology), random.Random(0)
        side_by_side(workers, scenario, 0, turns=1, keep=True)
        for change, factors in (
            ("each rate up or down 5%", [rng.choice((0.95, 1.05)) for _ in scenario["demands"]]),
            ("all rates up 5%", [1.05]),
            ("all rates down 5%", [0.95]),
        ):
            yield topology, change, *_means([_try(workers, at_rates(scenario, factors), turns=5)])
        trials = [_try(workers, failed, turns=1) for failed in _failures(scenario, rng)]
        for fits, outcome in ((True, "still fits"), (False, "no longer fits")):
            if chosen := [trial for trial in trials if (trial[0][0].unserved == 0) == fits]:
                yield topology, f"a cable fails, and demand {outcome}: mean of {len(chosen)}", *_means(chosen)


def _try(workers: Sequence[Worker], changed: dict[str, Any], turns: int) -> _Trial:
    quick = side_by_side(workers, changed, 0, 2 * turns, warm=True, time_limit=10)
    if quick[0].gap > 0.01:
        raise SystemExit(f"a warm plan has a gap of {quick[0].gap:.2%}")
    return list(zip(quick, side_by_side(workers, changed, 0, turns, time_limit=10)))


def _means(trials: Sequence[_Trial]) -> list[str]:
    columns = []
    for own in zip(*trials):
        quick, cold = (Figures(*map(mean, zip(*solves))) for solves in zip(*own))
        faster = f"{cold.seconds / quick.seconds:.1f}x"
        columns.append((duration(quick.seconds), faster, f"{quick.kept:.1%}", f"{quick.instances:,.0f}"))
    return [cell(values) for values in zip(*columns)]


def _failures(scenario: dict[str, Any], rng: random.Random) -> Iterator[dict[str, Any]]:
    cables = [{link["from"], link["to"]} for link in scenario["links"] if link["from"] < link["to"]]
    for ends in rng.sample(cables, min(_CABLES, len(cables))):
        yield {
            **scenario,
            "links": [link for link in scenario["links"] if {link["from"], link["to"]} != ends],
        }
