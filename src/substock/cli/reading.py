"""From the command's arguments to each group's problem, demand and stock."""

import os
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, fields
from types import SimpleNamespace
from typing import Any

import pandas as pd

from substock.demand import Forecast
from substock.errors import InputError
from substock.groups import split
from substock.problem import Problem
from substock.tables.forecast import forecasts, is_forecast
from substock.tables.history import Layout, history
from substock.tables.names import matcher
from substock.tables.problem import read_problem, read_stock
from substock.tables.reader import MOST_CELLS
from substock.tables.source import split_sheet


@dataclass(frozen=True)
class Group:
    """All that the files say about one group. It is sent to a worker.

    `stock` is for `evaluate`; the fields after it are for `order`, as `next_order` takes them.
    """

    problem: Problem
    demand: pd.DataFrame | Forecast
    stock: pd.Series | None = None
    available: pd.DataFrame | None = None
    features: pd.DataFrame | None = None
    open_orders: pd.DataFrame | None = None
    lead_time: pd.Series | None = None


def read(request: SimpleNamespace) -> tuple[dict[Hashable, Group], dict[Hashable, str]]:
    """The groups, and why others cannot be used. Without --by, one group named ""."""
    problem = read_problem(
        request.products,
        request.substitutions,
        request.limits,
        request.recipes,
        downward=request.downward,
        transshipment=request.transshipment,
        encoding=request.encoding,
        decimal=request.decimal,
    )
    demands, failures = _demands(request, problem)
    stocks = _stocks(request, problem, demands, failures)
    usable = [name for name in demands if name not in failures]
    return {name: Group(problem, demands[name], stocks[name]) for name in usable}, failures


def input_files(request: SimpleNamespace) -> list[str]:
    """The files that are read, which no output may replace."""
    roles = ("products", "demand", "stock", "substitutions", "limits", "recipes", "correlations")
    return [str(split_sheet(file)[0]) for role in roles if (file := getattr(request, role))]


def _demands(request: SimpleNamespace, problem: Problem) -> tuple[dict[Any, Any], dict[Any, str]]:
    """Each group's history or forecast, and why some cannot be used. Without --by, one group."""
    layout = Layout(**{field.name: getattr(request, field.name) for field in fields(Layout)})
    sheet = layout.open(request.demand, problem, request.encoding, request.decimal)
    if not request.quantity and is_forecast(sheet, problem):
        if request.holdout is not None:
            raise InputError(f"--holdout needs a history, and {request.demand} is a forecast")
        if request.scenarios * len(problem._names) > MOST_CELLS:
            raise InputError(f"--scenarios: over the limit of {MOST_CELLS:,} cells of demand")
        correlations = request.correlations or 0.0
        if not os.path.exists(str(correlations)):
            with suppress(ValueError):
                correlations = float(correlations)
        return forecasts(sheet, problem, correlations, request.by, request.encoding), {}
    if request.correlations is not None:
        raise InputError(f"--correlations needs a forecast, and {request.demand} is a history")
    demand, faults = history(sheet, problem, layout)
    if request.holdout is not None and demand.index.get_level_values(-1).dtype.kind != "M":
        labels = demand.index.get_level_values(-1)
        sheet.note(f"there are no dates, so {labels.name} {labels[-1]} is taken as the latest")
    return ({"": demand} if request.by is None else split(demand, request.by)), faults


def _stocks(
    request: SimpleNamespace, problem: Problem, demands: dict[Any, Any], failures: dict[Any, str]
) -> dict[Hashable, pd.Series | None]:
    """The stock to score in each group; a group that has none joins `failures`."""
    if not request.scoring:
        return dict.fromkeys(demands)
    if request.stock is None:
        if not problem._model.on_hand.any():
            raise InputError(f"give a STOCK file, or a column on_hand in {request.products}")
        return dict.fromkeys(demands, pd.Series(problem._model.on_hand, problem._names))
    stock = read_stock(
        request.stock, problem, by=request.by, encoding=request.encoding, decimal=request.decimal
    )
    if stock.index.nlevels == 1:
        return dict.fromkeys(demands, stock)
    match = matcher(demands)
    stocks: dict[Hashable, pd.Series | None] = {}
    for text, levels in split(stock.to_frame(), request.by).items():
        if (name := match(str(text))) is None:
            failures[text] = f"{request.demand} has no such group"
        else:
            stocks[name] = levels["stock"]
    for name in demands:
        if name not in stocks:
            failures.setdefault(name, f"{request.stock} has no stock for this group")
    return stocks
