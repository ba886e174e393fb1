"""Each product as a chain of its own, with the others replaced by their averages."""

import numpy as np

from substock.checks import Floats, Integers
from substock.continuous.exact import poisson_cap
from substock.continuous.results import Figures, figures
from substock.continuous.setting import Setting
from substock.errors import InputError


def one_by_one(setting: Setting, stock: Integers, max_states: int) -> Figures:
    """Pretend that stock-outs are independent, and iterate until their chances agree."""
    arrivals, rate, batch = setting.arrivals, setting.rate, setting.batch
    faults = {
        "exponential lead times": any(time._start.size > 1 for time in setting.phase_types),
        "independent Poisson demand": arrivals._regimes > 1
        or any(len(event.wants) > 1 for event in arrivals._events),
        "substitution on arrival only": setting.delivery_below,
    }
    for need, unmet in faults.items():
        if unmet:
            raise InputError(f"the approximation needs {need}")
    time = setting.mean_lead_time
    deepest = stock + setting.backlog * batch * (1 + poisson_cap(rate * time / batch, 1e-14))
    if deepest.sum() > max_states:
        raise InputError(f"the chains have {deepest.sum():,} states; max_states is {max_states:,}")
    nets = [level - np.arange(depth + 1) for level, depth in zip(stock, deepest, strict=True)]
    # The chances that a product has no stock, and that it has none to spare.
    empty, closed = np.zeros(stock.size), np.ones(stock.size)
    for _ in range(10_000):
        unhelped, overflow, by_pair = np.ones(stock.size), np.zeros(stock.size), []
        for given, wanted, _ in setting.pairs:
            asking = rate[wanted] * empty[wanted] * unhelped[wanted]
            overflow[given] += asking
            by_pair.append(asking * (1 - closed[given]))
            unhelped[wanted] *= closed[given]
        before, on_hand, backorders = np.append(empty, closed), *np.zeros((2, stock.size))
        for i, net in enumerate(nets):
            own = rate[i] * np.where(net > 0, 1.0, unhelped[i] * setting.backlog)
            demand = own + overflow[i] * (net > setting.reserve[i])
            chances = _single_chain(demand * time[i], int(batch[i]))
            empty[i], closed[i] = chances @ (net <= 0), chances @ (net <= setting.reserve[i])
            on_hand[i], backorders[i] = chances @ net.clip(min=0), chances @ (-net).clip(min=0)
        if np.abs(np.append(empty, closed) - before).max() <= 1e-11:
            return figures(setting, on_hand, backorders, np.array(by_pair), rate * empty * unhelped)
    raise ArithmeticError(f"the approximation at stock {stock.tolist()} did not converge")


def _single_chain(load: Floats, batch: int) -> Floats:
    """The distribution of the deficit d, given the demand in a mean lead time at each d.

    Demand crosses from d to d + 1 as often as deliveries cross back, from the Q deficits above.
    """
    loads = load.tolist()
    deepest = loads.index(0.0) if 0.0 in loads else len(loads) - 1
    chances = np.zeros(len(loads) + batch)
    orders = np.arange(chances.size) // batch
    chances[deepest] = 1.0
    for d in range(deepest - 1, -1, -1):
        above = slice(d + 1, d + 1 + batch)
        chances[d] = chances[above] @ orders[above] / loads[d]
        if chances[d] > 1e100:
            chances /= chances[d]
    return chances[: len(loads)] / chances.sum()
