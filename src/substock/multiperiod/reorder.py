"""A policy that looks at every open order, and a bound on what any policy earns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from substock import checks
from substock.checks import Floats, Integers
from substock.demand import Demand, Forecast, array_by_name
from substock.errors import InputError
from substock.estimate import Estimate
from substock.multiperiod import bound
from substock.multiperiod.lead_time_paths import Paths, System
from substock.multiperiod.lead_times import RUNS, BaseStockPlan, reports, streams, with_rare_peaks
from substock.multiperiod.simulator import Means, Rule, State
from substock.multiperiod.source import Source
from substock.multiperiod.tuning import exact_rule, tuned_rule
from substock.problem import Problem


class _Part(NamedTuple):
    """A family of products, and its rule."""

    products: Integers
    classes: Integers
    system: System
    source: Source
    rule: Rule
    best_profit: float | None  # of any policy, where it is known


@dataclass(frozen=True, eq=False, repr=False)
class ReorderPolicy(BaseStockPlan):
    """What `reorder_policy` returns: the reports of a `BaseStockPlan`, the rule, and a bound.

    Its `stock` is the level S of an (s, S) rule, and otherwise the mean position after ordering.
    `expected_profit` is the mean of `profits`, less the luck that the runs had with total demand.

    >>> from scipy import stats
    >>> tea = {"product": ["tea"], "cost": 0, "price": 0, "holding": 1, "shortage": 4}
    >>> costly = Problem(tea | {"order_cost": 5})
    >>> policy = reorder_policy(costly, stats.poisson(6), lead_time=0, backlog=True, seed=1)
    >>> policy.order([[4], [5]], None).tolist(), round(policy.upper_bound, 4)
    ([[6.0], [0.0]], -8.0341)
    """

    _system: System
    _parts: list[_Part]
    _seed: np.random.SeedSequence

    def order(self, on_hand: ArrayLike, due: ArrayLike | None) -> Floats:
        """What to order at the start of a period, as an array [paths, products].

        Args:
            on_hand: [paths, products], before this period's delivery. A backlog is negative.
            due: [paths, periods, products]: `due[:, k]` is on the shelf in k periods, 0 being
                this one. None if nothing is on order.

        One path may be given without its axis. A DataFrame, Series or dict is read by name.
        """
        stock, coming, one_path = self._state(on_hand, due)
        orders = np.zeros_like(stock)
        for part in self._parts:
            no_demand = np.zeros((len(stock), part.classes.size))
            _, state = self._period(part, part.rule, stock, coming, no_demand)
            orders[:, part.products] = state.order
        return orders[0] if one_path else orders

    def allocate(self, on_hand: ArrayLike, due: ArrayLike | None, demand: ArrayLike) -> Floats:
        """The units that each product hands to each class: [paths, products, classes].

        `on_hand` and `due` are as in `order`, with this period's order added to `due`; `demand`
        is [paths, classes]. A unit may be held back for a better customer.
        """
        stock, coming, one_path = self._state(on_hand, due, demand)
        wanted = _by_names(demand, self._system.problem._class_names, "demand", 2)
        if len(wanted) != len(stock) or (wanted < 0).any():
            raise InputError("demand: expected a row for each path of on_hand, and none negative")
        flows = np.zeros((*stock.shape, wanted.shape[1]))
        for part in self._parts:
            idle = part.rule._replace(level=np.full(part.products.size, -1e300))
            served = self._period(part, idle, stock, coming, wanted[:, part.classes])[0].served
            serves = np.eye(part.classes.size)[part.system.model.serves]
            given = served[:, None] * part.system.uses.toarray() @ serves
            flows[:, part.products[:, None], part.classes] = given
        return flows[0] if one_path else flows

    @cached_property
    def bound(self) -> Estimate | None:
        """What no policy's profit a period exceeds, with its sampling error; found when asked for.

        The interval is at 99.8%, and has no width where nothing was sampled. None if customers
        decide or a lead time is random.
        """
        if self._system.model.share is not None or self._system.random.any():
            return None
        total, generator = np.zeros(bound.REPLICATIONS), np.random.default_rng(self._seed)
        for part in self._parts:
            known = part.best_profit
            total += bound.bounds(part.system, part.source, generator) if known is None else known
        return Estimate.of(total, 0.998)

    @property
    def upper_bound(self) -> float | None:
        """The upper end of `bound`: no policy earns more, with a confidence of 99.9% or above."""
        return None if self.bound is None else self.bound.high

    def _state(self, on_hand: Any, due: Any, demand: Any = None) -> tuple[Floats, Floats, bool]:
        names, model = self._system.problem._names, self._system.model
        paths = _row_labels(on_hand) + _row_labels(demand)
        if any(rows.isin(paths[0]).all() and not rows.equals(paths[0]) for rows in paths):
            raise InputError("on_hand and demand: their rows are paths, so sort them alike")
        if not all(rows.equals(pd.RangeIndex(len(rows))) for rows in _row_labels(due)):
            raise InputError("due: its rows must be labelled 0, 1, 2, ..., the periods until then")
        on_hand = array_by_name(on_hand, names, "on_hand")
        stock = _by_names(on_hand, names, "on_hand", 2)
        if due is None or not np.asarray(due, dtype=object).size:
            due = np.zeros((len(stock), 0, len(names)))
        coming = _by_names(due, names, "due", 3)
        if len(coming) != len(stock) or (coming < -1e-9).any():
            raise InputError("due: expected a table for each path of on_hand, and nothing negative")
        may_wait = np.isin(np.arange(len(names)), model.classes) & self._system.backlog
        for name in names[(stock < -1e-9).any(axis=0) & ~may_wait][:1]:
            raise InputError(f"on_hand: {name!r} is negative, but no customers wait for it")
        return stock, coming, on_hand.ndim < 2

    @staticmethod
    def _period(
        part: _Part, rule: Rule, stock: Floats, due: Floats, demand: Floats
    ) -> tuple[Means, State]:
        net = stock.take(part.products, axis=1)
        waiting = (-net).take(part.system.model.classes, axis=1).clip(0)
        paths = Paths(demand[:, None].copy(), np.zeros((len(net), 1, net.shape[1]), np.int64), 0)
        return part.system.follow(rule, paths, net.clip(0), waiting, due.take(part.products, 2))


def _row_labels(values: Any) -> list[pd.Index]:
    """Those of a DataFrame, or of each Series in a dict."""
    if isinstance(values, Mapping):
        return [column.index for column in values.values() if isinstance(column, pd.Series)]
    return [values.index] if isinstance(values, pd.DataFrame) else []


def _by_names(values: Any, names: pd.Index, title: str, axes: int) -> Floats:
    """An array with so many axes, of which the last follows `names`."""
    if (table := array_by_name(values, names, title)).ndim not in (axes - 1, axes):
        raise InputError(f"{title}: expected an array with {axes} axes, not shape {table.shape}")
    return table if table.ndim == axes else table[None]


def reorder_policy(
    problem: Problem,
    demand: Demand | Forecast,
    weights: ArrayLike | None = None,
    *,
    lead_time: Any = None,
    backlog: bool = False,
    whole_units: bool = False,
    seed: int,
    periods: int | None = None,
) -> ReorderPolicy:
    """Find a policy for ordering and allocating that earns nearly the most in the long run.

    It projects stock on hand and on order to the period in which today's order arrives, along
    paths of demand and with substitution, and orders up to a level from there. It holds a unit
    back when a better customer is likely to need it. Its parameters are tuned by simulation, and
    it is then judged on fresh runs. One product with backlog gets the exact (s, S) policy.

    Args:
        problem: As in `solve_base_stock`. `limits` apply to what is on hand and on order. A
            supplier's terms and `min_fill_rate` are kept.
        demand: Of one period, independent of the others: a distribution, or a table whose rows
            are drawn with replacement.
        weights: The probabilities of a table's rows, in any scale.
        lead_time: As in `solve_base_stock`; by default the products' column of that name. A
            random one becomes known once the order is placed.
        backlog: Whether unserved demand waits. Otherwise it is lost.
        whole_units: Whole orders only.
        seed: Of all the paths.
        periods: How many periods judge the result; the search grows with it. By default 400,000
            divided by the number of products, and at least 32,000.

    >>> from scipy import stats
    >>> tea = Problem({"product": ["tea"], "cost": 0, "price": 0, "holding": 1, "shortage": 4})
    >>> policy = reorder_policy(tea, stats.poisson(5), lead_time=2, whole_units=True, seed=1)
    >>> round(float(policy.expected_profit), 1)
    -4.4
    >>> policy.order({"tea": 3}, {"tea": [5, 4]}).tolist()
    [4.0]
    """
    system = System(problem, lead_time, backlog)
    whole_units = checks.flag(whole_units, "whole_units")
    system.require_holding_cost()
    source, names = Source(problem, demand, weights), problem._names
    periods = max(400_000 // len(names), 32_000) if periods is None else periods
    periods, for_judging, for_search = streams(seed, periods)
    paths = system.draw(source, RUNS, periods // RUNS, for_judging)
    parts, found, profits, steadier = [], [], np.zeros(RUNS), np.zeros(RUNS)
    stock = np.zeros(len(names))
    for products, classes, family in system.families():
        demands = source.part(classes)
        rule, best, exactly = exact_rule(family, demands, whole_units) or (None, None, False)
        if rule is None or not exactly:
            for_paths, for_rule = for_search.spawn(2)
            trial = family.draw(demands, 4, periods // 10, for_paths)
            trial = with_rare_peaks(family, trial, periods)
            rule = tuned_rule(family, demands, whole_units, trial, np.random.default_rng(for_rule))
        parts.append(_Part(products, classes, family, demands, rule, best))
        own = Paths(paths.demand.take(classes, 2), paths.lead_time.take(products, 2), paths.warm_up)
        means = family.simulate(rule, own)
        found.append(reports(family, means, own))
        use, owed = family.uses @ means.served.mean(0), family.usual_uses @ means.unserved.mean(0)
        position = means.leftover.mean(0) + (family.mean_lead_times + 1) * use - owed * backlog
        stock[products] = position if rule.projected_weights.size else rule.level
        profits += (earned := family.profits(means))
        # A control variate: most of the noise is the margin on demand, whose mean is known.
        luck = own.demand[:, own.warm_up :].mean(axis=1) - demands.mean
        margin = family.margin * found[-1]["fill_rate"].map(float).to_numpy()
        steadier += best if exactly and best is not None else earned - luck @ margin
    tables = {name: pd.concat(each[name] for each in found) for name in found[0]}
    tables = {name: each[names[names.isin(each.index)]] for name, each in tables.items()}
    private: dict[str, Any] = {"_system": system, "_parts": parts, "_seed": for_search.spawn(1)[0]}
    levels = pd.Series(stock, names, name="stock")
    return ReorderPolicy(levels, Estimate.of(steadier), profits, **tables, **private)
