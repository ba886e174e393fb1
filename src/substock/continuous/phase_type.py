"""Lead times that a Markov chain can carry."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from substock import checks, wording
from substock.errors import InputError

_MOST_PHASES = 100


class PhaseType:
    """The time that an order takes to pass through phases of exponential length.

    Args:
        start: α, the chance of starting in each phase.
        generator: T. Entry (a, b) is the rate of moving from phase a to phase b, and entry (a, a)
            is minus the rate of leaving a. What a row lacks to sum to 0 is the rate of delivery.
            If it is a DataFrame, its rows and a Series `start` are matched to its columns.

    Attributes:
        mean: α(-T)⁻¹1.
        cv: The standard deviation over the mean.

    >>> make_then_ship = PhaseType([1, 0], [[-1, 1], [0, -0.5]])
    >>> make_then_ship
    <PhaseType: mean 3, cv 0.745, 2 phases>
    """

    def __init__(self, start: ArrayLike, generator: ArrayLike) -> None:
        if isinstance(generator, pd.DataFrame):
            phases = generator.columns
            if set(generator.index) == set(phases):
                generator = generator.loc[phases]
            if isinstance(start, pd.Series) and set(start.index) == set(phases):
                start = start.loc[phases]
        first, rates = checks.array(start, "start"), checks.array(generator, "generator")
        if first.ndim != 1 or rates.shape != (first.size,) * 2:
            raise InputError("a phase-type generator needs a finite row and column for each phase")
        if not ((first >= 0).all() and abs(first.sum() - 1) <= 1e-9):
            raise InputError("the chances of starting in each phase must sum to 1, none negative")
        leaving = -rates.diagonal()
        self._onward = rates + np.diag(leaving)
        delivery = -rates.sum(axis=1)
        self._delivery = np.where(np.abs(delivery) <= 1e-12 * leaving, 0.0, delivery)
        if (self._onward < 0).any() or (self._delivery < 0).any():
            raise InputError(
                "a phase-type generator may be negative only on its diagonal, and no row may sum "
                "to more than 0"
            )
        ends = self._delivery > 0
        for _ in first:
            ends = ends | (self._onward @ ends > 0)
        if not ends.all():
            raise InputError(f"an order in phase {np.argmin(ends) + 1} would never be delivered")
        self._start = first / first.sum()
        remaining = np.linalg.solve(-rates, np.ones(first.size))
        self.mean = float(self._start @ remaining)
        self.cv = math.sqrt(2 * self._start @ np.linalg.solve(-rates, remaining) / self.mean**2 - 1)

    @classmethod
    def fit(cls, mean: float, cv: float = 1.0) -> "PhaseType":
        """A lead time with this mean and coefficient of variation; by default exponential.

        Below 1 it is k = ⌈1/cv²⌉ equal phases in a row, of which the first may be skipped. Above
        1 it is a quick or a slow exponential, each of which makes up half of the mean.

        >>> PhaseType.fit(2, cv=0.5), PhaseType.fit(2, cv=3)
        (<PhaseType: mean 2, cv 0.5, 4 phases>, <PhaseType: mean 2, cv 3, 2 phases>)
        """
        mean, cv = checks.number(mean, "the mean lead time", above=0), checks.number(cv, "cv")
        if not _MOST_PHASES**-0.5 <= cv <= 100:
            raise InputError(
                f"cv must lie between {_MOST_PHASES**-0.5:g} and 100, not {cv}; "
                "give a constant lead time as a number"
            )
        square = cv**2
        if square > 1:
            quick = (1 + math.sqrt((square - 1) / (square + 1))) / 2
            chances = np.array([quick, 1 - quick])
            return cls(chances, np.diag(-2 * chances / mean))
        k = math.ceil(1 / square - 1e-9)
        start = np.eye(k)[0]
        if k * square > 1 + 1e-9:
            skip = (k * square - math.sqrt(k * (1 + square - k * square))) / (1 + square)
            start[:2] = 1 - skip, skip
        return cls(start, (np.eye(k, k, 1) - np.eye(k)) * (start @ np.arange(k, 0, -1)) / mean)

    def __repr__(self) -> str:
        phases = wording.counted(self._start.size, "phase")
        return f"<PhaseType: mean {self.mean:.4g}, cv {self.cv:.3g}, {phases}>"
