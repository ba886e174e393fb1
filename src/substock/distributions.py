"""One product's demand, read alike from every kind of SciPy distribution."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from substock.checks import Floats
from substock.errors import InputError

MAX_GRID, _SHORT_GRID = 4_000_000, 1000
_TAIL = 1e-13  # the probability that a grid may leave out, at either end
_MOST_STEPS = 100_000  # of a discrete F that are followed one by one


class Distribution:
    """A frozen or new-style SciPy distribution, or anything else with a quantile function.

    Negative values are kept as they stand, except where a method says otherwise.

    Args:
        law: What the user gave. Only sampling can do without its `cdf` and `mean`.
        title: Names it in errors.
        truncated: Condition it on being at least zero.
    """

    def __init__(self, law: Any, title: str = "demand", truncated: bool = False) -> None:
        self.law, self._title = law, title
        self._family = getattr(law, "dist", law)
        self._cut_off = 0.0  # the probability that truncation removes
        self._inverse: Any = getattr(law, "ppf", None) or getattr(law, "icdf", None)
        if self._inverse is None:
            raise InputError(
                f"{title} needs a distribution, such as SciPy's stats.poisson(6), "
                f"not {type(law).__name__}"
            )
        try:
            with np.errstate(invalid="ignore"):
                median = self._inverse(0.5)
        except TypeError:  # a family such as stats.poisson, without its parameters
            median = np.nan
        if np.ndim(median) or not math.isfinite(median):
            raise InputError(f"{title} needs a distribution with one valid number a parameter")
        self._median = float(median)
        if truncated:
            self._cut_off = self.negative

    @cached_property
    def discrete(self) -> bool:
        """Whether F is a staircase."""
        if hasattr(self.law, "ppf"):
            return hasattr(self._family, "pmf")
        # Every new-style distribution has a `pmf`, and a transformed one fails when it is called.
        return any(kind.__name__ == "DiscreteDistribution" for kind in type(self.law).__mro__)

    @cached_property
    def negative(self) -> float:
        """The probability of a value below zero, before any truncation."""
        return float(self._plain_cdf(np.array(-1e-9 if self.discrete else 0.0)))

    def quantile(self, level: ArrayLike) -> Floats:
        """The smallest y with F(y) >= level."""
        levels = self._cut_off + (1 - self._cut_off) * np.asarray(level, dtype=float)
        if levels.size > 1000 and self.discrete and levels.max() <= self._steps[-1]:
            # One table of F serves all, where SciPy would search anew for each level.
            return self.knots[np.searchsorted(self._steps, levels.clip(1e-300))]
        with np.errstate(all="ignore"):
            values = np.asarray(self._search(levels), dtype=float)
        if self.discrete and hasattr(self.law, "support"):  # SciPy puts level 0 one below it
            values = np.maximum(values, self.law.support()[0])
        if np.isnan(values).any():
            at = levels[np.isnan(values)].flat[0]
            raise InputError(f"{self._title}: the distribution gives no quantile at {at:.15g}")
        return np.maximum(values, 0.0) if self._cut_off else values

    ppf = quantile

    def cdf(self, values: ArrayLike) -> Floats:
        """F, a true staircase where the distribution is discrete."""
        below = self._plain_cdf(np.asarray(values, dtype=float))
        cut_off = self._cut_off
        return np.maximum(below - cut_off, 0.0) / (1 - cut_off) if cut_off else below

    def pdf(self, values: ArrayLike) -> Floats:
        """The density."""
        if self.discrete:
            raise InputError(
                f"{self._title} needs a distribution with a density, not a discrete one"
            )
        density = self._method("pdf")(np.asarray(values, dtype=float))
        kept = np.greater_equal(values, 0) if self._cut_off else 1
        return density * kept / (1 - self._cut_off)

    @cached_property
    def mean(self) -> float:
        """E D."""
        with np.errstate(all="ignore"):  # SciPy works out higher moments too, which may not exist
            mean = float(self._method("mean")())
        if not math.isfinite(mean):
            raise InputError(f"{self._title}: the distribution has no finite mean")
        return Distribution(self.law).positive_mean / (1 - self._cut_off) if self._cut_off else mean

    @cached_property
    def positive_mean(self) -> float:
        """E D⁺: the mean when negative demand counts as none."""
        return self.mean + float(self.leftover(0.0))

    def leftover(self, stock: ArrayLike) -> Floats:
        """E (y - D)⁺, which is the area under F up to y, for each y in `stock`."""
        ends = np.asarray(stock, dtype=float)
        cuts = np.union1d(self.knots[self.knots < ends.max()], ends)
        # Gauss-Legendre quadrature; on one step of a staircase, its midpoint is enough.
        nodes, weights = np.polynomial.legendre.leggauss(1 if self.discrete else 8)
        half = np.diff(cuts) / 2
        areas = self.cdf(cuts[:-1, None] + half[:, None] * (1 + nodes)) @ weights * half
        return np.append(0, areas.cumsum())[np.searchsorted(cuts, ends)]

    def sales(self, stock: ArrayLike) -> Floats:
        """E min(D⁺, y), for each y >= 0 in `stock`."""
        leftover = self.leftover(np.append(stock, 0.0))
        return stock - (leftover[:-1] - leftover[-1]).reshape(np.shape(stock))

    @cached_property
    def landmarks(self) -> Floats:
        """Quantiles that crowd into both tails, so that F is smooth between neighbours."""
        tail = 0.5 ** np.arange(6, 44, 0.5)
        upper = 1 - tail[tail > 1e-6 * self.discrete]  # SciPy may find these by adding up steps
        marks = self.quantile(np.r_[tail, np.linspace(0, 1, 65), upper])
        return np.unique(marks[np.isfinite(marks)])

    @cached_property
    def knots(self) -> Floats:
        """Rising points that span the distribution: every step of F, or its landmarks and more."""
        if self._listed is not None:
            return self._listed
        marks = self.landmarks
        if self.discrete:
            # A long support is followed from where F has begun to rise.
            low = max(marks[0], float(self.quantile(_TAIL)) - 100)
            count = min(3 * (marks[-1] - low) + 30, _MOST_STEPS)
            return np.union1d(marks, low + np.arange(count))
        # No quantile falls in a gap, such as a histogram's empty bin, so even steps are added.
        edges = getattr(self._family, "_hbins", ())
        low, high = self.quantile([0.001, 0.999])
        return np.unique(np.r_[marks, np.linspace(low, high, 128), edges])

    def on_grid(self, step: float) -> Floats:
        """The probabilities that demand rounds to 0, 1, 2, ... steps; negative demand is none."""

        def below_edges(top: float) -> Floats:
            return np.maximum.accumulate(self.cdf((np.arange(math.ceil(top / step)) + 0.5) * step))

        # SciPy takes about as long for one value as for a short grid, which often is enough.
        top, tail = min(4 * max(self._median, step), _SHORT_GRID * step), 1.0
        if (left := 1 - (below := below_edges(top))[-1]) > _TAIL:
            # Doubling is safe where the quantile function is slow or inexact so near to 1. A sum
            # of probabilities may stall just short of 1.
            while left > _TAIL and not left == tail < 1e-8:
                if (top := 2 * top) / step > MAX_GRID:
                    raise InputError(
                        f"{self._title} reaches over {MAX_GRID:,} steps of {step:g}: use a larger "
                        "step, or a distribution with a lighter tail"
                    )
                left, tail = float(1 - self.cdf(top)), left
            below = below_edges(top)
        edges = np.concatenate([[0.0], below[below < 1 - max(left, _TAIL)], [1.0]])
        return edges[1:] - edges[:-1]

    @cached_property
    def _listed(self) -> Floats | None:
        """The values of `stats.rv_discrete(values=...)`, which need not be whole."""
        values = getattr(self._family, "xk", None)
        return None if values is None else values - values[0] + float(self.law.support()[0])

    @cached_property
    def _steps(self) -> Floats:
        """F at the knots, if they are all of its steps."""
        complete = self.knots.size < _MOST_STEPS
        return np.maximum.accumulate(self._plain_cdf(self.knots)) if complete else np.zeros(1)

    def _search(self, levels: Floats) -> Floats:
        """Where SciPy would find a root for each level in turn, all are found together."""
        inner = (levels > 1e-9) & (levels < 1 - 1e-9)
        if inner.sum() < 50 or self.discrete or not self._lacks("_ppf"):
            return self._inverse(levels)
        from scipy.optimize.elementwise import find_root

        values, wanted = np.empty(levels.shape), levels[inner]
        low, high = self._inverse([wanted.min() / 2, (1 + wanted.max()) / 2])
        values[inner] = find_root(lambda y, u: self.law.cdf(y) - u, (low, high), args=(wanted,)).x
        values[~inner] = self._inverse(levels[~inner])
        return values

    def _lacks(self, formula: str) -> bool:
        """Whether the family inherits SciPy's slow general method."""
        method = getattr(type(self._family), formula, None)
        return getattr(method, "__qualname__", "").startswith(("rv_generic.", "rv_discrete."))

    def _plain_cdf(self, values: Floats) -> Floats:
        if self.discrete and self._listed is None:
            # Between two values that they take, some of SciPy's interpolate or give NaN.
            values = self._median + np.floor(values - self._median + 1e-12)
            if self._lacks("_cdf"):  # it would add up the steps anew for each value
                low, high = self.law.support()
                steps = values.clip(low - 1, high) - low + 1
                if steps.size and steps.max() < MAX_GRID:
                    masses = self.law.pmf(low + np.arange(steps.max()))
                    return np.append(0, masses.cumsum().clip(0, 1))[steps.round().astype(int)]
        with np.errstate(all="ignore"):
            below = np.asarray(self._method("cdf")(values), dtype=float)
        if np.isnan(below).any():
            at = values[np.isnan(below)].flat[0]
            raise InputError(f"{self._title}: the distribution gives no probability at {at:g}")
        return below.clip(0, 1)

    def _method(self, name: str) -> Any:
        if not hasattr(self.law, name):
            raise InputError(f"{self._title} needs a distribution with `{name}`, such as SciPy's")
        return getattr(self.law, name)
