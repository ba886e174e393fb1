"""Fill-rate targets, by pricing each as a shortage cost: a saddle point of the Lagrangian.

    L(y, μ) = the best profit of stock y, plus μ @ (units served - units promised)

is concave in y and convex in μ. One pass of a kernel with shortage costs raised by μ gives a cut
in y, which lies above the best profit that keeps the promises, and a column: an allocation, with
its profit and its units served. Mixing cuts proves an upper bound, and mixing columns gives a
stock and an allocation that keep the promises. The level method for saddle points (Lemaréchal,
Nemirovskii and Nesterov 1995) moves y and μ at once, until the two meet.
"""

from dataclasses import replace

import numpy as np

from substock.model import Floats, Model, Scenarios
from substock.optimize.cuts import add_cut, new_cuts, project_on_level, set_box
from substock.optimize.level import Optimum, room_for
from substock.optimize.newsvendor import solve_newsvendors
from substock.optimize.orders import Orders
from substock.optimize.projection import SOLVED
from substock.optimize.region import LIMIT_ROUNDING, Region, region_of
from substock.optimize.solution import Allocation, Solution, highest_price, mixture, valued
from substock.optimize.terms import NODE_PART, Tree
from substock.recourse.priced import Column, priced_kernel

# The levels lie this part of the gap either side of their middle, and half as far inside the
# bounds. While the gap is wide they start at this part of the turnover, and at most double.
# Later searches start at this part of that.
_PART, _FIRST_RISE, _LATER_RISE = 0.3, 1e-3, 0.01
# Steps start from a moving average of the trials, which gives this weight to the newest, and the
# stock takes this part of its step. That saves a third of the passes, and the kernel many pivots.
# A step to a bound is taken whole if it is under the second part of a spread.
_DAMPING, _NEAR = 0.3, 0.1
# Prices are capped, which makes a missed target a penalty. A cap starts at this many times the most
# that one customer can earn or cost, and is multiplied by as much whenever it proves too low.
_CAP = 8.0
# The search may overrun its calls by this many to find a first plan that keeps the promises.
_OVERRUN = 1000
# It ends when rounding has spoilt this many proofs.
_STALLS = 10
# A target's price stays below this many times the most that one customer can earn or cost. For a
# fixed stock far less will do, since a price then only has to outbid the other customers.
_HIGHEST, _HIGHEST_WHEN_FIXED = 1e8, 1e4
# A fixed stock's allocation is searched for to within rounding, in at most this many passes.
_CALLS = 5000
# An order under this part of its spread is a trace of some early column, and is tried at zero.
_TRACE = 1e-3


def solve_with_targets(
    model: Model, scenarios: Scenarios, tolerance: float, calls: int
) -> Solution:
    """The best stock that keeps the promises, with their prices and the allocation."""
    saddle = Saddle(model, scenarios, calls, highest_price(model, _HIGHEST))
    region, no_tilt, accuracy = saddle.region, 0 * model.cost, tolerance

    def objective(stock: Floats) -> tuple[float, Floats]:
        beaten = orders.best_profit + model.order_costs(stock).sum()
        return saddle.profit(stock, beaten, accuracy), saddle.gradient

    if model.has_terms.any():
        orders, accuracy = Orders(model, region, objective), NODE_PART * tolerance
        saddle.restrict(region := (tree := Tree(orders, tolerance)).region)
    stock, profit, bound = saddle.maximize(
        np.array(region[:2]), region.guess, no_tilt, -np.inf, accuracy
    )
    prices, allocation = saddle.prices, saddle.allocation(model)
    if model.has_terms.any():
        orders.rounded(stock - model.on_hand)
        bound = tree.search(saddle, stock, bound, scenarios)
        stock = model.on_hand + orders.best
        allocation = allocate_for_targets(model, scenarios, stock, model)
    elif (stock > region.lower)[trace := stock - region.lower < _TRACE * region.spread].any():
        box = np.array([region.lower, np.where(trace, region.lower, region.upper)])
        needed = bound - region.allowance(profit, tolerance)
        clean = saddle.maximize(box, stock, no_tilt, needed, tolerance / 2)
        if clean.value >= needed:
            stock, allocation = clean.point, saddle.allocation(model)
    solution = Solution.of(model, stock, allocation.profits(model, stock).sum(), bound)
    return solution._replace(target_prices=prices, allocation=allocation)


def allocate_for_targets(
    model: Model, scenarios: Scenarios, stock: Floats, valued_at: Model
) -> Allocation:
    """The most profitable allocation among those that miss the targets by the fewest units."""
    fixed = replace(model.with_limits(np.zeros(len(model.limit_use), bool)), on_hand=stock)
    saddle = Saddle(fixed, scenarios, _CALLS, highest_price(model, _HIGHEST_WHEN_FIXED))
    saddle.profit(stock, -np.inf, 0.0)
    return saddle.allocation(valued_at)


class Saddle:
    """The best profit that meets the targets, over any box of stocks.

    A target's price is at most `highest`, so a stock that cannot meet it pays that much a unit.

    Attributes:
        prices: Of the targets, by class, in the proof of the last bound.
        gradient: Of the last cut.
    """

    def __init__(self, model: Model, scenarios: Scenarios, calls: int, highest: float) -> None:
        self._model, self._calls_left, self._highest = model, calls, highest
        self._kernel = priced_kernel(model, scenarios)
        mean, deviation, _ = self._kernel.moments
        self._targeted = targeted = np.flatnonzero(model.min_fill_rate)
        self._may_miss = ((1 - model.min_fill_rate) * mean)[targeted]
        self._rounding = 1e-11 * mean[targeted]
        self._tilt = self.gradient = zero = 0 * model.cost
        alone = solve_newsvendors(
            replace(model, order_multiple=zero, min_order=zero, order_cost=zero), scenarios
        )
        self.prices = alone.target_prices
        self._mix: tuple[Floats, list[Column]] = zero[:0], []
        self._room = room = room_for(zero.size + targeted.size)
        self.restrict(region_of(model, self._kernel.moments, alone.stock))
        # The columns are the cuts of minus the dual function, which is concave in the prices.
        self._dual = new_cuts(np.zeros((0, targeted.size)), np.zeros(0), room)
        self._dual.factor[:] = np.diag(((mean + deviation)[targeted] + 1e-300) ** -0.5)
        self._dual.state["soft_upper"] = True
        self._columns: dict[int, Column] = {}
        self._caps = np.full(targeted.size, highest_price(model, _CAP))
        self._trial_prices = np.minimum(self.prices[targeted], self._caps)

    def restrict(self, region: Region) -> None:
        """Start with no cuts, within the limits of a region."""
        self.region, self.cuts = region, new_cuts(region.rows, region.floors, self._room)
        self.cuts.factor[:] = np.diag(region.curvature**-0.5)
        self._cut_prices = np.zeros((self.cuts.heights.size, self._model.classes.size))

    def maximize(
        self,
        box: Floats,
        start: Floats,
        tilt: Floats,
        cutoff: float,
        tolerance: float,
        exact: bool = True,
    ) -> Optimum:
        """As `level.run`; but if `exact`, a top above the cutoff is found to the tolerance."""
        (lower, upper), cuts, dual, zero = box, self.cuts, self._dual, 0 * self._caps
        set_box(cuts, lower, upper, tilt - self._tilt)
        set_box(dual, zero, self._caps, zero)
        self._tilt, stock, prices = tilt, start.copy(), self._trial_prices
        if kept := list(self._columns):
            self._keep_columns(kept, tilt)
        moving = project_on_level(cuts, start, cutoff, stock) == SOLVED
        low, high, short = -np.inf, cuts.state["bound"].item(), zero + 1
        rise, stalls, mix = _FIRST_RISE * self.region.turnover.sum() / 2, 0, None
        # A later search starts near its end: its levels begin close together, and its steps whole.
        centre, rise = [stock, prices], rise * (_LATER_RISE if kept else 1.0)
        while moving and stalls < _STALLS and self._calls_left > -_OVERRUN * short.any():
            value, rise = self._evaluate(stock, prices), 2 * rise
            centre = [
                at + _DAMPING * (new - at) for at, new in zip(centre, (stock, prices), strict=True)
            ]
            stock, prices = stock.copy(), prices.copy()
            enough = self.region.allowance(min(value, high), tolerance)
            while moving := high > cutoff:
                near = enough if exact or cutoff == -np.inf else max(enough, (low - cutoff) / 2)
                too_low = (short > 0) & (self._caps < self._highest)
                if too_low.any() and high - low <= max(near, self._caps @ short / 2):
                    self._caps, low = self._caps * np.where(too_low, _CAP, 1.0), -np.inf
                    set_box(dual, zero, self._caps, zero)
                if not (moving := high - low > near):
                    break
                rise, before = min(rise, _PART * (high - low)), (low, high)
                middle = min(max(value, low + 1.5 * rise), high - 1.5 * rise)
                if not exact:  # stocks that the cuts hold below the cutoff need no pass
                    middle = max(middle, cutoff - rise)
                up = project_on_level(cuts, centre[0], middle + rise, stock)
                down = project_on_level(dual, centre[1], rise - middle, prices)
                if cuts.state["bound"].item() < high:
                    high, self.prices = cuts.state["bound"].item(), cuts.weights @ self._cut_prices
                if -dual.state["bound"].item() > low:
                    low, rows = -dual.state["bound"].item(), np.flatnonzero(dual.weights)
                    mix = dual.weights[rows], [self._columns[row] for row in rows.tolist()]
                    short = np.maximum(dual.weights @ dual.slopes - self._rounding, 0.0)
                if up == down == SOLVED:
                    break
                if (low, high) == before:  # an empty level set, but no proof of it
                    stalls, rise = stalls + 1, rise / 4
                    break
            stock = stock if kept else self._damped(centre[0], stock, box)
        self._trial_prices = prices
        if mix is not None:
            self._mix = mix
            stock = np.clip(mix[0] @ [column.stock for column in mix[1]], lower, upper)
        return Optimum(stock, low, max(high, low))

    def profit(self, stock: Floats, cutoff: float, tolerance: float) -> float:
        """Of one stock. The limits are set aside, since it may meet them only up to rounding."""
        limits = self.cuts.heights[2 * stock.size : self.cuts.state["first_cut"].item()]
        kept, limits[:] = limits.copy(), np.inf
        top = self.maximize(np.array([stock, stock]), stock, 0 * stock, cutoff, tolerance, False)
        limits[:] = kept
        return top.value

    def allocation(self, model: Model) -> Allocation:
        """Of the stock that `maximize` last found, at the shortage costs of `model`."""
        (weights, columns), table = self._mix, self._kernel.scenarios[:2]
        return mixture(weights, [valued(*c.report(), *table, self._model, model) for c in columns])

    def calls_left(self) -> int:
        """Of those that the search was given."""
        return self._calls_left

    def _keep_columns(self, rows: list[int], tilt: Floats) -> None:
        """Only the columns within the bounds and limits of the cuts may be mixed."""
        stocks = np.array([column.stock for column in self._columns.values()])
        profits = stocks @ tilt + [column.profit for column in self._columns.values()]
        first_cut = self.cuts.state["first_cut"].item()
        slopes, heights = self.cuts.slopes[:first_cut], self.cuts.heights[:first_cut]
        size = (stocks + self.region.spread) @ np.abs(slopes.T) + np.abs(heights)
        size[:, : 2 * tilt.size] = 0.0  # bounds hold exactly
        inside = (stocks @ slopes.T + heights >= -LIMIT_ROUNDING * size).all(axis=1)
        self._dual.heights[rows] = np.where(inside, -profits, np.inf)

    def _damped(self, centre: Floats, stock: Floats, box: Floats) -> Floats:
        """Part of a step; but a near bound is reached, so that an order can be exactly 0."""
        damped = centre + _DAMPING * (stock - centre)
        near = (stock == box).any(axis=0) & (np.abs(stock - centre) < _NEAR * self.region.spread)
        snapped = np.where(near, stock, damped)
        return snapped if self.region.meets_limits(snapped) else damped

    def _evaluate(self, stock: Floats, prices: Floats) -> float:
        """Add the cut and the column of one pass, and return the Lagrangian."""
        raised = np.zeros(self._model.classes.size)
        raised[self._targeted] = prices
        column = self._kernel.column(stock, raised)
        profit, self.gradient = column.profit, column.gradient
        slack = self._may_miss - column.unserved[self._targeted]
        value = float(profit + self._tilt @ stock + prices @ slack)
        add_cut(self.cuts, stock, value, self.gradient + self._tilt)
        self._cut_prices[self.cuts.state["newest"].item()] = raised
        add_cut(self._dual, 0 * prices, -profit - self._tilt @ stock, -slack)
        self._columns[self._dual.state["newest"].item()] = column
        self._calls_left -= 1
        return value
