"""Cheapest insertion alone, with no search after it. This is the baseline that plans are compared with."""

from __future__ import annotations

import numpy as np

from solver.core.pools import Pools, build_pools
from solver.core.problem import Problem
from solver.core.routes import Routes, routes_from
from solver.integer.insertion import new_insertion
from solver.integer.journal import new_journal
from solver.integer.moves import reinsert
from solver.integer.recreate import PLACEMENT
from solver.integer.rerouting import filled_to
from solver.integer.state import SurrogateCost, new_state, recount
from solver.model import Scenario


def route_greedily(scenario: Scenario, problem: Problem, headroom: float) -> Routes:
    """Insert the demands in order, outside the headroom. Then insert what is left over, into it."""
    routes = routes_from([])
    for fill in (1 - headroom, 1.0):
        if routes.unserved(problem).any():
            usable = filled_to(problem, np.full(len(problem.capacity), fill), scenario.integer)
            routes = _insert_missing(build_pools(scenario, usable, divisible=not scenario.integer), routes)
    return routes


def _insert_missing(pools: Pools, routes: Routes) -> Routes:
    problem, divisible = pools.problem, float(pools.divisible)
    # The score is the bill itself. A negligible price on load makes the shorter of two equal routes win.
    bill = SurrogateCost(
        divisible * problem.price + problem.hop_price, np.full(len(problem.price), 1 - divisible), 0.0, 0.0
    )
    state = new_state(pools, bill, routes, spare_slots=PLACEMENT.searches)
    recount(state)
    journal = new_journal(len(problem.rate), seed=1)
    journal.missing[:] = routes.unserved(problem)
    reinsert(state, new_insertion(state), journal, np.flatnonzero(journal.missing))
    return state.routes()
