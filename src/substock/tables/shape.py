"""Which columns of a history hold the dates, the products, the groups and the quantities."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from substock.dates import STEPS, is_date, is_month, is_period, span_of
from substock.files import File
from substock.names import heading, matcher, nearest, plain
from substock.tables.header import read_sheet
from substock.tables.numbers import read_numbers
from substock.tables.options import Options
from substock.tables.parts import DATE_COLUMNS, PARTS, find_parts, part_of
from substock.tables.sheet import Sheet
from substock.wording import quoted

PRODUCT_COLUMNS = ("product", "item", "sku", "article", "product_name", "product_code")
QUANTITY_COLUMNS = ("quantity", "qty", "units", "demand", "sold", "units_sold", "quantity_sold")
CALENDAR_GROUPS = ("weekday", "month")

_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d").fullmatch  # as in 20240131
_NUMBERED = re.compile(r"\d+|\d\d?\.\d{3,4}|\d{4}\.\d\d?").fullmatch  # 7, or a month: 02.2024
_FIRST = re.compile(r"-01\b(?!-)").search  # from the eighth letter of 2024-02-01
_LIKE_PRODUCT = re.compile("prod|item|sku|arti[ck]|upc|ean|gtin|material|stock_?code").search
_LIKE_QUANTITY = re.compile(
    r"(?!.*(?:stock|hand|return|price|per_|pack|cancel))"
    r"(?:.*(?:quantit|qty|units|unit_sales).*|menge|anzahl|absatz|cantidad|quantidade|aantal|antal)"
).fullmatch


def open_history(file: File, role: str, names: Collection[str], options: Options) -> Sheet:
    """A table by period and product; or a forecast, which may be given in its place."""
    usual = [*DATE_COLUMNS, "year", "scenario", *PRODUCT_COLUMNS, *QUANTITY_COLUMNS]
    return read_sheet(file, role, [*usual, "distribution", "mean", "sd"], names, options)


class Shape(NamedTuple):
    """Positions of columns. Without a column `product`, `heads` are the products of `values`.

    `dates` has the column of each part of the date, or one under "date" for all of it. If
    `across`, the headings of `values` are the periods, perhaps within a column of years.
    """

    values: list[int]
    product: int | None
    heads: list[str]
    dates: dict[str, int]
    groups: dict[str, int]
    across: bool = False

    @property
    def keys(self) -> list[int]:
        """The columns that say what a row is about."""
        product = [] if self.product is None else [self.product]
        return [*self.dates.values(), *product, *self.groups.values()]


def product_columns(sheet: Sheet, names: Iterable[str], skip: Iterable[Any] = ()) -> dict[str, int]:
    """The columns that are headed by a product."""
    match, found, skipped = matcher(names), {}, set(skip)
    for column, text in enumerate(sheet.header):
        if column not in skipped and not sheet.headless and (name := match(text)) is not None:
            if name in found:
                raise sheet.fault("the column is repeated", column)
            found[name] = column
    return found


def find_shape(
    sheet: Sheet, options: Options, names: Collection[str], priced: Sequence[str] | None
) -> Shape:
    """Judge from the header and the first rows, so that a fault there costs no long read.

    Demand must cover the `priced` products. Without those, the table holds other values than
    demand, and every column that is not a key is one of its `values`.
    """
    groups = {
        name: sheet.require(name)
        for name in options.by
        if sheet.find(name) is not None or (priced and heading(name) not in CALENDAR_GROUPS)
    }
    sheet.used.update(sheet.require(name) for name in [options.weights] if name)
    sheet.used.update(map(sheet.find, options.beside))
    taken = set(sheet.used)
    wide = product_columns(sheet, names, taken)
    told = options.product or options.quantity or options.count_lines
    # With numbered products, "product, 1, 2, 3" may as well be three periods.
    lettered = not all(name.isdecimal() for name in wide)
    product = None
    if told or not wide or (not lettered and sheet.find(*PRODUCT_COLUMNS) is not None):
        product = _product_column(sheet, options, names, taken, bool(told))
    if product is None and not wide and len(priced or ()) == 1 and len(sheet.others(taken)) == 2:
        only = sheet.find(*QUANTITY_COLUMNS)  # a date and a quantity, of the one product
        wide = {} if only is None else dict.fromkeys(priced or (), only)
    if product is None:
        found = wide if priced is None else _wide_columns(sheet, priced, wide)
        dates = _date_columns(sheet, options, {*found.values()}, taken, needed=priced is None)
        rest = sheet.others(taken | {*dates.values()})
        return Shape([*found.values()] or rest, None, list(found), dates, groups)
    taken.add(product)
    periods = _period_columns(sheet, taken)
    dated = bool(periods) and span_of(sheet.header[periods[0]])
    counted = len(periods) > 1 and sheet.find(*QUANTITY_COLUMNS, *DATE_COLUMNS) is None
    if counted and sheet.header[periods[0]].isdecimal():  # beside dates, these are sizes or hours
        counted = not any(map(is_date, sheet.cells(sheet.others(periods)).values))
    if (dated or counted) and not (options.quantity or options.count_lines or options.date):
        years = [at for at in sheet.others([product]) if part_of(sheet.header[at]) == "year"]
        dates = {"year": years[0]} if years and not dated else {}
        return Shape(periods, product, [], dates, groups, across=True)
    values = [] if priced is None or sheet.headless else _quantity_column(sheet, options, taken)
    dates = _date_columns(sheet, options, {product, *values}, taken, needed=True)
    taken |= {*dates.values()}
    if priced is None or sheet.headless:
        values = sheet.others(taken) if priced is None else _quantity_column(sheet, options, taken)
    return Shape(values, product, [], dates, groups)


def _wide_columns(sheet: Sheet, priced: Sequence[str], found: dict[str, int]) -> dict[str, int]:
    if sheet.headless:
        raise sheet.fault("there is no header, and no column holds the products' names; add one")
    for name in priced:
        if name not in found:
            sheet.speller.check(sheet.header, lambda _: sheet.place())
            others = [sheet.header[at] for at in sheet.others({*found.values()})]
            if name in others:
                raise sheet.fault(f"{name!r} is a product, so no option can name its column")
            near = nearest(name, others).replace("did you mean", "is it")
            long = ". If each row is one product's sale, use --date, --product and --quantity"
            cause = f"no column for the product {name!r} among {quoted(sheet.header)}"
            raise sheet.fault(cause + (near if found else long + near))
    return found


def _product_column(
    sheet: Sheet, options: Options, names: Collection[str], taken: set[int | None], needed: bool
) -> int | None:
    """The column that is named, or has a usual name, or holds the products' names."""
    if options.product:
        return sheet.require(",".join(options.product))
    match, usual = matcher(names), sheet.find(*PRODUCT_COLUMNS, skip=taken)
    if usual is not None and any(map(match, sheet.column(usual).values)):
        return usual
    if usual is not None and any(map(match, sheet.load().column(usual).values)):
        return usual
    quantity = sheet.find(*[options.quantity] if options.quantity else QUANTITY_COLUMNS)
    skipped = {*_period_columns(sheet, taken), quantity}
    free = [at for at in sheet.others(skipped)[:100] if not part_of(sheet.header[at])]

    def ranked() -> list[tuple[tuple[bool, bool, int, bool], int]]:
        """Columns with known names: first those that cannot hold them by chance."""
        scores = []
        for at in free:
            values = sheet.column(at).values
            found = {*map(match, values[:50_000])} - {None}
            likely = bool(_LIKE_PRODUCT(heading(sheet.header[at])))
            sure = likely or not all(str(name).isdecimal() for name in found)
            if found and (sure or len(found) >= 0.8 * min(len(values), 2 * len(names))):
                scores.append(((sure, at not in taken, len(found), likely), at))
        return sorted(scores, reverse=True)

    # The first rows do not settle it for numbered products, or among many unknown ones.
    scores = ranked()
    if not scores[0][0][0] if scores else options.skip_unknown:
        sheet.load()
        scores = ranked()
    if not scores:
        advice = "; name it with --product"
        return sheet.require("product", advice=advice) if usual is None and needed else usual
    (best, column), *others = scores
    rivals = [at for score, at in others if score == best or (not best[0] and score[2] > 1)]
    if rivals:
        among = quoted(sheet.header[at] for at in sorted([column, *rivals]))
        raise sheet.fault(f"which of {among} holds the products? Name it with --product")
    if usual is not None or not best[0]:
        sheet.note(f"took the products from the column {sheet.header[column]!r}")
    return column


def _period_columns(sheet: Sheet, taken: Collection[int | None]) -> list[int]:
    """The columns headed by dates; failing that, the largest family such as W1, W2 or 1, 2."""
    headings = {at: sheet.header[at] for at in sheet.others(taken) if not sheet.headless}
    spans = {at: span for at, text in headings.items() if (span := span_of(text))}
    # Quarters among months, or months among weeks, are subtotals. The first of a month does not
    # show that there are days, since a spreadsheet turns some months into that.
    lengths = {at: max(STEPS.index(span.step), 1) for at, span in spans.items()}
    finest = min((lengths[at] for at in spans if not _FIRST(headings[at], 7)), default=1)
    dated = [at for at in spans if lengths[at] <= finest]
    families = {
        at: "month" if is_month(text) else re.sub(r"\d+", "#", text.lower())
        for at, text in headings.items()
        if not dated and (_NUMBERED(text) or is_period(text))
    }
    largest = [family for family, _ in Counter(families.values()).most_common(1)]
    # A date that is mistyped must be refused, not passed over.
    between = range(dated[0], dated[-1] + 1) if dated else ()
    mistyped = [at for at in between if re.fullmatch(r"\d+(\W\d+){2}", headings.get(at, ""))]
    return sorted({*dated, *mistyped}) or [at for at in families if families[at] in largest]


def _quantity_column(sheet: Sheet, options: Options, taken: set[int | None]) -> list[int]:
    if options.quantity or options.count_lines:
        return [sheet.require(options.quantity)] if options.quantity else []
    free = sheet.others(taken)
    found = [at for at in free if heading(sheet.header[at]) in QUANTITY_COLUMNS]
    found = found or [at for at in free if _LIKE_QUANTITY(plain(heading(sheet.header[at])))]
    if sheet.headless:
        found = [at for at in free if np.isfinite(read_numbers(sheet, [at])).any()]
    if len(found) > 1:
        rivals = quoted(sheet.header[at] for at in found)
        raise sheet.fault(f"which of {rivals} is the demand; name it with --quantity")
    advice = "; name it with --quantity, or use --count-lines if each line is one unit"
    return found or [sheet.require("quantity", advice=advice)]


def _date_columns(
    sheet: Sheet, options: Options, values: set[int], taken: set[int | None], needed: bool
) -> dict[str, int]:
    """One column of dates, or the columns that together make a period, such as year and month."""
    free = sheet.others(values)
    first = {at: sheet.column(at).values[:3] for at in free[:200]}
    parts = find_parts(sheet, first, taken)
    dated = [at for at, texts in first.items() if any(map(is_date, texts))]
    if options.date:
        whole = sheet.find(",".join(options.date))
        named = [whole] if whole is not None else [sheet.require(name) for name in options.date]
        kinds = [part_of(sheet.header[at]) for at in named]
        if len(named) == 1 and (named[0] in dated or not kinds[0]):
            return {"date": named[0]}
        if len({*kinds} - {None}) < len(named):
            raise sheet.fault("--date takes one column, or parts of a date such as year and month")
        coarser = list(PARTS)[: max(list(PARTS).index(str(kind)) for kind in kinds)]
        chosen = {str(kind): at for kind, at in zip(kinds, named, strict=True)}
        return {part: parts[part] for part in coarser if part in parts} | chosen
    if len(dated) > 1:  # "March 2024" beside a date is only its month
        dated = [at for at in dated if part_of(sheet.header[at]) != "month"] or dated
    if len(dated) > 1 and (plainly := sheet.find("date", skip=taken | values)) is not None:
        dated = [plainly]
    if len(dated) > 1:
        rivals = quoted(sheet.header[at] for at in dated)
        raise sheet.fault(f"which of {rivals} is the date of the demand? Name it with --date")
    column = sheet.find("date", "night", "timestamp", "datetime", skip=taken | values)
    if dated or column is not None:
        return {"date": dated[0] if dated else int(column or 0)}
    spans = [at for at, texts in first.items() if at not in taken and any(map(span_of, texts))]
    if any(at not in taken or "year" in parts for part, at in parts.items() if part != "year"):
        return parts
    if (column := sheet.find("scenario", skip=taken | values)) is not None or len(spans) == 1:
        return {"date": spans[0] if column is None else column}
    compact = [at for at, texts in first.items() if len(texts) and all(map(_COMPACT, texts))]
    if len(compact) == 1 and (needed or compact[0] not in taken):
        return {"date": compact[0]}
    if not needed:
        return {}
    if len(sheet.files) > 1 and re.search(r"\d{4}", sheet.cell(0, len(sheet.header) - 1)):
        return {"file": len(sheet.header) - 1}
    return {"date": sheet.require("date", advice="; name it with --date")}
