"""Many small families in one compiled loop: Python would spend longer on each than it needs."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from substock.compiled import inner, outer
from substock.model import Floats, Integers, Model, Scenarios
from substock.optimize.level import advance, begin, new_search
from substock.optimize.newsvendor import newsvendor_stock
from substock.optimize.projection import add_multiple, dot
from substock.optimize.region import Region, region_of
from substock.optimize.solution import Allocation, Solution, valued
from substock.recourse.kernel import BLOCK, moments, once_a_problem, run_blocks
from substock.recourse.network import Graph, graph_of, plant, read_flows, reoptimize

# Margins are summed in fixed blocks, so that the number of threads cannot change a result.
_FAMILIES_A_BLOCK = 64


class _Layout(NamedTuple):
    """Where each family's products and classes start, and all the families' graphs in a row."""

    products: Integers
    classes: Integers
    graph: Graph


@once_a_problem
def _layout(model: Model) -> _Layout:
    ends = np.arange(model.family[-1] + 2)
    starts = np.searchsorted(model.family, ends), np.searchsorted(model.family[model.classes], ends)
    return _Layout(*starts, graph_of(model, model.family))


@inner
def _family(layout: _Layout, f: int) -> tuple[slice, slice, Graph]:
    """The products, the classes and the graph of family f."""
    products, classes, (start, neighbour, gain, reverse, activity) = layout
    own = start[products[f] + classes[f] : products[f + 1] + classes[f + 1] + 1]
    graph = Graph(own, neighbour, gain, reverse, activity)
    return slice(products[f], products[f + 1]), slice(classes[f], classes[f + 1]), graph


class Batch:
    """The level method on the network kernel, for each family of a model in the families' order.

    The cuts and trees are kept, so that a second solve at slightly other costs is quick.
    """

    def __init__(self, model: Model, scenarios: Scenarios) -> None:
        self._model, self._scenarios, self._layout = model, scenarios, _layout(model)
        self._moments, self._members = moments(*scenarios[:2]), None

    def solve(self, tolerance: float, max_calls: int, surcharge: Floats) -> Solution:
        """The best stock if each unit ordered costs `surcharge` more."""
        model, table = self._model, (*self._scenarios[:2], self._layout)
        charged = replace(model, cost=model.cost + surcharge)
        if self._members is None:
            self._stock = newsvendor_stock(charged, self._scenarios)
            self._region = region_of(model, self._moments, self._stock)
            self._members = _new_members(*table, self._region, tolerance, max_calls)
        # A subsidy can make it pay to stock what otherwise never would.
        subsidised = (surcharge < 0).any()
        region = region_of(charged, self._moments, self._stock) if subsidised else self._region
        stock, (profits, bounds) = self._stock.copy(), np.zeros((2, model.cost.size))
        idle = model.cost * model.on_hand
        idle[model.classes] -= model.shortage * self._moments[0]
        box = (region.lower, region.upper, idle, model.net_salvage - model.cost, -surcharge)
        results = (stock, profits, bounds)
        families, work = self._layout.products.size - 1, 1e3 * self._scenarios.demand.size
        run_blocks(
            _solve, families, work, *table, self._members, *box, tolerance, max_calls, *results
        )
        self._stock, constant = stock, surcharge * model.on_hand
        return Solution(stock, profits + constant, bounds + constant, np.zeros(model.classes.size))


def allocate_batch(assumed: Model, scenarios: Scenarios, stock: Floats, model: Model) -> Allocation:
    """As `allocation_by` a kernel for `assumed`."""
    demand, weights, _ = scenarios
    layout, served = _layout(assumed), np.empty_like(demand)
    blocks = -(-(layout.products.size - 1) // _FAMILIES_A_BLOCK)
    levels, margins = np.zeros(model.serves.size), np.zeros((blocks, weights.size))
    arguments = demand, weights, layout, stock, levels, margins, served
    run_blocks(_allocate, blocks, 200 * demand.size, *arguments)
    return valued(levels, margins.sum(axis=0), served, demand, weights, assumed, model)


@inner
def _planted(demand: Floats, weights: Floats, products: int, graph: Graph) -> tuple:
    """A family's trees and what `reoptimize` keeps with them. It is to skip no scenario."""
    trees = np.empty((weights.size, 2, products + len(demand)), np.uint8)  # families are small
    sums = np.zeros((-(-weights.size // BLOCK), products + 1))
    smallest_flow = np.empty(weights.size)
    plant(demand, weights, graph, trees, smallest_flow, sums)
    return trees, np.full(1, np.inf), np.zeros(weights.size, np.uint8), smallest_flow, sums


@outer
def _new_members(
    demand: Floats, weights: Floats, layout: _Layout, region: Region, tolerance: float, calls: int
) -> Any:
    """A search and a set of trees for each family."""
    members = List()
    for f in range(layout.products.size - 1):
        i, j, graph = _family(layout, f)
        n, r = i.stop - i.start, region
        box = r.lower[i], r.upper[i], r.guess[i], r.spread[i], r.curvature[i]
        money = r.ceiling[i], r.ceiling_slope[i], r.turnover[i], r.at_stake[i]
        own = Region(*box, *money, np.zeros((0, n)), np.zeros(0))
        search = new_search(own, tolerance, calls, 6 * n + 10)
        members.append((search, _planted(demand[j], weights, n, graph)))
    return members


@outer
def _solve(
    first: int,
    last: int,
    demand: Floats,
    weights: Floats,
    layout: _Layout,
    members: Any,
    lower: Floats,
    upper: Floats,
    idle_at_zero: Floats,
    idle_slope: Floats,
    tilt: Floats,
    tolerance: float,
    max_calls: int,
    stock: Floats,
    profits: Floats,
    bounds: Floats,
) -> None:
    """Search from `stock`, and overwrite it."""
    for f in range(first, last):
        search, kept = members[f]
        (i, j, graph), sums = _family(layout, f), kept[-1]
        search.state[0].tolerance, search.state[0].calls_left = tolerance, max_calls
        idle = idle_at_zero[i].sum()
        begin(search, lower[i], upper[i], stock[i], tilt[i], -np.inf)
        value, gradient = np.nan, idle_slope[i]
        while advance(search, value, gradient):
            reoptimize(np.int64(0), len(sums), search.trial, demand[j], weights, graph, *kept)
            gradient, value = idle_slope[i].copy(), idle
            for block in range(len(sums)):
                add_multiple(gradient, 1.0, sums[block, :-1])
                value += sums[block, -1]
            value += dot(gradient, search.trial)
        for k in range(search.best.size):
            stock[i.start + k] = search.best[k]
        profits[i.start] = search.state[0].best
        bounds[i.start] = max(search.cuts.state[0].bound, search.state[0].best)


@outer
def _allocate(
    first: int,
    last: int,
    demand: Floats,
    weights: Floats,
    layout: _Layout,
    stock: Floats,
    levels: Floats,
    margins: Floats,
    served: Floats,
) -> None:
    families = layout.products.size - 1
    for f in range(first * _FAMILIES_A_BLOCK, min(last * _FAMILIES_A_BLOCK, families)):
        i, j, graph = _family(layout, f)
        held = stock[i]
        kept = _planted(demand[j], weights, held.size, graph)
        reoptimize(np.int64(0), len(kept[-1]), held, demand[j], weights, graph, *kept)
        report = levels, margins[f // _FAMILIES_A_BLOCK], served[j]
        read_flows(held, demand[j], weights, graph, kept[0], *report)
