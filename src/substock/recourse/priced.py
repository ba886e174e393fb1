"""Kernels that take a price on each class's unserved demand, on top of its shortage cost."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from substock.compiled import compiled
from substock.model import Floats, Model, Scenarios
from substock.recourse.assembly import Assembly
from substock.recourse.backup import Backup, Queue, queue_of
from substock.recourse.kernel import BLOCK, VECTOR_SUMS, Report
from substock.recourse.network import Graph, Network, Small


class Column(NamedTuple):
    """The best allocation of a stock at some prices. Only the gradient includes the prices."""

    stock: Floats
    profit: float
    gradient: Floats
    unserved: Floats  # mean, by class
    report: Callable[[], Report]  # dear, and wanted of few columns


class PricedAssembly(Assembly):
    """Other prices make every basis stale, so each pass starts afresh."""

    def column(self, stock: Floats, prices: Floats) -> Column:
        kernel = Assembly(
            replace(self.model, shortage=self.model.shortage + prices), self.scenarios
        )
        (value, gradient), (levels, margins, served) = kernel(stock), kernel.allocate(stock)
        unserved = np.maximum(self.demand - served, 0.0) @ self.weights
        report = levels, margins - prices @ served, served
        return Column(stock, value + float(prices @ unserved), gradient, unserved, lambda: report)


class PricedBackup(Backup):
    """Prices only reorder the queue for the generic product."""

    def column(self, stock: Floats, prices: Floats) -> Column:
        self._queue = queue = queue_of(self.model, prices)
        value, gradient = self(stock)
        served = _serve_queue(stock, self.demand, self.weights, queue, np.empty((2, 0, 0)))
        unserved, report = (
            np.maximum(self.mean_demand - served, 0.0),
            partial(self._report, stock, queue),
        )
        return Column(stock, value - float(prices @ served), gradient, unserved, report)

    def _report(self, stock: Floats, queue: Queue) -> Report:
        model, units = self.model, np.empty((2, *self.demand.shape))
        _serve_queue(stock, self.demand, self.weights, queue, units)
        levels = units[(model.given == queue.generic).astype(int), model.serves]
        return levels @ self.weights, model.margin @ levels, units.sum(axis=0)


class PricedNetwork(Network):
    """A price is the cost of the edge from its class to the root, which most trees do not use."""

    def reprice(self, prices: Floats) -> None:
        gain = self._graph.gain.copy()
        gain[self._graph.start[self.model.cost.size : -1]] = -prices
        self._graph = self._graph._replace(gain=gain)
        kept = (self._trees, self._smallest_flow, self._sums)
        _replant(self.demand, self.weights, self._graph, *kept)

    def column(self, stock: Floats, prices: Floats) -> Column:
        self.reprice(prices)
        (value, gradient), trees = self(stock), self._trees.copy()
        unserved = _unserved(stock, self.demand, self.weights, self._graph, trees)
        report = partial(self._report, stock, trees)
        return Column(stock, value + float(prices @ unserved), gradient, unserved, report)

    def duals(self) -> tuple[Floats, Floats]:
        """Of the last pass, by scenario: the price of each product, and of each class."""
        prices, products = _node_prices(self._graph, self._trees), self.model.cost.size
        return prices[:, :products], prices[:, products:-1]


def priced_kernel(
    model: Model, scenarios: Scenarios
) -> PricedAssembly | PricedBackup | PricedNetwork:
    """The fastest kernel that is exact at all prices. A chain's order would not survive them."""
    if Backup.fits(model):
        return PricedBackup(model, scenarios)
    return (PricedNetwork if Network.fits(model) else PricedAssembly)(model, scenarios)


@compiled(fastmath=VECTOR_SUMS)
def _serve_queue(
    stock: Floats, demand: Floats, weights: Floats, queue: Queue, units: Floats
) -> Floats:
    """Mean units served by class. Fills `units`, own and then generic, unless it is empty."""
    generic, classes, product, own_margin, backup_margin = queue
    spare, served = np.full(weights.size, stock[generic]), np.empty(classes.size)
    for k, j in enumerate(classes):
        y, backed, total = stock[product[k]] * (own_margin[k] > 0), backup_margin[k] > 0, 0.0
        for s in range(weights.size):
            own = demand[j, s] if demand[j, s] < y else y
            asked = (demand[j, s] - own) * backed
            taken = asked if asked < spare[s] else spare[s]
            spare[s] -= taken
            total += weights[s] * (own + taken)
            if units.size:
                units[0, j, s], units[1, j, s] = own, taken
        served[j] = total
    return served


@compiled()
def _node_prices(graph: Graph, trees: Small) -> Floats:
    start, neighbour, gain, _, _ = graph
    prices = np.zeros((len(trees), start.size))
    for s in range(len(trees)):
        for position in range(trees.shape[2]):
            node = trees[s, 0, position]
            edge = np.uint64(start[node] + trees[s, 1, node])
            prices[s, node] = gain[edge] - prices[s, np.uint64(neighbour[edge])]
    return prices


@compiled()
def _replant(
    demand: Floats, weights: Floats, graph: Graph, trees: Small, smallest_flow: Floats, sums: Floats
) -> None:
    """Replace each tree that the root's new gains make dual infeasible, and fill `sums` afresh.

    Such a scenario is short of stock. So in its new tree every class hangs on the root, and each
    product on the class that pays most for it.
    """
    (start, neighbour, gain, _, _), nodes = graph, trees.shape[2]
    products = nodes - len(demand)
    new_edge, new_price = np.zeros(nodes, np.int64), np.zeros(nodes + 1)
    for node in range(nodes - 1, -1, -1):
        new_price[node] = gain[start[node]]
        for edge in range(start[node], start[node + 1] if node < products else 0):
            worth = gain[edge] - new_price[neighbour[edge]]
            if worth > new_price[node]:
                new_edge[node], new_price[node] = edge - start[node], worth
    price, rounding = np.zeros(nodes + 1), 1e-14 * new_price.max()
    sums[:] = 0.0
    for s in range(weights.size):
        violation, short = 0.0, False
        for position in range(nodes):
            node = trees[s, 0, position]
            up = np.uint64(start[node] + trees[s, 1, node])
            price[node] = gain[up] - price[np.uint64(neighbour[up])]
            violation = max(violation, gain[np.uint64(start[node])] - price[node])
            short |= (node >= products) & (trees[s, 1, node] == 0)
        # Unless a class hangs on the root, no price has changed.
        for node in range(products, nodes if short and violation <= rounding else 0):
            for edge in range(np.uint64(start[node]), np.uint64(start[node + 1])):
                reduced = gain[edge] - price[node] - price[np.uint64(neighbour[edge])]
                violation = max(violation, reduced)
        if violation > rounding:
            smallest_flow[s] = -1.0
            for node in range(nodes):
                trees[s, 0, node], trees[s, 1, node] = nodes - 1 - node, new_edge[node]
                price[node] = new_price[node]
        intercept = 0.0
        for node in range(products):
            sums[s // BLOCK, node] += weights[s] * price[node]
        for node in range(products, nodes):
            intercept += price[node] * demand[node - products, s]
        sums[s // BLOCK, products] += weights[s] * intercept


@compiled()
def _unserved(stock: Floats, demand: Floats, weights: Floats, graph: Graph, trees: Small) -> Floats:
    """Mean demand that the trees leave unserved: the flows from classes to the root."""
    start, neighbour, products, nodes = graph.start, graph.neighbour, stock.size, trees.shape[2]
    flow, unserved = np.zeros(nodes + 1), np.zeros(len(demand))
    for s in range(weights.size):
        short = False
        for node in range(products, nodes):
            short |= trees[s, 1, node] == 0
        for node in range(nodes if short else 0):
            flow[node] = stock[node] if node < products else demand[node - products, s]
        for position in range(nodes - 1 if short else -1, -1, -1):
            node = trees[s, 0, position]
            flow[neighbour[start[node] + trees[s, 1, node]]] -= flow[node]
            if node >= products and trees[s, 1, node] == 0 and flow[node] > 0:
                unserved[node - products] += weights[s] * flow[node]
    return unserved
