"""Dutta and Chakraborty: two products, fuzzy demand, and customers who switch one way."""

from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter
from scipy.optimize import minimize

from substock import checks
from substock.checks import Floats
from substock.demand import Stock, as_forecast, as_marginals, as_stock
from substock.errors import InputError
from substock.papers import Levels, plain_model
from substock.papers.pair import Pair
from substock.problem import Problem

__all__ = ["FuzzyNumber", "best_stock", "expected_profit"]

Method = Literal["independent", "comonotone", "mean shortage"]


class FuzzyNumber:
    """A vague quantity: "about 500, and surely between 400 and 600".

    Its membership μ rises in a straight line from 0 to 1, and falls in another. Dubois and Prade's
    mean of any monotone function of it is an ordinary expectation, with half the probability
    spread evenly under each slope. `cdf` and `ppf` describe that distribution, so a fuzzy number
    can be a marginal of a `Forecast`.

    Args:
        corners: Three for a triangle (lowest, most plausible, highest), or four for a trapezoid,
            which is fully plausible between the middle two.

    >>> demand = FuzzyNumber(400, 500, 700)
    >>> float(demand.membership(600)), demand.mean_interval(), demand.mean()
    (0.5, (450.0, 600.0), 525.0)
    >>> FuzzyNumber(0, 10, 20, 60).ppf([0.25, 0.75]).tolist()
    [5.0, 40.0]
    """

    def __init__(self, *corners: float) -> None:
        if len(corners) not in (3, 4):
            raise InputError(f"a fuzzy number has 3 or 4 corners, not {len(corners)}")
        values = checks.array(corners, "the corners")
        if values.ndim != 1 or (np.diff(values) < 0).any():
            raise InputError(f"the corners must be finite numbers, lowest first, not {corners}")
        self._corners: list[float] = values[[0, 1, -2, -1]].tolist()

    def __repr__(self) -> str:
        low, first, last, high = self._corners
        corners = (low, first, high) if first == last else self._corners
        return f"FuzzyNumber({', '.join(f'{corner:.12g}' for corner in corners)})"

    def membership(self, x: ArrayLike) -> Floats:
        """How plausible the value x is, from 0 to 1."""
        low, first, last, high = self._corners
        return np.minimum(_ramp(x, low, first), _ramp(x, high, last, falling=True))

    def level_set(self, level: ArrayLike) -> tuple[Floats, Floats]:
        """The ends of the interval on which membership is at least `level` (α)."""
        low, first, last, high = self._corners
        alpha = _fractions(level, "level")
        return low + alpha * (first - low), high - alpha * (high - last)

    def mean_interval(self) -> tuple[float, float]:
        """The interval-valued mean: each end of the level set, averaged over the levels."""
        low, first, last, high = self._corners
        return (low + first) / 2, (last + high) / 2

    def mean(self) -> float:
        """The middle of `mean_interval`."""
        return sum(self._corners) / 4

    def cdf(self, x: ArrayLike) -> Floats:
        """F(x): μ/2 on the rising slope, and 1 - μ/2 on the falling one."""
        low, first, last, high = self._corners
        return (_ramp(x, low, first) + _ramp(x, last, high)) / 2

    def ppf(self, chance: ArrayLike) -> Floats:
        """The least x with F(x) at least `chance`."""
        u = _fractions(chance, "chance")
        left, right = self.level_set(2 * np.minimum(u, 1 - u))
        return np.where(u <= 0.5, left, right)[()]


def _ramp(x: ArrayLike, start: float, end: float, falling: bool = False) -> Floats:
    """0 at `start` and 1 at `end`, and flat outside them; a step if they coincide."""
    try:
        beyond = np.subtract(start, x) if falling else np.subtract(x, start)
    except TypeError:
        raise InputError(f"x must hold numbers only, not {x!r}") from None
    return np.heaviside(beyond, 1.0) if start == end else np.clip(beyond / abs(end - start), 0, 1)


def _fractions(values: ArrayLike, name: str) -> Floats:
    fractions = checks.array(values, f"the {name}")
    if not ((fractions >= 0) & (fractions <= 1)).all():
        raise InputError(f"the {name} must lie between 0 and 1")
    return fractions


def expected_profit(
    problem: Problem, demand: Any, stock: Stock, method: Method = "independent"
) -> float:
    """P(y) by quadrature, which is exact for fuzzy numbers.

    With prices and costs alone, P(y) = Σ (pᵢ E min(yᵢ, Dᵢ) - cᵢ yᵢ) + p₂ E W, where
    W = min(a (D₁ - y₁)⁺, (y₂ - D₂)⁺) is sold to those who switch. Salvage, holding, shortage and
    stock on hand count as they do in `substock.evaluate`.

    Args:
        problem: Two products, and one substitution with a `share` (a).
        demand: For each product a `FuzzyNumber` or a SciPy distribution (D), or a `Forecast` of
            them. Negative demand counts as none.
        stock: The levels after ordering (y).
        method: `"independent"` for independent demands. `"comonotone"` for demands that rise and
            fall together; where profit rises with both, this is the mean of the fuzzy profit under
            the extension principle. `"mean shortage"` for the paper's approximation (14), which
            puts the mean of (D₁ - y₁)⁺ in its place.

    >>> products = {"product": ["brand", "plain"], "cost": [10, 6], "price": [15, 10]}
    >>> problem = Problem(products, {"wanted": ["brand"], "given": ["plain"], "share": [1]})
    >>> demand = {"brand": FuzzyNumber(400, 500, 600), "plain": FuzzyNumber(600, 700, 800)}
    >>> round(expected_profit(problem, demand, [1400 / 3, 680]), 2)
    4812.0
    >>> round(expected_profit(problem, demand, [1400 / 3, 680], "mean shortage"), 2)
    4855.06
    """
    return _profit(problem, demand, method)(as_stock(problem, stock))


def best_stock(problem: Problem, demand: Any, method: Method = "independent") -> Levels:
    """Choose both levels together, to maximise `expected_profit`, whose arguments these are.

    The search climbs from the peaks of a grid. With prices and costs alone and p₁ >= a p₂, profit
    is concave and has no other peak.

    >>> products = {"product": ["brand", "plain"], "cost": [10, 6], "price": [15, 10]}
    >>> problem = Problem(products, {"wanted": ["brand"], "given": ["plain"], "share": [1]})
    >>> demand = {"brand": FuzzyNumber(400, 500, 600), "plain": FuzzyNumber(600, 700, 800)}
    >>> best_stock(problem, demand).stock.round().to_dict()
    {'brand': 427.0, 'plain': 754.0}
    """
    profit, model = _profit(problem, demand, method), problem._model
    reach = np.maximum([law.quantile(0.99) for law in profit.laws], 0)
    reach[profit.given] += profit.share * reach[profit.wanted]
    reach = np.where(reach > 0, reach, reach.max() or 1.0) * model.buyable

    # Folding at zero keeps orders positive, where a bound would flatten the simplex against it.
    def loss(point: Floats) -> float:
        return -profit(model.on_hand + reach * np.abs(point))

    axis = np.linspace(0, 1, 9)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    heights = -np.array([loss(point) for point in points])
    peaks = np.flatnonzero(heights == maximum_filter(heights.reshape(axis.size, -1), 3).ravel())
    tops = []
    for start in points[peaks[np.argsort(-heights[peaks], kind="stable")][:3]]:
        simplex = start + axis[1] / 2 * np.array([[0, 0], [1, 0], [0, 1]])
        options = {"initial_simplex": simplex, "xatol": 1e-8, "fatol": np.inf, "maxiter": 1000}
        tops.append(minimize(loss, start, method="Nelder-Mead", options=options))
    top = min(tops, key=lambda outcome: outcome.fun)
    return profit.levels(model.on_hand + reach * np.abs(top.x) * (np.abs(top.x) > 1e-7))


def _profit(problem: Problem, demand: Any, method: Method) -> Pair:
    model, names = plain_model(problem), problem._names
    if model.share is None or (len(names), model.classes.size, model.share.size) != (2, 2, 3):
        raise InputError("this model needs two priced products and one pair with a share")
    checks.choice(method, "method", get_args(Method))
    forecast = as_forecast(demand, names)
    if method == "comonotone" and np.allclose(forecast._correlation, 1):
        return Pair(problem, [forecast._marginals[name] for name in names], method)
    return Pair(problem, as_marginals(forecast, names), method)
