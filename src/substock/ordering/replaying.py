"""Order period by period through the end of a history, beside the rules that planners use."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from substock import checks
from substock.demand import as_scenarios
from substock.errors import InputError
from substock.estimate import Estimate
from substock.holdout import check_options, held_out
from substock.model import Floats
from substock.ordering.planner import Planner
from substock.ordering.results import ALONE, OURS, Replay
from substock.plan import Plan
from substock.problem import Problem
from substock.solver import plan_alone
from substock.wording import number

_RECENT = 8  # like periods, behind the rule "recent quantile"
# Where customers decide, a search is slow. The whole history's plan moves little, so it is kept for
# this many periods; and hindsight is to stock what sold.
_REFIT = 14


def replay(
    problem: Problem, sales: pd.DataFrame, periods: float = 0.25, seed: int = 0, **options: Any
) -> Replay:
    """Run `next_order` through the last periods, each time on the past alone, beside simple rules.

    The rivals are the same forecast with each product ordered alone, last week's sales, the
    newsvendor quantile of the last eight like periods, and `solve` on the whole history so far.
    With a lead time, two order-up-to rules stand in for the middle two, and each rule carries its
    own stock forward. Substitution is in use under every rule.

    Args:
        problem: The products, and who may serve whom.
        sales: As for `next_order`.
        periods: How many to replay: a fraction below 1, or their number.
        seed: Fixes the forecast's scenarios.
        options: As for `next_order`. With `start`, the replay ends before that date.

    >>> problem = Problem({"product": ["bread"], "cost": [1], "price": [3]})
    >>> rising = pd.DataFrame({"bread": range(40, 100)}, pd.date_range("2025-01-01", periods=60))
    >>> replay(problem, rising, periods=14).gains["whole history"].low > 0
    True
    """
    check_options(Planner, options, "replay")
    return replay_of(Planner(problem, sales, seed=seed, **options), periods)


class _Outcome(NamedTuple):
    """One rule in one period."""

    order: Floats
    profit: float
    served: Floats
    leftover: float


class _Period(NamedTuple):
    """One period, with the forecast's scenarios for it and each rule's outcome."""

    date: pd.Timestamp
    scenarios: Floats
    hindsight: float
    outcomes: dict[str, _Outcome]
    uncensored: dict[str, float]  # profits on estimated demand


def replay_of(
    planner: Planner, size: float, track: Callable[[pd.Index], Any] = lambda dates: dates
) -> Replay:
    """`replay` with a planner at hand. `track` wraps the dates, as a progress bar does."""
    history, problem = planner.history, planner.problem
    recorded = history.sales.dropna(how="all").index
    dates = recorded[-held_out(size, len(recorded), "periods", to_fit=2) :]
    if planner.shelf is None:
        periods = list(_salvaging(planner, track(dates)))
    else:
        # Stock moves on closed days too.
        span = int(np.ptp(history.position(dates))) + 1
        dates = history.following(dates[0], span)
        periods = list(_keeping(planner, dates[0], track(dates)))
    sales = history.sales.reindex(dates).to_numpy()
    sold_out = history.sold_out.reindex(dates, fill_value=False).to_numpy()
    below = np.empty((*sales.shape, 2))
    for row, each, sold in zip(below, periods, sales, strict=True):
        row.T[:] = (each.scenarios < sold).mean(axis=0), (each.scenarios <= sold).mean(axis=0)
    below[sold_out, 1] = 1.0
    below[np.isnan(sales)] = np.nan
    rules = pd.Index(list(periods[0].outcomes), name="rule")
    order, profit, served, leftover = (
        np.array([[outcome[field] for outcome in each.outcomes.values()] for each in periods])
        for field in range(len(_Outcome._fields))
    )
    columns = pd.MultiIndex.from_product([rules, problem._names])
    return Replay(
        problem,
        pd.DataFrame(profit, dates, rules),
        pd.DataFrame(order.reshape(len(dates), -1), dates, columns),
        pd.Series([each.hindsight for each in periods], dates, name="hindsight"),
        tuple(_notes(periods, np.isnan(sales), sold_out)),
        np.nan_to_num(sales),
        served,
        leftover,
        below[~np.isnan(sales).all(axis=1)],
        planner.shelf is not None,
    )


def _salvaging(planner: Planner, dates: pd.Index) -> Iterator[_Period]:
    """Each period on its own, from the problem's `on_hand`."""
    history, problem, whole = planner.history, planner.problem, planner.whole_units
    products = problem.products.drop(columns="min_fill_rate", errors="ignore")
    # One period's sales, or eight, say nothing of a fill rate.
    plain = Problem(products, problem.substitutions, problem.limits, problem.recipes)
    sales, places = history.sales.to_numpy(), history.rows
    week = 7 if history.period == "day" else 1
    last = "last week's sales" if history.period in ("day", "week") else "last period's sales"

    def simply(rows: Floats) -> Plan:
        if problem.recipes is None and not problem._model.buyable[problem._model.classes].all():
            return planner.solve(plain, rows)  # alone, some would get no stock at all
        return plan_alone(plain, as_scenarios(plain, rows), whole)

    def fully(rows: Floats) -> Plan:
        try:
            return planner.solve(problem, rows)
        except InputError:  # the limits rule out the targets in this period, so they are missed
            return planner.solve(plain, rows)

    decide = problem._model.share is not None
    for count, date in enumerate(dates):
        now = int(history.sales.index.searchsorted(date))
        like = sales[:now][(places[now] - places[:now]) % week == 0]
        like = _filled(like if len(like) else sales[:now])
        scenarios = planner.outlook(date).paths[:, 0]
        ours = fully(scenarios)
        plans = {OURS: ours, ALONE: ours.alone} if len(problem.substitutions) else {OURS: ours}
        plans[last], plans["recent quantile"] = simply(like[-1:]), simply(like[-_RECENT:])
        if not decide or count % _REFIT == 0:
            standing = fully(_filled(sales[:now]))
        plans["whole history"] = standing
        outcomes = {rule: _score(plan, sales[now]) for rule, plan in plans.items()}
        uncensored = {rule: outcome.profit for rule, outcome in outcomes.items()}
        if history.sold_out.iloc[now].any():
            demand = planner.forecaster.demand.iloc[now].to_numpy()
            uncensored = {rule: _score(plan, demand).profit for rule, plan in plans.items()}
        known = np.nan_to_num(sales[now : now + 1])
        best = simply(known) if decide else planner.solve(plain, known)
        hindsight = max(best.expected_profit, *(each.profit for each in outcomes.values()))
        yield _Period(date, scenarios, hindsight, outcomes, uncensored)


def _filled(rows: Floats) -> Floats:
    """Sales with each gap filled by the product's mean."""
    known = ~np.isnan(rows)
    return np.where(known, rows, np.nansum(rows, axis=0) / np.maximum(known.sum(axis=0), 1))


def _score(plan: Plan, sold: Floats) -> _Outcome:
    """The plan in a real period. A product without a record counts as off sale: none is bought."""
    model, demand, stock = plan.problem._model, np.nan_to_num(sold), plan._stock.copy()
    closed = model.classes[np.isnan(sold)]
    stock[closed] = model.on_hand[closed]
    scored = plan._on(as_scenarios(plan.problem, demand[None]), stock)
    served = demand - scored.unserved.to_numpy()
    return _Outcome(plan.order.to_numpy(), scored.expected_profit, served, scored.leftover.sum())


def _keeping(planner: Planner, first: pd.Timestamp, dates: pd.Index) -> Iterator[_Period]:
    """Each rule carries its own stock forward, from one steady state."""
    assert planner.shelf is not None
    sales, problem = planner.history.sales, planner.problem
    start, random = planner.shelf.copy(), checks.generator(planner.seed)
    start.warm_start(sales[sales.index < first])
    rules = [OURS, *[ALONE] * bool(len(problem.substitutions))]
    shelves = {rule: start.copy() for rule in [*rules, "cover", "base stock", "whole history"]}
    # With hindsight, a sale that loses more than its shortage costs is not made, unless it is owed.
    system = start.system
    best = np.maximum(system.margin, -np.inf if system.backlog else -system.model.shortage)
    for date in dates:
        past, outlook = sales[sales.index < date], planner.outlook(date)
        drawn = _filled(past.to_numpy())[random.integers(len(past), size=outlook.paths.shape[:2])]
        demand = sales.reindex([date]).fillna(0.0).to_numpy()[0]
        outcomes = {}
        for rule, shelf in shelves.items():
            if rule in ("cover", "base stock"):
                order = shelf.simple_orders(past)[rule]
            else:
                paths = drawn if rule == "whole history" else outlook.paths
                order = shelf.plan(paths, outlook.dates, alone=rule == ALONE).order.to_numpy()
            totals, profit = shelf.advance(order, demand)
            outcomes[rule] = _Outcome(order, profit, demand - totals.missed, totals.leftover.sum())
        yield _Period(date, outlook.paths[:, 0], float(best @ demand), outcomes, {})


def _notes(periods: list[_Period], missing: Any, sold_out: Any) -> Iterator[str]:
    if sold_out.any():
        yield (
            f"{sold_out.sum():,} of {sold_out.size:,} replayed sales were cut off by a stock-out, "
            "and every rule is scored on them. Stock above what the shelf held cannot be seen "
            "to sell, so profit is understated, fill rates are overstated, and rules that order "
            "less are favoured."
        )
        profits = pd.DataFrame([each.uncensored for each in periods])
        if len(profits.columns):
            rival = profits.mean().drop([OURS, ALONE], errors="ignore").idxmax()
            gain = Estimate.of_series(profits[OURS] - profits[rival])
            yield (
                f"On our own estimate of the hidden demand, which leans our way, the gain over "
                f"the best simple rule, {rival}, is {number(gain.mean)}."
            )
    if missing.any():
        count = f"{missing.sum():,} of {missing.size:,}"
        yield f"{count} replayed sales have no record, and count as off sale."
