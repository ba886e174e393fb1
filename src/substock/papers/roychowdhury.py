"""Roychowdhury (2009): one demand, and a cheaper product that a share of it will accept.

Every function takes a `Problem` of two products, the wanted one first, with one substitution that
has a `share`. The substitute has no demand of its own. That of the wanted product is a SciPy
distribution, continuous or discrete, or a `Forecast` or dict that has one under its name. Negative
demand counts as none.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from substock import checks
from substock.checks import Floats
from substock.demand import array_by_name
from substock.distributions import Distribution
from substock.errors import InputError
from substock.estimate import Estimate
from substock.papers import Levels
from substock.papers.roychowdhury_dp import Policy, dynamic_program
from substock.papers.roychowdhury_model import Costs, checked_discount
from substock.problem import Problem

__all__ = ["Policy", "dynamic_program", "infinite_horizon", "one_period", "simulate"]


def one_period(problem: Problem, demand: Any) -> Levels:
    """The best stock for a single period, from any stock on hand.

    With r = p + π and the reach z = y1 + y2 / a, the paper's (2) and (3) become

        1 - F(y1) = [(c1 - s1) - a (c2 - s2)] / [(r1 - s1) - a (r2 - s2)],
        1 - F(z) = (c2 - s2) / (r2 - s2),

    unless that would take a negative order. Then only one of the products is bought.

    Args:
        problem: The wanted product, its substitute, and the share a who accept that.
        demand: The distribution of demand for the wanted product.

    >>> from scipy import stats
    >>> paints = {"product": ["best", "plain"], "cost": [5, 2], "price": [8, 3], "shortage": 1}
    >>> problem = Problem(paints, {"wanted": ["best"], "given": ["plain"], "share": 0.5})
    >>> one_period(problem, stats.uniform(100, 200)).stock.round(2).to_dict()
    {'best': 185.71, 'plain': 7.14}
    """
    costs = Costs(problem)
    return _best(costs, costs.salvage - costs.holding, costs.on_hand, costs.wanted(demand))


def infinite_horizon(problem: Problem, demand: Any, discount: float) -> Levels:
    """The levels to restore in every period for ever, and their discounted profit: (12) to (14).

    A leftover saves a purchase one period later, so this is `one_period` with s = β c - h, and
    its profit divided by 1 - β. Salvage plays no part, as there is no last period. The stock on
    hand must not be above the levels; `dynamic_program` takes any.

    Args:
        problem: The wanted product, its substitute, and the share a who accept that.
        demand: The distribution of demand for the wanted product in each period.
        discount: β, below 1.

    >>> from scipy import stats
    >>> paints = {"product": ["best", "plain"], "cost": [5, 2], "price": [8, 3], "shortage": 1}
    >>> problem = Problem(paints, {"wanted": ["best"], "given": ["plain"], "share": 0.5})
    >>> round(infinite_horizon(problem, stats.expon(scale=100), 0.9).expected_profit, 2)
    1904.18
    """
    costs, discount = Costs(problem), checked_discount(discount, endless=True)
    each = _best(costs, discount * costs.cost - costs.holding, np.zeros(2), costs.wanted(demand))
    if (costs.on_hand > each.stock).any():
        raise InputError(
            f"the stock on hand is above the levels {each.stock.round(2).to_dict()}, "
            "where ordering up to them need not be best; use dynamic_program"
        )
    profit = each.expected_profit / (1 - discount) + costs.cost @ costs.on_hand
    return Levels(each.stock, float(profit))


def _best(costs: Costs, net_salvage: Floats, on_hand: Floats, law: Distribution) -> Levels:
    """Profit is A(y1) + B(z): try its inner peak, and the peaks where one order is zero."""
    margin = (costs.price + costs.shortage - net_salvage) * costs.units
    overage = (costs.cost - net_salvage) * costs.units
    if (overage <= 0).any() and law.quantile(1.0) == np.inf:
        raise InputError("a leftover loses nothing, so no one stock is best: lower its salvage")
    first, cover = on_hand / costs.units

    def fractile(margin: float, overage: float) -> float:
        overage = max(overage, 0)
        return max(float(law.quantile(1 - overage / margin)), 0) if margin > overage else 0

    def slope(y1: ArrayLike) -> Floats:
        """Of profit in y1, if no substitute is bought."""
        own, reached = 1 - law.cdf(y1), 1 - law.cdf(np.add(y1, cover))
        return margin[0] * own + margin[1] * (reached - own) - overage[0]

    # Where the substitute is the better sale, the slope can change sign more than once.
    marks = np.unique(np.r_[law.knots, law.knots - cover, first].clip(first))
    rising = slope(marks) > 0
    peaks = [
        brentq(slope, marks[k], marks[k + 1], xtol=1e-14 * marks[k + 1])
        for k in np.flatnonzero(rising[:-1] & ~rising[1:])
    ]
    inner = fractile(margin[0] - margin[1], overage[0] - overage[1])
    y1 = np.array([first, *([inner] if first < inner < np.inf else []), *peaks])
    reach = np.maximum(y1 + cover, fractile(margin[1], overage[1]))
    own, reached = law.sales(np.array([y1, reach]))
    profits = margin @ [own, reached - own] - overage @ [y1, reach - y1]
    best = profits.argmax()
    bought = costs.share * (reach[best] - (y1[best] + cover))
    return Levels(
        pd.Series([y1[best], on_hand[1] + bought], costs.names, name="stock"),
        float(profits[best] + costs.cost @ on_hand - costs.shortage * law.positive_mean),
    )


def simulate(
    problem: Problem,
    demand: Any,
    rule: Callable[[Floats, int], ArrayLike],
    periods: int,
    discount: float = 1.0,
    *,
    seed: int,
    paths: int = 10_000,
) -> Estimate:
    """The discounted profit of any ordering rule, from independent histories of demand.

    Args:
        problem: The wanted product, its substitute, and the share a who accept that.
        demand: For the wanted product: a distribution, or a list with one a period.
        rule: Takes the stock on hand, one row a history, and the period, counted from 1. Returns
            the stock after ordering, as `Policy.stock_after_ordering` does.
        periods: T. Salvage is earned on the last period's leftover.
        discount: β.
        seed: Rules that are run with the same seed meet the same demand.
        paths: The number of histories.

    >>> from scipy import stats
    >>> paints = {"product": ["best", "plain"], "cost": [5, 2], "price": [8, 3], "shortage": 1}
    >>> problem = Problem(paints, {"wanted": ["best"], "given": ["plain"], "share": 0.5})
    >>> rule = lambda on_hand, period: np.maximum(on_hand, [186, 7])
    >>> round(simulate(problem, stats.uniform(100, 200), rule, periods=1, seed=1).mean, -1)
    380.0
    """
    costs, discount = Costs(problem), checked_discount(discount, endless=False)
    if periods is None and not isinstance(demand, list | tuple):
        raise InputError("periods: a simulation cannot be endless, so give their number")
    laws, paths = costs.by_period(demand, periods), checks.count(paths, "paths", at_least=2)
    rng = checks.generator(seed)
    if not callable(rule):
        raise InputError("rule must be a function of the stock on hand and the period")
    on_hand, total = np.tile(costs.on_hand, (paths, 1)), np.zeros(paths)
    for period, law in enumerate(laws, start=1):
        stock = array_by_name(rule(on_hand.copy(), period), costs.names, "rule")
        if stock.shape not in ((2,), on_hand.shape):
            raise InputError(f"rule: expected two stocks for each history, not shape {stock.shape}")
        if (stock < on_hand).any():
            raise InputError(f"rule: in period {period} a stock is below that on hand")
        wanted = law.quantile(rng.random(paths)).clip(0)
        own = np.minimum(wanted, stock[..., 0])
        sold = np.column_stack([own, np.minimum(costs.share * (wanted - own), stock[..., 1])])
        profit = sold @ costs.price - (stock - on_hand) @ costs.cost
        on_hand = stock - sold
        profit -= on_hand @ costs.holding + costs.shortage * (wanted - own - sold[:, 1])
        total += discount ** (period - 1) * profit
    return Estimate.of(total + discount ** (len(laws) - 1) * on_hand @ costs.salvage)
