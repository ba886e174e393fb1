"""Demand that is drawn afresh in every period, from a table or from a distribution."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from substock.checks import Floats, Integers
from substock.demand import Forecast, as_forecast, as_scenarios, is_distribution
from substock.errors import InputError
from substock.problem import Problem


class Source:
    """One period's demand: `rows` with their `chances`, or else a `forecast`."""

    def __init__(self, problem: Problem, demand: Any, weights: ArrayLike | None) -> None:
        self.names, self.forecast = problem._class_names, None
        if not is_distribution(demand):
            scenarios = as_scenarios(problem, demand, weights)
            self.rows, self.chances = scenarios.demand.T, scenarios.weights
        elif weights is not None:
            raise InputError("weights belong to a table of scenarios, not to a forecast")
        else:
            self.forecast = as_forecast(demand, self.names)
            self.marginals = self.forecast._marginals

    def part(self, classes: Integers) -> "Source":
        """The demand of some classes. A table's distinct rows are kept, by rising total."""
        part = copy(self)
        part.names = self.names[classes]
        vars(part).pop("mean", None)
        if self.forecast is None:
            rows, place = np.unique(self.rows[:, classes], axis=0, return_inverse=True)
            chances = np.bincount(place, self.chances)
            ranked = np.argsort(rows.sum(axis=1), kind="stable")
            ranked = ranked[chances[ranked] > 0]
            part.rows, part.chances = rows[ranked], chances[ranked].astype(np.float64)
        else:
            places = [list(self.forecast._marginals).index(name) for name in part.names]
            laws = {name: self.marginals[name] for name in part.names}
            part.forecast = Forecast(laws, self.forecast._correlation[np.ix_(places, places)])
        return part

    @cached_property
    def mean(self) -> Floats:
        """By class."""
        if self.forecast is None:
            return self.chances @ self.rows
        laws = [self.marginals[name] for name in self.names]
        if all(hasattr(each.law, "cdf") for each in laws):
            return np.array([each.positive_mean for each in laws])
        return self.windows(1, 2**16, np.random.default_rng(0))[0].mean(axis=1)

    def draw(self, size: int, generator: np.random.Generator) -> Floats:
        """`size` independent rows."""
        return self._from_uniform(generator.random((size, self._dimension)))

    def windows(self, periods: int, size: int, generator: np.random.Generator) -> Floats:
        """Periods x classes x paths, by scrambled Sobol points, which spread the paths evenly."""
        from scipy.stats import qmc

        uniform = qmc.Sobol(max(periods, 1) * self._dimension, rng=generator).random(size)
        rows = self._from_uniform(uniform.reshape(-1, self._dimension))
        return rows.reshape(size, max(periods, 1), -1).transpose(1, 2, 0)[:periods].copy()

    @property
    def _dimension(self) -> int:
        return 1 if self.forecast is None else len(self.names)

    def _from_uniform(self, uniform: Floats) -> Floats:
        if self.forecast is None:
            return self.rows[pick(self.chances, uniform[:, 0])]
        return self.forecast._from_uniform(uniform)[list(self.names)].to_numpy()


def pick(chances: Floats, uniform: Floats) -> Integers:
    """The outcome that each uniform number stands for."""
    cumulative = np.cumsum(chances)
    return np.searchsorted(cumulative, uniform * cumulative[-1], side="right")
