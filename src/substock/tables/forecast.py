"""Read a forecast: a distribution, a mean and a standard deviation for each product."""

import os
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from substock.checks import number
from substock.dates import is_period
from substock.demand import Forecast
from substock.errors import InputError, suggestion
from substock.files import File
from substock.names import fold, heading, matcher
from substock.problem import Problem
from substock.tables.catalogue import Catalogue, Group, product_key, product_rows
from substock.tables.header import read_sheet
from substock.tables.numbers import strict_numbers
from substock.tables.options import Options
from substock.tables.select import Split, keep_where
from substock.tables.shape import PRODUCT_COLUMNS, product_columns
from substock.tables.sheet import Sheet

_MOST_CORRELATED = 2_000
DISTRIBUTIONS = ["normal", "lognormal", "gamma", "uniform", "exponential", "poisson"]
DISTRIBUTIONS += ["negative binomial"]


def read_forecast(
    file: File,
    problem: Problem,
    correlations: File | float = 0.0,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Forecast:
    """Read a table of `product`, `distribution`, `mean` (μ) and `sd` (σ).

    Args:
        file: A table. A distribution is normal, lognormal, gamma, uniform, exponential,
            poisson or negative binomial. `mean` and `sd` are those of demand, not of its log.
        problem: Gives the products.
        correlations: One number (ρ) for every pair, or a file with a row and a column a product.
        encoding, decimal: As in `read_problem`.

    >>> import substock
    >>> shirts = substock.write_example("shirts", "shirts")
    >>> problem = substock.read_problem(shirts / "products.csv")
    >>> forecast = substock.read_forecast(shirts / "forecast.csv", problem, 0.3)
    >>> forecast.sample(4096, seed=1).mean().round().to_dict()
    {'red': 400.0, 'blue': 600.0, 'green': 150.0}
    """
    catalogue, options = Catalogue.of(problem), Options(encoding=encoding, decimal=decimal)
    words = ["product", "distribution", "mean", "sd"]
    sheet = read_sheet(file, "forecast", words, catalogue.names, options)
    return forecasts(sheet, catalogue, correlations, options)[""].demand


def is_forecast(sheet: Sheet, products: Collection[str]) -> bool:
    """Whether a table given as demand is a forecast rather than a history."""
    match = matcher(products)
    titles = {heading(text) for text in sheet.header if match(text) is None}
    found = ["distribution" in titles, "mean" in titles, not titles.isdisjoint(PRODUCT_COLUMNS)]
    # A table with its periods across may end in a column of means.
    return sum(found) > 1 and (found[0] or sum(map(is_period, sheet.header)) < 2)


def forecasts(
    sheet: Sheet, catalogue: Catalogue, correlations: File | float, options: Options
) -> dict[str, Group]:
    """Each group with its forecast; without --by, one named ""."""
    product, kind = product_key(sheet, options), sheet.require("distribution")
    mean, sd = sheet.require("mean"), sheet.require("sd", "std", "stdev", "standard_deviation")
    sheet.used.update(map(sheet.require, options.by))
    keep_where(sheet, options.where, options.date_order)
    names, split = product_rows(sheet, product, catalogue.names, options, options.by)
    if not sheet.rows.size:
        raise sheet.fault("there are no rows of demand below this header")
    sheet.note_unused()
    unpriced = ~pd.Index(names).isin(catalogue.priced)
    sheet.refuse(unpriced, product, "{} has no price, so it cannot have demand")
    split.refuse_repeats(product, names)
    moments = strict_numbers(sheet, [mean, sd])
    sheet.refuse(~(moments[:, 0] >= 0), mean, "{} is not a mean of zero or more")
    sheet.refuse(moments[:, 1] < 0, sd, "{} is negative")

    shapes = {name.replace(" ", ""): name for name in DISTRIBUTIONS}
    marginals, clipped = [], []
    for at, text in enumerate(sheet.names(kind)):
        shape = shapes.get("".join(filter(str.isalpha, fold(text))))
        if shape is None:
            near = suggestion(text, DISTRIBUTIONS) or f"; use one of {', '.join(DISTRIBUTIONS)}"
            raise sheet.fault(f"unknown distribution {text!r}{near}", kind, at)
        try:
            marginals.append(_distribution(shape, *moments[at]))
        except InputError as error:
            raise sheet.fault(str(error), sd, at) from None
        if (chance := marginals[-1].cdf(-1e-300)) > 0.01:
            clipped.append(f"row {sheet.rows[at]} is negative with chance {chance:.0%}")
    if clipped:
        sheet.note(f"{clipped[0]}. That counts as zero and raises the mean; gamma avoids it")

    matrix, origin = None, "--correlations"
    if isinstance(correlations, str | os.PathLike):
        table = read_sheet(correlations, "correlations", (), catalogue.priced, options)
        matrix, origin = _matrix(table.load(), catalogue.priced), table.source.name
    found: dict[str, Group] = {}
    for name, key in split.keys.items():
        problem, own = catalogue.problem(key), {names[at]: at for at in split.parts[name]}
        wanted, within = list(problem._class_names), f" in {name!r}" * bool(name)
        for odd in sorted(set(wanted) ^ set(own))[:1]:
            lack = "row" if odd in wanted else "price"
            raise InputError(f"{sheet.source.name}: no {lack} for the product {odd!r}{within}")
        pairs = number(correlations, origin) if matrix is None else matrix.loc[wanted, wanted]
        try:
            # The products' order, not the file's, so that a seed gives one sample.
            forecast = Forecast({each: marginals[own[each]] for each in wanted}, pairs)
        except InputError as error:
            raise InputError(f"{origin}: {str(error).partition(': ')[2] or error}") from None
        found[name] = Group(key, problem, forecast)
    return found


def _distribution(shape: str, mean: float, sd: float) -> Any:
    """The distribution of that shape with this mean and standard deviation."""
    from scipy import stats

    if shape in ("poisson", "exponential"):
        implied = np.sqrt(mean) if shape == "poisson" else mean
        if abs(sd - implied) > 0.05 * implied:
            cause = f"{shape} demand of mean {mean:g} has sd {implied:.3g}"
            raise InputError(f"{cause}; leave it empty")
        sd = implied
    if np.isnan(sd):
        raise InputError(f"{shape} demand needs an sd")
    if sd == 0:
        return stats.rv_discrete(values=([mean], [1.0]))
    if mean == 0:
        raise InputError("demand with a mean of zero cannot vary")
    spread = (sd / mean) ** 2
    match shape:
        case "normal":
            return stats.norm(mean, sd)
        case "lognormal":
            return stats.lognorm(np.sqrt(np.log1p(spread)), scale=mean / np.sqrt(1 + spread))
        case "uniform":
            return stats.uniform(mean - np.sqrt(3) * sd, np.sqrt(12) * sd)
        case "poisson":
            return stats.poisson(mean)
        case "gamma" | "exponential":
            return stats.gamma(1 / spread, scale=mean * spread)
    if sd**2 <= mean:
        raise InputError(f"a negative binomial needs an sd above {np.sqrt(mean):.3g}; try poisson")
    return stats.nbinom(mean**2 / (sd**2 - mean), mean / sd**2)


def _matrix(sheet: Sheet, products: list[str]) -> pd.DataFrame:
    """A square table. An empty cell takes its mirror image; a pair given nowhere is zero."""
    if len(products) > _MOST_CORRELATED:
        raise sheet.fault(f"over the limit of {_MOST_CORRELATED:,} products with correlations")
    columns = product_columns(sheet, products)
    others = [at for at in range(len(sheet.header)) if at not in columns.values()]
    named = [at for at in others if any(map(matcher(products), sheet.column(at).values))]
    if not named or not columns:
        raise sheet.fault("expected a column of product names, and a column for each product")
    key = named[0]
    sheet.drop(sheet.totals([key], products), "totals")
    rows = sheet.names(key, products)
    Split(sheet, ()).refuse_repeats(key, rows)
    for name in sorted(set(rows) ^ set(columns)):
        spare = [sheet.header[at] for at in others if at != key]
        near = suggestion(name, spare).replace("did you mean", "is it")
        raise sheet.fault(f"{name!r} needs both a row and a column{near}")
    numbers = strict_numbers(sheet, list(columns.values()), percent=True)
    sheet.refuse(np.abs(numbers) > 1, list(columns.values()), "{} is not between -1 and 1")
    sheet.note_unused()
    table = pd.DataFrame(numbers, rows, list(columns)).reindex(index=products, columns=products)
    return table.fillna(table.T).fillna(pd.DataFrame(np.eye(len(products)), products, products))
