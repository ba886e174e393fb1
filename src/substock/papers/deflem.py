"""Procedures that the survey of Deflem and Van Nieuwenhuyse describes.

Its models are plain problems, which `solve` answers. These are the authors' own ways to the
answer, kept so that the book can test them.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from substock import checks
from substock.checks import Floats
from substock.dates import as_dates
from substock.demand import Demand, Stock, as_scenarios, as_stock
from substock.errors import InputError
from substock.model import Model
from substock.papers import Levels, best_reply, greedy, plain_model
from substock.plan import Plan
from substock.problem import Problem
from substock.recourse import choose_kernel
from substock.solver import evaluate, plan_alone

__all__ = [
    "BoundedSearch",
    "adjust_in_turn",
    "bounded_search",
    "greedy_profits",
    "shadow_prices",
    "simulate_greedy",
]


def shadow_prices(plan: Plan, step: float = 1e-4) -> pd.Series:
    """What a further unit of each product earns over lying idle: E[λ] = ∂P/∂y + c - s.

    The slope is taken over a change in stock of `step`. A negative one prices the last unit
    instead of the next, and gives NaN where there is none. The two differ at a kink.

    >>> problem = Problem({"product": ["paper"], "cost": [1], "price": [4]})
    >>> plan = evaluate(problem, {"paper": [10, 20]}, [20])
    >>> shadow_prices(plan).round(6).item(), shadow_prices(plan, -1e-4).round(6).item()
    (0.0, 2.0)
    """
    model, stock = checks.instance(plan, "plan", Plan).problem._model, plan._stock
    if model.min_fill_rate.any():
        raise InputError("shadow prices need a problem without min_fill_rate")
    kernel, step = choose_kernel(model, plan._scenarios), checks.number(step, "step")
    base, smallest = kernel.margin(stock)[0], model.margin[model.margin > 0].min(initial=1e30)
    # Rounding in the margin, or in the stock itself, must stay below 1% of the smallest margin.
    if abs(step) <= 100 * np.finfo(float).eps * max(abs(base) / smallest, stock.max()):
        raise InputError(f"step: {step:g} is lost in rounding at this scale; give a larger one")
    moved = stock + step * np.eye(stock.size)
    margins = np.array([kernel.margin(y)[0] if y.min() >= 0 else np.nan for y in moved])
    return pd.Series((margins - base) / step, plan.problem._names, name="price")


def greedy_profits(problem: Problem, demand: Demand, stock: Stock) -> Floats:
    """Profit in each scenario when stock is given out by a fixed list of priorities.

    Each product first serves its own demand. Then each substitution, in the order of its table,
    moves all that it can, whether or not that pays. No kernel is used, so this checks `evaluate`.

    >>> shops = Problem.transshipment({"product": ["a", "b"], "cost": 4, "price": 9}, cost=1)
    >>> greedy_profits(shops, {"a": [5, 14], "b": [5, 6]}, [10, 10])
    array([10., 96.])
    """
    model, table = _plain_model(problem), as_scenarios(problem, demand).demand
    return _greedy_profits(model, as_stock(problem, stock), table)


def simulate_greedy(
    problem: Problem,
    demand: Demand,
    stock: Stock,
    *,
    periods: int,
    discount: float = 1.0,
    backlog: bool = False,
) -> Floats:
    """Discounted profit of each run of ordering up to `stock` and allocating greedily.

    Money is booked when it changes hands. A backlogged unit comes with its own product's next
    order, and is paid for then. After the last period, stock is sold at cost and backlog is
    filled; `salvage` plays no part.

    Args:
        problem: Runs start from its `on_hand`. Allocation is as in `greedy_profits`.
        demand: One row a period; each stretch of `periods` rows is one run. Rows that are
            labelled by distinct dates are put in the order of time.
        stock: The levels y to order up to.
        periods: T, the length of a run.
        discount: β, the worth now of money a period later.
        backlog: Whether unserved demand waits. Otherwise it is lost.

    >>> milk = Problem({"product": ["milk"], "cost": 2, "price": 5, "holding": 1})
    >>> simulate_greedy(milk, {"milk": [4, 12]}, [10], periods=2)
    array([36.])
    """
    model, levels = _plain_model(problem), as_stock(problem, stock)
    table, _, labels = as_scenarios(problem, demand)
    if (dates := as_dates(labels, "demand")) is not None and dates.is_unique:
        table = table[:, dates.argsort()]
    periods, backlog = checks.count(periods, "periods"), checks.flag(backlog, "backlog")
    discount = checks.number(discount, "discount", above=0, at_most=1)
    if periods < 1 or table.shape[1] % periods:
        raise InputError(f"demand: {table.shape[1]} rows do not make runs of {periods} periods")
    if not model.buyable.all():
        raise InputError(f"products: {problem._names[~model.buyable][0]!r} cannot be reordered")
    holding = problem.products["holding"].to_numpy()
    serves = model.serves == np.arange(model.classes.size)[:, None]
    late_margin = model.price - model.cost[model.classes]
    left, profit = model.on_hand[:, None], np.zeros(table.shape[1] // periods)
    for period in range(periods):
        purchases = model.cost @ (levels[:, None] - left)
        flows = greedy(levels, table[:, period::periods], model.given, model.serves)
        left, short = (
            levels[:, None] - model.uses @ flows,
            table[:, period::periods] - serves @ flows,
        )
        cash = (
            (model.revenue - model.fee) @ flows
            - purchases
            - holding @ left
            - model.shortage @ short
        )
        profit += discount**period * (cash + backlog * discount * (late_margin @ short))
    return profit + discount**periods * (model.cost @ left)


@dataclass(frozen=True, eq=False)
class BoundedSearch(Levels):
    """The best `stock` and its `expected_profit`, and the `profits` of every pair examined.

    The rows of `profits` are levels of the first product, and its columns of the second.

    >>> shops = Problem.transshipment({"product": ["a", "b"], "cost": 4, "price": 9}, cost=5)
    >>> bounded_search(shops, {"a": [2, 4], "b": [3, 1]}).profits.shape
    (3, 3)
    """

    profits: pd.DataFrame


def bounded_search(problem: Problem, demand: Demand) -> BoundedSearch:
    """Try all whole stocks of two products between bounds, in the manner of Khouja et al. (1996).

    Allocation is as in `greedy_profits`, so profit need not be concave. But the more there is of
    one product, the less a unit of the other adds. So the best level with none of the other
    ordered is an upper bound, and the best level with plenty of the other is a lower bound.

    >>> shops = Problem.transshipment({"product": ["a", "b"], "cost": 4, "price": 9}, cost=5)
    >>> best = bounded_search(shops, {"a": [2, 4, 5], "b": [3, 1, 2]})
    >>> best.stock.tolist(), round(best.expected_profit, 2)
    ([4.0, 2.0], 22.33)
    """
    model, table = _plain_model(problem), as_scenarios(problem, demand).demand
    if model.cost.size != 2 or not model.buyable.all() or problem.limits is not None:
        raise InputError("the bounded search needs two products that can be bought, and no limits")
    if (model.margin[model.classes.size :] < 0).any():
        raise InputError("the bounds hold only if no substitution loses money")
    if (plenty := int(np.ceil(table.sum(axis=0).max()))) > 10**6:
        raise InputError("demand: too large to try every whole stock; count it in larger units")

    def profit(order: Floats) -> float:
        return float(_greedy_profits(model, model.on_hand + order, table).mean())

    spans = []
    for own, other in (np.eye(2), np.eye(2)[::-1]):
        # Sorted, because rounding may settle a tie between equally good levels either way.
        low, high = sorted(
            np.argmax([profit(order * own + rest * other) for order in range(plenty + 1)])
            for rest in (plenty, 0)
        )
        spans.append(np.arange(low, high + 1))
    tried = np.array(list(product(*spans)))
    stocks = pd.MultiIndex.from_arrays(list((model.on_hand + tried).T), names=list(problem._names))
    profits = pd.Series([profit(order) for order in tried], stocks)
    stock = pd.Series(profits.idxmax(), problem._names, name="stock")
    return BoundedSearch(stock, float(profits.max()), profits.unstack())


def adjust_in_turn(problem: Problem, demand: Demand, tolerance: float = 1e-7) -> list[Plan]:
    """Start from the newsvendor levels, and solve each ∂P/∂y_i = 0 in turn, round after round.

    This is the iteration of Tibben-Lembke and Bassok (2005) and of Bassok et al. (1999), as far
    as the survey describes it. It proves no bound, and on few scenarios it can stall at a kink.
    Returns the plan at the start and after each round. It stops after a round that adds no more
    than `tolerance` to profit, relative to its size.

    >>> shirts = {"product": ["red", "blue", "undyed"], "cost": [4, 4, 5], "price": [9, 9, None]}
    >>> demand = np.random.default_rng(1).uniform(0, 100, (2000, 2))
    >>> plans = adjust_in_turn(Problem.backup(shirts, "undyed"), demand)
    >>> plans[0].stock["undyed"].item(), plans[-1].expected_profit > plans[0].expected_profit
    (0.0, True)
    """
    model, scenarios = _plain_model(problem), as_scenarios(problem, demand)
    if problem.limits is not None:
        raise InputError("the iteration moves one product at a time, so it cannot keep to limits")
    tolerance = checks.number(tolerance, "tolerance", above=0, below=1)
    kernel, plans = choose_kernel(model, scenarios), [plan_alone(problem, scenarios, False)]
    stock = plans[0]._stock
    while True:
        for i in np.flatnonzero(model.buyable).tolist():
            plenty = scenarios.demand[model.serves[model.given == i]].sum(axis=0).max()
            # Just above the stock on hand, the slope cannot be that of the wrong side of a kink.
            span = model.on_hand[i] + np.array([1e-10, 1]) * (plenty or 1.0)
            stock = best_reply(lambda y: kernel(y)[1], stock, i, span, 1e-10 * span[1])
            stock[i] = stock[i] if stock[i] > span[0] else model.on_hand[i]
        plans.append(evaluate(problem, demand, stock))
        before, after = plans[-2].expected_profit, plans[-1].expected_profit
        if after - before <= tolerance * abs(after):
            return plans


def _plain_model(problem: Problem) -> Model:
    model = plain_model(problem, limits=True)
    if model.share is not None or len(model.recipes):
        raise InputError("the survey's procedures need a problem without shares or recipes")
    return model


def _greedy_profits(model: Model, stock: Floats, demand: Floats) -> Floats:
    flows = greedy(stock, demand, model.given, model.serves)
    return model.idle_profit(stock, demand) + model.margin @ flows
