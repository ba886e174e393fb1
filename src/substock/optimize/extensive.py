"""The scenario LP in its extensive form, which is the faster method where scenarios are few.

Only its stock and its prices are taken on trust, and neither needs any: the stock is scored by a
kernel, and weak duality turns any prices into an upper bound.
"""

import numpy as np

from substock.highs import maximize_linear
from substock.model import Floats, Integers, Model
from substock.optimize.region import Region
from substock.recourse.chain import Chain
from substock.recourse.kernel import Kernel

# An order under the first part of its spread is none; any other is known to about the second.
_TRACE, _HAIR = 1e-6, 1e-8


def solve_extensive(kernel: Kernel, region: Region, method: str) -> tuple[Floats, float] | None:
    """The best stock and a bound, without terms or targets; None if the method gives up."""
    model, demand, weights = kernel.model, kernel.demand, kernel.weights
    n, size = model.cost.size, weights.size
    margin, row, column, value = _ladder(kernel) if isinstance(kernel, Chain) else _ways(model)
    # Each row and column of one scenario's LP stands once for every scenario; the limits follow.
    sides = np.zeros((max(row.max(initial=0) + 1, n + len(demand)), size))
    sides[n : n + len(demand)] = -demand
    each, (limit, limited) = np.arange(size), region.rows.nonzero()
    blocks = [
        (np.arange(n * size), np.arange(n).repeat(size), np.ones(n * size)),
        (row[:, None] * size + each, n + column[:, None] * size + each, value.repeat(size)),
        (sides.size + limit, limited, region.rows[limit, limited]),
    ]
    matrix = tuple(np.concatenate(parts, axis=None) for parts in zip(*blocks, strict=True))
    floors = np.append(sides, region.floors)
    gains = np.append(region.ceiling_slope, np.outer(margin, weights))
    lower = np.append(region.lower, np.zeros(gains.size - n))
    # The simplex method would start at the region's far bounds, which no best stock needs.
    most = np.where(model.buyable, model.max_stock, model.on_hand)
    upper = np.append(most, np.full(gains.size - n, np.inf))
    # The solvers' tolerances are absolute, so money and amounts are brought to a size near 1.
    money, amount = np.abs(gains[n:]).max(initial=0.0) or 1.0, demand.mean() or 1.0
    solver = _simplex if method == "simplex" else _interior_point
    point, prices = solver(gains / money, (lower / amount, upper / amount), matrix, floors / amount)
    if point is None:
        return None
    stock = np.clip(point[:n] * amount, region.lower, most)
    # An interior point ends a hair from the stock on hand, or from a whole number.
    for nearest, hair in ((region.lower, _TRACE), (stock.round(), _HAIR)):
        near = (np.abs(stock - nearest) < hair * region.spread) & (stock > region.lower)
        tidy = np.clip(np.where(near, nearest, stock), region.lower, most)
        stock = tidy if region.meets_limits(tidy) else stock

    prices = np.maximum(prices * money, 0.0)
    stock_prices, limit_prices = prices[: n * size].reshape(n, size), prices[sides.size :]
    product, activity, units = model.entries
    surplus = np.outer(model.margin, weights)
    np.subtract.at(surplus, activity, units[:, None] * stock_prices[product])
    class_prices = np.zeros_like(demand)
    np.maximum.at(class_prices, model.serves, surplus)
    slope = stock_prices.sum(axis=1) + region.ceiling_slope + limit_prices @ region.rows
    # Where no upper bound is known, a slope that is zero but for rounding counts as zero.
    rises = slope > np.where(np.isinf(region.upper), 1e-12 * money * size, 0.0)
    height = model.idle_profit(0 * stock, kernel.mean_demand) - limit_prices @ region.floors
    corner = np.where(rises, region.upper, region.lower)
    return stock, float(height + np.vdot(class_prices, demand) + slope @ corner)


def _ways(model: Model) -> tuple[Floats, Integers, Integers, Floats]:
    """One scenario's LP: each column's margin, and the row, column and value of each entry.

    The rows are the products' stock, and then the classes' demand.
    """
    (product, activity, units), kept = model.entries, np.flatnonzero(model.useful)
    entry, column = model.useful[activity], model.useful.cumsum() - 1
    rows = np.append(product[entry], model.cost.size + model.serves[kept])
    columns = np.append(column[activity[entry]], column[kept])
    return model.margin[kept], rows, columns, -np.append(units[entry], np.ones(kept.size))


def _ladder(kernel: Chain) -> tuple[Floats, Integers, Integers, Floats]:
    """As `_ways`, with four columns a product where the pairs would need one for every two.

    Stock serves its own class, or joins a pool that moves down the ranks and has a row at each.
    """
    product, worth, forgone, own_bonus = kernel.ranking
    worth, forgone = worth - forgone[-1], forgone - forgone[-1]  # so that giving alone never pays
    n, rank = product.size, np.arange(product.size)
    wanted, pool = n + product, 2 * n + rank
    # The columns serve the own class, give to the pool, take from it, and pass it down.
    rows = np.concatenate([product, wanted, product, pool, pool, wanted, pool, pool[1:]])
    columns = np.concatenate([k * n + rank for k in (0, 0, 1, 1, 2, 2, 3, 3)])[:-1]
    values = np.repeat([-1.0, -1, -1, 1, -1, -1, -1, 1], n)[:-1]
    margin = np.concatenate([worth - forgone + own_bonus, -forgone, worth, np.zeros(n)])
    return margin, rows, columns, values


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
