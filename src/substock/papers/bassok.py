"""The procedures of Bassok, Anupindi and Akella (1999), as the paper states them.

Products are ranked best first. Nothing here uses the solver's kernels or its optimiser, so each
side is a check on the other.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import root

from substock import checks
from substock.checks import Floats
from substock.demand import Demand, Stock, as_marginals, as_scenarios, as_stock
from substock.errors import InputError
from substock.model import Model
from substock.papers import Levels, best_pair, best_reply, greedy, plain_model
from substock.papers.pair import Pair, integral
from substock.problem import Problem

__all__ = [
    "TwoProducts",
    "allocate",
    "coordinate_search",
    "gradient",
    "greedy_profits",
    "shortages",
]


def _downward(problem: Problem) -> Model:
    model = plain_model(problem)
    n = model.cost.size
    downward = model.classes.size == n and model.serves.size == n * (n + 1) // 2
    plain = model.share is None and not len(model.recipes)
    if not (downward and plain and model.buyable.all() and (model.given <= model.serves).all()):
        raise InputError(
            "the paper needs full downward substitution: rows best first, each with a cost and "
            "a price, and no shares or recipes"
        )
    return model


def _ranked(problem: Problem) -> tuple[Model, float]:
    """The arrays and b, of a problem for which greedy allocation is optimal."""
    model = _downward(problem)
    fees = model.fee[model.cost.size :]
    b = float(fees.max(initial=0.0))
    if (fees != b).any():
        raise InputError("the paper needs one substitution cost for all pairs, at least zero")
    worth, salvage = model.price + model.shortage - b, model.net_salvage
    falling = {
        "Assumption 1 fails: price plus shortage rises down the ranks": worth,
        "Assumption 2 fails: net salvage rises down the ranks": salvage,
        "Assumption 3 fails: some sale earns less than salvage": np.array([worth[-1], salvage[0]]),
    }
    for fault, values in falling.items():
        if (np.diff(values) > 1e-12 * (abs(values[1:]) + b + 1)).any():  # beyond rounding error
            raise InputError(fault)
    return model, b


def _labels(values: Any) -> list[str] | None:
    """The product names on a Series or a table, if it has any."""
    labels = values.index if isinstance(values, pd.Series) else getattr(values, "columns", None)
    return None if labels is None or isinstance(labels, pd.RangeIndex) else list(map(str, labels))


def _in_order(values: Any, names: Any, title: str, **bounds: Any) -> Floats:
    unnamed = isinstance(values, pd.Series) and not _labels(values)
    return checks.by_name(values.tolist() if unnamed else values, names, title, **bounds)


def _arrays(stock: ArrayLike, demand: ArrayLike) -> tuple[Floats, Floats]:
    """Stock, and demand as classes x scenarios."""
    y, d = checks.array(stock, "stock"), np.atleast_2d(checks.array(demand, "demand"))
    if y.ndim != 1 or d.shape[1:] != y.shape:
        raise InputError("demand needs one row a scenario, and one column for each stock level")
    if _labels(stock) and _labels(demand) not in (None, _labels(stock)):
        raise InputError("stock and demand must list the same products in one order, best first")
    if (y < 0).any() or (d < 0).any():
        raise InputError("stock and demand must be at least zero")
    return y, np.ascontiguousarray(d.T)


def allocate(stock: ArrayLike, demand: ArrayLike) -> Floats:
    """Algorithm (A): each class in turn takes its own product, then the nearest better one.

    Args:
        stock: y, best product first.
        demand: d, one row a scenario.

    Returns:
        w[i, j, scenario], the units of product i given to class j.

    >>> allocate([5, 3, 1], [[1, 2, 4]])[:, :, 0]
    array([[1., 0., 2.],
           [0., 2., 1.],
           [0., 0., 1.]])
    """
    y, d = _arrays(stock, demand)
    given, wanted = np.transpose([(i, j) for j in range(y.size) for i in range(j, -1, -1)])
    flows = np.zeros((y.size, *d.shape))
    flows[given, wanted] = greedy(y, d, given, wanted)
    return flows


def greedy_profits(problem: Problem, demand: Demand, stock: Stock) -> Floats:
    """Each scenario's profit under `allocate`, whether or not that is the best allocation.

    >>> rooms = {"product": ["suite", "double"], "cost": [4, 2], "price": [8, 5]}
    >>> greedy_profits(Problem.downward(rooms, cost=1), {"suite": [1], "double": [3]}, [2, 2])
    array([10.])
    """
    model, y, d = _downward(problem), as_stock(problem, stock), as_scenarios(problem, demand).demand
    return model.idle_profit(y, d) + model.margin @ allocate(y, d.T)[model.given, model.serves]


def shortages(stock: ArrayLike, demand: ArrayLike) -> Floats:
    """S[k, j, scenario]: what class j lacks if only products k to j exist. Zero for j < k.

    Args:
        stock: y, best product first.
        demand: d, one row a scenario.

    >>> shortages([5, 3, 1], [[1, 2, 4]])[:, 2, 0]
    array([0., 2., 3.])
    """
    y, d = _arrays(stock, demand)
    lacking = np.zeros((y.size, *d.shape))
    for k in range(y.size):
        spare = np.zeros(d.shape[1])
        for j in range(k, y.size):
            balance = spare + y[j] - d[j]
            spare = np.maximum(balance, 0)
            lacking[k, j] = spare - balance
    return lacking


def gradient(problem: Problem, demand: Demand) -> Callable[[ArrayLike], Floats]:
    """Equation (4) as a function of stock, with each probability counted on the scenarios.

    ∂P/∂y_i = -c_i + Σ_k s_k Pr(the extra unit leaves one more of product k <= i)
    + Σ_j T_j Pr(it serves class j >= i) + b Pr(d_i > y_i), where T_j = p_j + π_j - b.

    >>> rooms = {"product": ["suite", "double"], "cost": [4, 2], "price": [8, 5]}
    >>> slopes = gradient(Problem.downward(rooms, cost=1), {"suite": [1], "double": [9]})
    >>> slopes([2, 2])
    array([0., 3.])
    """
    model, b = _ranked(problem)
    worth, scenarios = model.price + model.shortage - b, as_scenarios(problem, demand).demand.T

    def slopes(stock: ArrayLike) -> Floats:
        short = shortages(_in_order(stock, problem._names, "stock"), scenarios) > 0
        total = -model.cost
        for i in range(total.size):
            # The events of (4) are nested, so each term is a difference of two probabilities.
            covered = (~short[: i + 1, i:].any(axis=1)).mean(axis=1)
            reached = np.logical_or.accumulate(short[0, i:]).mean(axis=1)
            total[i] -= model.net_salvage[: i + 1] @ np.diff(covered, append=0)
            total[i] += worth[i:] @ np.diff(reached, prepend=0) + b * short[i, i].mean()
        return total

    vars(slopes)["_names"] = problem._names  # for `coordinate_search`
    return slopes


def coordinate_search(
    slopes: Callable[[Floats], Floats],
    start: ArrayLike,
    on_hand: ArrayLike = 0.0,
    *,
    step_tolerance: float = 1e-4,
    max_rounds: int = 1000,
) -> Floats:
    """The search of section 3.1: solve one first-order condition at a time, last product first.

    It reaches the optimum if profit is concave and smooth. At a kink it can stop short.

    Args:
        slopes: The gradient of expected profit, as a function of stock.
        start: The first stock; the paper takes the newsvendor quantities.
        on_hand: x, below which no stock may go.
        step_tolerance: Stop after a round that moves no stock by more than this many units.
        max_rounds: Raise an error after this many rounds.

    Returns:
        The path: the start, then one row after each change of one product.

    >>> coordinate_search(lambda y: [9, 6] - np.array([[2, 1], [1, 2]]) @ y, [0, 0])[-1].round(3)
    array([4., 1.])
    """
    if not callable(slopes):
        raise InputError("slopes must be a function of stock, such as gradient(problem, demand)")
    tolerance = checks.number(step_tolerance, "step_tolerance", above=0)
    # The gradients of this module know their products, so labels can be put in their order.
    names = getattr(getattr(slopes, "__self__", slopes), "_names", _labels(start))
    if names is None:
        names = range(checks.array(start, "start").size)
        on_hand = checks.array(on_hand, "on_hand").tolist()
    lowest = _in_order(on_hand, names, "on_hand")
    stock = np.maximum(_in_order(start, names, "start"), lowest)
    path = [stock]
    for _ in range(checks.count(max_rounds, "max_rounds")):
        for i in reversed(range(stock.size)):
            stock = best_reply(slopes, stock, i, np.array([lowest[i], stock[i] + 1]), tolerance / 4)
            path.append(stock)
        if np.abs(stock - path[-1 - stock.size]).max() <= tolerance:
            return np.array(path)
    raise RuntimeError(f"the coordinate search had not settled after {max_rounds} rounds")


class TwoProducts:
    """Two products with independent demand, by quadrature: no sampling error.

    Profit is that of two newsvendors, plus T_2 - s_1 for each unit substituted, of which there
    are on average ∫ F_1(y_1 - t) (1 - F_2(y_2 + t)) dt, from 0 to y_1.

    Args:
        problem: Two products, the better first, that meet the paper's assumptions.
        demand: For each product a SciPy distribution with a density, or a `Forecast` of them with
            no correlation. Negative demand counts as zero.

    >>> from scipy import stats
    >>> chips = {"product": ["fast", "slow"], "cost": [4, 2], "price": [8, 4], "shortage": 10}
    >>> demand = {"fast": stats.norm(100, 25), "slow": stats.norm(100, 25)}
    >>> pair = TwoProducts(Problem.downward(chips), demand)
    >>> pair.solve().stock.round().to_dict(), pair.newsvendor().stock.round().to_dict()
    ({'fast': 125.0, 'slow': 108.0}, {'fast': 119.0, 'slow': 127.0})
    """

    def __init__(self, problem: Problem, demand: Any) -> None:
        self._model, self._problem, self._names = _ranked(problem)[0], problem, problem._names
        if len(self._names) != 2:
            raise InputError(f"expected two products, not {list(self._names)}")
        self._profit = Pair(problem, as_marginals(demand, self._names), "independent")
        for law in self._profit.laws:
            law.pdf(law.quantile(0.4))  # refuses a distribution that has no density

    def evaluate(self, stock: Stock, *, substitute: bool = True) -> Levels:
        """Score a stock after ordering; without `substitute`, each product serves only its own."""
        levels = as_stock(self._problem, stock)
        return self._profit.levels(levels, checks.flag(substitute, "substitute"))

    def gradient(self, stock: Stock) -> Floats:
        """∂P/∂y, in the order of the products."""
        y, (first, second) = _in_order(stock, self._names, "stock", at_least=0), self._profit.laws
        short = 1 - np.array([first.cdf(y[0]), second.cdf(y[1])])
        # The chance that class 2 is short of its own product, and that product 1 makes it up.
        knots = self._profit.knots(y)
        rescued = integral(lambda t: first.cdf(y[0] - t) * second.pdf(y[1] + t), y[0], knots)
        substituted = np.array([(1 - short[0]) * short[1] - rescued, -rescued])
        model = self._model
        return model.net_salvage - model.cost + model.margin @ [*np.diag(short), substituted]

    def solve(self) -> Levels:
        """The best stock y >= x."""
        alone, x = self._fractiles(), self._model.on_hand
        overage = self._model.cost - self._model.net_salvage
        spread = max(np.ptp(law.quantile([0.1, 0.9])) for law in self._profit.laws)

        def residual(y: Floats) -> Floats:
            """Zero at the top, where each product has no order or no slope (Kuhn and Tucker)."""
            return np.minimum((y - x) / spread, -self.gradient(np.maximum(y, x)) / overage)

        # Powell's method soon finds that point, unless profit is nearly flat.
        top = root(residual, alone, options={"maxfev": 25})
        if np.abs(top.fun).max() <= 1e-9:
            return self._profit.levels(np.where(top.x - x > 1e-9 * spread, top.x, x))
        # By Proposition 3, the newsvendor quantities bound y_1 from below and y_2 from above.
        spans = np.array([[alone[0], x[1]], alone + [spread, 1e-8 * spread]]).T
        return self._profit.levels(best_pair(self.gradient, spans, 1e-8 * spread))

    def newsvendor(self) -> Levels:
        """The best stock, and its profit, if substitution is forbidden.

        This is equation (11), F_i(y_i) = (p_i + π_i - c_i) / (p_i + π_i - s_i), but at least x_i.
        """
        return self._profit.levels(self._fractiles(), substitute=False)

    def _fractiles(self) -> Floats:
        over = self._model.cost - self._model.net_salvage
        if (over <= 0).any():
            raise InputError("a leftover loses nothing, so no one stock is best: lower its salvage")
        costs = zip(self._profit.laws, over, self._model.margin[:2], strict=True)
        levels = [law.quantile(1 - o / margin) if o < margin else 0.0 for law, o, margin in costs]
        return np.maximum(np.array(levels), self._model.on_hand)
