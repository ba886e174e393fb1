"""The linear and integer programs that the solver hands to HiGHS.

Through `highspy`, because the copy inside SciPy 1.17 writes debugging lines to standard output.
"""

import os
import sys
from typing import Any, NamedTuple

import numpy as np

from substock.model import Floats, Integers


class Outcome(NamedTuple):
    point: Floats | None  # the best found
    bound: float  # no point has a higher objective; minus infinity if there is no point at all
    finished: bool
    prices: Floats  # of the rows of a linear program


def maximize_linear(
    gains: Floats,
    bounds: tuple[Floats, Floats],
    rows: Floats | tuple[Integers, Integers, Floats],
    floors: Floats,
    whole: int = 0,
    max_nodes: int = 10_000,
    row_size: float = 1e3,
    **options: Any,
) -> Outcome:
    """Maximise `gains @ x` subject to `rows @ x >= floors`; the first `whole` are integers.

    `rows` is a matrix, or the row, column and value of each nonzero entry. Each row is scaled
    so that its largest entry is `row_size`: a large one makes the point exact, and 1 the prices.
    `options` are HiGHS's.
    """
    import highspy

    highs = highspy.Highs()
    highs.silent()
    for name, setting in ({"mip_rel_gap": 0.0, "mip_max_nodes": max_nodes} | options).items():
        highs.setOptionValue(name, setting)
    row, column, value = rows if isinstance(rows, tuple) else (*rows.nonzero(), rows[rows != 0])
    # HiGHS's tolerances are absolute, so rows in any unit are brought to one size.
    largest = np.zeros(floors.size)
    np.maximum.at(largest, row, np.abs(value))
    scale = row_size / np.where(largest > 0, largest, 1.0)
    order = np.argsort(column, kind="stable")
    starts = np.searchsorted(column[order], np.arange(gains.size))
    highs.addRows(floors.size, floors * scale, np.full(floors.size, np.inf), 0, [], [], [])
    matrix = (starts.astype(np.int32), row[order].astype(np.int32), (value * scale[row])[order])
    highs.addCols(gains.size, -gains, bounds[0], bounds[1], value.size, *matrix)
    if whole:
        highs.changeColsIntegrality(whole, np.arange(whole, dtype=np.int32), np.ones(whole, "u1"))
    highs.run()
    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    finished, prices = status == highspy.HighsModelStatus.kOptimal, np.array(solution.row_dual)
    if status == highspy.HighsModelStatus.kInfeasible:
        return Outcome(None, -np.inf, True, prices)
    if not finished and info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Outcome(None, np.inf, False, prices)
    bound = -(info.mip_dual_bound if whole else info.objective_function_value)
    return Outcome(np.array(solution.col_value), bound, finished, prices * scale)


def _stop_workers() -> None:
    """A forked child would wait for ever on HiGHS's threads, which it does not inherit."""
    if "highspy" in sys.modules:
        sys.modules["highspy"].Highs.resetGlobalScheduler(True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_stop_workers)
