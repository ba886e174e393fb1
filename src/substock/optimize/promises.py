"""What service targets cost, and why some cannot be met."""

from dataclasses import replace

import numpy as np

from substock.model import Floats, Model, Scenarios
from substock.optimize.best import FOR_REPORTS, best_stock, broken_limits, missed_targets
from substock.optimize.solution import Allocation, Solution
from substock.problem import Problem
from substock.wording import listed

# A report may solve a whole catalogue this many times.
_MOST_SOLVES = 10


def cost_of_all_targets(model: Model, scenarios: Scenarios, best: Solution) -> float:
    """What the best stock without targets earns above `best`."""
    if not model.min_fill_rate.any():
        return 0.0
    free = best_stock(replace(model, min_fill_rate=0 * model.price), scenarios, *FOR_REPORTS)
    return max(float(free.profits.sum() - best.profits.sum()), 0.0)


def cost_of_each_target(model: Model, scenarios: Scenarios, best: Solution) -> Floats:
    """By class, what dropping its target alone would gain. Each solve drops one in every block."""
    concave = model.share is None and not model.has_terms.any()
    waiting = (model.min_fill_rate > 0) & ((best.target_prices > 0) | (not concave))
    if np.any(best.surcharge) and waiting.sum() > _MOST_SOLVES:
        # One target among so many hardly moves the prices of shared limits, so those are held.
        cost = model.cost + np.maximum(best.surcharge, model.net_salvage - model.cost)
        model = replace(model.with_limits(~model.shared_limits), cost=cost)
        best = best_stock(model, scenarios, *FOR_REPORTS)
    costs, block = np.zeros(waiting.size), model.block[model.classes]
    while waiting.any():
        dropped = np.flatnonzero(waiting)[np.unique(block[waiting], return_index=True)[1]]
        targets = model.min_fill_rate.copy()
        targets[dropped], waiting[dropped] = 0.0, False
        freer = best_stock(replace(model, min_fill_rate=targets), scenarios, *FOR_REPORTS)
        costs[dropped] = np.bincount(model.block, freer.profits - best.profits)[block[dropped]]
    return np.maximum(costs, 0.0)


def conflict(
    problem: Problem,
    model: Model,
    scenarios: Scenarios,
    best: Solution,
    allocation: Allocation,
    proven: bool,
) -> str:
    """Name the targets and limits that even the best plan could not reconcile."""
    stock, prices = best.stock, best.target_prices
    missed = missed_targets(model, scenarios, allocation)
    broken = model.limit_use[broken_limits(model, stock)].any(axis=0)
    involved = np.isin(
        model.block, model.block[np.append(model.classes[missed], np.flatnonzero(broken))]
    )
    # A target that is met shares the blame if it is priced nearly like one that is not.
    dear = prices > 1e-3 * prices[missed].min() if missed.any() else model.min_fill_rate > 0
    blamed = missed | (dear & involved[model.classes])
    # A limit is in the way if it has no room for one more order.
    room = np.abs(model.limit_use * (model.order_multiple + model.min_order)).max(axis=1)
    tight = broken_limits(model, stock, room, 1e-3) & model.limit_use[:, involved].any(axis=1)
    limits = [repr(name) for name in np.array(problem._limit_names)[tight].tolist()]
    if not blamed.any():
        return f"limits: found no order that meets {listed(limits)}; allow them some room"
    targets = zip(problem._class_names[blamed], model.min_fill_rate[blamed], strict=True)
    named = listed([f"{name!r} ({target:g})" for name, target in targets])
    verb = "cannot be met" if proven else "was met by no stock that was tried"
    cause = "from the stock on hand and what can be bought"
    if limits:
        cause = f"within the limit{'s' * (len(limits) > 1)} {listed(limits)}"
    return f"products: the min_fill_rate of {named} {verb} {cause}"
