"""The costs and the demand of Roychowdhury's model, checked and in the form its methods read."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from substock import checks
from substock.demand import Forecast, as_distribution, is_distribution
from substock.distributions import Distribution
from substock.errors import InputError
from substock.papers import plain_model
from substock.problem import Problem


class Costs:
    """By product: the one that customers want, then its substitute."""

    def __init__(self, problem: Problem) -> None:
        model, products = plain_model(problem), problem._products
        shape = model.given.tolist(), model.serves.tolist(), model.buyable.tolist()
        if shape != ([0, 1, 1], [0, 1, 0], [True, True]) or model.share is None:
            raise InputError(
                "expected two products with costs and prices, and one substitution with a share, "
                "in which the first is wanted and the second given"
            )
        if model.share[2] == 0:
            raise InputError("the share is 0, so nobody would ever buy the substitute")
        self.names, self.cost, self.on_hand = problem._names, model.cost, model.on_hand
        self.price = model.price - [0, model.fee[2]]  # net of the cost of substituting
        self.salvage, self.holding = products["salvage"].to_numpy(), products["holding"].to_numpy()
        self.shortage, self.share = float(model.shortage[0]), float(model.share[2])
        # The units of each product that one more customer for the first product takes.
        self.units = np.array([1.0, self.share])

    def wanted(self, demand: Any) -> Distribution:
        """The wanted product's demand, from a distribution or by name from a Forecast or dict."""
        demand = demand._marginals if isinstance(demand, Forecast) else demand
        if isinstance(demand, Mapping | pd.Series) and is_distribution(demand):
            demand, other = checks.entries_by_name(demand, self.names, "demand", [None, 0])
            if other != 0 and as_distribution(other).quantile(1.0) > 0:
                raise InputError(f"demand: in this model {self.names[1]!r} has none of its own")
        return as_distribution(demand)

    def by_period(self, demand: Any, periods: int | None) -> list[Distribution]:
        """One distribution a period; a single one if `periods` is None and `demand` is no list."""
        periods = None if periods is None else checks.count(periods, "periods", at_least=1)
        if not isinstance(demand, list | tuple):
            return [self.wanted(demand)] * (periods or 1)
        if not len(demand) or periods not in (None, len(demand)):
            raise InputError(f"demand: expected one distribution a period, not {len(demand)}")
        return [self.wanted(each) for each in demand]


def checked_discount(discount: float, endless: bool) -> float:
    discount = checks.number(discount, "discount", at_least=0, at_most=1)
    if endless and discount == 1:
        raise InputError("an endless horizon needs a discount below 1; or give a number of periods")
    return discount
