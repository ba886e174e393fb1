"""A sampled figure with its error."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from substock import checks
from substock.errors import InputError


@dataclass(frozen=True)
class Estimate:
    """A sample mean, its standard error and a confidence interval from `low` to `high`.

    >>> estimate = Estimate.of([9.0, 10.0, 11.0, 10.0])
    >>> f"{estimate:.1f}", float(estimate)
    ('10.0 ± 1.3', 10.0)
    """

    mean: float
    standard_error: float
    low: float
    high: float

    @classmethod
    def of(cls, samples: ArrayLike, confidence: float = 0.95) -> "Estimate":
        """Student's t interval for the mean of independent replications or batch means."""
        from scipy.special import stdtrit

        values = checks.array(samples, "samples")
        if values.ndim != 1 or values.size < 2:
            raise InputError("an interval needs a list of at least two finite samples")
        confidence = checks.number(confidence, "confidence", above=0, below=1)
        mean = float(values.mean())
        error = float(values.std(ddof=1) / np.sqrt(values.size))
        margin = error * float(stdtrit(values.size - 1, (1 + confidence) / 2))
        return cls(mean, error, mean - margin, mean + margin)

    @classmethod
    def of_series(cls, series: ArrayLike) -> "Estimate":
        """The mean of n periods that come in runs, with a 95% interval from √n batch means."""
        values = checks.array(series, "series").ravel()
        count = min(values.size, max(math.isqrt(values.size), 4))
        batches = cls.of([batch.mean() for batch in np.array_split(values, count)] if count else [])
        # Batches may differ in length by one, so their mean is not quite the series'.
        mean, margin = float(values.mean()), batches.high - batches.mean
        return cls(mean, batches.standard_error, mean - margin, mean + margin)

    def __float__(self) -> float:
        return float(self.mean)

    def __format__(self, spec: str) -> str:
        spec = spec or ".4g"
        if np.isclose(self.high - self.mean, self.mean - self.low, atol=0):
            return f"{self.mean:{spec}} ± {self.high - self.mean:{spec.lstrip('+')}}"
        return f"{self.mean:{spec}} ({self.low:{spec}} to {self.high:{spec}})"

    def __str__(self) -> str:
        return format(self)
