"""Check the tables that describe a problem, and bring them into one standard form."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from substock.checks import Floats, as_table, numbers
from substock.errors import InputError, suggestion

PRODUCT_NUMBERS = ("cost", "price", "salvage", "holding", "shortage", "on_hand")
# These stay out of the standard table unless they are given, and their empty cells stay empty.
PRODUCT_TERMS = ("order_multiple", "min_order", "order_cost", "min_fill_rate", "lead_time")


def _numbers(frame: pd.DataFrame, column: str, title: str, row: Callable[[int], str]) -> Floats:
    if column not in frame:
        return np.full(len(frame), np.nan)
    return numbers(frame[column], title, lambda at: f"{column} of {row(at)}")


def refuse(faults: dict[str, Any], place: Callable[[int], str]) -> None:
    """Raise for the first of `faults` that marks a row; `place` names the row."""
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"{place(int(rows.argmax()))} {fault}")


def misspelling(column: str, absent: Sequence[str]) -> str:
    """A hint if a column nearly has the name of an absent one, which would silently count as 0."""
    # Everyday columns such as "order" or "fill_rate" resemble the terms, and may stay.
    usual = [name for name in absent if name not in PRODUCT_TERMS]
    return suggestion(column, usual, 0.7) or suggestion(column, absent, 0.9)


def _with_columns(
    table: Any, title: str, required: Sequence[str], optional: Sequence[str], strict: bool = False
) -> pd.DataFrame:
    frame = as_table(table, title, required[0])
    if required[0] not in frame and required[0] in frame.index.names:
        frame = frame.reset_index()
    known = [*required, *optional]
    expected = set(known)
    absent = [name for name in known if name not in frame]
    for column in frame.columns:
        if column in expected:
            continue
        hint = suggestion(column, absent) if strict else misspelling(column, absent)
        if hint or strict:
            raise InputError(f"{title}: unknown column {column!r}{hint}")
        hint = suggestion(column, absent, 0.7)
        warnings.warn(f"{title}: column {column!r} is not used{hint}", stacklevel=4)
    for column in required:
        if column not in frame:
            raise InputError(f"{title}: column {column!r} is missing")
    return frame.reset_index(drop=True)


def _names(column: pd.Series, title: str, unique: bool = False) -> pd.Series:
    names = column.astype(str)
    blank = column.isna() | (names.str.strip() == "")
    if blank.any():
        raise InputError(f"{title}: {column.name} is empty in row {int(blank.argmax()) + 1}")
    if unique and names.duplicated().any():
        raise InputError(f"{title}: {names[names.duplicated()].iloc[0]!r} is repeated")
    return names


def _known_products(
    column: pd.Series, title: str, products: pd.DataFrame, needs_price: str = ""
) -> pd.Series:
    names = _names(column, title)
    place = pd.Index(products["product"]).get_indexer(pd.Index(names))
    if (place < 0).any():
        name = names.iloc[place.argmin()]
        hint = suggestion(name, products["product"])
        raise InputError(f"{title}: unknown product {name!r}{hint}")
    if needs_price:
        unsold = np.isnan(products["price"].to_numpy()[place])
        refuse({f"has no price, {needs_price}": unsold}, lambda at: f"{title}: {names[at]!r}")
    return names


def products(table: Any) -> pd.DataFrame:
    """All seven columns, of which only `cost` and `price` may stay empty, and any terms."""
    optional = [*PRODUCT_NUMBERS[2:], *PRODUCT_TERMS]
    frame = _with_columns(table, "products", ["product", "cost", "price"], optional)
    if frame.empty:
        raise InputError("products: the table has no rows")
    names = _names(frame["product"], "products", unique=True)
    clean: dict[str, Any] = {"product": names}
    for column in (*PRODUCT_NUMBERS, *(term for term in PRODUCT_TERMS if term in frame)):
        values = _numbers(frame, column, "products", lambda row: repr(names[row]))
        # A negative salvage value is a disposal fee.
        if column != "salvage" and (values < 0).any():
            row = int(np.argmax(values < 0))
            raise InputError(f"products: {column} of {names[row]!r} is negative ({values[row]:g})")
        clean[column] = np.nan_to_num(values) if column in PRODUCT_NUMBERS[2:] else values
    if np.isnan(clean["price"]).all():
        raise InputError("products: no product has a price, so there are no customers")
    target = clean.get("min_fill_rate", np.zeros(len(names)))
    faults = {
        "is above 1; write 95% as 0.95": target > 1,
        "says nothing: it has no price, so no customers": (target > 0) & np.isnan(clean["price"]),
    }
    refuse(faults, lambda at: f"products: min_fill_rate of {names[at]!r}")
    return pd.DataFrame(clean)


def substitutions(table: Any, products: pd.DataFrame) -> pd.DataFrame:
    """`wanted`, `given`, `cost`, and `share` where customers decide."""
    title = "substitutions"
    if table is None or not len(as_table(table, title, "wanted")):
        return pd.DataFrame({"wanted": [], "given": [], "cost": np.zeros(0)})
    frame = _with_columns(table, title, ["wanted", "given"], ["cost", "share"])
    pays = "but with shares the customer pays the price of `given`" if "share" in frame else ""
    wanted = _known_products(frame["wanted"], title, products, "so nobody wants it")
    given = _known_products(frame["given"], title, products, pays)

    def pair(row: int) -> str:
        return f"giving {given[row]!r} for {wanted[row]!r}"

    cost = np.nan_to_num(_numbers(frame, "cost", title, pair))
    clean = pd.DataFrame({"wanted": wanted, "given": given, "cost": cost})
    faults = {
        "is no substitution: a product always serves its own demand": wanted == given,
        "is repeated": clean.duplicated(["wanted", "given"]),
    }
    if "share" in frame:
        clean["share"] = _numbers(frame, "share", title, pair)
        faults["needs a share between 0 and 1"] = ~clean["share"].between(0, 1)
    refuse(faults, lambda at: f"{title}: {pair(at)}")
    if "share" in frame:
        total = clean.groupby("wanted")["share"].sum()
        if total.max() > 1 + 1e-9:
            raise InputError(
                f"{title}: shares of {total.idxmax()!r} sum to {total.max():g}, over 1"
            )
    return clean


def _unit_uses(
    frame: pd.DataFrame, title: str, names: list[str], own: Sequence[str], row: Callable
) -> pd.DataFrame:
    """One column a product, in a table whose other columns are `own`."""
    for name in names:
        if name in own:
            raise InputError(f"{title}: rename product {name!r}; this table has such a column")
    # One check of all cells, since a catalogue has too many columns to check each by itself.
    cells = pd.Series(frame.reindex(columns=names).to_numpy().ravel())
    width = len(names)
    uses = numbers(cells, title, lambda at: f"{names[at % width]} of {row(at // width)}")
    uses = uses.reshape(-1, width)
    fault = "names no product: give it a column for each product that it takes, with the amount"
    refuse({fault: np.isnan(uses).all(axis=1)}, lambda at: f"{title}: {row(at)}")
    return pd.DataFrame(np.nan_to_num(uses), columns=names)


def limits(table: Any, products: pd.DataFrame) -> pd.DataFrame | None:
    """`limit`, `min`, `max` and a column for every product; None if there are no limits."""
    if table is None or not len(as_table(table, "limits", "limit")):
        return None
    names = list(products["product"])
    frame = _with_columns(table, "limits", ["limit"], ["min", "max", *names], strict=True)
    limit = _names(frame["limit"], "limits", unique=True)

    def row(at: int) -> str:
        return repr(limit[at])

    bounds = {side: _numbers(frame, side, "limits", row) for side in ("min", "max")}
    uses = _unit_uses(frame, "limits", names, ["limit", "min", "max"], row)
    unbounded = np.isnan(bounds["min"]) & np.isnan(bounds["max"])
    for idle in limit[unbounded | ~uses.to_numpy().any(axis=1)]:
        cause = "it needs a min or a max, and a product that uses it"
        warnings.warn(f"limits: {idle!r} limits nothing: {cause}", stacklevel=3)
    return pd.DataFrame({"limit": limit, **bounds}).join(uses)


def recipes(table: Any, products: pd.DataFrame) -> pd.DataFrame | None:
    """`wanted`, `cost` and a column for every product; None if there are no recipes."""
    if table is None or not len(as_table(table, "recipes", "wanted")):
        return None
    names = list(products["product"])
    frame = _with_columns(table, "recipes", ["wanted"], ["cost", *names], strict=True)
    wanted = _known_products(frame["wanted"], "recipes", products, "so nobody wants it")

    def row(at: int) -> str:
        return f"recipe {at + 1}, for {wanted[at]!r},"

    cost = np.nan_to_num(_numbers(frame, "cost", "recipes", row))
    uses = _unit_uses(frame, "recipes", names, ["wanted", "cost"], row)
    refuse({"uses a negative amount": (uses < 0).any(axis=1)}, lambda at: f"recipes: {row(at)}")
    return pd.DataFrame({"wanted": wanted, "cost": cost}).join(uses)
