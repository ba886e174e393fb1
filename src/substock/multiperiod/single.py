"""One product: the newsvendor, and many periods whose costs and demand may change."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import fft

from substock.errors import InputError
from substock.model import Floats
from substock.multiperiod import marginal

Level = TypeVar("Level", float, Floats)
_TIE = 1e-11  # a marginal cost this small beside the unit costs is rounding error


@dataclass(frozen=True, eq=False)
class OrderUpTo(Generic[Level]):
    """A rule for one product: raise stock to the level `stock`, and order nothing above it.

    Attributes:
        stock: The level y, or an array with one for each period.
        expected_cost: Of following the rule; over several periods, the discounted total.

    >>> from scipy import stats
    >>> newsvendor(stats.uniform(0, 100), overage=1, underage=3).stock
    75.0
    """

    stock: Level
    expected_cost: float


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
    for name, value in (("overage", overage), ("underage", underage)):
        if _number(value, name) <= 0:
            raise InputError(f"{name} must be above 0, not {value}")
    fractile = underage / (overage + underage)
    if not 0 < fractile < 1:
        raise InputError("overage and underage differ too much to tell their fractile from 0 or 1")
    level, leftover, mean = marginal.level_and_leftover(demand, fractile)
    return OrderUpTo(level, float(overage * leftover + underage * (leftover + mean - level)))


class SingleProduct:
    """One product over T periods, with instant delivery and independent demands.

    The least expected cost from period t on, with stock x, is

        V_t(x) = min over y >= x of  c_t (y - x) + E[h_t (y - D_t)+ + π_t (D_t - y)+ + β V_t+1(x')],

    where x' is y - D_t with backlog and (y - D_t)+ without. Demand is rounded to a multiple of
    `step`, and negative demand counts as none; for that demand the results are exact. A step
    so coarse that rounding moves the mean by over 5% is refused.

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

    >>> from scipy import stats
    >>> weeks = [stats.poisson(mean) for mean in (20, 20, 2)]
    >>> season = SingleProduct(weeks, cost=10, holding=1, shortage=30, salvage=0)
    >>> season.solve().stock, season.myopic().stock
    (array([28., 23.,  2.]), array([28., 28.,  2.]))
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
    ) -> None:
        demands = list(demand) if isinstance(demand, Sequence | np.ndarray | pd.Series) else None
        rates = _by_period(periods, demands, cost=cost, holding=holding, shortage=shortage)
        self._cost, self._holding, self._shortage = rates
        self._discount, self._backlog = float(discount), backlog
        self._on_hand, self._step = _number(on_hand, "on_hand"), _number(step, "step")
        final = _number(self._cost[-1] if final_cost is None else final_cost, "final_cost")
        self._final_cost = final
        self._salvage = _number(final if salvage is None else salvage, "salvage")
        self._tie = _TIE * rates.sum(axis=0).max()
        # What a unit in stock is worth after each period, if it saves buying one.
        self._next_worth = self._discount * np.append(self._cost[1:], self._salvage)
        self._check()
        demands = demands or [demand] * self._cost.size
        distinct = {id(each): each for each in demands}
        grids = {key: _rounded(each, self._step) for key, each in distinct.items()}
        self._chances = [grids[id(each)] for each in demands]

    def solve(self) -> OrderUpTo[Floats]:
        """The best level for each period, by dynamic programming; of equals, the lowest.

        A level of -inf means that even a backlog is better left for a cheaper period.
        """
        # A rise in cost can make it pay to buy for several periods, so the grid may have to grow.
        size = max(chances.size for chances in self._chances)
        while (best := self._work_backwards(size, None)) is None:
            size *= 2
        return best

    def myopic(self) -> OrderUpTo[Floats]:
        """The levels that look one period ahead, and the true cost of following them.

        Each is a newsvendor's, with c_o = c_t + h_t - β c_t+1 and c_u = π_t - c_t, plus β c_t+1
        with backlog. If c_o < 0 the rule buys without end: its level and its cost are inf.
        """
        overage = self._cost + self._holding - self._next_worth
        underage = self._shortage - self._cost
        if self._backlog:
            underage = underage + self._discount * np.append(self._cost[1:], self._final_cost)
        levels = np.full(overage.size, np.inf)
        for t in np.flatnonzero(overage >= -self._tie):
            slopes = (overage[t] + underage[t]) * self._chances[t].cumsum() - underage[t]
            levels[t] = self._lowest_best(np.append(slopes, 0.0), -underage[t]) * self._step
        return OrderUpTo(levels, math.inf) if (levels == np.inf).any() else self.evaluate(levels)

    def evaluate(self, stock: ArrayLike) -> OrderUpTo[Floats]:
        """The cost of ordering up to `stock`: one level, or one for each period."""
        steps = _numbers(stock, "stock") / self._step
        if steps.shape not in ((), self._cost.shape):
            raise InputError(
                f"stock: expected one level, or one for each of {self._cost.size} periods"
            )
        whole = np.broadcast_to(steps.round(), self._cost.shape)
        allowed = (whole == -np.inf) | ((whole >= 0) & (whole < np.inf))
        if not (allowed.all() and np.allclose(steps, whole, rtol=0, atol=1e-6)):
            raise InputError(
                f"stock: each level must be a multiple of the step {self._step:g} and at least 0, "
                "or -inf to order nothing"
            )
        outcome = self._work_backwards(int(max(whole.max(), 0)) + 1, whole)
        assert outcome is not None
        return outcome

    def _work_backwards(self, size: int, given: Floats | None) -> OrderUpTo[Floats] | None:
        """Follow the `given` levels (in steps) or the best; None if one is beyond the grid.

        V_t is held as its value at 0, its slopes between grid points, and one slope below 0,
        where it is straight. Slopes are of the size of the unit costs, so ties show clearly.
        """
        start = self._on_hand / self._step
        size = max(size, math.ceil(start) + 1)
        if size > 2 * marginal.MAX_GRID:
            raise InputError(f"stock reaches {size:,} steps of {self._step:g}: use a larger step")
        at_zero, slopes, below = 0.0, np.full(size, -self._salvage), -self._final_cost
        levels = np.empty(self._cost.size)
        for t in reversed(range(levels.size)):
            chances, cost = self._chances[t], self._cost[t]
            short = self._shortage[t] - self._discount * below * self._backlog
            # One more unit either is left over, and adds to next period's stock, or averts a
            # shortage. `rises` is the slope of the cost of ordering up to y from nothing.
            left_over = self._holding[t] + self._discount * slopes
            rises = cost - short + _convolve(chances[:size], left_over + short)
            if given is None and rises[-1] < -self._tie:
                return None
            levels[t] = self._lowest_best(rises, cost - short) if given is None else given[t]
            bought = int(max(levels[t], 0))
            mean = chances @ np.arange(chances.size)
            at_zero = self._discount * at_zero + short * mean + rises[:bought].sum()
            rises[:bought] = 0.0
            slopes, below = rises - cost, -short if levels[t] < 0 else -cost
        total = at_zero + below * min(start, 0) + slopes @ np.clip(start - np.arange(size), 0, 1)
        return OrderUpTo(levels * self._step, float(total * self._step))

    def _lowest_best(self, slopes: Floats, slope_below_zero: float) -> float:
        """Where a convex cost stops falling, in steps."""
        if self._backlog and slope_below_zero > self._tie:
            return -math.inf
        return int(np.argmax(slopes >= -self._tie))

    def _check(self) -> None:
        if self._step <= 0:
            raise InputError(f"step must be above 0, not {self._step}")
        if self._on_hand < 0 and not self._backlog:
            raise InputError("on_hand is negative, which needs backlog=True")
        if self._final_cost < 0:
            raise InputError(f"final_cost is negative ({self._final_cost:g})")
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


def _rounded(demand: Any, step: float) -> Floats:
    """The chances of 0, 1, 2, ... steps, unless rounding would make it another demand."""
    chances = marginal.on_grid(demand, step)
    rounded = step * (chances @ np.arange(chances.size))
    if rounded > 11 * step:  # rounding moves a mean by half a step at most
        return chances
    mean = float(demand.mean())
    # Counting negative demand as none also moves the mean, and no smaller step would undo that.
    if abs(rounded - mean) > 0.05 * mean and marginal.quantile(demand, 1e-3) >= 0:
        raise InputError(
            f"rounding demand to steps of {step:g} moves its mean from {mean:.3g} to "
            f"{rounded:.3g}: use a smaller step"
        )
    return chances


def _convolve(chances: Floats, values: Floats) -> Floats:
    """For each y, the sum over d <= y of chances[d] * values[y - d]."""
    if chances.size * values.size < 250_000:
        return np.convolve(chances, values)[: values.size]
    size = fft.next_fast_len(chances.size + values.size, real=True)
    return fft.irfft(fft.rfft(chances, size) * fft.rfft(values, size), size)[: values.size]


def _number(value: Any, name: str) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be one finite number, not {value!r}")
    return float(value)


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a list of numbers, not {values!r}") from None


def _by_period(periods: int | None, demands: list | None, **rates: ArrayLike) -> Floats:
    """One row a rate, one column a period."""
    if periods is not None and not (isinstance(periods, int | np.integer) and periods > 0):
        raise InputError(f"periods must be a positive whole number, not {periods!r}")
    arrays = {name: _numbers(values, name) for name, values in rates.items()}
    counts = {"periods": periods, "demand": None if demands is None else len(demands)}
    for name, values in arrays.items():
        if values.ndim > 1 or not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(f"{name} must be finite and at least 0: one number, or one a period")
        counts[name] = values.size if values.ndim else None
    stated = {name: count for name, count in counts.items() if count is not None}
    if len(set(stated.values())) > 1:
        raise InputError(f"the numbers of periods differ: {stated}")
    if not any(stated.values()):
        raise InputError("give periods, or a list with one entry for each period")
    return np.array([np.broadcast_to(values, max(stated.values())) for values in arrays.values()])
