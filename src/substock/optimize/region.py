"""Where the best stock must lie, a first guess at it, and the sizes that guide a search."""

from typing import NamedTuple

import numpy as np

from substock.limits import limit_rows, most_allowed
from substock.model import Floats, Integers, Model
from substock.recourse.kernel import once_a_problem

# A sum over all scenarios is exact to about this part of the sum of its terms' sizes.
ROUNDING = 1e-13
# A stock may break a limit by this part of the limit's size, which is rounding in a projection.
LIMIT_ROUNDING = 1e-11
# A product with under this part of the mean at stake is solved to the tolerance at its own scale.
SMALL_PRODUCT = 0.01
# A newsvendor's curvature is its stake times the density of demand. Near its mode, the density of
# a bell-shaped demand is about this much over the standard deviation.
_DENSITY = 0.3


class Region(NamedTuple):
    """Some best stock has `lower <= stock <= upper` and `rows @ stock >= floors`.

    All else is by product, so that a slice describes a family and a sum describes the whole.
    """

    lower: Floats
    upper: Floats
    guess: Floats
    spread: Floats  # the distance over which the slope of profit changes
    curvature: Floats  # a guess at minus the second derivative
    # Profit if every customer were served in the best way: a plane above all profits.
    ceiling: Floats
    ceiling_slope: Floats
    turnover: Floats  # the size of the terms that add up to profit
    at_stake: Floats  # what it costs to stock one spread too much; infinite if nothing is decided
    rows: Floats
    floors: Floats

    def meets_limits(self, stock: Floats) -> bool:
        """Whether the limits hold, up to rounding."""
        if not self.floors.size:
            return True
        size = np.abs(self.rows) @ (stock + self.spread) + np.abs(self.floors)
        return bool((self.rows @ stock - self.floors >= -LIMIT_ROUNDING * size).all())

    def allowance(self, profit: float, tolerance: float) -> float:
        """How far above `profit` the bound may end."""
        own_scale = self.at_stake.size * self.at_stake.min() / SMALL_PRODUCT
        return max(tolerance * min(abs(profit), own_scale), ROUNDING * self.turnover.sum())


class _Reach(NamedTuple):
    """What a region takes from the problem alone. The first three are by entry of `uses`."""

    served: Integers  # the class
    units: Floats  # 0 for an activity that is never wanted
    first_choice: Floats  # the units, for the activity that earns most after buying its stock
    class_margin: Floats
    worthwhile: np.ndarray  # whether a unit of the product can repay its cost, or help a target
    stake: Floats  # the most that a unit of the product can earn or lose
    overage: Floats
    least_stake: Floats  # the overage cost, unless that is zero
    ways: Floats  # what divides the sum of the spreads of the classes that it may serve


@once_a_problem
def _reach(model: Model) -> _Reach:
    product, activity, units = model.entries
    margin, served = np.maximum(model.margin, 0.0), model.serves[activity]
    class_margin, unit_margin = np.zeros(model.classes.size), np.zeros(model.cost.size)
    np.maximum.at(class_margin, model.serves, margin)
    np.maximum.at(unit_margin, product, margin[activity] / units)
    overage = model.cost - model.net_salvage
    outlay = units * np.where(model.buyable, overage, np.inf)[product]
    net = model.margin - np.bincount(activity, outlay, margin.size)
    ranked = np.lexsort((-net, model.serves))
    best = ranked[np.searchsorted(model.serves[ranked], np.arange(model.classes.size))]
    targeted = model.min_fill_rate[served] > 0
    chosen = (best[served] == activity) & (net[activity] > np.where(targeted, -np.inf, 0.0))
    worthwhile = (unit_margin > overage) | (np.bincount(product, targeted, overage.size) > 0)
    stake = np.maximum(unit_margin, np.abs(overage))
    stake = np.where(stake > 0, stake, stake.max() or 1.0)
    least_stake = np.where(overage, np.abs(overage), stake)
    useful = model.useful[activity]
    # A product with customers of its own has the mean spread of the classes that it may serve.
    # Any other pools them, and independent spreads add as squares.
    ways = np.maximum(np.bincount(product, useful, overage.size), 1)
    ways = np.where(np.isin(np.arange(ways.size), model.classes), ways, np.sqrt(ways))
    by_product = (worthwhile, stake, overage, least_stake, ways)
    return _Reach(served, units * useful, units * chosen, class_margin, *by_product)


def region_of(model: Model, moments: Floats, alone: Floats) -> Region:
    """Bound the stock of each product by the most that all its customers could ever take.

    `moments` are the mean, deviation and peak of each class. `alone` is the newsvendor stock; the
    guess serves that much of each class in its most profitable way.
    """
    reach, (mean, deviation, peak) = _reach(model), moments

    def by_product(units: Floats, by_class: Floats) -> np.ndarray:
        return np.bincount(model.entries[0], units * by_class[reach.served], alone.size)

    rows, floors = limit_rows(model)
    upper = np.maximum(reach.worthwhile * by_product(reach.units, peak), model.on_hand)
    upper = stock_caps(model, upper)
    class_spread = deviation + 0.01 * mean  # a demand that is certain still has a size
    spread = by_product(reach.first_choice, class_spread)
    if not spread.all():
        spread = np.where(spread > 0, spread, by_product(reach.units, class_spread) / reach.ways)
        # Stock that no customer takes has the scale of the limits on it, or of the least demand.
        least = spread[spread > 0].min() if spread.any() else 1.0
        used = (rows != 0) & (floors != 0)[:, None] & (upper > model.on_hand)
        reached = np.abs(floors[:, None] / np.where(used, rows, 1.0))
        limited = np.where(used.any(axis=0), reached.min(axis=0, initial=np.inf, where=used), least)
        spread = np.where(spread > 0, spread, limited)
    own = alone[model.classes]
    guess = by_product(reach.first_choice, np.where(own > model.on_hand[model.classes], own, mean))
    ceiling = model.cost * model.on_hand
    turnover = ceiling + np.abs(reach.overage) * model.on_hand
    ceiling[model.classes] += (reach.class_margin - model.shortage) * mean
    turnover[model.classes] += (reach.class_margin + model.shortage) * mean
    return Region(
        lower=model.on_hand,
        upper=upper,
        guess=np.minimum(np.maximum(guess, model.on_hand), upper),
        spread=spread,
        curvature=_DENSITY * reach.stake / spread,
        ceiling=ceiling,
        ceiling_slope=-reach.overage,
        turnover=turnover + (reach.stake * spread).min(),  # never zero, even without demand
        at_stake=np.where(upper > model.on_hand, reach.least_stake * spread, np.inf),
        rows=rows,
        floors=floors,
    )


def stock_caps(model: Model, wanted: Floats) -> Floats:
    """The most stock that a best plan needs, if customers take at most `wanted`.

    A limit can make it pay to hold stock that no customer takes.
    """
    upper = np.where(model.net_salvage > model.cost * (1 + 1e-14), np.inf, wanted)
    if len(model.limit_use):
        for row, floor in zip(*limit_rows(model), strict=True):
            helps = row > 0
            # In a plain minimum, one product need never hold more than meets it alone.
            enough = np.inf if (row < 0).any() else floor / row[helps]
            upper[helps] = np.maximum(upper[helps], enough)
        upper = np.minimum(upper, most_allowed(model))
    return np.where(model.buyable, np.minimum(upper, model.max_stock), model.on_hand)
