"""The best order under a supplier's terms, by branch and bound (Land and Doig 1960).

Whole units are packs of one. A node is a box of orders, and a set of order costs that are paid in
full; any other order cost is spread evenly over the largest order in the box, which cannot
overstate it. All nodes share their cuts, so most need only a few passes over the scenarios.
"""

import heapq
from collections.abc import Callable
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from substock.model import Floats, Scenarios
from substock.optimize.assortments import Assortments
from substock.optimize.cuts import Cuts, lowest_cut
from substock.optimize.interpolation import interpolated
from substock.optimize.level import Objective, Optimum, new_search, room_for, run
from substock.optimize.orders import Orders
from substock.optimize.region import Region
from substock.optimize.solution import Solution
from substock.recourse.kernel import Kernel

# A node is solved to this part of the tolerance, so that the whole search can end within it. An
# assortment's prices need only the second tolerance.
NODE_PART, _FOR_PRICES = 1 / 8, 2e-5
# The nodes allowed for each pass allowed, with up to this many products.
_NODES_A_CALL, _MANY = 1.5, 32
# Rounding the count of all packs is taken to lose this many times what rounding one product does.
_COUNT_LOSS = 5.0


class Relaxation(Protocol):
    """Profit without the terms: a concave function that can be maximised over any box."""

    cuts: Cuts
    prices: Floats  # of the fill-rate targets

    def maximize(
        self, box: Floats, start: Floats, tilt: Floats, cutoff: float, tolerance: float, exact: bool
    ) -> Optimum:
        """As `level.run`; but if `exact`, a top above the cutoff is found to the tolerance."""

    def calls_left(self) -> int: ...


class LevelRelaxation:
    """The level method on an objective."""

    prices: Floats = np.zeros(1)

    def __init__(self, objective: Objective, region: Region, calls: int) -> None:
        self.objective = objective
        self._search = new_search(region, 0.0, calls, room_for(region.lower.size))
        self.cuts = self._search.cuts

    def maximize(
        self, box: Floats, start: Floats, tilt: Floats, cutoff: float, tolerance: float, exact: bool
    ) -> Optimum:
        self._search.state["tolerance"], cutoff = tolerance, -np.inf if exact else cutoff
        return run(self._search, self.objective, box[0], box[1], start, tilt, cutoff)

    def calls_left(self) -> int:
        return self._search.state["calls_left"].item()


def solve_with_terms(
    kernel: Kernel,
    region: Region,
    tolerance: float,
    calls: int,
    by_lp: Callable[[Kernel, Region, float, int], Optimum] | None,
) -> Solution:
    """Round the best order without terms; if that is not provably good enough, branch.

    Unless that order comes `by_lp`, the branches inherit its cuts and the curvature learnt.
    """
    model, orders = kernel.model, Orders(kernel.model, region, kernel)
    region, tree = orders.region, Tree(orders, tolerance, climbs=True)
    relaxation, box = LevelRelaxation(kernel, tree.region, calls), np.array(region[:2])
    stock, _, bound = (
        by_lp(kernel, region, tolerance / 2, calls)
        if by_lp
        else relaxation.maximize(box, region.guess, 0 * model.cost, -np.inf, tolerance / 2, True)
    )
    orders.rounded(stock - model.on_hand)
    if bound > tree.cutoff():
        relaxation.objective = interpolated(kernel, model.order_multiple[orders.most > 0])
        bound = tree.search(relaxation, stock, bound, kernel.scenarios)
    return Solution.of(model, model.on_hand + orders.best, orders.best_profit, bound)


class _Node(NamedTuple):
    minus_bound: float
    tie_break: int
    box: Floats  # the least and the most of each order, and last of the count of all packs
    unpaid: Floats  # the order costs that are spread
    start: Floats


class Tree:
    """A search that improves `orders.best`.

    The node with the highest bound comes next; from it the search dives to a leaf, which finds
    good orders early and keeps the kernel's steps short.

    Attributes:
        region: For the relaxation. Under limits or targets it ends in two rows that bound the
            count of all packs: a budget nearly counts them, and a branch on one product would
            only pass the fraction of a pack on to the next.
    """

    def __init__(self, orders: Orders, tolerance: float, climbs: bool = False) -> None:
        self._orders, self._tolerance, self._climbs = orders, tolerance, climbs
        self._charges, self._tie_break = orders.model.order_cost * (orders.most > 0), count()
        self._waiting: list[_Node] = []
        self._closed = -np.inf  # the highest bound of a node that was closed
        region, packs = orders.region, orders.model.order_multiple * (orders.most > 0)
        limited = region.floors.size > 0 or orders.model.min_fill_rate.any()
        counted = limited and packs[orders.most > 0].all() and orders.most.max() < np.inf
        self._count = np.divide(1.0, packs, out=0 * packs, where=packs * counted > 0)
        most_packs = np.rint(self._count @ orders.most) if counted else 0.0
        self._root = np.array([np.zeros(packs.size + 1), np.append(orders.most, most_packs)])
        pack_loss = (region.curvature * packs**2).sum() / max(np.count_nonzero(packs), 1)
        self._curvature = np.append(region.curvature, _COUNT_LOSS * pack_loss)
        self._count_rows = slice(first := 2 * packs.size + region.floors.size, first + 2 * counted)
        if counted:
            floors = np.append(region.floors, -self._count_heights(self._root))
            region = region._replace(
                rows=np.vstack([region.rows, self._count, -self._count]), floors=floors
            )
        self.region = region

    def cutoff(self) -> float:
        """A node is of no interest unless its bound is above this."""
        found = self._orders.best_profit
        return found + self.region.allowance(found, self._tolerance) if found > -np.inf else found

    def search(
        self, relaxation: Relaxation, start: Floats, bound: float, scenarios: Scenarios
    ) -> float:
        """The bound on all orders, given the relaxation's best stock and its bound."""
        orders, waiting, assortments, node = self._orders, self._waiting, None, None
        if Assortments.suit(orders):
            assortments = Assortments(orders, scenarios, bound)
            assortments.learn(start, 0 * orders.region.floors, relaxation.prices)
        else:
            node = self._node(bound, self._root, self._charges, start)
            if self._climbs:
                orders.climb()
        unopened = assortments.bounds.max() if assortments else -np.inf
        # With many products no feasible number of nodes closes the gap, so fewer are spent. A
        # count, unlike a clock, gives the same plan on every machine.
        nodes = _NODES_A_CALL * relaxation.calls_left() / max(start.size / _MANY, 1) ** 4
        for _ in range(1 + int(nodes)):
            highest = -waiting[0].minus_bound if waiting else -np.inf
            proven = not node and max(highest, unopened) <= self.cutoff()
            if proven or relaxation.calls_left() <= 0:
                break
            if node or highest >= unopened:
                node = self._branch(relaxation, node or heapq.heappop(waiting))
            elif assortments:
                start = self._open(relaxation, assortments, start)
                unopened = assortments.bounds.max()
        bounds = [-each.minus_bound for each in (node, *waiting[:1]) if each]
        return max(self._closed, orders.best_profit, unopened, *bounds)

    def _open(self, relaxation: Relaxation, assortments: Assortments, start: Floats) -> Floats:
        """Make a node of the most promising assortment, and learn from its best stock."""
        orders, bound, box = self._orders, assortments.bounds.max(), self._root.copy()
        box[:, :-1] = assortments.pop()
        stock, bound = self._relax(relaxation, self._node(bound, box, 0 * start, start), True)
        if bound == -np.inf:
            return start
        limit_prices = relaxation.cuts.weights[2 * start.size : self._count_rows.start]
        assortments.learn(stock, limit_prices, relaxation.prices)
        heapq.heappush(self._waiting, self._node(bound, box, 0 * start, stock))
        if bound > self.cutoff():  # so that a search that is cut short has a good order
            orders.profit(orders.nearest(stock - self.region.lower))
        return stock

    def _relax(self, relaxation: Relaxation, node: _Node, for_prices: bool) -> tuple[Floats, float]:
        """The node's best stock without the terms, and its bound."""
        on_hand, most, cutoff = self.region.lower, node.box[1, :-1], self.cutoff()
        if self._count.any():
            relaxation.cuts.heights[self._count_rows] = self._count_heights(node.box)
        tilt = -node.unpaid / np.maximum(most, 1e-300)
        constant = node.unpaid.sum() - self._charges @ (most > 0) - tilt @ on_hand
        if cutoff > -np.inf:  # a little lower, so that rounding cannot leave a bound just above it
            cutoff -= constant + (cutoff - self._orders.best_profit) / 20
        tolerance = max(NODE_PART * self._tolerance, _FOR_PRICES * for_prices)
        box = on_hand + node.box[:, :-1]
        top = relaxation.maximize(box, node.start, tilt, cutoff, tolerance, for_prices)
        return top.point, min(top.bound + constant, -node.minus_bound)

    def _branch(self, relaxation: Relaxation, node: _Node) -> _Node | None:
        """Close a node, or split it and return the half to dive into."""
        orders, on_hand, bound = self._orders, self.region.lower, -node.minus_bound
        if bound > self.cutoff():
            stock, bound = self._relax(relaxation, node, False)
        if bound <= self.cutoff():
            self._closed = max(self._closed, bound)
            return None
        (least, most), found = node.box[:, :-1], orders.best_profit
        order = np.minimum(np.maximum(stock - on_hand, least), most)
        below, above = orders.model.allowed_orders(order)
        nearest = np.where(order - below <= above - order, below, above)
        spread = node.unpaid / np.maximum(most, 1e-300)
        uncharged = np.append((node.unpaid - spread * order) * (above > 0), 0.0)
        packs = min(max(round(self._count @ order, 6), node.box[0, -1]), node.box[1, -1])
        order, below, above = np.column_stack(
            [[order, below, above], [packs, packs // 1, -(-packs // 1)]]
        )
        # Branch where obeying the terms is expected to cost most.
        loss = uncharged + self._curvature * (order - below) * (above - order) * (above > below) / 2
        i = int(loss.argmax())
        ceiling = lowest_cut(relaxation.cuts, on_hand + nearest) + spread @ (on_hand + nearest)
        promising = loss[i] <= 0 or ceiling - self._charges @ (nearest > 0) > found
        if promising and orders.profit(nearest) > found and self._climbs:
            orders.climb()
        if loss[i] <= 0:
            if orders.best_profit > found:  # the cutoff has risen, so the node needs a closer look
                return self._node(bound, node.box, node.unpaid, stock)
            self._closed = max(self._closed, bound)
            return None
        split = (0.0, orders.first[i]) if uncharged[i] > 0 else (below[i], above[i])
        boxes = node.box.copy(), node.box.copy()
        unpaid = node.unpaid * (np.arange(most.size) != i)
        boxes[0][1, i], boxes[1][0, i] = split
        nearer = int(order[i] - split[0] > split[1] - order[i])
        heapq.heappush(self._waiting, self._node(bound, boxes[1 - nearer], unpaid, stock))
        return self._node(bound, boxes[nearer], unpaid, stock)

    def _node(self, bound: float, box: Floats, unpaid: Floats, start: Floats) -> _Node:
        return _Node(-bound, next(self._tie_break), box, unpaid, start)

    def _count_heights(self, box: Floats) -> Floats:
        """Of the two rows of `Cuts` that keep the count of packs within the box."""
        return (box[:, -1] + self._count @ self._orders.region.lower) * [-1, 1]
