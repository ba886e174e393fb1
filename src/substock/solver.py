"""The entry points: find the best stock, score a given one, and judge a sampled answer."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from substock import checks
from substock.demand import Demand, Forecast, Scenarios, as_scenarios
from substock.errors import InputError, suggestion
from substock.estimate import Estimate
from substock.limits import check_limits
from substock.model import Floats
from substock.optimize.level import maximize
from substock.optimize.region import region_of
from substock.optimize.whole import maximize_whole
from substock.plan import Plan
from substock.problem import Problem
from substock.recourse import choose_kernel

Stock = pd.Series | Mapping[str, float] | ArrayLike


def solve(
    problem: Problem,
    demand: Demand,
    weights: ArrayLike | None = None,
    tolerance: float = 1e-6,
    whole_units: bool = False,
    *,
    max_evaluations: int = 20_000,
) -> Plan:
    """Find the stock y >= x with the highest mean profit P(y) on the scenarios.

    Args:
        problem: The products, and who may serve whom.
        demand: One column a product with a price, one row a scenario or past period.
        weights: The scenarios' probabilities, in any scale. By default they are equal.
        tolerance: Stop once the proven bound is this near the profit, relative to its size.
        whole_units: Order whole numbers only.
        max_evaluations: Stop after about this many passes over the scenarios, with a warning
            and the status `"stopped"`.

    >>> problem = Problem({"product": ["paper"], "cost": [1], "price": [4]})
    >>> plan = solve(problem, {"paper": [10, 20, 30]})
    >>> plan.stock["paper"].item(), round(plan.expected_profit, 6), plan.status
    (30.0, 50.0, 'optimal')
    """
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance must be at least 0 and below 1, not {tolerance}")
    if max_evaluations < 1:
        raise InputError(f"max_evaluations must be at least 1, not {max_evaluations}")
    plan = _solve(
        problem, as_scenarios(problem, demand, weights), tolerance, whole_units, max_evaluations
    )
    if plan.status == "stopped":
        warnings.warn(plan._standing(), stacklevel=2)
    return plan


def _solve(
    problem: Problem, scenarios: Scenarios, tolerance: float, whole_units: bool, max_calls: int
) -> Plan:
    kernel = choose_kernel(problem._model, scenarios)
    if problem._model.share is not None:
        from substock.optimize.multistart import best_of_starts

        best = best_of_starts(kernel, tolerance, whole_units, max_calls)
    elif whole_units:
        check_limits(problem._model, problem._limit_names, whole_units)
        best = maximize_whole(kernel, region_of(kernel), tolerance, max_calls)
    else:
        best = maximize(kernel, region_of(kernel), tolerance, max_calls)
    bound = None if best.bound == np.inf else best.bound
    status = "stopped" if not best.converged else "local" if bound is None else "optimal"
    return Plan(
        problem, best.profit, bound, status, kernel.name, best.stock, scenarios, whole_units
    )


def evaluate(
    problem: Problem, demand: Demand, stock: Stock, weights: ArrayLike | None = None
) -> Plan:
    """Score a stock: the levels after ordering, by name or in the order of the products.

    A product that cannot be bought may be left out. Limits are not enforced, so that a stock
    which breaks them can still be scored.

    >>> problem = Problem({"product": ["paper"], "cost": [1], "price": [4]})
    >>> evaluate(problem, {"paper": [10, 30]}, {"paper": 20}).expected_profit
    40.0
    """
    return _evaluate(problem, as_scenarios(problem, demand, weights), as_stock(problem, stock))


def _evaluate(problem: Problem, scenarios: Scenarios, stock: Floats) -> Plan:
    kernel = choose_kernel(problem._model, scenarios)
    return Plan(problem, kernel(stock)[0], None, "evaluated", kernel.name, stock, scenarios)


def as_stock(problem: Problem, stock: Stock) -> Floats:
    """Check a user's stock levels, and put them in the order of the products."""
    names, model = problem._names, problem._model
    if isinstance(stock, pd.Series | Mapping):
        named = pd.Series(stock).rename(index=str)
        for name, repeated in zip(named.index, named.index.duplicated(), strict=True):
            if repeated:
                raise InputError(f"stock: {name!r} is repeated")
            if name not in names:
                raise InputError(f"stock: unknown product {name!r}{suggestion(name, names)}")
        column = named.reindex(names)
    elif np.shape(stock) == (len(names),):
        column = pd.Series(np.asarray(stock))
    else:
        raise InputError(f"stock: expected one number for each of {list(names)}")
    levels = checks.numbers(column, "stock", lambda at: repr(names[at]))
    levels = np.where(np.isnan(levels) & ~model.buyable, model.on_hand, levels)
    faults = {
        "is missing": np.isnan(levels),
        "is negative": levels < 0,
        "is below the stock on hand": levels < model.on_hand,
        "is above the stock on hand, but it cannot be bought": ~model.buyable
        & (levels > model.on_hand),
    }
    for fault, products in faults.items():
        if products.any():
            raise InputError(f"stock: {names[products][0]!r} {fault}")
    return levels


def plan_alone(problem: Problem, scenarios: Scenarios, whole_units: bool) -> Plan:
    """Order as if no product could stand in for another; then let them."""
    model, recipes = problem._model, problem.recipes
    if recipes is not None or problem._limits is not None:
        first_recipes = None if recipes is None else recipes.drop_duplicates("wanted")
        separate = Problem(problem.products, None, problem.limits, first_recipes)
        return _evaluate(
            problem, scenarios, _solve(separate, scenarios, 1e-9, whole_units, 20_000)._stock
        )
    stock = model.on_hand.copy()
    for j, i in enumerate(model.classes):
        margin, overage = model.margin[j], model.cost[i] - model.net_salvage[i]
        if not model.buyable[i] or margin <= max(overage, 0):
            continue
        demand, weights = scenarios.demand[j], scenarios.weights
        fractile = min(1 - overage / margin, 1.0) * (1 - 1e-12)
        order = max(
            np.quantile(demand, fractile, weights=weights, method="inverted_cdf") - stock[i], 0
        )
        if whole_units:
            order = np.floor(order)
            order += margin * (weights @ np.clip(demand - stock[i] - order, 0, 1)) > overage
        stock[i] += order
    return _evaluate(problem, scenarios, stock)


def optimality_gap(
    problem: Problem,
    forecast: Forecast,
    stock: Stock,
    *,
    seed: int,
    size: int = 4096,
    replications: int = 30,
    confidence: float = 0.95,
) -> Estimate:
    """How much more than `stock` the best stock earns under the forecast itself.

    A plan's `upper_bound` speaks of its own scenarios only. This is the multiple-replication
    method of Mak, Morton and Wood (1999): on each fresh sample, the proven bound less the profit
    of `stock` overstates the true gap on average. So the true gap lies between `low`, which is 0,
    and `high`, with about the given confidence or more. A larger `size` gives a tighter limit.

    The fresh samples are independent draws, not Sobol points. On those most replications of a
    good stock show a gap of exactly zero, and the interval covers the truth too seldom.

    >>> from scipy import stats
    >>> problem = Problem({"product": ["paper"], "cost": [1], "price": [2]})
    >>> forecast = Forecast({"paper": stats.uniform(0, 100)})
    >>> round(optimality_gap(problem, forecast, {"paper": 60}, seed=1).high, 1)
    1.0
    """
    if problem._model.share is not None:
        raise InputError("the gap needs a proven bound, and there is none when customers decide")
    if not 0.5 < confidence < 1:
        raise InputError(f"confidence must lie between 0.5 and 1, not {confidence}")
    if size < 1 or replications < 2:
        raise InputError("the gap needs a size of at least 1 and at least 2 replications")
    gaps = []
    for generator in np.random.default_rng(seed).spawn(replications):
        sample = forecast._from_uniform(generator.random((size, len(forecast._quantiles))))
        bound = solve(problem, sample, tolerance=1e-9).upper_bound
        assert bound is not None
        gaps.append(bound - evaluate(problem, sample, stock).expected_profit)
    # The upper end of a two-sided interval at 2c - 1 is the one-sided limit at c.
    both_sides = Estimate.of(gaps, 2 * confidence - 1)
    return Estimate(both_sides.mean, both_sides.standard_error, 0.0, both_sides.high)
