"""A bound for every *assortment*, the set of products that are ordered, from one dual solution.

Put a price on each product's stock in each scenario, and let any product that is ordered give as
much as a class wants at that price. By weak duality no order earns more. Each class then takes the
best offer of the assortment, as in uncapacitated facility location, and Hammer's (1968) polynomial
gives that problem's value for all assortments at once. Spreading an order cost over the largest
order bounds far more weakly, and needs thousands of branches where this needs about ten solves.
"""

import numpy as np

from substock.model import Floats, Integers, Scenarios
from substock.optimize.orders import Orders
from substock.optimize.region import LIMIT_ROUNDING
from substock.recourse.priced import PricedNetwork

# With fewer optional products branching is quicker, and with more the table is too large.
_FEWEST, _MOST = 4, 22


class Assortments:
    """The assortments not yet searched. Each is a number, with a bit for each optional product.

    A product is optional if it has an order cost or a minimum order.
    """

    def __init__(self, orders: Orders, scenarios: Scenarios, bound: float) -> None:
        self._kernel, self._region = PricedNetwork(orders.model, scenarios), orders.region
        self._optional, region = (optional := _optional(orders)), orders.region
        self._least, self._most = orders.first * optional, orders.most
        self._bits = optional << optional.cumsum() >> 1
        self.bounds = np.full(1 << optional.sum(), bound)
        for row, floor in zip(region.rows, region.floors, strict=True):
            rounding = LIMIT_ROUNDING * (np.abs(row) @ region.upper + abs(floor))
            self.bounds[self._highest(row) + row @ region.lower < floor - rounding] = -np.inf

    @staticmethod
    def suit(orders: Orders) -> bool:
        """Whether the bounds hold for the problem, and repay their cost."""
        fits = PricedNetwork.fits(orders.model) and orders.most.max() < np.inf
        return fits and _FEWEST <= _optional(orders).sum() <= _MOST

    def pop(self) -> Floats:
        """Remove the assortment with the highest bound, and return its least and most orders."""
        best = self.bounds.argmax()
        self.bounds[best] = -np.inf
        return np.array([self._least, self._most]) * (~best & self._bits == 0)

    def learn(self, stock: Floats, limit_prices: Floats, target_prices: Floats) -> None:
        """Lower the bounds by the dual solution at a stock, ideally some assortment's best."""
        kernel, model, region = self._kernel, self._kernel.model, self._region
        kernel.reprice(target_prices := np.broadcast_to(target_prices, model.price.shape))
        kernel(stock)
        held_prices, class_prices = kernel.duals()
        overage = model.cost - model.net_salvage - limit_prices @ region.rows
        order_prices = np.zeros_like(held_prices)
        for i in np.flatnonzero(self._most).tolist():
            order_prices[:, i] = self._order_prices(i, class_prices, overage[i])
        bounds = self._offers(np.hstack([order_prices, held_prices]), target_prices)
        bounds += self._highest(kernel.weights @ order_prices - overage, model.order_cost)
        bounds += (
            model.idle_profit(model.on_hand, kernel.mean_demand)
            + kernel.weights @ held_prices @ model.on_hand
            + limit_prices @ (region.rows @ model.on_hand - region.floors)
            - target_prices @ (model.min_fill_rate * kernel.mean_demand)
        )
        np.minimum(self.bounds, bounds, out=self.bounds)

    def _order_prices(self, product: int, class_prices: Floats, overage: float) -> np.ndarray:
        """By scenario, what the last unit earns in the product's best order at the classes' prices.

        The product alone is a newsvendor that serves the classes in the order of their gains. The
        last unit's worth drops each time that a class is full, and its mean is the overage cost.
        """
        model, weights = self._kernel.model, self._kernel.weights
        uses = model.given == product
        rank, drops = _ranked(model.margin[uses] - class_prices[:, model.serves[uses]])
        full_at = np.take_along_axis(self._kernel.demand[model.serves[uses]].T, rank, 1).cumsum(1)
        s, k = np.nonzero(drops * weights[:, None] * (full_at > self._least[product]))
        last_first = np.argsort(-full_at[s, k])
        s, k = s[last_first], k[last_first]
        worth = np.minimum((drops[s, k] * weights[s]).cumsum(), max(overage, 0.0))
        return np.bincount(s, np.diff(worth, prepend=0.0) / weights[s], weights.size)

    def _offers(self, prices: Floats, target_prices: Floats) -> Floats:
        """By assortment, the mean gain of the classes from their best offers.

        `prices` are of the orders and then of the stock on hand. The drop from one offer to the
        next is lost if all offers down to it are left out, except on the units that are on hand.
        """
        model, kernel = self._kernel.model, self._kernel
        n, bits = model.cost.size, np.append(self._bits, 0 * self._bits)
        offered = np.append(self._most, model.on_hand) > 0
        certain = np.append(np.where(self._optional, 0.0, self._most), model.on_hand)
        total, lost = 0.0, np.zeros(self.bounds.size)
        for j, demand in enumerate(kernel.demand):
            uses = model.serves == j
            sources = np.append(model.given[uses], n + model.given[uses])
            margins = np.tile(model.margin[uses] + target_prices[j], 2)[offered[sources]]
            sources = sources[offered[sources]]
            rank, drops = _ranked(margins - prices[:, sources])
            drops *= kernel.weights[:, None]
            total += demand @ drops.sum(axis=1)
            drops *= np.maximum(demand[:, None] - certain[sources][rank].cumsum(axis=1), 0.0)
            np.add.at(lost, bits[sources][rank].cumsum(axis=1).ravel(), drops.ravel())
        for bit in self._bits[self._optional]:  # each set also loses what its subsets lose
            halves = lost.reshape(-1, 2, bit)
            halves[:, 1] += halves[:, 0]
        return total - lost[::-1]

    def _highest(self, slope: Floats, order_cost: Floats | float = 0.0) -> Floats:
        """By assortment, the most that `slope @ order` can be after order costs."""
        gains = slope * np.where(slope > 0, self._most, self._least) - order_cost * self._optional
        totals = gains[~self._optional].sum(keepdims=True)
        for gain in gains[self._optional]:
            totals = np.append(totals, totals + gain)
        return totals


def _optional(orders: Orders) -> np.ndarray:
    return (orders.model.order_cost + orders.model.min_order > 0) & (orders.most > 0)


def _ranked(gains: Floats) -> tuple[Integers, Floats]:
    """Each row's order from its highest gain, and the drop from each gain to the next, or to 0."""
    rank = np.argsort(-gains, axis=1)
    return rank, -np.diff(np.maximum(np.take_along_axis(gains, rank, 1), 0.0), append=0.0)
