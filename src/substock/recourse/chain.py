"""Full downward substitution, where greedy allocation is optimal and needs no branches.

Rank the products best first. Suppose that giving product i for class j > i earns the margin
T_j - σ_i, and serving class i from its own stock T_i - σ_i + b_i, with

    T_1 >= ... >= T_N >= σ_1 >= ... >= σ_N   and   b_i >= 0.

These are the assumptions of Bassok, Anupindi and Akella (1999), with additive substitution costs.
One sweep down the ranks then gives what each class is served, one sweep up what each product
gives, and the margin is  Σ T_j served_j - Σ σ_i given_i + Σ b_i min(y_i, d_i).
"""

from typing import NamedTuple

import numpy as np

from substock.compiled import compiled
from substock.model import Floats, Integers, Model, Scenarios
from substock.recourse.kernel import BLOCK, VECTOR_SUMS, Kernel, once_a_problem, scratch


class Ranking(NamedTuple):
    """All by rank."""

    product: Integers
    worth: Floats  # T
    forgone: Floats  # σ
    own_bonus: Floats  # b


@once_a_problem
def _ranking(model: Model) -> Ranking | None:
    """The problem in the form above, or None if it has no such form."""
    n = model.cost.size
    complete = model.classes.size == n and model.serves.size == n * (n + 1) // 2
    if model.share is not None or len(model.recipes) or not complete:
        return None
    rank = np.bincount(model.serves) - 1
    given, wanted = rank[model.given], rank[model.serves]
    if np.unique(rank).size < n or (given > wanted).any():
        return None
    margin = np.zeros((n, n))
    margin[given, wanted] = model.margin
    # With σ_1 = 0 the first row fixes T and the last column σ. That leaves b_1 and b_N free,
    # and zero is the choice that meets the inequalities most easily.
    worth, forgone = margin[0].copy(), margin[0, -1] - margin[:, -1]
    own_bonus = margin.diagonal() - worth + forgone
    rounding = 1e-14 * np.abs(margin).max()
    additive = np.abs(np.triu(margin - worth + forgone[:, None], 1)).max() <= rounding
    ordered = np.diff(np.concatenate([worth, forgone])).max() <= rounding
    if additive and ordered and own_bonus.min() >= -rounding:
        return Ranking(np.argsort(rank), worth, forgone, own_bonus)
    return None


class Chain(Kernel):
    """O(N) a scenario, vectorised over scenarios."""

    name = "chain"

    def __init__(self, model: Model, scenarios: Scenarios) -> None:
        super().__init__(model, scenarios)
        ranking = _ranking(model)
        assert ranking is not None
        self.ranking = ranking

    @staticmethod
    def fits(model: Model) -> bool:
        return _ranking(model) is not None

    def margin(self, stock: Floats) -> tuple[float, Floats]:
        return self._sum_blocks(_sweep, self.demand.size, stock, self.ranking)

    def allocate(self, stock: Floats) -> tuple[Floats, Floats, Floats]:
        flows, margins, served = _greedy(stock, self.demand, self.weights, self.ranking)
        return flows[self.model.given, self.model.serves], margins, served


@compiled(fastmath=VECTOR_SUMS)
def _sweep(
    first: int,
    last: int,
    stock: Floats,
    demand: Floats,
    weights: Floats,
    ranking: Ranking,
    sums: Floats,
) -> None:
    """Fill a row of `sums` for each block: the gradient, then the margin.

    One more unit of product i serves the first class at or below i that ends short, and frees
    a unit of the first product at or above i that ends with stock. Both pass along the ranks.
    The inner loops read before they write and use `if` for `min`, so that they vectorise well.
    """
    n, (product, worth, forgone, own_bonus) = stock.size, ranking
    carried, passed = scratch(BLOCK), scratch(BLOCK)
    marked = np.empty((n, BLOCK), np.bool_)
    for block in range(first, last):
        start = block * BLOCK
        w = weights[start : start + BLOCK]
        margin = 0.0
        carried[:] = 0.0  # spare stock from above
        for k in range(n):
            y, d, short = stock[product[k]], demand[product[k], start : start + BLOCK], marked[k]
            served = 0.0
            for s in range(w.size):
                wanted, weight, available = d[s], w[s], carried[s] + y
                units = wanted if wanted < available else available
                short[s] = wanted > available
                carried[s] = available - units
                served += weight * units
            margin += worth[k] * served
        carried[:] = 0.0  # unserved demand from below
        passed[:] = 0.0
        for k in range(n - 1, -1, -1):
            y, d, mark = stock[product[k]], demand[product[k], start : start + BLOCK], marked[k]
            t, sigma, b = worth[k], forgone[k], own_bonus[k]
            slope = 0.0
            for s in range(w.size):
                wanted, weight, from_below = d[s], w[s], passed[s]
                asked = carried[s] + wanted
                units = asked if asked < y else y
                own = wanted if wanted < y else y
                passed[s] = price = t if mark[s] else from_below
                mark[s] = asked <= y
                carried[s] = asked - units
                margin += weight * (b * own - sigma * units)
                slope += weight * (price + (b if wanted > y else 0.0))
            sums[block, product[k]] = slope
        passed[:] = 0.0
        for k in range(n):
            sigma, spare = forgone[k], marked[k]
            slope = 0.0
            for s in range(w.size):
                passed[s] = sigma if spare[s] else passed[s]
                slope += w[s] * (passed[s] - sigma)
            sums[block, product[k]] += slope
        sums[block, n] = margin


@compiled()
def _greedy(
    stock: Floats, demand: Floats, weights: Floats, ranking: Ranking
) -> tuple[Floats, Floats, Floats]:
    """Mean flows from product to class, margins and units served: nearest spare stock first."""
    n, (product, worth, forgone, own_bonus) = stock.size, ranking
    flows, margins, served = np.zeros((n, n)), np.zeros(weights.size), np.empty_like(demand)
    spare_rank, spare_units = np.empty(n, np.int64), np.empty(n)
    for s in range(weights.size):
        top = -1
        for j in range(n):
            top += 1
            spare_rank[top], spare_units[top] = j, stock[product[j]]
            unserved = demand[product[j], s]
            while unserved > 0 and top >= 0:
                i, units = spare_rank[top], min(unserved, spare_units[top])
                flows[product[i], product[j]] += weights[s] * units
                margins[s] += units * (worth[j] - forgone[i] + (own_bonus[j] if i == j else 0.0))
                unserved -= units
                spare_units[top] -= units
                if spare_units[top] == 0:
                    top -= 1
            served[product[j], s] = demand[product[j], s] - unserved
    return flows, margins, served
