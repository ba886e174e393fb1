"""The best order under a supplier's terms, by branch and bound (Land and Doig 1960).

Whole units are packs of one. A node is a box of orders, and a set of order costs that are paid in
full; any other order cost is spread evenly over the largest order in the box, which cannot
overstate it. All nodes share their cuts, so most need only a pass or two over the scenarios.
"""

import heapq
from collections.abc import Iterable
from itertools import count
from typing import Protocol

import numpy as np

from substock.limits import nearest_allowed
from substock.model import Floats, Integers, Model
from substock.optimize.cuts import lowest_cut
from substock.optimize.level import Objective, Optimum, new_search, room_for, run
from substock.optimize.region import Region
from substock.optimize.steps import step_uphill, unit_steps
from substock.recourse.kernel import Kernel

# A climb tries this many swaps of one product for another in a round.
_SWAPS = 200
# Packs are alike under a limit if none uses more than this many times as much of it as another.
_ALIKE = 1.5
# A common divisor of a limit's amounts is looked for down to this part of the least of them.
_FINEST = 2000
# The nodes allowed for each pass allowed, with up to this many products.
_NODES_A_CALL, _MANY = 1.5, 32


class Relaxation(Protocol):
    """Profit without the terms: a concave function that can be maximised over any box."""

    def maximize(
        self, lower: Floats, upper: Floats, start: Floats, tilt: Floats, cutoff: float
    ) -> Optimum: ...

    def ceiling_at(self, stock: Floats) -> float: ...

    def calls_left(self) -> int: ...


class LevelRelaxation:
    """The level method on an objective."""

    def __init__(self, objective: Objective, region: Region, tolerance: float, calls: int) -> None:
        self._objective = objective
        # A node must end well within the tolerance for the whole search to end within it.
        self._search = new_search(*region, tolerance / 8, calls, room_for(region.lower.size))

    def maximize(
        self, lower: Floats, upper: Floats, start: Floats, tilt: Floats, cutoff: float
    ) -> Optimum:
        return run(self._search, self._objective, lower, upper, start, tilt, cutoff)

    def ceiling_at(self, stock: Floats) -> float:
        return lowest_cut(self._search.cuts, stock) - self._search.tilt @ stock

    def calls_left(self) -> int:
        return self._search.state["calls_left"].item()


class Orders:
    """The orders that terms and limits allow, and the best one seen."""

    def __init__(self, model: Model, region: Region, profit: Objective) -> None:
        self.model, self._profit = model, profit
        room = region.upper - region.lower
        finite = np.isfinite(room)
        self.most = np.where(finite, model.allowed_orders(np.where(finite, room, 0.0))[1], np.inf)
        self.region = region._replace(
            upper=region.lower + self.most, floors=_tightened(model, region)
        )
        self.best, self.best_profit, self.gradient = (
            0 * self.region.lower,
            -np.inf,
            0 * region.lower,
        )

    def profit(self, order: Floats) -> float:
        """After order costs; minus infinity if the order breaks a limit."""
        stock = self.region.lower + order
        if not self.region.meets_limits(stock):
            return -np.inf
        value, gradient = self._profit(stock)
        value -= float(self.model.order_cost @ (order > 0))
        if value > self.best_profit:
            self.best, self.best_profit, self.gradient = order, value, gradient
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

    def steps(self, order: Floats) -> Iterable[Floats]:
        """A pack more or less, or one for another, where concavity allows a gain; or no order."""
        packs, least = self.model.order_multiple, self.model.min_order
        sizes = np.where(order > 0, packs, np.maximum(packs, least)) * (self.most > 0)
        yield from (
            step for step in unit_steps(sizes, self.gradient, _SWAPS) if self.gradient @ step > 0
        )
        for i in np.flatnonzero((order > 0) & (self.model.order_cost + least > 0)):
            yield -order * (np.arange(order.size) == i)

    def climb(self) -> None:
        """Improve the best order by steps."""
        if self.best_profit > -np.inf:
            step_uphill(self.profit, self.best, self.steps, self.nearest)


def branch_and_bound(
    relaxation: Relaxation,
    orders: Orders,
    start: Floats,
    bound: float,
    tolerance: float,
    calls: int,
    climb: bool = True,
) -> float:
    """Improve `orders.best`, and return the bound on all orders.

    The node with the highest bound comes next; from it the search dives to a leaf, which finds
    good orders early and keeps the kernel's steps short.
    """
    model, region, tie_break = orders.model, orders.region, count()
    on_hand, charges = region.lower, model.order_cost * (orders.most > 0)
    first_order = model.allowed_orders(np.maximum(model.min_order, model.order_multiple))[1]
    closed = -np.inf
    # A node: minus its bound, a tie-break, its least and most orders, unpaid costs, and a start.
    waiting: list[tuple] = []
    node: tuple | None = (-bound, next(tie_break), 0 * on_hand, orders.most, charges, start)
    # With many products no feasible number of nodes closes the gap, so fewer are spent. A count,
    # unlike a clock, gives the same plan on every machine.
    for _ in range(1 + int(_NODES_A_CALL * calls / max(on_hand.size / _MANY, 1) ** 4)):
        found = orders.best_profit
        allowance = region.allowance(found, tolerance) if found > -np.inf else 0.0
        cutoff = found + allowance
        if node is None and waiting and -waiting[0][0] > cutoff:
            node = heapq.heappop(waiting)
        if node is None or relaxation.calls_left() <= 0:
            break
        if -node[0] <= cutoff:
            closed, node = max(closed, -node[0]), None
            continue
        inherited, _, least, most, unpaid, start = node
        node, tilt = None, -unpaid / np.maximum(most, 1e-300)
        constant = unpaid.sum() - charges @ (most > 0) - tilt @ on_hand
        below_cutoff = cutoff - constant - allowance / 20
        top = relaxation.maximize(on_hand + least, on_hand + most, start, tilt, below_cutoff)
        bound = min(top.bound + constant, -inherited)
        if bound <= cutoff:
            closed = max(closed, bound)
            continue
        order = np.minimum(np.maximum(top.point - on_hand, least), most)
        below, above = model.allowed_orders(order)
        down, up = order - below, above - order
        nearest = np.where(down <= up, below, above)
        # Branch where obeying the terms is expected to cost most.
        loss = region.curvature * down * up * (above > below) / 2
        uncharged = (unpaid + tilt * order) * (above > 0)
        i = int(np.argmax(loss + uncharged))
        allowed = loss[i] + uncharged[i] <= 0
        ceiling = relaxation.ceiling_at(on_hand + nearest) - charges @ (nearest > 0)
        if (allowed or ceiling > found) and orders.profit(nearest) > found and climb:
            orders.climb()
        if allowed and orders.best_profit > found:
            node = (-bound, next(tie_break), least, most, unpaid, top.point)
        elif allowed:
            closed = max(closed, bound)
        else:
            split = (0.0, first_order[i]) if uncharged[i] > 0 else (below[i], above[i])
            lower_most, upper_least, unpaid = most.copy(), least.copy(), unpaid.copy()
            (lower_most[i], upper_least[i]), unpaid[i] = split, 0.0
            boxes = [(least, lower_most), (upper_least, most)]
            node, other = [(-bound, next(tie_break), *box, unpaid, top.point) for box in boxes]
            if order[i] - split[0] > split[1] - order[i]:
                node, other = other, node
            heapq.heappush(waiting, other)
    return max([closed, orders.best_profit, *(-each[0] for each in (node, *waiting[:1]) if each)])


def split_by_count(orders: Orders, stock: Floats) -> list[Region]:
    """The region, cut in two by the total count of packs if a limit nearly counts them.

    Branching on one product would then only pass the fraction of a pack on to the next.
    """
    region, packs = orders.region, orders.model.order_multiple * (orders.most > 0)
    uses = np.abs(region.rows * packs)[:, packs > 0]
    if not uses.size or not (uses.max(axis=1) < _ALIKE * uses.min(axis=1)).any():
        return [region]
    row = np.divide(1.0, packs, out=0 * packs, where=packs > 0)
    below = np.floor(row @ (stock - region.lower)) + row @ region.lower
    return [
        region._replace(
            rows=np.vstack([region.rows, sign * row]), floors=np.append(region.floors, sign * count)
        )
        for sign, count in ((-1, below), (1, below + 1))
    ]


def interpolated_chain(
    profit: Objective, on_hand: Floats, pack: float, ranked: Integers
) -> Objective:
    """A concave function that equals a chain's profit at whole packs, and peaks at one.

    In the running totals of the orders, profit is L♮-concave (Murota 2003): it is a sum of
    negated maxima of their differences. Such a function stays concave when it is interpolated by
    rounding all totals up at one common threshold. So a chain with one size of pack, and no other
    terms or limits, needs no branching.
    """
    known: dict[bytes, float] = {}

    def interpolated(stock: Floats) -> tuple[float, Floats]:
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

    return interpolated


def interpolated_apart(kernel: Kernel) -> Objective:
    """For products that only limits link: each one's profit, linear between allowed orders."""
    model, own = kernel.model, kernel.model.classes
    first = np.maximum(model.min_order, model.order_multiple)
    margin, first = np.maximum(model.margin, 0.0), model.allowed_orders(first)[1]

    def earned(stock: Floats) -> Floats:
        profits = (model.net_salvage - model.cost) * stock
        profits[own] += margin * (np.minimum(kernel.demand, stock[own, None]) @ kernel.weights)
        return profits

    def interpolated(stock: Floats) -> tuple[float, Floats]:
        value, gradient = kernel(stock)
        below = model.allowed_orders(stock - model.on_hand)[0]
        width = np.where(below > 0, model.order_multiple, first)
        start = earned(corner := model.on_hand + below)
        slope = (earned(corner + width) - start) / np.where(width > 0, width, 1.0)
        lost = (earned(stock) - start - slope * (stock - corner)) @ (width > 0)
        return value - float(lost), np.where(width > 0, slope, gradient)

    return interpolated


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
