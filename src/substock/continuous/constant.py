"""One product with Poisson demand and a constant lead time, in closed form.

The formulas are Hadley and Whitin's (1963). N is the demand in one lead time, and R = S - Q.
"""

import numpy as np
from scipy.special import softmax
from scipy.stats import poisson

from substock.continuous.exact import Solved, poisson_cap
from substock.continuous.results import figures
from substock.continuous.setting import Setting
from substock.errors import InputError


def solve_constant(setting: Setting, level: int) -> Solved:
    """The part of the time that net inventory spends at S, S - 1, and so on down."""
    batch, load = int(setting.batch[0]), setting.rate[:1] * setting.mean_lead_time
    point, demand = level - batch, poisson(load[0])
    if setting.backlog:
        # The position is uniform on R + 1, ..., S; a lead time later, N has been taken from it.
        masses = demand.pmf(np.arange(poisson_cap(load, 1e-15)[0] + 1))
        time = np.convolve(masses, np.ones(batch))
    elif point < 0:  # the position never falls to R, so nothing is reordered
        time = np.eye(level + 1)[-1]
    elif batch == 1:  # Erlang's loss formula
        time = softmax(demand.logpmf(np.arange(level + 1)))
    elif point < batch:
        # At most one order is open, so each order starts a cycle afresh. In a cycle a level above
        # 0 is held for one gap between customers, if it is reached at all.
        sold = np.arange(point)
        reached = demand.cdf(sold), np.ones(batch - point), demand.sf(sold)
        time = np.concatenate([*reached, load - demand.sf(sold).sum()])
    else:
        raise InputError(
            f"with lost sales and a constant lead time, a level of {level} can leave several "
            f"batches of {batch} on order, and no exact method is known: `simulate` it, or search "
            f"among=range({2 * batch})"
        )
    net, probabilities = level - np.arange(time.size), time / time.sum()
    on_hand, backorders, empty = (
        np.array([[net.clip(0)], [(-net).clip(0)], [net <= 0]]) @ probabilities
    )
    averages = figures(setting, on_hand, backorders, np.zeros(0), setting.rate * empty)
    return Solved(averages, net[None], None, probabilities, 0.0, 0.0)
