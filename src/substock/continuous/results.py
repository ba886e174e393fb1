"""How a continuous-review system fares in the long run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from substock.checks import Floats, Integers
from substock.continuous.setting import Setting
from substock.estimate import Estimate

Figure = TypeVar("Figure", float, Estimate)


@dataclass(frozen=True, eq=False, repr=False)
class LongRun(Generic[Figure]):
    """Averages over time, by product. After a simulation each is an `Estimate`.

    Attributes:
        stock: The levels: S, or R + Q.
        expected_profit: Profit in a unit of time.
        on_hand: Units in stock.
        backorders: Units that customers wait for.
        fill_rate: The part of demand that is served on arrival, in any way; 1 if there is none.
        substituted: The part of demand that gets another product, on arrival or later.
        batch: Q, the size of an order.

    >>> from substock import Problem
    >>> from substock.continuous import ContinuousReview
    >>> pump = Problem({"product": ["pump"], "cost": 3, "price": 5, "holding": 1})
    >>> run = ContinuousReview(pump, {"pump": 1}, lead_time=1).simulate([1], seed=1)
    >>> f"{run.fill_rate['pump']:.1f}"
    '0.5 ± 0.0'
    """

    stock: pd.Series
    expected_profit: Figure
    on_hand: pd.Series
    backorders: pd.Series
    fill_rate: pd.Series
    substituted: pd.Series
    batch: pd.Series = field(kw_only=True)

    @classmethod
    def _of(cls, setting: Setting, levels: Integers, figures: Sequence[Any], *more: Any) -> Self:
        """From the profit and the arrays by product that follow it, in the order of the fields."""
        titles = ("stock", "batch", *Figures._fields[1:])
        stock, batch, *by_product = (
            pd.Series(values, setting.problem._names, name=title, copy=True)
            for title, values in zip(titles, (levels, setting.batch, *figures[1:]), strict=True)
        )
        return cls(stock, figures[0], *by_product, *more, batch=batch)

    @property
    def reorder_point(self) -> pd.Series:
        """R: a product is ordered when its inventory position falls to this."""
        return (self.stock - self.batch).rename("reorder_point")

    def table(self) -> pd.DataFrame:
        """One row a product, one column a figure."""
        columns = [self.stock, self.on_hand, self.backorders, self.fill_rate, self.substituted]
        return pd.concat(columns, axis=1)

    def __repr__(self) -> str:
        table = self.table().map("{:.3f}".format).assign(stock=self.stock).rename_axis(None)
        if (self.batch > 1).any():
            table = table.assign(reorder_point=self.reorder_point, batch=self.batch)
        return f"Profit in a unit of time {self.expected_profit:,.4f}\n{table.to_string()}"


@dataclass(frozen=True, eq=False, repr=False)
class SteadyState(LongRun[float]):
    """A `LongRun` from the Markov chain, with the chain itself.

    Attributes:
        states: One row a state: each product's net inventory. Rows repeat where states differ
            only in the market's regime or the orders' phases.
        generator: G, sparse: the rate from each state to each other, with rows that sum to 0.
            None with a constant lead time, which no chain describes.
        probabilities: The part of the time spent in each state.
        left_out: An estimate of the probability of the states cut off; 0 with lost sales.
        residual: The flow that is out of balance in the solution, as a part of all flow.

    >>> from substock import Problem
    >>> from substock.continuous import ContinuousReview, PhaseType
    >>> pump = Problem({"product": ["pump"], "cost": 3, "price": 5, "holding": 1})
    >>> steady = ContinuousReview(pump, {"pump": 1}, lead_time=PhaseType.fit(1)).evaluate([2])
    >>> steady.states["pump"].tolist(), steady.probabilities.round(6).tolist()
    ([2, 1, 0], [0.4, 0.4, 0.2])
    """

    states: pd.DataFrame
    generator: sparse.csr_array | None
    probabilities: Floats
    left_out: float
    residual: float


class Figures(NamedTuple):
    """The fields of a `LongRun` after `stock`, as arrays: cheap enough for a search."""

    expected_profit: float
    on_hand: Floats
    backorders: Floats
    fill_rate: Floats
    substituted: Floats


def figures(
    setting: Setting, on_hand: Floats, backorders: Floats, by_pair: Floats, missed: Floats
) -> Figures:
    """Price the averages. `by_pair` and `missed` are rates: of substitutions, and of stock-outs."""
    money, rate = setting.money, setting.rate
    sold = rate if setting.backlog else rate - missed
    bought, substituted, fees = sold.copy(), np.zeros(rate.size), 0.0
    for (given, wanted, fee), flow in zip(setting.pairs, by_pair, strict=True):
        bought[given] += flow
        bought[wanted] -= flow
        substituted[wanted] += flow
        fees += fee * flow
    profit = (
        money["price"] @ sold
        - (money["cost"] + setting.order_cost / setting.batch) @ bought
        - fees
        - money["holding"] @ on_hand
        - money["shortage"] @ (backorders if setting.backlog else missed)
    )
    demand = np.where(rate > 0, rate, 1.0)
    return Figures(float(profit), on_hand, backorders, 1 - missed / demand, substituted / demand)
