"""The base-stock levels that earn most on one long path.

Profit need not be concave in the levels, and has kinks. So SLSQP climbs from two starts, and the
best point then tries ever shorter steps: more of a product, of a recipe, or one for another.
"""

from collections.abc import Callable
from fractions import Fraction
from itertools import combinations

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from substock.checks import Floats
from substock.errors import InputError
from substock.highs import maximize_linear
from substock.limits import limit_rows
from substock.model import Model
from substock.multiperiod.lead_time_paths import Paths, System
from substock.multiperiod.simulator import Means, Rule
from substock.optimize.best import broken_limits
from substock.optimize.steps import step_uphill
from substock.solver import solve

Profit = Callable[[Floats], float]

# Missing a fill rate costs this many times the holding cost of one spread of demand, times the
# squared logarithm of the ratio of missed to allowed. The best point then misses by about 1%.
_PENALTY = 30


def score(system: System, rule: Rule, paths: Paths, spread: Floats) -> float:
    """Profit a period on the paths, less a penalty for each fill rate below its target."""
    means = system.simulate(rule, paths)
    profit = float(system.profits(means).mean())
    if not system.model.min_fill_rate.any():
        return profit
    scale = (system.holding * spread) @ system.usual_uses + 1e-3 * system.gain[system.usual_way]
    return profit - _PENALTY * scale @ np.log(_missed_over_allowed(system, means, paths)) ** 2


def _missed_over_allowed(system: System, means: Means, paths: Paths) -> Floats:
    """By class, and 1 where the target is met."""
    demand = paths.demand[:, paths.warm_up :].mean(axis=(0, 1))
    allowed = (1 - system.model.min_fill_rate + 1e-9) * demand + 1e-300
    return np.maximum(means.missed.mean(axis=0) / allowed, 1.0)


def meet_targets(
    system: System, rule_of: Callable[[Floats], Rule], levels: Floats, step: Floats, paths: Paths
) -> Floats | None:
    """Raise levels, by ever longer steps, until every fill rate is met; None if it never is."""
    if not system.model.min_fill_rate.any():
        return levels
    for turn in range(60):
        short = _missed_over_allowed(system, system.simulate(rule_of(levels), paths), paths) > 1
        if not short.any():
            return levels
        levels = levels + np.ceil(1.2**turn / 3) * step * (system.usual_uses @ short > 0)
    return None


def out_of_reach(system: System) -> InputError:
    """The error for targets that no policy was found to meet."""
    names = list(system.problem._class_names[system.model.min_fill_rate > 0])
    limits = system.problem._limit_names
    cause = f"within the limits {limits}" if limits else "with what can be bought"
    return InputError(f"products: found no policy that meets the min_fill_rate of {names} {cause}")


def best_levels(system: System, paths: Paths, whole_units: bool) -> tuple[Floats, Floats]:
    """A local optimum on `paths` that meets the limits, and the spread of each product's use."""
    model = system.model
    starts, spread = _starts(system, paths, whole_units)
    if not model.buyable.any():
        return np.zeros(spread.size), spread

    def profit(levels: Floats) -> float:
        return score(system, system.base_stock(levels), paths, spread)

    def allowed_profit(levels: Floats) -> float:
        return -np.inf if broken_limits(model, levels).any() else profit(levels)

    peaks = [_climb(profit, model, start, spread) for start in starts]
    rounded = [_nearest_whole(model, peak) for peak in peaks]
    # With demand in whole units the top is often at a whole number, which a climb only nears.
    candidates = starts + [peak for peak in rounded if peak is not None] + peaks * (not whole_units)
    levels = max(candidates, key=allowed_profit)
    directions = _moves(model, whole_units)
    with np.errstate(divide="ignore"):
        reach = (spread / np.abs(directions)).min(axis=1, keepdims=True)
    for fraction in (0.3, 0.08, 0.02):
        steps = directions * (np.ceil(fraction * reach) if whole_units else fraction * reach)
        levels = step_uphill(allowed_profit, levels, always(steps))[0]
    return levels, spread


def always(steps: Floats) -> Callable[[Floats], Floats]:
    """The same steps from every point."""
    return lambda point: steps


def _starts(system: System, paths: Paths, whole_units: bool) -> tuple[list[Floats], Floats]:
    """One-period answers for the demand of L + 1 periods, and the spread of each product's use."""
    model, demand = system.model, paths.demand[0]
    usual = system.usual_uses.toarray()
    total = np.vstack([np.zeros(demand.shape[1]), np.cumsum(demand, axis=0)])
    first = np.arange(min(len(demand), 1024))[:, None]
    delays = (paths.lead_time[0, first[:, 0], :, None] * (usual > 0)).max(axis=1)
    ends = np.minimum(first + delays + 1, len(demand))
    exposed = np.take_along_axis(total, ends, axis=0) - total[first[:, 0]]
    plan = solve(system.one_period, exposed, tolerance=1e-3, whole_units=whole_units)
    starts = np.unique([plan._stock, plan.alone._stock], axis=0)

    by_class = exposed.std(axis=0) + 0.05 * exposed.mean(axis=0)
    spread = (model.uses * by_class[model.serves]).max(axis=1)
    return list(starts), np.where(spread > 0, spread, spread.max() or 1.0)


def _climb(profit: Profit, model: Model, start: Floats, spread: Floats) -> Floats:
    """SLSQP in units of `spread`, on differences wide enough to step over small kinks."""
    free, base = model.buyable, profit(start)
    axes = np.diag(spread)[:, free]

    def gain(point: Floats) -> float:
        return profit(axes @ np.maximum(point, 0.0)) - base

    def slope(point: Floats) -> Floats:
        steps = 0.04 * np.eye(point.size)
        rises = np.array([gain(point + step) - gain(point - step) for step in steps])
        return rises / (0.04 + np.clip(point, 0.0, 0.04))

    point = start[free] / spread[free]
    # What one spread more or less changes sets the scale of money.
    money = np.mean([abs(gain(point + s)) + abs(gain(point - s)) for s in np.eye(point.size)]) or 1
    rows, floors = limit_rows(model)
    sizes = np.abs(rows @ axes).sum(axis=1, keepdims=True)
    used = sizes[:, 0] > 0
    limits = (rows @ axes)[used] / sizes[used], floors[used] / sizes[used, 0]
    result = minimize(
        lambda point: -gain(point) / money,
        point,
        jac=lambda point: -slope(point) / money,
        method="SLSQP",
        bounds=[(0.0, None)] * point.size,
        constraints=[LinearConstraint(*limits)] if used.any() else [],
        options={"ftol": 1e-4, "maxiter": 10 + 4 * point.size},
    )
    return axes @ np.where(result.x > 1e-9, result.x, 0.0)


def _nearest_whole(model: Model, levels: Floats) -> Floats | None:
    """The nearest rounding, each level up or down, that meets the limits."""
    rows, floors = limit_rows(model)
    if not floors.size:
        return levels.round()
    box = np.floor(levels), np.ceil(levels)
    point = maximize_linear(levels - box[0] - 0.5, box, rows, floors, levels.size).point
    return None if point is None else point.round() + 0.0


def _moves(model: Model, whole_units: bool) -> Floats:
    """Directions to try, one a row; each comes with its opposite."""
    units = np.eye(model.cost.size)
    found = [*units, *model.uses.T]
    for j in range(model.classes.size):
        found += [a - b for a, b in combinations(model.uses.T[model.serves == j], 2)]
    for use in model.limit_use:
        for i, k in combinations(np.flatnonzero(use), 2):
            small, large = sorted((i, k), key=lambda product: abs(use[product]))
            rate = use[large] / use[small]
            found.append(units[large] - rate * units[small])
            if whole_units:  # such as 2 of one for 3 of the other, which keeps a limit's use
                found.append((Fraction(rate).limit_denominator(12).denominator * found[-1]).round())
    table = np.array(found)
    if whole_units:
        table = np.vstack([np.floor(table), np.ceil(table)])
    table = table[table.any(axis=1) & ~table[:, ~model.buyable].any(axis=1)]
    return np.unique(np.vstack([table, -table]) + 0.0, axis=0)
