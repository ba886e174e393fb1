"""The steady state at given levels: in closed form where there is one, or else by the chain."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import pdtrik, softmax
from scipy.stats import poisson

from substock.checks import Floats, Integers
from substock.continuous.markov import steady_state
from substock.continuous.phase_type import PhaseType
from substock.continuous.results import Figures, figures
from substock.continuous.rules import Rules, count_states
from substock.continuous.setting import Setting
from substock.errors import InputError

# Beyond this, a cap on all orders together takes longer to count than it saves.
_LARGEST_JOINT_CAP = 500


class Solved(NamedTuple):
    """The fields of a `SteadyState`, as arrays."""

    figures: Figures
    net_inventory: Integers  # products x states
    generator: sparse.csr_array | None
    probabilities: Floats
    left_out: float
    residual: float


def solve_exactly(setting: Setting, stock: Integers, tolerance: float, max_states: int) -> Solved:
    """Widen the chain until what backlog leaves out is negligible."""
    [time, *others], [event, *more_events] = setting.lead_time, setting.arrivals._events
    if not (others or more_events or isinstance(time, PhaseType) or len(event.wants) > 1):
        return _solve_constant(setting, int(stock[0]), max_states)
    endless = np.append(setting.rate > 0, True) & setting.backlog
    allowance = tolerance / max(endless.sum(), 1)
    caps = _first_caps(setting, stock, max(allowance / 2, 1e-15))
    width = max(len(event.wants) for event in setting.arrivals._events)
    while True:
        if not endless[-1] or caps[-1] > min(_LARGEST_JOINT_CAP, caps[:-1].sum() - 1):
            endless[-1], caps[-1] = False, caps[:-1].sum()
        size = count_states(setting, stock, caps)
        if size > max_states:
            count = f"{size:,}" if size < 10**15 else f"about 1e{math.log10(size):.0f}"
            raise InputError(
                f"the chain at stock {stock.tolist()} has {count} states, and max_states is "
                f"{max_states:,}: use fewer phases or products, or `simulate`"
            )
        rules = Rules(setting, stock, caps)
        chain = steady_state(rules.states(), rules)
        orders = rules.open_orders(chain.states)
        orders = np.vstack([orders, orders.sum(axis=0)])
        tails, more = np.zeros(caps.size), np.zeros_like(caps)
        for at in np.flatnonzero(endless):
            mass = np.bincount(orders[at], chain.probabilities, caps[at] + 1).astype(float)
            tails[at], more[at] = _tail(mass, width, allowance)
        if (left_out := float(tails.sum())) <= tolerance:
            break
        caps = caps + more
    net, pairs = rules.net_inventory(chain.states), len(setting.pairs)
    on_hand, backorders = (side.clip(min=0) @ chain.probabilities for side in (net, -net))
    averages = figures(setting, on_hand, backorders, chain.averages[:pairs], chain.averages[pairs:])
    return Solved(averages, net, chain.generator, chain.probabilities, left_out, chain.residual)


def _solve_constant(setting: Setting, level: int, max_states: int) -> Solved:
    """The part of the time that net inventory spends at S, S - 1, and so on down.

    The formulas are Hadley and Whitin's (1963). N is the demand in one lead time, and R = S - Q.
    """
    batch, load = int(setting.batch[0]), setting.rate[:1] * setting.mean_lead_time
    point, demand = level - batch, poisson(load[0])
    # Twice as far above the mean as N ever seems to go, in case a shortage is ruinous.
    most = int(2 * poisson_cap(load, 1e-15)[0] - load[0])
    if (size := most + batch if setting.backlog else level + 1) > max_states:
        raise InputError(f"net inventory has {size:,} states, and max_states is {max_states:,}")
    if setting.backlog:
        # The position is uniform on R + 1, ..., S; a lead time later, N has been taken from it.
        masses = demand.pmf(np.arange(most + 1))
        time = np.convolve(masses, np.ones(batch))
    elif point < 0:  # the position never falls to R, so nothing is reordered
        time = np.append(np.zeros(level), 1.0)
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
    by_state = np.array([[net.clip(0)], [(-net).clip(0)], [net <= 0]])
    on_hand, backorders, empty = by_state @ probabilities
    averages = figures(setting, on_hand, backorders, np.zeros(0), setting.rate * empty)
    return Solved(averages, net[None], None, probabilities, 0.0, 0.0)


def poisson_cap(load: Floats, chance: float) -> Integers:
    """A count that a Poisson variable with mean `load` passes with at most this chance."""
    return np.ceil(pdtrik(1 - chance, np.clip(load, 1e-9, 1e9))).astype(np.int64)


def _first_caps(setting: Setting, stock: Integers, chance: float) -> Integers:
    """Caps that would do for Poisson demand; the last is on all products together."""
    batch, time = setting.batch, setting.mean_lead_time
    if not setting.backlog:
        return np.append(stock // batch, 0)
    # Others' demand reaches a product only while it has stock.
    units = np.minimum(
        poisson_cap(setting.most_demand * time, chance),
        poisson_cap(setting.rate * time, chance) + stock,
    )
    # At least two layers of the largest arrival, for `_tail` to compare.
    least = 2 * max(len(event.wants) for event in setting.arrivals._events)
    caps = np.where(setting.rate > 0, np.maximum(-(-units // batch), least), stock // batch)
    together = poisson_cap(np.sum(setting.rate * time / batch, keepdims=True), chance)
    return np.append(caps, together.clip(min=least))


def _tail(mass: Floats, width: int, allowance: float) -> tuple[float, int]:
    """The mass beyond the cap if it goes on falling as at the cap, and how far to raise the cap.

    Orders in transit thin out faster and faster, so this tends to overstate the mass. Layers
    are `width` orders thick, because units that arrive together leave some counts rare.
    """
    top, below = mass[-width:].sum(), mass[-2 * width : -width].sum()
    if top == 0:
        return 0.0, 0
    ratio = top / max(below, top / 0.999)
    tail = top * ratio / (1 - ratio)
    layers = math.ceil(math.log(allowance / tail) / math.log(ratio)) if tail > allowance else 0
    return tail, min(layers * width, mass.size)
