"""Cuts that hold only at allowed orders, and so can pass below profit between them.

Tangent planes let a search sit on a peak between two packs, in every product at once, and it would
take a branch on each product to find out what whole packs lose.
"""

from itertools import count

import numpy as np

from substock.model import Floats, Integers
from substock.optimize.level import Objective
from substock.recourse.chain import Chain
from substock.recourse.kernel import Kernel
from substock.recourse.priced import PricedNetwork

# Secants cost several passes each, so they wait for this many passes a product, by when most
# searches are over. They are left out if products squared times scenarios exceed the second.
_PLAIN_PASSES, _MOST_CELLS = 10, 2e7


def interpolated(kernel: Kernel, packs: Floats) -> Objective:
    """The strongest relaxation that suits the kernel, given the packs of what can be ordered."""
    model, sizes = kernel.model, np.unique(packs)
    one_size = sizes.size == 1 and sizes[0] > 0
    if one_size and not ((kernel.demand % sizes).any() or (model.on_hand % sizes).any()):
        return kernel  # all its kinks lie at whole packs already
    if isinstance(kernel, Chain):
        ranked = kernel.ranking.product
        return _chain(kernel, model.on_hand, sizes[0], ranked) if one_size else kernel
    small = model.cost.size * kernel.demand.size <= _MOST_CELLS
    return _secants(kernel) if small and sizes.any() and not len(model.recipes) else kernel


def _secants(kernel: Kernel) -> Objective:
    """Each product's kinks at its own demand, replaced by a secant between two allowed orders.

    Where a product is short of its own demand, its price may fall to what other classes would pay
    once its stock passes that demand. Where it has a surplus, its class's price may fall to what
    other products would ask. The dual solution stays feasible, so the tangent plane can be bent
    at each of those demands. For products that nothing links, this is the exact concave envelope.
    """
    model, own, passes = kernel.model, kernel.model.classes, count()
    network = PricedNetwork(model, kernel.scenarios)
    margins = np.zeros((model.cost.size, own.size))
    margins[model.given[own.size :], model.serves[own.size :]] = model.margin[own.size :]

    def cut(stock: Floats) -> tuple[float, Floats]:
        if next(passes) < _PLAIN_PASSES * stock.size:
            return kernel(stock)
        (value, gradient), (prices, class_prices) = network(stock), network.duals()
        low, high = model.on_hand + model.allowed_orders(stock - model.on_hand)
        classes = np.flatnonzero((high > low)[own])
        at, demand = own[classes], kernel.demand[classes]
        k, s = np.nonzero((demand > low[at, None]) & (demand < high[at, None]))
        i, j, d = at[k], classes[k], demand[k, s]
        short, bends = d > stock[i], np.empty(d.size)
        falls, rises = (s[short], i[short]), (s[~short], j[~short])
        offered = (margins[falls[1]] - class_prices[falls[0]]).max(axis=1, initial=0.0)
        bends[short] = np.maximum(prices[falls] - offered, 0.0)
        prices[falls] -= bends[short]
        asked = (margins.T[rises[1]] - prices[rises[0]]).max(axis=1, initial=0.0)
        bends[~short] = np.maximum(class_prices[rises] - asked, 0.0)
        # The secant meets the tangent at one allowed order, and the bent plane at the other.
        near, far = np.where(short, [low[i], high[i]], [high[i], low[i]])
        slopes = kernel.weights[s] * bends * (d - far) / (high - low)[i]
        return value + slopes @ (stock[i] - near), gradient + np.bincount(i, slopes, stock.size)

    return cut


def _chain(profit: Objective, on_hand: Floats, pack: float, ranked: Integers) -> Objective:
    """A concave function that equals a chain's profit at whole packs, and peaks at one.

    In the running totals of the orders, profit is L♮-concave (Murota 2003): it is a sum of
    negated maxima of their differences. Such a function stays concave when it is interpolated by
    rounding all totals up at one common threshold. So a chain with one size of pack, and no other
    terms or limits, needs no branching.
    """
    known: dict[bytes, float] = {}

    def cut(stock: Floats) -> tuple[float, Floats]:
        totals = (stock - on_hand)[ranked].cumsum() / pack
        corner, packs, rises = np.floor(totals), np.empty(stock.size), np.empty(stock.size)
        fractions = totals - corner
        packs[ranked] = np.diff(corner, prepend=0)

        def at_corner() -> float:
            if (key := packs.tobytes()) not in known:
                known[key] = profit(on_hand + pack * packs)[0]
            return known[key]

        base = value = at_corner()
        for total in np.argsort(-fractions, kind="stable").tolist():
            packs[ranked[total]] += 1
            packs[ranked[total + 1 : total + 2]] -= 1
            rises[total] = at_corner() - value
            value += rises[total]
        gradient = np.empty(stock.size)
        gradient[ranked] = rises[::-1].cumsum()[::-1] / pack
        return base + rises @ fractions, gradient

    return cut
