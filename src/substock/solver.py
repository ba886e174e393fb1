"""The entry points: find the best stock, score a given one, and judge a sampled answer."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from substock import checks
from substock.errors import InputError
from substock.limits import check_limits
from substock.model import Scenarios
from substock.optimize import best
from substock.optimize.solution import Solution
from substock.plan import TIE, Plan, plan_of
from substock.problem import Problem
from substock.scenarios import Demand, Stock, as_scenarios, as_stock
from substock.wording import listed

if TYPE_CHECKING:  # distributions and sampling load only for `optimality_gap`
    from substock.demand import Forecast
    from substock.estimate import Estimate

# In a table with this many cells, a second search is too dear where two stocks can only tie.
_LARGE = 20_000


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
            from substock.optimize.promises import conflict

            proven = plan.status == "optimal"
            raise InputError(conflict(problem, model, scenarios, found, plan._allocation, proven))
    if plan.status == "stopped":
        warnings.warn(plan._standing(), stacklevel=2)
    return plan


def _alone_may_win(plan: Plan) -> bool:
    """Whether the stock ordered alone, which takes a second search, is worth a look."""
    model, scenarios, prices = plan._model, plan._scenarios, plan._solution.target_prices
    nearly_exact = plan.gap is not None and plan.gap <= TIE * abs(plan.expected_profit)
    # Limits often hold both stocks in one corner. Other recipes, without limits, seldom tie.
    unlikely = len(model.recipes) > 0 and not len(model.limit_use)
    if nearly_exact and (unlikely or scenarios.demand.size >= _LARGE):
        return False
    if not model.min_fill_rate.any():
        return True
    # Under targets, one pass at their prices bounds a profit that takes many passes to find.
    alone = best.score(model, scenarios, plan._alone_stock, prices)
    assert alone.allocation is not None
    slack = (1 - model.min_fill_rate) * scenarios.mean - alone.allocation.unserved
    return alone.profits.sum() + prices @ slack > plan.expected_profit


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
    forecast: "Forecast",
    stock: Stock,
    *,
    seed: int,
    size: int = 4096,
    replications: int = 30,
    confidence: float = 0.95,
) -> "Estimate":
    """How much more than `stock` the best stock earns under the forecast itself.

    A plan's `upper_bound` speaks of its own scenarios only. This is the multiple-replication
    method of Mak, Morton and Wood (1999): on each fresh sample, the proven bound less the profit
    of `stock` overstates the true gap on average. So the true gap lies between `low`, which is 0,
    and `high`, with about the given confidence or more. A larger `size` gives a tighter limit.

    The fresh samples are independent draws, not Sobol points. On those most replications of a
    good stock show a gap of exactly zero, and the interval covers the truth too seldom.

    >>> from scipy import stats
    >>> from substock import Forecast
    >>> problem = Problem({"product": ["paper"], "cost": [1], "price": [2]})
    >>> forecast = Forecast({"paper": stats.uniform(0, 100)})
    >>> round(optimality_gap(problem, forecast, {"paper": 60}, seed=1).high, 1)
    1.0
    """
    from substock.demand import as_forecast
    from substock.estimate import Estimate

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
