"""Local search by fixed steps, for profits that are known only on a lattice or have kinks."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from substock.model import Floats

# A gain below this part of the profit is rounding, and following it could go on for ever.
_LEAST_GAIN = 1e-12


def step_uphill(
    profit: Callable[[Floats], float],
    start: Floats,
    steps: Callable[[Floats], Iterable[Floats]],
    repair: Callable[[Floats], Floats] = lambda point: np.maximum(point, 0.0),
) -> tuple[Floats, float]:
    """First-improvement local search: repeat each step while it gains, until none does.

    Args:
        profit: Minus infinity at a point that is not allowed. No point is asked for twice.
        start: The first point.
        steps: The moves to try in a round that starts at a given point.
        repair: Moves a point that a step reaches to the one that is tried.

    Returns the last point and its profit.
    """
    known: dict[bytes, float] = {}

    def profit_at(point: Floats) -> float:
        key = (point + 0.0).tobytes()  # adding zero removes the sign of a negative zero
        if key not in known:
            known[key] = profit(point)
        return known[key]

    point, best, gained = start, profit_at(start), True
    while gained:
        gained = False
        for step in steps(point):
            while (value := profit_at(trial := repair(point + step))) > best:
                if value - best <= _LEAST_GAIN * abs(value):
                    break
                point, best, gained = trial, value, True
    return point, best


def unit_steps(sizes: Floats, gradient: Floats, swaps: int) -> Iterator[Floats]:
    """One step of a product up or down, then `swaps` of one for another; most promising first.

    `sizes` is the length of each product's step, and zero where it cannot move.
    """
    free = np.flatnonzero(sizes)
    promise = (gradient * sizes)[free]

    def step(position: int) -> Floats:
        return sizes * (np.arange(sizes.size) == free[position])

    for single in np.argsort(np.append(-promise, promise), kind="stable"):
        yield step(single) if single < free.size else -step(single - free.size)
    for pair in np.argsort(promise - promise[:, None], axis=None, kind="stable")[:swaps]:
        yield step(pair // free.size) - step(pair % free.size)
