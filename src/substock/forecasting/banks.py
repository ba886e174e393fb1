"""The filters that are tried, and the settings that depend on a period's length.

docs/forecasting.md names the sales on which these numbers were chosen.
"""

from typing import NamedTuple

import numpy as np

from substock.checks import Floats, Integers

# The first entries of a state: the level, its slope, a brief and a lasting swing around it, and
# the coefficient on last year's surprise. Those of the features and the calendar follow.
LEVEL, SLOPE, BRIEF, LASTING, ECHO, FIRST_FEATURE = range(6)

# Four speeds, from a steady level to a random walk. A row divides the variance of a forecast's
# error into the drift of the level, of the brief swing and of the lasting one, and pure noise.
SPEEDS = np.array([
    [0.001, 0.02, 0.002, 1.10],
    [0.005, 0.15, 0.020, 0.70],
    [0.010, 0.50, 0.070, 0.25],
    [0.030, 0.05, 0.600, 0.04],
])  # fmt: skip


class Rhythm(NamedTuple):
    """Settings for one length of period. Deviations are of the logarithm of demand."""

    fading: tuple[float, float, float]  # what a period leaves of the slope and the two swings
    wander: float  # a factor on the drift of the level at the slower speeds
    slope: float  # the slope's prior deviation
    harmonics: tuple[int, int]  # of the year, for a product and for the index
    season: tuple[float, float, float]  # first harmonic's prior deviation: product, share, index
    smoothness: float  # that of harmonic k is smaller by k to this power
    discount: float  # what a period leaves of a filter's past losses
    peers: float  # the weight of its mean loss on all products, beside that on this one


DAYS = Rhythm((0.97, 0.7, 0.95), 1.0, 0.002, (2, 20), (0.2, 0.05, 0.25), 1.0, 0.995, 1.0)
WEEKS = Rhythm((0.97, 0.5, 0.94), 4.0, 0.005, (6, 26), (0.3, 0.03, 0.6), 0.6, 0.955, 0.5)
MONTHS = Rhythm((0.99, 0.3, 0.88), 10.0, 0.007, (6, 6), (0.5, 0.05, 0.5), 0.5, 0.985, 4.0)


class Bank(NamedTuple):
    """Filters for the products, or for their index: a few kinds, each at every speed."""

    prior: Floats  # filters x state: the variance before any sale
    drift: Floats  # filters x state: the variance added each period, in errors' variances
    noise: Floats  # by filter: that of an observation, likewise
    size: Integers  # by filter: how much of the state it uses
    on_index: np.ndarray  # by filter: whether it follows the product's share of the index
    fading: Floats  # what a period leaves of the level, the slope and the swings
    pattern: Floats  # by state: 1 for the features, and for the weekday or else the time of year
    echo: float  # the part of last year's surprise that is at first expected again
    discount: float
    peers: float
    year: int  # in periods
    harmonics: int


def banks(year: float, features: int) -> tuple[Bank, Bank]:
    """The products' bank and the index's, for `year` periods a year."""
    rhythm = DAYS if year > 100 else WEEKS if year > 20 else MONTHS
    weekdays = FIRST_FEATURE + features
    waves = weekdays + 7 * (year > 365)

    def bank(kinds: list[tuple[bool, float]], harmonics: int, echo: float) -> Bank:
        harmonics = min(harmonics, int(year // 2))
        smaller = np.repeat(1.0 + np.arange(harmonics), 2) ** -rhythm.smoothness
        rows = []
        for kind, (on_index, season) in enumerate(kinds):
            for speed, (level, brief, lasting, noise) in enumerate(SPEEDS):
                flat = kind == 0 and speed in (0, 3)  # hardly any weekday pattern
                trending = speed % 2
                deviation, drift = np.zeros((2, waves + smaller.size))
                deviation[LEVEL], deviation[SLOPE] = 1.0, rhythm.slope * (1 + 5 * trending)
                deviation[ECHO] = 0.3 * (not on_index)
                deviation[FIRST_FEATURE:weekdays] = 0.5
                # A share departs from the index's week by less than a product does from a flat one.
                deviation[weekdays:waves] = 0.15 if on_index else 0.05 if flat else 0.6
                deviation[waves:] = season * smaller
                level = min(level * rhythm.wander, 0.1 if year <= 20 else 0.03)
                drift[:ECHO] = level, 1e-5 * rhythm.wander**2 * trending, brief, lasting
                drift[weekdays:waves], drift[waves:] = 5e-4 * noise, 1e-5 * rhythm.wander**2
                rows.append((deviation**2, drift, noise, drift.size if season else waves, on_index))
        prior, drift, noise, size, on = map(np.array, zip(*rows, strict=True))
        place = np.arange(drift.shape[1])
        pattern = 1.0 * (place >= FIRST_FEATURE) * ((place < waves) | (waves == weekdays))
        common = pattern, echo, rhythm.discount, rhythm.peers, round(year), harmonics
        return Bank(prior, drift, noise, size, on, np.array([1.0, *rhythm.fading]), *common)

    own, share, index = rhythm.season
    products = [(False, 0.0), (False, own), (True, share)]
    indices = [(False, index / (5 if rhythm is DAYS else 2.5)), (False, index)]
    return bank(products, rhythm.harmonics[0], 0.3), bank(indices, rhythm.harmonics[1], 0.45)
