"""The entry points: find the best stock, score a given one, and judge a sampled answer."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from substock import checks
from substock.demand import Demand, Forecast, Scenarios, Stock, as_forecast, as_scenarios, as_stock
from substock.errors import InputError
from substock.estimate import Estimate
from substock.limits import check_limits
from substock.optimize import best
from substock.optimize.solution import Solution
from substock.plan import Plan, listed, plan_of
from substock.problem import Problem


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

    The order keeps to the problem's limits and to its suppliers' terms, and meets its targets.

    Args:
        problem: The products, and who may serve whom.
        demand: One column a product with a price, one row a scenario or past period.
        weights: The scenarios' probabilities, in any scale. By default they are equal.
        tolerance: Stop once the proven bound is this near the profit, relative to its size.
        whole_units: Order whole numbers only.
        max_evaluations: Stop after about this many passes over a family's scenarios, with a
            warning and the status `"stopped"`.

    >>> problem = Problem({"product": ["paper"], "cost": [1], "price": [4]})
    >>> plan = solve(problem, {"paper": [10, 20, 30]})
    >>> plan.stock["paper"].item(), round(plan.expected_profit, 6), plan.status
    (30.0, 50.0, 'optimal')
    """
    scenarios = as_scenarios(problem, demand, weights)
    tolerance = checks.number(tolerance, "tolerance", at_least=0, below=1)
    calls = checks.count(max_evaluations, "max_evaluations", at_least=1, at_most=2**50)
    whole_units = checks.flag(whole_units, "whole_units")
    model = problem._whole_model if whole_units else problem._model
    if problem._limit_names and model.has_terms.any():
        supplied = problem._model.has_terms.any()
        check_limits(
            model,
            problem._limit_names,
            " under the suppliers' terms" if supplied else " in whole units",
        )

    def plan_for(found: Solution) -> Plan:
        unbounded = model.share is not None and found.finished and found.bounds.sum() == np.inf
        proven = best.is_proven(model, scenarios, found, tolerance)
        status = "local" if unbounded else "optimal" if proven else "stopped"
        return plan_of(problem, scenarios, found, status, whole_units)

    plan = plan_for(found := best.best_stock(model, scenarios, tolerance, calls))
    if not best.tries_alone(model):
        broken = bool(plan._breaches)
        if (broken or _alone_may_win(plan)) and not (alone := plan.alone)._breaches:
            if broken or alone.expected_profit > plan.expected_profit:
                better = alone._solution._replace(bounds=found.bounds, finished=found.finished)
                plan = plan_for(better._replace(target_prices=found.target_prices))
        elif broken:
            raise InputError(_conflict(plan))
    if plan.status == "stopped":
        warnings.warn(plan._standing(), stacklevel=2)
    return plan


def _alone_may_win(plan: Plan) -> bool:
    """Under targets, one pass at their prices bounds a profit that takes many passes to find."""
    model, scenarios, prices = plan._model, plan._scenarios, plan._solution.target_prices
    if not model.min_fill_rate.any():
        return True
    alone = best.score(model, scenarios, plan._alone_stock, prices)
    assert alone.allocation is not None
    slack = (1 - model.min_fill_rate) * (
        scenarios.demand @ scenarios.weights
    ) - alone.allocation.unserved
    return alone.profits.sum() + prices @ slack > plan.expected_profit


def _conflict(plan: Plan) -> str:
    """Name the targets and limits that even the best plan could not reconcile."""
    model, stock, prices = plan._model, plan._stock, plan._solution.target_prices
    missed = best.missed_targets(model, plan._scenarios, plan._allocation)
    broken = model.limit_use[best.broken_limits(model, stock)].any(axis=0)
    involved = np.isin(
        model.block, model.block[np.append(model.classes[missed], np.flatnonzero(broken))]
    )
    # A target that is met shares the blame if it is priced nearly like one that is not.
    dear = prices > 1e-3 * prices[missed].min() if missed.any() else model.min_fill_rate > 0
    blamed = missed | (dear & involved[model.classes])
    # A limit is in the way if it has no room for one more order.
    room = np.abs(model.limit_use * (model.order_multiple + model.min_order)).max(axis=1)
    tight = best.broken_limits(model, stock, room, 1e-3) & model.limit_use[:, involved].any(axis=1)
    limits = [repr(name) for name in np.array(plan.problem._limit_names)[tight].tolist()]
    if not blamed.any():
        return f"limits: found no order that meets {listed(limits)}; allow them some room"
    targets = zip(plan._classes[blamed], model.min_fill_rate[blamed], strict=True)
    named = listed([f"{name!r} ({target:g})" for name, target in targets])
    verb = "cannot be met" if plan.status == "optimal" else "was met by no stock that was tried"
    cause = "from the stock on hand and what can be bought"
    if limits:
        cause = f"within the limit{'s' * (len(limits) > 1)} {listed(limits)}"
    return f"products: the min_fill_rate of {named} {verb} {cause}"


def evaluate(
    problem: Problem, demand: Demand, stock: Stock, weights: ArrayLike | None = None
) -> Plan:
    """Score a stock: the levels after ordering, by name or in the order of the products.

    A product that cannot be bought may be left out. Order costs are charged, and the stock is
    allocated so as to meet the targets as nearly as it can. Limits and suppliers' terms are not
    enforced, so that a stock which breaks them can still be scored; the printed plan names them.

    >>> problem = Problem({"product": ["paper"], "cost": [1], "price": [4]})
    >>> evaluate(problem, {"paper": [10, 30]}, {"paper": 20}).expected_profit
    40.0
    """
    scenarios = as_scenarios(problem, demand, weights)
    scored = best.score(problem._model, scenarios, as_stock(problem, stock))
    return plan_of(problem, scenarios, scored, "evaluated", False)


def plan_alone(problem: Problem, scenarios: Scenarios, whole_units: bool) -> Plan:
    """Order as if no product could stand in for another; then let them."""
    model = problem._whole_model if whole_units else problem._model
    scored = best.score(model, scenarios, best.stock_alone(model, scenarios))
    return plan_of(problem, scenarios, scored, "evaluated", whole_units)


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
    model = checks.instance(problem, "problem", Problem)._model
    if model.share is not None:
        raise InputError("the gap needs a proven bound, and there is none when customers decide")
    if model.min_fill_rate.any():
        raise InputError(
            "the gap compares stocks that are allowed on every sample: drop min_fill_rate"
        )
    forecast, levels = as_forecast(forecast, problem._class_names), as_stock(problem, stock)
    confidence = checks.number(confidence, "confidence", above=0.5, below=1)
    size = checks.count(size, "size", at_least=1)
    gaps = []
    for generator in checks.generator(seed).spawn(
        checks.count(replications, "replications", at_least=2)
    ):
        given = evaluate(problem, sample := forecast._draw(size, generator), levels)
        if given._breaches:
            raise InputError(f"stock: it breaks {listed(given._breaches)}, so it has no gap")
        bound = solve(
            problem, sample, tolerance=1e-6 if model.has_terms.any() else 1e-9
        ).upper_bound
        assert bound is not None
        gaps.append(max(bound - given.expected_profit, 0.0))
    # The upper end of a two-sided interval at 2c - 1 is the one-sided limit at c.
    both_sides = Estimate.of(gaps, 2 * confidence - 1)
    return Estimate(both_sides.mean, both_sides.standard_error, 0.0, both_sides.high)
