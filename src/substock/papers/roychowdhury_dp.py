"""A dynamic program over both stocks, for one demand and a substitute that a share will take.

Stock is counted in the demand that it can absorb: (y1, y2 / a). Demand d then uses up the first
coordinate and goes on into the second, so on a square lattice it leads from node to node, and the
expectation over demand is two matrix products. Nothing assumes that profit is concave.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg import hankel, toeplitz

from substock import checks
from substock.checks import Floats
from substock.demand import array_by_name
from substock.distributions import Distribution
from substock.errors import InputError
from substock.papers import Levels
from substock.papers.roychowdhury_model import Costs, checked_discount
from substock.problem import Problem

_USUAL_NODES, _MOST_NODES, _MOST_SWEEPS = 512, 2048, 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Policy(Levels):
    """What `dynamic_program` returns: the best order in every period, from every stock.

    Attributes:
        stock: The best stock after ordering in the first period, from the stock on hand.
        expected_profit: Over the whole horizon, discounted to the first period.
        error: An estimate of the discretisation error in `expected_profit`, and no bound: how far
            it moves on a lattice twice as coarse, plus what ordering to a node can lose.
        step: The lattice's spacing, in units of demand.
        levels: The best stock from empty shelves: one row a period, or one row for them all.

    >>> from scipy import stats
    >>> paints = {"product": ["best", "plain"], "cost": [5, 2], "price": [8, 3], "shortage": 1}
    >>> problem = Problem(paints, {"wanted": ["best"], "given": ["plain"], "share": 0.5})
    >>> policy = dynamic_program(problem, stats.uniform(100, 200), periods=1)
    >>> policy.stock_after_ordering([0, 40]).tolist()
    [171.0, 40.0]
    """

    error: float
    step: float
    levels: pd.DataFrame
    _solution: "_Solution"

    def stock_after_ordering(self, on_hand: ArrayLike, period: int = 1) -> Floats:
        """The best y from the stock x, or from each row of stocks. Periods count from 1."""
        return self._solution.order_up(on_hand, period)

    def profit_of(self, stock: ArrayLike) -> Floats:
        """Expected profit if the first period has this stock and the later ones order best."""
        return self._solution.profit_of(stock)


def dynamic_program(
    problem: Problem,
    demand: Any,
    periods: int | None = None,
    discount: float = 1.0,
    *,
    step: float | None = None,
) -> Policy:
    """The best orders when leftovers are kept and unserved demand is lost.

        V_t(x) = max over y >= x of  -c (y - x) + E[profit of period t + β V_{t+1}(leftover)]

    Holding is paid on every period's leftover, and salvage earned on the last one's.

    Args:
        problem: The wanted product, its substitute, and the share a who accept that.
        demand: For the wanted product: a distribution, or a list with one a period.
            Periods are independent.
        periods: T. Without it, a list sets the horizon, and a single distribution means an
            endless one, solved by value iteration.
        discount: β.
        step: The lattice's spacing. By default a power of two that gives 256 to 512 nodes a
            side. The error in profit falls with its square, and the work grows with the cube of
            the nodes. An endless horizon with β near 1 takes hundreds of sweeps.

    >>> from scipy import stats
    >>> paints = {"product": ["best", "plain"], "cost": [5, 2], "price": [8, 3], "shortage": 1}
    >>> problem = Problem(paints, {"wanted": ["best"], "given": ["plain"], "share": 0.5})
    >>> dynamic_program(problem, stats.uniform(100, 200), periods=3).levels.to_numpy().tolist()
    [[300.0, 0.0], [299.0, 0.5], [186.0, 7.0]]
    """
    costs, endless = Costs(problem), periods is None and not isinstance(demand, list | tuple)
    laws, discount = costs.by_period(demand, periods), checked_discount(discount, endless)
    step = None if step is None else checks.number(step, "step", above=0)
    most = max(float(law.quantile(1.0)) for law in laws)
    if most == np.inf and not endless and (costs.salvage - costs.holding >= costs.cost).any():
        raise InputError("a leftover loses nothing, so no one stock is best: lower its salvage")
    held = (costs.on_hand / costs.units).max()
    usual = max(max(float(law.quantile(0.95)), law.positive_mean) for law in laws)
    span = most if most <= 2 * usual else usual
    while True:
        span = max(span, held) or 1.0
        spacing = step or 2.0 ** np.ceil(np.log2(span / _USUAL_NODES))
        nodes = 2 * int(np.ceil(span / spacing / 2))
        if nodes > _MOST_NODES:
            raise InputError(f"step {spacing:g} needs over {_MOST_NODES} nodes a side: raise it")
        fine = _Solution(costs, laws, discount, endless, spacing, nodes)
        # Stock beyond the highest demand can as well be bought later. Short of that, an order
        # that reaches the lattice's edge may be held back by it.
        if nodes * spacing >= most or not fine.orders_to_edge:
            break
        span = min(1.5 * span, most)
    coarse = _Solution(costs, laws, discount, endless, 2 * spacing, nodes // 2)
    levels = [fine.order_up([0, 0], period + 1) for period in range(len(laws))]
    return Policy(
        pd.Series(fine.stock, costs.names, name="stock"),
        fine.profit,
        abs(fine.profit - coarse.profit) + fine.rounding,
        float(spacing),
        pd.DataFrame(levels, pd.RangeIndex(1, len(laws) + 1, name="period"), costs.names),
        fine,
    )


class _Solution:
    """Backward induction, or value iteration, on one lattice."""

    def __init__(
        self,
        costs: Costs,
        laws: list[Distribution],
        discount: float,
        endless: bool,
        step: float,
        nodes: int,
    ) -> None:
        self.costs, self.step, self.nodes, self.endless = costs, step, nodes, endless
        self.axis = step * np.arange(nodes + 1)
        self.targets: list[NDArray[np.int16]] = []
        value, self.rounding = self._worth(np.zeros(2)), 0.0
        period_of, purchase = lru_cache(1)(self._period), self._worth(costs.cost)
        ahead = value if endless else self._worth(costs.salvage)
        for law in laws * _MOST_SWEEPS if endless else laws[::-1]:
            earned, within, beyond = period_of(law)
            # Demand that goes k steps past the first product leaves (j - k)⁺ of the second.
            spill = toeplitz(np.full(nodes + 1, ahead[0, 0]), ahead[0])
            table = earned + within @ ahead + beyond @ spill
            best = _best_above(table)
            change, value = best + purchase - value, best + purchase
            ahead = discount * value
            if not endless:
                self.targets.insert(0, _targets(table, best))
                self.rounding = _rounding(table) + discount * self.rounding
            elif discount * np.ptp(change) <= 1e-9 * (1 - discount) * np.abs(value).max():
                # MacQueen's bounds: once every state gains alike, the rest is a geometric series.
                self.targets.append(_targets(table, best))
                self.rounding = _rounding(table) / (1 - discount)
                table = table + change[0, 0] * discount / (1 - discount)
                break
        if not self.targets:
            raise InputError("value iteration did not settle: the stock on hand lasts too long")
        self._table = RegularGridInterpolator((self.axis, self.axis), table)
        self.stock = self.order_up(costs.on_hand, 1)
        self.profit = float(self.profit_of(self.stock))

    def _worth(self, unit: Floats) -> Floats:
        """A value for each unit of stock, summed at every node."""
        first, second = unit * self.costs.units
        return first * self.axis[:, None] + second * self.axis

    def _period(self, law: Distribution) -> tuple[Floats, Floats, Floats]:
        """The period's profit from empty shelves, and the chances of each move.

        Demand between two nodes is split between them so as to keep its mean, which makes the
        period's profit exact at every node.
        """
        costs, size = self.costs, self.nodes + 1
        sales = law.sales(np.arange(2 * size + 1, dtype=float) * self.step)
        above = np.diff(sales) / self.step  # P(D > k steps)
        chance = -np.diff(above, prepend=1.0)
        own, reached = sales[:size, None], hankel(sales[:size], sales[size - 1 : 2 * size - 1])
        first, second = (costs.price + costs.shortage + costs.holding) * costs.units
        earned = first * own + second * (reached - own) - self._worth(costs.cost + costs.holding)
        # From node i, demand either leaves k steps of the first product, or goes k past it.
        within = toeplitz(chance[:size], np.zeros(size))
        beyond = hankel(chance[:size], chance[size - 1 : 2 * size - 1])
        beyond[:, 0] = 0.0  # counted in `within`
        beyond[:, -1] += above[size - 1 : 2 * size - 1]
        return earned - costs.shortage * law.positive_mean, within, beyond

    @property
    def orders_to_edge(self) -> bool:
        return any(
            (rows[:-1] == self.nodes).any() or (columns[:, :-1] == self.nodes).any()
            for rows, columns in self.targets
        )

    def _checked(self, stock: ArrayLike) -> Floats:
        stock = array_by_name(stock, self.costs.names, "stock")
        most = self.axis[-1] * self.costs.units
        if not ((stock >= 0) & (stock <= most * (1 + 1e-12))).all():
            raise InputError(
                f"stock: the policy covers 0 to {most.tolist()}; raise on_hand to widen it"
            )
        return stock

    def order_up(self, on_hand: ArrayLike, period: int) -> Floats:
        last = np.inf if self.endless else len(self.targets)
        period = checks.count(period, "period", at_least=1, at_most=last)
        on_hand, spacing = self._checked(on_hand), self.step * self.costs.units
        node = np.rint(on_hand / spacing).astype(int)
        targets = self.targets[0 if self.endless else period - 1]
        target = np.moveaxis(targets[:, node[..., 0], node[..., 1]], 0, -1)
        # Between nodes, order a product only if the nearest node does.
        return np.where(target > node, target * spacing, on_hand)

    def profit_of(self, stock: ArrayLike) -> Floats:
        stock, costs = self._checked(stock), self.costs
        if (stock < costs.on_hand).any():
            raise InputError("stock: it is below the stock on hand")
        position = np.minimum(stock / costs.units, self.axis[-1])
        return self._table(position).reshape(position.shape[:-1]) + costs.cost @ costs.on_hand


def _rounding(table: Floats) -> float:
    """What a parabola loses half a step from its top: an eighth of its second difference.

    Both lattices may pick the same node, so comparing them does not show this loss.
    """
    row, column = np.clip(np.unravel_index(table.argmax(), table.shape), 1, len(table) - 2)
    lines = table[row - 1 : row + 2, column], table[row, column - 1 : column + 2]
    return float(np.abs(np.diff(lines, 2)).sum() / 8)


def _from_the_end(operation: np.ufunc, table: np.ndarray, axis: int) -> np.ndarray:
    return np.flip(operation.accumulate(np.flip(table, axis), axis), axis)


def _best_above(table: Floats) -> Floats:
    """The highest entry that ordering can reach from each node."""
    return _from_the_end(np.maximum, _from_the_end(np.maximum, table, 1), 0)


def _targets(table: Floats, best: Floats) -> NDArray[np.int16]:
    """The row and the column of that entry. Of orders that tie, the smallest is taken."""
    index, tie = np.arange(len(table), dtype=np.int16), 1e-12 * np.abs(table).max()
    in_row = _from_the_end(np.maximum, table, 1)
    columns = _from_the_end(np.minimum, np.where(table >= in_row - tie, index, index[-1]), 1)
    rows = _from_the_end(np.minimum, np.where(in_row >= best - tie, index[:, None], index[-1]), 0)
    return np.stack([rows, columns[rows, index]])
