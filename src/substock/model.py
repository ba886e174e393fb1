"""A problem and its demand as plain arrays: what the kernels and the optimiser read."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from substock.checks import Floats, Integers

# Amounts that differ by less than this part of their size are the same amount.
_ROUNDING = 1e-12
_TERMS = ("order_multiple", "min_order", "order_cost")
_BY_PRODUCT = ("buyable", "cost", "net_salvage", "on_hand", *_TERMS, "max_stock")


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
    max_stock: Floats  # infinite, except where a price stands in for a limit that caps it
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
    def earnings(self) -> Floats:
        """What an activity earns over leaving its stock unsold, before any shortage cost."""
        forgone = np.concatenate([self.net_salvage[self.given], self.recipes @ self.net_salvage])
        return self.revenue - self.fee - forgone

    @cached_property
    def margin(self) -> Floats:
        """What an activity earns over leaving its stock unsold and its customer unserved."""
        return self.earnings + self.shortage[self.serves]

    @cached_property
    def useful(self) -> NDArray[np.bool_]:
        """The activities that a seller may want: for their margin, or to meet a target."""
        return (self.margin > 0) | (self.min_fill_rate[self.serves] > 0)

    @cached_property
    def entries(self) -> tuple[Integers, Integers, Floats]:
        """The nonzero entries of `uses`: product, activity and units."""
        recipe, ingredient = np.nonzero(self.recipes)
        return (
            np.concatenate([self.given, ingredient]),
            np.concatenate([np.arange(self.given.size), self.given.size + recipe]),
            np.concatenate([np.ones(self.given.size), self.recipes[recipe, ingredient]]),
        )

    @cached_property
    def uses(self) -> Floats:
        """N x A, so only for small problems: the units of each product that an activity takes."""
        uses = np.zeros((self.cost.size, self.serves.size))
        uses[self.entries[:2]] = self.entries[2]
        return uses

    @cached_property
    def has_terms(self) -> NDArray[np.bool_]:
        """The products whose orders a supplier's terms restrict or charge for."""
        return self.buyable & (self.order_multiple + self.min_order + self.order_cost > 0)

    @cached_property
    def family(self) -> Integers:
        """Numbers the sets of products that substitutions and recipes link, by product."""
        product, activity, _ = self.entries
        return _components(np.arange(self.cost.size), product, self.classes[self.serves[activity]])

    @cached_property
    def block(self) -> Integers:
        """As `family`, but families that share a limit count as one."""
        if not len(self.limit_use):
            return self.family
        limit, product = np.nonzero(self.limit_use)
        return _components(self.family, product, (self.limit_use != 0).argmax(axis=1)[limit])

    @cached_property
    def shared_limits(self) -> NDArray[np.bool_]:
        """The limits that more than one family uses."""
        first = self.family[(self.limit_use != 0).argmax(axis=1)]
        return ((self.limit_use != 0) & (self.family != first[:, None])).any(axis=1)

    def idle_profit(self, stock: Floats, demand: Floats) -> Floats:
        """Profit if nobody is served, before order costs; every activity adds its margin to this.

        `demand` is one entry a class, or classes x scenarios.
        """
        purchase = self.cost @ (stock - self.on_hand)
        return self.net_salvage @ stock - purchase - self.shortage @ demand

    def order_costs(self, stock: Floats) -> Floats:
        """What is paid for placing each product's order."""
        return self.order_cost * (stock > self.on_hand * (1 + _ROUNDING))

    def allowed_orders(self, order: Floats) -> tuple[Floats, Floats]:
        """The nearest orders that the terms allow: at or below `order`, and at or above it."""
        packed = self.order_multiple > 0
        pack = np.where(packed, self.order_multiple, 1.0)
        slack = _ROUNDING * (order + self.on_hand + self.order_multiple)
        least = np.where(packed, np.ceil(self.min_order / pack - _ROUNDING) * pack, self.min_order)
        below = np.where(
            packed, np.floor((order + np.minimum(slack, pack / 4)) / pack) * pack, order
        )
        above = np.where(below + slack >= order, below, below + pack)
        below = np.where(below + slack >= least, np.maximum(below, least), 0.0)
        nothing = order <= _ROUNDING * (self.on_hand + self.order_multiple)
        return np.where(nothing, 0.0, below), np.where(nothing, 0.0, np.maximum(above, least))

    def in_whole_units(self) -> "Model":
        """The same problem with every order whole, so that packs of 2.5 come in pairs."""
        packs, which = np.unique(self.order_multiple, return_inverse=True)
        whole = [Fraction(pack or 1).limit_denominator(10**6).numerator or 1 for pack in packs]
        return replace(self, order_multiple=np.array(whole, float)[which])

    def with_limits(self, which: NDArray[np.bool_]) -> "Model":
        """The same problem with only some of its limits."""
        use, least, most = self.limit_use[which], self.limit_min[which], self.limit_max[which]
        return replace(self, limit_use=use, limit_min=least, limit_max=most)

    def without_substitution(self) -> "Model":
        """Each class has only its own product, and its first recipe."""
        own, single = self.classes.size, self.given.size
        first = np.sort(np.unique(self.serves[single:], return_index=True)[1])
        kept = np.append(np.arange(own), single + first)
        serves, fee, recipes = self.serves[kept], self.fee[kept], self.recipes[first]
        return replace(
            self, given=self.classes, share=None, serves=serves, fee=fee, recipes=recipes
        )

    def parts(self, label: Integers) -> list["Part"]:
        """A problem for each label, by product, with its products in the order of their families.

        No family or limit may span two labels.
        """
        labels, own, single = np.unique(label), self.classes.size, self.given.size

        def grouped(label: Integers, rank: Integers) -> tuple[list[Integers], Integers]:
            """Each label's members in the order of `rank`, and each member's place among them."""
            order, place = np.lexsort((rank, label)), np.empty_like(label)
            place[order] = np.arange(order.size) - np.searchsorted(label[order], label[order])
            return np.split(order, np.searchsorted(label[order], labels[1:])), place

        products, product_place = grouped(label, self.family)
        classes, class_place = grouped(label[self.classes], product_place[self.classes])
        rank = np.append(class_place, np.arange(own, self.serves.size))
        activities, _ = grouped(label[self.classes[self.serves]], rank)
        parts = []
        for i, j, a in zip(products, classes, activities, strict=True):
            limits = self.limit_use[:, i].any(axis=1)
            model = Model(
                **{name: getattr(self, name)[i] for name in _BY_PRODUCT},
                **{name: getattr(self, name)[j] for name in ("price", "shortage", "min_fill_rate")},
                classes=product_place[self.classes[j]],
                serves=class_place[self.serves[a]],
                fee=self.fee[a],
                given=product_place[self.given[a[a < single]]],
                share=None if self.share is None else self.share[a],
                recipes=self.recipes[a[a >= single, None] - single, i],
                limit_use=self.limit_use[:, i][limits],
                limit_min=self.limit_min[limits],
                limit_max=self.limit_max[limits],
            )
            parts.append(Part(model, i, j, a))
        return parts


class Scenarios(NamedTuple):
    """Checked demand, as the kernels read it."""

    demand: Floats  # classes x scenarios, C-contiguous
    weights: Floats  # sum to 1
    labels: pd.Index

    @property
    def mean(self) -> Floats:
        """Mean demand, by class."""
        return self.demand @ self.weights


class Part(NamedTuple):
    """Some of a problem's families as a problem of their own, and their places in the whole."""

    model: Model
    products: Integers
    classes: Integers
    activities: Integers


def aligned(size: int) -> Floats:
    """An empty array that starts at a cache line. Vector loops are a fifth slower across them."""
    room = np.empty(size + 8)
    start = -np.int64(room.ctypes.data) % 64 // 8
    return room[start : start + size]


def _components(label: Integers, left: Integers, right: Integers) -> Integers:
    """Merge labels until each pair of entries shares one, and number them from 0.

    This is hooking and pointer jumping (Shiloach and Vishkin 1982). Importing SciPy's graph
    routines would take longer than most solves.
    """
    root, left, right = np.arange(label.size), label[left], label[right]
    while (apart := root[left] != root[right]).any():
        left, right = left[apart], right[apart]
        np.minimum.at(
            root, np.maximum(root[left], root[right]), np.minimum(root[left], root[right])
        )
        while (root != root[root]).any():
            root = root[root]
    return np.unique(root[label], return_inverse=True)[1]
