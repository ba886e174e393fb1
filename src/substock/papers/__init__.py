"""Closed forms and procedures peculiar to one paper."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from substock import checks, validate
from substock.checks import Floats
from substock.errors import InputError
from substock.model import Model
from substock.problem import Problem

__all__ = ["Levels"]


@dataclass(frozen=True, eq=False)
class Levels:
    """A `stock` after ordering, by product, and its `expected_profit`.

    >>> Levels(pd.Series({"best": 186.0, "plain": 7.0}), 378.6).stock["plain"].item()
    7.0
    """

    stock: pd.Series
    expected_profit: float


def plain_model(problem: Problem, limits: bool = False) -> Model:
    """The arrays of a problem that has no terms of ordering, as in the papers, and no limits
    unless the method takes them."""
    model = checks.instance(problem, "problem", Problem)._model
    terms = [t for t in validate.PRODUCT_TERMS if t in problem._products]
    used = [t for t in terms if problem._products[t].any()]
    for term in used + ["limits"] * (len(model.limit_use) and not limits):
        other = "substock.next_order" if term == "lead_time" else "substock.solve"
        raise InputError(f"this model has no {term}; use {other}")
    return model


def greedy(stock: Floats, demand: Floats, given: Iterable[int], wanted: Iterable[int]) -> Floats:
    """What each pair moves, one column a scenario, if each in turn moves all that it can."""
    left, short, flows = np.outer(stock, np.ones(demand.shape[1])), demand.copy(), []
    for product, customers in zip(given, wanted, strict=True):
        flows.append(np.minimum(left[product], short[customers]))
        left[product] -= flows[-1]
        short[customers] -= flows[-1]
    return np.array(flows)


def best_reply(
    gradient: Callable[[Floats], Floats], stock: Floats, i: int, span: Floats, error: float
) -> Floats:
    """The stock with product i at the peak of a concave profit, to within `error`.

    `span` is the product's least level, and a guess that lies above the peak.
    """

    def moved(level: float) -> Floats:
        return np.where(np.arange(stock.size) == i, level, stock)

    slope, (low, high) = cache(lambda level: gradient(moved(level))[i]), span
    if slope(low) <= 0:
        return moved(low)
    while slope(high) > 0:
        if (high := 2 * high) > 1e18:
            raise InputError(f"profit rises without end in product {i + 1}")
    return moved(brentq(slope, low, high, xtol=error, maxiter=500))


def best_pair(gradient: Callable[[Floats], Floats], spans: Floats, error: float) -> Floats:
    """The peak in two products. With the second always at its best, profit is still concave in
    the first, and has the same slope (the envelope theorem)."""

    def answered(stock: Floats) -> Floats:
        return best_reply(gradient, stock, 1, spans[1], error)

    return answered(best_reply(lambda y: gradient(answered(y)), spans[:, 0], 0, spans[0], error))
