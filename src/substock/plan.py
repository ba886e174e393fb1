"""A stock for each product, what it earns, and why."""

import html
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from substock import wording
from substock.demand import Scenarios
from substock.model import Floats
from substock.problem import Problem
from substock.recourse import choose_kernel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        method: The kernel that allocated the stock.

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
    _whole_units: bool = field(default=False)

    @property
    def stock(self) -> pd.Series:
        """Stock after ordering, by product."""
        return pd.Series(self._stock, self.problem._names, name="stock", copy=True)

    @property
    def order(self) -> pd.Series:
        """What to buy, by product."""
        order = self._stock - self.problem._model.on_hand
        return pd.Series(
            order.round() if self._whole_units else order, self.problem._names, name="order"
        )

    @property
    def gap(self) -> float | None:
        """The most that any other stock could add to the profit, in money."""
        return None if self.upper_bound is None else self.upper_bound - self.expected_profit

    @property
    def profits(self) -> pd.Series:
        """Profit in each scenario."""
        idle = self.problem._model.idle_profit(self._stock, self._scenarios.demand)
        return pd.Series(self._allocation[1] + idle, self._scenarios.labels, name="profit")

    @property
    def parts(self) -> pd.Series:
        """The terms that sum to the expected profit, costs negative."""
        model, products, levels = self.problem._model, self.problem._products, self._allocation[0]
        leftover = self.leftover.to_numpy()
        parts = {
            "sales": model.revenue @ levels,
            "substitution": -model.fee @ levels,
            "salvage": products["salvage"].to_numpy() @ leftover,
            "holding": -products["holding"].to_numpy() @ leftover,
            "shortage": -model.shortage @ self.unserved.to_numpy(),
            "purchase": -model.cost @ self.order.to_numpy(),
        }
        return pd.Series(parts, name="profit") + 0.0

    @property
    def flows(self) -> pd.DataFrame:
        """Mean units of each product (rows) that go to each demand class (columns)."""
        model, levels = self.problem._model, self._allocation[0]
        flows = np.zeros((model.cost.size, model.classes.size))
        single = model.given.size
        flows[model.given, model.serves[:single]] = levels[:single]
        np.add.at(flows.T, model.serves[single:], model.recipes * levels[single:, None])
        wanted = self.problem._class_names.rename("wanted")
        return pd.DataFrame(flows, self.problem._names.rename("given"), wanted)

    @property
    def leftover(self) -> pd.Series:
        """Mean units left over, by product."""
        return (self.stock - self.flows.to_numpy().sum(axis=1)).clip(lower=0).rename("leftover")

    @property
    def unserved(self) -> pd.Series:
        """Mean demand that ends unserved, by class."""
        return self._outcomes.loc[self.problem._class_names, "unserved"]

    @property
    def fill_rate(self) -> pd.Series:
        """The part of each class's demand that is served, in any way; 1 if it has no demand."""
        demand = self._mean_demand[self.problem._class_names]
        return (1 - self.unserved / demand).fillna(1.0).rename("fill_rate")

    @cached_property
    def alone(self) -> "Plan":
        """Each product ordered for its own customers only, then used with substitution.

        This is each product's newsvendor quantity. Under limits, or with recipes, it is the best
        stock of the problem without its substitutions and with each product's first recipe.
        """
        from substock.solver import plan_alone

        return plan_alone(self.problem, self._scenarios, self._whole_units)

    @property
    def gain(self) -> float:
        """Expected profit above that of `alone`, in money."""
        return self.expected_profit - self.alone.expected_profit

    def table(self) -> pd.DataFrame:
        """One row a product: stock, order, stock if ordered alone, demand, fill rate, leftover."""
        columns = {
            "stock": self.stock,
            "order": self.order,
            "alone": self.alone.stock,
            "demand": self._mean_demand[self.problem._class_names],
            "fill_rate": self.fill_rate,
            "leftover": self.leftover,
        }
        return pd.DataFrame(columns, index=self.problem._names)

    def plot(self) -> "Figure":
        """Draw the stock beside ordering alone, and how each demand is met."""
        from substock.drawing import draw_plan

        return draw_plan(self.stock, self.alone.stock, self._outcomes)

    @cached_property
    def _allocation(self) -> tuple[Floats, Floats]:
        return choose_kernel(self.problem._model, self._scenarios).allocate(self._stock)

    @cached_property
    def _mean_demand(self) -> pd.Series:
        mean = pd.Series(
            self._scenarios.demand @ self._scenarios.weights, self.problem._class_names
        )
        return mean.reindex(self.problem._names, fill_value=0.0)

    @cached_property
    def _outcomes(self) -> pd.DataFrame:
        """Mean demand for each product, split by how it ends."""
        model, levels = self.problem._model, self._allocation[0]
        own, served = np.zeros((2, model.cost.size))
        own[model.classes] = levels[: model.classes.size]
        served[model.classes] = np.bincount(model.serves, levels)
        unserved = (self._mean_demand - served).clip(lower=0)
        return pd.DataFrame({"own stock": own, "other stock": served - own, "unserved": unserved})

    def _standing(self) -> str:
        return wording.standing(self.status, self.upper_bound)

    def _headlines(self) -> list[str]:
        basis = wording.counted(len(self._scenarios.labels), "scenario")
        parts = dict(zip(self.parts.index, self.parts, strict=True))
        return wording.headlines(self.expected_profit, basis, self._standing(), parts, self.gain)

    def _shown_tables(self) -> list[pd.DataFrame]:
        table = self.table()
        shown = table.map("{:,.2f}".format).assign(
            fill_rate=table["fill_rate"].map("{:.1%}".format)
        )
        flows = pd.Series(self.flows.stack()).rename("mean units").reset_index()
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
