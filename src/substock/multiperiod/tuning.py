"""The projected-stock rule of one family of products, and the search for its parameters.

With u a product's mean use and X its projected stock when the order arrives, it orders about
u + gain (level - u - X). With a gain of 1 this is the projected inventory level of van Jaarsveld
and Arts. The level rises with the spread of X. Under a random lead time, part of X is read from
the inventory position instead, as base stock does.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from substock.checks import Floats
from substock.errors import InputError
from substock.multiperiod import lead_time_search as search
from substock.multiperiod.lead_time_paths import Paths, System
from substock.multiperiod.order_costs import best_cycle
from substock.multiperiod.simulator import Rule
from substock.multiperiod.source import Source
from substock.optimize.best import broken_limits
from substock.optimize.steps import step_uphill

# The rows of a table of parameters, which has a column a product. Besides the level and the gain:
# the wish below which nothing is ordered; the normal score added to a reserve; and the weights of
# the spread, the position, later deliveries, and the stock of products that give or take.
LEVEL, LOT, CAUTION, GAIN, SAFETY, POSITION, LATE, GIVERS, TAKERS = range(_ROWS := 9)
_NEVER = 4.0  # at this caution a product is kept for its best customers alone
_PATHS = 32  # of the projection
_GENERATIONS = 20
_SHRINK = 0.85  # of the variance of the trials, each generation
_FINE_STEPS = 200  # to a standard deviation, where demand is not in whole units


def exact_rule(
    system: System, source: Source, whole_units: bool
) -> tuple[Rule, float, bool] | None:
    """For one product with backlog: the best (s, S), the profit that no policy beats, and whether
    the rule earns just that. None for any other system."""
    model, holding = system.model, system.holding[0]
    plain = system.backlog and not system.random[0] and system.uses.shape == (1, 1) and holding > 0
    if not (plain and model.shortage[0] > 0):
        return None
    values = source.rows if source.forecast is None else source.draw(999, np.random.default_rng(0))
    whole = not (values % 1).any() and values.max() < 1e5
    step = 1.0 if whole else max(values.std() / _FINE_STEPS, values.max() / 1e4)
    if not whole and 1e-12 * values.max() < values.std() < 10 * step:
        return None  # a grid from 0 up is too coarse for so steady a demand
    if source.forecast is None:
        steps = (values[:, 0] / step).round().astype(int)
        chances = np.bincount(steps, source.chances).astype(np.float64)
    else:
        try:
            chances = source.marginals[source.names[0]].on_grid(step)
        except InputError:  # its tail is too long for a grid
            return None
    costs = (holding * step, model.shortage[0] * step, model.order_cost[0])
    best = best_cycle(chances, int(system.lead_times[0]), *costs)
    terms = system.terms(whole_units)
    free = terms[1, 0] <= whole and terms[2, 0] in (0, whole)
    if model.order_cost[0]:
        terms[0] = (best.level - best.reorder_point - 0.5) * step
    rule = system.base_stock(np.array([best.level * step]))._replace(terms=terms)
    free = free and not (model.limit_use.any() or model.min_fill_rate.any())
    return rule, float(system.earnings[0] * source.mean[0] - best.cost), bool(free)


def tuned_rule(
    system: System, source: Source, whole_units: bool, paths: Paths, generator: np.random.Generator
) -> Rule:
    """Tune on the first of `paths`; on the others, choose between the result and base stock."""
    model = system.model
    path = Paths(paths.demand[:1], paths.lead_time[:1], paths.warm_up)
    later = Paths(paths.demand[1:], paths.lead_time[1:], paths.warm_up)
    plain, none = copy(system), np.zeros(model.cost.size)
    plain.model, plain.plain_terms = replace(model, order_cost=none), 0 * system.plain_terms
    levels, spread = search.best_levels(plain, path.cut(0, 12_000 // none.size), whole_units)
    family = _Family(system, source, whole_units, generator, plain, levels, path)

    rules = []
    # The rule can only cut an order, so base stock alone can keep to a limit that asks for more.
    if family.can_keep_limits:
        table = family.search(path, spread, generator)
        # The search ends on the brink of a stock-out. Where one would be ruinous, step back.
        ruinous = system.underage > paths.demand[..., 0].size * system.holding
        table[LEVEL] += spread * (ruinous & (system.holding > 0))

        def with_levels(levels: Floats) -> Rule:
            return family.rule(np.vstack([levels, table[1:]]))

        raised = search.meet_targets(system, with_levels, table[LEVEL], 0.02 * spread, later)
        rules += [] if raised is None else [with_levels(raised)]
    elif (model.order_multiple + model.min_order + model.order_cost).any():
        raise InputError(
            "limits: under lead times, a limit with a min or a negative use cannot be combined "
            "with order_multiple, min_order or order_cost"
        )
    step = np.ceil(0.02 * spread) if whole_units else 0.02 * spread
    base_stock = partial(system.base_stock, terms=family.terms)
    for start in (levels, none):  # at a high enough order cost, it is best to stock nothing
        raised = search.meet_targets(system, base_stock, start, step, later)
        if raised is not None and not broken_limits(model, raised).any():
            rules.append(base_stock(raised))
    if not rules:
        raise search.out_of_reach(system)
    return max(rules, key=lambda rule: system.profits(system.simulate(rule, later)).mean())


class _Family:
    """What a rule is built from besides its parameters: the flows under base-stock `levels`."""

    def __init__(
        self,
        system: System,
        source: Source,
        whole_units: bool,
        generator: np.random.Generator,
        plain: System,
        levels: Floats,
        path: Paths,
    ) -> None:
        self.system, self.levels, self.terms = system, levels, system.terms(whole_units)
        model, ways, horizon = system.model, system.ways, system.lead_times
        served = plain.simulate(plain.base_stock(levels), path).served[0]
        self.use, self._empty = system.uses @ served, system.base_stock(levels, self.terms)
        self.can_keep_limits = bool((model.limit_use >= 0).all() and (model.limit_min <= 0).all())

        self.demand = source.windows(horizon.max(), _PATHS, generator)
        self.refill = system.usual_uses.toarray() @ self.demand
        # About the usual spread of projected stock, so that safety does not move the mean order.
        variance = self.refill.var(axis=2).sum(axis=0) / max(horizon.max(), 1)
        self.usual_spread = 0.7 * np.sqrt(variance * horizon)
        # Products that stand in for others decide last, so that they see the others' orders.
        gives = system.uses.toarray() @ (system.usual_uses.toarray().T > 0)[model.serves] > 0
        np.fill_diagonal(gives, False)
        self.sequence = np.argsort(gives.sum(axis=1), kind="stable")
        # A product sees the orders of those that take longer, or as long and decide before it.
        turn = np.argsort(self.sequence) - levels.size * horizon
        known = turn < turn[:, None]
        self.givers, self.takers = gives.T & known, gives & known

        # Littlewood's rule: keep a unit if the chance that a better customer comes for it is
        # above the ratio of the two gains. `better` is the part of each class that would.
        way = system.way_of_need
        worth, demand = system.gain[way] / ways.units, path.demand[0]
        above = (ways.product == ways.product[:, None]) & (worth > 1.001 * worth[:, None])
        above &= (model.serves[way] != model.serves[way][:, None]) & system.has_choice
        part = served[way] / (demand.mean(axis=0) + 1e-300)[model.serves[way]]
        part[np.isin(way, system.usual_way)] = 1.0
        better = (above * part * ways.units) @ np.eye(demand.shape[1])[model.serves[way]]
        self.better_mean = better @ demand.mean(axis=0)
        self.better_spread = (demand[:4096] @ better.T).std(axis=0)
        ratio = worth / np.where(above, worth, 0).max(axis=1).clip(1e-200)
        self.score = ndtri(1 - ratio.clip(0.01, 0.99))
        self.rationed = (self.better_mean > 0) & (worth > 0)

    def rule(self, table: Floats) -> Rule:
        """The rule that a table of parameters stands for."""
        system, use, terms = self.system, self.use, self.terms.copy()
        level, lot, caution, gain, safety, position, late, givers, takers = table
        terms[0] = lot + terms[2] / 2
        linked = givers[:, None] * self.givers + takers[:, None] * self.takers
        raised = level + lot + np.maximum(terms[2] - use, 0) / 2
        centre = position * system.lead_times * use - safety * self.usual_spread
        wish = use + gain * (raised - use + centre) + linked @ raised

        reserve, usual = self._empty.reserve, self._empty.usual_reserve
        if self.rationed.any():
            reserve, usual = self._reserves(caution[system.ways.product])
        return self._empty._replace(
            level=np.where(system.model.buyable, wish, -1e300),
            weights=gain * np.array([position, late - position, -safety]),
            projected_weights=linked + np.diag(gain * (1 - position)),
            sequence=self.sequence,
            demand=self.demand,
            refill=self.refill,
            terms=terms,
            reserve=reserve,
            usual_reserve=usual,
        )

    def _reserves(self, caution: Floats) -> tuple[Floats, Floats]:
        """A rule's `reserve` and `usual_reserve`, for the caution of each need."""
        horizon, product = self.system.lead_times, self.system.ways.product[:, None]
        ahead, margin = np.arange(1, horizon.max() + 1), (self.score + caution) * self.better_spread
        reserve = self.better_mean[:, None] * ahead + margin[:, None] * np.sqrt(ahead)
        reserve[caution >= _NEVER] = 1e300
        reserve *= self.rationed[:, None] & (ahead <= horizon[product])
        usual = (reserve - self.use[product] * ahead).max(axis=1, initial=0.0)
        whole = self.terms[2].all()  # customers then come for whole units too
        return (reserve.round(), usual.round()) if whole else (reserve, usual)

    def search(self, path: Paths, spread: Floats, generator: np.random.Generator) -> Floats:
        """The table of parameters that earns most on the path."""
        system, model, size = self.system, self.system.model, spread.size
        table, lowest = np.zeros((_ROWS, size)), np.full((_ROWS, size), -np.inf)
        table[LEVEL] = self.levels - system.lead_times * self.use
        table[[GAIN, LATE]], lowest[[LOT, POSITION]], lowest[GAIN] = 1.0, 0.0, 0.05
        economic = np.sqrt(2 * model.order_cost * self.use / system.holding.clip(1e-9))
        table[LOT] = (np.minimum(economic, 1000 * self.use) - self.use / 2).clip(0)

        # How far each parameter may well be from its start; 0 where it has no effect.
        rationing = np.isin(np.arange(size), system.ways.product[self.rationed])
        slow, reach = system.lead_times > 0, np.zeros((_ROWS, size))
        reach[LEVEL] = 0.7 * spread
        reach[LOT] = (model.order_cost + model.min_order > 0) * (spread + table[LOT] / 2)
        reach[CAUTION], reach[GAIN] = 3.0 * (rationing & slow), 0.5 * (slow | system.random)
        reach[SAFETY], reach[POSITION] = slow, 0.5 * slow * system.random
        reach[LATE] = system.random
        reach[GIVERS], reach[TAKERS] = self.givers.any(axis=1), self.takers.any(axis=1)
        # In a larger family the products share all parameters but their quantities.
        axis = np.arange(table.size).reshape(table.shape)
        axis[CAUTION:] = axis[CAUTION:] if size <= 3 else axis[CAUTION:, :1]
        axes = (axis == np.unique(axis)[:, None, None]) * reach * model.buyable
        axes = axes[axes.any(axis=(1, 2))]

        def profit(point: Floats, on: Paths = path) -> float:
            return search.score(system, self.rule(np.maximum(point, lowest)), on, spread)

        caution = np.outer(np.arange(_ROWS) == CAUTION, rationing)
        table = max((table + c * caution for c in (0, -3, -1, 1, _NEVER)), key=profit)
        if not len(axes):
            return table
        table = max(table, _evolve(profit, table, axes, path, generator), key=profit)
        for steps in np.multiply.outer((0.25, 0.08) if size <= 3 else (), np.vstack([axes, -axes])):
            table = step_uphill(profit, table, search.always(steps), lambda t: t.clip(lowest))[0]
        return table.clip(lowest)


def _evolve(
    profit: Callable[[Floats, Paths], float],
    start: Floats,
    axes: Floats,
    path: Paths,
    generator: np.random.Generator,
) -> Floats:
    """An evolution strategy with rank-μ covariance updates (Hansen, Müller and Koumoutsakos 2003).

    With whole units profit is flat almost everywhere, so no gradient would do. Each generation
    meets another stretch of the path, which keeps it from fitting the luck of one.
    """
    size, length = len(axes), (path.demand.shape[1] - path.warm_up) // 8
    half = 4 + size
    weights = np.log((half // 2 + 1) / np.arange(1, half // 2 + 1))
    weights /= weights.sum()
    rate = min(0.5, half / (size + 2) ** 1.5)
    mean, covariance, means = np.zeros(size), 0.25 * np.eye(size), []
    for generation in range(_GENERATIONS):
        stretch = path.cut(generation % 8 * length, length)
        moves = generator.multivariate_normal(np.zeros(size), covariance, half, method="cholesky")
        moves = np.vstack([moves, -moves])
        profits = [profit(each, stretch) for each in start + np.tensordot(mean + moves, axes, 1)]
        best = moves[np.argsort(np.negative(profits), kind="stable")[: weights.size]]
        mean = mean + weights @ best
        covariance = _SHRINK * ((1 - rate) * covariance + rate * (weights * best.T) @ best)
        means.append(mean)
    return start + np.tensordot(np.mean(means[-4:], axis=0), axes, 1)
