"""Qin, Qin and Wu (2013): two products, one period, downward substitution, solved exactly."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from substock import checks
from substock.checks import Floats
from substock.demand import Stock, as_stock
from substock.errors import InputError
from substock.model import Model
from substock.papers import Levels, best_pair, plain_model
from substock.papers.qin_normal import Copula, Normal, joint_demand
from substock.papers.qin_regions import Density
from substock.problem import Problem

__all__ = ["Density", "Outcome", "TwoProducts"]

_PARAMETERS = [f"{x} {i}" for x in ("cost", "price", "salvage", "mean", "std") for i in (1, 2)]


@dataclass(frozen=True, eq=False)
class Outcome(Levels):
    """A stock of two products and what it leads to, without sampling error.

    Attributes:
        stock: y, by product.
        expected_profit: P(y).
        service_level: The chance that a product's demand is met in full, in any way.
        fill_rate: The part of its mean demand that is served.
        chances: `F1` and `F2`, that a product covers its own demand; `F`, that both do; and `G`,
            that D1 <= y1 and D1 + D2 <= y1 + y2.
        gradient: The slopes of P.
        hessian: Its second derivatives.

    >>> problem = Problem.downward({"product": ["a", "b"], "cost": [3, 2], "price": [6, 5]})
    >>> model = TwoProducts(problem, Density(lambda d1, d2: 1.0, [(0, 1), (0, 1)]))
    >>> model.evaluate([0.5, 0.5]).service_level.round(3).to_dict()
    {'a': 0.5, 'b': 0.625}
    """

    service_level: pd.Series
    fill_rate: pd.Series
    chances: dict[str, float]
    gradient: Floats
    hessian: Floats


class TwoProducts:
    """Product 1 serves its own demand, and then what product 2 leaves unserved.

    With r = p + π and the margin of a substitution m = (r2 - b - s1)⁺,

        P(y) = Σ [(r - s) E min(D, y) - (c - s) y + c x - π μ] + m E min((y1 - D1)⁺, (D2 - y2)⁺).

    Args:
        problem: Two products, the better first, as from `Problem.downward`. Any costs will do
            under which that order of serving is the best; `substock.solve` takes the others.
        demand: A `Forecast`, dict or list of two continuous distributions, in which negative
            demand counts as none; a `Density`; or a `scipy.stats.multivariate_normal`. The last
            is taken in closed form, negative tails and all, so each mean must be at least two
            standard deviations. So are other normals, from four standard deviations up.

    >>> from scipy import stats
    >>> problem = Problem.downward({"product": ["a", "b"], "cost": [3, 2], "price": [6, 4]})
    >>> model = TwoProducts(problem, stats.multivariate_normal([100, 100], [400, 400]))
    >>> model.solve().stock.round(1).to_dict(), model.newsvendor().stock.round(1).to_dict()
    ({'a': 109.1, 'b': 87.7}, {'a': 100.0, 'b': 100.0})
    """

    def __init__(self, problem: Problem, demand: Any) -> None:
        self._problem, model = problem, _checked(plain_model(problem))
        revenue, joint = model.price + model.shortage, joint_demand(demand, problem._names)
        self._terms = _Terms(
            model.cost, revenue, model.net_salvage, model.fee[2], model.on_hand, joint
        )

    def evaluate(self, stock: Stock) -> Outcome:
        """Score a stock after ordering."""
        return self._outcome(self._terms, as_stock(self._problem, stock))

    def solve(self) -> Outcome:
        """The best stock y >= x, corners included."""
        return self._outcome(self._terms, self._terms.best())

    def newsvendor(self) -> Outcome:
        """The best stock, and its outcome, if substitution is forbidden."""
        terms = replace(self._terms, fee=np.inf)
        return self._outcome(terms, terms.best())

    def sensitivities(self, method: Literal["implicit", "re-solve"] = "implicit") -> pd.DataFrame:
        """The slope of each best stock (columns) in each parameter (rows).

        The parameters are each product's cost, price and net salvage value, and the mean and the
        standard deviation of its demand, which is shifted or stretched with its shape kept.

        Args:
            method: `"implicit"` differentiates the optimality conditions, dy = -H⁻¹ ∂∇P.
                `"re-solve"` takes central differences of the best stock.
        """
        checks.choice(method, "method", ("implicit", "re-solve"))
        terms = self._terms
        best = terms.best()
        free = best > terms.on_hand
        # A product that is not ordered can still lie on a flat top, if its slope is zero.
        level = free | (terms.gradient(best) > -1e-9 * terms.revenue)
        hessian, top = (terms.hessian(best)[kept][:, kept] for kept in (free, level))
        if top.size and np.linalg.matrix_rank(top, tol=1e-12 * abs(top).max()) < level.sum():
            raise InputError("profit is flat at its top, so the best stock has no derivative")
        rows, slopes = pd.Index(_PARAMETERS, name="parameter"), np.zeros((len(_PARAMETERS), 2))
        if method == "implicit":
            slopes[:, free] = -np.linalg.solve(hessian, terms.pushes(best)[:, free].T).T
        else:
            money = np.full(6, (terms.cost - terms.salvage).min())
            for row, step in enumerate(np.diag(1e-6 * np.r_[money, np.tile(terms.demand.std, 2)])):
                up, down = terms.nudged(step).best(best), terms.nudged(-step).best(best)
                slopes[row] = (up - down) / (2 * step[row])
        return pd.DataFrame(slopes, rows, self._problem._names)

    def _outcome(self, terms: "_Terms", stock: Floats) -> Outcome:
        names, shortage = self._problem._names, self._problem._model.shortage
        chances, substitutes = terms.demand._chances(*stock), terms.margin > 0
        own1, own2, given = terms.demand._sales(*stock)
        sold, mean = np.array([own1, own2]), terms.demand.mean
        profit = terms.revenue @ sold + terms.salvage @ (stock - sold) + terms.margin * given
        return Outcome(
            pd.Series(stock, names, name="stock"),
            float(profit - terms.cost @ (stock - terms.on_hand) - shortage @ mean),
            pd.Series([chances.F1, chances.F2 + substitutes * (chances.G - chances.F)], names),
            pd.Series((sold + [0, substitutes * given]) / mean, names),
            {name: float(chance) for name, chance in chances._asdict().items()},
            terms.gradient(stock),
            terms.hessian(stock),
        )


def _checked(model: Model) -> Model:
    shape = model.given.tolist(), model.serves.tolist(), model.buyable.tolist()
    if shape != ([0, 1, 0], [0, 1, 1], [True, True]):
        raise InputError("expected two products with costs and prices, the first serving both")
    if model.share is not None:
        raise InputError("this model has no shares; use substock.solve")
    own1, own2, margin = model.margin
    margin -= 1e-12 * abs(margin)  # a tie must not turn into a fault by rounding
    faults = {
        "a product is worth more left over than sold": min(own1, own2) < 0,
        "product 1 earns more from the customers of product 2 than from its own": margin > own1,
        "those who want product 2 are better served with product 1": margin > own2,
    }
    for fault, found in faults.items():
        if found:
            raise InputError(f"{fault}, so this order of serving is not best; use substock.solve")
    return model


@dataclass(frozen=True, eq=False)
class _Terms:
    """The numbers that decide the best stock, and the calculus on them."""

    cost: Floats
    revenue: Floats  # r: price plus shortage penalty
    salvage: Floats  # net
    fee: float
    on_hand: Floats
    demand: Normal | Copula | Density

    @property
    def margin(self) -> float:
        return max(self.revenue[1] - self.fee - self.salvage[0], 0.0)

    def gradient(self, stock: Floats) -> Floats:
        F1, F2, F, G = self.demand._chances(*stock)
        alone = self.revenue - self.cost - (self.revenue - self.salvage) * (F1, F2)
        return alone + self.margin * np.array([F1 - G, F - G])

    def _curvatures(self, stock: Floats) -> tuple[float, float, float, float]:
        """k1, k2 and k, from the vertical, horizontal and diagonal; and K, k times y1 - d1."""
        lines, m = self.demand._lines(*stock), self.margin
        own1, own2 = self.revenue - self.salvage
        k1 = (own1 - m) * lines.vertical + m * lines.vertical_below
        k2 = (own2 - m) * lines.horizontal + m * lines.horizontal_right
        return k1, k2, m * lines.diagonal, m * lines.diagonal_spare

    def hessian(self, stock: Floats) -> Floats:
        k1, k2, k, _ = self._curvatures(stock)
        return -np.array([[k1 + k, k], [k, k2 + k]])

    def pushes(self, stock: Floats) -> Floats:
        """How the gradient moves with each parameter, the stock held still."""
        F1, F2, F, G = self.demand._chances(*stock)
        k1, k2, k, spare = self._curvatures(stock)
        # Stretching a demand moves each point of a line by its distance from the mean.
        gap1, gap2 = stock - self.demand.mean
        used = self.margin > 0
        all_given, all_covered = used * (F1 - G), used * (G - F)
        return np.array(
            [
                [-1, 0],
                [0, -1],
                [1 - F1, 0],
                [all_given, 1 - F2 - all_covered],
                [F1 - all_given, all_covered],
                [0, F2],
                [k1 + k, k],
                [k, k2 + k],
                (np.array([k1 + k, k]) * gap1 - spare) / self.demand.std[0],
                (np.array([k, k2 + k]) * gap2 + spare) / self.demand.std[1],
            ]
        )

    def nudged(self, step: Floats) -> "_Terms":
        cost, price, salvage, mean, std = step.reshape(5, 2)
        return replace(
            self,
            cost=self.cost + cost,
            revenue=self.revenue + price,
            salvage=self.salvage + salvage,
            demand=self.demand._moved(mean, 1 + std / self.demand.std),
        )

    def best(self, start: Floats | None = None) -> Floats:
        """Newton's method, which takes a few steps where profit is curved; else bisection."""
        if not (self.cost > self.salvage).all():
            raise InputError("a leftover loses nothing, so no one stock is best: lower its salvage")
        stock = np.maximum(self.demand.mean if start is None else start, self.on_hand)
        flat = 1e-12 * (self.cost - self.salvage) + 1e-15 * self.revenue  # a slope's rounding
        for _ in range(25):
            slope = self.gradient(stock)
            free = (stock > self.on_hand) | (slope > 0)
            if (abs(slope * free) <= flat).all():
                return stock
            (a, b), (_, d) = np.where(np.outer(free, free), -self.hessian(stock), np.eye(2))
            if not a * d - b * b > 1e-12 * a * d:
                break
            step = np.array([[d, -b], [-b, a]]) @ (slope * free) / (a * d - b * b)
            step /= max(1, (abs(step) / self.demand.std).max())
            stock = np.maximum(stock + step, self.on_hand)
        top = 2 * self.demand._top.sum() + self.on_hand.sum()
        return best_pair(self.gradient, np.column_stack([self.on_hand, [top, top]]), 1e-14 * top)
