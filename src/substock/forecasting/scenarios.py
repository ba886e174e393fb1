"""From a forecast of the mean to scenarios, by replaying the joint errors of past forecasts."""

import numpy as np
from scipy.special import gammainc, gammaincinv, ndtr, ndtri

from substock.checks import Floats
from substock.forecasting.banks import LEVEL, SLOPE
from substock.forecasting.filtering import POWER

# Normal scores at which a forecast's quantiles are computed; those between are interpolated.
SCORES = np.linspace(-5, 5, 41)
_HALF_WEIGHT = 80  # an error this many periods old is drawn half as often as the latest
# A score mixes a period's own error with the sum of `_SUMMED` others and with pure noise.
# Beside the number of past errors, those two weigh as `_OTHERS` and `_NOISE`.
_OTHERS, _NOISE, _SUMMED = 16, 4, 4


def scores_of(
    sales: Floats,
    sold_out: np.ndarray,
    whole: np.ndarray,
    mean: Floats,
    dispersion: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Each past error as a normal score: randomised quantile residuals (Dunn and Smyth 1996).

    Sales fix the rank of demand in its forecast only within a range: a narrow one for a whole
    number, all above it after a sell-out, and any rank if the period was not seen.
    """
    shape, scale, edge = _gamma(mean, dispersion)
    low = np.where(whole, sales + edge - 1, sales).clip(0)
    high = np.where(whole, sales + edge, np.maximum(sales, 0.01 * mean))
    with np.errstate(invalid="ignore", divide="ignore"):
        low, high = gammainc(shape, low / scale), gammainc(shape, high / scale)
    unseen = np.isnan(sales) | (mean == 0)
    low[unseen], high[unseen | sold_out] = 0.0, 1.0
    return ndtri(low + (high - low) * rng.random(low.shape)).clip(SCORES[0], SCORES[-1])


def draw(
    past: Floats,
    mean: Floats,
    dispersion: Floats,
    whole: np.ndarray,
    gain: Floats,
    fading: Floats,
    count: int,
    seed: int,
) -> Floats:
    """Paths around `mean[period, product]`, each from a run of scores `past[period, product]`."""
    rng, size = np.random.default_rng(seed), len(past)
    recency = np.cumsum(1 / (_HALF_WEIGHT + np.arange(size)[::-1]))
    starts = np.searchsorted(recency, (rng.permutation(count) + 0.5) / count * recency[-1])
    # One product's past bias is mostly chance, or has been corrected since. Keep what all products
    # share, as far as it exceeds its own error (James and Stein). Shrink the spread halfway to 1.
    drawn = past[starts]
    bias, chance = drawn.mean(), 2 * drawn.mean(axis=1).var() / size + 1 / past.size
    bias = bias - chance / bias if bias**2 > chance else 0.0
    past = (past - drawn.mean(axis=0)) / np.sqrt(drawn.std(axis=0).clip(0.1))
    # Few errors say little of the tails, so they are blurred, as in a smoothed bootstrap.
    variances = np.array([size, _OTHERS / _SUMMED, _NOISE]) / (size + _OTHERS + _NOISE)
    own, others, noise = np.sqrt(variances)

    shape, _, edge = _gamma(mean, dispersion)
    # The cube root of a gamma quantile is nearly linear in the score (Wilson and Hilferty).
    roots = np.cbrt(gammaincinv(shape[..., None], ndtr(SCORES)) / shape[..., None])
    products = np.arange(mean.shape[1])
    paths, moved = np.empty((count, *mean.shape)), np.zeros((fading.size, *drawn.shape))
    for h in range(len(mean)):
        # Blurs come in opposite pairs, so that they leave the centre where it is.
        blur = others * past[rng.integers(size, size=(_SUMMED, (count + 1) // 2))].sum(axis=0)
        blur += noise * rng.standard_normal(blur.shape)
        scores = bias + own * past[(starts + h) % size] + np.vstack([blur, -blur])[:count]
        place = np.interp(scores, SCORES, np.arange(SCORES.size) * (1 - 1e-12))
        below = place.astype(int)
        low, high = roots[h, products, below], roots[h, products, below + 1]
        ratio = (low + (place - below) * (high - low)) ** 3
        factor = np.maximum(1 + moved.sum(axis=0) - moved[SLOPE], 0.0)
        paths[:, h] = mean[h] * factor * ratio
        # An error moves the path's later forecasts as it would move the filters.
        moved += gain.T[:, None] * (factor * (ratio - ratio.mean(axis=0)) * (mean[h] > 0))
        moved[LEVEL] += moved[SLOPE]
        moved *= fading[:, None, None]
    return np.where(whole, np.floor(paths + 1 - edge), paths)


def _gamma(mean: Floats, dispersion: Floats) -> tuple[Floats, Floats, Floats]:
    """The shape and scale of demand, and the fraction from which it is rounded up to whole units.

    Rounding from a half would take a fifth off a slow mover's mean; from a third it takes nothing.
    """
    shape = np.clip(mean ** (2 - POWER) / np.maximum(dispersion, 1e-100), 1e-3, 1e10)
    return shape, mean / shape, 0.5 - 0.17 / (1 + 3 * shape)
