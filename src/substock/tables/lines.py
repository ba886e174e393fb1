"""Every layout as the same thing: cells that each have a period, a product and a group."""

import re
from collections.abc import Sequence
from contextlib import suppress
from copy import copy

import numpy as np
import pandas as pd
from pyarrow import compute

from substock.checks import Floats
from substock.dates import Periods, is_month, is_period, read_periods, span_of, without_time
from substock.errors import InputError
from substock.names import matcher, plain, unknown_product
from substock.tables.container import MOST_CELLS
from substock.tables.grid import Block
from substock.tables.numbers import read_numbers
from substock.tables.options import Options
from substock.tables.parts import join_parts
from substock.tables.select import Split, keep_where, within_range
from substock.tables.shape import Shape, find_shape
from substock.tables.sheet import Column, Sheet
from substock.wording import quoted

_ENDS_IN_HOUR = re.compile(r"\d.*[T ]\d{1,2}:00").search
_STATISTIC = re.compile(
    r"(?:(?:overall|grand|daily|weekly|monthly) )?(?:mean|average|avg|median|min(?:imum)?|"
    r"max(?:imum)?|std|st(?:andard|d)?\.? ?dev(?:iation)?|sd|variance|count|\d\d%|mittel(?:wert)?|"
    r"durchschnitt|moyenne|media|promedio|gemiddelde|m(?:in|ax|ass)imo|somme|somma|suma|"
    r"highest|lowest|ytd)[.:]?(?: (?:of|per) .*| \w+ly| sales| demand| value)?"
).fullmatch


class Lines:
    """The body of a history. Without `priced` products it is not demand, and may name others.

    `when` and `product` are positions among `periods` and the products' `names`, -1 for none.
    Each is rows x 1 or 1 x columns, so that it broadcasts over the columns `shape.values`.
    `chosen` marks the periods within --since and --until.
    In a table with one row a period, `listed` has those too that --where leaves out.
    """

    def __init__(
        self, sheet: Sheet, options: Options, names: list[str], priced: list[str] | None
    ) -> None:
        self.sheet, demand = sheet, priced is not None
        self.shape = shape = find_shape(sheet, options, names, priced)
        for at in shape.dates.values():
            _keep_hours(sheet.load(), at)
        sheet.used.update(shape.keys, shape.values if demand or shape.heads or shape.across else ())
        whole = copy(sheet.load())
        keep_where(sheet, options.where, options.date_order, None if demand else shape.values)
        sheet.drop(sheet.totals(shape.keys, names, shape.groups.values()), "totals")
        if demand and sheet.rows.size:
            sheet.drop(_summaries(sheet, shape, names), "totals, means or the like")
        if not sheet.rows.size:
            raise sheet.fault(f"there are no rows{' of demand' * demand} below this header")
        self.when, self.periods = _periods(sheet, shape, options.date_order)
        self.listed: Periods | None = None
        wide = demand and options.where and shape.product is None and shape.dates
        if wide and len(whole.combinations(shape.keys)[1]) == whole.rows.size:
            with suppress(InputError):
                self.listed = _periods(whole, shape, options.date_order)[1]
        self.chosen = within_range(self.periods, options, sheet.source.name)
        if not shape.across and not self.chosen.all():
            sheet.drop(outside := ~self.chosen[self.when[:, 0]])
            self.when = self.when[~outside]
        self.product = _products(sheet, shape, names, options.skip_unknown or not demand)
        self.split = Split(sheet, list(shape.groups))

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
        raise InputError(f"demand: over the limit of {MOST_CELLS:,} cells; try --period or --since")
    places = np.full(max(product.max(initial=0), columns.max(initial=0)) + 2, width - 1, np.int32)
    places[columns] = np.arange(width - 1)
    table = np.full(distinct.size * width, 0.0 if how is np.add else np.nan)
    rows *= width
    rows += places[product.ravel()]
    how.at(table, rows, values.ravel())
    return distinct, table.reshape(-1, width)[:, :-1]


def _keep_hours(sheet: Sheet, at: int) -> None:
    """Cut a column's times after the hour, since a till stamps millions of different seconds."""

    def cut(cells: Block) -> Block:
        pieces = compute.split_pattern(cells, b":", max_splits=1)
        has_time = compute.greater(compute.list_value_length(pieces), 1)
        minutes = compute.if_else(has_time, b":00", b"")
        return compute.binary_join_element_wise(compute.list_element(pieces, 0), minutes, b"")

    codes, texts = sheet.cells([at], cut)
    if texts.size and all(":" not in text or _ENDS_IN_HOUR(text) for text in texts):
        if re.search(r"(?i)\d ?[ap]\.?m", sheet.cell(0, at)):  # without its PM, an hour is unknown
            texts = np.array(list(map(without_time, texts)), object)
        sheet.columns[at] = Column(codes.ravel(), texts)


def _summaries(sheet: Sheet, shape: Shape, names: Sequence[str]) -> np.ndarray:
    """Rows that describe the others: by their label, or at the end of the table by their sums."""
    known, count = matcher(names), sheet.rows.size
    labels = shape._replace(groups={}).keys
    if not labels:  # a first column of names, one a row, such as W1, W2
        labels = [at for at in sheet.unused()[:1] if 2 * len(sheet.column(at).values) > count]
    first = sheet.cell(0, labels[0]) if labels else ""
    monthly = is_month(first) or ((span := span_of(first)) and span.step == "month")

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
        pattern = re.compile(re.escape(re.sub(r"\d.*", "", first)) + r"\d").match
        usual = sheet.column(labels[0]).map(lambda text: pattern(text) or is_period(text), bool)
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
        raise sheet.fault("it is repeated; if it is of another year, add years", shape.values[at])
    if shape.across:
        found = [(*row, title) for row in found for title in titles]
        monthly = is_month(titles[0]) and titles[0].isalpha()
        kinds.append("month" if monthly else "week" if titles[0][0] in "wW" else "period")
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
    in_order = [texts[rank] for rank in ranks]
    places, periods = read_periods(in_order, refuse, order, kind, sheet.source.epoch)
    when = places.astype(np.int32)[np.argsort(ranks)].reshape(-1, len(titles))
    return when[codes] if columns else when, periods


def _products(sheet: Sheet, shape: Shape, names: list[str], skip_unknown: bool) -> np.ndarray:
    """Each cell's position among the names; -1 for a line to leave out."""
    positions: dict[str | None, int] = {name: at for at, name in enumerate(names)}
    if (column := shape.product) is None:
        return np.array([[positions[head] for head in shape.heads] or [0]])
    codes, texts = sheet.column(column)
    places = np.array([positions.get(name, -1) for name in map(matcher(names), texts)], np.int32)
    if (places < 0).all() or ((places < 0).any() and not skip_unknown):
        sheet.check_spelling(column)
    for code in () if skip_unknown else np.flatnonzero(places < 0)[:1]:
        cause = unknown_product(texts[code], names) if texts[code] else "the product is empty"
        cause += " (--skip-unknown leaves out such lines)"
        raise sheet.fault(cause, column, int((codes == code).argmax()))
    if (places < 0).all():
        raise sheet.fault(f"none of {quoted(texts)} is in the table of products", column)
    if (places < 0).any():
        what = [quoted(texts[places < 0]), "no product" * ("" in texts)]
        sheet.note(f"left out the lines of {', and of '.join(filter(None, what))}")
    return places[codes, None]
