"""Any table of substitutions: an exact min-cost flow for each scenario, by dual network simplex.

The nodes are the products, the classes and a root that takes leftovers and unserved demand. A
basis is a spanning tree. Its prices do not depend on stock or demand, so each scenario keeps its
tree from one call to the next, and pivots only when a flow on it turns negative.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from substock.compiled import compiled
from substock.errors import InputError
from substock.model import Floats, Integers, Model, Scenarios
from substock.recourse.kernel import BLOCK, Kernel, Report, once_a_problem

Small = NDArray[np.unsignedinteger]
_REMEMBERED_STOCKS = 256


class Graph(NamedTuple):
    """Adjacency lists: the edges of a node are `start[node] : start[node + 1]`, root first."""

    start: Integers
    neighbour: Integers
    gain: Floats
    reverse: Integers  # the same edge, in the neighbour's list
    activity: Integers  # -1 for an edge to the root


def graph_of(model: Model, family: Integers) -> Graph:
    """The graphs of families in a row, each with its own numbers: products, classes, then root.

    `family` is by product, and never falls.
    """
    products, nodes = family.size, family.size + model.classes.size
    family = np.append(family, family[model.classes])
    place = np.argsort(np.argsort(family, kind="stable"))
    size = np.bincount(family)
    if size.max() > np.iinfo(np.uint16).max:
        raise InputError("products: too many are linked in one family; the limit is 32,767")
    number = place - (size.cumsum() - size)[family]
    useful = np.flatnonzero(model.useful)
    ends = model.given[useful], products + model.serves[useful]
    tail = place[np.concatenate([np.arange(nodes), *ends])]
    head = np.concatenate([size[family], number[ends[1]], number[ends[0]]])
    activity = np.concatenate([np.full(nodes, -1), useful, useful])
    pair = nodes + np.arange(useful.size)
    twin = np.concatenate([np.arange(nodes), pair + useful.size, pair])
    edges = np.argsort(tail, kind="stable")
    gain = np.append(model.margin, 0.0)[activity[edges]]
    start = np.searchsorted(tail[edges], np.arange(nodes + 1))
    return Graph(start, head[edges], gain, np.argsort(edges)[twin[edges]], activity[edges])


@once_a_problem
def _graph(model: Model) -> Graph:
    return graph_of(model, np.zeros(model.cost.size, np.int64))


class Network(Kernel):
    """Memory is two bytes a node and scenario, or four from 256 nodes on."""

    name = "network"

    def __init__(self, model: Model, scenarios: Scenarios) -> None:
        super().__init__(model, scenarios)
        self._graph = _graph(model)
        size, nodes = self.weights.size, self._graph.start.size - 1
        # A tree is the nodes, parents first, and each node's edge to its parent.
        self._trees = np.empty((size, 2, nodes), np.min_scalar_type(nodes))
        # The blocks' sums hold the trees' mean prices by product, and their prices times demand.
        self._smallest_flow = np.empty(size)
        kept = (self._trees, self._smallest_flow, self._sums)
        plant(self.demand, self.weights, self._graph, *kept)
        # A tree stays optimal while stock moves less than its smallest flow, so most scenarios
        # need no look at all once the optimiser's steps are short.
        self._stocks = np.zeros((_REMEMBERED_STOCKS, model.cost.size))
        self._calls = 0
        self._checked_at = np.zeros(size, np.uint8)

    @staticmethod
    def fits(model: Model) -> bool:
        return model.share is None and not len(model.recipes)

    def margin(self, stock: Floats) -> tuple[float, Floats]:
        call = self._calls % _REMEMBERED_STOCKS
        self._calls += 1
        if call == 0:
            self._checked_at[:], self._smallest_flow[:] = 0, -1.0
        self._stocks[call] = stock
        memory = (_moves(self._stocks, call), self._checked_at, self._smallest_flow)
        arguments = (self._graph, self._trees, *memory)
        intercept, prices = self._sum_blocks(reoptimize, 20 * self.demand.size, stock, *arguments)
        return intercept + float(prices.dot(stock)), prices

    def allocate(self, stock: Floats) -> Report:
        self.margin(stock)
        return self._report(stock, self._trees)

    def _report(self, stock: Floats, trees: Small) -> Report:
        arguments = (stock, self.demand, self.weights, self._graph, trees)
        levels, margins = np.zeros(self.model.fee.size), np.zeros(self.weights.size)
        read_flows(*arguments, levels, margins, served := np.empty_like(self.demand))
        return levels, margins, served


@compiled()
def plant(
    demand: Floats, weights: Floats, graph: Graph, trees: Small, smallest_flow: Floats, sums: Floats
) -> None:
    """Give each scenario a dual feasible tree, and add its prices to `sums`.

    In this tree stock is free, and each class hangs on the product that serves it best.
    """
    start, gain, nodes = graph.start, graph.gain, trees.shape[2]
    products = nodes - len(demand)
    for node in range(nodes):
        best = start[node]
        for edge in range(best, start[node + 1] if node >= products else best):
            best = edge if gain[edge] > gain[best] else best
        for s in range(weights.size):
            trees[s, 0, node], trees[s, 1, node], smallest_flow[s] = node, best - start[node], -1.0
            if node >= products:
                sums[s // BLOCK, products] += weights[s] * gain[best] * demand[node - products, s]


@compiled()
def _moves(stocks: Floats, call: int) -> Floats:
    """The most that the total stock of any set of products has moved since each earlier call."""
    moves = np.empty(call + 1)
    for earlier in range(call + 1):
        up, down = 0.0, 0.0
        for i in range(stocks.shape[1]):
            change = stocks[call, i] - stocks[earlier, i]
            up, down = up + max(change, 0.0), down + max(-change, 0.0)
        moves[earlier] = max(up, down)
    return moves


@compiled()
def reoptimize(
    first: int,
    last: int,
    stock: Floats,
    demand: Floats,
    weights: Floats,
    graph: Graph,
    trees: Small,
    moves: Floats,
    checked_at: NDArray[np.uint8],
    smallest_flow: Floats,
    sums: Floats,
) -> None:
    """Pivot each scenario's tree to an optimal one, and add the change of prices to `sums`."""
    start, neighbour, gain, reverse, _ = graph
    products, nodes = stock.size, trees.shape[2]
    amount, flow = np.empty(nodes + 1), np.empty(nodes + 1)
    price, old_price = np.zeros(nodes + 1), np.zeros(nodes + 1)
    parent, below = np.empty(nodes, np.uint64), np.empty(nodes, np.uint64)
    inside = np.zeros(nodes + 1, np.bool_)
    total_stock = 0.0
    for i in range(products):
        amount[i] = stock[i]
        total_stock += stock[i]
    for s in range(first * BLOCK, min(last * BLOCK, weights.size)):
        if smallest_flow[s] >= moves[checked_at[s]]:
            continue
        total = total_stock
        for j in range(nodes - products):
            amount[products + j] = demand[j, s]
            total += demand[j, s]
        for node in range(nodes):
            parent[node] = neighbour[start[node] + trees[s, 1, node]]
        pivots = 0
        while True:
            # The flow to a node's parent is its amount less the flows of its children.
            for node in range(nodes):
                flow[node] = amount[node]
            leaving, least = 0, np.inf
            for position in range(nodes - 1, -1, -1):
                node = trees[s, 0, position]
                flow[parent[node]] -= flow[node]
                if flow[node] < least:
                    leaving, least = node, flow[node]
            if least >= -1e-14 * total:
                break
            if pivots == 0:
                for position in range(nodes):
                    node = trees[s, 0, position]
                    price[node] = gain[start[node] + trees[s, 1, node]] - price[parent[node]]
                    old_price[node] = price[node]
            pivots += 1
            if pivots > 10 * nodes:
                # Bland's rule, lowest-numbered edge first, cannot cycle.
                lowest = gain.size
                for node in range(nodes):
                    edge = start[node] + trees[s, 1, node]
                    if flow[node] < -1e-14 * total and min(edge, reverse[edge]) < lowest:
                        leaving, lowest = node, min(edge, reverse[edge])
                if pivots > 1000 * nodes:
                    raise RuntimeError("the network simplex did not finish")

            # Split off the subtree under the leaving edge.
            kept, count = 0, 0
            for position in range(nodes):
                node = trees[s, 0, position]
                cut_off = (node == leaving) | inside[parent[node]]
                inside[node] = cut_off
                below[count], trees[s, 0, kept] = node, node
                count += cut_off
                kept += not cut_off

            # It reconnects through a node of the other kind, by the edge of least reduced cost.
            step, entering, node = np.inf, 0, 0
            for position in range(count):
                candidate = np.int64(below[position])
                if (candidate < products) == (leaving < products):
                    continue
                for edge in range(np.uint64(start[candidate]), np.uint64(start[candidate + 1])):
                    other = np.uint64(neighbour[edge])
                    reduced = price[candidate] + price[other] - gain[edge]
                    reduced = np.inf if inside[other] else reduced
                    if reduced <= step and (
                        reduced < step
                        or min(np.int64(edge), reverse[edge]) < min(entering, reverse[entering])
                    ):
                        step, entering, node = reduced, int(np.int64(edge)), int(candidate)
            for position in range(count):
                member = below[position]
                price[member] += step if (member < products) == (leaving < products) else -step

            # Turn round the path from there up to the leaving edge; the rest keeps its order.
            while True:
                above, old_edge = int(np.int64(parent[node])), start[node] + trees[s, 1, node]
                trees[s, 1, node], parent[node] = entering - start[node], neighbour[entering]
                trees[s, 0, kept], inside[node] = node, False
                kept += 1
                if node == leaving:
                    break
                node, entering = above, reverse[old_edge]
            for position in range(count):
                member = below[position]
                if inside[member]:
                    trees[s, 0, kept], inside[member] = member, False
                    kept += 1
        checked_at[s], smallest_flow[s] = moves.size - 1, least
        if pivots:
            block, intercept = s // BLOCK, 0.0
            for i in range(products):
                sums[block, i] += weights[s] * (price[i] - old_price[i])
            for node in range(products, nodes):
                intercept += amount[node] * (price[node] - old_price[node])
            sums[block, products] += weights[s] * intercept


@compiled()
def read_flows(
    stock: Floats,
    demand: Floats,
    weights: Floats,
    graph: Graph,
    trees: Small,
    levels: Floats,
    margins: Floats,
    served: Floats,
) -> None:
    """Add the trees' flows to `levels` and their margins to `margins`, and fill `served`."""
    start, neighbour, gain, _, activity = graph
    products, nodes = stock.size, trees.shape[2]
    flow = np.zeros(nodes + 1)
    for s in range(weights.size):
        for node in range(products):
            flow[node] = stock[node]
        for node in range(products, nodes):
            flow[node] = served[node - products, s] = demand[node - products, s]
        for position in range(nodes - 1, -1, -1):
            node = trees[s, 0, position]
            edge = start[node] + trees[s, 1, node]
            flow[neighbour[edge]] -= flow[node]
            if activity[edge] >= 0:
                levels[activity[edge]] += weights[s] * max(flow[node], 0.0)
                margins[s] += gain[edge] * max(flow[node], 0.0)
            elif node >= products:
                served[node - products, s] -= flow[node]
