"""Limits that families share, by Lagrangian relaxation: charge for their use, and solve apart.

For any prices, the families' bounds plus the worth of the limits bound the whole. The level method
finds the prices with the least bound, and its proof is a mix of the rounds' plans that meets the
limits (Dantzig and Wolfe 1960). Where orders cannot be mixed, each family takes one of its plans.
"""

from collections.abc import Callable

import numpy as np

from substock.highs import maximize_linear
from substock.limits import limit_rows
from substock.model import Floats, Integers, Model
from substock.optimize.level import new_search, run
from substock.optimize.region import Region
from substock.optimize.solution import Solution, highest_price, mixture

# A limit's price stays below this many times the most that a unit of it can earn.
_HIGHEST = 1e8
# Until the prices are nearly right, the families are solved only to this tolerance.
_ROUGH = 1e-5
# The rounds allowed: this many for each limit, and as many again.
_ROUNDS = 40
# The integer program chooses among this many plans of families, beside those in the proof.
_CHOICES = 1000


def by_prices(
    respond: Callable[[Floats, float], Solution],
    shared: Model,
    region: Region,
    tolerance: float,
    family: Integers | None,
    guess: Floats,
) -> Solution:
    """The best plan within the limits of `shared`. Its profits are a lower estimate.

    `respond` solves without those limits, at a surcharge on each unit ordered and to a
    tolerance. `family` is by product, and is None if any mix of two allowed plans is allowed.
    `guess` is the first surcharge.
    """
    rows, floors = limit_rows(shared)
    floors, count = floors - rows @ shared.on_hand, floors.size
    plans: list[Solution] = []
    bounds: list[float] = []

    def minus_dual(prices: Floats) -> tuple[float, Floats]:
        plan = respond(surcharge := -prices @ rows, search.state["tolerance"].item() / 2)
        order = plan.stock - shared.on_hand
        bounds.append(plan.bounds.sum() - prices @ floors)
        plans.append(plan._replace(profits=plan.profits + surcharge * order, surcharge=surcharge))
        return prices @ floors - plan.profits.sum(), floors - rows @ order

    # The dual's curvature is how fast use falls as the price rises, were every product stocked.
    curvature = rows**2 @ (1 / region.curvature)
    least_use = np.where(rows != 0, np.abs(rows), np.inf).min(axis=1)
    zero, endless = np.zeros(count), np.full(count, np.inf)
    turnover = np.full(count, region.turnover.sum() / count)
    spread = np.abs(rows) @ region.spread / curvature
    box = (zero, highest_price(shared, _HIGHEST) / least_use, zero)
    dual = Region(
        *box, spread, curvature, endless, zero, turnover, endless, np.zeros((0, count)), zero[:0]
    )
    rounds = _ROUNDS * (count + 1)
    search = new_search(dual, tolerance, 20 * rounds, 2 * rounds + 10)
    search.cuts.state["soft_upper"] = True
    start = np.clip(np.linalg.lstsq(-rows.T, guess)[0], *box[:2])
    for accuracy in sorted({max(_ROUGH, tolerance), tolerance}, reverse=True):
        search.state["calls_left"], search.state["tolerance"] = rounds, accuracy
        start = run(search, minus_dual, *box[:2], start, zero).point

    used = np.flatnonzero(search.cuts.weights)
    weights, proof = search.cuts.weights[used], search.cuts.weighted[used] - 1  # after the ceiling
    best = plans[proof[weights.argmax()]]
    stocks, profits = np.array([p.stock for p in plans]), np.array([p.profits for p in plans])
    if family is None:
        stock, profit = weights @ stocks[proof], weights @ profits[proof]
        stock = np.clip(stock, stocks[proof].min(axis=0), stocks[proof].max(axis=0))
        allocations = [each for k in proof if (each := plans[k].allocation) is not None]
        allocation = mixture(weights, allocations) if shared.min_fill_rate.any() else None
    else:
        orders = stocks - shared.on_hand
        chosen = _choose(orders, profits, best.surcharge, family, rows, floors, proof)[family]
        at = chosen, np.arange(family.size)
        stock, profit, allocation = stocks[at], profits[at], None
    bound = np.append(min(bounds), np.zeros(stock.size - 1))
    return best._replace(stock=stock, profits=profit, bounds=bound, allocation=allocation)


def _choose(
    orders: Floats,
    profits: Floats,
    surcharge: Floats | float,
    family: Integers,
    rows: Floats,
    floors: Floats,
    proof: Integers,
) -> Integers:
    """For each family the round whose plan it takes: a multiple-choice knapsack problem."""

    def by_family(table: Floats) -> Floats:
        return np.array([np.bincount(family, row) for row in table])

    profit, use = by_family(profits), np.array([by_family(orders * row) for row in rows])
    priced = by_family(profits - surcharge * orders)
    loss = priced.max(axis=0) - priced
    loss[proof] = -1.0
    for later in range(len(orders)):
        for other in np.union1d(proof, np.arange(later)):
            same = (use[:, later] == use[:, other]).all(axis=0) & np.isfinite(loss[other])
            loss[later, same & (other != later) & (profit[later] <= profit[other])] = np.inf
    cheapest = np.sort(loss[(loss >= 0) & np.isfinite(loss)])[:_CHOICES].max(initial=0.0)
    when, who = np.nonzero(loss <= cheapest)
    choice, families, base = np.arange(who.size), profit.shape[1], proof[0]
    limit, at = np.nonzero(change := use[:, when, who] - use[:, base, who])
    row = np.concatenate([who, families + who, 2 * families + limit])
    values = np.concatenate([np.ones(who.size), -np.ones(who.size), change[limit, at]])
    needed = np.concatenate([np.repeat([1.0, -1.0], families), floors - use[:, base].sum(axis=1)])
    gains, box = profit[when, who] - profit[base, who], (np.zeros(who.size), np.ones(who.size))
    matrix = row, np.concatenate([choice, choice, at]), values
    point = maximize_linear(
        gains / (np.abs(gains).max() or 1), box, matrix, needed, who.size, 100
    ).point
    chosen = np.full(families, base)
    if point is not None:
        chosen[who[point > 0.5]] = when[point > 0.5]
    return chosen
