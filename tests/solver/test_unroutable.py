"""Demands with no route at all are set aside, however ordinary the rest of the network looks."""

import pytest

from solver.core.problem import build_problem
from solver.core.routes import routes_from
from solver.fractional.finish import without_unroutable
from solver.model import Demand, Function, Link, Node, Scenario, Service


def cable(one, other, capacity=9.0):
    return Link(one, other, capacity), Link(other, one, capacity)


@pytest.mark.parametrize(
    ("middle", "hosts", "rates"),
    [
        (cable("b", "c"), ("a", "c"), [1, 1, 1]),
        ((), ("a", "c"), [1, 0, 0]),
        (cable("b", "c", 0.0), ("a", "c"), [1, 0, 0]),
        (cable("b", "c")[:1], ("a", "c"), [1, 1, 0]),
        (cable("b", "c"), ("d",), [0, 0, 0]),
    ],
    ids=["connected", "two islands", "a cable of no capacity", "a one-way link", "a host of no capacity"],
)
def test_only_demands_with_a_route_keep_their_rate(middle, hosts, rates):
    scenario = Scenario(
        nodes=(Node("a", 1, 9.0), Node("b", 2, 9.0), Node("c", 3, 9.0), Node("d", 4, 0.0)),
        links=(*cable("a", "b"), *middle, *cable("c", "d")),
        functions={"f": Function("f", nodes=hosts)},
        services={"s": Service("s", ("f",))},
        demands=(Demand("a", "b", "s", 1.0), Demand("a", "d", "s", 1.0), Demand("d", "a", "s", 1.0)),
    )
    assert without_unroutable(build_problem(scenario), routes_from([])).rate.tolist() == rates
