"""A continuous-review system, checked and held as plain arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from substock import checks
from substock.checks import Floats, Integers
from substock.continuous.arrivals import Arrivals
from substock.continuous.phase_type import PhaseType
from substock.errors import InputError
from substock.problem import Problem


@dataclass(frozen=True, eq=False)
class Setting:
    """The arguments of `ContinuousReview`; whatever is by product is in the products' order."""

    problem: Problem
    arrivals: Arrivals
    lead_time: list[PhaseType | float]
    backlog: bool
    batch: Integers
    order_cost: Floats
    reserve: Integers
    delivery_below: float  # a delivery goes to another product's backlog while that is below this

    @cached_property
    def names(self) -> list[str]:
        return list(self.problem._names)

    @cached_property
    def rate(self) -> Floats:
        return np.array([self.arrivals.rate.get(name, 0.0) for name in self.names])

    @cached_property
    def money(self) -> dict[str, Floats]:
        columns = ("cost", "price", "holding", "shortage")
        return {name: np.nan_to_num(self.problem._products[name].to_numpy()) for name in columns}

    @cached_property
    def pairs(self) -> list[tuple[int, int, float]]:
        """Given, wanted and fee, in the order tried: cheapest first, then the later product."""
        table, at, cost = self.problem._substitutions, self.names.index, self.money["cost"]
        given, wanted = map(at, table["given"]), map(at, table["wanted"])
        pairs = zip(given, wanted, table["cost"], strict=True)
        return sorted(pairs, key=lambda pair: (cost[pair[0]] + pair[2], -pair[0]))

    @cached_property
    def most_demand(self) -> Floats:
        """For each product, the rate of all the demand that it may serve."""
        rate = self.rate.copy()
        for given, wanted, _ in self.pairs:
            rate[given] += self.rate[wanted]
        return rate

    @cached_property
    def phase_types(self) -> list[PhaseType]:
        """The lead times, which a chain needs to be of phase type."""
        for name, time in zip(self.names, self.lead_time, strict=True):
            if not isinstance(time, PhaseType):
                raise InputError(
                    f"lead_time: that of {name!r} is constant, which is solved exactly only for "
                    "one product with Poisson demand. `simulate` follows it in any system. A chain "
                    f"can come near with PhaseType.fit({time:g}, cv=0.25) or a smaller cv, but "
                    "overstates the cost of batches: check its answer with `simulate`"
                )
        return [time for time in self.lead_time if isinstance(time, PhaseType)]

    @cached_property
    def mean_lead_time(self) -> Floats:
        return np.array([t.mean if isinstance(t, PhaseType) else t for t in self.lead_time])

    def levels(self, stock: Any) -> Integers:
        """Check a user's stock levels. What cannot be bought may be left out."""
        buyable = self.problem._model.buyable
        if not pd.api.types.is_list_like(stock) and len(self.names) > 1:
            raise InputError(f"stock: expected one number for each of {self.names}")
        required = [None if can_buy else 0 for can_buy in buyable]
        levels = units(stock, self.names, "stock", required)
        for at in np.flatnonzero(~buyable & (levels > 0)):
            raise InputError(f"stock: {self.names[at]!r} cannot be bought, so its level must be 0")
        return levels


def units(values: Any, names: Any, title: str, default: Any, at_least: int = 0) -> Integers:
    """Whole numbers by product."""
    bounds = {"at_least": at_least, "at_most": 1e15}
    return checks.by_name(values, names, title, default, whole=True, **bounds).astype(np.int64)


def check_demand(problem: Problem, arrivals: Arrivals, backlog: bool) -> None:
    classes = problem._class_names
    checks.entries_by_name(arrivals.rate, problem._names, "rate", 0.0)
    for name in arrivals.rate.keys() - set(classes):
        raise InputError(f"rate: {name!r} has no price, so it cannot have demand")
    for name, buyable in zip(classes, problem._model.buyable[problem._model.classes], strict=True):
        if name not in arrivals.rate:
            raise InputError(f"rate: {name!r} is missing")
        if backlog and not buyable:
            raise InputError(f"products: {name!r} cannot be bought, so its backlog may never clear")
