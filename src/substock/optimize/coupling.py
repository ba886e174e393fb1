"""Families that are tied together by limits which they share, such as one budget."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from substock.limits import nearest_allowed
from substock.model import Floats, Model, Scenarios
from substock.optimize.family import solve_family
from substock.optimize.newsvendor import newsvendor_stock
from substock.optimize.prices import by_prices
from substock.optimize.region import Region, region_of, stock_caps
from substock.optimize.solution import Allocation, Solution
from substock.recourse.kernel import moments

# Gives a function that solves a catalogue at a surcharge, to a tolerance, within a count of calls.
SolverOf = Callable[[Model, Scenarios], Callable[..., Solution]]

# Up to this many products that share limits are solved as one, beside this many for each limit.
# Terms and shares allow more, since prices alone cannot close their gap.
_JOINT, _JOINT_A_LIMIT, _JOINT_NOT_CONCAVE = 20, 4, 60
# An assumed cap on stock is this many times all that demand and the limits could ask for.
_FAR = 1e3
# A sample of this many families gives a limit's price to about one percent.
_SAMPLE = 200
# The tolerance and the calls of a solve that only guesses the prices.
_GUESS = 1e-4, 1000


def solve_coupled(
    model: Model,
    scenarios: Scenarios,
    tolerance: float,
    calls: int,
    solver_of: SolverOf,
    allocate: Callable[..., Allocation],
) -> Solution:
    """Few products are solved as one, and many by putting a price on each limit that they share.

    The last two arguments solve and score any catalogue.
    """
    concave, joint = model.share is None and not model.has_terms.any(), None
    shared, few = model.shared_limits, _JOINT if concave else _JOINT_NOT_CONCAVE
    if model.cost.size <= few + _JOINT_A_LIMIT * shared.sum():
        joint = solve_family(model, scenarios, tolerance, calls)
        profit = joint.profits.sum()
        # Where branch and bound was cut short, prices may still improve its plan or its bound.
        proven = joint.bounds.sum() - profit <= tolerance * abs(profit)
        if concave or proven or model.share is not None:
            return joint

    sizes = moments(*scenarios[:2])
    region = region_of(model, sizes, newsvendor_stock(model, scenarios))
    # A price can make stock pay by itself, so each product needs a cap. Where the limits prove
    # none, one is assumed, and a round in which it could bind proves nothing.
    caps = stock_caps(model, region.upper)
    forced = np.abs(region.floors).sum() / np.abs(region.rows[region.rows != 0]).min()
    far = _FAR * (sizes[2].sum() + model.on_hand.sum() + forced)
    apart = replace(model.with_limits(~shared), max_stock=np.minimum(caps, far))
    solve_apart = solver_of(apart, scenarios)

    def respond(surcharge: Floats, accuracy: float) -> Solution:
        plan = solve_apart(surcharge, accuracy, calls)
        overage = model.cost - model.net_salvage
        unproven = ((caps > far) & (overage + surcharge < -1e-12 * np.abs(overage))).any()
        return plan._replace(bounds=plan.bounds + np.inf) if unproven else plan

    guess = _first_surcharge(model, scenarios, region, solver_of)
    mixable = None if concave else model.family
    priced = by_prices(respond, model.with_limits(shared), region, tolerance / 2, mixable, guess)
    if not region.meets_limits(priced.stock) and model.has_terms.any():
        order = nearest_allowed(model, priced.stock - model.on_hand).point
        priced = priced if order is None else priced._replace(stock=model.on_hand + order)
    allocation = priced.allocation or allocate(model, scenarios, priced.stock, for_targets=True)
    priced = priced._replace(profits=allocation.profits(model, priced.stock), allocation=allocation)
    if joint is None:
        return priced
    better = region.meets_limits(priced.stock) and priced.profits.sum() > joint.profits.sum()
    return (priced if better else joint)._replace(
        bounds=min(joint.bounds, priced.bounds, key=np.sum)
    )


def _first_surcharge(
    model: Model, scenarios: Scenarios, region: Region, solver_of: SolverOf
) -> Floats:
    """The surcharge in a far easier problem, whose prices are much the same.

    That is a sample of the families, with its part of each limit. Where they are too few for one,
    it is the problem without substitution, in which a round is only a set of quantiles.
    """
    zero, step = 0 * model.cost, model.family.max() // _SAMPLE
    easier = replace(model, order_multiple=zero, min_order=zero, order_cost=zero)
    easier = replace(easier, min_fill_rate=0 * model.price)
    if step < 4 or model.share is not None:
        if model.fee.size == model.classes.size or len(model.recipes):
            return zero
        return zero + solver_of(easier.without_substitution(), scenarios)(None, *_GUESS).surcharge
    easier = easier.with_limits(model.shared_limits)
    sample, products, classes, _ = easier.parts(model.family % step)[0]
    use, size = easier.limit_use, np.abs(easier.limit_use) * (region.guess + region.spread)
    used = size[:, products].any(axis=1)
    part = size[used][:, products].sum(axis=1) / size[used].sum(axis=1)
    sample = replace(sample, limit_min=part * sample.limit_min, limit_max=part * sample.limit_max)
    if nearest_allowed(sample, zero[products], terms=False).point is None:
        return zero
    table = scenarios._replace(demand=scenarios.demand[classes])
    found = solver_of(sample, table)(None, *_GUESS)
    return np.linalg.lstsq(use[:, products].T, zero[products] + found.surcharge)[0] @ use
