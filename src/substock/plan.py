"""A stock for each product, what it earns, and why."""

import html
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from substock import wording
from substock.model import Floats, Model, Scenarios
from substock.optimize import best
from substock.optimize.catalogue import kernel_names
from substock.optimize.solution import Allocation, Solution
from substock.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Profits tie if they differ by this part of their size, which is the default tolerance.
TIE = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What `solve` and `evaluate` return. The reports are computed when first asked for.

    Attributes:
        problem: The problem that the plan is for.
        expected_profit: Mean profit of `stock` on the scenarios.
        upper_bound: Proven: no allowed stock earns more on these scenarios. None where nothing
            is proven.
        status: `"optimal"` if the bound is within the tolerance, `"stopped"` if the search ended
            before that, `"local"` for the best of several local searches, or `"evaluated"`.
        method: The kernel that allocated the stock, or the kernels of its families.

    >>> import substock
    >>> rooms = {"product": ["suite", "double"], "cost": [60, 50], "price": [200, 120]}
    >>> nights = {"suite": [2, 6, 3, 5], "double": [30, 24, 29, 26]}
    >>> plan = substock.solve(substock.Problem.downward(rooms), nights)
    >>> plan.stock.to_dict(), round(plan.gain)
    ({'suite': 6.0, 'double': 26.0}, 140)
    """

    problem: Problem
    expected_profit: float
    upper_bound: float | None
    status: str
    method: str
    _stock: Floats
    _scenarios: Scenarios
    _whole_units: bool = False
    _solution: Solution = field(kw_only=True)

    @property
    def stock(self) -> pd.Series:
        """Stock after ordering, by product."""
        return pd.Series(self._stock, self._names, name="stock", copy=True)

    @property
    def order(self) -> pd.Series:
        """What to buy, by product."""
        return pd.Series(self._order, self._names, name="order", copy=True)

    @property
    def gap(self) -> float | None:
        """The most that any other stock could add to the profit, in money."""
        return None if self.upper_bound is None else self.upper_bound - self.expected_profit

    @property
    def profits(self) -> pd.Series:
        """Profit in each scenario."""
        model = self._model
        fixed = (
            model.idle_profit(self._stock, 0 * model.price) - model.order_costs(self._stock).sum()
        )
        return pd.Series(
            self._allocation.earned + fixed, self._scenarios.labels.copy(), name="profit"
        )

    @property
    def parts(self) -> pd.Series:
        """The terms that sum to the expected profit, costs negative.

        `"ordering"` is there only if some product has an order cost.
        """
        model, products, levels = self._model, self.problem._products, self._allocation.levels
        parts = {
            "sales": model.revenue @ levels,
            "substitution": -model.fee @ levels,
            "salvage": products["salvage"].to_numpy() @ self._leftover,
            "holding": -products["holding"].to_numpy() @ self._leftover,
            "shortage": -model.shortage @ self._allocation.unserved,
            "purchase": -model.cost @ self._order,
        }
        if model.order_cost.any():
            parts["ordering"] = -model.order_costs(self._stock).sum()
        return pd.Series(np.array([*parts.values()]) + 0.0, [*parts], name="profit")

    @property
    def flows(self) -> pd.DataFrame:
        """Mean units of each product (rows) that go to each demand class (columns)."""
        flows, (given, wanted, units) = (
            np.zeros((len(self._names), len(self._classes))),
            self._flows,
        )
        flows[given, wanted] = units
        return pd.DataFrame(
            flows, self._names.rename("given"), self._classes.rename("wanted"), copy=False
        )

    @property
    def allocation(self) -> pd.DataFrame:
        """The flows that are not zero, one a row: `given`, `wanted` and mean `units`.

        This is the allocation that the fill rates assume, and it stays small for a catalogue.
        """
        given, wanted, units = self._flows
        return pd.DataFrame(
            {"given": self._names[given], "wanted": self._classes[wanted], "units": units}
        )

    @property
    def leftover(self) -> pd.Series:
        """Mean units left over, by product."""
        return pd.Series(self._leftover, self._names, name="leftover")

    @property
    def unserved(self) -> pd.Series:
        """Mean demand that ends unserved, by class."""
        return pd.Series(self._allocation.unserved, self._classes, name="unserved", copy=True)

    @property
    def fill_rate(self) -> pd.Series:
        """The part of each class's demand that is served, in any way; 1 if it has no demand."""
        return pd.Series(self._fill_rate, self._classes, name="fill_rate")

    @property
    def targets(self) -> pd.DataFrame:
        """One row a product with a `min_fill_rate`: the target, its `fill_rate`, and its price.

        `implied_shortage` is the shortage cost a unit under which, with no targets, the plan
        would be as good as any; under a supplier's terms it is that of the best order without
        them. `cost` is the profit to be gained by dropping that one target, and takes a solve
        for each. Both are empty for a stock that was given.

        >>> import substock
        >>> paper = {"product": ["paper"], "cost": [3], "price": [4], "min_fill_rate": [0.9]}
        >>> plan = substock.solve(substock.Problem(paper), {"paper": [10, 20, 30]})
        >>> plan.targets.round(2).loc["paper"].to_dict()
        {'min_fill_rate': 0.9, 'fill_rate': 0.9, 'implied_shortage': 5.0, 'cost': 10.0}
        """
        model, given = self._model, self.status == "evaluated"
        columns = {
            "min_fill_rate": model.min_fill_rate,
            "fill_rate": self._fill_rate,
            "implied_shortage": np.nan if given else model.shortage + self._solution.target_prices,
            "cost": np.nan if given else self._target_costs,
        }
        return pd.DataFrame(columns, self._classes)[model.min_fill_rate > 0]

    @cached_property
    def target_cost(self) -> float | None:
        """The profit to be gained by dropping all targets; None for a stock that was given."""
        if self.status == "evaluated":
            return None
        from substock.optimize.promises import cost_of_all_targets

        return cost_of_all_targets(self._model, self._scenarios, self._solution)

    @cached_property
    def alone(self) -> "Plan":
        """Each product ordered for its own customers only, then used with substitution.

        This is each product's newsvendor quantity, under its supplier's terms and its target.
        Under limits, or with recipes, it is the best stock of the problem without its
        substitutions and with each product's first recipe.
        """
        alone = best.score(self._model, self._scenarios, self._alone_stock)
        # Two ways of adding up one profit must not show as a gain or a loss.
        turnover = self._model.price @ self._scenarios.mean
        same = np.isclose(alone.profits.sum(), self.expected_profit, 1e-11, 1e-12 * turnover)
        if self.upper_bound is not None:  # and nor must what the tolerance leaves open
            ceiling = min(self.upper_bound, self.expected_profit + TIE * abs(self.expected_profit))
            same |= self.expected_profit <= alone.profits.sum() <= ceiling
        profit = self.expected_profit if same else None
        return plan_of(self.problem, self._scenarios, alone, "evaluated", False, profit)

    @property
    def gain(self) -> float:
        """Expected profit above that of `alone`, in money."""
        return self.expected_profit - self.alone.expected_profit

    def table(self) -> pd.DataFrame:
        """One row a product: stock, order, stock if ordered alone, demand, fill rate, leftover."""
        by_class = np.full((2, self._stock.size), np.nan)
        by_class[:, self._model.classes] = self._scenarios.mean, self._fill_rate
        columns = self._stock, self._order, self._alone_stock, *by_class, self._leftover
        names = ["stock", "order", "alone", "demand", "fill_rate", "leftover"]
        return pd.DataFrame(np.column_stack(columns), self._names, names)

    def plot(self) -> "Figure":
        """Draw the stock beside ordering alone, and how each demand is met."""
        from substock.drawing import draw_plan

        return draw_plan(self.stock, self.alone.stock, self._outcomes)

    def _on(self, scenarios: Scenarios, stock: Floats | None = None) -> "Plan":
        """This stock or another on other demand, favouring the customers whom this plan favours."""
        # Where a price only ties two customers, the one with the promise is to come first.
        prices = np.nan_to_num(self._solution.target_prices) * (1 + 1e-3)
        scored = best.score(self._model, scenarios, self._stock if stock is None else stock, prices)
        return plan_of(self.problem, scenarios, scored, "evaluated", self._whole_units)

    @property
    def _names(self) -> pd.Index:
        return self.problem._names

    @property
    def _classes(self) -> pd.Index:
        return self.problem._class_names

    @property
    def _model(self) -> Model:
        return self.problem._whole_model if self._whole_units else self.problem._model

    @cached_property
    def _alone_stock(self) -> Floats:
        return best.stock_alone(self._model, self._scenarios)

    @cached_property
    def _target_costs(self) -> Floats:
        from substock.optimize.promises import cost_of_each_target

        return cost_of_each_target(self._model, self._scenarios, self._solution)

    @cached_property
    def _allocation(self) -> Allocation:
        known = self._solution.allocation
        return known or best.allocation_of(self._model, self._scenarios, self._stock)

    @cached_property
    def _flows(self) -> tuple[np.ndarray, np.ndarray, Floats]:
        """The product, the class and the mean units of each flow that is not zero."""
        model, (product, activity, units) = self._model, self._model.entries
        pairs, pair = np.unique(
            product * model.price.size + model.serves[activity], return_inverse=True
        )
        units = np.bincount(pair, units * self._allocation.levels[activity]).astype(float)
        return *np.divmod(pairs[units > 0], model.price.size), units[units > 0]

    @property
    def _order(self) -> Floats:
        order, pack = self._stock - self._model.on_hand, self._model.order_multiple
        whole = np.round(order / np.where(pack > 0, pack, 1.0)) * pack
        return np.where(np.abs(order - whole) <= 1e-12 * self._stock, whole, order)

    @property
    def _leftover(self) -> Floats:
        return np.maximum(self._stock - np.bincount(*self._flows[::2], self._stock.size), 0.0)

    @property
    def _fill_rate(self) -> Floats:
        mean = self._scenarios.mean
        return np.maximum(1 - self._allocation.unserved / np.where(mean > 0, mean, 1.0), 0.0)

    @cached_property
    def _outcomes(self) -> pd.DataFrame:
        """Mean demand for each product, split by how it ends."""
        model, (levels, unserved, _) = self._model, self._allocation
        own = levels[: model.classes.size]
        ends = {
            "own stock": own,
            "other stock": np.bincount(model.serves, levels) - own,
            "unserved": unserved,
        }
        return pd.DataFrame(ends, self._classes).reindex(self._names, fill_value=0.0)

    @cached_property
    def _breaches(self) -> list[str]:
        """The limits, terms and targets that the stock breaks."""
        model, faults = self._model, []
        if limits := self.problem._limit_names:
            faults.append(("the limit", pd.Index(limits), best.broken_limits(model, self._stock)))
        if model.has_terms.any():
            below, above = model.allowed_orders(order := self._stock - model.on_hand)
            off_terms = np.minimum(order - below, above - order) > 1e-9 * self._stock
            faults.append(("the terms of", self.problem._names, off_terms))
        if model.min_fill_rate.any():
            missed = best.missed_targets(model, self._scenarios, self._allocation)
            faults.append(("the min_fill_rate of", self._classes, missed))
        return [f"{kind} {names[k]!r}" for kind, names, at in faults for k in np.flatnonzero(at)]

    def _standing(self) -> str:
        return wording.standing(self.status, self.upper_bound, self._breaches)

    def _headlines(self) -> list[str]:
        basis = wording.counted(len(self._scenarios.labels), "scenario")
        parts = dict(zip(self.parts.index, self.parts, strict=True))
        return wording.headlines(self.expected_profit, basis, self._standing(), parts, self.gain)

    def _shown_tables(self) -> list[pd.DataFrame]:
        table = self.table()
        shown = table.map("{:,.2f}".format).assign(
            fill_rate=table["fill_rate"].map("{:.1%}".format)
        )
        flows = self.allocation.rename(columns={"units": "mean units"})
        flows = flows[(flows["given"] != flows["wanted"]) & (flows["mean units"] >= 0.005)]
        largest = flows.nlargest(12, "mean units").round(2)
        if len(largest) < len(flows):
            largest = largest.rename(columns={"mean units": "mean units (12 largest)"})
        tables = [shown.where(table.notna(), "").reset_index(), largest]
        return [table for table in tables if len(table)]

    def __repr__(self) -> str:
        tables = [table.to_string(index=False, max_rows=40) for table in self._shown_tables()]
        return "\n\n".join(["\n".join(self._headlines()), *tables])

    def _repr_html_(self) -> str:
        tables = [
            table.to_html(index=False, max_rows=40, border=0) for table in self._shown_tables()
        ]
        return f"<p>{'<br>'.join(map(html.escape, self._headlines()))}</p>{''.join(tables)}"


def plan_of(
    problem: Problem,
    scenarios: Scenarios,
    solution: Solution,
    status: str,
    whole_units: bool,
    profit: float | None = None,
) -> Plan:
    """The one place where plans are made."""
    profit = float(solution.profits.sum()) if profit is None else profit
    bound = max(float(solution.bounds.sum()), profit)
    known = (
        profit,
        bound if bound < np.inf else None,
        status,
        kernel_names(problem._model, scenarios),
    )
    return Plan(problem, *known, solution.stock, scenarios, whole_units, _solution=solution)
