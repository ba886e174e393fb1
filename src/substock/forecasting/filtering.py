"""A bank of Kalman filters on the logarithm of mean demand, weighted by their recent errors.

Each filter is a dynamic generalised linear model (West, Harrison and Migon 1985). Its state holds
a level, a damped slope, a brief and a lasting swing that both fade, and a coefficient for each
regressor. Filters differ in how fast they let these move. Some follow a product alone; the others
follow its share of an index of all products, which has a bank of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from substock.checks import Floats, Integers
from substock.compiled import compiled
from substock.forecasting.shelves import unconstrain

# The first entries of a state. ECHO is the coefficient on last year's surprise on this occasion.
LEVEL, SLOPE, BRIEF, LASTING, ECHO, FIRST_REGRESSOR = range(6)


class Bank(NamedTuple):
    """Filters for one kind of series. Noise is a multiple of the variance of a forecast's error."""

    prior: Floats  # filters x state: the variance before any sale
    drift: Floats  # filters x state: the noise added each period
    noise: Floats  # by filter: the noise of an observation
    size: Integers  # by filter: how much of the state it uses
    on_index: np.ndarray  # by filter: whether it follows a share of the index
    fading: Floats  # what is left after a period of the level, the slope and the two swings
    tuning: Floats


class Track(NamedTuple):
    """What was believed of each series before each period, as positions x series."""

    state: Floats  # x state: the weighted mean of the filters
    gain: Floats  # x 4: how much of an error passes into the level, the slope and the swings
    loading: Floats  # the weight of the filters that follow the index
    dispersion: Floats  # the variance of demand is this times mean ** POWER; 0 before any sale
    surprise: Floats  # the part of the period's log error that is remembered for a year


def new_track(periods: int, series: int, bank: Bank) -> Track:
    shape = (periods + 1, series)
    state, gain = np.zeros((*shape, bank.prior.shape[1])), np.zeros((*shape, ECHO))
    return Track(state, gain, np.zeros(shape), np.zeros(shape), np.zeros(shape))


@compiled(error_model="numpy")
def run(
    sales: Floats,
    sold_out: np.ndarray,
    whole: np.ndarray,
    pairs: tuple,
    features: Floats,
    calendar: Floats,
    anniversary: Integers,
    banks: tuple[Bank, Bank],
    tracks: tuple[Track, Track],
) -> Floats:
    """Filter the history once, and fill the `tracks` of the products and of their index.

    Returns for each position and product the forecast, and the first three of `unconstrain`.
    """
    (bank, index_bank), (track, index_track) = banks, tracks
    periods, products = sales.shape
    POWER = bank.tuning[0]
    own, index = _filters(products, bank), _filters(1, index_bank)
    seen = np.full((4, periods, products), np.nan)
    for t in range(periods):
        usual = features[t].sum(axis=0).reshape(1, -1) / products
        pooled = _forecast(t, index, index_bank, index_track, usual, calendar, anniversary, 1.0)
        mean = _forecast(t, own, bank, track, features[t], calendar, anniversary, pooled[0])
        variance = track.dispersion[t] * mean**POWER
        demand, doubt, least, told = unconstrain(
            sales[t], sold_out[t], whole[t], mean, variance, pairs
        )
        # The index is demand over the products' shares, so that it does not jump at a launch.
        sold = shares = known = 0.0
        for i in range(products):
            seen[0, t, i], seen[1, t, i], seen[2, t, i], seen[3, t, i] = (
                mean[i],
                demand[i],
                doubt[i],
                least[i],
            )
            if np.isnan(demand[i]) or sold_out[t, i] and least[i] <= 0:
                told[i] = 0.0
            if told[i] > 0 and own.age[i]:
                weight = mean[i] / (variance[i] + bank.tuning[1] * mean[i] ** 2)
                sold += weight * demand[i]
                shares += weight * own.share[i]
                known += weight * own.share[i] * told[i]
        outcome = max(sold, 0.0) / shares if shares else pooled[0]
        first = not index.age[0] and (demand > 0).any()
        heard = np.full(1, known / shares if shares else 1.0 * first)
        _learn(
            t,
            index,
            index_bank,
            index_track,
            pooled,
            np.full(1, outcome),
            np.zeros(1),
            heard,
            np.zeros(1, np.bool_),
            1.0,
        )
        _learn(t, own, bank, track, mean, demand, doubt, told, whole[t], outcome)
    return seen


class _Filters(NamedTuple):
    """The working memory of a bank, by series."""

    state: Floats  # x filter x state
    covariance: Floats  # x filter x state x state
    loss: Floats  # x filter: the discounted sum of scaled errors
    weight: Floats  # x filter
    log_mean: Floats  # x filter: this period's forecast, without the index
    regressors: Floats  # x state
    share: Floats  # this period's forecast by the filters on the index, without the index
    age: Floats  # periods seen since the first sale
    zeros: Floats  # periods seen before it
    outliers: Floats  # outliers in a row, signed
    moments: Floats  # x 3: running means of the squared error, mean ** POWER and demand
    pooled: Floats


@compiled()
def _filters(series: int, bank: Bank) -> _Filters:
    count, size = bank.prior.shape
    by_filter, single = np.zeros((3, series, count)), np.zeros((4, series))
    state, covariance = np.zeros((series, count, size)), np.zeros((series, count, size, size))
    return _Filters(
        state, covariance, by_filter[0], by_filter[1], by_filter[2], np.zeros((series, size)),
        single[0], single[1], single[2], single[3], np.zeros((series, 3)), np.ones(1)
    )  # fmt: skip


@compiled(error_model="numpy")
def _forecast(
    t: int,
    filters: _Filters,
    bank: Bank,
    track: Track,
    features: Floats,
    calendar: Floats,
    anniversary: Integers,
    index: float,
) -> Floats:
    """Each series' mean for period t."""
    mean = np.ones(filters.age.size)
    filters.pooled[0] = index
    for i in range(mean.size):
        x, start = filters.regressors[i], FIRST_REGRESSOR + features.shape[1]
        x[LEVEL] = x[BRIEF] = x[LASTING] = 1.0
        x[ECHO] = track.surprise[anniversary[t], i] if anniversary[t] >= 0 else 0.0
        for k in range(FIRST_REGRESSOR, x.size):
            x[k] = features[i, k - FIRST_REGRESSOR] if k < start else calendar[t, k - start]
        share = total = 0.0
        for m in range(bank.size.size):
            log_mean = 0.0
            for k in range(bank.size[m]):
                log_mean += x[k] * filters.state[i, m, k]
            filters.log_mean[i, m] = log_mean
            total += filters.weight[i, m] * log_mean
            share += filters.weight[i, m] * log_mean * bank.on_index[m]
        if filters.age[i]:
            mean[i] = math.exp(total) * index ** track.loading[t, i]
            filters.share[i] = math.exp(share / track.loading[t, i])
        elif bank.on_index.any():
            mean[i] = 0.0
    return mean


@compiled(error_model="numpy")
def _learn(
    t: int,
    filters: _Filters,
    bank: Bank,
    track: Track,
    mean: Floats,
    demand: Floats,
    doubt: Floats,
    told: Floats,
    whole: np.ndarray,
    index: float,
) -> None:
    """Update every filter with period t, move it on a period, and write down the next belief."""
    POWER, _, CLIP, MEMORY, DISCOUNT, SHARP, POOL, QUIET, SHIFT, VCLIP, FLOOR, CAP = bank.tuning[
        :12
    ]
    count = bank.size.size
    spread, gains = np.empty(bank.prior.shape[1]), np.zeros((mean.size, count, ECHO))
    for i in range(mean.size):
        y, mu, moments, x = demand[i], mean[i], filters.moments[i], filters.regressors[i]
        if not filters.age[i]:
            filters.zeros[i] += y == 0 and told[i] > 0
            if not y > 0:
                continue
            # After zeros, a first sale of a few units is a slow mover's, and no launch.
            y = mu = y / (1 + min(filters.zeros[i], 10) * (whole[i] and y <= 3))
            moments[0], moments[1], moments[2] = 0.05 * y**2 + y * whole[i], y**POWER, y
            for m in range(count):
                level = math.log(y / max(index, 0.1 * filters.pooled[0]) if bank.on_index[m] else y)
                filters.state[i, m, LEVEL] = filters.log_mean[i, m] = level
                filters.state[i, m, ECHO] = 0.6 * (not bank.on_index[m])
                for k in range(x.size):
                    filters.covariance[i, m, k, k] = bank.prior[m, k]
                filters.covariance[i, m, LEVEL, LEVEL] += 10 * moments[0] / y**2
        variance = moments[0] / moments[1] * mu**POWER
        relative, deviation = min(variance / mu**2, CAP), math.sqrt(variance)
        shift = 0.0
        if told[i] > 0:
            # An outlier counts as CLIP deviations (Huber), but the third in a row shifts the level.
            skew = CLIP**2 / 3 * variance / mu
            side = (y > mu + CLIP * deviation + skew) * 1.0 - (y < mu - CLIP * deviation)
            filters.outliers[i] = side + filters.outliers[i] * (side * filters.outliers[i] > 0)
            error = math.log(max(y, 0.05 * mu) / mu)
            if abs(filters.outliers[i]) >= SHIFT:
                shift = error**2
            echo = x[ECHO] * track.state[t, i, ECHO] / max(1 - track.loading[t, i], 1e-9)
            error += echo
            quiet = QUIET * math.sqrt(relative)
            surprise = (
                error * max(0.0, 1 - (quiet / error) ** 2) if error and filters.age[i] > 14 else 0.0
            )
            track.surprise[t, i] = (surprise + x[ECHO]) / 2 if x[ECHO] else surprise
            filters.age[i] += 1
            rate = max(2 / (filters.age[i] + 3), 1 / MEMORY) * (filters.age[i] > 1)
            most = (VCLIP * deviation + skew) ** 2 * (1 + abs(filters.outliers[i])) ** 2
            moments[0] += rate * (min((y - mu) ** 2 + doubt[i], most) + 1e-8 * mu**2 - moments[0])
            moments[1] += rate * (mu**POWER - moments[1])
            moments[2] += (y - moments[2]) / filters.age[i]
        else:
            track.surprise[t, i] = x[ECHO]
        for m in range(count):
            state, covariance, size = filters.state[i, m], filters.covariance[i, m], bank.size[m]
            alone = math.exp(filters.log_mean[i, m])
            exposure = index if bank.on_index[m] else 1.0
            covariance[LEVEL, LEVEL] += shift
            doubt_of_mean = _times(covariance, x, size, spread)
            noise = bank.noise[m] * relative + (0.5 * x[ECHO]) ** 2
            if told[i] > 0:
                forecast = alone * (filters.pooled[0] if bank.on_index[m] else 1.0)
                miss = abs(y - forecast) / deviation
                filters.loss[i, m] = (
                    DISCOUNT * filters.loss[i, m]
                    + min(miss, 50.0) ** bank.tuning[12] * (miss < CLIP)
                    + (
                        CLIP ** bank.tuning[12]
                        + math.log(max(miss / CLIP, 1)) * bank.tuning[12] * CLIP ** bank.tuning[12]
                    )
                    * (miss >= CLIP)
                )
            if told[i] > 0 and exposure > 0:
                if bank.on_index[m]:
                    noise *= max(1.0, filters.pooled[0] / index)
                reach = CLIP * math.sqrt(max(relative, doubt_of_mean)) + CLIP**2 / 3 * relative
                ratio = min(
                    max(y / (alone * exposure) - 1, -reach, -1.0), reach if not shift else np.inf
                )
                step = math.log1p(doubt_of_mean / (doubt_of_mean + noise) * ratio)
                step = max(step, min(0.0, math.log(FLOOR * abs(moments[2]) / (alone * exposure))))
                _update(
                    state,
                    covariance,
                    spread,
                    size,
                    step / doubt_of_mean,
                    told[i] / (doubt_of_mean + noise),
                )
            for k in range(ECHO):
                gains[i, m, k] = spread[k] / (doubt_of_mean + noise)
            _advance(state, covariance, size, bank.fading, bank.drift[m], relative)
        track.dispersion[t + 1, i] = moments[0] / moments[1]
    # A filter's weight falls exponentially with its losses on this series, and on all of them.
    shared = filters.loss.sum(axis=0) * POOL / (mean.size + 3)
    for i in range(mean.size):
        if filters.age[i]:
            weight, least = filters.weight[i], np.inf
            for m in range(count):
                weight[m] = SHARP * (filters.loss[i, m] + shared[m])
                least = min(least, weight[m])
            for m in range(count):
                weight[m] = math.exp(max(least - weight[m], -30.0))
            total, alone = weight.sum(), 0.0
            for m in range(count):
                weight[m] /= total
                alone += weight[m] * (not bank.on_index[m])
            for m in range(count):
                track.loading[t + 1, i] += weight[m] * bank.on_index[m]
                for k in range(bank.size[m]):
                    track.state[t + 1, i, k] += weight[m] * filters.state[i, m, k]
                for k in range(ECHO * (not bank.on_index[m])):
                    track.gain[t + 1, i, k] += weight[m] / alone * gains[i, m, k]


@compiled(fastmath=True, inline="always")
def _times(covariance: Floats, x: Floats, size: int, product: Floats) -> float:
    """Put the covariance times x in `product`, and return the quadratic form."""
    total = 0.0
    for j in range(size):
        entry = 0.0
        for k in range(size):
            entry += covariance[j, k] * x[k]
        product[j] = entry
        total += entry * x[j]
    return total


@compiled(fastmath=True, inline="always")
def _update(
    state: Floats, covariance: Floats, spread: Floats, size: int, step: float, precision: float
) -> None:
    for j in range(size):
        state[j] += step * spread[j]
        factor = precision * spread[j]
        for k in range(size):
            covariance[j, k] -= factor * spread[k]


@compiled(fastmath=True, inline="always")
def _advance(
    state: Floats, covariance: Floats, size: int, fading: Floats, drift: Floats, relative: float
) -> None:
    state[LEVEL] += state[SLOPE]
    for k in range(size):
        covariance[LEVEL, k] += covariance[SLOPE, k]
        for j in range(SLOPE, ECHO):
            covariance[j, k] *= fading[j]
    for k in range(size):
        covariance[k, LEVEL] += covariance[k, SLOPE]
        for j in range(SLOPE, ECHO):
            covariance[k, j] *= fading[j]
    for k in range(size):
        covariance[k, k] += drift[k] * (min(relative, 0.1) if k == SLOPE else relative)
    for j in range(SLOPE, ECHO):
        state[j] *= fading[j]
