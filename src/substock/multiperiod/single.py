"""One product: the newsvendor, and many periods whose costs and demand may change."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from substock import checks
from substock.checks import Floats
from substock.demand import as_distribution
from substock.distributions import MAX_GRID, Distribution
from substock.errors import InputError
from substock.multiperiod.fractile import far_shortfall, level_and_leftover
from substock.multiperiod.order_costs import convolve

Level = TypeVar("Level", float, Floats)
# A marginal cost under this part of the unit costs is rounding error. Beside a huge shortage cost
# that could exceed the holding cost, so the part is then lowered, as far as doubles allow.
_TIE, _TIE_BESIDE_HOLDING, _LEAST_TIE = 1e-11, 1e-6, 1e-14
# A cost this many times smaller than the terms that make it has lost all but four digits.
_CANCELLATION = 1e12


@dataclass(frozen=True, eq=False)
class OrderUpTo(Generic[Level]):
    """A rule for one product: raise stock to the level `stock`, and order nothing above it.

    Attributes:
        stock: The level y, or an array with one for each period.
        expected_cost: Of following the rule; over several periods, the discounted total.
        reorder_point: With an order cost, s: order only if stock is at or below it. Otherwise None.

    >>> from scipy import stats
    >>> newsvendor(stats.uniform(0, 100), overage=1, underage=3).stock
    75.0
    """

    stock: Level
    expected_cost: float
    reorder_point: Level | None = None


def newsvendor(demand: Any, *, overage: float, underage: float) -> OrderUpTo[float]:
    """Minimise c_o E(y - D)+ + c_u E(D - y)+, at the smallest y with F(y) >= c_u / (c_o + c_u).

    Args:
        demand: D, a SciPy distribution, continuous or discrete. It is taken as it stands,
            negative values included. For a table of past demand, use `substock.solve`.
        overage: c_o, the cost of a unit left over.
        underage: c_u, the cost of a unit short.

    >>> from scipy import stats
    >>> best = newsvendor(stats.poisson(6), overage=1, underage=4)
    >>> best.stock, round(best.expected_cost, 6)
    (8.0, 3.570107)
    """
    overage = checks.number(overage, "overage", above=0)
    underage = checks.number(underage, "underage", above=0)
    fractile = underage / (overage + underage)
    if not 0 < fractile < 1:
        raise InputError("overage and underage differ too much to tell their fractile from 0 or 1")
    level, leftover, mean = level_and_leftover(demand, fractile)
    cost = overage * leftover + underage * (leftover + mean - level)
    if underage * abs(level) > _CANCELLATION * abs(cost):
        cost = overage * leftover + underage * far_shortfall(demand, fractile, level)
    return OrderUpTo(level, float(cost))


class SingleProduct:
    """One product over T periods, with instant delivery and independent demands.

    The least expected cost from period t on, with stock x, is

        V_t(x) = min over y >= x of  K_t [y > x] + c_t (y - x)
                                     + E[h_t (y - D_t)+ + π_t (D_t - y)+ + β V_t+1(x')],

    where x' is y - D_t with backlog and (y - D_t)+ without. Demand is rounded to a multiple of
    `step`, and negative demand counts as none; for that demand the results are exact. A step
    so coarse that rounding moves the mean by over 5% is refused. The last 1e-13 of the probability
    is lumped on one step, which shows only if a shortage costs over 1e11 times the holding.

    Args:
        demand: D_t, a SciPy distribution, or a list with one for each period.
        cost: c_t, to buy a unit: one number, or one for each period. So are the next two.
        holding: h_t, paid on a unit left at the end of a period.
        shortage: π_t, paid on a unit short at the end of a period. With lost sales it includes
            the lost price.
        periods: T. Needed only if no other argument is a list.
        discount: β, the worth now of money a period later.
        backlog: Whether unserved demand waits. Otherwise it is lost.
        on_hand: x, the stock at the start; a backlog is negative.
        final_cost: c_T, to fill a unit of backlog at the end. By default the last `cost`.
        salvage: Earned on a unit left after the last period. By default `final_cost`.
        step: The unit in which demand and stock are counted.
        order_cost: K_t, paid in a period in which anything is ordered. It must not rise by more
            than discounting undoes; the best rule is then (s, S) (Scarf 1960).

    >>> from scipy import stats
    >>> weeks = [stats.poisson(mean) for mean in (20, 20, 2)]
    >>> season = SingleProduct(weeks, cost=10, holding=1, shortage=30, salvage=0)
    >>> season.solve().stock, season.myopic().stock
    (array([28., 23.,  2.]), array([28., 28.,  2.]))
    >>> costs = {"cost": 0, "holding": 1, "shortage": 4, "order_cost": 5}
    >>> best = SingleProduct(stats.poisson(6), periods=30, backlog=True, **costs).solve()
    >>> best.reorder_point[0].item(), best.stock[0].item()
    (4.0, 10.0)
    """

    def __init__(
        self,
        demand: Any,
        *,
        cost: ArrayLike,
        holding: ArrayLike,
        shortage: ArrayLike,
        periods: int | None = None,
        discount: float = 1.0,
        backlog: bool = False,
        on_hand: float = 0.0,
        final_cost: float | None = None,
        salvage: float | None = None,
        step: float = 1.0,
        order_cost: ArrayLike = 0.0,
    ) -> None:
        by_period = isinstance(demand, Sequence | np.ndarray | pd.Series)
        demands = list(demand) if by_period and pd.api.types.is_list_like(demand) else None
        given = {"cost": cost, "holding": holding, "shortage": shortage, "order_cost": order_cost}
        rates = _by_period(periods, demands, given)
        self._series = [each for each in (demand, *given.values()) if isinstance(each, pd.Series)]
        _same_periods(*self._series)
        self._cost, self._holding, self._shortage, self._order_cost = rates
        self._rates = rates.T.tolist()  # as plain numbers, a row a period
        self._fixed_costs = bool(self._order_cost.any())
        self._discount = checks.number(discount, "discount", above=0, at_most=1)
        self._backlog = checks.flag(backlog, "backlog")
        self._on_hand = checks.number(on_hand, "on_hand")
        self._step = checks.number(step, "step", above=0)
        final = self._cost[-1] if final_cost is None else final_cost
        self._final_cost = checks.number(final, "final_cost", at_least=0)
        self._salvage = checks.number(final if salvage is None else salvage, "salvage")
        _, to_keep, total = rates[:3].cumsum(axis=0).max(axis=1).tolist()
        finer = max(_TIE_BESIDE_HOLDING * to_keep or math.inf, _LEAST_TIE * total)
        self._tie = min(_TIE * total, finer)
        # What a unit in stock is worth after each period, if it saves buying one.
        self._next_worth = self._discount * np.append(self._cost[1:], self._salvage)
        self._check()
        demands = demands or [demand] * self._cost.size
        distinct = {id(each): each for each in demands}
        grids = {key: _rounded(as_distribution(each), self._step) for key, each in distinct.items()}
        self._chances = [grids[id(each)] for each in demands]

    def solve(self) -> OrderUpTo[Floats]:
        """The best level for each period, by dynamic programming; of equals, the lowest.

        A level of -inf means that even a backlog is better left for a cheaper period.
        """
        # It can pay to buy for several periods, or to let a backlog grow, so the grid may have to.
        size = max(chances.size for chances in self._chances)
        while (best := self._work_backwards(size, None)) is None:
            size *= 2
        return best

    def myopic(self) -> OrderUpTo[Floats]:
        """The levels that look one period ahead, and the true cost of following them.

        Each is a newsvendor's, with c_o = c_t + h_t - β c_t+1 and c_u = π_t - c_t, plus β c_t+1
        with backlog. If c_o < 0 the rule buys without end: its level and its cost are inf. It
        pays the order cost, but does not plan for it.
        """
        overage = self._cost + self._holding - self._next_worth
        underage = self._shortage - self._cost
        if self._backlog:
            underage = underage + self._discount * np.append(self._cost[1:], self._final_cost)
        levels = np.full(overage.size, np.inf)
        for t in np.flatnonzero(overage >= -self._tie):
            slopes = (overage[t] + underage[t]) * self._chances[t].cumsum() - underage[t]
            waits = self._backlog and underage[t] < -self._tie
            steps = np.argmax(np.append(slopes, 0) >= -self._tie)
            levels[t] = -np.inf if waits else steps * self._step
        return OrderUpTo(levels, math.inf) if (levels == np.inf).any() else self.evaluate(levels)

    def evaluate(
        self, stock: ArrayLike, reorder_point: ArrayLike | None = None
    ) -> OrderUpTo[Floats]:
        """The cost of ordering up to `stock`: one level, or one for each period.

        With `reorder_point`, an order is placed only when stock is at or below that.
        """
        _same_periods(*self._series, stock, reorder_point)
        levels = self._in_steps(stock, "stock", 0)
        points = levels - 1
        if reorder_point is not None:
            points = self._in_steps(reorder_point, "reorder_point", -MAX_GRID)
        if ((points >= levels) & (points > -np.inf)).any():
            raise InputError("reorder_point must be below stock")
        size = np.abs(np.nan_to_num([levels, points], neginf=0)).max()
        outcome = self._work_backwards(int(size) + 1, np.array([points, levels]))
        assert outcome is not None
        return outcome

    def _in_steps(self, values: ArrayLike, name: str, least: int) -> Floats:
        entries = np.array(values, dtype=object)
        entries[never := entries == -np.inf] = 0
        steps = checks.array(entries.tolist(), name) / self._step
        if steps.shape not in ((), self._cost.shape):
            raise InputError(
                f"{name}: expected one level, or one for each of {self._cost.size} periods"
            )
        if (steps < least).any() or not np.allclose(steps, steps.round(), rtol=0, atol=1e-6):
            raise InputError(
                f"{name}: each level must be a multiple of the step {self._step:g}"
                f"{' and at least 0' * (not least)}, or -inf to order nothing"
            )
        return np.broadcast_to(np.where(never, -np.inf, steps.round()), self._cost.shape)

    def _work_backwards(self, size: int, given: Floats | None) -> OrderUpTo[Floats] | None:
        """Follow the `given` (s, S), in steps, or the best; None if that is beyond the grid.

        V_t is held as its value at the grid's lowest point, its slopes from there on, and one
        slope below, where it is straight. Slopes are of the size of the unit costs, so ties show.
        """
        start = self._on_hand / self._step
        size = max(size, math.ceil(start) + 1)
        if size > 2 * MAX_GRID:
            raise InputError(f"stock reaches {size:,} steps of {self._step:g}: use a larger step")
        # Without an order cost, the best rule fills any backlog or none, so V is straight below 0.
        deep = self._backlog and (self._fixed_costs or given is not None)
        grid = np.arange(-size * deep, size)
        low, below, in_debt = -size * deep, -self._final_cost, grid < 0
        lowest, slopes = below * low, np.where(in_debt, below, -self._salvage)
        rule, costs = np.empty((2, self._cost.size)), np.zeros(grid.size + 1)
        for t in reversed(range(self._cost.size)):
            chances, (cost, holding, shortage, fixed) = self._chances[t], self._rates[t]
            short = shortage - self._discount * below * self._backlog
            # One more unit either is left over, and adds to next period's stock, or averts a
            # shortage. `rises` is the slope of the cost of ordering up to y from the lowest point.
            left_over = np.where(in_debt, -shortage, holding) if deep else holding
            spread = convolve(chances[: grid.size], self._discount * slopes + (left_over + short))
            (rises := spread + (cost - short)).cumsum(out=costs[1:])
            if given is not None:
                rule[:, t] = given[:, t]
            elif best := self._best_rule(t, low, rises, costs, cost - short):
                rule[:, t] = best
            else:
                return None
            (point, level), mean = rule[:, t].tolist(), chances.dot(np.arange(chances.size))
            lowest = self._discount * lowest + short * mean - shortage * low
            if point >= low - 1 and level >= low:
                ordering, last = fixed / self._step + costs[int(level - low)], int(point - low)
                if last >= 0:
                    lowest += ordering
                    rises[:last], rises[last] = 0.0, costs[last + 1] - ordering
            slopes, below = rises - cost, -cost if point > -np.inf else -short
        total = lowest + below * min(start - low, 0) + slopes @ np.clip(start - grid, 0, 1)
        points = rule[0] * self._step if self._fixed_costs else None
        return OrderUpTo(rule[1] * self._step, float(total * self._step), points)

    def _best_rule(
        self, t: int, low: int, rises: Floats, costs: Floats, slope_below: float
    ) -> tuple[float, float] | None:
        """(s, S) in steps, where `costs` is K-convex; None if the grid is too short to tell."""
        if self._backlog and slope_below > self._tie:
            return -np.inf, -np.inf
        if not self._fixed_costs:
            level = int((rises >= -self._tie).argmax())
            return None if rises[-1] < -self._tie else (level - 1, level)
        fixed = self._order_cost[t] / self._step
        level = int(np.argmax(costs <= costs.min() + self._tie))
        beyond_all_demand = costs.size + low > sum(each.size for each in self._chances[t:])
        if not (costs[-1] > costs[level] + fixed + self._tie or beyond_all_demand):
            return None
        pays = np.flatnonzero(costs[:level] > costs[level] + fixed + self._tie)
        if pays.size:
            return low + pays[-1], low + level
        deeper = self._backlog and slope_below < -self._tie  # a longer backlog would be filled
        return None if deeper else (-np.inf, max(low + level, 0))

    def _check(self) -> None:
        if self._on_hand < 0 and not self._backlog:
            raise InputError("on_hand is negative, which needs backlog=True")
        if (self._discount * self._order_cost[1:] > self._order_cost[:-1]).any():
            raise InputError("order_cost rises over time, so the best rule need not be (s, S)")
        if self._fixed_costs and abs(math.remainder(self._on_hand / self._step, 1)) > 1e-6:
            raise InputError("with an order_cost, on_hand must be a multiple of the step")
        worth = self._salvage
        for t in reversed(range(self._cost.size)):
            worth = self._discount * worth - self._holding[t]
            if worth > self._cost[t] + self._tie:
                raise InputError(
                    f"a unit bought in period {t} and kept to the end earns more in salvage than "
                    "it costs, so cost is unbounded"
                )
        # In the last two cases cost is not convex, and the best rule need not have one level.
        if self._backlog and self._salvage > self._final_cost:
            raise InputError(f"salvage is above final_cost ({self._final_cost:g})")
        hoarding = self._shortage + self._holding < self._next_worth - self._tie
        if not self._backlog and hoarding.any():
            raise InputError(
                f"in period {hoarding.argmax()} keeping a unit pays better than selling it: "
                "with lost sales, shortage must include the lost price"
            )


def _same_periods(*values: Any) -> None:
    """Refuse Series that name the same period in different places."""
    labels = [each.index for each in values if isinstance(each, pd.Series)]
    if any(a.isin(b).any() and not a.equals(b) for a, b in combinations(labels, 2)):
        raise InputError("the Series are read in order, so they must have the same index")


def _rounded(demand: Distribution, step: float) -> Floats:
    """The chances of 0, 1, 2, ... steps, unless rounding would make it another demand."""
    chances = demand.on_grid(step)
    rounded = step * (chances @ np.arange(chances.size))
    # Rounding moves a mean by half a step at most.
    if rounded <= 11 * step and abs(rounded - (mean := demand.positive_mean)) > 0.05 * mean:
        raise InputError(
            f"rounding demand to steps of {step:g} moves its mean from {mean:.3g} to "
            f"{rounded:.3g}: use a smaller step"
        )
    return chances


def _by_period(periods: int | None, demands: list | None, rates: dict[str, ArrayLike]) -> Floats:
    """One row a rate, one column a period."""
    arrays = {name: checks.array(values, name) for name, values in rates.items()}
    counts = {"periods": None if periods is None else checks.count(periods, "periods", at_least=1)}
    counts["demand"] = None if demands is None else len(demands)
    for name, values in arrays.items():
        if values.ndim > 1 or (values < 0).any():
            raise InputError(f"{name} must be at least 0: one number, or one a period")
        counts[name] = values.size if values.ndim else None
    stated = {name: count for name, count in counts.items() if count is not None}
    if len(set(stated.values())) > 1:
        raise InputError(f"the numbers of periods differ: {stated}")
    if not any(stated.values()):
        raise InputError("give periods, or a list with one entry for each period")
    return np.array([np.full(max(stated.values()), values) for values in arrays.values()])
