"""What can be stocked, what it earns, and who may serve whom."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from substock import checks, validate, wording
from substock.errors import InputError, suggestion
from substock.limits import check_bounded, check_limits
from substock.model import Floats, Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Table = pd.DataFrame | Mapping[str, Any]
UnitCost = float | Mapping[str, float]


class Problem:
    """A stocking problem: choose stock, see demand, allocate.

    The tables are checked once and copied, so a problem never changes.

    Args:
        products: One row a product: `product`, `cost` (c; empty if it cannot be bought), `price`
            (p; empty if it has no customers), and optionally `salvage`, `holding`, `shortage`
            (π) and `on_hand` (x). A supplier's terms are `order_multiple`, `min_order` and
            `order_cost`; a service target is `min_fill_rate`.
        substitutions: One row an allowed pair: `wanted`, `given`, optionally `cost` (b). With a
            `share` column customers decide; otherwise the seller allocates.
        limits: One row a limit on stock: `limit`, `min`, `max`, and a column a product with what
            one unit uses.
        recipes: One row a way to assemble a product: `wanted`, optionally `cost`, and a column
            a product with the units that it takes.

    >>> products = {"product": ["suite", "double"], "cost": [90, 50], "price": [200, 120]}
    >>> Problem(products, {"wanted": ["double"], "given": ["suite"]})
    <Problem: 2 products, 1 substitution>
    """

    def __init__(
        self,
        products: Table,
        substitutions: Table | None = None,
        limits: Table | None = None,
        recipes: Table | None = None,
    ) -> None:
        self._products = validate.products(products)
        self._substitutions = validate.substitutions(substitutions, self._products)
        self._limits = validate.limits(limits, self._products)
        self._recipes = validate.recipes(recipes, self._products)
        if "share" in self._substitutions and self._recipes is not None:
            raise InputError("recipes need the seller to allocate: drop the share column")
        self._index = pd.Index(self._products["product"], name="product")
        self._model = self._as_arrays()
        self._class_index = self._index[self._model.classes]
        self._limit_names = [] if self._limits is None else list(self._limits["limit"])
        check_limits(self._model, self._limit_names)
        check_bounded(self._model, list(self._names))

    @classmethod
    def downward(cls, products: Table, cost: float = 0.0, limits: Table | None = None) -> "Problem":
        """Rows come best first, and each serves all below it at `cost` a unit.

        >>> Problem.downward({"product": ["a", "b", "c"], "cost": [3, 2, 1], "price": [6, 5, 4]})
        <Problem: 3 products, 3 substitutions>
        """
        table = validate.products(products)
        given, wanted = np.triu_indices(len(table), 1)
        return cls(table, _pairs(table, wanted, given, cost), limits)

    @classmethod
    def transshipment(
        cls, products: Table, cost: float | pd.DataFrame = 0.0, limits: Table | None = None
    ) -> "Problem":
        """Every row is a location that may ship to every other.

        `cost` is one number, or a square table from its rows to its columns in which an empty
        cell forbids the route.

        >>> Problem.transshipment({"product": ["east", "west"], "cost": 4, "price": 9}, cost=1)
        <Problem: 2 products, 2 substitutions>
        """
        table = validate.products(products)
        if not isinstance(cost, pd.DataFrame):
            given, wanted = np.nonzero(~np.eye(len(table), dtype=bool))
            return cls(table, _pairs(table, wanted, given, cost), limits)
        routes = [
            (str(to), str(source), fee)
            for source, row in cost.iterrows()
            for to, fee in row.dropna().items()
            if str(to) != str(source)
        ]
        return cls(table, pd.DataFrame(routes, columns=["wanted", "given", "cost"]), limits)

    @classmethod
    def flexible(
        cls,
        products: Table,
        resources: Mapping[str, Iterable[str]],
        cost: UnitCost = 0.0,
        limits: Table | None = None,
    ) -> "Problem":
        """Each of `resources` also serves the products listed for it.

        `cost` is one number a unit served, or one for each product served.

        >>> lines = {"product": ["car", "van", "both"], "cost": [3, 3, 4], "price": [9, 7, None]}
        >>> Problem.flexible(lines, {"both": ["car", "van"]})
        <Problem: 3 products, 2 substitutions>
        """
        if not isinstance(resources, Mapping | pd.Series):
            raise InputError("resources: expected a dict from each resource to what it serves")
        rows = [
            (str(wanted), str(given))
            for given, served in resources.items()
            for wanted in (served if pd.api.types.is_list_like(served) else [served])
        ]
        table, pairs = validate.products(products), pd.DataFrame(rows, columns=["wanted", "given"])
        if isinstance(cost, Mapping | pd.Series):
            names, wanted = table["product"], set(pairs["wanted"])
            required = [None if name in wanted else 0.0 for name in names]
            fees = pd.Series(checks.entries_by_name(cost, names, "cost", required), names)
            return cls(table, pairs.assign(cost=pairs["wanted"].map(fees)), limits)
        fee = checks.by_name(cost, pairs["wanted"], "cost")
        return cls(table, pairs.assign(cost=fee), limits)

    @classmethod
    def backup(
        cls, products: Table, generic: str, cost: UnitCost = 0.0, limits: Table | None = None
    ) -> "Problem":
        """The product `generic` backs up every other, at `cost` a unit to adapt it.

        >>> shirts = {"product": ["red", "blue", "undyed"], "cost": 4, "price": [9, 9, None]}
        >>> Problem.backup(shirts, "undyed", cost=1)
        <Problem: 3 products, 2 substitutions>
        """
        table = validate.products(products)
        names, generic = table["product"], str(generic)
        if generic not in set(names):
            raise InputError(f"unknown product {generic!r}{suggestion(generic, names)}")
        served = names[table["price"].notna() & (names != generic)]
        return cls.flexible(table, {generic: served}, cost, limits)

    @classmethod
    def common(
        cls, products: Table, generic: str, cost: UnitCost = 0.0, limits: Table | None = None
    ) -> "Problem":
        """Pure commonality: as `backup`, but only `generic` can be bought.

        >>> shirts = {"product": ["red", "blue", "undyed"], "cost": 4, "price": [9, 9, None]}
        >>> Problem.common(shirts, "undyed").products["cost"].tolist()
        [nan, nan, 4.0]
        """
        table = validate.products(products)
        only_generic = table["cost"].where(table["product"] == str(generic))
        return cls.backup(table.assign(cost=only_generic), generic, cost, limits)

    @property
    def products(self) -> pd.DataFrame:
        """A copy of the products, with every optional column filled in."""
        return self._products.copy()

    @property
    def substitutions(self) -> pd.DataFrame:
        """A copy of the allowed pairs."""
        return self._substitutions.copy()

    @property
    def limits(self) -> pd.DataFrame | None:
        """A copy of the limits, if there are any."""
        return None if self._limits is None else self._limits.copy()

    @property
    def recipes(self) -> pd.DataFrame | None:
        """A copy of the recipes, if there are any."""
        return None if self._recipes is None else self._recipes.copy()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw who may serve whom: stock above, demand below."""
        from substock.drawing import draw_problem

        model, names = self._model, self._names
        uses, ways, _ = model.entries
        kind = (ways >= model.classes.size) * 1 + (ways >= model.given.size)
        arrows = list(zip(names[uses], self._class_names[model.serves[ways]], kind, strict=True))
        stocked = names[model.buyable | (model.on_hand > 0)]
        return draw_problem(list(stocked), list(self._class_names), arrows, ax)

    def __repr__(self) -> str:
        tables = {
            "product": self._products,
            "substitution": self._substitutions,
            "recipe": self._recipes,
            "limit": self._limits,
        }
        counts = {noun: len(table) for noun, table in tables.items() if table is not None}
        parts = [wording.counted(count, noun) for noun, count in counts.items()]
        return f"<Problem: {', '.join(parts)}>"

    @property
    def _names(self) -> pd.Index:
        """A view, since results are built on it and a user may rename their index in place."""
        return self._index.view()

    @property
    def _class_names(self) -> pd.Index:
        return self._class_index.view()

    @cached_property
    def _whole_model(self) -> Model:
        return self._model.in_whole_units()

    def _with_on_hand(self, on_hand: Floats) -> "Problem":
        """The same problem with other stock on hand, without checking its tables again."""
        other = copy(self)
        vars(other).pop("_whole_model", None)
        other._products = self._products.assign(on_hand=on_hand)
        other._model = replace(self._model, on_hand=np.array(on_hand, float))
        check_limits(other._model, self._limit_names)
        return other

    def _as_arrays(self) -> Model:
        def column(name: str) -> np.ndarray:
            return self._products[name].to_numpy(dtype=float, copy=True)

        def term(name: str) -> np.ndarray:
            given = name in self._products
            return np.nan_to_num(column(name)) if given else np.zeros(len(self._products))

        names, pairs = list(self._names), self._substitutions
        recipes, limits = self._recipes, self._limits
        classes = np.flatnonzero(~np.isnan(column("price")))
        ways = [pairs] if recipes is None else [pairs, recipes]
        place: Any = self._names.get_indexer
        wanted = np.concatenate([classes, *(place(way["wanted"]) for way in ways)])
        nothing = np.zeros((0, len(names)))
        return Model(
            buyable=~np.isnan(column("cost")),
            cost=np.nan_to_num(column("cost")),
            net_salvage=column("salvage") - column("holding"),
            on_hand=column("on_hand"),
            order_multiple=term("order_multiple"),
            min_order=term("min_order"),
            order_cost=term("order_cost"),
            max_stock=np.full(len(names), np.inf),
            classes=classes,
            price=column("price")[classes],
            shortage=column("shortage")[classes],
            min_fill_rate=term("min_fill_rate")[classes],
            serves=np.searchsorted(classes, wanted),
            fee=np.concatenate([np.zeros(classes.size), *(way["cost"] for way in ways)]),
            given=np.concatenate([classes, place(pairs["given"])]),
            share=np.append(np.ones(classes.size), pairs["share"]) if "share" in pairs else None,
            recipes=nothing if recipes is None else recipes[names].to_numpy(),
            limit_use=nothing if limits is None else limits[names].to_numpy(),
            limit_min=np.zeros(0) if limits is None else limits["min"].fillna(-np.inf).to_numpy(),
            limit_max=np.zeros(0) if limits is None else limits["max"].fillna(np.inf).to_numpy(),
        )


def _pairs(
    products: pd.DataFrame, wanted: np.ndarray, given: np.ndarray, cost: float
) -> pd.DataFrame:
    """A substitutions table from row numbers, less the pairs that nobody would ask for."""
    cost = checks.number(cost, "the substitution cost")
    names = products["product"].to_numpy()
    asked = products["price"].notna().to_numpy()[wanted]
    return pd.DataFrame(
        {"wanted": names[wanted[asked]], "given": names[given[asked]], "cost": cost}
    )
