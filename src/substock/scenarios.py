"""Check a table of demand, its weights and a stock against a problem."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from substock import checks, validate
from substock.checks import Floats
from substock.errors import InputError, suggestion
from substock.model import Scenarios, aligned
from substock.problem import Problem

Demand = pd.DataFrame | Mapping[str, Any] | np.ndarray
Stock = pd.Series | Mapping[str, float] | ArrayLike


def as_scenarios(problem: Problem, demand: Demand, weights: ArrayLike | None = None) -> Scenarios:
    """Check demand against the problem, and copy it so that later edits cannot reach a plan."""
    frame = _by_class(checks.instance(problem, "problem", Problem), demand)
    if not len(frame):
        raise InputError("demand: the table has no rows")
    values = frame.to_numpy()
    if values.dtype.kind not in "fiu":
        values = np.column_stack([_column(frame, name) for name in frame.columns])
    table, chances = aligned(values.size).reshape(-1, len(frame)), aligned(len(frame))
    table[:], chances[:] = values.T, 1 / len(frame)
    # Two reductions find every NaN, infinity and negative entry without a mask of the table.
    if not (table.min() >= 0 and table.max() < checks.LARGEST):
        column, row = np.argwhere(~((table >= 0) & (table < checks.LARGEST)))[0]
        value = table[column, row]
        cause = "missing (NaN)" if np.isnan(value) else "negative" if value < 0 else "too large"
        raise InputError(f"demand: {frame.columns[column]!r} is {cause} in row {frame.index[row]}")
    if weights is not None:
        chances[:] = _probabilities(weights, table, frame.index, has_row_labels(demand))
    return Scenarios(table, chances, frame.index)


def as_stock(problem: Problem, stock: Stock) -> Floats:
    """Check a user's stock levels, and put them in the order of the products."""
    names, model = problem._names, problem._model
    if not pd.api.types.is_list_like(stock):
        raise InputError("stock: expected one number for each product, by name or in their order")
    column = pd.Series(checks.entries_by_name(stock, names, "stock", np.nan))
    levels = checks.numbers(column, "stock", lambda at: repr(names[at]))
    levels = np.where(np.isnan(levels) & ~model.buyable, model.on_hand, levels)
    faults = {
        "is missing": np.isnan(levels),
        "is negative": levels < 0,
        "is below the stock on hand": levels < model.on_hand,
        "is above the stock on hand, but it cannot be bought": ~model.buyable
        & (levels > model.on_hand),
    }
    validate.refuse(faults, lambda at: f"stock: {names[at]!r}")
    return levels


def is_distribution(demand: Any) -> bool:
    """Whether `demand` is meant as a distribution, in any form, and not as a table."""
    if isinstance(demand, Mapping):
        demand = list(demand.values())
    if isinstance(demand, list | tuple | pd.Series):
        return any(is_distribution(each) for each in list(demand)[:1])
    return any(hasattr(demand, name) for name in ("_marginals", "ppf", "icdf", "rvs"))


def has_row_labels(demand: Any) -> bool:
    """Whether the rows came with labels; the numbers that we give to others match nothing."""
    columns = demand.values() if isinstance(demand, Mapping) else [demand]
    return any(isinstance(each, pd.DataFrame | pd.Series | Mapping) for each in columns)


def _column(frame: pd.DataFrame, name: str) -> Floats:
    return checks.numbers(frame[name], "demand", lambda at: f"{name!r} in row {frame.index[at]}")


def _by_class(problem: Problem, demand: Demand) -> pd.DataFrame:
    names = problem._class_names
    if isinstance(demand, pd.DataFrame) and demand.columns.equals(names):
        return demand
    if is_distribution(demand):
        forecast = "forecast" if hasattr(demand, "_marginals") else "Forecast({product: law, ...})"
        raise InputError(
            f"demand: expected a table of scenarios, so sample the forecast first, with "
            f"{forecast}.sample(4096, seed=0)"
        )
    demand = checks.unmasked(demand)
    if isinstance(demand, np.ndarray) and demand.dtype.names is None:
        if demand.ndim != 2 or demand.shape[1] != len(names):
            raise InputError(f"demand: an array needs one column for each of {list(names)}")
        return pd.DataFrame(demand, columns=names, copy=False)
    frame = checks.as_table(demand, "demand")
    if isinstance(demand, list | tuple) and {*map(type, demand)} <= {list, tuple, np.ndarray}:
        # The columns' numbers are pandas' own, and must not be taken for numbered products.
        return _by_class(problem, frame.to_numpy())
    for column in frame.columns[~frame.columns.isin(names)][:1]:
        if column not in problem._names:
            raise InputError(f"demand: unknown product {column!r}{suggestion(column, names)}")
        raise InputError(f"demand: {column!r} has no price, so it cannot have demand")
    for name in names[~names.isin(frame.columns)][:1]:
        raise InputError(f"demand: the column for {name!r} is missing")
    return frame[list(names)]


def _probabilities(weights: Any, table: Floats, rows: pd.Index, labelled: bool) -> Floats:
    weights = pd.Series(weights) if isinstance(weights, Mapping) else checks.unmasked(weights)
    weights = np.array(weights, object) if isinstance(weights, list | tuple) else weights
    if not pd.api.types.is_list_like(weights) or np.shape(weights) != (len(rows),):
        raise InputError(f"weights: expected one for each of the {len(rows)} rows of demand")
    if isinstance(weights, pd.Series) and not weights.index.equals(rows):
        weights = in_row_order(weights, table, rows, labelled)
    values = checks.numbers(pd.Series(np.asarray(weights)), "weights", lambda at: f"entry {at}")
    if not (values >= 0).all():
        row = int(np.argmin(values >= 0))
        raise InputError(f"weights: row {rows[row]} is negative or missing ({values[row]:g})")
    if not (total := values.sum()):
        raise InputError("weights: all are zero")
    counts_up = len(table) == 1 and (np.diff(table[0]) == 1).all()
    if total < 0.999 and np.ptp(values) and (total > 0.5 or counts_up):
        warnings.warn(
            f"weights: they sum to {total:.4g}, like probabilities whose tail was cut off. They "
            "are scaled to sum to 1; if demand can be higher than the table shows, extend it",
            stacklevel=4,
        )
    return values / total


def in_row_order(weights: pd.Series, table: Floats, rows: pd.Index, labelled: bool) -> pd.Series:
    """A Series may be labelled by the rows, or by demand itself, as `value_counts` leaves it."""
    labels = weights.index
    by_row = labels.is_unique and set(labels) == set(rows)
    in_step = any(labels.tolist() == column.tolist() for column in table)
    if labelled and by_row and not (in_step and isinstance(rows, pd.RangeIndex)):
        return weights.reindex(rows)
    if not (labelled and by_row):
        if in_step:
            return weights
        if len(table) == 1 and labels.is_unique and set(labels) == set(table[0]):
            return weights.reindex(table[0])
        if not labelled and not by_row:
            return weights
    raise InputError(
        "weights: the Series is not indexed like the rows of demand. Give demand as a DataFrame "
        "with the same index, or the weights as a list in the order of the rows"
    )
