"""Calling HiGHS quietly, repeatably and within the run's time, with every status checked."""

from __future__ import annotations

import os
from typing import Any

import highspy
import numpy as np

from solver.core.problem import Floats, Ints
from solver.errors import InputError
from solver.run import Run

_Status = highspy.HighsModelStatus
_STOPPED = (_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit, _Status.kIterationLimit)
# No program here is unbounded: its variables and their costs are never negative.
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)

# A column that takes this many times a capacity could carry only rounding error, and HiGHS refuses
# coefficients from 1e15 on. Programs leave such columns out.
LARGEST_COEFFICIENT = 1e9

# For branch and bound where a good solution is known already: the dearest ways of looking for one are off.
BRIEF_BRANCHING = {
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}

# A child process would wait for ever for HiGHS's threads, which it does not inherit. They restart on demand.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


class HighsError(InputError):
    """HiGHS refused a program or failed to solve it."""

    def __str__(self) -> str:
        return (
            f"HiGHS {self.args[0]}. The usual cause is that the scenario's rates, capacities or costs "
            "differ by too many orders of magnitude; bring the largest and the smallest closer together"
        )


def check(status: Any, action: str = "change the program") -> None:
    """Raise ``HighsError`` if a call was refused. A warning, as for a negligible coefficient, passes."""
    if status == highspy.HighsStatus.kError:
        raise HighsError(f"refused to {action}")


def new_model(run: Run, **options: Any) -> Any:
    """Make an empty model that stops when ``run`` is over."""
    model = highspy.Highs()
    set_options(model, output_flag=False, **options)

    def stop_if_over(event: Any) -> None:
        # Being called back is also what lets Python notice Ctrl-C while HiGHS works.
        if run.over():
            event.data_in.user_interrupt = True

    for callback in (model.cbSimplexInterrupt, model.cbIpmInterrupt, model.cbMipInterrupt):
        callback.subscribe(stop_if_over)
    return model


def set_options(model: Any, **options: Any) -> None:
    """Change options, by HiGHS's names."""
    for name, value in options.items():
        check(model.setOptionValue(name, value), f"set its option {name}")


def add_rows(model: Any, lower: Floats, upper: Floats) -> None:
    """Add rows that no column uses yet."""
    nothing = np.zeros(0, np.int32)
    status = model.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), np.int32), nothing, np.zeros(0))
    check(status, "add the constraints")


def add_limits(model: Any, upper: Floats, row: Ints, column: Ints, value: Floats) -> None:
    """Add rows with upper bounds, given as (row, column, value) entries with rows counted from 0.

    Repeated entries add up.
    """
    width = model.getNumCol()
    cells, cell = np.unique(row * width + column, return_inverse=True)
    start = np.searchsorted(cells, np.arange(len(upper)) * width).astype(np.int32)
    columns, sums = (cells % width).astype(np.int32), np.bincount(cell, value)
    status = model.addRows(len(upper), np.full(len(upper), -np.inf), upper, len(cells), start, columns, sums)
    check(status, "add the constraints")


def add_columns(model: Any, cost: Floats, upper: Floats, column: Ints, row: Ints, value: Floats) -> None:
    """Add non-negative columns, given as (column, row, value) entries with columns counted from 0."""
    order = np.argsort(column, kind="stable")
    start = np.searchsorted(column[order], np.arange(len(cost))).astype(np.int32)
    rows = row[order].astype(np.int32)
    status = model.addCols(len(cost), cost, np.zeros(len(cost)), upper, len(rows), start, rows, value[order])
    check(status, "add the variables")


def set_costs(model: Any, cost: Floats) -> None:
    """Replace the whole objective."""
    check(model.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost), "set the costs")


def set_bounds(model: Any, columns: Ints, lower: Floats, upper: Floats) -> None:
    """Replace the bounds of some columns."""
    check(model.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper), "set the bounds")


def set_whole(model: Any, columns: Ints, whole: bool = True) -> None:
    """Make some columns take whole numbers only, or any number again."""
    kinds = np.full(len(columns), whole, np.uint8)
    check(model.changeColsIntegrality(len(columns), columns.astype(np.int32), kinds), "set the integers")


def limit_row(model: Any, row: int, upper: float) -> None:
    """Give a row an upper bound, and no lower one."""
    check(model.changeRowBounds(row, -np.inf, upper), "set a constraint's bounds")


def optimise(model: Any, run: Run, seconds: float = np.inf) -> bool:
    """Solve for at most ``seconds`` and as long as the run allows. Tell whether the optimum was reached.

    It is not if the program is infeasible or a limit stops HiGHS. Any other end raises ``HighsError``.
    """
    if run.over():
        return False
    set_options(model, time_limit=model.getRunTime() + min(seconds, run.remaining))
    check(model.run(), "solve the program")
    status = model.getModelStatus()
    if status == _Status.kTimeLimit and seconds == np.inf:
        run.cut_short = True
    if status not in (_Status.kOptimal, *_STOPPED, *_INFEASIBLE):
        raise HighsError(f"ended with the status '{model.modelStatusToString(status)}'")
    return bool(status == _Status.kOptimal)


def values(model: Any) -> Floats | None:
    """Return the columns' values, if HiGHS has any that satisfy the rows."""
    optimal = model.getModelStatus() == _Status.kOptimal
    if not optimal and model.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return None
    return np.maximum(np.array(model.getSolution().col_value), 0.0)
