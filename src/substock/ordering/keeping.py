"""Stock that keeps: today's order from paths of demand, and a shelf carried through a replay.

Stock on hand and on order is projected along each path to the period in which the order arrives.
What that period's demand still lacks is a one-period problem, which `solve` answers with its
substitutions, limits, terms and targets.
"""

import warnings
from copy import copy, deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from substock import checks
from substock.checks import Floats, Integers
from substock.errors import InputError
from substock.multiperiod.allocation import admit, serve
from substock.multiperiod.lead_time_paths import Paths, System
from substock.multiperiod.simulator import Means, Rule
from substock.ordering.arrival import arrival_problem
from substock.problem import Problem
from substock.solver import solve

_LOOK_BEYOND = 6  # periods after the arrival whose demand also sets the size of a lot
_LARGEST_LP = 100  # products; a replay of more serves its customers greedily
_RECENT = 13  # periods that the simple rules average; they take quantiles from eight times as many


class _Projection(NamedTuple):
    """All but the last are by period, product and path."""

    spare: Floats  # stock less its own customers' demand and backlog
    left: Floats  # stock at the end
    demand: Floats
    unserved: Floats
    served: Floats  # by period and way: the mean over the paths


class Shelf:
    """What is on hand, owed and on order, and the orders that follow from it."""

    def __init__(
        self,
        problem: Problem,
        lead_time: Any,
        backlog: bool = False,
        whole_units: bool = False,
        seed: int = 0,
    ) -> None:
        self.system = system = System(problem, lead_time, backlog, _LARGEST_LP)
        system.require_holding_cost()
        model, size = system.model, system.holding.size
        patient = (model.shortage + model.min_fill_rate == 0) & system.backlog
        for name in problem._class_names[patient][:1]:
            raise InputError(
                f"products: customers of {name!r} would wait at no cost, so it never pays to stock "
                "it: with a backlog, give `shortage`, the cost of one period's wait"
            )
        # Stock that is already bought serves its own customers, even where buying it does not pay.
        idle = np.setdiff1d(np.arange(model.classes.size), system.ways.ranked)
        system.ways = system.ways._replace(ranked=np.append(system.ways.ranked, idle))
        self.terms = system.terms(checks.flag(whole_units, "whole_units"))
        self.lead_times = system.lead_times
        self._longest = np.array([(c.cumsum() < 0.999).sum() for c in system.lead_time_chances])
        lots = model.order_cost.any() or (self.terms[1] > 1).any()
        self.horizon = max(int(self._longest.max()) + 1 + _LOOK_BEYOND * bool(lots), 2)
        self.on_hand, self.waiting = model.on_hand.copy(), np.zeros(model.classes.size)
        self.due = np.zeros((0, size))  # row k is on the shelf in k periods
        self._for_paths, self._for_replay = checks.generator(seed).spawn(2)

    def copy(self) -> "Shelf":
        """A shelf in the same state, which will meet the same lead times."""
        other = copy(self)
        other._for_replay = deepcopy(self._for_replay)
        return other

    @property
    def position(self) -> Floats:
        """On hand and on order, less what is owed."""
        return self.on_hand + self.due.sum(axis=0) - self.system.usual_uses @ self.waiting

    def plan(self, paths: Floats, dates: pd.Index, alone: bool = False) -> "Reorder":
        """Today's order, for equally likely paths [paths, `horizon`, classes] of demand.

        With `alone`, each product is ordered for its own customers only.
        """
        system, model = self.system, self.system.model
        demand = np.ascontiguousarray(np.transpose(paths, (1, 2, 0)), dtype=float)
        delays = system.delays(len(paths), deepcopy(self._for_paths)).clip(0, self._longest).T
        # A product that is not bought for its own customers counts when their usual stock comes.
        arrival, usual = delays.copy(), system.usual_uses
        arrival[~model.buyable] = delays[model.buyable].max(axis=0, initial=0)
        for j in np.flatnonzero(system.usual_way != np.arange(usual.shape[1])):
            arrival[model.classes[j]] = delays[usual[:, [j]].indices].max(axis=0)
        spare = self._project(demand, np.zeros(len(delays)), arrival).spare

        over = model.limit_use @ self.position - model.limit_max
        for row in np.flatnonzero(over > 1e-9 * (np.abs(model.limit_use) @ np.abs(self.position))):
            warnings.warn(
                f"limits: stock on hand and on order already exceeds "
                f"{system.problem._limit_names[row]!r}, so no order adds to it",
                stacklevel=2,
            )
        # Slow products are ordered first. Each faster one is then ordered again, for the period
        # in which it arrives, where it can make up for what the slow ones are known to lack.
        times = self.lead_times[system.ways.product]
        wanted = model.classes[model.serves[system.way_of_need]]
        quicker = (times < self.lead_times.max()) & (times != arrival.mean(axis=1).round()[wanted])
        order, open_ = np.zeros(len(delays)), model.buyable
        for time in [self.horizon, *np.unique(times[quicker & (not alone)])[::-1]]:
            open_ = open_ & (self.lead_times <= time)
            at = np.minimum(arrival, np.maximum(delays * open_[:, None], time))
            if open_.any():
                state = (demand, spare, at, open_, self.position + order * ~open_, alone)
                order[open_] = solve(*arrival_problem(system, self.terms, *state)).order[open_]
        # What cannot be bought is followed until the last order has arrived.
        arrival = np.where(model.buyable[:, None], delays, delays.max(axis=0))
        # An order is a difference of two stocks, and has their rounding errors: keep nine decimals,
        # or more of amounts below 1.
        size = (order + np.abs(spare).max(axis=(0, 2))).clip(1e-100, 1)
        scale = 10 ** (9 - np.floor(np.log10(size)))
        order = (order * scale).round().clip(0) / scale
        return Reorder(system.problem, order, self.copy(), demand, arrival, dates)

    def _project(self, demand: Floats, order: Floats, arrival: Integers) -> _Projection:
        """Run the shelf along every path, through the last period in which `order` arrives."""
        system, classes, paths = self.system, self.system.model.classes, demand.shape[2]
        stock = np.outer(self.on_hand, np.ones(paths))
        waiting = np.outer(self.waiting, np.ones(paths))
        periods, no_reserve = int(arrival.max()) + 1, np.zeros(system.ways.units.size)
        spare, left, new, unserved = np.zeros((4, periods, *stock.shape))
        served = np.zeros((periods, system.earnings.size))
        for t in range(periods):
            stock += order[:, None] * (arrival == t) + self.due[t : t + 1].sum(axis=0)[:, None]
            wanted = demand[t] + waiting * system.backlog
            # Orders that are yet to be placed will cover a product's own use after this one's.
            stock = np.maximum(stock, (system.usual_uses @ wanted) * (arrival < t))
            spare[t] = stock
            spare[t, classes] -= wanted
            for step in (admit, serve):
                step(system.ways, demand[t], stock, waiting, no_reserve, served[t])
            left[t], new[t, classes], unserved[t, classes] = stock, demand[t], waiting
        return _Projection(spare, left, new, unserved, served / paths)

    def simple_orders(self, past: pd.DataFrame) -> dict[str, Floats]:
        """What two rules of thumb would order: up to L + 2 periods of recent mean sales, and up
        to the newsvendor's quantile of past sales over L + 1 periods."""
        system, (use, exposed), orders = self.system, self._past_use(past), {}
        for name, levels in {"cover": (self.lead_times + 2) * use, "base stock": exposed}.items():
            rule = system.base_stock(levels * system.model.buyable, self.terms)
            orders[name] = self.copy()._step(rule, 0 * self.waiting)[1]
        return orders

    def warm_start(self, past: pd.DataFrame) -> None:
        """Begin as if base stock had been followed through periods of recent mean sales."""
        use, exposed = self._past_use(past)
        model, whole = self.system.model, self.terms[2] > 0
        due = use * (np.arange(self.lead_times.max())[:, None] < self.lead_times)
        stock = np.vstack([(exposed - due.sum(axis=0)).clip(0), due]) * model.buyable
        room = model.limit_max / (model.limit_use @ stock.sum(axis=0)).clip(1e-300)
        stock *= np.clip(room.min(initial=1.0), 0, 1)
        stock = np.where(whole, np.diff(np.floor(stock.cumsum(axis=0)), axis=0, prepend=0), stock)
        self.on_hand, self.due = np.where(model.buyable, stock[0], self.on_hand), stock[1:]

    def _past_use(self, past: pd.DataFrame) -> tuple[Floats, Floats]:
        """By product: its recent mean use, and the newsvendor's quantile over L + 1 periods."""
        system, sales = self.system, past.iloc[-8 * _RECENT :]
        recent = sales.iloc[-_RECENT:].mean().fillna(sales.mean()).fillna(0.0)
        use = sales.fillna(recent).to_numpy(float) @ system.usual_uses.T
        totals = np.vstack([np.zeros(use.shape[1]), use.cumsum(axis=0)])
        fractile = system.underage / (system.underage + system.holding).clip(1e-300)
        targets = (system.usual_uses.sign() * system.model.min_fill_rate).max(axis=1).toarray()
        levels = np.maximum(fractile, targets.ravel())
        for i, periods in enumerate(self.lead_times + 1):
            span = min(periods, len(use))
            sums = (totals[span:, i] - totals[:-span, i]) * periods / span
            levels[i] = np.quantile(sums, levels[i])
        return system.usual_uses @ recent.to_numpy(), levels

    def _step(self, rule: Rule, demand: Floats) -> tuple[Means, Floats]:
        """Move one period on; return the period's totals and its order."""
        paths = Paths(demand[None, None].copy(), self.system.delays(1, self._for_replay)[None], 0)
        start = self.on_hand[None], self.waiting[None], self.due[None]
        totals, ([on_hand], [waiting], [due], [order]) = self.system.follow(rule, paths, *start)
        self.on_hand, self.waiting = on_hand[:, 0], waiting[:, 0] * self.system.backlog
        self.due = due[1:-1]
        return Means(*(each[0] for each in totals)), order

    def advance(self, order: Floats, demand: Floats) -> tuple[Means, float]:
        """Place the order, receive, serve and move one period on. Returns its totals and profit.

        A unit is paid for when it is used, and a customer who waits pays on arrival, so that
        neither closing stock nor closing backlog distorts the profit.
        """
        system, model = self.system, self.system.model
        given = system.base_stock(order)._replace(weights=0 * self.terms, terms=0 * self.terms)
        totals = self._step(given, demand)[0]
        queued = (demand - np.bincount(model.serves, totals.served)) * system.backlog
        return totals, float(system.profits(totals) + system.margin @ queued)


@dataclass(frozen=True, eq=False, repr=False)
class Reorder:
    """Today's order for stock that keeps, and what is expected until it has arrived."""

    problem: Problem
    _order: Floats
    _shelf: Shelf
    _demand: Floats  # periods x classes x paths
    _arrival: Integers  # products x paths
    _dates: pd.Index

    @property
    def order(self) -> pd.Series:
        """What to order now, by product."""
        return pd.Series(self._order, self.problem._names, name="order", copy=True)

    @property
    def stock(self) -> pd.Series:
        """On hand and on order, today's order included."""
        return (self.order + self._shelf.on_hand + self._shelf.due.sum(axis=0)).rename("stock")

    @property
    def expected_profit(self) -> float:
        """Mean profit of the period in which the order arrives, less the cost of ordering."""
        system, model = self._shelf.system, self.problem._model
        _, left, _, unserved, served = self._outcome
        period = self._arrival.mean(axis=1).round().astype(int)[model.classes[model.serves]]
        earned = served[period, np.arange(period.size)] @ system.earnings
        lost = model.shortage @ self._on_arrival(unserved)[model.classes]
        paid = system.holding @ self._on_arrival(left) + model.order_cost @ (self._order > 0)
        return float(earned - lost - paid)

    @property
    def projection(self) -> pd.DataFrame:
        """By product and date, through the period of arrival: `arrivals`, mean `demand`, closing
        stock (80% of the paths lie from `low` to `high`), and the chance that it `runs_out`."""
        left, periods = self._outcome.left, np.arange(len(self._outcome.left))[:, None]
        due = np.pad(self._shelf.due, ((0, len(left)), (0, 0)))[: len(left)]
        low, high = np.quantile(left, [0.1, 0.9], axis=2)
        columns = {
            "arrivals": due + self._order * (self._arrival == periods[:, None]).mean(axis=2),
            "demand": self._outcome.demand.mean(axis=2),
            "low": low,
            "mean": left.mean(axis=2),
            "high": high,
            "runs_out": self._out.mean(axis=2),
        }
        levels = [self.problem._names, self._dates[: len(left)]]
        index = pd.MultiIndex.from_product(levels, names=["product", "date"])
        table = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)
        return table[(periods <= self._arrival.max(axis=1)).T.ravel()]

    def table(self) -> pd.DataFrame:
        """One row a product. `demand` is the mean through the period of arrival, `runs_out` the
        chance of doing so before that period, and `fill_rate` is expected in it."""
        shelf, wanted = self._shelf, self._outcome.demand
        before = np.arange(len(wanted))[:, None, None] < self._arrival
        missed = self._on_arrival(np.minimum(self._outcome.unserved, wanted))
        fill_rate = 1 - missed / self._on_arrival(wanted).clip(1e-300)
        columns = {
            "order": self.order,
            "on_hand": shelf.on_hand,
            "on_order": shelf.due.sum(axis=0),
            "lead_time": shelf.lead_times,
            "stock": self.stock,
            "demand": self._on_arrival(wanted.cumsum(axis=0)),
            "runs_out": (self._out & before).any(axis=0).mean(axis=1),
            "fill_rate": np.where(self._sold, fill_rate, np.nan),
        }
        return pd.DataFrame(columns, self.problem._names)

    def __repr__(self) -> str:
        return self.table().round(2).reset_index().to_string(index=False, max_rows=40, na_rep="")

    @cached_property
    def _outcome(self) -> _Projection:
        return self._shelf._project(self._demand, self._order, self._arrival)

    @property
    def _sold(self) -> np.ndarray:
        return self.problem._names.isin(self.problem._class_names)

    @property
    def _out(self) -> np.ndarray:
        """Demand is left unserved; or, for a product without customers, no stock is left."""
        _, left, wanted, unserved, _ = self._outcome
        return np.where(self._sold[:, None], unserved > 1e-9 * wanted, left <= 0)

    def _on_arrival(self, values: Floats) -> Floats:
        return np.take_along_axis(values, self._arrival[None], axis=0)[0].mean(axis=1)
