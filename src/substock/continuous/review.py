"""The one description of a continuous-review system, and what can be asked of it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from substock import checks
from substock.checks import Integers
from substock.continuous import simulation
from substock.continuous.approximation import one_by_one
from substock.continuous.arrivals import Arrivals
from substock.continuous.exact import solve_exactly
from substock.continuous.phase_type import PhaseType
from substock.continuous.results import LongRun, SteadyState
from substock.continuous.search import best_levels
from substock.continuous.setting import Setting, check_demand, units
from substock.errors import InputError
from substock.estimate import Estimate
from substock.problem import Problem

ByProduct = float | Sequence[float] | np.ndarray | Mapping[str, float] | pd.Series
LeadTime = PhaseType | float

_NO_END = 10**12


class ContinuousReview:
    """Products that are reordered as they sell, and stand in for one another when one runs out.

    A customer takes her own product if it is in stock, and otherwise the substitute that is
    cheapest to buy and adapt (the later product, in a tie). A product whose inventory position
    falls to R orders Q. Its level, `stock`, is R + Q: the base stock S if Q is 1.

    Whatever is by product may be one value for all, a list, or a mapping by name.

    Args:
        problem: Any without shares or recipes. `holding` is paid for each unit of time in stock.
            `shortage` is paid for each unit lost or, with backlog, for each unit of time that a
            unit is waited for. `salvage` and `on_hand` have no part.
        rate: λ by name, for independent Poisson demand; or any `Arrivals`.
        lead_time: L, by product: a `PhaseType`. Each order draws its own, so orders may overtake
            one another. A number is a constant lead time, which is solved for one product, and
            otherwise simulated.
        backlog: Whether unserved demand waits. Otherwise it is lost.
        batch: Q, by product.
        order_cost: Paid for each order, by product; otherwise the products' column of that name.
        reserve: By product: it serves others only while it has more than this in stock.
        at_delivery: Whether a delivery also serves those who wait for another product, the
            highest `shortage` first. If that lifts their product's position above its level, one
            of its open orders, picked at random, is cancelled free of charge.
        backlog_target: With `at_delivery`: only a backlog below this is served so.
        tolerance: The probability that cutting off a long backlog may leave out. It is lowered
            where `shortage` is over 100,000 times every other amount.
        max_states: A larger chain is refused before it is built.

    >>> motors = {"product": ["large", "small"], "cost": [6, 5], "price": [12, 9], "holding": 1}
    >>> problem, rate = Problem.downward(motors), {"large": 1, "small": 2}
    >>> ContinuousReview(problem, rate, lead_time=PhaseType.fit(1)).solve()
    Profit in a unit of time ...
    """

    def __init__(
        self,
        problem: Problem,
        rate: Mapping[str, float] | pd.Series | Arrivals,
        *,
        lead_time: LeadTime | Sequence[LeadTime] | Mapping[str, LeadTime],
        backlog: bool = False,
        batch: ByProduct = 1,
        order_cost: ByProduct = 0.0,
        reserve: ByProduct = 0,
        at_delivery: bool = False,
        backlog_target: float = np.inf,
        tolerance: float = 1e-9,
        max_states: int = 500_000,
    ) -> None:
        model, names = checks.instance(problem, "problem", Problem)._model, problem._names
        if model.share is not None or problem._recipes is not None:
            raise InputError("continuous review takes neither shares nor recipes")
        backlog = checks.flag(backlog, "backlog")
        at_delivery = checks.flag(at_delivery, "at_delivery")
        if at_delivery and not backlog:
            raise InputError("at_delivery needs backlog=True: with lost sales nobody waits")
        if not np.array_equal(backlog_target, np.inf):
            checks.number(backlog_target, "backlog_target", at_least=0)
            if not at_delivery:
                raise InputError("backlog_target needs at_delivery=True")
        tolerance = checks.number(tolerance, "tolerance", at_least=1e-12, at_most=1e-2)
        if not np.array_equal(max_states, np.inf):
            max_states = checks.count(max_states, "max_states", at_least=1)
        ordinary = max(np.abs(model.earnings).max(), problem._products["holding"].max())
        if 0 < 1e5 * ordinary < model.shortage.max():
            tolerance *= 1e5 * ordinary / model.shortage.max()
        self._solve = partial(solve_exactly, tolerance=tolerance, max_states=max_states)
        self._max_states = max_states
        arrivals = rate if isinstance(rate, Arrivals) else Arrivals.poisson(rate)
        check_demand(problem, arrivals, backlog)
        unused = [None if buyable else PhaseType.fit(1) for buyable in model.buyable]
        times = checks.entries_by_name(lead_time, names, "lead_time", unused)
        for at, time in enumerate(times):
            title = f"lead_time: {names[at]!r}, if no PhaseType,"
            times[at] = time if isinstance(time, PhaseType) else checks.number(time, title, above=0)
        fixed = {} if np.isscalar(order_cost) and order_cost == 0 else order_cost
        self._setting = Setting(
            problem,
            arrivals,
            times,
            backlog,
            units(batch, names, "batch", 1, at_least=1),
            checks.by_name(fixed, names, "order_cost", model.order_cost, at_least=0),
            units(reserve, names, "reserve", 0),
            backlog_target if at_delivery else 0,
        )
        for name in names[~self._accepted(self._setting.batch)][:1]:
            raise InputError(f"batch: {name!r} breaks its order_multiple or min_order")

    def evaluate(self, stock: ByProduct) -> SteadyState:
        """Solve the Markov chain at these levels. Limits are not enforced.

        Raises:
            ArithmeticError: If no answer is found whose flows balance.
        """
        return self._steady_state(self._setting, self._setting.levels(stock))

    def solve(
        self,
        among: range | Sequence[range] | Mapping[str, range] | None = None,
        *,
        max_evaluations: int = 10_000,
        batches: range | Sequence[range] | Mapping[str, range] | None = None,
    ) -> SteadyState:
        """The levels with the highest profit, within the problem's limits, by exhaustive search.

        Levels are passed over only where a bound on their holding cost proves that they are
        worse, or where they miss a product's `min_fill_rate`. Reserves stay as given.

        Args:
            among: By product, a `range` of the levels to try. By default, all.
            max_evaluations: Give up, with an error, after this many sets of levels for one batch.
            batches: By product, a `range` of the batches to try. By default, the one given.

        >>> part = {"product": ["part"], "cost": 0, "price": 0, "holding": 20, "shortage": 150}
        >>> system = ContinuousReview(
        ...     Problem(part), {"part": 1.5}, lead_time=2, backlog=True, order_cost=100
        ... )
        >>> best = system.solve(batches=range(1, 20))
        >>> best.reorder_point.item(), best.batch.item(), round(best.expected_profit, 2)
        (3, 5, -107.92)
        """
        max_evaluations = checks.count(max_evaluations, "max_evaluations", at_least=1)
        setting, model = self._setting, self._setting.problem._model
        everything = [range(_NO_END if buyable else 1) for buyable in model.buyable]
        choices = self._ranges(among, "among", everything, least=0)
        capped = model.limit_use[np.isfinite(model.limit_max)].sum(axis=0) > 0
        for i, name in enumerate(setting.names):
            if not model.buyable[i]:
                choices[i] = range(1)
            elif len(choices[i]) == _NO_END and not (setting.money["holding"][i] or capped[i]):
                raise InputError(f"{name!r} costs nothing to hold: bound its level with `among`")

        def best_with(batch: Integers) -> SteadyState:
            tried = replace(setting, batch=batch)

            def profit(levels: Integers) -> float:
                found = self._solve(tried, levels).figures
                met = (found.fill_rate[model.classes] >= model.min_fill_rate - 1e-9).all()
                return found.expected_profit if met else -np.inf

            return self._steady_state(tried, best_levels(tried, profit, choices, max_evaluations))

        given = [range(size, size + 1) for size in setting.batch]
        sizes = map(np.array, product(*self._ranges(batches, "batches", given, least=1)))
        results = [best_with(batch) for batch in sizes if self._accepted(batch).all()]
        if not results:
            raise InputError("batches: none meets the products' order_multiple and min_order")
        return max(results, key=lambda result: result.expected_profit)

    def approximate(self, stock: ByProduct) -> LongRun[float]:
        """Solve one small chain a product, as if stock-outs were independent of one another.

        This takes any number of products, but only independent Poisson demand, exponential lead
        times and substitution on arrival. It is exact without substitution, and otherwise has
        no bound on its error.
        """
        levels = self._setting.levels(stock)
        figures = one_by_one(self._setting, levels, self._max_states)
        return LongRun._of(self._setting, levels, figures)

    def simulate(
        self, stock: ByProduct, *, seed: int, customers: int = 100_000
    ) -> LongRun[Estimate]:
        """Follow about `customers` units of demand, event by event.

        The 95% intervals come from 30 equal stretches of one run, after one more to warm up.
        """
        levels = self._setting.levels(stock)
        customers = checks.count(customers, "customers", at_least=3000)
        figures = simulation.simulate(self._setting, levels, customers, checks.generator(seed))
        return LongRun._of(self._setting, levels, figures)

    def _accepted(self, batch: Integers) -> np.ndarray:
        """By product, whether its supplier takes orders of that size."""
        model = self._setting.problem._model
        packs = batch / np.where(model.order_multiple > 0, model.order_multiple, 1)
        return np.isclose(packs, packs.round()) & (batch >= model.min_order)

    def _ranges(self, given: Any, title: str, default: list[range], least: int) -> list[range]:
        names = self._setting.names
        given = [given] * len(names) if isinstance(given, range) else {} if given is None else given
        ranges = checks.entries_by_name(given, names, title, default)
        for name, each in zip(names, ranges, strict=True):
            if not (isinstance(each, range) and each and each.start >= least and each.step > 0):
                raise InputError(
                    f"{title}: {name!r} needs a rising range from {least} up, not {each!r}"
                )
        return ranges

    def _steady_state(self, setting: Setting, levels: Integers) -> SteadyState:
        figures, net, *chain = self._solve(setting, levels)
        states = pd.DataFrame(net.T, columns=setting.problem._names)
        return SteadyState._of(setting, levels, figures, states, *chain)
