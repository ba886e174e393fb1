"""The tables that describe a problem, which may differ from group to group."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from substock.checks import instance, number
from substock.errors import InputError, suggestion
from substock.names import heading, matcher, unknown_product
from substock.problem import Problem
from substock.tables.header import read_sheet
from substock.tables.numbers import ends_in_sums, read_numbers, strict_numbers
from substock.tables.options import Options
from substock.tables.select import Key, Split, keep_where
from substock.tables.shape import PRODUCT_COLUMNS, product_columns
from substock.tables.sheet import Sheet
from substock.validate import PRODUCT_NUMBERS, PRODUCT_TERMS, misspelling

MOST_PRODUCTS = 100_000
MOST_PAIRS = 2_000_000
MOST_LINKED = 250_000  # pairs from --downward or --transshipment, which make one family of all

ALSO_CALLED = {
    "product": PRODUCT_COLUMNS[1:],
    "cost": ("unit_cost",),
    "price": ("unit_price",),
    "salvage": ("salvage_value",),
    "holding": ("holding_cost",),
    "shortage": ("shortage_cost",),
    "on_hand": ("stock_on_hand", "end_inventory"),
}
_IN_TRANSIT = re.compile(r"(?:in_)?(?:transit|due|on_order|arriv)[a-z_]*\+?_?(\d+)").fullmatch
_OWN_COLUMNS = {
    "substitutions": ["wanted", "given", "cost", "share"],
    "limits": ["limit", "min", "max"],
    "recipes": ["wanted", "cost"],
}


@dataclass
class Group:
    """All that the files say about one group, whose value in each column of --by is in `key`.

    `weights` are those of the rows of `demand`, if they differ. `stock` is for `evaluate`; the
    fields after it are for `order`, as `next_order` takes them.
    """

    key: Key
    problem: Problem
    demand: Any  # a DataFrame, or a Forecast
    weights: pd.Series | None = None
    stock: pd.Series | None = None
    available: pd.DataFrame | None = None
    features: pd.DataFrame | None = None
    open_orders: pd.DataFrame | None = None


@dataclass
class Catalogue:
    """The tables of all groups together. There is a `split` if the products differ by group."""

    tables: dict[str, pd.DataFrame]
    files: dict[str, str] = field(default_factory=dict)
    split: Split | None = None
    downward: float | None = None
    transshipment: float | None = None
    _problems: dict[tuple[str | None, str | None], Problem] = field(default_factory=dict)

    def __post_init__(self) -> None:
        products = self.tables["products"]
        self.names: list[str] = list(dict.fromkeys(products["product"].tolist()))
        self.priced = list(dict.fromkeys(products["product"][products["price"].notna()].tolist()))
        self._positions = {name: at for at, name in enumerate(self.names)}

    @classmethod
    def of(cls, problem: Problem) -> "Catalogue":
        """One problem for every group."""
        products = instance(problem, "problem", Problem).products
        return cls({"products": products}, _problems={("", None): problem})

    def places(self, problem: Problem) -> np.ndarray:
        """Where a problem's products with a price are among the names."""
        return np.array([self._positions[name] for name in problem._class_names.tolist()], int)

    def problem(self, key: Key, alone: str | None = None) -> Problem:
        """The problem of a group; or of one product in it, if the groups are products."""
        name = self.split.name(key) if self.split else "", alone if self.files else None
        if name not in self._problems:
            tables = dict(self.tables)
            products = tables.pop("products")
            products = products.iloc[self.split.rows(key)] if self.split else products
            if alone:
                products = products[products["product"] == matcher(self.names)(alone)]
            if products.empty and key:
                raise InputError(f"{self.files['products']}: no row for this group")
            if gone := set(self.names).difference(products["product"].tolist()):
                tables = {role: _without(role, table, gone) for role, table in tables.items()}
            self._problems[name] = self._build(tables | {"products": products})
        return self._problems[name]

    def _build(self, tables: dict[str, Any]) -> Problem:
        try:
            if self.downward is None and self.transshipment is None:
                return Problem(**tables)
            count = len(tables["products"])
            if count * (count - 1) > MOST_LINKED * (1 if self.downward is None else 2):
                raise InputError(f"products: over the limit of {MOST_LINKED:,} substitutions")
            build = Problem.transshipment if self.downward is None else Problem.downward
            cost = self.transshipment if self.downward is None else self.downward
            pairs = build(tables["products"], cost or 0.0, tables.get("limits"))
            if "recipes" in tables:
                return Problem(**tables, substitutions=pairs.substitutions)
            return pairs
        except InputError as error:
            role, _, cause = str(error).partition(": ")
            message = f"{self.files[role]}: {cause}" if role in self.files else str(error)
            raise InputError(message) from None


def _without(role: str, table: pd.DataFrame, gone: set[str]) -> pd.DataFrame:
    """A table for a group that lacks some products."""
    columns = [name for name in table if name in gone and name not in _OWN_COLUMNS[role]]
    rest = table.drop(columns=columns)
    useless = table.filter(["wanted", "given"]).isin(gone).any(axis=1)
    if role == "recipes":
        useless |= table[columns].fillna(0).any(axis=1)
    if role == "limits":
        useless = ~rest.drop(columns=_OWN_COLUMNS[role], errors="ignore").fillna(0).any(axis=1)
    return rest[~useless]


def read_catalogue(
    files: Mapping[str, Any],
    options: Options,
    downward: float | None,
    transshipment: float | None,
    assume: Mapping[str, float],
    own_where: bool = False,
) -> Catalogue:
    """As `read_problem`, for groups. Unless `own_where`, --where is meant for the history."""
    if sum(way is not None for way in (files["substitutions"], downward, transshipment)) > 1:
        raise InputError("give only one of --substitutions, --downward and --transshipment")
    for option, cost in (("--downward", downward), ("--transshipment", transshipment)):
        number(0 if cost is None else cost, option)
    sheet = read_sheet(files["products"], "products", ["product", *PRODUCT_NUMBERS], (), options)
    table, split = _products(sheet, options, assume, own_where)
    tables, origins = {"products": table}, {"products": sheet.source.name}
    names = list(dict.fromkeys(table["product"].tolist()))
    for role in (role for role in _OWN_COLUMNS if files[role] is not None):
        sheet = read_sheet(files[role], role, _OWN_COLUMNS[role], names, options)
        paired = role == "substitutions"
        tables[role] = _pairs(sheet, names) if paired else _uses(sheet, role, names)
        if (column := sheet.find(*options.by, skip=sheet.used)) is not None:
            cause = f"all groups share the {role}; give each its own file, and use --where"
            raise sheet.fault(cause, column)
        origins[role] = sheet.source.name
        sheet.note_unused()
        if not sheet.rows.size:
            sheet.note(f"the table has no rows, so there are no {role}")
    catalogue = Catalogue(tables, origins, split if split.by else None, downward, transshipment)
    if not split.by:
        catalogue.problem({})  # a fault here is reported before a long history is read
    return catalogue


def _columns(sheet: Sheet, required: Sequence[str], optional: Sequence[str]) -> dict[str, int]:
    """Where the named columns are. Another that looks like a misspelling of one is refused."""
    found = {name: sheet.require(name, *ALSO_CALLED.get(name, ())) for name in required}
    for name in optional:
        if (column := sheet.find(name, *ALSO_CALLED.get(name, ()))) is not None:
            found[name] = column
    absent = [name for name in optional if name not in found]
    for column, text in enumerate(map(heading, sheet.header)):
        if (near := misspelling(text, absent)) and column not in found.values():
            raise sheet.fault(f"unknown column{near} If not, rename or remove it", column)
    return found


def product_key(sheet: Sheet, options: Options) -> int:
    """The column of names: one with a usual heading, that of --product, or such as product_id."""
    named = ",".join(options.product) or "product"
    first = named if "," in named and sheet.find(named) is not None else "product"
    others = [*PRODUCT_COLUMNS, named, "product_id", "item_id"]
    return sheet.require(first, *others, advice="; name it with --product")


def product_rows(
    sheet: Sheet, product: int, names: list[str], options: Options, by: Sequence[str]
) -> tuple[np.ndarray, Split]:
    """Each row's product, and the groups, in a table that has been loaded."""
    sheet.drop(sheet.totals([product], names), "totals")
    if options.skip_unknown:
        sheet.drop(pd.isna(sheet.column(product).map(matcher(names))), "other products")
    return sheet.names(product, names), Split(sheet, by)


def arriving(sheet: Sheet) -> dict[int, int]:
    """The columns such as "In transit W+1", with their numbers."""
    found = enumerate(_IN_TRANSIT(heading(text)) for text in sheet.header)
    return {at: int(number[1]) for at, number in found if number}


def _products(
    sheet: Sheet, options: Options, assume: Mapping[str, float], own_where: bool
) -> tuple[pd.DataFrame, Split]:
    known = [*PRODUCT_NUMBERS, *PRODUCT_TERMS]
    if not isinstance(assume, Mapping):
        raise InputError("assume must be a dict, such as {'holding': 0.2}")
    for name, value in assume.items():
        if name not in known:
            raise InputError(f"--assume: products have no column {name!r}{suggestion(name, known)}")
        if (column := sheet.find(name, *ALSO_CALLED.get(name, ()))) is not None:
            raise sheet.fault(f"the table has this column, so leave out --assume {name}", column)
        number(value, f"--assume {name}")
    product, known = product_key(sheet, options), [name for name in known if name not in assume]
    for name in ("cost", "price"):
        if name in known:
            sheet.require(name, *ALSO_CALLED[name], advice=f"; add it, or --assume {name}=NUMBER")
    found = _columns(sheet, [], known)
    columns = list(found.values())
    if own_where or len(sheet.load().column(product).values) < sheet.rows.size:
        keep_where(sheet, options.where, None, None if own_where else [product, *columns])
    if len(sheet.column(product).values) > MOST_PRODUCTS + 1:
        raise InputError(f"{sheet.source.name}: over the limit of {MOST_PRODUCTS:,} products")
    # "Total" may be a product. It is a total if it adds up, or has neither cost nor price.
    totals = sheet.totals([product], []) | ~sheet.column(product).filled()
    if totals[-1:].any():
        numbers = read_numbers(sheet, columns, percent=True)
        sums = ends_in_sums(numbers)
        totals[:-1] = False
        totals[-1] = sums[:2].any() or (np.isnan(numbers[-1, :2]).all() and sums.any())
        sheet.drop(totals, "totals")
    for at in np.flatnonzero(sheet.totals([product], []) & sheet.column(product).filled())[:1]:
        name = sheet.cell(at, product)
        sheet.note(f"row {sheet.rows[at]} does not add up, so {name!r} is a product")
    names, split = sheet.names(product), Split(sheet, options.by, [product, *columns])
    table = pd.DataFrame(strict_numbers(sheet, columns, percent=True), columns=list(found))
    advice = ""
    for at in sheet.unused() if len(set(names)) < len(names) else ():
        if not advice and len(sheet.combinations([at, product])[1]) == len(names):
            advice = f". For a plan for each, use --by '{sheet.header[at]}'; for one plan in all, "
            advice += f"--product '{sheet.header[at]},{sheet.header[product]}'"
    split.refuse_repeats(product, names, advice)
    sheet.used.update(arriving(sheet) if sheet.source.name in options.beside else ())
    sheet.note_unused()
    for name, column in found.items():
        if name != "salvage":
            sheet.refuse(table[name].to_numpy() < 0, column, "{} is negative")
        table[name] = _in_its_unit(sheet, column, table[name], name == "min_fill_rate")
    table = table.assign(product=names, **assume)
    # An empty cost has a meaning, but is also what a forgotten cell looks like.
    for at in np.flatnonzero(table["cost"].isna())[:1]:
        others = int(table["cost"].isna().sum()) - 1
        more = f" (nor can {others} more)" * (others > 0)
        sheet.note(f"row {sheet.rows[at]} has no cost, so {names[at]!r} cannot be bought{more}")
    return table, split


def _in_its_unit(sheet: Sheet, column: int, numbers: pd.Series, fraction: bool) -> pd.Series:
    """A `fraction` may be in percent, by its cells or by its heading; an amount may not."""
    percent = sheet.column(column).map(lambda text: "%" in text, bool)
    headed = "%" in sheet.header[column]
    if not fraction:
        if headed:
            raise sheet.fault("give an amount a unit here, not a percentage", column)
        sheet.refuse(percent, column, "{} is not a number: give an amount, not a percentage")
        return numbers
    numbers = numbers.where(percent, numbers / 100) if headed and numbers.max() > 1 else numbers
    sheet.refuse(numbers.to_numpy() > 1, column, "{} is above 1; write 95% or 0.95")
    return numbers


def _pairs(sheet: Sheet, products: list[str]) -> pd.DataFrame:
    found = _columns(sheet, ["wanted", "given"], ["cost", "share"])
    if sheet.load().rows.size > MOST_PAIRS:
        raise InputError(f"{sheet.source.name}: over the limit of {MOST_PAIRS:,} substitutions")
    sheet.drop(sheet.totals([found["wanted"], found["given"]], products), "totals")
    names = {side: sheet.names(found.pop(side), products) for side in ("wanted", "given")}
    numbers = strict_numbers(sheet, list(found.values()), percent=True)
    table = pd.DataFrame(numbers, columns=list(found))
    for name, column in found.items():
        table[name] = _in_its_unit(sheet, column, table[name], name == "share")
    return table.assign(**names)


def _uses(sheet: Sheet, role: str, products: list[str]) -> pd.DataFrame:
    """Limits or recipes: the table's own columns, the first of them names, and one a product."""
    own = _OWN_COLUMNS[role]
    key = sheet.require(own[0])
    found = {name: column for name in own[1:] if (column := sheet.find(name)) is not None}
    uses = product_columns(sheet, products, [key, *found.values()])
    columns, count = [*found.values(), *uses.values()], len(found)
    sheet.used.update(columns)
    others = sheet.load().unused()
    # Remarks are harmless, but numbers under an unknown name were meant to count.
    for at in np.flatnonzero(np.isfinite(read_numbers(sheet, others)).any(axis=0))[:1]:
        absent = [name for name in (*own[1:], *products) if name not in found | uses]
        raise sheet.fault(unknown_product(sheet.header[others[at]], absent), others[at])
    totals = sheet.totals([key], products)
    if role == "limits" and totals.any():  # "total" is a good name, unless it sums the others
        sums = ends_in_sums(numbers := read_numbers(sheet, columns))
        totals[:-1] = False
        totals &= bool(sums[:count].any() and (sums == (np.abs(numbers[-1]) > 0))[count:].all())
    sheet.drop(totals, "totals")
    names = sheet.names(key, products if role == "recipes" else None)
    numbers = strict_numbers(sheet, columns)
    idle = np.count_nonzero(np.nan_to_num(numbers[:, count:]), axis=1) == 0
    if role == "limits":
        sheet.refuse(idle, key, "no product uses any of {}; give what a unit uses, a column each")
    for at in np.flatnonzero(idle & np.isfinite(numbers[:, count:]).any(axis=1))[:1]:
        sheet.note(f"row {sheet.rows[at]} takes no product, so it serves any demand at its cost")
    return pd.DataFrame(numbers, columns=[*found, *uses]).assign(**{own[0]: names})
