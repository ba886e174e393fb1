"""Which columns of a history hold the dates, the products, the groups and the quantities."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from substock.checks import choice, flag
from substock.errors import InputError, suggestion
from substock.files import File
from substock.tables.dates import ORDERS, days_in, is_date, is_dated, is_month, is_period
from substock.tables.header import read_sheet
from substock.tables.names import heading, listed, matcher, plain
from substock.tables.numbers import read_numbers
from substock.tables.sheet import Sheet

PRODUCT_COLUMNS = ("product", "item", "sku", "article", "product_name", "product_code")
QUANTITY_COLUMNS = ("quantity", "qty", "units", "demand", "sold", "units_sold", "quantity_sold")
CALENDAR_GROUPS = ("weekday", "month")

_DATE_COLUMNS = ("date", "day", "night", "timestamp", "datetime", "period", "week", "month")
_PARTS = {
    "year": "year|yr|fy|jahr|annee|ano|anno|jaar|rok",
    "quarter": "quarter|qtr|quartal|trimestre",
    "month": "month|yearmonth|yyyymm|mnth|monat|mois|mes|mese|maand|miesiac",
    "week": "week|wk|woche|kw|semaine|semana|settimana|tydzien",
    "period": "period|periode|periodo",
    "day": "day|day_of_month|tag|jour|dia|giorno|dag|dzien",
}
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d").fullmatch  # as in 20240131
_RECENT_YEAR = re.compile(r"(19[89]|20[0-4])\d").fullmatch
_LIKE_PRODUCT = re.compile("prod|item|sku|arti[ck]|upc|ean|gtin|material|stock_?code").search
_LIKE_QUANTITY = re.compile(
    r"(?!.*(?:stock|hand|return|price|per_|pack|cancel))"
    r"(?:.*(?:quantit|qty|units|unit_sales).*|menge|anzahl|absatz|cantidad|quantidade|aantal|antal)"
).fullmatch


def several(value: Any, option: str) -> tuple[str, ...]:
    """What was given for an option that may be repeated."""
    values = tuple(value) if isinstance(value, list | tuple) else () if value is None else (value,)
    if not all(isinstance(each, str) and each.strip() for each in values):
        raise InputError(f"{option} must be text, or a list of texts, not {value!r:.60}")
    return values


@dataclass
class Layout:
    """What the user said about the files; see `read_demand`. `beside` are columns read later."""

    by: Any = None
    date: Any = None
    product: Any = None
    quantity: str | None = None
    empty: str | None = None
    skip_unknown: bool = False
    date_order: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    period: str | None = None
    since: Any = None
    until: Any = None
    where: Any = None
    idle_periods: str | None = None
    count_lines: bool = False
    weights: str | None = None
    beside: Any = None
    open_orders: str | None = None

    def __post_init__(self) -> None:
        for name in ("by", "date", "product", "where", "beside"):
            setattr(self, name, several(getattr(self, name), f"--{name}"))
        self.date, self.product = (
            ",".join(n).split(",") if n else [] for n in (self.date, self.product)
        )
        if len(set(map(heading, self.by))) < len(self.by):
            raise InputError(f"--by: a column is repeated in {listed(self.by)}")
        for name in ("quantity", "weights"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"--{name} must be the name of one column")
        choice(self.empty, "--empty", [None, "zero", "skip"])
        choice(self.idle_periods, "--idle-periods", [None, "zero", "skip"])
        choice(self.date_order, "--date-order", [None, *ORDERS])
        choice(self.period, "--period", [None, "day", "week", "month"])
        flag(self.skip_unknown, "--skip-unknown")
        if flag(self.count_lines, "--count-lines") and self.quantity:
            raise InputError("give only one of --quantity and --count-lines")

    def open(self, file: File, role: str, words: Iterable[str], names: Collection[str]) -> Sheet:
        """Any table, by the column names `words` and the products' `names`."""
        named = [*self.by, *self.date, *self.product, *filter(None, [self.quantity, self.weights])]
        words = [*words, *named]
        return read_sheet(file, role, words, names, self.encoding, self.decimal, self.product)

    def open_history(self, file: File, names: Collection[str], role: str = "demand") -> Sheet:
        """A table by period and product; or a forecast, which may be given in its place."""
        usual = [*_DATE_COLUMNS, "year", "scenario", *PRODUCT_COLUMNS, *QUANTITY_COLUMNS]
        return self.open(file, role, [*usual, "distribution", "mean", "sd"], names)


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


def product_columns(
    sheet: Sheet, products: Collection[str], skip: Collection[int | None] = ()
) -> dict[str, int]:
    """The columns that are headed by a product."""
    match, found, skipped = matcher(products), {}, set(skip)
    for column, text in enumerate(sheet.header):
        if column not in skipped and not sheet.headless and (name := match(text)) is not None:
            if name in found:
                raise sheet.fault("the column is repeated", column)
            found[name] = column
    return found


def find_shape(
    sheet: Sheet, layout: Layout, names: Collection[str], priced: Sequence[str] | None
) -> Shape:
    """Judge from the header and the first rows, so that a fault there costs no long read.

    Demand must cover the `priced` products. Without those, the table holds other values than
    demand, and every column that is not a key is one of its `values`.
    """
    groups = {
        name: sheet.require(name)
        for name in layout.by
        if sheet.find(name) is not None or (priced and heading(name) not in CALENDAR_GROUPS)
    }
    sheet.used.update(sheet.require(name) for name in [layout.weights] if name)
    sheet.used.update(map(sheet.find, layout.beside))
    taken = sheet.used - set(sheet.joined)
    wide = product_columns(sheet, names, taken)
    told = layout.product or layout.quantity or layout.count_lines
    # With numbered products, "product, 1, 2, 3" may as well be three periods.
    lettered = not all(name.isdecimal() for name in wide)
    product = None
    if told or not wide or (not lettered and sheet.find(*PRODUCT_COLUMNS) is not None):
        product = _product_column(sheet, layout, names, taken, bool(told))
    if product is None and not wide and len(priced or ()) == 1 and len(sheet.others(taken)) == 2:
        only = sheet.find(*QUANTITY_COLUMNS)  # a date and a quantity, of the one product
        wide = {} if only is None else dict.fromkeys(priced or (), only)
    if product is None:
        found = wide if priced is None else _wide_columns(sheet, priced, wide)
        dates = _date_columns(sheet, layout, {*found.values()}, taken, needed=priced is None)
        rest = sheet.others(taken | {*dates.values()})
        return Shape([*found.values()] or rest, None, list(found), dates, groups)
    taken.add(product)
    periods = _period_columns(sheet, taken)
    dated = bool(periods) and is_dated(sheet.header[periods[0]])
    counted = len(periods) > 1 and sheet.find(*QUANTITY_COLUMNS, *_DATE_COLUMNS) is None
    if counted and sheet.header[periods[0]].isdecimal():  # beside dates, these are sizes or hours
        counted = not any(map(is_date, sheet.cells(sheet.others(periods)).values))
    if (dated or counted) and not (layout.quantity or layout.count_lines or layout.date):
        years = [at for at in sheet.others([product]) if _part(sheet.header[at]) == "year"]
        dates = {"year": years[0]} if years and not dated else {}
        return Shape(periods, product, [], dates, groups, across=True)
    values = [] if priced is None or sheet.headless else _quantity_column(sheet, layout, taken)
    dates = _date_columns(sheet, layout, {product, *values}, taken, needed=True)
    taken |= {*dates.values()}
    if priced is None or sheet.headless:
        values = sheet.others(taken) if priced is None else _quantity_column(sheet, layout, taken)
    return Shape(values, product, [], dates, groups)


def _wide_columns(sheet: Sheet, priced: Sequence[str], found: dict[str, int]) -> dict[str, int]:
    if sheet.headless:
        raise sheet.fault("there is no header, and no column holds the products' names; add one")
    for name in priced:
        if name not in found:
            sheet.speller.check(sheet.header, lambda _: sheet.place())
            others = [sheet.header[at] for at in sheet.others({*found.values()})]
            near = suggestion(name, others).replace("did you mean", "is it")
            near = near or "".join(
                f"; is it {text!r}?" for text in others if text.lstrip("0") == name.lstrip("0")
            )
            long = ". If each row is one product's sale, use --date, --product and --quantity"
            raise sheet.fault(
                f"no column for the product {name!r} among {listed(sheet.header)}"
                + (near if found else long + near)
            )
    return found


def _product_column(
    sheet: Sheet, layout: Layout, names: Collection[str], taken: set[int | None], needed: bool
) -> int | None:
    """The column that is named, or has a usual name, or holds the products' names."""
    if layout.product:
        return sheet.require("product" if sheet.joined else ",".join(layout.product))
    match, usual = matcher(names), sheet.find(*PRODUCT_COLUMNS, skip=taken)
    if usual is not None and any(
        any(map(match, rows().column(usual).values)) for rows in (lambda: sheet, sheet.load)
    ):
        return usual
    quantity = sheet.find(*[layout.quantity] if layout.quantity else QUANTITY_COLUMNS)
    skipped = {*_period_columns(sheet, taken), quantity}
    free = [at for at in sheet.others(skipped)[:100] if not _part(sheet.header[at])]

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
    if not scores[0][0][0] if scores else layout.skip_unknown:
        sheet.load()
        scores = ranked()
    if not scores:
        advice = "; name it with --product"
        return sheet.require("product", advice=advice) if usual is None and needed else usual
    (best, column), *others = scores
    rivals = [at for score, at in others if score == best or (not best[0] and score[2] > 1)]
    if rivals:
        among = listed(sheet.header[at] for at in sorted([column, *rivals]))
        raise sheet.fault(f"which of {among} holds the products? Name it with --product")
    if usual is not None or not best[0]:
        sheet.note(f"took the products from the column {sheet.header[column]!r}")
    return column


def _period_columns(sheet: Sheet, taken: Collection[int | None]) -> list[int]:
    """The columns headed by dates; failing that, the largest family such as W1, W2 or 1, 2."""
    headings = {at: sheet.header[at] for at in sheet.others(taken) if not sheet.headless}
    lengths = {at: days_in(text) for at, text in headings.items() if is_dated(text)}
    # A spreadsheet turns some months into their first day.
    finest = min(
        (d for at, d in lengths.items() if not re.search(r"-01\b(?!-)", headings[at][7:])),
        default=7,
    )
    # Quarters among months, or months among weeks, are subtotals.
    dated = [at for at, days in lengths.items() if days <= finest]
    families = {
        at: "month" if is_month(text) else re.sub(r"\d+", "#", text.lower())
        for at, text in headings.items()
        if not dated and (text.isdecimal() or is_period(text))
    }
    largest = [family for family, _ in Counter(families.values()).most_common(1)]
    # A date that is mistyped must be refused, not passed over.
    between = range(dated[0], dated[-1] + 1) if dated else ()
    mistyped = [at for at in between if re.fullmatch(r"\d+(\W\d+){2}", headings.get(at, ""))]
    return sorted({*dated, *mistyped}) or [at for at in families if families[at] in largest]


def _quantity_column(sheet: Sheet, layout: Layout, taken: set[int | None]) -> list[int]:
    if layout.quantity or layout.count_lines:
        return [sheet.require(layout.quantity)] if layout.quantity else []
    free = sheet.others(taken)
    found = [at for at in free if heading(sheet.header[at]) in QUANTITY_COLUMNS]
    found = found or [at for at in free if _LIKE_QUANTITY(plain(heading(sheet.header[at])))]
    if sheet.headless:
        found = [at for at in free if np.isfinite(read_numbers(sheet, [at])).any()]
    if len(found) > 1:
        rivals = listed(sheet.header[at] for at in found)
        raise sheet.fault(f"which of {rivals} is the demand; name it with --quantity")
    advice = "; name it with --quantity, or use --count-lines if each line is one unit"
    return found or [sheet.require("quantity", advice=advice)]


def _part(title: str) -> str | None:
    """The part of a date that a heading such as "Fiscal year" or "week_no" names."""
    text = plain(heading(re.sub("(?<=[a-z])(?=[A-Z])", "_", title)))
    for part, words in _PARTS.items():
        shape = rf"(?:(?!.*(?:_of|per|last|prev|birth|model)_)\w*_)?(?:{words})"
        if re.fullmatch(shape + r"(?:_?(?:id|no\.?|nr\.?|num|number|name|of_year))?", text):
            return part
    return None


def _parts(sheet: Sheet, first: dict[int, np.ndarray], taken: set[int | None]) -> dict[str, int]:
    """The column of each part of a date, given the `first` cells of the columns to consider."""
    parts: dict[str, int] = {}
    for at in sorted(first, key=lambda at: len(sheet.header[at])):
        usual, part = heading(sheet.header[at]) in _DATE_COLUMNS, _part(sheet.header[at])
        if part and (usual or any(re.search(r"\d", t) or is_month(t) for t in first[at])):
            parts.setdefault(part, at)
    # Beside a plain "week", a "pay day" or a "launch month" is something else.
    bare = {p: at for p, at in parts.items() if re.match(_PARTS[p], plain(sheet.header[at]))}
    if bare.keys() - {"year"}:
        parts = {part: at for part, at in parts.items() if part in bare or part == "year"}
    for at, texts in first.items() if parts and "year" not in parts else ():
        code = at in taken or re.search("store|shop|id$|code|n[or]$", heading(sheet.header[at]))
        if not code and len(texts) and all(map(_RECENT_YEAR, texts)):
            return parts | {"year": at}
    return parts


def _date_columns(
    sheet: Sheet, layout: Layout, values: set[int], taken: set[int | None], needed: bool
) -> dict[str, int]:
    """One column of dates, or the columns that together make a period, such as year and month."""
    free = sheet.others(values)
    first = {at: sheet.column(at).values[:3] for at in free[:200]}
    parts = _parts(sheet, first, taken)
    dated = [at for at, texts in first.items() if any(map(is_date, texts))]
    if layout.date:
        whole = sheet.find(",".join(layout.date))
        named = [whole] if whole is not None else [sheet.require(name) for name in layout.date]
        kinds = [_part(sheet.header[at]) for at in named]
        if len(named) == 1 and (named[0] in dated or not kinds[0]):
            return {"date": named[0]}
        if len({*kinds} - {None}) < len(named):
            raise sheet.fault("--date takes one column, or parts of a date such as year and month")
        coarser = list(_PARTS)[: max(list(_PARTS).index(str(kind)) for kind in kinds)]
        chosen = {str(kind): at for kind, at in zip(kinds, named, strict=True)}
        return {part: parts[part] for part in coarser if part in parts} | chosen
    if len(dated) > 1:  # "March 2024" beside a date is only its month
        dated = [at for at in dated if _part(sheet.header[at]) != "month"] or dated
    if len(dated) > 1 and (plainly := sheet.find("date", skip=taken | values)) is not None:
        dated = [plainly]
    if len(dated) > 1:
        rivals = listed(sheet.header[at] for at in dated)
        raise sheet.fault(f"which of {rivals} is the date of the demand? Name it with --date")
    column = sheet.find("date", "night", "timestamp", "datetime", skip=taken | values)
    if dated or column is not None:
        return {"date": dated[0] if dated else int(column or 0)}
    spans = [at for at, texts in first.items() if at not in taken and any(map(is_dated, texts))]
    if any(at not in taken or "year" in parts for part, at in parts.items() if part != "year"):
        return parts
    if (column := sheet.find("scenario", skip=taken | values)) is not None or len(spans) == 1:
        return {"date": spans[0] if column is None else column}
    if not needed:
        return {}
    compact = [at for at, texts in first.items() if len(texts) and all(map(_COMPACT, texts))]
    if len(compact) == 1:
        return {"date": compact[0]}
    if len(sheet.files) > 1 and re.search(r"\d{4}", sheet.cell(0, len(sheet.header) - 1)):
        return {"file": len(sheet.header) - 1}
    return {"date": sheet.require("date", advice="; name it with --date")}
