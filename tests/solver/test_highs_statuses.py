"""Whatever HiGHS makes of a program, the user gets a valid plan or a clear refusal."""

import numpy as np
import pytest

from solver import InputError, solve
from solver.lp import highs
from solver.plan import METHODS
from solver.run import Run
from tests.solver.cases import small
from tests.solver.validator import unserved, validate


@pytest.mark.parametrize("method", METHODS)
def test_a_rate_that_dwarfs_a_cheap_capacity_gets_a_plan(method):
    nodes = {"a": (4e13, 1), "b": (1e-8, 0.2), "c": (0, 1)}
    scenario = small(
        nodes, [("ab", 2e13, 1), ("bc", 2e13, 1), ("ac", 1e-8, 0.2)], [("ac", 5e8), ("ca", 7e13)]
    )
    plan = solve(scenario, method)
    validate(scenario, plan)
    assert unserved(plan) == pytest.approx(5e13) and plan.gap <= 0.01


def test_a_refused_column_is_an_error_that_names_the_likely_cause():
    model, first = highs.new_model(Run()), np.zeros(1, np.int64)
    highs.add_rows(model, np.zeros(1), np.ones(1))
    with pytest.raises(InputError, match=r"refused to add the variables.*orders of magnitude"):
        highs.add_columns(model, np.ones(1), np.ones(1), first, first, np.array([1e30]))


def test_an_unknown_option_is_an_error():
    with pytest.raises(highs.HighsError, match="no_such_option"):
        highs.new_model(Run(), no_such_option=1)


def test_an_unexpected_end_is_an_error():
    model, first = highs.new_model(Run(), presolve="off"), np.zeros(1, np.int64)
    highs.add_rows(model, np.zeros(1), np.full(1, np.inf))
    highs.add_columns(model, -np.ones(1), np.full(1, np.inf), first, first, np.ones(1))
    with pytest.raises(highs.HighsError, match="Unbounded"):
        highs.optimise(model, Run())
