"""Expected profit by quadrature, for two products of which one may stand in for the other.

If a share a of those who miss the wanted product w accept the given product g, it sells them

    W = min(a (D_w - y_w)⁺, (y_g - D_g)⁺).

The mean of W is the integral over t > 0 of the chance that W exceeds t.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import roots_sh_legendre

from substock.checks import Floats
from substock.distributions import Distribution
from substock.papers import Levels, plain_model
from substock.problem import Problem

_NODES, _WEIGHTS = roots_sh_legendre(4)


def integral(function: Callable[[Floats], Floats], end: float, knots: Floats) -> float:
    """From 0 to `end`, by Gauss-Legendre quadrature on each piece between knots."""
    edges = np.sort(np.concatenate([[0, end], knots[(knots > 0) & (knots < end)]]))
    widths = edges[1:] - edges[:-1]
    return float(widths @ function(edges[:-1, None] + widths[:, None] * _NODES) @ _WEIGHTS)


class Pair:
    """P(y). `method` says how the demands combine, as in `dutta.expected_profit`."""

    def __init__(self, problem: Problem, laws: list[Distribution], method: str) -> None:
        model = self.model = plain_model(problem)
        self.names, self.laws, self.method = problem._names, laws, method
        self.share = 1.0 if model.share is None else model.share[2]
        self.wanted, self.given = model.serves[2], model.given[2]
        self.means = np.array([law.positive_mean for law in laws])
        # The distribution function of a fuzzy number is straight between its corners.
        self._knots = [np.array(getattr(law.law, "_corners", None) or law.knots) for law in laws]

    def __call__(self, stock: Floats, substitute: bool = True) -> float:
        sales = stock - list(map(integral, (law.cdf for law in self.laws), stock, self._knots))
        shortage = max(self.means[self.wanted] - sales[self.wanted], 0.0)
        switched = self._switched(stock, shortage) if substitute and self.share else 0.0
        margin = self.model.margin @ np.append(sales, switched)
        return float(self.model.idle_profit(stock, self.means) + margin)

    def levels(self, stock: Floats, substitute: bool = True) -> Levels:
        return Levels(pd.Series(stock, self.names.copy(), name="stock"), self(stock, substitute))

    def knots(self, stock: Floats) -> Floats:
        """The values of t between which `asked` and `spare` are smooth."""
        wanted, given = (self._knots[i] - stock[i] for i in (self.wanted, self.given))
        return np.append(self.share * wanted, -given)

    def _switched(self, stock: Floats, mean_shortage: float) -> float:
        """E W."""
        most, knots = stock[self.given], self.knots(stock)

        def asked(t: Floats | float) -> Floats:
            return 1 - self.laws[self.wanted].cdf(stock[self.wanted] + t / self.share)

        def spare(t: Floats | float) -> Floats:
            return self.laws[self.given].cdf(most - t)

        def both(t: Floats | float) -> Floats:
            return asked(t) + spare(t) - 1

        if self.method == "mean shortage":
            return integral(spare, min(self.share * mean_shortage, most), knots)
        if self.method == "independent":
            return integral(lambda t: asked(t) * spare(t), most, knots)
        # For comonotone demands, the two events overlap as little as their chances allow.
        if both(0.0) <= 0:
            return 0.0
        end = most if both(most) >= 0 else brentq(both, 0, most, maxiter=500)
        return integral(both, end, knots)
