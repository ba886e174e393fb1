"""Exhaustive search for the best levels, since profit is not concave in them."""

import heapq
from collections.abc import Callable

import numpy as np

from substock.checks import Integers
from substock.continuous.setting import Setting
from substock.errors import InputError


def best_levels(
    setting: Setting,
    profit: Callable[[Integers], float],
    choices: list[range],
    max_evaluations: int,
) -> Integers:
    """Try levels from the lowest up, until holding costs alone rule out all that are left.

    By Little's law a product has on average at most ΛL units on order, where Λ is all the demand
    that it may serve. Its position is at least S - Q + 1, so it holds at least S - Q + 1 - ΛL.
    """
    model, holding, batch = setting.problem._model, setting.money["holding"], setting.batch
    # Where orders are cancelled, each unit of demand may set off a whole batch anew.
    on_order = setting.most_demand * setting.mean_lead_time
    idle_above = batch - 1 + on_order * (batch if setting.delivery_below else 1)
    ceiling = _best_margins(setting)

    def levels_at(place: tuple[int, ...]) -> Integers:
        return np.array([choice[at] for choice, at in zip(choices, place, strict=True)])

    best, best_profit = None, -np.inf
    queue = [(0.0, (0,) * len(choices), 0)]
    for _ in range(max_evaluations + 1):
        if not queue or ceiling - queue[0][0] <= best_profit:
            if best is None:
                raise InputError("none of the levels searched meets the limits and fill rates")
            return best
        _, place, last_raised = heapq.heappop(queue)
        levels = levels_at(place)
        use = model.limit_use @ levels
        over = use > model.limit_max + 1e-9
        if (over & (model.limit_use >= 0).all(axis=1)).any():
            continue
        if not over.any() and (use >= model.limit_min - 1e-9).all():
            value = profit(levels)
            if value > best_profit:
                best, best_profit = levels, value
        # Raising products in order reaches each combination once.
        for i in range(last_raised, len(choices)):
            if place[i] + 1 < len(choices[i]):
                raised = (*place[:i], place[i] + 1, *place[i + 1 :])
                least_holding = holding @ (levels_at(raised) - idle_above).clip(min=0)
                heapq.heappush(queue, (float(least_holding), raised, i))
    raise InputError(
        f"the search needs more than max_evaluations = {max_evaluations:,} sets of levels; the "
        f"best so far is {None if best is None else best.tolist()}. Narrow it with `among`"
    )


def _best_margins(setting: Setting) -> float:
    """Profit if stock were free to hold and every customer were treated in the best way."""
    money = setting.money
    cost = money["cost"] + setting.order_cost / setting.batch
    cost = np.where(setting.problem._model.buyable, cost, np.inf)
    margin = money["price"] - cost
    for given, wanted, fee in setting.pairs:
        margin[wanted] = max(margin[wanted], money["price"][wanted] - cost[given] - fee)
    if not setting.backlog:
        margin = np.maximum(margin, -money["shortage"])
    asked = setting.rate > 0
    return float(setting.rate[asked] @ margin[asked])
