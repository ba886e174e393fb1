"""What a plan is made of: the best stock, the score of any stock, and the stock ordered alone.

A shortage cost of 1e13 is how people say "never run out". Beside it a kernel could not tell prices
apart, so such costs are compressed while stock is chosen and allocated. Lower shortage costs only
raise profit, so the bound still holds, and the stock is then scored at the true costs.
"""

from dataclasses import replace

import numpy as np

from substock.model import Floats, Model, Scenarios
from substock.optimize.catalogue import allocate, solve_catalogue
from substock.optimize.newsvendor import solve_newsvendors
from substock.optimize.solution import Allocation, Solution

# Each shortage cost is cut to this many times the next lower one: first for the choice of stock,
# ever less until the bound is met, and then for its allocation.
_RATIOS, _ALLOCATION_RATIO = (1e3, 1e6, np.inf), 1e5
# Amounts of money and units agree if they differ by this part of their size.
_MONEY_ROUNDING, _UNIT_ROUNDING = 1e-12, 1e-9
# The tolerance and the calls of the solves that reports make.
FOR_REPORTS = 1e-6, 20_000


def best_stock(model: Model, scenarios: Scenarios, tolerance: float, calls: int) -> Solution:
    """The best stock found, with its true profit."""
    if compressed(model, _RATIOS[0]) is model:
        return _to_tolerance(model, scenarios, tolerance, calls)
    best, block = None, model.block
    # A search ends a hair from the stock that serves everybody, and on the wrong side of it that
    # hair is ruinous. So a second search is made for slightly more demand.
    more = scenarios._replace(demand=scenarios.demand * (1 + max(tolerance / 100, 1e-11)))
    for ratio, table in ((ratio, table) for ratio in _RATIOS for table in (scenarios, more)):
        found = solve_catalogue(compressed(model, ratio), table, tolerance * 1e-4, calls)
        bounds = found.bounds if table is scenarios else found.bounds + np.inf
        found = found._replace(profits=score(model, scenarios, found.stock).profits, bounds=bounds)
        if best is not None:
            old, new = np.bincount(block, best.profits), np.bincount(block, found.profits)
            better = (new > old + _MONEY_ROUNDING * np.abs(old))[block]
            tighter = (np.bincount(block, bounds) < np.bincount(block, best.bounds))[block]
            found = found._replace(
                stock=np.where(better, found.stock, best.stock),
                profits=np.where(better, found.profits, best.profits),
                bounds=np.where(tighter, bounds, best.bounds),
            )
        best = found._replace(allocation=None)
        if is_proven(model, scenarios, best, tolerance):
            break
    assert best is not None
    return best


def is_proven(model: Model, scenarios: Scenarios, solution: Solution, tolerance: float) -> bool:
    """Whether the gap is within the tolerance, or is rounding in the sales and the purchase."""
    profit, bound = solution.profits.sum(), solution.bounds.sum()
    if bound - profit <= tolerance * abs(profit):
        return True
    mean, money = scenarios.mean, _money(model)
    turnover = np.minimum(model.price + model.shortage, _RATIOS[0] * money[model.classes]) @ mean
    turnover += money @ solution.stock + money[model.classes] @ mean
    return bool(bound - profit <= _MONEY_ROUNDING * (turnover + abs(profit)))


def allocation_of(
    model: Model, scenarios: Scenarios, stock: Floats, prices: Floats | None = None
) -> Allocation:
    """How a stock is best used. With `prices`, those stand in for the targets."""
    assumed = compressed(model, _ALLOCATION_RATIO)
    if prices is not None and prices.any():
        return allocate(model, scenarios, stock, assumed.shortage + prices)
    return allocate(model, scenarios, stock, assumed.shortage, for_targets=prices is None)


def score(
    model: Model, scenarios: Scenarios, stock: Floats, prices: Floats | None = None
) -> Solution:
    """A stock with its allocation and profit, and no bound."""
    used = allocation_of(model, scenarios, stock, prices)
    return Solution(
        stock, used.profits(model, stock), np.full(stock.size, np.inf), 0 * model.price, used
    )


def tries_alone(model: Model) -> bool:
    """Whether every search tries the stock ordered alone, and so cannot end below it."""
    plain = not (len(model.limit_use) or len(model.recipes) or model.has_terms.any())
    plain = plain and model.share is None and not model.min_fill_rate.any()
    return plain and compressed(model, _RATIOS[0]) is model


def stock_alone(model: Model, scenarios: Scenarios) -> Floats:
    """The best stock if no product could stand in for another, and had only its first recipe."""
    if not len(model.limit_use) and not len(model.recipes):
        return solve_newsvendors(model, scenarios).stock
    separate = model.without_substitution()
    supplied = separate.buyable[separate.classes] | (np.bincount(separate.serves) > 1)
    separate = replace(separate, min_fill_rate=separate.min_fill_rate * supplied)
    # The stock is reported, and is known only to the square root of the tolerance.
    tolerance, calls = FOR_REPORTS
    return best_stock(
        separate, scenarios, tolerance * (1 if model.has_terms.any() else 1e-3), calls
    ).stock


def broken_limits(
    model: Model, stock: Floats, room: Floats | float = 0.0, part: float = -_UNIT_ROUNDING
) -> np.ndarray:
    """The limits that leave the stock less than `room` plus a `part` of their size."""
    use, size = model.limit_use @ stock, np.abs(model.limit_use) @ stock
    slack = np.minimum(use - model.limit_min, model.limit_max - use)
    return slack < room + part * size + np.sign(part) * 1e-300


def missed_targets(model: Model, scenarios: Scenarios, allocation: Allocation) -> np.ndarray:
    """The classes that get less than they were promised."""
    return allocation.unserved > (1 - model.min_fill_rate + _UNIT_ROUNDING) * scenarios.mean


def _to_tolerance(model: Model, scenarios: Scenarios, tolerance: float, calls: int) -> Solution:
    """Where some families lose what others earn, each needs a tighter tolerance than their sum."""
    best = solve_catalogue(model, scenarios, tolerance, calls)
    if model.family.any() and not is_proven(model, scenarios, best, tolerance):
        size = np.abs(np.bincount(model.family, best.profits)).sum()
        if best.bounds.sum() - best.profits.sum() <= tolerance * size:
            return solve_catalogue(
                model, scenarios, tolerance * abs(best.profits.sum()) / size / 2, calls
            )
    return best


def _money(model: Model) -> Floats:
    """By product, the largest amount of money in its family other than a shortage cost."""
    amounts, largest = np.maximum(model.cost, np.abs(model.net_salvage)), np.zeros(model.cost.size)
    np.maximum.at(largest, model.family, amounts)
    np.maximum.at(
        largest, model.family[model.classes[model.serves]], model.revenue + np.abs(model.fee)
    )
    return largest[model.family]


def compressed(model: Model, ratio: float) -> Model:
    """The shortage costs in their order, but none above `ratio` times the next lower one."""
    if model.shortage.max() <= ratio * model.price.min() or not model.shortage.any():
        return model
    money = _money(model)[model.classes]
    times = np.maximum(model.shortage / np.where(money > 0, money, np.inf), 1.0)
    distinct, which = np.unique(times, return_inverse=True)
    jumps = distinct / np.append(1.0, distinct[:-1])
    if jumps.max() <= ratio:
        return model
    return replace(model, shortage=model.shortage * np.minimum(ratio / jumps, 1.0).cumprod()[which])
