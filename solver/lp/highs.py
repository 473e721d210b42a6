"""Calling HiGHS quietly, repeatably and within the run's time."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np

from solver.core.problem import Floats, Ints
from solver.run import Run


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
        model.setOptionValue(name, value)


def add_rows(model: Any, lower: Floats, upper: Floats) -> None:
    """Add rows that no column uses yet."""
    nothing = np.zeros(0, np.int32)
    model.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), np.int32), nothing, np.zeros(0))


def add_columns(model: Any, cost: Floats, upper: Floats, column: Ints, row: Ints, value: Floats) -> None:
    """Add non-negative columns, given as (column, row, value) entries with columns counted from 0."""
    order = np.argsort(column, kind="stable")
    start = np.searchsorted(column[order], np.arange(len(cost))).astype(np.int32)
    rows = row[order].astype(np.int32)
    model.addCols(len(cost), cost, np.zeros(len(cost)), upper, len(rows), start, rows, value[order])


def set_costs(model: Any, cost: Floats) -> None:
    """Replace the whole objective."""
    model.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)


def set_bounds(model: Any, columns: Ints, lower: Floats, upper: Floats) -> None:
    """Replace the bounds of some columns."""
    model.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)


def optimise(model: Any, run: Run) -> bool:
    """Solve for as long as the run allows, and tell whether the optimum was reached."""
    if run.over():
        return False
    model.setOptionValue("time_limit", model.getRunTime() + run.remaining)
    model.run()
    if model.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
        run.cut_short = True
    return bool(model.getModelStatus() == highspy.HighsModelStatus.kOptimal)


def values(model: Any) -> Floats | None:
    """Return the columns' values, if HiGHS has any that satisfy the rows."""
    optimal = model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    if not optimal and model.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return None
    return np.maximum(np.array(model.getSolution().col_value), 0.0)
