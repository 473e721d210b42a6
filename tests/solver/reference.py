"""The optimum by the plainest model there is, one flow per demand, through SciPy's own copy of HiGHS."""

import math
from collections import defaultdict

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from tests.solver.validator import links_by_key, reply_ratio


class Program:
    def __init__(self):
        self.cost, self.upper, self.whole, self.rows = [], [], [], []

    def variable(self, cost=0.0, upper=math.inf, whole=False):
        self.cost.append(cost)
        self.upper.append(upper)
        self.whole.append(whole)
        return len(self.cost) - 1

    def require(self, terms, lower, upper):
        self.rows.append((list(terms), lower, upper))

    def minimise(self, cost):
        entries = [(row, *term) for row, (terms, _, _) in enumerate(self.rows) for term in terms]
        row_of, column_of, values = zip(*entries)
        row_of, column_of = np.array((row_of, column_of), np.int32)  # the only type that older SciPy takes
        # Repeated entries add up.
        matrix = coo_array((values, (row_of, column_of)), (len(self.rows), len(cost)), float)
        rows = LinearConstraint(matrix.tocsr(), [row[1] for row in self.rows], [row[2] for row in self.rows])
        options = {"mip_rel_gap": 1e-7}
        result = milp(
            cost, constraints=rows, integrality=self.whole, bounds=Bounds(0, self.upper), options=options
        )
        assert result.success, result.message
        return result.fun


def optimum(scenario, unserved=None):
    """Return the least unserved rate, and the least cost of leaving that much, or ``unserved`` if given."""
    program, loads = Program(), defaultdict(list)
    dropped = [_add_demand(program, scenario, demand, loads) for demand in scenario.demands]
    for key, link in links_by_key(scenario).items():
        program.require([(_add_units(program, scenario, loads[key], link.cost), 1)], 0, link.capacity)
    for node in scenario.nodes:
        prices = {
            name: function.cost for name, function in scenario.functions.items() if function.cost is not None
        }
        units = [
            (_add_units(program, scenario, loads[node.name, pool], price), 1)
            for pool, price in {None: node.cost, **prices}.items()
        ]
        program.require(units, 0, node.capacity)
    least = max(0.0, program.minimise(np.isin(np.arange(len(program.cost)), dropped) * 1.0))
    # A plan may overfill capacities by rounding error, and so serve a hair more than this program can.
    if unserved is None or least - 1e-6 <= unserved < least:
        unserved = least
    # Whole numbers are whole only to a tolerance, through which the first answer may have slipped some flow.
    allowed = unserved + (1e-5 if scenario.integer else 1e-8)
    program.require([(column, 1) for column in dropped], 0, allowed)
    return least, program.minimise(program.cost)


def _add_units(program, scenario, load, cost):
    listed = isinstance(cost, tuple)
    units = program.variable(0.0 if listed else cost, whole=scenario.integer)
    program.require([*load, (units, -1)], -math.inf, 0)
    if listed:
        choices = [program.variable(price, 1, whole=True) for price in cost]
        program.require([(choice, 1) for choice in choices], 0, 1)
        program.require([(units, -1), *((choice, count) for count, choice in enumerate(choices, 1))], 0, 0)
    return units


def _add_demand(program, scenario, demand, loads):
    service, links = scenario.services[demand.service], links_by_key(scenario)
    balance, size, reply = defaultdict(list), 1.0, reply_ratio(scenario, demand)

    # Under a delay bound, the graph has a copy of each node for each whole millisecond up to the bound.
    timed = service.max_delay is not None
    times = range(int(service.max_delay) + 1 if timed else 1)

    def arc(tail, head):
        column = program.variable()
        balance[tail].append((column, 1))
        balance[head].append((column, -1))
        return column

    def arcs(tail, head, delay):
        assert not timed or delay == int(delay)
        wait = int(delay) * timed
        return [arc((*tail, time), (*head, time + wait)) for time in times if time + wait in times]

    for stage in range(len(service.chain) + 1):
        for (here, there, lane), link in links.items():
            back = links.get((there, here, lane))
            if back or not service.symmetric:
                for column in arcs((stage, here), (stage, there), link.delay):
                    loads[here, there, lane].append((column, size * link.requirement))
                    if service.symmetric:
                        loads[there, here, lane].append((column, reply * back.requirement))
        if stage < len(service.chain):
            name = service.chain[stage]
            function = scenario.functions[name]
            for node in scenario.nodes:
                if function.may_run_on(node.name):
                    need = (size + reply) * function.requirement_on(node.name)
                    for column in arcs((stage, node.name), (stage + 1, node.name), function.delay):
                        loads[node.name, None if function.cost is None else name].append((column, need))
            size *= function.scaling
    dropped = arc("in", "out")
    arc("in", (0, demand.source, 0))
    for time in times:
        arc((len(service.chain), demand.target, time), "out")
    for state, terms in balance.items():
        supply = {"in": demand.rate, "out": -demand.rate}.get(state, 0)
        program.require(terms, supply, supply)
    if not service.split:
        _keep_to_one_path(program, balance, dropped, demand.rate)
    return dropped


def _keep_to_one_path(program, balance, dropped, rate):
    """Let flow use only chosen arcs, which leave each state at most once and as often as they enter it."""
    columns = sorted({column for terms in balance.values() for column, _ in terms} - {dropped})
    chosen = {column: program.variable(upper=1, whole=True) for column in columns}
    for column, choice in chosen.items():
        program.require([(column, 1), (choice, -rate)], -math.inf, 0)
    for state, terms in balance.items():
        if state not in ("in", "out"):
            program.require([(chosen[column], sign) for column, sign in terms], 0, 0)
            program.require([(chosen[column], 1) for column, sign in terms if sign > 0], 0, 1)
