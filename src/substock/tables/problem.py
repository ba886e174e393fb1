"""Read a problem, and a stock to score."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from substock.checks import instance
from substock.errors import InputError
from substock.files import File
from substock.problem import Problem
from substock.tables.catalogue import product_key, read_catalogue, refuse_repeats
from substock.tables.layout import Layout
from substock.tables.numbers import strict_numbers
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
    layout = Layout(product=product, encoding=encoding, decimal=decimal, where=where)
    files = {"substitutions": substitutions, "limits": limits, "recipes": recipes}
    catalogue = read_catalogue(products, files, layout, downward, transshipment, assume, True)
    return catalogue.problem({})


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
    names = list(instance(problem, "problem", Problem)._names)
    stocks = Stocks(file, names, Layout(by, encoding=encoding, decimal=decimal))
    levels = {name: stocks.levels(name, problem) for name in stocks.split.parts}
    return pd.concat(levels, names=[stocks.title, "product"]) if stocks.split.by else levels[""]


class Stocks:
    """A table of stock, for one group or for each."""

    def __init__(self, file: File, products: list[str], layout: Layout) -> None:
        self.sheet = sheet = layout.open(file, "plan", _PLAN_COLUMNS, products)
        product, saved = product_key(sheet, layout), sheet.find("group")
        self._level, self._order = sheet.require("stock", "order"), sheet.find("order")
        keep_where(sheet, layout.where, None, list(map(sheet.find, _PLAN_COLUMNS)))
        sheet.drop(sheet.totals([product], products), "totals")
        self._names = sheet.names(product, products)
        if saved is not None and not layout.by and pd.Index(self._names).has_duplicates:
            raise sheet.fault("this is one plan a group; add --by", saved)
        self.split = Split.of(sheet, ["group"] if layout.by and saved is not None else layout.by)
        self.title = ", ".join(layout.by if saved is not None else self.split.by)
        groups = [sheet.require(name) for name in self.split.by]
        refuse_repeats(sheet, product, self._names, *map(sheet.names, groups))
        if sheet.find("alone") is None and sheet.find("forecast") is None:  # as no saved plan is
            sheet.note_unused([product, *groups, *map(sheet.find, _PLAN_COLUMNS)])
        order = self._level if self._order is None else self._order
        self._numbers = strict_numbers(sheet, [self._level, order])
        if not sheet.rows.size:
            raise sheet.fault("there are no rows of stock below this header")

    def levels(self, group: str, problem: Problem) -> pd.Series:
        """The stock after ordering, from the rows of one part of `split`."""
        sheet, rows, level = self.sheet, self.split.parts[group], self._level
        names, numbers = pd.Index(self._names[rows], name="product"), self._numbers[rows]
        places = problem._names.get_indexer(names)
        on_hand, buyable = problem._model.on_hand[places], problem._model.buyable[places]
        stock = numbers[:, 0] + on_hand * (level == self._order)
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
        for at in rows[np.abs(stock - on_hand - numbers[:, 1]) > 0.01][:1]:
            if self._order is not None:
                sheet.note(
                    f"in row {sheet.rows[at]}, stock is not on_hand plus order; stock is used"
                )
        for name in problem._names[problem._model.buyable].difference(names)[:1]:
            raise InputError(f"{sheet.source.name}: no row for the product {name!r}")
        return pd.Series(stock, names, name="stock")
