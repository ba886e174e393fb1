"""Customers who arrive one by one, or together, or at a pace that changes."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.sparse import csgraph

from substock import checks, wording
from substock.checks import Floats
from substock.errors import InputError


class Event(NamedTuple):
    rate: float
    wants: tuple[str, ...]
    before: int
    after: int


class Arrivals:
    """Demand as a marked Markovian arrival process.

    Args:
        events: Each is `(rate, wants)` or `(rate, wants, before, after)`. `wants` is a product's
            name or a list of names, one for each unit. The longer form happens only while the
            market is in the regime `before`, and leaves it in `after`; it may want nothing.
            Regimes have any labels, and the short form happens in all of them.

    >>> shop = Arrivals([(2, "left"), (2, "right"), (1, ["left", "right"])])
    >>> shop.rate
    {'left': 3.0, 'right': 3.0}
    """

    def __init__(self, events: Iterable[tuple]) -> None:
        rows = [_checked(event) for event in (events if isinstance(events, Iterable) else [events])]
        labels = dict.fromkeys(label for row in rows for label in row[2:])
        regime = {label: at for at, label in enumerate(labels)}
        self._regimes = max(len(regime), 1)
        always = [(at, at) for at in range(self._regimes)]
        self._events = [
            Event(rate, wants, *change)
            for rate, wants, *ends in rows
            for change in ([(regime[ends[0]], regime[ends[1]])] if ends else always)
            if rate > 0
        ]
        moves = self._matrix()
        if csgraph.connected_components(moves > 0, connection="strong")[0] > 1:
            raise InputError("arrivals: every regime must be reachable from every other")
        self._generator = moves - np.diag(moves.sum(axis=1))
        balance = self._generator.T.copy()
        balance[0] = 1.0
        self._shares = np.linalg.solve(balance, np.eye(self._regimes)[0])
        names = dict.fromkeys(name for row in rows for name in row[1])
        self._rate = {name: float(self._shares @ self._matrix(name).sum(axis=1)) for name in names}
        if not any(self.rate.values()):
            raise InputError("arrivals: there is no demand")

    @property
    def rate(self) -> dict[str, float]:
        """λ, the mean demand for each product in a unit of time."""
        return dict(self._rate)

    @classmethod
    def poisson(cls, rate: Mapping[str, float] | pd.Series, correlation: float = 0.0) -> "Arrivals":
        """Poisson demand for each product; for two products, with a correlation ρ.

        ρ is that of the demands over a long time, and each alone stays exactly Poisson. Above 0,
        pairs arrive at the rate ρ√(λ₁λ₂). Below 0, a demand for the first product puts off
        those for the second; that reaches -√(λ₁λ₂) / (√λ₁ + √λ₂)², or -1/4 at equal rates.

        >>> rivals = Arrivals.poisson({"tea": 1, "coffee": 1}, correlation=-0.2)
        >>> round(rivals.correlation("tea", "coffee", window=1e4), 3)
        -0.2
        """
        if not isinstance(rate, Mapping | pd.Series):
            raise InputError("rate: expected a rate for each product by name, or Arrivals")
        checks.entries_by_name(rate, dict.fromkeys(map(str, rate.keys())), "rate")  # none twice
        alone = cls([(value, str(name)) for name, value in rate.items()])
        if checks.number(correlation, "correlation") == 0:
            return alone
        if len(alone.rate) != 2 or not all(alone.rate.values()):
            raise InputError("a correlation needs two products with demand; for more, list events")
        (one, a), (other, b) = alone.rate.items()
        scale = math.sqrt(a * b)
        low, high = -scale / (a + b + 2 * scale), min(a, b) / scale
        if not low - 1e-12 <= correlation <= high + 1e-12:
            raise InputError(
                f"at these rates the correlation must lie between {low:.4g} and {high:.4g}, "
                f"not {correlation}"
            )
        if correlation > 0:
            both = min(a, b) if correlation > high - 1e-12 else correlation * scale
            return cls([(a - both, one), (b - both, other), (both, [one, other])])
        # The second demand comes only while the market is active, a part q of the time, and then
        # draws the regime afresh: so its past says nothing of its future. The first makes the
        # market quiet, which is forgotten at the rate a / (1 - q) + b / q.
        forgetting = -scale / correlation
        middle = forgetting + b - a
        q = 2 * b / (middle + math.sqrt(max(middle**2 - 4 * forgetting * b, 0)))
        return cls(
            [
                (a, one, "active", "quiet"),
                (a, one, "quiet", "quiet"),
                (b, other, "active", "active"),
                (b * (1 - q) / q, other, "active", "quiet"),
                (forgetting * q, [], "quiet", "active"),
            ]
        )

    def correlation(self, one: str, other: str, *, window: float) -> float:
        """The correlation of two products' demands over a stretch of time of length `window`.

        >>> Arrivals([(3, "a"), (3, "b"), (1, ["a", "b"])]).correlation("a", "b", window=1)
        0.25
        """
        window, one, other = checks.number(window, "window", above=0), str(one), str(other)
        for name in (one, other):
            if not self.rate.get(name):
                raise InputError(f"arrivals: there is no demand for {name!r}")
        # A corner of this exponential is ∫ (window - t) (exp(Gt) - its limit) dt.
        size, limit = self._regimes, np.outer(np.ones(self._regimes), self._shares)
        blocks = np.eye(3 * size, k=size)
        blocks[:size, :size] = self._generator - limit
        memory = linalg.expm(blocks * window)[:size, -size:] @ (np.eye(size) - limit)

        def covariance(i: str, j: str) -> float:
            first, second = self._matrix(i), self._matrix(j)
            lagged = first @ memory @ second + second @ memory @ first
            return self._shares @ (window * self._matrix(i, j) + lagged).sum(axis=1)

        variances = covariance(one, one) * covariance(other, other)
        return float(covariance(one, other) / math.sqrt(variances))

    def _matrix(self, *names: str) -> Floats:
        """Rates from regime to regime, each times the units that it wants of each of `names`."""
        matrix = np.zeros((self._regimes,) * 2)
        for rate, wants, before, after in self._events:
            matrix[before, after] += rate * math.prod(map(wants.count, names))
        return matrix

    def __repr__(self) -> str:
        rates = ", ".join(f"{name} {rate:.4g}" for name, rate in self.rate.items())
        return f"<Arrivals: {rates}; {wording.counted(self._regimes, 'regime')}>"


def _checked(event: Any) -> tuple:
    if not isinstance(event, tuple | list) or len(event) not in (2, 4):
        raise InputError(
            f"arrivals: expected (rate, wants) or (rate, wants, before, after), not {event!r}"
        )
    rate, wants, *ends = event
    rate = checks.number(rate, f"the rate for {wants!r}", at_least=0)
    units = list(wants) if pd.api.types.is_list_like(wants) else [] if wants is None else [wants]
    if isinstance(wants, Mapping) or not all(isinstance(name, Hashable) for name in units + ends):
        raise InputError(f"arrivals: expected a name for each unit and regime, not {event!r}")
    return rate, tuple(map(str, units)), *ends
