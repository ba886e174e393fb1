"""What sales say of demand when the shop was closed, or the shelf ran empty."""

import math
from typing import Any

import numpy as np

from substock.checks import Floats, Integers
from substock.compiled import compiled

EVERY_DAY = 0b1111111

# One product's demand over about a year, with the calendar and the features divided out: its mean,
# variance and covariance with the period before, the last departure from that mean, and how far
# a sold-out period is drawn toward this long-run law, from 0 to 1.
LONG_RUN = np.dtype([(name, float) for name in ("mean", "variance", "lagged", "last", "pull")])


@compiled()
def closures(sales: Floats, daily: bool, patience: int) -> tuple[np.ndarray, Integers]:
    """Tell the zeros of one series that mean "closed" from those that mean "nobody came".

    Returns which periods were closed, and before each period a bit for each weekday that is
    expected to be: a regular day off, or all of them after `patience` closed periods in a row.
    """
    closed, expected = np.zeros(sales.size, np.bool_), np.zeros(sales.size + 1, np.int64)
    streak = np.zeros(7, np.int64)  # zeros in a row, by weekday
    seen, run, days_off, usual, last, zero_rate, whole = 0, 0, 0, 0.0, 0.0, 0.0, True
    for t, sold in enumerate(sales):
        day = t % 7
        if sold > 0:
            whole &= sold % 1 == 0
            streak[day], run, days_off = 0, 0, days_off & ~(1 << day)
        elif sold == 0 and seen:
            # A long closure counts once for each weekday, or it would turn them all into days off.
            streak[day] += daily and run < 7
            beyond_chance = max(zero_rate, 0.03) ** streak[day] < 0.005
            if beyond_chance and streak[day] >= (2 if t < 21 else 3):
                days_off |= 1 << day
            brisk = seen >= 3 and zero_rate < 0.1 and (min(usual, 2 * last) >= 10 or not whole)
            closed[t] = run > 0 and closed[t - 1] and last >= 10 or brisk or days_off >> day & 1
            run += closed[t]
        if sold > 0 or sold == 0 and seen and not (closed[t] and (run > 1 or streak[day] > 1)):
            seen += 1
            zero_rate += ((sold == 0) - zero_rate) / min(seen + 12, 60)
            if not closed[t]:
                usual, last = usual + (sold - usual) / min(seen, 7), sold
        expected[t + 1] = EVERY_DAY if run >= patience + (days_off > 0) * 2 else days_off
    return closed, expected


@compiled(error_model="numpy")
def upper_tail(mean: float, variance: float, least: float) -> tuple[float, float, float]:
    """For gamma demand: the chance that it is below `least`, and its mean and variance if not."""
    if least <= 0:
        return 0.0, mean, variance
    shape = min(mean**2 / variance, 1e4)
    scale = mean / shape
    x = least / scale
    if x > shape + 5 * math.sqrt(shape) + 10:  # so far out that the tail is exponential
        excess = scale * x / (x - shape)
        return 1.0, least + excess, excess**2
    # The power series of the incomplete gamma function.
    first = math.exp(shape * math.log(x) - x - math.lgamma(shape + 1))
    below, term, n = 0.0, first, 1
    while term > 1e-14 * below:
        below, term, n = below + term, term * x / (shape + n), n + 1
    ratio = first / max(1 - below, 1e-12)
    expected = mean * (1 + ratio)
    square = mean * scale * ((shape + 1) * (1 + ratio) + ratio * x)
    return below, expected, max(square - expected**2, 0.0)


@compiled(error_model="numpy")
def remember(past: Any, demand: float, memory: float) -> None:
    """Add a period to a `LONG_RUN` record, whose moments rest on `memory` periods."""
    gap = demand - past.mean
    past.mean += gap / memory
    departure = demand - past.mean
    past.variance += (gap * departure - past.variance) / memory
    past.lagged += (departure * past.last - past.lagged) / memory
    past.last = departure
    # Only a level that wanders can wander off. The pull is full where one period explains half
    # of the next one's variance, and nothing where periods are independent.
    past.pull = min(2 * (past.lagged / past.variance) ** 2, 1.0) if past.lagged > 0 else 0.0


@compiled(error_model="numpy")
def _normal_mean_above(mean: float, variance: float, least: float) -> float:
    """The mean of a normal variable that is at least `least`, by the inverse Mills ratio."""
    z = min((least - mean) / math.sqrt(2 * variance), 20.0)
    return mean + math.sqrt(2 * variance / math.pi) * math.exp(-z * z) / math.erfc(z)


@compiled(error_model="numpy")
def unconstrain(
    sales: Floats,
    sold_out: np.ndarray,
    whole: np.ndarray,
    forecast: tuple,
    pairs: tuple,
    results: Floats,
) -> Floats:
    """One period's own demand, given its sales and the forecast: the E step of a Tobit model.

    `forecast` holds the means, the variances, and a row a product of the long-run mean, variance
    and pull.

    Writes into the rows of `results` its mean, its variance, and the sales less those who switched
    in. Returns how much the period tells of each product, from 0 to 1 where demand was seen.
    """
    mean, variance, usual = forecast
    (wanted, given, share), told = pairs, np.empty(sales.size)
    demand, doubt, own = results[0], results[1], results[2]
    # Those who switch in help to empty a shelf, which changes how many switch out: iterate.
    for sweep in range(3 if share.size else 1):
        for i in range(sales.size):
            own[i] = sales[i]
        for k in range(share.size if sweep else 0):
            if sold_out[wanted[k]] and demand[wanted[k]] > sales[wanted[k]]:
                own[given[k]] -= share[k] * (demand[wanted[k]] - sales[wanted[k]])
        for i in range(sales.size):
            if own[i] < 0:
                own[i] = 0.0
            demand[i], doubt[i] = own[i], 0.0
            told[i] = sales[i] > 0 if sold_out[i] else sales[i] >= 0
            if sold_out[i] and mean[i] > 0:
                told[i], above, spread = upper_tail(mean[i], variance[i], own[i] - whole[i] / 2)
                # Only sales above the forecast may widen it. Otherwise a gamma's long tail would
                # feed on the demand that it had itself supplied.
                most = (math.sqrt(variance[i]) + 0.8 * max(own[i] - mean[i], 0.0)) ** 2
                demand[i] = max(min(above, mean[i] + math.sqrt(most)), own[i])
                doubt[i] = min(spread, max(most - (demand[i] - mean[i]) ** 2, 0.0))
                # Sell-outs only ever push a level up, so a random walk would climb without limit.
                # A level that reverts tends to the long-run mean of demand above the shelf.
                centre, scatter, pull = usual[i]
                if pull > 0:
                    settled = _normal_mean_above(centre, scatter, own[i] - whole[i] / 2)
                    demand[i] -= pull * max(demand[i] - max(settled, own[i]), 0.0)
    return told
