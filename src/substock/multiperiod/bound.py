"""What no policy can beat: a linear program over one window of L + 1 periods.

All that arrives in the window was ordered before its demand was seen. So the averages of any
policy, over time and given the window's demand, solve a program with one starting stock z, one
backlog b and one delivery r a period, in which the mean stock and backlog at the end are z and b
again. The book derives it in "A bound on every policy".
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from substock.checks import Floats, Integers
from substock.multiperiod.lead_time_paths import System
from substock.multiperiod.source import Source
from substock.optimize.best import compressed

REPLICATIONS = 8
_MOST_VARIABLES = 12_000  # HiGHS then takes about half a second


class _Stage(NamedTuple):
    """One layer of a tree of demand."""

    parent: Integers
    chance: Floats
    demand: Floats  # nodes x classes


def bounds(system: System, source: Source, generator: np.random.Generator) -> Floats:
    """`REPLICATIONS` independent numbers, each at least the best profit a period on average.

    They are all the same if the window's outcomes are few enough to list. Otherwise a first
    sample prices the conditions on the means, and fresh samples solve the priced program: any
    prices give a bound (Lagrange), and so does the mean of sampled optima (Jensen).
    """
    model = system.model
    # A slower supplier can be imitated by ordering late, so the shortest lead time gives a bound.
    periods = 1 + int(min(system.lead_times[model.buyable], default=0))
    width = sum(system.uses.shape) + model.classes.size
    margin = system.margin
    # A customer who waits at no cost need never be served.
    idle = np.minimum(margin, 0) * (model.shortage == 0) * system.backlog
    revenue = (margin - idle) @ source.mean
    if source.forecast is None and len(source.rows) ** periods * width <= 2 * _MOST_VARIABLES:
        stages, chance = [], np.ones(1)
        for _ in range(periods):
            parent, row = np.indices((chance.size, len(source.rows))).reshape(2, -1)
            chance = chance[parent] * source.chances[row]
            stages.append(_Stage(parent, chance, source.rows[row]))
        return np.full(REPLICATIONS, revenue - _least_cost(system, stages, periods).fun)

    # With backlog only the window's total matters to one who knows it beforehand.
    depth = 1 if system.backlog else periods
    size = 2 ** int(np.clip(np.log2(_MOST_VARIABLES / (width * depth)), 4, 9))

    def sample() -> list[_Stage]:
        windows = source.windows(periods, size, generator).reshape(depth, -1, len(margin), size)
        chance, demands = np.full(size, 1 / size), windows.sum(axis=1)
        return [_Stage(np.arange(size) * (t > 0), chance, d.T) for t, d in enumerate(demands)]

    prices = _least_cost(system, sample(), periods).eqlin.marginals
    costs = [_least_cost(system, sample(), periods, prices).fun for _ in range(REPLICATIONS)]
    return revenue - np.array(costs)


def _least_cost(
    system: System, stages: Sequence[_Stage], periods: int, prices: Floats | None = None
) -> Any:
    """Minimise the cost a period. The columns are r, then (z, b), then for each node its flows
    and its (stock, unserved). The last rows ask that the window ends, on average, as it began."""
    # Beside a huge shortage cost HiGHS would overlook the others. A lower one still gives a bound.
    model, (products, ways) = compressed(system.model, 1e3), system.uses.shape
    classes, waits = model.classes.size, float(system.backlog)
    serves = sparse.eye_array(classes, format="csc")[:, model.serves]
    state = sparse.eye_array(products + classes, format="csr")
    carried = sparse.diags_array(np.repeat([1.0, waits], [products, classes]))
    own = sparse.hstack([sparse.vstack([system.uses, serves]), state])
    before = sparse.hstack([sparse.csr_array((products + classes, ways)), carried])

    # The start is node 0 of one list of nodes, and its flows are in no row.
    firsts = np.cumsum([0, 1, *(len(stage.chance) for stage in stages)])
    parent = np.concatenate([stage.parent + firsts[t] for t, stage in enumerate(stages)])
    chance = np.concatenate([stage.chance for stage in stages])
    node = sparse.eye_array(firsts[-1], format="csr")
    supply = sparse.kron(np.ones((chance.size, 1)), -periods / len(stages) * state[:, :products])
    balance = sparse.hstack(
        [supply, sparse.kron(node[1:], own) - sparse.kron(node[parent], before)]
    )
    ends = np.concatenate([[-1], np.zeros(firsts[-2] - 1), stages[-1].chance])
    steady = sparse.hstack([0 * state[:, :products], sparse.kron(ends[None], before)])
    demand = np.vstack([stage.demand for stage in stages])
    needed = np.hstack([np.zeros((chance.size, products)), demand]).ravel()

    extra = system.margin[model.serves] - system.earnings
    lost = (1 - waits) * (model.shortage + system.margin)
    in_window = np.concatenate([extra, np.zeros(products), lost]) / periods
    at_start = np.concatenate([np.zeros(products + ways), system.holding, waits * model.shortage])
    cost = np.concatenate([at_start, np.outer(chance, in_window).ravel()])
    most = np.full(cost.size, np.inf)
    most[:products] = most[products + ways :][:products] = np.where(model.buyable, np.inf, 0)
    if prices is None:
        balance, needed = sparse.vstack([balance, steady]), np.pad(needed, (0, products + classes))
    else:
        cost = cost - prices[-products - classes :] @ steady
    # HiGHS's tolerances are absolute, so units and money are brought to one size.
    unit, money = needed.max() or 1.0, np.abs(cost).max() / 1e3 or 1.0
    limits = np.column_stack([0 * cost, most])
    options = {"presolve": False}  # with a backlog it would take most of the time
    result = linprog(cost / money, A_eq=balance, b_eq=needed / unit, bounds=limits, options=options)
    if result.status:
        raise RuntimeError(f"the bound's linear program failed: {result.message}")
    result.fun, result.eqlin.marginals = result.fun * unit * money, result.eqlin.marginals * money
    return result
