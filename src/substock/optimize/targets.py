"""Fill-rate targets, by pricing each as a shortage cost: a saddle point of the Lagrangian.

    L(y, μ) = the best profit of stock y, plus μ @ (units served - units promised)

is concave in y and convex in μ. One pass of a kernel with shortage costs raised by μ gives a cut
in y, which lies above the best profit that keeps the promises, and a column: an allocation, with
its profit and its units served. Mixing cuts proves an upper bound, and mixing columns gives a
stock and an allocation that keep the promises. The level method for saddle points (Lemaréchal,
Nemirovskii and Nesterov 1995) moves y and μ at once, until the two meet.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from substock.model import Floats, Model, Scenarios
from substock.optimize.cuts import add_cut, lowest_cut, new_cuts, project_on_level, set_box
from substock.optimize.level import Optimum, room_for
from substock.optimize.newsvendor import solve_newsvendors
from substock.optimize.projection import SOLVED
from substock.optimize.region import region_of
from substock.optimize.solution import Allocation, highest_price, mixture, valued
from substock.recourse.assembly import Assembly
from substock.recourse.kernel import Kernel, Report
from substock.recourse.network import Network

# The levels lie this part of the gap either side of their middle, and half as far inside the
# bounds. While the gap is wide they start at this part of the turnover, and at most double.
_PART, _FIRST_RISE = 0.3, 1e-3
# Prices are capped, which makes a missed target a penalty. A cap starts at this many times the most
# that one customer can earn or cost, and is multiplied by as much whenever it proves too low.
_CAP = 8.0
# The search may overrun its calls by this many to find a first plan that keeps the promises.
_OVERRUN = 1000
# It ends when rounding has spoilt this many proofs.
_STALLS = 10


class _Column(NamedTuple):
    stock: Floats
    profit: float
    priced: Model
    report: Callable[[], Report]


class Saddle:
    """The best profit that meets the targets, over any box of stocks.

    A target's price is at most `highest`, so a stock that cannot meet it pays that much a unit.

    Attributes:
        prices: Of the targets, by class, in the proof of the last bound.
        gradient: Of the last cut.
    """

    def __init__(
        self,
        model: Model,
        scenarios: Scenarios,
        tolerance: float,
        calls: int,
        highest: float,
    ) -> None:
        self._model, self._highest = model, highest
        self._tolerance, self._calls_left = tolerance, calls
        self._kernel: Kernel = (Network if Network.fits(model) else Assembly)(model, scenarios)
        mean, deviation, _ = self._kernel.moments
        self._targeted = targeted = np.flatnonzero(model.min_fill_rate)
        self._may_miss = ((1 - model.min_fill_rate) * mean)[targeted]
        self._rounding = 1e-11 * mean[targeted]
        self._tilt = self.gradient = zero = 0 * model.cost
        alone = solve_newsvendors(
            replace(model, order_multiple=zero, min_order=zero, order_cost=zero), scenarios
        )
        self.prices = alone.target_prices
        self._mix: tuple[Floats, list[_Column]] = zero[:0], []
        self.region = region = region_of(model, self._kernel.moments, alone.stock)
        room = room_for(zero.size + targeted.size)
        self._cuts = new_cuts(region.rows, region.floors, room)
        self._cuts.factor[:] = np.diag(region.curvature**-0.5)
        self._cut_prices = np.zeros((self._cuts.heights.size, mean.size))
        # The columns are the cuts of minus the dual function, which is concave in the prices.
        self._dual = new_cuts(np.zeros((0, targeted.size)), np.zeros(0), room)
        self._dual.factor[:] = np.diag(((mean + deviation)[targeted] + 1e-300) ** -0.5)
        self._dual.state["soft_upper"] = True
        self._columns: dict[int, _Column] = {}
        self._caps = np.full(targeted.size, highest_price(model, _CAP))
        self._trial_prices = np.minimum(self.prices[targeted], self._caps)

    def maximize(
        self,
        lower: Floats,
        upper: Floats,
        start: Floats,
        tilt: Floats,
        cutoff: float = -np.inf,
        exact: bool = False,
    ) -> Optimum:
        """As `level.run`; but if `exact`, a top above the cutoff is found to the tolerance."""
        cuts, dual, zero = self._cuts, self._dual, 0 * self._caps
        set_box(cuts, lower, upper, tilt - self._tilt)
        set_box(dual, zero, self._caps, zero)
        self._tilt, stock, prices = tilt, start.copy(), self._trial_prices
        for row, column in self._columns.items():
            inside = (column.stock >= lower).all() and (column.stock <= upper).all()
            dual.heights[row] = -column.profit - tilt @ column.stock if inside else np.inf
        moving = project_on_level(cuts, start, cutoff, stock) == SOLVED
        low, high, short = -np.inf, cuts.state["bound"].item(), zero + 1
        rise, stalls, mix = _FIRST_RISE * self.region.turnover.sum() / 2, 0, None
        while moving and stalls < _STALLS and self._calls_left > -_OVERRUN * short.any():
            value, rise = self._evaluate(stock, prices), 2 * rise
            centre, stock, prices = (stock, prices), stock.copy(), prices.copy()
            enough = self.region.allowance(min(value, high), self._tolerance)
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
        self._trial_prices = prices
        if mix is not None:
            self._mix = mix
            stock = np.clip(mix[0] @ [column.stock for column in mix[1]], lower, upper)
        return Optimum(stock, low, max(high, low))

    def allocation(self, model: Model) -> Allocation:
        """Of the stock that `maximize` last found, at the shortage costs of `model`."""
        (weights, columns), table = self._mix, self._kernel.scenarios[:2]
        return mixture(weights, [valued(*c.report(), *table, c.priced, model) for c in columns])

    def ceiling_at(self, stock: Floats) -> float:
        """No allocation of this stock that meets the targets earns more."""
        return lowest_cut(self._cuts, stock) - self._tilt @ stock

    def calls_left(self) -> int:
        """Of those that the search was given."""
        return self._calls_left

    def _evaluate(self, stock: Floats, prices: Floats) -> float:
        """Add the cut and the column of one pass, and return the Lagrangian."""
        model, raised = self._model, np.zeros(self._model.classes.size)
        raised[self._targeted] = prices
        kernel = self._kernel = self._kernel.repriced(
            replace(model, shortage=model.shortage + raised)
        )
        priced, self.gradient = kernel(stock)
        unserved, report = kernel.column(stock)
        profit, slack = float(priced + raised @ unserved), self._may_miss - unserved[self._targeted]
        value = float(profit + self._tilt @ stock + prices @ slack)
        add_cut(self._cuts, stock, value, self.gradient + self._tilt)
        self._cut_prices[self._cuts.state["newest"].item()] = raised
        add_cut(self._dual, 0 * prices, -profit - self._tilt @ stock, -slack)
        self._columns[self._dual.state["newest"].item()] = _Column(
            stock, profit, kernel.model, report
        )
        self._calls_left -= 1
        return value
