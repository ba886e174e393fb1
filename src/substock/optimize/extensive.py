"""The scenario LP in its extensive form, which HiGHS solves faster where scenarios are few.

Only its stock and its prices are taken on trust, and neither needs any: the stock is scored by a
kernel, and weak duality turns any prices into an upper bound.
"""

from typing import Any

import numpy as np

from substock.demand import Scenarios
from substock.highs import maximize_linear
from substock.model import Floats, Model
from substock.optimize.region import Region

# The LP wins from this many products on, with at most this many scenarios; or if it has fewer
# variables than this part of the products squared. Both were read off the benchmarks' grid.
_MANY, _FEW, _SPARSE = 20, 3, 1 / 4
# From this many scenarios on, HiGHS's interior-point method beats its simplex method.
_INTERIOR = 24


def lp_is_faster(model: Model, scenarios: int) -> bool:
    """The level method needs several cuts for each product, however few the scenarios are."""
    n = model.cost.size
    return n >= _MANY and (scenarios <= _FEW or scenarios * model.useful.sum() <= _SPARSE * n**2)


def solve_extensive(
    model: Model, scenarios: Scenarios, region: Region
) -> tuple[Floats, float] | None:
    """The best stock and a bound, without terms or targets; None if HiGHS gives up."""
    demand, weights, _ = scenarios
    n, (classes, size) = model.cost.size, demand.shape
    product, activity, units = model.entries
    kept = np.flatnonzero(model.useful)
    entry = model.useful[activity]
    # Rows: stock by product and scenario, demand by class and scenario, then the limits.
    each = np.arange(size)
    flow = n + (model.useful.cumsum() - 1)[:, None] * size + each
    limit, limited = region.rows.nonzero()
    blocks = [
        (np.arange(n * size), np.arange(n).repeat(size), np.ones(n * size)),
        (product[entry, None] * size + each, flow[activity[entry]], -units[entry].repeat(size)),
        ((n + model.serves[kept, None]) * size + each, flow[kept], -np.ones(kept.size * size)),
        ((n + classes) * size + limit, limited, region.rows[limit, limited]),
    ]
    row, column, value = (
        np.concatenate([part.ravel() for part in parts]) for parts in zip(*blocks, strict=True)
    )
    floors = np.concatenate([np.zeros(n * size), -demand.ravel(), region.floors])
    gains = np.append(region.ceiling_slope, np.outer(model.margin[kept], weights))
    lower = np.append(region.lower, np.zeros(flow[kept].size))
    # The simplex method would start at the region's far bounds, which no best stock needs.
    most = np.where(model.buyable, model.max_stock, model.on_hand)
    upper = np.append(most, np.full(flow[kept].size, np.inf))
    # HiGHS's tolerances are absolute, so money and amounts are brought to a size near 1.
    money, amount = np.abs(gains[n:]).max(initial=0.0) or 1.0, demand.mean() or 1.0
    box, matrix = (lower / amount, upper / amount), (row, column, value)
    options: dict[str, Any] = {"presolve": "off"}
    if not len(model.recipes):
        options["simplex_scale_strategy"] = 0  # a network's entries are all of one size
    if size >= _INTERIOR:
        # Only a vertex meets the limits to within rounding.
        options = {"solver": "hipo", "run_crossover": "on" if region.floors.size else "off"}
    best = maximize_linear(gains / money, box, matrix, floors / amount, **options)
    if best.point is None:
        return None
    stock = np.clip(best.point[:n] * amount, region.lower, most)

    prices = np.maximum(best.prices * money, 0.0)
    stock_prices, limit_prices = prices[: n * size].reshape(n, size), prices[(n + classes) * size :]
    surplus = np.outer(model.margin, weights)
    np.subtract.at(surplus, activity, units[:, None] * stock_prices[product])
    class_prices = np.zeros_like(demand)
    np.maximum.at(class_prices, model.serves, surplus)
    slope = stock_prices.sum(axis=1) + region.ceiling_slope + limit_prices @ region.rows
    # Where no upper bound is known, a slope that is zero but for rounding counts as zero.
    rises = slope > np.where(np.isinf(region.upper), 1e-12 * money * size, 0.0)
    height = model.idle_profit(0 * stock, demand @ weights) - limit_prices @ region.floors
    corner = np.where(rises, region.upper, region.lower)
    return stock, float(height + np.vdot(class_prices, demand) + slope @ corner)
