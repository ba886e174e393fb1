"""Read past demand, in any layout, as one row a period."""

import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from substock.files import File
from substock.problem import Problem
from substock.tables.catalogue import Catalogue
from substock.tables.demand import History
from substock.tables.notes import remark
from substock.tables.options import Options
from substock.tables.shape import open_history


def read_demand(
    file: File,
    problem: Problem,
    *,
    by: str | Sequence[str] | None = None,
    date: str | Sequence[str] | None = None,
    product: str | Sequence[str] | None = None,
    quantity: str | None = None,
    empty: str | None = None,
    skip_unknown: bool = False,
    date_order: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    period: str | None = None,
    since: Any = None,
    until: Any = None,
    where: str | Sequence[str] | None = None,
    idle_periods: str | None = None,
    count_lines: bool = False,
    weights: str | None = None,
) -> pd.DataFrame:
    """Read past demand: one column a product, one row a period, earliest first.

    The file has a column a product, a line a sale, or a column a period. Lines are summed by day,
    and a product with no line on a trading day had no demand. `attrs["read"]` says what was read.

    Args:
        file: CSV, a workbook or Parquet; or a folder, pattern or archive of them. What is
            skipped or assumed is a warning.
        problem: Gives the products.
        by: Columns, or `"weekday"` or `"month"`, that become the first levels of the index, for
            `solve_groups`. A bad cell is then a warning and NaN, so that only its group fails.
        date, product, quantity: The names of these columns, where they are not found. The first
            two may be several columns, such as `["year", "month"]`.
        empty: An empty cell is an error, or `"zero"`, or with `"skip"` removes its period.
        skip_unknown: Leave out the lines of products that are not in the problem, or of none.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, for dates that do not show it.
        encoding, decimal: As in `read_problem`.
        period: Sum by `"day"`, `"week"` or `"month"`, without a first or last one that the file
            covers only in part.
        since, until: The first and the last date to read.
        where: Conditions that a line must meet, such as `"status!=Cancelled"`.
        idle_periods: A period without any line is `"zero"`, or is left out: `"skip"`.
        count_lines: Each line is one unit sold.
        weights: A column of weights for the periods. It becomes the last column of the result,
            so that `demand.pop(weights)` gives the weights for `solve`.

    >>> import substock
    >>> hotel = substock.write_example("hotel", "hotel")
    >>> problem = substock.read_problem(hotel / "products.csv")
    >>> substock.read_demand(hotel / "nights.csv", problem).loc["2016-08-01"].tolist()
    [3.0, 7.0, 8.0, 7.0, 31.0, 49.0, 74.0]
    >>> substock.read_demand(hotel / "nights.csv", problem, period="month").attrs["read"]
    'Read 13 months, from 2016-08-01 to 2017-08-31, in 396 lines; none left out.'
    """
    given = {name: value for name, value in locals().items() if name not in ("file", "problem")}
    options, catalogue = Options(**given), Catalogue.of(problem)
    history = History(open_history(file, "demand", catalogue.names, options), catalogue, options)
    for fault in history.faults.values():
        warnings.warn(fault, stacklevel=2)
    table = history.table()
    table.attrs["read"] = remark(history)
    return table
