"""The period in which today's order arrives, as a problem that `solve` takes."""

import numpy as np
import pandas as pd

from substock.checks import Floats, Integers
from substock.multiperiod.lead_time_paths import System
from substock.problem import Problem


def arrival_problem(
    system: System,
    terms: Floats,
    demand: Floats,
    spare: Floats,
    arrival: Integers,
    open_: np.ndarray,
    position: Floats,
    alone: bool,
) -> tuple[Problem, pd.DataFrame]:
    """The problem whose best order is today's, and its scenarios.

    Projected stock differs from path to path, which a `Problem` cannot say. So each product is
    given the most that it has to spare on any path, and the difference is added to its demand.

    Args:
        system: The problem that repeats.
        terms: As in a `Rule`.
        demand: Periods x classes x paths.
        spare: Periods x products x paths: projected stock less its own customers' demand.
        arrival: Products x paths: the period that counts.
        open_: The products that can still be ordered.
        position: What the limits count besides the order.
        alone: Whether to leave out all but each class's usual way.
    """
    problem, model = system.problem, system.model
    classes, usual, names = model.classes, system.usual_way, problem._names
    spare = np.take_along_axis(spare, arrival[None], axis=0)[0]
    on_hand = spare.max(axis=1).clip(0)
    net = on_hand[:, None] - spare
    # Where another product is the usual way, that would be bought to serve the added demand too.
    other = classes[usual != np.arange(classes.size)]
    on_hand[other], net[other] = spare[other].clip(0).mean(axis=1), (-spare[other]).clip(0)

    price, shortage = np.full(len(names), np.nan), np.zeros(len(names))
    # A product without customers gets some, who come before all others, for its added demand.
    first = (system.gain[system.way_of_need] / system.ways.units).max(initial=0.0)
    price[net.any(axis=1)], shortage[:] = 0.0, (2 * first + model.cost) * net.any(axis=1)
    price[classes], shortage[classes] = model.price, model.shortage
    if system.backlog:  # a customer who waits pays later, and is served from new stock
        # One who switches pays the other product's price. Any margin left in that price would
        # make it pay to drive customers there, by never filling their own backlog.
        kept = np.minimum(system.margin, model.shortage) * (model.share is None)
        shortage[classes] -= kept
        price[classes] -= system.margin - kept

    use = system.usual_uses @ demand.mean(axis=(0, 2))
    lot, holding = _lots_and_holding(system, terms, use, demand)
    cycle = np.maximum(lot / use.clip(1e-300) / 2, 1)[classes]
    wanted = np.take_along_axis(demand, arrival[classes][None], axis=0)[0].mean(axis=1)
    # A shortage comes once a cycle, so the period before a delivery may miss more than the mean.
    missed = 1 - model.min_fill_rate
    allowed = np.minimum(missed * cycle, np.maximum(missed, 0.5)) * wanted
    target = np.zeros(len(names))
    target[classes] = (1 - allowed / net[classes].mean(axis=1).clip(1e-300)).clip(0)
    # A target that only the slower products can meet was seen to when they were ordered.
    in_time = np.bincount(model.serves, ~open_ @ system.uses == 0) > 0
    in_time = in_time if model.share is None else open_[classes]
    target[classes] *= (model.min_fill_rate > 0) & (in_time | (open_ == model.buyable).all())

    products = {"product": names, "cost": np.where(open_, model.cost, np.nan), "price": price}
    products |= {"salvage": model.cost, "holding": holding, "shortage": shortage}
    given = {"on_hand": on_hand, "min_fill_rate": target}
    given |= {"order_multiple": terms[2] * open_, "min_order": lot * (lot > terms[2]) * open_}
    products |= {name: np.where(v > 0, v, np.nan) for name, v in given.items() if v.any()}

    pairs, limits, recipes = problem.substitutions, problem.limits, problem.recipes
    if alone:
        kept = np.isin(np.arange(classes.size, model.serves.size), usual)
        recipes = None if recipes is None else recipes[kept[len(pairs) :]]
        pairs = pairs[kept[: len(pairs)]]
    if limits is not None:
        used, shift = model.limit_use @ position, model.limit_use @ (on_hand - position)
        limits["min"], limits["max"] = limits["min"] + shift, limits["max"].clip(lower=used) + shift
    sold = ~np.isnan(price)
    return Problem(products, pairs, limits, recipes), pd.DataFrame(net[sold].T, columns=names[sold])


def _lots_and_holding(
    system: System, terms: Floats, use: Floats, demand: Floats
) -> tuple[Floats, Floats]:
    """The least order, and the holding cost with which one period's best order suits the rest."""
    model = system.model
    holding, underage = system.holding.clip(1e-300), system.underage.clip(1e-300)
    # An order cost becomes a least order, the economic order quantity. One period then orders
    # when running short costs more than holding the lot, as the best (r, Q) policy does.
    waits = 1 + np.minimum(holding / underage, 1) * system.backlog
    economic = np.sqrt(np.minimum(2 * model.order_cost * use * waits / holding, (1000 * use) ** 2))
    lot = np.maximum(terms[1], economic * (economic > use))
    if system.backlog:
        return lot, system.holding
    # A lost sale, unlike a late one, also puts off the next lot, and with it its costs.
    use = use.clip(1e-300)
    per_order = np.maximum(lot, use)
    put_off = holding * (lot - use - 1).clip(0) / (2 * use) - model.order_cost / per_order
    ratio = (underage + put_off).clip(1e-3 * underage) / holding
    return lot, underage / ratio * lost_sales_factor(system.lead_times * use / per_order, ratio)


def lost_sales_factor(lead_time: Floats, ratio: Floats) -> Floats:
    """How much dearer holding must look to one period, if sales are lost under a lead time.

    Stock-outs then come in runs, so a unit that averts one often only moves it to the next period.
    The best policy's odds of a stock-out are this factor above the newsvendor's. It is a fit to
    `reorder_policy` on gamma demand, for `ratio` (underage to holding) from 2 to 60 and lead times
    up to 10.
    """
    return np.minimum((1 + lead_time) ** 0.38, np.maximum(1.2 * ratio**0.35, 1))
