"""Closed forms and procedures peculiar to one paper."""

from dataclasses import dataclass

import pandas as pd

from substock import checks, validate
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


def plain_model(problem: Problem) -> Model:
    """The arrays of a problem that has no limits and no terms of ordering, as in the papers."""
    model = checks.instance(problem, "problem", Problem)._model
    terms = [t for t in validate.PRODUCT_TERMS if t in problem._products]
    used = [t for t in terms if problem._products[t].any()] + ["limits"] * len(model.limit_use)
    if used:
        other = "substock.next_order" if used[0] == "lead_time" else "substock.solve"
        raise InputError(f"this model has no {used[0]}; use {other}")
    return model
