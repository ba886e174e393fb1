"""The scenario LP in its extensive form, which is the faster method where scenarios are few.

Only its stock and its prices are taken on trust, and neither needs any: the stock is scored by a
kernel, and weak duality turns any prices into an upper bound.
"""

import numpy as np

from substock.highs import maximize_linear
from substock.model import Floats, Model, Scenarios
from substock.optimize.region import Region

# A stock is known to about this part of its spread.
_HAIR = 1e-8


def solve_extensive(
    model: Model, scenarios: Scenarios, region: Region, method: str
) -> tuple[Floats, float] | None:
    """The best stock and a bound, without terms or targets; None if the method gives up."""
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
    # The solvers' tolerances are absolute, so money and amounts are brought to a size near 1.
    money, amount = np.abs(gains[n:]).max(initial=0.0) or 1.0, demand.mean() or 1.0
    box, matrix = (lower / amount, upper / amount), (row, column, value)
    solver = _simplex if method == "simplex" else _interior_point
    point, prices = solver(gains / money, box, matrix, floors / amount)
    if point is None:
        return None
    stock = np.clip(point[:n] * amount, region.lower, most)
    # An interior point ends a hair from the stock on hand, or from a whole number.
    nearest = np.where(stock - region.lower < _HAIR * region.spread, region.lower, stock.round())
    tidy = np.where(np.abs(stock - nearest) < _HAIR * region.spread, nearest, stock)
    stock = np.clip(tidy, region.lower, most) if region.meets_limits(tidy) else stock

    prices = np.maximum(prices * money, 0.0)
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


def _simplex(
    gains: Floats, bounds: tuple[Floats, Floats], entries: tuple, floors: Floats
) -> tuple[Floats | None, Floats]:
    """HiGHS's dual simplex. Its presolve takes longer than it saves."""
    best = maximize_linear(gains, bounds, entries, floors, row_size=1.0, presolve="off")
    return best.point, best.prices


def _interior_point(
    gains: Floats, bounds: tuple[Floats, Floats], entries: tuple, floors: Floats
) -> tuple[Floats | None, Floats]:
    """Clarabel, whose sparse factors stay small where each product has few substitutes."""
    import clarabel
    from scipy import sparse

    size, (row, column, value), capped = gains.size, entries, np.isfinite(bounds[1])
    each = sparse.eye_array(size, format="csr")
    rows = sparse.csr_array((-value, (row, column)), (floors.size, size))
    matrix = sparse.vstack([rows, -each, each[capped]], format="csc")
    sides = np.concatenate([-floors, -bounds[0], bounds[1][capped]])
    settings, cones = clarabel.DefaultSettings(), [clarabel.NonnegativeConeT(sides.size)]
    settings.verbose = settings.iterative_refinement_enable = settings.equilibrate_enable = False
    settings.direct_solve_method = "qdldl"  # on one thread, so a forked child can use it too
    settings.tol_gap_rel = settings.tol_feas = 1e-11
    no_curvature = sparse.csc_array((size, size))
    found = clarabel.DefaultSolver(no_curvature, -gains, matrix, sides, cones, settings).solve()
    point, prices = np.array(found.x), np.array(found.z[: floors.size])
    return point if np.isfinite(point.sum() + prices.sum()) else None, prices
