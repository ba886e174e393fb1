"""Products that serve only their own customers: each one's best stock is a quantile."""

import numpy as np

from substock.compiled import outer
from substock.model import Floats, Model, Scenarios
from substock.optimize.solution import Allocation, Solution
from substock.recourse.kernel import extremes, once_a_problem

# Demand is sorted this many cells at a time, so that a large table is never copied whole.
_CELLS = 2**20
# Where a fractile falls on a step of the distribution, rounding must not choose the higher stock.
_JUST_BELOW = 1 - 1e-12
_MOST_BINS = 2048  # of a histogram, which must stay in the processor's fastest cache


def newsvendor_stock(model: Model, scenarios: Scenarios) -> Floats:
    """The best stock without substitutes, limits, terms or targets."""
    stock = np.zeros(model.cost.size)
    stock[model.classes] = _quantiles(scenarios.demand, scenarios.weights, _fractiles(model))
    return np.maximum(stock * model.buyable, model.on_hand)


@once_a_problem
def _fractiles(model: Model) -> Floats:
    margin = model.margin[: model.classes.size]
    overage = np.maximum(model.cost - model.net_salvage, 0.0)[model.classes]
    return np.maximum(margin - overage, 0.0) / np.where(margin > 0, margin, 1.0) * _JUST_BELOW


def solve_newsvendors(model: Model, scenarios: Scenarios) -> Solution:
    """The best stock of each product by itself, under its terms and its target.

    Profit is concave, so under terms the best order is none, or an allowed one next to the best
    amount. Where a target is out of reach, the stock on hand stays.
    """
    stock, prices = newsvendor_stock(model, scenarios), np.zeros(model.classes.size)
    # Stock that earns money by being left over, under a limit's price, is bought to the cap.
    capped = model.buyable & (model.net_salvage > model.cost) & (model.max_stock < np.inf)
    stock, least = np.where(capped, model.max_stock, stock), model.on_hand.copy()
    if model.min_fill_rate.any():
        needed, in_demand = _target_stock(model, scenarios)
        own, margin = model.classes, model.margin[: model.classes.size]
        least[own] = np.maximum(least[own], needed * model.buyable[own])
        # The price makes the last unit break even: (margin + price) P(it sells) = overage.
        overage = (model.cost - model.net_salvage)[own] * (least > stock)[own]
        prices = np.maximum(overage / in_demand - margin, 0.0) * (model.min_fill_rate > 0)
        stock = np.maximum(stock, least)
    stocks = [stock]
    if model.has_terms.any():
        orders = (0 * stock, *model.allowed_orders(stock - model.on_hand))
        stocks = [model.on_hand + order for order in orders]
        stocks = [np.where(y >= least * _JUST_BELOW, y, stocks[-1]) for y in stocks]
        profits = [allocate_own(model, scenarios, y).profits(model, y) for y in stocks]
        stock = np.choose(np.argmax(profits, axis=0), stocks)
    allocation = allocate_own(model, scenarios, stock)
    profit = allocation.profits(model, stock)
    return Solution(stock, profit, profit, prices, allocation)


def allocate_own(
    model: Model,
    scenarios: Scenarios,
    stock: Floats,
    assumed: Model | None = None,
    for_targets: bool = True,
) -> Allocation:
    """Serve each class from its own stock; at a loss to `assumed`, only as its target asks."""
    demand, weights, _ = scenarios
    own = model.classes.size
    served = np.minimum(demand, stock[model.classes, None])
    if model.share is None and (losing := (assumed or model).margin[:own] <= 0).any():
        wanted = model.min_fill_rate[losing] * (demand[losing] @ weights) * for_targets
        served[losing] *= (wanted / np.maximum(served[losing] @ weights, wanted + 1e-300))[:, None]
    unserved, levels = demand - served, np.zeros(model.serves.size)
    levels[:own] = served @ weights
    earned = model.earnings[:own] @ served - model.shortage @ unserved
    return Allocation(levels, unserved @ weights, earned)


@outer
def _quantiles(demand: Floats, weights: Floats, fractile: Floats) -> Floats:
    """Each row's least demand that reaches its fractile, or 0 for a fractile of 0.

    A histogram shows which bin holds it, and only that bin's scenarios go on to the next round.
    Sorting would take as long as a whole solve.
    """
    size, bins = weights.size, min(max(weights.size // 16, 8), _MOST_BINS)
    quantiles, mass = np.zeros(len(demand)), np.empty(bins + 1)
    values, chances = np.empty(size), np.empty(size)
    for j in range(len(demand)):
        row, probability, left, count = demand[j], weights, fractile[j], size
        while fractile[j] > 0:
            low, high = extremes(row[:count])
            quantiles[j], scale, chosen, kept = low, bins / (high - low), 0, 0
            if not scale < np.inf:
                break
            mass[:] = 0.0
            for s in range(count):
                mass[np.uint32((row[s] - low) * scale)] += probability[s]
            while chosen < np.uint32((high - low) * scale) and mass[chosen] < left:
                left, chosen = left - mass[chosen], chosen + 1
            for s in range(count):
                if np.uint32((row[s] - low) * scale) == chosen:
                    values[kept], chances[kept], kept = row[s], probability[s], kept + 1
            row, probability, count = values, chances, kept
    return quantiles


def _target_stock(model: Model, scenarios: Scenarios) -> tuple[Floats, Floats]:
    """By class: the least stock that meets its target, and the chance that its last unit sells."""
    demand, weights, _ = scenarios
    stock, in_demand = np.zeros((2, len(demand)))
    step = max(_CELLS // weights.size, 1)
    for rows in (slice(first, first + step) for first in range(0, len(demand), step)):
        order = np.argsort(demand[rows])
        table, probabilities = np.take_along_axis(demand[rows], order, axis=1), weights[order]
        tail = probabilities[:, ::-1].cumsum(axis=1)[:, ::-1]
        sales = (np.diff(table, prepend=0.0) * tail).cumsum(axis=1)  # at each demand as the stock
        target = model.min_fill_rate[rows] * sales[:, -1]
        at = np.arange(len(table)), (sales < target[:, None]).sum(axis=1)
        stock[rows], in_demand[rows] = table[at] - (sales[at] - target) / tail[at], tail[at]
    return stock * (model.min_fill_rate > 0), in_demand
