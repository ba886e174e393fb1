"""Read a problem, and a stock to score."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from substock.errors import InputError
from substock.files import File
from substock.problem import Problem
from substock.tables.catalogue import Catalogue, Group, product_key, product_rows, read_catalogue
from substock.tables.header import read_sheet
from substock.tables.numbers import strict_numbers
from substock.tables.options import Options
from substock.tables.select import Split, keep_where

_PLAN_COLUMNS = ("product", "stock", "order", "alone", "demand", "fill_rate", "leftover")


def read_problem(
    products: File,
    substitutions: File | None = None,
    limits: File | None = None,
    recipes: File | None = None,
    *,
    downward: float | None = None,
    transshipment: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    where: str | Sequence[str] | None = None,
    product: str | Sequence[str] | None = None,
    assume: Mapping[str, float] | None = None,
) -> Problem:
    """Read a problem from CSV, workbooks or Parquet. What is skipped or assumed is a warning.

    Args:
        products, substitutions, limits, recipes: The tables of `Problem`. `"book.xlsx#Prices"`
            names a sheet.
        downward: In place of `substitutions`: each row serves all below it, at this cost a unit.
        transshipment: In place of `substitutions`: each row serves every other, at this cost.
        encoding: The code page of a file that is not Unicode, such as `"cp1251"`.
        decimal: `"point"` or `"comma"`, for a file that does not show which it uses.
        where: The rows of `products` to use, such as `"store=north"`.
        product: The column of names, or several that name a product together, as in `north/tea`.
        assume: A number for every product, for columns that `products` lacks: `{"holding": 0.2}`.

    >>> import substock
    >>> hotel = substock.write_example("hotel", "hotel")
    >>> substock.read_problem(hotel / "products.csv", downward=0)
    <Problem: 7 products, 21 substitutions>
    """
    options = Options(product=product, encoding=encoding, decimal=decimal, where=where)
    files = {"products": products, "substitutions": substitutions, "limits": limits}
    costs, assumed = (downward, transshipment), {} if assume is None else assume
    return read_catalogue(files | {"recipes": recipes}, options, *costs, assumed, True).problem({})


def read_stock(
    file: File,
    problem: Problem,
    *,
    by: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.Series:
    """Read a stock for `evaluate`: a saved plan, or any table of `product` and `stock`.

    A table may give `order` instead, which is added to the stock on hand. With `by`, a table
    that has those columns, or `group`, gives a Series indexed by group and product.

    >>> import substock
    >>> hotel = substock.write_example("hotel", "hotel")
    >>> problem = substock.read_problem(hotel / "products.csv")
    >>> substock.read_stock(hotel / "stock.csv", problem)["A"].item()
    75.0
    """
    options = Options(by, encoding=encoding, decimal=decimal)
    split, levels = _stock_table(file, Catalogue.of(problem).names, options)
    stocks = {name: levels(rows, problem) for name, rows in split.parts.items()}
    title = ", ".join(options.by if split.by == ["group"] else split.by)
    return pd.concat(stocks, names=[title, "product"]) if split.by else stocks[""]


def add_stocks(
    file: File, groups: dict[str, Group], names: list[str], options: Options
) -> dict[str, str]:
    """Give each group its stock. Return the groups that have no stock, or no demand."""
    split, levels = _stock_table(file, names, options)
    faults = dict.fromkeys(split.parts, "the demand has no such group")
    for name, group in groups.items():
        # A saved plan has the whole name of a group in one column.
        if (part := split.name({**group.key, "group": name})) is None:
            faults[name] = f"{file} has no stock for this group"
        else:
            group.stock = levels(split.parts[part], group.problem)
            faults.pop(part, None)
    return faults


def _stock_table(
    file: File, products: list[str], options: Options
) -> tuple[Split, Callable[[np.ndarray, Problem], pd.Series]]:
    """The rows of each group, and a function for the stock after ordering that some rows give."""
    sheet = read_sheet(file, "plan", _PLAN_COLUMNS, products, options)
    product, saved = product_key(sheet, options), sheet.find("group")
    level, order = sheet.require("stock", "order"), sheet.find("order")
    keep_where(sheet, options.where, None, list(map(sheet.find, _PLAN_COLUMNS)))
    by = ["group"] if options.by and saved is not None else options.by
    every, split = product_rows(sheet, product, products, options, by)
    advice = "" if saved is None else "; this is one plan a group; add --by"
    split.refuse_repeats(product, every, advice)
    numbers = strict_numbers(sheet, [level, level if order is None else order])
    if not sheet.rows.size:
        raise sheet.fault("there are no rows of stock below this header")
    if sheet.find("alone", "forecast") is None:  # the other columns of a saved plan need no note
        sheet.used.update(map(sheet.find, _PLAN_COLUMNS))
        sheet.note_unused()

    def levels(rows: np.ndarray, problem: Problem) -> pd.Series:
        names = pd.Index(every[rows], name="product")
        places = problem._names.get_indexer(names)
        on_hand, buyable = problem._model.on_hand[places], problem._model.buyable[places]
        stock = numbers[rows, 0] + on_hand * (level == order)
        # A workbook keeps 15 digits.
        stock = np.where(np.isclose(stock, on_hand, rtol=1e-12, atol=0), on_hand, stock)
        for cause, wrong in {
            "{} is of a product that this group does not have": places < 0,
            "the cell is empty": np.isnan(stock) & buyable,
            "{} leaves less than the stock on hand": stock < on_hand,
            "{} needs an order, but there is no cost": (stock > on_hand) & ~buyable,
        }.items():
            for at in rows[wrong][:1]:
                raise sheet.fault(cause.format(repr(sheet.cell(at, level))), level, at)
        unequal = np.abs(stock - on_hand - numbers[rows, 1]) > 0.01
        for at in rows[unequal & (order is not None)][:1]:
            sheet.note(f"in row {sheet.rows[at]}, stock is not on_hand plus order; stock is used")
        for name in problem._names[problem._model.buyable].difference(names)[:1]:
            raise InputError(f"{sheet.source.name}: no row for the product {name!r}")
        return pd.Series(stock, names, name="stock")

    return split, levels
