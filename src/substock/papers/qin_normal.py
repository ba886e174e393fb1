"""The integrals of `qin_regions` for demands whose normal scores are jointly normal."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, owens_t

from substock.checks import Floats
from substock.demand import as_forecast
from substock.distributions import Distribution
from substock.errors import InputError
from substock.papers.qin_regions import Chances, Density, Lines, Movable, rule

_FAR = 8.5  # a normal score beyond which a double cannot tell a probability from 1
_NEVER_NEGATIVE = 4.0  # standard deviations from zero, where a normal's tail is only 3e-5


def joint_demand(demand: Any, names: Any) -> "Density | Normal | Copula":
    """The quickest way to integrate a distribution of two demands, given in any form."""
    if isinstance(demand, Density):
        return demand
    forecast = as_forecast(demand, names)
    laws, rho = [forecast._marginals[name] for name in names], forecast._correlation[0, 1]
    if any(law.discrete or law.negative == 1 for law in laws) or not abs(rho) < 1 - 1e-9:
        raise InputError(
            "demand: discrete, zero or perfectly correlated demands have no joint density; "
            "sample them and use substock.solve"
        )
    if {type(getattr(law.law, "dist", law.law)).__name__ for law in laws} <= {"norm_gen", "Normal"}:
        given = [law.law for law in laws]
        mean = np.array([float(law.mean()) for law in given])
        std = np.array([(getattr(law, "std", None) or law.standard_deviation)() for law in given])
        # A Forecast counts negative demand as none. SciPy's joint normal has no such rule.
        whole = hasattr(demand, "cov") and (mean >= 2 * std).all()
        if whole or (mean >= _NEVER_NEGATIVE * std).all():
            return Normal(mean, std, rho)
        if hasattr(demand, "cov"):
            raise InputError(
                "demand: a normal whose mean is under two standard deviations is too often "
                "negative; give a Forecast, which counts that as no demand"
            )
    return Copula(laws, rho)


class Normal(Movable):
    """The bivariate normal in closed form, its negative tails included."""

    def __init__(self, mean: Floats, std: Floats, rho: float) -> None:
        self.mean, self.std, self._rho, self._top = mean, std, rho, mean + 10 * std

    def _scores(self, y1: float, y2: float) -> tuple[float, ...]:
        """Of y1, y2 and their sum; the sum's deviation, and its correlations with D1 and D2."""
        (mean1, mean2), (std1, std2), rho = self.mean.tolist(), self.std.tolist(), self._rho
        std = math.sqrt(std1**2 + 2 * rho * std1 * std2 + std2**2)
        scores = (y1 - mean1) / std1, (y2 - mean2) / std2, (y1 + y2 - mean1 - mean2) / std
        return *scores, std, (std1 + rho * std2) / std, (std2 + rho * std1) / std

    def _chances(self, y1: float, y2: float) -> Chances:
        z1, z2, z, _, rho1, _ = self._scores(y1, y2)
        return Chances(ndtr(z1), ndtr(z2), _both(z1, z2, self._rho), _both(z1, z, rho1))

    def _lines(self, y1: float, y2: float) -> Lines:
        z1, z2, z, std, rho1, _ = self._scores(y1, y2)
        f1, f2, total = _pdf(z1) / self.std[0], _pdf(z2) / self.std[1], _pdf(z) / std
        room = _given(z1, z, rho1)
        spare = self.std[0] * math.sqrt(1 - rho1**2) * _leftover(room)
        below, right = ndtr(_given(z2, z1, self._rho)), ndtr(-_given(z1, z2, self._rho))
        return Lines(f1, f1 * below, f2, f2 * right, total * ndtr(room), total * spare)

    def _sales(self, y1: float, y2: float) -> tuple[float, float, float]:
        """Mean own sales of each product, and mean units substituted."""
        z1, z2, z, _, rho1, rho2 = self._scores(y1, y2)
        std1, std2 = self.std
        # Above the diagonal all that is spare is given; below it, all that is short.
        given = std1 * _excess(-z1, z, -rho1) + std2 * _excess(z2, -z, -rho2)
        return y1 - std1 * _leftover(z1), y2 - std2 * _leftover(z2), given


class Copula(Movable):
    """Any two densities, joined by a Gaussian copula. Negative demand counts as none.

    Given one demand, the score of the other is normal, so each integral runs along one line.
    """

    def __init__(self, laws: list[Distribution], rho: float) -> None:
        self._laws, self._rho = laws, rho
        self._knots = [np.union1d(law.knots.clip(0), 0) for law in laws]
        self._top = np.array([knots[-1] for knots in self._knots])
        self.mean = np.array([law.positive_mean for law in laws])
        rules = [rule(knots, 8) for knots in self._knots]
        squares = [2 * w @ (d * (1 - law.cdf(d))) for law, (d, w) in zip(laws, rules, strict=True)]
        self.std = np.sqrt(squares - self.mean**2)

    def _score(self, product: int, demand: ArrayLike) -> Floats:
        demand = self._unmoved(product, demand)
        return ndtri(self._laws[product].cdf(demand) * (demand >= 0)).clip(-_FAR, _FAR)

    def _density(self, product: int, demand: ArrayLike) -> Floats:
        demand = self._unmoved(product, demand)
        density = np.where(demand > 0, self._laws[product].pdf(demand), 0.0)
        return np.nan_to_num(density, posinf=0.0) / self._stretch[product]

    def _diagonal(self, y1: float, y2: float) -> tuple[Floats, ...]:
        """A rule along it: d1, weights of length and of D1's probability, and both scores."""
        knots1, knots2 = (self._offset[i] + self._stretch[i] * self._knots[i] for i in (0, 1))
        cuts = np.unique(np.r_[knots1, y1 + y2 - knots2, y1].clip(min(y1, knots1[0]), y1))
        nodes, length = (part.reshape(-1, 8) for part in rule(cuts, 8))
        # Each piece gets its exact probability, which a rule misses where the density has a pole.
        below = ndtr(self._score(0, cuts))
        chance = length * self._density(0, nodes) + 1e-300
        chance *= (np.diff(below) / chance.sum(axis=1))[:, None]
        d1 = nodes.ravel()
        return d1, length.ravel(), chance.ravel(), self._score(0, d1), self._score(1, y1 + y2 - d1)

    def _none(self, y1: float, y2: float) -> tuple[Floats, Floats]:
        """The scores where the diagonal meets the days on which D1 is none."""
        none = self._offset[0]
        return self._score(0, min(none, y1)), self._score(1, y1 + y2 - none)

    def _chances(self, y1: float, y2: float) -> Chances:
        rho, z1, z2 = self._rho, self._score(0, y1), self._score(1, y2)
        _, _, chance, along1, along2 = self._diagonal(y1, y2)
        G = _both(*self._none(y1, y2), rho) + chance @ ndtr(_given(along2, along1, rho))
        return Chances(ndtr(z1), ndtr(z2), _both(z1, z2, rho), G)

    def _lines(self, y1: float, y2: float) -> Lines:
        rho, z1, z2 = self._rho, self._score(0, y1), self._score(1, y2)
        f1, f2 = float(self._density(0, y1)), float(self._density(1, y2))
        below, right = ndtr(_given(z2, z1, rho)), ndtr(-_given(z1, z2, rho))
        d1, _, chance, along1, along2 = self._diagonal(y1, y2)
        copula = _pdf(_given(along2, along1, rho)) / _pdf(along2) / math.sqrt(1 - rho**2)
        d1 = np.append(d1, self._offset[0])
        weight = np.append(chance * copula, ndtr(_given(*self._none(y1, y2), rho)))
        weight *= self._density(1, y1 + y2 - d1)
        return Lines(f1, f1 * below, f2, f2 * right, weight.sum(), weight @ (y1 - d1))

    def _sales(self, y1: float, y2: float) -> tuple[float, float, float]:
        """Over w units are substituted if D1 < y1 - w and D2 > y2 + w: integrate that chance."""
        _, length, _, along1, along2 = self._diagonal(y1, y2)
        own1, own2 = (float(law.sales(y)) for law, y in zip(self._laws, (y1, y2), strict=True))
        return own1, own2, length @ _both(along1, -along2, -self._rho)


def _pdf(z: Any) -> Any:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _leftover(z: float) -> float:
    """E (z - Z)⁺."""
    return _pdf(z) + z * ndtr(z)


def _given(h: Any, k: Any, rho: float) -> Any:
    """The score of X = h once Z = k is known, for standard normals with correlation rho."""
    return (h - rho * k) / math.sqrt(1 - rho**2)


def _both(h: Any, k: Any, rho: float) -> Any:
    """P(X <= h, Z <= k) by Owen's T function, far quicker than a general normal integral."""
    h, k = h + 1e-100, k + 1e-100  # the formula has a removable singularity at zero
    wedges = owens_t(h, _given(k, h, rho) / h) + owens_t(k, _given(h, k, rho) / k)
    return (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - wedges


def _excess(h: float, k: float, rho: float) -> float:
    """E[X - h; X > h, Z > k]."""
    edges = _pdf(h) * ndtr(-_given(k, h, rho)) + rho * _pdf(k) * ndtr(-_given(h, k, rho))
    return edges - h * _both(-h, -k, rho)
