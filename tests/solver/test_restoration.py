"""A warm solve gives demands their installed routes back where the gap and the capacities allow."""

import pytest

from solver.core.problem import build_problem
from solver.core.routes import routes_from
from solver.fractional.restoration import restore
from tests.solver.cases import small


@pytest.mark.parametrize(
    "capacity, allowance, expected",
    [(9, 0.5, "bb"), (9, 2, "ab"), (9, 3, "aa"), (2, 3, "ab"), (0.5, 3, "bb")],
)
def test_the_cheapest_to_restore_go_first(capacity, allowance, expected):
    nodes = {"a": (capacity, 2), "b": (9, 1)}
    problem = build_problem(small(nodes, [("ab", 9, 1)], [("ab", 1), ("ba", 2)]))
    a_to_b, b_to_a, at_a, at_b = range(4)
    installed = routes_from([(0, 1.0, [at_a, a_to_b]), (1, 2.0, [b_to_a, at_a])])
    moved = routes_from([(0, 1.0, [a_to_b, at_b]), (1, 2.0, [at_b, b_to_a])])
    routes = restore(problem, moved, installed, allowance)
    assert routes.flow.tolist() == [1, 2]
    assert "".join("ab"[step - at_a] for step in routes.steps if step >= at_a) == expected
