"""Banks of Kalman filters on the logarithm of mean demand, weighted by their recent errors.

Each filter is a dynamic generalised linear model (West, Harrison and Migon 1985). Some follow a
product alone. The others follow its share of an index of all products, which has a bank of its
own: so a product with few sales borrows the weekday and the season from the rest.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from substock.checks import Floats, Integers
from substock.compiled import INNER, compiled, inner, outer
from substock.forecasting.banks import ECHO, FIRST_FEATURE, LEVEL, SLOPE, SPEEDS, Bank
from substock.forecasting.shelves import EVIDENCE, note, unconstrain
from substock.optimize.projection import dot

POWER = 1.3  # the variance of demand grows as its mean to this power
MEMORY = 36  # periods over which that variance is estimated
OUTLIER = 2.5  # deviations beyond which an error counts for no more (Huber's rule)
SHARPNESS = 0.4  # a filter's weight is exp(-SHARPNESS * its discounted deviance)
FAINT_WEEK, FAINT_YEAR = 0.15, 0.01  # a pattern of this size, in logarithms, is shrunk by half
GARROTE = 5  # a surprise is remembered if its square exceeds this many variances
DEEPEST = 0.05  # demand below this part of its forecast makes no larger error in logarithms
FLOOR = 0.02  # a mean stays above this part of the usual, so that sales can take up again
NOISIEST = 0.3  # drift grows with the variance over the squared mean, but no further than this
INDEX = np.int64(0)  # its one series; a plain 0 would have Numba compile each function twice

# Row by row through `dot`, the three loops over a covariance would slow a forecast by a fifth.
_vectorised = compiled(**INNER, fastmath=True)

# What the filters of one series know of it, beside their states.
SERIES = np.dtype(
    [
        (name, float)
        for name in (
            "seen",  # periods since the first sale in which demand showed
            "errors",  # how many of them the variance rests on
            "age",  # all periods since the first sale; before it, minus the number of zeros
            "usual",  # mean demand since then
            "square",  # the running mean of the squared error
            "size",  # and of the forecast to the POWER
            "censored",  # and of selling out
            "outliers",  # in a row, signed
            "share",  # of the index, as forecast for this period
        )
    ]
)


class Track(NamedTuple):
    """What was believed of each series before each period, as positions x series."""

    state: Floats  # x state: the weighted mean of the filters
    gain: Floats  # x 4: how much of an error passes into the level, the slope and the swings
    loading: Floats  # the weight of the filters that follow the index
    dispersion: Floats  # the variance of demand over its mean to the POWER; 0 before any sale
    surprise: Floats  # the part of the period's error that is remembered for a year


class Filters(NamedTuple):
    """A bank at work on some series."""

    bank: Bank
    track: Track
    series: np.ndarray
    x: Floats  # series x state: this period's regressors
    state: Floats  # series x filters x state
    covariance: Floats  # x state
    loss: Floats  # series x filters
    weight: Floats
    gain: Floats  # x 4


def new_filters(bank: Bank, periods: int, series: int) -> Filters:
    (count, size), zeros = bank.prior.shape, np.zeros
    track = (zeros((periods + 1, series, *more)) for more in [(size,), (ECHO,), (), (), ()])
    each = (zeros((series, count, *more)) for more in [(size,), (size, size), (), (), (ECHO,)])
    return Filters(bank, Track(*track), zeros(series, SERIES), zeros((series, size)), *each)


@outer
def run(own: Filters, index: Filters, shelves: tuple, pairs: tuple, regressors: tuple) -> Floats:
    """Filter the history once, and fill the tracks of the products and of their index.

    Returns by position and product the forecast, and the three that `unconstrain` writes.
    """
    sales, sold_out, whole = shelves
    features, mean_features, calendar, anniversary = regressors
    periods, count = sales.shape
    results, past = np.empty((4, periods, count)), np.empty((count, periods))
    variance, factor, evidence = np.empty(count), np.empty(count), np.zeros(count, EVIDENCE)
    faint = FAINT_WEEK if own.bank.year > 364 else FAINT_YEAR
    for t in range(periods):
        mean, demand, doubt = results[0, t], results[1, t], results[2, t]
        expected, common = _forecast(index, t, INDEX, mean_features, calendar, anniversary)
        for i in range(count):
            alone, pattern = _forecast(own, t, i, features, calendar, anniversary)
            mean[i] = alone * expected ** own.track.loading[t, i] * (own.series[i].seen > 0)
            variance[i] = own.track.dispersion[t, i] * mean[i] ** POWER
            # A faint weekday pattern may be no more than guesses at earlier sell-outs: shrink it.
            pattern += common * own.track.loading[t, i]
            factor[i] = math.exp(pattern**3 / (pattern**2 + faint**2))
        forecast = mean, variance, factor, evidence, past[:, :t]
        told = unconstrain((sales[t], sold_out[t], whole[t]), forecast, pairs, results[1:, t])
        # The index is demand over the products' shares, so that it does not jump at a launch.
        sold = shares = known = 0.0
        launch = False
        for i in range(count):
            launch |= demand[i] > 0 and not index.series[0].seen
            if told[i] > 0 and mean[i] > 0:
                weight = mean[i] / (variance[i] + 0.01 * mean[i] ** 2)
                sold += weight * demand[i]
                shares += weight * own.series[i].share
                known += weight * own.series[i].share * told[i]
        actual, heard = (sold / shares, known / shares) if shares else (expected, 1.0 * launch)
        _learn(index, t, INDEX, (expected, actual, 0.0, heard, 0.0), 1.0, 1.0)
        _weigh(index, t, 1.0)
        for i in range(count):
            period = (mean[i], demand[i], doubt[i], told[i], 1.0 * whole[t, i])
            _learn(own, t, i, period, expected, actual)
            past[i, t] = demand[i] / factor[i] if told[i] > 0 and own.series[i].seen else np.nan
            if past[i, t] >= 0:
                least = results[3, t, i] - whole[t, i] / 2 if sold_out[t, i] else 0.0
                note(evidence[i], results[1, : t + 1, i], past[i, t], least / factor[i])
        _weigh(own, t, max(actual, 0.3 * expected))
    return results


@inner
def _forecast(
    filters: Filters, t: int, i: int, features: Floats, calendar: Floats, anniversary: Integers
) -> tuple[float, float]:
    """Set the regressors of series i. Returns its mean and its pattern's term, index aside."""
    x, track, bank = filters.x[i], filters.track, filters.bank
    share = pattern = 0.0
    for k in range(x.size):
        j = k - FIRST_FEATURE - features.shape[2]
        if k < ECHO:
            x[k] = k != SLOPE
        elif k == ECHO:
            x[k] = track.surprise[anniversary[t], i] if anniversary[t] >= 0 else 0.0
        else:
            x[k] = features[t, i, k - FIRST_FEATURE] if j < 0 else calendar[t, j]
        pattern += x[k] * track.state[t, i, k] * bank.pattern[k]
    for m in range(bank.size.size):
        if bank.on_index[m]:
            share += filters.weight[i, m] * math.exp(dot(x, filters.state[i, m]))
    filters.series[i].share = share / track.loading[t, i]
    return math.exp(dot(x, track.state[t, i])), pattern


@inner
def _learn(filters: Filters, t: int, i: int, period: tuple, expected: float, actual: float) -> None:
    """Correct the filters of series i by period t, given the index, and move them on a period."""
    mean, demand, doubt, told, whole = period
    bank, track, series, x = filters.bank, filters.track, filters.series[i], filters.x[i]
    if not series.seen:
        if not demand > 0:
            series.age -= told > 0
            return
        # After zeros, a first sale of a few units is a slow mover's, and no launch.
        demand = mean = demand / (1 + min(-series.age, 10) * whole * (demand <= 3))
        series.square, series.size, series.age = 0.05 * mean**2 + mean * whole, mean**POWER, 0
        for m in range(bank.size.size):
            index = max(actual, 0.1 * expected) if bank.on_index[m] else 1.0
            filters.state[i, m, LEVEL] = math.log(mean / index)
            filters.state[i, m, ECHO] = bank.echo * (not bank.on_index[m])
            for k in range(x.size):
                filters.covariance[i, m, k, k] = bank.prior[m, k]
            filters.covariance[i, m, LEVEL, LEVEL] += 10 * series.square / mean**2
    relative = series.square / series.size * mean ** (POWER - 2)  # the variance over mean squared
    track.surprise[t, i], shift = x[ECHO], 0.0
    if told > 0:
        shift = _note_error(series, mean, demand, doubt, told, relative)
        # Only what stands out from the noise is worth remembering (the non-negative garrote).
        error = math.log(max(demand / mean, DEEPEST))
        error += x[ECHO] * track.state[t, i, ECHO] / max(1 - track.loading[t, i], 1e-9)
        if series.seen > 14:
            surprise = error - GARROTE * relative / error if error**2 > GARROTE * relative else 0.0
            track.surprise[t, i] = (surprise + x[ECHO]) / 2 if x[ECHO] else surprise
    track.dispersion[t + 1, i] = series.square / series.size
    series.age += 1

    spread = np.empty(x.size)  # the covariance of the state with the logarithm of the mean
    for m in range(bank.size.size):
        state, covariance, size = filters.state[i, m], filters.covariance[i, m], bank.size[m]
        before, after = (expected, actual) if bank.on_index[m] else (1.0, 1.0)
        covariance[LEVEL, LEVEL] += shift
        uncertainty = _spread(covariance, x, size, spread)
        noise = bank.noise[m] * relative + (x[ECHO] / 2) ** 2
        for k in range(ECHO):
            filters.gain[i, m, k] = spread[k] / (uncertainty + noise)
        if told > 0:
            alone = math.exp(dot(x, state))
            loss = _deviance(demand, alone * before, mean * relative, 3 + 2 * relative)
            filters.loss[i, m] = bank.discount * filters.loss[i, m] + loss
        if told > 0 and after > 0:
            total = uncertainty + noise * max(1.0, before / after)
            reach = _reach(max(relative / bank.noise[m], uncertainty), relative)
            error = max(demand / (alone * after) - 1, -reach)
            # The gamma-Poisson update: the mean moves a part of the way to what was seen.
            step = math.log1p(uncertainty / total * (error if shift else min(error, reach)))
            step = max(step, min(0.0, math.log(FLOOR * series.usual / (alone * after))))
            _correct(state, covariance, spread, size, step / uncertainty, math.sqrt(told) / total)
        _advance(state, covariance, size, bank.fading, bank.drift[m], min(relative, NOISIEST))
    if series.age == bank.year:
        # A first year cannot foresee its season, so its errors do not count against those filters.
        series.errors = min(series.errors, bank.year / 6)
        for m in range(2 * len(SPEEDS)):
            filters.loss[i, m] = min(filters.loss[i, m], filters.loss[i, m % len(SPEEDS)])


@inner
def _note_error(
    series: Any, mean: float, demand: float, doubt: float, told: float, relative: float
) -> float:
    """Update the variance. Returns the squared jump in the level, at a third outlier in a row."""
    error, reach = demand / mean - 1, _reach(relative, relative)
    side = 1.0 * (error > reach) - (error < -OUTLIER * math.sqrt(relative))
    series.outliers = side + series.outliers * (side * series.outliers > 0)
    series.seen += 1
    series.errors += 1
    series.usual += (demand - series.usual) / series.seen
    series.censored += ((told < 1) - series.censored) / 20
    square = min(error**2 + doubt / mean**2, (reach * (1 + abs(series.outliers))) ** 2) + 1e-8
    if series.seen > 1:
        rate = min(max(2 / (series.errors + 3), 1 / MEMORY) * (1 + series.censored), 0.5)
        series.square += rate * (square * mean**2 - series.square)
        series.size += rate * (mean**POWER - series.size)
    return math.log(max(demand / mean, DEEPEST)) ** 2 if abs(series.outliers) >= 3 else 0.0


@inner
def _weigh(filters: Filters, t: int, index: float) -> None:
    """Weigh the filters by their losses, and write their mean into the track for period t + 1."""
    bank, track, (series, count) = filters.bank, filters.track, filters.loss.shape
    # The more products make the index, the surer its season, and the more prior weight it gets.
    shared = -math.log(series) * bank.on_index
    for i in range(series):
        for m in range(count):
            shared[m] += filters.loss[i, m] * bank.peers / (series + 3)
    for i in range(series):
        if not filters.series[i].seen:
            continue
        weight, state = filters.weight[i], track.state[t + 1, i]
        best, total, alone = np.inf, 0.0, 0.0
        for m in range(count):
            best = min(best, filters.loss[i, m] + shared[m])
        for m in range(count):
            weight[m] = math.exp(max(SHARPNESS * (best - filters.loss[i, m] - shared[m]), -30.0))
            total += weight[m]
            alone += weight[m] * (not bank.on_index[m])
        arithmetic = geometric = 0.0
        for m in range(count):
            for k in range(ECHO * (not bank.on_index[m])):
                track.gain[t + 1, i, k] += weight[m] / alone * filters.gain[i, m, k]
            weight[m] /= total
            for k in range(bank.size[m]):
                state[k] += weight[m] * filters.state[i, m, k]
            track.loading[t + 1, i] += weight[m] * bank.on_index[m]
            log_mean = dot(filters.x[i], filters.state[i, m]) + math.log(index) * bank.on_index[m]
            arithmetic += weight[m] * math.exp(log_mean)
            geometric += weight[m] * log_mean
        # A mean of logarithms is too low (Jensen's inequality), for slow movers by a fifth.
        state[LEVEL] += math.log(arithmetic) - geometric


@inner
def _reach(variance: float, skew: float) -> float:
    """The largest relative error that is no outlier; a gamma's upper tail is the longer."""
    return OUTLIER * math.sqrt(variance) + OUTLIER**2 / 3 * skew


@inner
def _deviance(demand: float, mean: float, dispersion: float, bend: float) -> float:
    """The quasi-Poisson deviance, which beyond `bend` grows only as its logarithm."""
    deviance = 2 * (mean - demand + (demand * math.log(demand / mean) if demand else 0.0))
    return bend * math.log1p(deviance / dispersion / bend)


@_vectorised
def _spread(covariance: Floats, x: Floats, size: int, spread: Floats) -> float:
    """Put the covariance times x in `spread`, and return the quadratic form."""
    total = 0.0
    for j in range(size):
        entry = 0.0
        for k in range(size):
            entry += covariance[j, k] * x[k]
        spread[j], total = entry, total + entry * x[j]
    return total


@_vectorised
def _correct(
    state: Floats, covariance: Floats, spread: Floats, size: int, step: float, precision: float
) -> None:
    for j in range(size):
        state[j] += step * spread[j]
        for k in range(size):
            covariance[j, k] -= precision * (spread[j] * spread[k])


@_vectorised
def _advance(
    state: Floats, covariance: Floats, size: int, fading: Floats, drift: Floats, variance: float
) -> None:
    """The slope is added to the level, then it and the swings fade, and everything drifts."""
    state[LEVEL] += state[SLOPE]
    for j in range(SLOPE, ECHO):
        state[j] *= fading[j]
    for k in range(size):
        covariance[LEVEL, k] += covariance[SLOPE, k]
        for j in range(SLOPE, ECHO):
            covariance[j, k] *= fading[j]
    for k in range(size):
        covariance[k, LEVEL] += covariance[k, SLOPE]
        for j in range(SLOPE, ECHO):
            covariance[k, j] *= fading[j]
        covariance[k, k] += drift[k] * (min(variance, 0.1) if k == SLOPE else variance)
