"""The next order: forecast from the sales, then solve on the forecast's scenarios."""

import warnings
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from substock import checks, validate
from substock.dates import as_dates
from substock.errors import InputError, suggestion
from substock.forecasting.forecaster import Forecaster, Outlook
from substock.forecasting.history import History, as_days
from substock.model import Floats
from substock.ordering.results import Order
from substock.plan import Plan
from substock.problem import Problem
from substock.solver import solve

if TYPE_CHECKING:
    from substock.ordering.keeping import Shelf

# An open order further off than this is a slip, such as a date written as 20250131.
_LATEST_DUE = 2000
_PATHS = 1000  # stock that keeps is ordered far into the tail, which needs more scenarios


def next_order(
    problem: Problem,
    sales: pd.DataFrame,
    start: Any = None,
    available: pd.DataFrame | None = None,
    features: pd.DataFrame | None = None,
    model: Any = None,
    lead_time: Any = None,
    backlog: bool = False,
    open_orders: Any = None,
    whole_units: bool = False,
    seed: int = 0,
) -> Order:
    """What to order for the coming period, from a forecast of the sales.

    Args:
        problem: The products with their `on_hand` today, and who may serve whom.
        sales: A row a period, indexed by date, and a column a product with a price.
        start: The date of the period to plan; by default the one after the last. Sales from
            that date on are not used.
        available: Shaped like `sales`: units on the shelf, or False where out of stock.
        features: By date, through the periods planned: prices, promotions, weather.
        model: Any scikit-learn regressor, in place of the built-in forecast.
        lead_time: None if leftovers are salvaged, as in `solve`. Otherwise stock keeps, and an
            order takes this many periods: a number or a discrete distribution, or a dict of them
            by product. One for all is for the empty cells of the products' column `lead_time`.
        backlog: With a lead time, customers who are not served wait.
        open_orders: With a lead time, rows `product`, `quantity` and `due`: a date, or the
            periods until it is on the shelf, 0 being the coming one.
        whole_units: Order whole numbers only.
        seed: Fixes the forecast's scenarios.

    >>> problem = Problem({"product": ["bread"], "cost": [1], "price": [3]})
    >>> days = pd.date_range("2025-01-06", periods=54)
    >>> sales = pd.DataFrame({"bread": np.where(days.day_name() == "Saturday", 50, 20)}, days)
    >>> plan = next_order(problem, sales)
    >>> plan.date.day_name(), plan.order.round(-1).to_dict()
    ('Saturday', {'bread': 50.0})
    """
    options = start, available, features, model, lead_time, backlog, open_orders, whole_units, seed
    return Planner(problem, sales, *options).order()


class Planner:
    """`next_order`'s arguments, checked, and the one forecaster that a replay shares with it."""

    tolerance = 1e-6

    def __init__(
        self,
        problem: Problem,
        sales: pd.DataFrame,
        start: Any = None,
        available: pd.DataFrame | None = None,
        features: pd.DataFrame | None = None,
        model: Any = None,
        lead_time: Any = None,
        backlog: bool = False,
        open_orders: Any = None,
        whole_units: bool = False,
        seed: int = 0,
    ) -> None:
        self.problem = checks.instance(problem, "problem", Problem)
        self.whole_units = checks.flag(whole_units, "whole_units")
        self.history = History.of(sales, available, problem._class_names, before=start)
        self.start, self.seed = self.history.following(start)[0], seed
        self.shelf: Shelf | None = None
        if (lead_time := _for_empty_cells(problem, lead_time)) is not None:
            from substock.ordering import keeping

            self.shelf = keeping.Shelf(problem, lead_time, backlog, whole_units, seed)
            if open_orders is not None:
                self.shelf.due = self._due(open_orders)
        elif checks.flag(backlog, "backlog") or open_orders is not None:
            raise InputError(
                f"{'a backlog is' if backlog else 'open orders are'} for stock that keeps: "
                "give a lead time too, 0 if orders arrive at once"
            )
        self.forecaster = Forecaster(self.history, problem, features, model, seed)
        self._fit = partial(Forecaster, self.history, problem, *deepcopy((features, model, seed)))

    def order(self) -> Order:
        """The order for the period `start`."""
        if self.shelf is None:
            outlook = self.outlook(self.start)
            plan: Any = self.solve(self.problem, outlook.table())
        else:
            outlook = self.outlook(self.start, int(self.shelf.lead_times.max()) + 1)
            plan = self.shelf.plan(outlook.paths, outlook.dates)
        demand = outlook.paths[:, 0]
        low, high = np.quantile(demand, [0.1, 0.9], axis=0, method="inverted_cdf")
        columns = {"mean": demand.mean(axis=0), "low": low, "high": high}
        forecast = pd.DataFrame(columns, self.problem._class_names)
        return Order(plan, outlook.drivers, forecast, outlook.dates, self.history.period, self._fit)

    def solve(self, problem: Problem, demand: Any) -> Plan:
        """`solve` with this planner's options."""
        return solve(problem, demand, tolerance=self.tolerance, whole_units=self.whole_units)

    def outlook(self, date: pd.Timestamp, needed: int = 1) -> Outlook:
        """The forecast from the sales before `date`, as far ahead as an order looks.

        The features must reach `needed` periods. Past their end, the last period is repeated.
        """
        if self.shelf is None:
            return self.forecaster.at(date)
        full = self.shelf.horizon
        for horizon in range(full, needed, -1):
            with suppress(InputError):
                outlook = self.forecaster.at(date, horizon, _PATHS)
                break
        else:
            outlook = self.forecaster.at(date, needed, _PATHS)
        paths = np.pad(outlook.paths, [(0, 0), (0, full - len(outlook.dates)), (0, 0)], "edge")
        return replace(outlook, paths=paths, dates=self.history.following(date, full))

    def _due(self, open_orders: Any) -> Floats:
        """Units by the periods until they arrive (rows) and by product."""
        names, table = self.problem._names, checks.as_table(open_orders, "open orders", "product")
        table = table if "product" in table else table.reset_index()
        if not len(table):
            return np.zeros((1, len(names)))
        for column in ("product", "quantity", "due"):
            if column not in table:
                raise InputError(
                    f"open orders: no column {column!r}{suggestion(column, table.columns)}"
                )
        products, due = pd.Index(table["product"].astype(str)), table["due"]
        units = checks.numbers(table["quantity"], "open orders", lambda row: repr(products[row]))
        periods = np.full(len(table), np.nan)
        if due.dtype.kind not in "Mmb" and not isinstance(due.dtype, pd.PeriodDtype):
            periods = pd.to_numeric(due, errors="coerce").to_numpy(float, True, np.nan)
        dated = np.isnan(periods) & due.notna().to_numpy()
        if (dates := as_dates(pd.Index(due[dated]), "open orders")) is not None:
            today = self.history.position(pd.DatetimeIndex([self.start]))
            periods[dated] = self.history.position(as_days(dates, self.history.zone)) - today
        columns = names.get_indexer(products)
        for name in products[columns < 0][:1]:
            raise InputError(f"open orders: unknown product {name!r}{suggestion(name, names)}")
        whole = (periods % 1 == 0) & (periods <= _LATEST_DUE)
        faults = {
            "needs a quantity of 0 or more": ~(units >= 0),
            f"is overdue, since the period planned starts on {self.start:%Y-%m-%d}. If it has "
            "come, count it in on_hand; if not, give the date on which you expect it": periods < 0,
            f"must be due on a date, or in a whole number of periods up to {_LATEST_DUE:,}": ~whole,
        }
        when = [str(each).removesuffix(" 00:00:00") for each in due]
        validate.refuse(faults, lambda row: f"open orders: {products[row]!r}, due {when[row]},")
        arrivals = np.zeros((int(periods.max()) + 1, len(names)))
        np.add.at(arrivals, (periods.astype(int), columns), units)
        return arrivals


def _for_empty_cells(problem: Problem, lead_time: Any) -> Any:
    """One lead time for all, as that of the products that have none of their own."""
    own = problem._products.get("lead_time")
    if own is None or own.isna().all() or hasattr(lead_time, "items"):
        return lead_time
    empty = problem._names[own.isna() & problem._model.buyable]
    if lead_time is not None and empty.empty:
        warnings.warn("the lead time given is not used: every product has its own", stacklevel=4)
    return dict.fromkeys(empty, lead_time)
