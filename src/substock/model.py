"""A problem as plain arrays: what the kernels and the optimiser read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from substock.checks import Floats, Integers


@dataclass(frozen=True, eq=False)
class Model:
    """N products, M demand classes (the products with a price), and A activities.

    An activity is one way to serve one unit of a class. The first M serve each class from its
    own product; the substitutions follow in their table's order, then the recipes.
    """

    # By product.
    buyable: NDArray[np.bool_]
    cost: Floats  # 0 where the product cannot be bought
    net_salvage: Floats  # salvage less holding
    on_hand: Floats
    order_multiple: Floats  # 0 where any amount can be ordered
    min_order: Floats
    order_cost: Floats
    # By class.
    classes: Integers  # the product that the class asks for
    price: Floats
    shortage: Floats
    min_fill_rate: Floats
    # By activity.
    serves: Integers  # class
    fee: Floats  # cost of the substitution or recipe
    given: Integers  # product handed over; recipes have no entry
    share: Floats | None  # None where the seller allocates; 1 for a class's own product
    recipes: Floats  # recipes x N, units used
    # By limit: limit_min <= limit_use @ stock <= limit_max, with infinities for empty cells.
    limit_use: Floats
    limit_min: Floats
    limit_max: Floats

    @cached_property
    def revenue(self) -> Floats:
        """What the customer pays, by activity."""
        if self.share is None:
            return self.price[self.serves]
        return self.price[np.searchsorted(self.classes, self.given)]

    @cached_property
    def margin(self) -> Floats:
        """What an activity earns over leaving its stock unsold and its customer unserved."""
        forgone = np.concatenate([self.net_salvage[self.given], self.recipes @ self.net_salvage])
        return self.revenue + self.shortage[self.serves] - self.fee - forgone

    @cached_property
    def uses(self) -> Floats:
        """N x A: the units of each product that an activity takes."""
        uses = np.zeros((self.cost.size, self.serves.size))
        uses[self.given, np.arange(self.given.size)] = 1.0
        uses[:, self.given.size :] = self.recipes.T
        return uses

    def idle_profit(self, stock: Floats, demand: Floats) -> Floats:
        """Profit if nobody is served; every activity adds its margin to this.

        `demand` is one entry a class, or classes x scenarios.
        """
        purchase = self.cost @ (stock - self.on_hand)
        return self.net_salvage @ stock - purchase - self.shortage @ demand
