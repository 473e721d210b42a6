"""A plan's objects are made through the C API, and must be just like those that Python makes."""

import copy
import gc
import pickle
import sys
import weakref
from dataclasses import FrozenInstanceError, replace

import pytest

from solver import solve
from solver.core.problem import ints
from solver.plan import Placement, Route
from solver.translation.objects import records, tuples
from tests.solver.cases import geant


def test_tuples_are_those_that_python_would_cut():
    # Far more than are remembered, so that many unequal ones have the same hash.
    items = [f"item {number}" for number in range(20)]
    picks = [number * number // 7 % 20 for number in range(5000)]
    bounds = [(begin, begin + begin % 6) for begin in range(4990)]
    made = tuples(items, ints(picks), *map(ints, zip(*bounds)))
    assert made == [tuple(items[pick] for pick in picks[begin:end]) for begin, end in bounds]


def test_equal_tuples_are_one_object():
    first, _, third = tuples("abc", ints([0, 1, 2, 0, 1]), ints([0, 2, 3]), ints([2, 3, 5]))
    assert first == ("a", "b") and first is third


@pytest.mark.parametrize("pick", [-1, 3])
def test_a_pick_out_of_range_is_refused(pick):
    with pytest.raises(IndexError):
        tuples("abc", ints([0, pick]), ints([0]), ints([2]))


@pytest.mark.parametrize("columns", [(["a"], ["f"], [1.0]), (["a"], ["f"], [1.0], [])], ids=["few", "ragged"])
def test_columns_that_do_not_fit_the_record_are_refused(columns):
    with pytest.raises(ValueError, match="Placement needs 4 columns"):
        records(Placement, *columns)


def test_every_reference_is_given_back():
    item = object()
    before = sys.getrefcount(item)
    paths = tuples([item], ints([0, 0]), ints([0, 0, 1]), ints([2, 2, 2]))
    routes = records(Route, [item] * 3, paths, paths, paths, (item,) * 3)
    first = weakref.ref(routes[0])
    assert sys.getrefcount(item) == before + 3 + 6  # in two distinct tuples, and in two fields of each route
    del paths, routes
    assert sys.getrefcount(item) == before and first() is None


def test_a_plan_behaves_as_plain_data():
    plan = solve(geant())
    gc.collect()
    assert pickle.loads(pickle.dumps(plan)) == copy.deepcopy(plan) == plan
    demand = plan.demands[0]
    for record in (demand, demand.routes[0], plan.placement[0], plan.nodes[0], plan.links[0]):
        ordinary = replace(record)
        assert list(vars(record).items()) == list(vars(ordinary).items()) and hash(record) == hash(ordinary)
        with pytest.raises(FrozenInstanceError):
            record.load = 0
