"""The tables that describe a problem, which may differ from group to group."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from substock.checks import number
from substock.errors import InputError, suggestion
from substock.files import File
from substock.problem import Problem
from substock.tables.layout import PRODUCT_COLUMNS, Layout, product_columns
from substock.tables.names import heading, matcher, unknown_product
from substock.tables.numbers import ends_in_sums, read_numbers, strict_numbers
from substock.tables.select import Key, Split, keep_where
from substock.tables.sheet import Sheet
from substock.validate import PRODUCT_NUMBERS, PRODUCT_TERMS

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
class Catalogue:
    """The tables of all groups together. Those with a column of --by have a `Split`."""

    tables: dict[str, pd.DataFrame]
    files: dict[str, str] = field(default_factory=dict)
    splits: dict[str, Split] = field(default_factory=dict)
    downward: float | None = None
    transshipment: float | None = None
    _problems: dict[tuple[str | None, ...], Problem] = field(default_factory=dict)

    def __post_init__(self) -> None:
        products = self.tables["products"]
        self.names: list[str] = list(dict.fromkeys(products["product"].tolist()))
        self.priced = list(dict.fromkeys(products["product"][products["price"].notna()].tolist()))
        self._index, self._match = pd.Index(self.names), matcher(self.names)

    @classmethod
    def of(cls, problem: Problem) -> "Catalogue":
        """One problem for every group."""
        return cls({"products": problem.products}, _problems={(): problem})

    def places(self, problem: Problem) -> np.ndarray:
        """Where a problem's products with a price are among the names."""
        return self._index.get_indexer(problem._class_names)

    def problem(self, key: Key, alone: str | None = None) -> Problem:
        """The problem of a group; or of one product in it, if the groups are products."""
        parts = {role: split.name(key) for role, split in self.splits.items()}
        name = (*parts.values(), *[alone] * bool(alone and self.files))
        if name not in self._problems:
            tables = dict(self.tables)
            tables |= {role: tables[role].iloc[self.splits[role].rows(key)] for role in parts}
            products = tables["products"]
            if alone:
                products = products[products["product"] == self._match(alone)]
            if products.empty and name:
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
            return (
                Problem(**tables, substitutions=pairs.substitutions)
                if "recipes" in tables
                else pairs
            )
        except InputError as error:
            role, _, cause = str(error).partition(": ")
            message = f"{self.files[role]}: {cause}" if role in self.files else str(error)
            raise InputError(message) from None


def _without(role: str, table: pd.DataFrame, gone: set[str]) -> pd.DataFrame:
    """A table for a group that lacks some products."""
    if role == "products":
        return table
    columns = [name for name in table if name in gone and name not in _OWN_COLUMNS[role]]
    rest = table.drop(columns=columns)
    useless = table.filter(["wanted", "given"]).isin(gone).any(axis=1)
    if role == "recipes":
        useless |= table[columns].fillna(0).any(axis=1)
    if role == "limits":
        useless = ~rest.drop(columns=_OWN_COLUMNS[role], errors="ignore").fillna(0).any(axis=1)
    return rest[~useless]


def read_catalogue(
    products: File,
    others: Mapping[str, File | None],
    layout: Layout,
    downward: float | None = None,
    transshipment: float | None = None,
    assume: Mapping[str, float] | None = None,
    only: bool = False,
) -> Catalogue:
    """As `read_problem`, for groups. Unless `only`, the options are also those of a history."""
    if sum(way is not None for way in (others["substitutions"], downward, transshipment)) > 1:
        raise InputError("give only one of --substitutions, --downward and --transshipment")
    for option, cost in (("--downward", downward), ("--transshipment", transshipment)):
        if cost is not None:
            number(cost, option)
    sheet = layout.open(products, "products", ["product", *PRODUCT_NUMBERS], ())
    table, split = _products(sheet, layout, {} if assume is None else assume, only)
    tables, files, splits = (
        {"products": table},
        {"products": sheet.source.name},
        {"products": split},
    )
    names = list(dict.fromkeys(table["product"].tolist()))
    for role, file in others.items():
        if file is not None:
            sheet = layout.open(file, role, _OWN_COLUMNS[role], names)
            own = [sheet.find(name) for name in _OWN_COLUMNS[role]]
            groups = [sheet.find(name, skip=own) for name in layout.by if name not in names]
            read = _pairs if role == "substitutions" else _uses
            tables[role], files[role] = read(sheet, role, names, groups), sheet.source.name
            splits[role] = Split.of(sheet, layout.by, set(range(len(sheet.header))) - set(groups))
            if not sheet.rows.size:
                sheet.note(f"the table has no rows, so there are no {role}")
    splits = {role: split for role, split in splits.items() if split.by}
    catalogue = Catalogue(tables, files, splits, downward, transshipment)
    if not splits:
        catalogue.problem({})  # a fault here is reported before a long history is read
    return catalogue


def named_columns(sheet: Sheet, required: Sequence[str], optional: Sequence[str]) -> dict[str, int]:
    """Where the named columns are. Another that looks like a misspelling of one is refused."""
    found = {name: sheet.require(name, *ALSO_CALLED.get(name, ())) for name in required}
    for name in optional:
        if (column := sheet.find(name, *ALSO_CALLED.get(name, ()))) is not None:
            found[name] = column
    absent = [name for name in optional if name not in found]
    # Everyday columns such as "order" or "fill_rate" resemble the terms, and may stay.
    usual, terms = ([n for n in absent if (n in PRODUCT_TERMS) == term] for term in (False, True))
    for column, text in enumerate(map(heading, sheet.header)):
        # A misspelt optional column would silently count as zero.
        near = suggestion(text, usual, 0.7) or suggestion(text, terms, 0.9)
        if near and column not in found.values():
            raise sheet.fault(f"unknown column{near} If not, rename or remove it", column)
    return found


def refuse_repeats(sheet: Sheet, column: int, *keys: np.ndarray, advice: str = "") -> None:
    """Refuse a row whose keys an earlier row has."""
    repeated = pd.DataFrame(dict(enumerate(keys))).duplicated().to_numpy()
    sheet.refuse(repeated, column, "{} is repeated" + advice)


def product_key(sheet: Sheet, layout: Layout) -> int:
    """The column of names: one with a usual heading, that of --product, or such as product_id."""
    column = sheet.find(*PRODUCT_COLUMNS, *layout.product, "product_id", "item_id", "sku_id")
    return sheet.require("product", advice="; name it with --product") if column is None else column


def arriving(sheet: Sheet) -> dict[int, int]:
    """The columns such as "In transit W+1", with their numbers."""
    found = enumerate(_IN_TRANSIT(heading(text)) for text in sheet.header)
    return {at: int(number[1]) for at, number in found if number}


def _products(
    sheet: Sheet, layout: Layout, assume: Mapping[str, float], only: bool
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
    product, known = product_key(sheet, layout), [name for name in known if name not in assume]
    for name in ("cost", "price"):
        if name in known:
            sheet.require(name, *ALSO_CALLED[name], advice=f"; add it, or --assume {name}=NUMBER")
    found = named_columns(sheet, [], known)
    columns, used = list(found.values()), [product, *map(sheet.find, layout.by)]
    if only or len(sheet.load().column(product).values) < sheet.rows.size:
        used += keep_where(sheet, layout.where, None, None if only else [product, *columns])
    sheet.note_unused(
        [*used, *columns, *(arriving(sheet) if layout.open_orders == sheet.source.name else ())]
    )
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
        sheet.note(
            f"row {sheet.rows[at]} does not add up, so {sheet.cell(at, product)!r} is a product"
        )
    names, split = sheet.names(product), Split.of(sheet, layout.by, [product, *columns])
    telling = [  # columns that tell the rows of one product apart
        sheet.header[at]
        for at in (sheet.unused([*used, *columns]) if len(set(names)) < len(names) else [])
        if len(sheet.combinations([at, product])[1]) == len(names)
    ]
    advice = "".join(
        f". For one plan a {name}, use --by '{name}'; for one plan in all, "
        f"--product '{name},{sheet.header[product]}'"
        for name in telling[:1]
    )
    groups = (sheet.names(sheet.require(name)) for name in split.by)
    refuse_repeats(sheet, product, names, *groups, advice=advice)
    table = pd.DataFrame(strict_numbers(sheet, columns, percent=True), columns=list(found))
    for name, column in found.items():
        if name != "salvage":
            sheet.refuse(table[name].to_numpy() < 0, column, "{} is negative")
        percent = sheet.column(column).map(lambda text: "%" in text, bool)
        if name != "min_fill_rate":
            sheet.refuse(percent, column, "{} is not a number")
        elif "%" in sheet.header[column] and table[name].max() > 1:
            table.loc[~percent, name] /= 100
        else:
            sheet.refuse(table[name].to_numpy() > 1, column, "{} is above 1; write 95% or 0.95")
    table = table.assign(product=names, **assume)
    # An empty cost has a meaning, but is also what a forgotten cell looks like.
    for at in np.flatnonzero(table["cost"].isna())[:1]:
        others = int(table["cost"].isna().sum()) - 1
        more = f" (nor can {others} more)" * (others > 0)
        sheet.note(f"row {sheet.rows[at]} has no cost, so {names[at]!r} cannot be bought{more}")
    for at in np.flatnonzero(table["cost"].isna() & table["price"].isna())[:1]:
        if not table.get("on_hand", 0 * table["cost"]).iloc[at] > 0:
            sheet.note(f"row {sheet.rows[at]} has no cost, price or stock, so it has no effect")
    return table, split


def _pairs(sheet: Sheet, role: str, products: list[str], groups: list[int | None]) -> pd.DataFrame:
    found = named_columns(sheet, _OWN_COLUMNS[role][:2], _OWN_COLUMNS[role][2:])
    sheet.load().note_unused([*found.values(), *groups])
    if sheet.rows.size > MOST_PAIRS:
        raise InputError(f"{sheet.source.name}: over the limit of {MOST_PAIRS:,} substitutions")
    sheet.drop(sheet.totals([found["wanted"], found["given"]], products), "totals")
    names = {side: sheet.names(found.pop(side), products) for side in ("wanted", "given")}
    if "cost" in found:
        percent = sheet.column(found["cost"]).map(lambda text: "%" in text, bool)
        sheet.refuse(percent, found["cost"], "{} is not an amount of money")
    numbers = strict_numbers(sheet, list(found.values()), percent=True)
    return pd.DataFrame(numbers, columns=list(found)).assign(**names)


def _uses(sheet: Sheet, role: str, products: list[str], groups: list[int | None]) -> pd.DataFrame:
    """Limits or recipes: the table's own columns, the first of them names, and one a product."""
    own = _OWN_COLUMNS[role]
    key = sheet.require(own[0])
    found = {name: column for name in own[1:] if (column := sheet.find(name)) is not None}
    uses = product_columns(sheet, products, [key, *found.values()])
    columns, count = [*found.values(), *uses.values()], len(found)
    others = sheet.load().unused([key, *columns, *groups])
    # Remarks are harmless, but numbers under an unknown name were meant to count.
    for at in np.flatnonzero(np.isfinite(read_numbers(sheet, others)).any(axis=0))[:1]:
        absent = [name for name in (*own[1:], *products) if name not in found | uses]
        raise sheet.fault(unknown_product(sheet.header[others[at]], absent), others[at])
    sheet.note_unused([key, *columns, *groups])
    totals = sheet.totals([key], products)
    if role == "limits" and totals.any():  # "total" is a good name, unless it sums the others
        sums = ends_in_sums(read_numbers(sheet, columns))
        totals[:-1] = False
        totals &= bool(sums[:count].any() and sums[count:].any())
    sheet.drop(totals, "totals")
    names = sheet.names(key, products if role == "recipes" else None)
    numbers = strict_numbers(sheet, columns)
    idle = np.count_nonzero(np.nan_to_num(numbers[:, count:]), axis=1) == 0
    if role == "limits":
        sheet.refuse(idle, key, "no product uses any of {}; give what a unit uses, a column each")
    for at in np.flatnonzero(idle)[:1]:
        sheet.note(f"row {sheet.rows[at]} takes no product, so it serves any demand at its cost")
    return pd.DataFrame(numbers, columns=[*found, *uses]).assign(**{own[0]: names})
