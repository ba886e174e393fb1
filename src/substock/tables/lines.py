"""Every layout as the same thing: cells that each have a period, a product and a group."""

import re
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from substock.checks import Floats
from substock.errors import InputError
from substock.tables.container import MOST_CELLS
from substock.tables.dates import (
    Periods,
    is_dated,
    is_period,
    join_parts,
    one_date,
    read_periods,
    shown,
)
from substock.tables.layout import Layout, Shape
from substock.tables.names import heading, listed, matcher, plain, unknown_product
from substock.tables.numbers import read_numbers
from substock.tables.select import Split, column_periods, keep_where
from substock.tables.sheet import Column, Sheet

_STATISTIC = re.compile(
    r"(?:(?:overall|grand|daily|weekly|monthly) )?(?:mean|average|avg|median|min(?:imum)?|"
    r"max(?:imum)?|std|st(?:andard|d)?\.? ?dev(?:iation)?|sd|variance|count|\d\d%|mittel(?:wert)?|"
    r"durchschnitt|moyenne|media|promedio|gemiddelde|m(?:in|ax|ass)imo|somme|somma|suma)[.:]?"
    r"(?: (?:of|per) .*| \w+ly| sales| demand| value)?"
).fullmatch


@dataclass
class Lines:
    """`when` and `product` are positions among `periods` and the products' names, -1 for none.

    Each is rows x 1 or 1 x columns, so that it broadcasts over the columns `shape.values`.
    `chosen` marks the periods within --since and --until, and `used` are the columns read.
    In a table with one row a period, `listed` has those too that --where leaves out.
    """

    sheet: Sheet
    shape: Shape
    periods: Periods
    chosen: np.ndarray
    when: np.ndarray
    product: np.ndarray
    split: Split
    used: list[int]
    listed: Periods | None

    def cells(self, rows: np.ndarray, values: Floats) -> list[np.ndarray]:
        """The period, product and value of the cells in some rows, each as rows x columns."""
        few = len(rows) < len(values)
        parts = (self.when, self.product, values)
        return list(np.broadcast_arrays(*(a[rows] if few and len(a) > 1 else a for a in parts)))


def tabulate(
    slots: np.ndarray, product: np.ndarray, values: Floats, columns: np.ndarray, how: np.ufunc
) -> tuple[np.ndarray, Floats]:
    """The distinct slots, and a table with a row for each and the products `columns`.

    Values that meet in a cell are combined by `how`. An empty cell is 0 for a sum, else NaN.
    """
    rows, distinct = pd.factorize(slots.ravel(), sort=True)
    width = len(columns) + 1  # the last takes the other products
    if distinct.size * len(columns) > MOST_CELLS:
        raise InputError(
            f"over the limit of {MOST_CELLS:,} cells of demand; try --period or --since"
        )
    places = np.full(max(product.max(initial=0), columns.max(initial=0)) + 2, width - 1, np.int32)
    places[columns] = np.arange(width - 1)
    table = np.full(distinct.size * width, 0.0 if how is np.add else np.nan)
    rows *= width
    rows += places[product.ravel()]
    how.at(table, rows, values.ravel())
    return distinct, table.reshape(-1, width)[:, :-1]


def read_lines(
    sheet: Sheet, shape: Shape, layout: Layout, names: Sequence[str], demand: bool = True
) -> Lines:
    """Read the body. A table that is not `demand` may mention other products and dates."""
    sheet.timed |= set(shape.dates.values())
    whole, every = copy(sheet.load()), None
    looked_at = keep_where(sheet, layout.where, layout.date_order, None if demand else shape.values)
    sheet.drop(sheet.totals(shape.keys, names, shape.groups.values()), "totals")
    if demand and sheet.rows.size:
        sheet.drop(_summaries(sheet, shape, names), "totals, means or the like")
    if not sheet.rows.size:
        raise sheet.fault(f"there are no rows{' of demand' * demand} below this header")
    when, periods = _periods(sheet, shape, layout.date_order)
    wide = demand and looked_at and shape.product is None and shape.dates
    if wide and len(whole.combinations(shape.keys)[1]) == whole.rows.size:
        with suppress(InputError):
            every = _periods(whole, shape, layout.date_order)[1]
    chosen = _chosen(sheet, periods, layout) if demand else np.ones(len(periods.labels), bool)
    if not shape.across and not chosen.all():
        inside = chosen[when[:, 0]]
        sheet.left_out += int((~inside).sum())
        sheet.drop(~inside)
        when = when[inside]
    index = pd.Index(list(names), dtype=object)
    if shape.product is None:
        product = index.get_indexer(pd.Index(shape.heads, dtype=object))[None]
        product = product if shape.heads else np.zeros((1, 1), int)
    else:
        product = _products(sheet, shape.product, index, layout.skip_unknown or not demand)[:, None]
    used = [*shape.keys, *shape.values, *looked_at]
    split = Split(sheet, shape.groups)
    return Lines(sheet, shape, periods, chosen, when, product, split, used, every)


def _summaries(sheet: Sheet, shape: Shape, names: Sequence[str]) -> np.ndarray:
    """Rows that describe the others: by their label, or at the end of the table by their sums."""
    known, count = matcher(names), sheet.rows.size
    labels = shape._replace(groups={}).keys
    if not labels:  # a first column of names, one a row, such as W1, W2
        others = sheet.unused([*shape.values, *shape.keys])[:1]
        labels = [at for at in others if 2 * len(sheet.column(at).values) > count]

    def says(text: str) -> bool:
        return bool(_STATISTIC(plain(text[:60]))) and known(text) is None

    found = np.zeros(count, bool)
    for at in labels:
        found |= sheet.column(at).map(says, bool)
    if labels and (bare := ~sheet.column(labels[0]).filled()).any():
        found[bare] |= sheet.only(bare).cells(range(len(sheet.header))).map(says, bool).any(axis=1)
    if shape.across or not shape.values:
        return found
    # Where the labels count periods, the rows at the end that are labelled otherwise are suspect.
    start, odd = max(count - 12, 2), False
    first = sheet.cell(0, labels[0]) if labels else ""
    if re.search(r"\d", first) or is_period(first):
        pattern = re.sub(r"\d.*", "", first)
        usual = sheet.column(labels[0]).map(
            lambda text: bool(re.match(re.escape(pattern) + r"\d", text)) or is_period(text), bool
        )
        start, odd = np.flatnonzero(usual)[-1] + 1, True
    elif shape.dates:
        return found
    if odd and found[start:].any():
        found[start + found[start:].argmax() :] = True
    numbers = read_numbers(sheet, shape.values[:50]) if start < count else np.zeros(0)
    for at in range(start, min(count, start + 12)):
        above, below = np.nan_to_num(numbers[:at]), np.nan_to_num(numbers[at:])
        figures = np.array([above.sum(0), above.mean(0), above.max(0), above.min(0)])
        close = np.isclose(below[:, None], figures, rtol=1e-4, atol=0.051)
        fits = np.array(close.all(axis=2) & below.any(axis=1, keepdims=True))
        # Without labels, only what cannot be chance: a long sum, or a mean of whole numbers.
        sums = fits[:, 0].any() and (odd or np.count_nonzero(above.any(axis=1)) > 7)
        means = fits[:, 1].any() and (below[fits[:, 1]] % 1).any() and not (above % 1).any()
        if fits.any(axis=1).all() and (sums or means or (odd and shape.product is None)):
            found[at:] = True
            break
    return found


def _periods(sheet: Sheet, shape: Shape, order: str | None) -> tuple[np.ndarray, Periods]:
    if shape.across:

        def refuse_heading(at: int, cause: str) -> None:
            column = shape.values[at % len(shape.values)]
            raise sheet.fault(cause.replace("{}", repr(sheet.header[column])), column)

        titles = [sheet.header[at] for at in shape.values]
        for at in np.flatnonzero(pd.Index(titles).duplicated())[:1]:
            refuse_heading(at, "{} is repeated; if it is of another year, add the years")
        years = Column(np.zeros(1, int), np.array([""], object))
        if shape.dates:  # a row a year, under months or weeks
            years = sheet.column(at := shape.dates["year"])
            sheet.refuse(
                years.map(lambda text: not is_dated(f"Q1 {text}"), bool), at, "{} is no year"
            )
        texts = [f"{title} {year}".strip() for year in years.values for title in titles]
        if not all(map(is_dated, texts)):
            texts = [f"{year} {title}".strip() for year in years.values for title in titles]
        when, periods = read_periods(texts, refuse_heading, order, "period", sheet.source.epoch)
        return when.reshape(-1, len(titles))[years.codes], periods
    if not shape.dates:
        for row in sheet.rows[:-1][np.diff(sheet.rows) > 1][:1] if not sheet.left_out else ():
            sheet.note(f"row {row + 1} holds no demand; such rows are skipped, not taken as zero")
        return np.arange(sheet.rows.size)[:, None], Periods(pd.Index(sheet.rows, name="row"))
    for at in shape.dates.values():
        sheet.refuse(~sheet.column(at).filled(), at, "the date is empty")
    (part, at), *more = shape.dates.items()
    if not more and part != "file":
        counted = shape.product is None or heading(sheet.header[at]) == "scenario"
        kind = part if part not in ("date", "day") else "period" if counted else None
        when, periods = column_periods(sheet, at, order, kind)
        if re.search(r"(?i)\d ?[ap]\.?m", sheet.cell(0, at)):  # which was cut off with the minutes
            periods = periods._replace(hours=None)
        return when[:, None], periods
    codes, found = sheet.combinations(list(shape.dates.values()))
    if part == "file":  # such as sales_2024-07-01
        texts = [re.sub(r"^\D+|\D+$", "", name).replace("_", "-") for (name,) in found]
        ranks = None
    else:
        texts, ranks = join_parts(dict(zip(shape.dates, zip(*found, strict=True), strict=True)))
    ranks = np.arange(len(texts)) if ranks is None else ranks

    def refuse(rank: int, cause: str) -> None:
        sheet.refuse(codes == ranks[rank], at, cause.replace("{}", repr(texts[ranks[rank]])))

    # One month that is mistyped must not turn all the others into mere labels.
    kind = None if part == "file" or re.match(r"\d{4}-", texts[0]) else "period"
    places, periods = read_periods([texts[rank] for rank in ranks], refuse, order, kind)
    return places[np.argsort(ranks)][codes][:, None], periods


def _chosen(sheet: Sheet, periods: Periods, layout: Layout) -> np.ndarray:
    """Which periods lie from --since to --until."""
    chosen = np.ones(len(periods.labels), bool)
    places: Any
    edge: Any
    for option, value, last in (("--since", layout.since, False), ("--until", layout.until, True)):
        if value is None:
            continue
        if periods.days is not None:
            places, edge = periods.days, one_date(value, option, layout.date_order, last)
        elif periods.labels.dtype.kind == "i" and str(value).isdecimal():
            places, edge = periods.labels, int(value)
        elif (label := matcher(periods.labels.astype(str))(str(value))) is not None:
            places, edge = np.arange(chosen.size), periods.labels.get_loc(label)
        else:
            there = listed(periods.labels, 3)
            raise InputError(f"{option}: {sheet.source.name} has no dates, but periods {there}")
        chosen &= places <= edge if last else places >= edge
    if not chosen.any():
        span = " to ".join(map(shown, periods.labels[[0, -1]]))
        cause = f"it runs from {span}, so --since and --until leave nothing"
        raise InputError(f"{sheet.source.name}: {cause}")
    return chosen


def _products(sheet: Sheet, column: int, names: pd.Index, skip_unknown: bool) -> np.ndarray:
    """Each line's position among the names; -1 for a line to leave out."""
    codes, texts = sheet.column(column)
    places = names.get_indexer(pd.Index(list(map(matcher(names), texts)), dtype=object))
    if (places < 0).all() or ((places < 0).any() and not skip_unknown):
        sheet.check_spelling(column)
    for code in () if skip_unknown else np.flatnonzero(places < 0)[:1]:
        cause = unknown_product(texts[code], list(names)) if texts[code] else "the product is empty"
        cause += " (--skip-unknown leaves out such lines)"
        raise sheet.fault(cause, column, int((codes == code).argmax()))
    if (places < 0).all():
        raise sheet.fault(f"none of {listed(texts)} is in the table of products", column)
    if (places < 0).any():
        what = [listed(texts[places < 0]), "no product" * ("" in texts)]
        sheet.note(f"left out the lines of {', and of '.join(filter(None, what))}")
    return places.astype(np.int32)[codes]
