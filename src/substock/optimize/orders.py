"""The orders that a supplier's terms and the limits allow, and quick ways to a good one."""

import numpy as np

from substock.limits import nearest_allowed
from substock.model import Floats, Model
from substock.optimize.level import Objective
from substock.optimize.region import ROUNDING, Region

# A climb looks at this many products to order more of, and as many to order less of.
_MOVES = 30
# A common divisor of a limit's amounts is looked for down to this part of the least of them.
_FINEST = 2000


class Orders:
    """The orders that terms and limits allow, and the best one seen.

    Attributes:
        region: With its bounds and limits moved to what allowed orders can reach.
        first: The least order above zero, or zero where any amount will do.
        gradient: At the best order.
    """

    def __init__(self, model: Model, region: Region, profit: Objective) -> None:
        self.model, self._profit = model, profit
        room = region.upper - region.lower
        finite = np.isfinite(room)
        self.most = np.where(finite, model.allowed_orders(np.where(finite, room, 0.0))[1], np.inf)
        self.region = region._replace(
            upper=region.lower + self.most, floors=_tightened(model, region)
        )
        self.first = model.allowed_orders(np.maximum(model.min_order, model.order_multiple))[1]
        self.best = self.gradient = self._last_gradient = 0 * region.lower
        self.best_profit = -np.inf

    def profit(self, order: Floats) -> float:
        """After order costs; minus infinity if the order breaks a limit."""
        stock = self.region.lower + order
        if not self.region.meets_limits(stock):
            return -np.inf
        value, self._last_gradient = self._profit(stock)
        value -= float(self.model.order_cost @ (order > 0))
        if value > self.best_profit:
            self.best, self.best_profit, self.gradient = order, value, self._last_gradient
        return value

    def nearest(self, order: Floats) -> Floats:
        """The nearest order that the terms allow."""
        order = np.minimum(np.maximum(order, 0.0), self.most)
        below, above = self.model.allowed_orders(order)
        return np.where(order - below <= above - order, below, above)

    def rounded(self, order: Floats) -> Floats:
        """The best of several roundings; if all break a limit, the nearest order that does not."""
        carried, owed = order.copy(), 0.0
        for i in np.flatnonzero(packs := self.model.order_multiple):
            # Rounding the running total keeps the stock of neighbours together.
            carried[i] = max(np.round((order[i] + owed) / packs[i]), 0) * packs[i]
            owed += order[i] - carried[i]
        tries = [self.nearest(order), self.nearest(carried), *self.model.allowed_orders(order)]
        profits = [self.profit(each) for each in tries]
        if max(profits) > -np.inf:
            return tries[int(np.argmax(profits))]
        nearest = nearest_allowed(self.model, order).point
        self.profit(start := tries[0] if nearest is None else self.model.allowed_orders(nearest)[1])
        return start

    def climb(self) -> None:
        """Move to a better neighbour until there is none, where profit is concave.

        The tangent plane at each neighbour that is tried rules out most of the others.
        """
        centre, order_cost = None, self.model.order_cost
        while self.best is not centre and self.best_profit > -np.inf:
            centre = order = self.best
            trials, profit, gradient = self._neighbours(), self.best_profit, self.gradient
            ceilings, charges = np.full(len(trials), np.inf), (trials > 0) @ order_cost
            while self.best is centre:
                if profit > -np.inf:
                    plane = profit + order_cost @ (order > 0) + (trials - order) @ gradient
                    ceilings = np.minimum(ceilings, plane - charges)
                if ceilings.max(initial=-np.inf) <= self.best_profit + ROUNDING * abs(profit):
                    break
                order, ceilings[ceilings.argmax()] = trials[ceilings.argmax()], -np.inf
                profit, gradient = self.profit(order), self._last_gradient

    def _neighbours(self) -> Floats:
        """The best order with a pack more, a pack less, or one of each, within the limits.

        A product without packs can only be brought in at its minimum order, or dropped.
        """
        order, packs, region = self.best, self.model.order_multiple, self.region
        up = np.where(order > 0, packs, self.first) * (order < self.most)
        stepped = (order > self.first) & (packs > 0)
        down = np.where(stepped, -packs, -order * self.model.has_terms)
        moves = []
        for size in (up, down):
            ranked = np.argsort(-self.gradient * np.sign(size), kind="stable")
            moved = np.append(ranked[size[ranked] != 0][:_MOVES], -1)  # the last moves nothing
            moves.append(size * (moved[:, None] == np.arange(size.size)))
        trials = (order + moves[0][:, None] + moves[1]).reshape(-1, order.size)
        slack = (region.lower + trials) @ region.rows.T - region.floors
        return self.nearest(trials[(slack >= -ROUNDING * np.abs(region.floors)).all(axis=1)])


def _tightened(model: Model, region: Region) -> Floats:
    """The limits' floors, raised to what whole packs can reach: a Chvátal-Gomory rounding."""
    floors = region.floors.copy()
    for k, row in enumerate(region.rows):
        steps = np.abs(row * model.order_multiple)[(row != 0) & model.buyable]
        if steps.size and steps.all():
            ratios = steps / steps.min() * np.arange(1, _FINEST + 1)[:, None]
            for parts in np.flatnonzero(np.abs(ratios - ratios.round()).max(axis=1) < 1e-9)[:1]:
                unit, held = steps.min() / (parts + 1), row @ model.on_hand
                reached = held + unit * (np.ceil((floors[k] - held) / unit - 1e-6) - 1e-6)
                floors[k] = max(floors[k], reached)
    return floors
