"""One product with backlog and a fixed lead time: the best of all policies, which is (s, S)."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from substock.checks import Floats


class Cycle(NamedTuple):
    """Order up to `level` when the position is at or below `reorder_point`; both in steps."""

    reorder_point: int
    level: int
    cost: float  # a period, in the long run


def best_cycle(
    chances: Floats, lead_time: int, holding: float, shortage: float, order_cost: float
) -> Cycle:
    """The best (s, S) for demand of 0, 1, 2, ... steps with these probabilities.

    With G(y) the cost, one lead time later, of the position y, and m(j) the mean number of periods
    that a cycle spends at S - j, the cost a period is [K + Σ m(j) G(S - j)] / Σ m(j) over
    j < S - s (Veinott and Wagner 1965). Dinkelbach's method minimises the ratio: for a trial cost
    g, the best cycle keeps to the positions with G <= g, and its own cost is the next trial.
    """
    exposed = chances
    for _ in range(lead_time):
        exposed = convolve(chances, np.append(exposed, np.zeros(chances.size - 1)))
    mean, leftover = exposed @ np.arange(exposed.size), np.append(0, exposed.cumsum().cumsum())

    def period_cost(positions: np.ndarray) -> Floats:
        left = leftover[positions.clip(0, exposed.size)] + (positions - exposed.size).clip(0)
        return holding * left + shortage * (left + mean - positions)

    costs = period_cost(np.arange(exposed.size))
    if not order_cost or not mean:
        return Cycle(int(costs.argmin()) - 1, int(costs.argmin()), float(costs.min()))
    best = Cycle(0, 0, math.inf)
    trial = costs.min() + math.sqrt(order_cost * mean / (lead_time + 1) * min(holding, shortage))
    while True:
        positions = np.arange(int(mean - trial / shortage) - 1, int(mean + trial / holding) + 2)
        positions = positions[period_cost(positions) <= trial]
        visits = np.zeros(positions.size)
        for j in range(visits.size):  # the renewal equation
            near = chances[1 : j + 1]
            visits[j] = ((j == 0) + near @ visits[j - near.size : j][::-1]) / (1 - chances[0])
        ratios = (order_cost + convolve(visits, period_cost(positions))) / visits.cumsum()
        if not ratios.min() < best.cost * (1 - 1e-12):
            return best
        best = Cycle(int(positions[0]) - 1, int(positions[ratios.argmin()]), float(ratios.min()))
        trial = best.cost


def convolve(chances: Floats, values: Floats) -> Floats:
    """For each y, the sum over d <= y of chances[d] * values[y - d]."""
    if chances.size * values.size < 250_000:
        return np.convolve(chances, values)[: values.size]
    size = fft.next_fast_len(chances.size + values.size, real=True)
    return fft.irfft(fft.rfft(chances, size) * fft.rfft(values, size), size)[: values.size]
