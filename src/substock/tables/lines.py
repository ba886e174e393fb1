"""Every layout as the same thing: cells that each have a period, a product and a group."""

import re
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from substock.checks import Floats
from substock.errors import InputError
from substock.tables.container import MOST_CELLS
from substock.tables.dates import (
    Periods,
    days_in,
    is_dated,
    is_month,
    is_period,
    join_parts,
    read_periods,
)
from substock.tables.layout import Layout, Shape
from substock.tables.names import listed, matcher, plain, unknown_product
from substock.tables.numbers import read_numbers
from substock.tables.periods import within_range
from substock.tables.select import Split, keep_where
from substock.tables.sheet import Sheet

_STATISTIC = re.compile(
    r"(?:(?:overall|grand|daily|weekly|monthly) )?(?:mean|average|avg|median|min(?:imum)?|"
    r"max(?:imum)?|std|st(?:andard|d)?\.? ?dev(?:iation)?|sd|variance|count|\d\d%|mittel(?:wert)?|"
    r"durchschnitt|moyenne|media|promedio|gemiddelde|m(?:in|ax|ass)imo|somme|somma|suma|"
    r"highest|lowest|ytd)[.:]?(?: (?:of|per) .*| \w+ly| sales| demand| value)?"
).fullmatch


@dataclass
class Lines:
    """`when` and `product` are positions among `periods` and the products' names, -1 for none.

    Each is rows x 1 or 1 x columns, so that it broadcasts over the columns `shape.values`.
    `chosen` marks the periods within --since and --until.
    In a table with one row a period, `listed` has those too that --where leaves out.
    """

    sheet: Sheet
    shape: Shape
    periods: Periods
    chosen: np.ndarray
    when: np.ndarray
    product: np.ndarray
    split: Split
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
    sheet.used.update(shape.keys, shape.values if demand or shape.heads or shape.across else ())
    whole, every = copy(sheet.load()), None
    keep_where(sheet, layout.where, layout.date_order, None if demand else shape.values)
    sheet.drop(sheet.totals(shape.keys, names, shape.groups.values()), "totals")
    if demand and sheet.rows.size:
        sheet.drop(_summaries(sheet, shape, names), "totals, means or the like")
    if not sheet.rows.size:
        raise sheet.fault(f"there are no rows{' of demand' * demand} below this header")
    when, periods = _periods(sheet, shape, layout.date_order)
    wide = demand and layout.where and shape.product is None and shape.dates
    if wide and len(whole.combinations(shape.keys)[1]) == whole.rows.size:
        with suppress(InputError):
            every = _periods(whole, shape, layout.date_order)[1]
    chosen = (
        within_range(periods, layout, sheet.source.name)
        if demand
        else np.ones(len(periods.labels), bool)
    )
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
    return Lines(
        sheet, shape, periods, chosen, when, product, Split(sheet, list(shape.groups)), every
    )


def _summaries(sheet: Sheet, shape: Shape, names: Sequence[str]) -> np.ndarray:
    """Rows that describe the others: by their label, or at the end of the table by their sums."""
    known, count = matcher(names), sheet.rows.size
    labels = shape._replace(groups={}).keys
    if not labels:  # a first column of names, one a row, such as W1, W2
        labels = [at for at in sheet.unused()[:1] if 2 * len(sheet.column(at).values) > count]
    first = sheet.cell(0, labels[0]) if labels else ""
    monthly = is_month(first) or (is_dated(first) and days_in(first) == 30)

    def says(text: str) -> bool:
        subtotal = monthly and re.fullmatch(r"(\d{4}\W)?[qQ][1-4](\W\d{2,4})?", text)
        return bool(subtotal or _STATISTIC(plain(text[:60]))) and known(text) is None

    found = np.zeros(count, bool)
    for at in labels:
        found |= sheet.column(at).map(says, bool)
    if labels and (bare := ~sheet.column(labels[0]).filled()).any():
        found[bare] |= sheet.only(bare).cells(range(len(sheet.header))).map(says, bool).any(axis=1)
    if shape.across or not shape.values:
        return found
    # Where the labels count periods, the rows at the end that are labelled otherwise are suspect.
    start, odd = max(count - 12, 2), False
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
    """The period of each cell, from the columns of dates and, if they run across, the header."""
    columns, kinds = list(shape.dates.values()), list(shape.dates)
    if not columns and not shape.across:
        for row in sheet.rows[:-1][np.diff(sheet.rows) > 1][:1] if not sheet.left_out else ():
            sheet.note(f"row {row + 1} holds no demand; such rows are skipped, not taken as zero")
        return np.arange(sheet.rows.size)[:, None], Periods(pd.Index(sheet.rows, name="row"))
    for at in columns:
        sheet.refuse(~sheet.column(at).filled(), at, "the date is empty")
    codes, found = sheet.combinations(columns)
    titles = [sheet.header[at] for at in shape.values] if shape.across else [""]
    for at in np.flatnonzero(pd.Index(titles).duplicated())[:1]:
        raise sheet.fault(
            "it is repeated; if it is of another year, add the years", shape.values[at]
        )
    if shape.across:
        found = [(*row, title) for row in found for title in titles]
        kinds.append(
            "month"
            if is_month(titles[0]) and titles[0].isalpha()
            else "week"
            if titles[0][0] in "wW"
            else "period"
        )
    texts, ranks = [row[0] for row in found], np.arange(len(found))
    if len(kinds) > 1:
        texts, ranks = join_parts(dict(zip(kinds, zip(*found, strict=True), strict=True)))
    elif kinds == ["file"]:  # such as sales_2024-07-01
        texts = [re.sub(r"^\D+|\D+$", "", name).replace("_", "-") for name in texts]

    def refuse(rank: int, cause: str) -> None:
        cause = cause.replace("{}", repr(texts[at := ranks[rank]]))
        if shape.across:
            raise sheet.fault(cause, shape.values[at % len(titles)])
        sheet.refuse(codes == at, columns[0], cause)

    # Any text may label the rows of a wide table, but lines are summed only by a known period.
    free = shape.product is None or shape.across or sheet.find("scenario") in columns
    kind = kinds[0] if kinds[0] not in ("date", "day", "file") else "period" if free else None
    if len(kinds) > 1:  # one month that is mistyped must not turn the others into mere labels
        kind = None if re.match(r"\d{4}-", texts[0]) else "period"
    places, periods = read_periods(
        [texts[r] for r in ranks], refuse, order, kind, sheet.source.epoch
    )
    if columns and re.search(r"(?i)\d ?[ap]\.?m", sheet.cell(0, columns[0])):
        periods = periods._replace(hours=None)  # AM and PM were cut off with the minutes
    when = places.astype(np.int32)[np.argsort(ranks)].reshape(-1, len(titles))
    return when[codes] if columns else when, periods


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
