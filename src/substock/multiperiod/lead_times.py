"""Base-stock levels when orders take time to arrive, by simulation."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from substock import checks
from substock.checks import Floats
from substock.demand import Demand, Forecast, Stock, as_stock
from substock.estimate import Estimate
from substock.multiperiod.lead_time_paths import Paths, System
from substock.multiperiod.lead_time_search import best_levels, meet_targets, out_of_reach
from substock.multiperiod.simulator import Means
from substock.multiperiod.source import Source
from substock.optimize.best import broken_limits
from substock.problem import Problem

RUNS = 32
_PEAKS = 8  # runs of high demand, which meet a policy in as many different states


@dataclass(frozen=True, eq=False, repr=False)
class BaseStockPlan:
    """Base-stock levels, and how they fare in the long run.

    Attributes:
        stock: The level S of each product.
        expected_profit: Profit a period, with a 95% interval.
        profits: Profit a period in each of the independent runs. Plans with the same `seed` and
            `periods` meet the same demand, so `Estimate.of(a.profits - b.profits)` compares two.
        fill_rate: The part of each class's demand that is served in the period it arises.
        substituted: Units a period of each class's demand that are served other than in its
            cheapest way.
        leftover: Units on hand at the end of a period, by product.
        unserved: Units lost in a period, or waiting at its end, by class.

    The last four hold an `Estimate` for each product or class.

    >>> tea = Problem({"product": ["tea"], "cost": [1], "price": [3]})
    >>> plan = evaluate_base_stock(tea, {"tea": [4]}, {"tea": 6}, lead_time=1, seed=1, periods=640)
    >>> print(plan.expected_profit, plan.fill_rate["tea"], sep="; ")
    6 ± 0; 0.75 ± 0
    """

    stock: pd.Series
    expected_profit: Estimate
    profits: Floats
    fill_rate: pd.Series
    substituted: pd.Series
    leftover: pd.Series
    unserved: pd.Series

    def __repr__(self) -> str:
        reports = (self.fill_rate, self.substituted, self.leftover, self.unserved)
        columns = [self.stock.round(2), *(report.map("{:.3f}".format) for report in reports)]
        table = pd.concat(columns, axis=1).fillna("").rename_axis(None)
        return f"Profit a period {self.expected_profit:,.3f}\n{table.to_string()}"


def solve_base_stock(
    problem: Problem,
    demand: Demand | Forecast,
    weights: ArrayLike | None = None,
    *,
    lead_time: Any,
    seed: int,
    backlog: bool = False,
    whole_units: bool = False,
    periods: int = 100_000,
) -> BaseStockPlan:
    """Search for the base-stock levels S with the highest profit a period in the long run.

    Each period orders (S - on hand - on order + owed)⁺, receives what is due, sees demand, and
    allocates as is best in `one_period_equivalent(problem)`. That is a class of policies, and
    need not hold the best one; `solve_policy` measures the distance on small cases.

    The search is local. It compares all levels on one path, and the result is then judged on
    fresh ones, exactly as `evaluate_base_stock` would with the same `seed`.

    Args:
        problem: `holding` and `shortage` are paid at the end of every period, `limits` apply to
            S, and `salvage` and `on_hand` have no part. Orders are rounded to a supplier's terms.
        demand: Of one period, independent of the others: a `Forecast`, or a table whose rows
            are drawn with replacement.
        weights: The probabilities of a table's rows, in any scale.
        lead_time: L: an order arrives this many periods later, before that period's demand. A
            whole number, a discrete SciPy distribution, or a mapping with one of these for each
            product. Each order draws its own, so orders may overtake one another.
        seed: Of all the paths.
        backlog: Whether unserved demand waits. Otherwise it is lost.
        whole_units: Whole levels only.
        periods: How many periods judge the result, over 32 runs. The search uses a quarter as many.

    >>> from scipy import stats
    >>> tea = Problem({"product": ["tea"], "cost": 0, "price": 0, "holding": 1, "shortage": 4})
    >>> demand = Forecast({"tea": stats.poisson(5)})
    >>> plan = solve_base_stock(tea, demand, lead_time=1, seed=1, whole_units=True, periods=20_000)
    >>> plan.stock["tea"].item(), round(plan.expected_profit.mean)
    (12.0, -4)
    """
    system, source = System(problem, lead_time, backlog), Source(problem, demand, weights)
    periods, for_judging, for_search = streams(seed, periods)
    whole_units = checks.flag(whole_units, "whole_units")
    path = with_rare_peaks(system, system.draw(source, 1, periods // 4, for_search), periods)
    levels, spread = best_levels(system, path, whole_units)
    step = np.ceil(0.02 * spread) if whole_units else 0.02 * spread
    met = meet_targets(system, system.base_stock, levels, step, path)
    if met is None or (met is not levels and broken_limits(system.model, met).any()):
        raise out_of_reach(system)
    return _judge(system, met, system.draw(source, RUNS, periods // RUNS, for_judging))


def evaluate_base_stock(
    problem: Problem,
    demand: Demand | Forecast,
    stock: Stock,
    weights: ArrayLike | None = None,
    *,
    lead_time: Any,
    seed: int,
    backlog: bool = False,
    periods: int = 100_000,
) -> BaseStockPlan:
    """Simulate the base-stock levels `stock`. The other arguments are as in `solve_base_stock`.

    As in `evaluate`, limits are not enforced.

    >>> tea = Problem({"product": ["tea"], "cost": 0, "price": 0, "shortage": 1})
    >>> plan = evaluate_base_stock(tea, {"tea": [4]}, [9], lead_time=2, backlog=True, seed=1)
    >>> plan.unserved["tea"].mean
    3.0
    """
    system, source = System(problem, lead_time, backlog), Source(problem, demand, weights)
    periods, for_judging, _ = streams(seed, periods)
    levels = as_stock(system.one_period, stock)
    return _judge(system, levels, system.draw(source, RUNS, periods // RUNS, for_judging))


def streams(seed: int, periods: int) -> tuple[int, np.random.SeedSequence, np.random.SeedSequence]:
    """The checked `periods`, the seed of the runs that judge, and that of the search."""
    for_judging, for_search = np.random.SeedSequence(checks.count(seed, "seed")).spawn(2)
    return checks.count(periods, "periods", at_least=10 * RUNS), for_judging, for_search


def with_rare_peaks(system: System, paths: Paths, periods: int) -> Paths:
    """Add runs of high demand, if the stock-outs that matter are rarer than one in `periods`.

    A unit is worth holding against any event whose chance is above holding over shortage. So it
    is against L + 1 periods in a row that each have the (L + 1)th root of that chance.
    """
    model, span = system.model, system.lead_times.max() + 1
    family, holding = model.family[model.classes], system.holding @ system.usual_uses
    for j in np.flatnonzero((holding > 0) & (model.shortage > periods * holding)).tolist():
        warnings.warn(
            f"products: a shortage of {system.problem._class_names[j]!r} costs more than holding "
            f"it for all {periods:,} periods simulated, so the best stock and its profit turn on "
            "stock-outs too rare to be seen. The stock found guards against runs of high demand",
            stacklevel=3,
        )
        chance = (holding[j] / model.shortage[j]) ** (1 / span)
        peak = np.quantile(paths.demand, 1 - chance, axis=(0, 1), method="higher")
        for first in np.linspace(paths.warm_up, paths.demand.shape[1], _PEAKS, False, dtype=int):
            run = paths.demand[:, first : first + span]
            np.maximum(run, peak * (family == family[j]), out=run)
    return paths


def _judge(system: System, levels: Floats, paths: Paths) -> BaseStockPlan:
    means = system.simulate(system.base_stock(levels), paths)
    profits, stock = system.profits(means), pd.Series(levels, system.problem._names, name="stock")
    return BaseStockPlan(stock, Estimate.of(profits), profits, **reports(system, means, paths))


def reports(system: System, means: Means, paths: Paths) -> dict[str, pd.Series]:
    """The `fill_rate`, `substituted`, `leftover` and `unserved` of a `BaseStockPlan`."""
    products, classes = system.problem._names, system.problem._class_names

    def estimates(name: str, by_run: Floats, index: pd.Index) -> pd.Series:
        return pd.Series([Estimate.of(column) for column in by_run.T], index, name=name)

    # A ratio of two means; each run enters by its first-order effect on the ratio.
    demand = paths.demand[:, paths.warm_up :].mean(axis=1)
    mean_demand = np.where(demand.any(axis=0), demand.mean(axis=0), 1.0)
    miss_rate = means.missed.mean(axis=0) / mean_demand
    fill_rate = 1 - miss_rate - (means.missed - miss_rate * demand) / mean_demand
    unusual = system.model.serves[:, None] == np.arange(len(classes))
    unusual[system.usual_way] = False
    tables = [
        estimates("fill_rate", fill_rate, classes),
        estimates("substituted", means.served @ unusual, classes),
        estimates("leftover", means.leftover, products),
        estimates("unserved", means.unserved, classes),
    ]
    return {str(table.name): table for table in tables}
