"""Periods that are all alike, with instant delivery, are one period with other prices."""

import numpy as np
from scipy import sparse

from substock import checks, validate
from substock.checks import Integers
from substock.errors import InputError
from substock.model import Model
from substock.problem import Problem


def one_period_equivalent(
    problem: Problem, *, discount: float = 1.0, backlog: bool = False
) -> Problem:
    """The one-period problem whose best stock is the best level to order up to in every period.

    A unit left over saves buying one next period, so its `salvage` becomes βc. A backlogged
    unit is delivered, and paid for, at the start of the next period, by the cheapest way to
    serve it, at a cost k. So its `shortage` becomes π + βk, and its `price` (1 - β)p, which is
    what the delay loses.

    This is exact if orders arrive at once; costs stay the same; demand is independent from
    period to period and keeps its distribution; the stock at the start is at most the best
    level; and the horizon is endless, or ends with stock sold and backlog settled at cost.
    Limits apply to the level, after any backlog has been filled. A backlog is always filled,
    even where π < (1 - β)(k - p) and leaving it for ever would cost less.

    The result's profit G is that of one period. With backlog it leaves out the revenue βp·E[D],
    which no stock can change; if all prices are 0, it is minus the cost. Over T periods from
    the stock x, discounted profit is c·x + G (1 + β + ... + β^(T-1)).

    Args:
        problem: `holding` and `shortage` are paid at the end of every period. `salvage` and
            `on_hand` have no part in a period that repeats, and are not carried over.
        discount: β, the worth now of money a period later; 1 gives the long-run average.
        backlog: Whether unserved demand waits. Otherwise it is lost.

    >>> milk = Problem({"product": ["milk"], "cost": 10, "price": 0, "holding": 1, "shortage": 4})
    >>> one_period_equivalent(milk, discount=0.9, backlog=True).products
      product  cost  price  salvage  holding  shortage  on_hand
    0    milk  10.0    0.0      9.0      1.0      13.0      0.0
    """
    model = checks.instance(problem, "problem", Problem)._model
    discount = checks.number(discount, "discount", above=0, at_most=1)
    if checks.flag(backlog, "backlog") and model.share is not None:
        raise InputError("backlog needs the seller to allocate: drop the share column")
    for term in ("order_multiple", "min_order", "order_cost", "min_fill_rate"):
        if getattr(model, term).any():
            raise InputError(
                f"products: with {term}, the periods are not copies of one; use reorder_policy"
            )
    return equivalent(problem, discount, backlog)


def equivalent(problem: Problem, discount: float, backlog: bool) -> Problem:
    """`one_period_equivalent` for checked arguments, with the products' terms left out."""
    model = problem._model
    products = problem.products.drop(columns=list(validate.PRODUCT_TERMS), errors="ignore")
    for name in problem._names[~model.buyable & (model.on_hand > 0)][:1]:
        raise InputError(
            f"products: {name!r} is on hand but cannot be bought, so the periods are not alike"
        )
    products["salvage"] = discount * model.cost
    products["on_hand"] = 0.0
    if backlog:
        filling = (model.cost @ needs(model) + model.fee)[usual_ways(problem, True)]
        products["price"] *= 1 - discount
        products.loc[products["price"].notna(), "shortage"] += discount * filling
    return Problem(products, problem.substitutions, problem.limits, problem.recipes)


def needs(model: Model) -> sparse.csc_array:
    """`model.uses` as a sparse matrix, which a whole catalogue fits into."""
    product, way, units = model.entries
    return sparse.csc_array((units, (product, way)), (model.cost.size, model.serves.size))


def usual_ways(problem: Problem, backlog: bool) -> Integers:
    """For each class, the cheapest way to serve it from new purchases.

    Where customers decide it is the class's own product.
    """
    model, uses = problem._model, needs(problem._model)
    impossible, usual = ~model.buyable @ uses > 0, np.arange(model.classes.size)
    if model.share is None:
        ranked = np.lexsort((model.fee + model.cost @ uses, impossible, model.serves))
        usual = ranked[np.searchsorted(model.serves[ranked], usual)]
    for name in problem._class_names[impossible[usual] & backlog][:1]:
        raise InputError(
            f"products: nothing that serves {name!r} can be bought, so its backlog could never "
            "be filled"
        )
    return usual
