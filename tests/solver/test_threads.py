"""Pricing on several threads."""

import itertools
import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import highspy
import pytest

from solver import SolveParams, solve
from solver.core import pricing
from solver.core.threads import share
from solver.lp import highs
from solver.run import Run
from tests.solver.cases import geant, random_scenario
from tests.solver.test_delay import with_delays


@pytest.fixture
def threads(monkeypatch):
    """Return a way to set the number of threads, which even a small problem then uses."""
    return lambda count: monkeypatch.setenv("NUMBA_NUM_THREADS", str(count))


def timeless(scenario):
    return replace(
        solve(scenario, "paths", params=SolveParams(work_per_thread=1)), solve_seconds=0, stages=()
    )


def test_the_plan_does_not_depend_on_the_number_of_threads(threads, monkeypatch):
    used = []
    monkeypatch.setattr(
        pricing, "share", lambda *arguments: used.append(len(arguments[2])) or share(*arguments)
    )
    for scenario in (geant(), with_delays(random_scenario(4, nodes=9, demands=200), 4)):
        plans = []
        for count in (1, 2, 3):
            threads(count)
            used.clear()
            plans.append(timeless(scenario))
            assert max(used) == count
        assert plans[0] == plans[1] == plans[2]


def test_solves_may_run_side_by_side(threads):
    threads(2)
    alone = timeless(geant())
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(timeless, [geant()] * 3)) == [alone] * 3


@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_a_process_may_fork_after_a_solve(threads):
    threads(2)
    before = timeless(geant())
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("pricing")]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(timeless, (geant(),)).get(60) == before


def fewest_of_three(**options):
    """Choose so that no two are both left out, which takes branch and bound."""
    model = highs.new_model(Run(), presolve="off", **options)
    chosen = [model.addBinary() for _ in range(3)]
    for one, other in itertools.combinations(chosen, 2):
        model.addConstr(one + other >= 1)
    model.minimize(sum(chosen))
    return round(model.getObjectiveValue())


@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_a_process_may_fork_after_highs_has_started_threads():
    highspy.Highs.resetGlobalScheduler(True)
    assert fewest_of_three(threads=4) == 2  # as many as it starts by itself on a larger machine
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(fewest_of_three).get(60) == 2


def test_an_error_on_another_thread_reaches_the_caller():
    both_working = threading.Barrier(2, timeout=60)

    def work(item, room):
        both_working.wait()
        return item / room

    with pytest.raises(ZeroDivisionError):
        share(work, [1, 2], [1, 0])
