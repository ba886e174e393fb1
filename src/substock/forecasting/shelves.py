"""What sales say of demand when the shop was closed, or the shelf ran empty.

docs/forecasting.md names the sales on which the constants were chosen.
"""

import math
from typing import Any

import numpy as np

from substock.checks import Floats, Integers
from substock.compiled import inner, outer

EVERY_DAY = 0b1111111

# Closures.
_BRISK, _SELDOM = 10, 0.1  # a zero is a closure at these sales a period, and this rate of zeros
_LEAST_ZERO_RATE, _SIGNIFICANCE = 0.03, 0.005  # of the test that a weekday's zeros are no chance
# Drops below a shelf.
_PRIOR_DROPS = 4  # the forecast's own variance counts as this many
_PRIOR_DROP = 0.09  # the square of such a drop, over the forecast's variance-to-mean ratio
_DEVIATION_IN_DROPS = 1.8  # 1.5 for normal demand; a long right tail needs a little more
# The Buckley-James mean of the recent demands that reached a shelf.
_WINDOW = 40  # periods
_TAIL_WEIGHT, _TAIL_WEIGHT_A_SELL_OUT = 0.2, 0.1  # of the point beyond all shelves
_TAIL_GROWTH = 0.2  # it lies one drop beyond, times the run of sell-outs to this power
# Discount factors: of a demand in that mean, of a drop, and of a squared change.
_DEMAND_DISCOUNT, _DROP_DISCOUNT, _CHANGE_DISCOUNT = 0.85, 0.9, 0.997

# What one product's past says of the demand behind a sell-out. Shelves and drops are measured in
# square roots of demand, which steadies their variance, with the pattern divided out.
EVIDENCE = np.dtype(
    [
        (name, float)
        for name in (
            "shelf",  # the last period's sales if they sold out, and otherwise 0
            "most",  # the most that ever sold, in plain units
            "run",  # sell-outs in a row
            "drops",  # how often demand has lately dropped back below such a shelf
            "depth",  # and the sum of the roots of how far, so that no holiday decides it
            "near",  # the recent sum of demand's squared changes over one period
            "far",  # and over seven
        )
    ]
)


@outer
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
            beyond_chance = max(zero_rate, _LEAST_ZERO_RATE) ** streak[day] < _SIGNIFICANCE
            if beyond_chance and streak[day] >= (2 if t < 21 else 3):
                days_off |= 1 << day
            brisk = min(usual, 2 * last) >= _BRISK or not whole
            unlikely = seen >= 3 and zero_rate < _SELDOM and brisk
            still_closed = run > 0 and closed[t - 1] and last >= _BRISK
            closed[t] = still_closed or unlikely or days_off >> day & 1
            run += closed[t]
        # Only a closure's first period counts toward the rate of zeros, in case it was none.
        if sold > 0 or sold == 0 and seen and not (closed[t] and (run > 1 or streak[day] > 1)):
            seen += 1
            zero_rate += ((sold == 0) - zero_rate) / min(seen + 12, 60)
            if not closed[t]:
                usual, last = usual + (sold - usual) / min(seen, 7), sold
        expected[t + 1] = EVERY_DAY if run >= patience + (days_off > 0) * 2 else days_off
    return closed, expected


@outer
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


@inner
def unconstrain(shelves: tuple, forecast: tuple, pairs: tuple, results: Floats) -> Floats:
    """One period's own demand, given its sales and the forecast: the E step of a Tobit model.

    Writes into the rows of `results` its mean, its variance, and the sales less those who switched
    in. Returns how much the period tells of each product, from 0 to 1 where demand was seen.
    """
    (sales, sold_out, whole), (mean, variance, factor, evidence, past) = shelves, forecast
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
            if sales[i] > evidence[i].most:
                evidence[i].most = sales[i]
            told[i] = sales[i] > 0 if sold_out[i] else sales[i] >= 0
            if sold_out[i] and mean[i] > 0:
                least = own[i] - whole[i] / 2
                told[i], above, doubt[i] = _behind(
                    least, mean[i], variance[i], factor[i], evidence[i], past[i]
                )
                # If every period sells out, nothing else holds the guesses down.
                demand[i] = max(min(above, 2 * evidence[i].most), own[i])
    return told


@inner
def _behind(
    least: float, mean: float, variance: float, factor: float, evidence: Any, past: Floats
) -> tuple[float, float, float]:
    """`upper_tail` of a forecast, held to what the `past` demands over their `factor` have shown.

    How far demand passes a shelf is never seen, and a forecast's own variance overstates it if
    demand has deep dips or a ceiling. But a path that is run backwards rises where it fell, so
    the `drop` back below a shelf measures it.
    """
    guess = (_PRIOR_DROP * variance / (mean * factor)) ** 0.25
    drop = ((evidence.depth + _PRIOR_DROPS * guess) / (evidence.drops + _PRIOR_DROPS)) ** 2
    # A drop is in square roots of demand; the derivative of the square turns it into units.
    deviation = min(math.sqrt(variance), _DEVIATION_IN_DROPS * drop * 2 * math.sqrt(mean * factor))
    below, above, spread = upper_tail(mean, deviation**2, least)
    above = min(above, max(mean, least) + deviation)  # or each guess would raise the next
    # Where demand persists, the forecast after a sell-out rests on its own guess, and climbs. So
    # once a period's squared change is a quarter below a week's, the mean of the recent demands
    # that reached this shelf takes over (Buckley and James 1979).
    if least > 0 and evidence.near < evidence.far:
        tail = (math.sqrt(least / factor) + drop * (evidence.run + 1) ** _TAIL_GROWTH) ** 2
        # A long run of sell-outs says that the earlier guesses were low.
        weights = _TAIL_WEIGHT + _TAIL_WEIGHT_A_SELL_OUT * evidence.run
        total, weight = weights * tail, 1.0
        for t in range(len(past) - 1, max(len(past) - _WINDOW, -1), -1):
            if past[t] * factor >= least:
                total, weights = total + weight * past[t], weights + weight
            weight *= _DEMAND_DISCOUNT
        # A shelf far below the forecast was bound to empty: from 1 to 3 deviations, it fades out.
        news = min(max(1.5 - (mean - tail * factor) / (2 * math.sqrt(variance)), 0.0), 1.0)
        persistence = min(4 * (1 - evidence.near / evidence.far), 1.0)
        above += news * persistence * (factor * total / weights - above)
    return below, above, min(spread, variance)


@inner
def note(evidence: Any, demand: Floats, last: float, shelf: float) -> None:
    """Add the `last` period of `demand`, which sold out at `shelf` if that is above 0."""
    if shelf <= 0 and math.sqrt(last) < evidence.shelf:
        drop = evidence.shelf - math.sqrt(last)
        evidence.depth = _DROP_DISCOUNT * evidence.depth + math.sqrt(drop)
        evidence.drops = _DROP_DISCOUNT * evidence.drops + 1
    evidence.shelf, evidence.run = math.sqrt(max(shelf, 0.0)), (evidence.run + 1) * (shelf > 0)
    if len(demand) > 7 and demand[-2] + demand[-8] >= 0:
        evidence.near = _CHANGE_DISCOUNT * evidence.near + (demand[-1] - demand[-2]) ** 2
        evidence.far = _CHANGE_DISCOUNT * evidence.far + (demand[-1] - demand[-8]) ** 2
