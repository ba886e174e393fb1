"""A problem that repeats: its lead times, paths of demand for it, and what a rule earns on them."""

from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from substock import checks
from substock.checks import Floats, Integers
from substock.demand import is_distribution
from substock.distributions import Distribution
from substock.errors import InputError
from substock.multiperiod.allocation import Ways
from substock.multiperiod.simulator import Means, Rule, State, follow
from substock.multiperiod.source import Source, pick
from substock.multiperiod.stationary import equivalent, needs, usual_ways
from substock.optimize.best import compressed
from substock.problem import Problem
from substock.recourse.bases import Bases, new_bases

_LONGEST_LEAD_TIME = 2000


class Paths(NamedTuple):
    """Independent runs. The first `warm_up` periods of each are not counted."""

    demand: Floats  # runs x periods x classes
    lead_time: Integers  # runs x periods x products: of the order placed in that period
    warm_up: int

    def cut(self, first: int, periods: int) -> "Paths":
        """So many of the counted periods, with the warm-up before them."""
        span = slice(first, first + self.warm_up + periods)
        return Paths(self.demand[:, span].copy(), self.lead_time[:, span].copy(), self.warm_up)


class System:
    """A problem that repeats, with its lead times and its ways to serve."""

    def __init__(
        self, problem: Problem, lead_time: Any, backlog: bool, largest_lp: float = np.inf
    ) -> None:
        self.problem = checks.instance(problem, "problem", Problem)
        self.model = model = problem._model
        self.backlog = checks.flag(backlog, "backlog")
        self._given, self.lead_time_chances = _lead_times(problem, lead_time)
        self.mean_lead_times = np.array([p @ np.arange(p.size) for p in self.lead_time_chances])
        self.lead_times = self.mean_lead_times.round().astype(np.int64)
        self.random = np.array([np.count_nonzero(each) > 1 for each in self.lead_time_chances])
        self.slots = max(chances.size for chances in self.lead_time_chances)
        self.holding = problem._products["holding"].to_numpy()
        self.uses = uses = needs(model)
        # In the long run as much is bought as is used, so a unit is paid for when it is used.
        outlay = model.fee + model.cost @ uses
        self.earnings = model.revenue - outlay
        self.possible = ~model.buyable @ uses == 0
        self.usual_way = usual = usual_ways(problem, self.backlog)
        self.usual_uses, self.margin = uses[:, usual], self.earnings[usual]
        # What serving now gains this period. A customer who waits still pays in the end.
        later = self.margin[model.serves] * self.backlog
        ordinary = self.earnings - later + self.holding @ uses
        self.gain = ordinary + model.shortage[model.serves]
        # The largest amount of money, not counting a shortage cost that says "never run out".
        self.money = min(np.abs(self.gain).max(), 100 * np.abs(ordinary).max() or np.inf)
        # Beside a huge shortage cost the allocation's LP could not tell the other gains apart.
        self._merit = ordinary + compressed(model, 1e5).shortage[model.serves]
        # A tie does not change this period's profit, but it does change what is left for the
        # next. It goes to the usual way, and a substitution that gains nothing is not made.
        self._merit[~np.isin(np.arange(outlay.size), usual)] -= 1e-9 * self.money
        ranked = np.argsort(-self._merit, kind="stable")
        self.ways = Ways(
            uses.indptr.astype(np.int64),
            uses.indices.astype(np.int64),
            uses.data,
            model.serves,
            np.zeros(0) if model.share is None else model.share,
            ranked[self._merit[ranked] > 0] if model.share is None else usual,
            usual[np.argsort(-model.shortage, kind="stable")][: None if self.backlog else 0],
        )
        self.way_of_need = np.repeat(np.arange(outlay.size), np.diff(uses.indptr))
        # By product: what a missing unit costs, if the best of its customers wants it.
        worth = (self.gain - self.holding @ uses)[self.way_of_need] / uses.data
        self.underage = np.zeros(model.cost.size)
        np.maximum.at(self.underage, uses.indices, worth)
        self.plain_terms = self.terms(False)
        self.has_choice = model.share is None and outlay.size > usual.size
        self.by_lp = (
            self.has_choice and model.cost.size <= largest_lp and not self._greedy_is_best()
        )

    def _greedy_is_best(self) -> bool:
        """Whether the ranking is a Monge sequence, and so solves every allocation (Hoffman 1963).

        No product and class must gain by each taking a later partner instead of each other.
        """
        model, gain = self.model, self._merit
        if len(model.recipes):
            return False
        ranked, size = self.ways.ranked, (model.cost.size, model.classes.size)
        table, later = np.zeros(size), np.zeros(size, bool)
        pairs = model.given[ranked], model.serves[ranked]
        table[pairs], later[pairs] = gain[ranked], True
        for i, j in zip(*pairs, strict=True):
            later[i, j] = False
            rows, columns = np.flatnonzero(later[:, j])[:, None], np.flatnonzero(later[i])
            crossed = table[rows, j] + table[i, columns] - table[rows, columns]
            if (crossed > table[i, j] + 1e-12 * self.money).any():
                return False
        return True

    @cached_property
    def one_period(self) -> Problem:
        """`one_period_equivalent`, without a supplier's terms or service targets."""
        return equivalent(self.problem, 1.0, self.backlog)

    @cached_property
    def _bases(self) -> Bases:
        if not self.by_lp:
            return _no_bases()
        model = replace(self.model, shortage=0 * self.model.shortage)
        return new_bases(replace(model, fee=model.fee + model.margin - self._merit))

    def families(self) -> list[tuple[Integers, Integers, "System"]]:
        """The products, classes and system of each part that shares nothing with the others."""
        problem, model, names = self.problem, self.model, self.problem._names
        label = model.block.copy()
        label[~np.isin(label, label[model.classes])] = label[model.classes[0]]  # has no customers
        if not np.ptp(label):
            return [(np.arange(label.size), np.arange(model.classes.size), self)]
        parts = []
        for family in np.unique(label):
            own = label == family
            inside, outside = names[own], names[~own]
            pairs, limits, recipes = problem.substitutions, problem.limits, problem.recipes
            if limits is not None:
                limits = limits[limits[inside].any(axis=1)].drop(columns=outside)
            if recipes is not None:
                recipes = recipes[recipes["wanted"].isin(inside)].drop(columns=outside)
            part = Problem(
                problem.products[own], pairs[pairs["wanted"].isin(inside)], limits, recipes
            )
            system = System(part, {name: self._given[name] for name in inside}, self.backlog)
            parts.append((np.flatnonzero(own), np.flatnonzero(own[model.classes]), system))
        return parts

    def require_holding_cost(self) -> None:
        """Refuse a product of which more is always better, unless a limit caps it."""
        model = self.model
        capped = (model.limit_use[np.isfinite(model.limit_max)] > 0).any(axis=0)
        for name in self.problem._names[model.buyable & (self.holding <= 0) & ~capped][:1]:
            raise InputError(
                f"products: {name!r} has no holding cost. Stock that keeps would then be free, "
                "and no order too large: give `holding`, the cost of keeping a unit for one "
                "period (often 20 to 30% of its cost a year)"
            )

    def terms(self, whole_units: bool) -> Floats:
        """The `terms` of a `Rule` that orders the nearest amount that the supplier accepts."""
        model = self.model.in_whole_units() if whole_units else self.model
        multiple = model.order_multiple
        least = model.allowed_orders(np.maximum(multiple, model.min_order))[1]
        return np.array([least / 2, least, multiple])

    def base_stock(self, levels: Floats, terms: Floats | None = None) -> Rule:
        """The rule that orders up to `levels`, and allocates myopically.

        With `terms`, it keeps to them, and to each `max` of a limit that no product relieves.
        """
        model, size, no_paths = self.model, levels.size, np.zeros((0, 0, 0))
        capped = np.isfinite(model.limit_max) & (model.limit_use >= 0).all(axis=1)
        capped &= terms is not None
        return Rule(
            level=np.array(levels, dtype=float),
            weights=np.outer([1.0, 0, 0], np.ones(size)),
            projected_weights=np.zeros((0, 0)),
            horizon=self.lead_times,
            sequence=np.arange(size),
            demand=no_paths,
            refill=no_paths,
            terms=self.plain_terms if terms is None else terms,
            limit_use=model.limit_use[capped],
            limit_max=model.limit_max[capped],
            reserve=np.zeros((0, 0)),
            usual_reserve=np.zeros(self.ways.units.size),
        )

    def draw(self, source: Source, runs: int, periods: int, seed: np.random.SeedSequence) -> Paths:
        """`runs` paths of `periods` counted periods each, independent from period to period."""
        for_demand, for_lead_time = np.random.default_rng(seed).spawn(2)
        warm_up = 20 * max(int(pick(each, np.array(0.999))) for each in self.lead_time_chances) + 20
        size = runs * (warm_up + periods)

        def by_run(draws: np.ndarray) -> np.ndarray:
            # The warm-up takes the last draws, so that its length leaves the counted ones alone.
            return draws.reshape(-1, runs, draws.shape[1])[::-1].swapaxes(0, 1).copy()

        demand, delays = source.draw(size, for_demand), self.delays(size, for_lead_time)
        return Paths(by_run(demand), by_run(delays), warm_up)

    def delays(self, size: int, generator: np.random.Generator) -> Integers:
        """`size` rows of lead times, one column a product."""
        uniform = generator.random((size, len(self.lead_time_chances))).T
        return np.column_stack(list(map(pick, self.lead_time_chances, uniform)))

    def simulate(self, rule: Rule, paths: Paths) -> Means:
        """Follow the rule along every path. Base stock starts with its levels on hand, and a rule
        that projects with nothing, from which it must be able to recover."""
        runs, periods, classes = paths.demand.shape
        on_hand = np.tile(rule.level.clip(0) * (not rule.projected_weights.size), (runs, 1))
        due = np.zeros((runs, 0, rule.level.size))
        totals = self.follow(rule, paths, on_hand, np.zeros((runs, classes)), due)[0]
        return Means(*(total / (periods - paths.warm_up) for total in totals))

    def follow(
        self, rule: Rule, paths: Paths, on_hand: Floats, waiting: Floats, due: Floats
    ) -> tuple[Means, State]:
        """The totals of each run from this state, and the state at its end."""
        (runs, periods, classes), products = paths.demand.shape, rule.level.size
        sizes = (self.earnings.size, products, products, classes, classes)
        totals = Means(*(np.zeros((runs, size)) for size in sizes))
        arrivals = np.zeros((runs, periods + max(self.slots, due.shape[1]), products))
        arrivals[:, : due.shape[1]] = due
        stock, queue = on_hand[..., None].copy(), waiting[..., None].copy()
        state = State(stock, queue, arrivals, np.zeros((runs, products)))
        follow(self.ways, rule, self._bases, self.by_lp, *paths, state, totals)
        return totals, state

    def profits(self, means: Means) -> Floats:
        """Profit a period in each run."""
        costs = means.leftover @ self.holding + means.unserved @ self.model.shortage
        return means.served @ self.earnings - costs - means.orders @ self.model.order_cost


@cache
def _no_bases() -> Bases:
    """Never read, but the compiled loop must be handed a pool."""
    return new_bases(Problem({"product": ["none"], "cost": 0, "price": 0})._model)


def _lead_times(problem: Problem, lead_time: Any) -> tuple[dict[str, Any], list[Floats]]:
    """Each product's lead time, and its probabilities. The products' own column fills gaps."""
    names, column = problem._names, problem._products.get("lead_time", np.nan)
    if lead_time is None and not np.isnan(column).all():
        lead_time = {}
    if not hasattr(lead_time, "items"):
        return dict.fromkeys(names, lead_time), [_chances(lead_time, "lead_time")] * len(names)
    known = np.where(problem._model.buyable, column, 0)
    defaults = [None if np.isnan(periods) else periods for periods in known.tolist()]
    entries = checks.entries_by_name(lead_time, names, "lead_time", defaults)
    given = dict(zip(names, entries, strict=True))
    return given, [_chances(each, f"lead_time of {name!r}") for name, each in given.items()]


def _chances(lead_time: Any, title: str) -> Floats:
    """The probabilities of 0, 1, 2, ... periods."""
    chances, periods = np.zeros(0), np.arange(_LONGEST_LEAD_TIME + 1)
    with suppress(InputError):
        if is_distribution(lead_time):
            law = Distribution(lead_time)
            chances = law.discrete * (law.cdf(periods) - law.cdf(periods - 1e-6))
        else:
            chances = (periods == checks.number(lead_time, title)).astype(float)
    if not abs(chances.sum() - 1) < 1e-9:
        shown = repr(lead_time) if np.isscalar(lead_time) else f"this {type(lead_time).__name__}"
        raise InputError(
            f"{title} must be a whole number of periods from 0 to {_LONGEST_LEAD_TIME}, or a "
            f"discrete distribution of such numbers; {shown} is not"
        )
    return chances[: np.flatnonzero(chances > 1e-15)[-1] + 1]
