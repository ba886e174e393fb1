"""What the optimiser returns, in forms that add up over families and mix over columns."""

from typing import NamedTuple

import numpy as np

from substock.model import Floats, Model
from substock.recourse.kernel import Kernel

# Demand that is unserved by less than this part of it is served: the rest is rounding.
_ROUNDING = 1e-12


class Allocation(NamedTuple):
    """How a stock is used."""

    levels: Floats  # mean, by activity
    unserved: Floats  # mean, by class
    earned: Floats  # by scenario: the activities' earnings less shortage costs

    def profits(self, model: Model, stock: Floats) -> Floats:
        """Mean profit by product. A huge shortage cost that is never paid leaves no trace in it."""
        profits = model.net_salvage * stock - model.cost * (stock - model.on_hand)
        earned = np.bincount(model.serves, model.earnings * self.levels, model.classes.size)
        profits[model.classes] += earned - model.shortage * self.unserved
        return profits - model.order_costs(stock)


class Solution(NamedTuple):
    """Profits and bounds are by product, but only their sums over a block have a meaning."""

    stock: Floats
    profits: Floats
    bounds: Floats  # infinite where none is proven
    target_prices: Floats  # by class: what a unit more of its target would cost
    allocation: Allocation | None = None  # where finding it was part of the work
    finished: bool = True  # False if a search without a bound was cut short
    surcharge: Floats | float = 0.0  # on each unit ordered, where prices stood in for shared limits

    @classmethod
    def of(cls, model: Model, stock: Floats, profit: float, bound: float) -> "Solution":
        """For one block, without targets."""
        profits, bounds = np.zeros((2, stock.size))
        profits[0], bounds[0] = profit, max(bound, profit)
        return cls(stock, profits, bounds, np.zeros(model.classes.size))


def allocation_by(kernel: Kernel, stock: Floats, model: Model) -> Allocation:
    """The kernel's allocation, valued at the shortage costs of `model` and not at its own."""
    return valued(*kernel.allocate(stock), kernel.demand, kernel.weights, kernel.model, model)


def valued(
    levels: Floats,
    margins: Floats,
    served: Floats,
    demand: Floats,
    weights: Floats,
    assumed: Model,
    model: Model,
) -> Allocation:
    """An allocation from what a kernel for `assumed` returns."""
    margins = margins - assumed.shortage @ served
    unserved = demand - served
    unserved *= unserved > _ROUNDING * demand
    return Allocation(levels, unserved @ weights, margins - model.shortage @ unserved)


def mixture(weights: Floats, allocations: list[Allocation]) -> Allocation:
    """A mix of allocations is an allocation of the same mix of their stocks."""
    return Allocation(*(np.dot(weights, field) for field in zip(*allocations, strict=True)))


def highest_price(model: Model, times: float) -> float:
    """A multiple of the most that serving one customer can earn or cost."""
    product, activity, units = model.entries
    outlay = np.bincount(activity, units * np.abs(model.cost - model.net_salvage)[product])
    return times * float(max(np.abs(model.margin).max(), outlay.max()) or 1.0)
