"""The best of all policies under fixed lead times and lost sales, by relative value iteration.

A product's state is (on hand, due in 1, ..., due in L periods), just after ordering. The states of
all products are numbered together, and each event is an array that maps a state to the next.
"""

from dataclasses import dataclass
from decimal import Decimal
from math import comb, prod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from substock import checks
from substock.checks import Floats, Integers
from substock.demand import Demand, Scenarios, as_scenarios, is_distribution
from substock.errors import InputError
from substock.multiperiod.lead_time_paths import System
from substock.multiperiod.stationary import one_period_equivalent
from substock.problem import Problem

_MOST_STATES = 1_000_000
_MOST_WORK = 2e8  # states x outcomes of demand
_MOST_SWEEPS = 5000


@dataclass(frozen=True, eq=False)
class OptimalPolicy:
    """What `solve_policy` returns.

    Attributes:
        expected_profit: The policy earns at least this a period in the long run.
        upper_bound: No policy that keeps within `max_stock` earns more.
        max_stock: The cap on stock on hand and on order, by product. The policy never orders
            enough to reach it.
        orders: What to order, one column a product. The index is the state once the period's
            deliveries are in: for each product what is on hand, and what is due in 1 to L - 1
            periods.

    >>> tea = Problem({"product": ["tea"], "cost": 1, "price": 4, "holding": 1})
    >>> solve_policy(tea, {"tea": [1, 3]}, lead_time=0).orders["tea"].tolist()[:5]
    [3, 2, 1, 0, 0]
    """

    expected_profit: float
    upper_bound: float
    max_stock: pd.Series
    orders: pd.DataFrame


def solve_policy(
    problem: Problem,
    demand: Demand,
    weights: ArrayLike | None = None,
    *,
    lead_time: Any,
    tolerance: float = 1e-5,
) -> OptimalPolicy:
    """The highest profit a period that any way of ordering and allocating earns, with lost sales.

    Orders may depend on everything on hand and on order, and stock may be held back from a
    customer. With g the profit a period and V the relative value of a state, it solves

        g + V(state) = max over orders of E[max over allocations of (profit + V(next state))].

    This is for small cases: a product has C(cap + L + 1, L + 1) states, and they multiply.

    Args:
        problem: As in `solve_base_stock`, without limits. A recipe takes at most one unit of each
            product.
        demand: A table of whole numbers, one row an outcome of one period.
        weights: The probabilities of the rows, in any scale.
        lead_time: L: a whole number, or a mapping with one for each product.
        tolerance: Stop once the bounds are this near, relative to the largest gain or cost of
            one unit; a shortage cost counts for at most 100 times the others.

    >>> from scipy import stats
    >>> tea = Problem({"product": ["tea"], "cost": 0, "price": 0, "holding": 1, "shortage": 4})
    >>> units = np.arange(30)
    >>> policy = solve_policy(tea, {"tea": units}, stats.poisson(5).pmf(units), lead_time=1)
    >>> round(policy.expected_profit, 2)
    -4.04
    """
    if is_distribution(demand):
        raise InputError(
            "demand: the dynamic program needs a table of outcomes with their `weights`, such as "
            "np.arange(30) and its pmf, not a distribution"
        )
    tolerance = checks.number(tolerance, "tolerance", at_least=1e-12, below=1)
    one_period_equivalent(problem)  # refuses periods that are not alike
    system, scenarios = System(problem, lead_time, False), as_scenarios(problem, demand, weights)
    _check_scope(problem, system, scenarios)
    model, lead_times, mean = system.model, system.lead_times, scenarios.mean
    deviation = np.sqrt((scenarios.demand - mean[:, None]) ** 2 @ scenarios.weights)
    # Stock that nobody can take would never leave, and the states would not all be connected.
    in_use = model.uses[:, system.possible & (mean[model.serves] > 0)].any(axis=1)
    usual, exposure = model.uses[:, system.usual_way], lead_times + 1
    guess = exposure * (usual @ mean) + 1.5 * np.sqrt(exposure) * (usual @ deviation)
    caps = (np.ceil(guess.clip(max=1e15)).astype(int) + 2) * in_use
    while True:
        program = _Program(system, scenarios, lead_times, caps)
        low, high, values = program.iterate(tolerance)
        states, orders, reaches_cap = program.orders(values, list(problem._names))
        if not reaches_cap.any():
            break
        caps += reaches_cap * np.maximum(caps // 4, 2)
    table = pd.DataFrame(orders, states, problem._names)
    return OptimalPolicy(low, high, pd.Series(caps, problem._names, name="max_stock"), table)


def _check_scope(problem: Problem, system: System, scenarios: Scenarios) -> None:
    faults = {
        "lead times that are fixed": system.random.any(),
        "the seller to allocate": system.model.share is not None,
        "demand in whole units": (scenarios.demand % 1).any(),
        "recipes that take 0 or 1 unit of a product": not np.isin(system.model.uses, (0, 1)).all(),
        "a problem without limits": problem.limits is not None,
    }
    for need, fault in faults.items():
        if fault:
            raise InputError(f"the dynamic program needs {need}; reorder_policy does not")


def _pipelines(slots: int, cap: int) -> Integers:
    """All rows of `slots` whole numbers with a sum of at most `cap`, in lexical order."""
    rows = np.zeros((1, 0), np.int64)
    for _ in range(slots):
        row, units = np.nonzero(rows.sum(axis=1)[:, None] + np.arange(cap + 1) <= cap)
        rows = np.column_stack([rows[row], units])
    return rows


def _find(rows: Integers, wanted: Integers) -> Integers:
    """The place of each wanted row, or -1."""
    known, sought = (pd.MultiIndex.from_arrays(list(table.T)) for table in (rows, wanted))
    return known.get_indexer(sought)


class _Program:
    """The dynamic program for given caps on each product's stock on hand and on order."""

    def __init__(
        self, system: System, scenarios: Scenarios, lead_times: Integers, caps: Integers
    ) -> None:
        self.system, self.caps = system, caps
        self.shape = [comb(cap + L + 1, L + 1) for cap, L in zip(caps, lead_times, strict=True)]
        occurs = scenarios.weights > 0
        self.outcomes, self.chances = scenarios.demand.T[occurs], scenarios.weights[occurs]
        size, outcomes = prod(self.shape), prod((self.outcomes.max(axis=0) + 1).tolist())
        if size > _MOST_STATES or size * outcomes > _MOST_WORK:
            raise InputError(
                f"the dynamic program is too large: {Decimal(size):.3g} states times "
                f"{outcomes:.3g} outcomes of demand; the limits are {_MOST_STATES:.0e} states and "
                f"{_MOST_WORK:.0e} for the product"
            )
        self.pipelines = [_pipelines(L + 1, cap) for cap, L in zip(caps, lead_times, strict=True)]
        same, one_less, a_period_on = [], [], []
        for rows in self.pipelines:
            moved = np.column_stack([rows[:, :2].sum(axis=1), rows[:, 2:], 0 * rows[:, :1]])
            same.append(np.arange(len(rows)))
            one_less.append(_find(rows, rows - np.eye(1, rows.shape[1], dtype=int)))
            a_period_on.append(_find(rows, moved[:, : rows.shape[1]]))
        self.next_period = self._joint(a_period_on)
        self.after_serving = [
            self._joint([(one_less if used else same)[i] for i, used in enumerate(uses)])
            for uses in system.model.uses.T
        ]
        held = (h * rows[:, 0] for h, rows in zip(system.holding, self.pipelines, strict=True))
        self.holding_cost = np.ravel(sum(np.ix_(*held)))
        # What may still be ordered. One more unit on order is the next row, in lexical order.
        self.room = [cap - rows.sum(axis=1) for cap, rows in zip(caps, self.pipelines, strict=True)]
        self.by_room = [[np.flatnonzero(r == k + 1) for k in range(r.max())] for r in self.room]

    def _joint(self, maps: list[Integers]) -> Integers:
        """One map of all states from one for each product; -1 wherever any of them has -1."""
        grids = np.broadcast_arrays(*np.ix_(*maps))
        places = np.ravel_multi_index(grids, self.shape, mode="clip")
        return np.where(np.min(grids, axis=0) < 0, -1, places).ravel()

    def iterate(self, tolerance: float) -> tuple[float, float, Floats]:
        """Bounds on the profit a period, and the values of the states just after ordering."""
        money = max(self.system.money, self.system.holding.max())
        values = np.zeros(self.next_period.size)
        for _ in range(_MOST_SWEEPS):
            at_close = self._order(values)[0][self.next_period] - self.holding_cost
            # One more entry, which the place -1 finds: serving without the stock is impossible.
            change = self._serve(np.append(at_close, -np.inf), 0, np.arange(self.chances.size))
            change = change[:-1] - values
            # The values of states that must run out may be so large that their rounding shows.
            rounding = 1e-14 * np.abs(values)
            low, high = float((change + rounding).min()), float((change - rounding).max())
            if high - low <= tolerance * money:
                return min(low, high), max(low, high), values
            # A partial step, or the values would cycle for ever where stock does.
            values += 0.85 * change
            values -= values.max()
        raise RuntimeError(f"value iteration left the profit in {low} to {high}")

    def _serve(self, values: Floats, j: int, rows: Integers) -> Floats:
        """Sum over these outcomes of chance x value, once classes j onward have been served.

        All demand is known when stock is allocated, so the best allocation can be built one
        customer at a time: turn the customer away, or serve in one of the ways.
        """
        system = self.system
        if j == self.outcomes.shape[1]:
            return self.chances[rows].sum() * values
        total, wanted = np.zeros(values.size), self.outcomes[rows, j]
        for customers in range(int(wanted.max()) + 1):
            if customers:
                fewer, values = values, values - system.model.shortage[j]
                for way in np.flatnonzero(system.model.serves == j):
                    served = fewer.take(self.after_serving[way]) + system.earnings[way]
                    np.maximum(values[:-1], served, out=values[:-1])
            if (wanted == customers).any():
                total += self._serve(values, j + 1, rows[wanted == customers])
        return total

    def _order(self, values: Floats) -> tuple[Floats, Integers]:
        """The best value that ordering can reach from each state, and the state that has it."""
        best = values.reshape(self.shape).copy()
        target = np.arange(values.size).reshape(self.shape)
        for axis, layers in enumerate(self.by_room):
            value, place = np.moveaxis(best, axis, 0), np.moveaxis(target, axis, 0)
            for rows in layers:
                now, more = value[rows], value[rows + 1]
                better = more > now + 1e-11 * (self.system.money - now)  # a tie orders less
                value[rows] = np.where(better, more, now)
                place[rows] = np.where(better, place[rows + 1], place[rows])
        return best.ravel(), target.ravel()

    def orders(self, values: Floats, names: list[str]) -> tuple[pd.Index, Integers, np.ndarray]:
        """The states before ordering, the best orders, and the products that reach their cap."""
        before = np.unique(self.next_period)
        start = np.unravel_index(before, self.shape)
        end = np.unravel_index(self._order(values)[1][before], self.shape)
        orders = np.column_stack(end) - np.column_stack(start)
        full = np.column_stack([room[at] == 0 for room, at in zip(self.room, end, strict=True)])
        states = {
            f"{name} due in {slot}" if slot else f"{name} on hand": rows[at, slot]
            for name, rows, at in zip(names, self.pipelines, start, strict=True)
            for slot in range(max(rows.shape[1] - 1, 1))
        }
        index = pd.DataFrame(states).set_index(list(states)).index
        return index, orders, (full & (orders > 0)).any(axis=0)
