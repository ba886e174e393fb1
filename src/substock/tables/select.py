"""Choose rows of any table: by `--where`, by `--since` and `--until`, and by group."""

import operator
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from substock.dates import Periods, one_date, read_periods, shown, span_of
from substock.errors import InputError, suggestion
from substock.names import fold, matcher, tidy
from substock.tables.numbers import NO_VALUE, TRUTHS, read_values
from substock.tables.options import Options
from substock.tables.sheet import Sheet
from substock.wording import quoted

# A group's value in each column of --by.
Key = Mapping[str, str]

_CONDITION = re.compile(r"""\s*(.+?)\s*(!=|<>|<=|>=|==|=|<|>)\s*(["']?)(.*?)\3\s*""").fullmatch
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def keep_where(
    sheet: Sheet, where: Sequence[str], order: str | None, own: Collection[int | None] | None = None
) -> None:
    """Load the rows that meet every condition. Several `=` on one column are alternatives.

    With `own`, the conditions were meant for another table: those on these columns, or on one
    that is not here, are passed over.
    """
    tests = []
    for text in where:
        if not (found := _CONDITION(text)):
            raise InputError(f"--where: {text!r} is not like 'status!=Cancelled' (or =, <, >)")
        if own is None or sheet.find(found[1]) not in (None, *own):
            sign = {"==": "=", "<>": "!="}.get(found[2], found[2])
            tests.append((sheet.require(found[1]), sign, found[4]))
    marks: dict[object, np.ndarray] = {}
    for count, (at, sign, value) in enumerate(tests if sheet.load().rows.size else []):
        key = (at, "=") if sign == "=" else count
        marks[key] = marks.get(key, False) | _meets(sheet, at, sign, value, order)
    if marks and (failing := ~np.logical_and.reduce(list(marks.values()))).any():
        if own is not None:
            sheet.note(f"--where leaves out {failing.sum():,} of its rows too")
        elif failing.all():
            raise InputError(f"{sheet.source.name}: no row meets --where {quoted(where)}")
        sheet.drop(failing)


def _meets(sheet: Sheet, at: int, sign: str, value: str, order: str | None) -> np.ndarray:
    """Compare as dates or numbers where the value is one; otherwise as text."""
    cells, option = sheet.column(at), f"--where {sheet.header[at]}{sign}{value}"
    same = cells.map(lambda text: fold(text) == fold(value), bool)
    given = cells.map(lambda text: text.lower() not in NO_VALUE, bool)
    low, high, amounts = np.nan, np.nan, None
    if span_of(value) and given.any():
        when, periods = column_periods(sheet.only(given), at, order, None)
        if periods.days is not None:
            low, high = (one_date(value, option, order, last).toordinal() for last in (False, True))
            amounts = np.full(given.size, np.nan)
            amounts[given] = np.array([day.toordinal() for day in periods.days])[when]
    elif sign in _ORDERINGS or not same.any():  # 01 is not 1, if the column has both
        low = high = TRUTHS.get(value.lower(), pd.to_numeric(value, errors="coerce"))
        amounts = read_values(sheet, [at], False)[0][:, 0] if np.isfinite(low) else None
    if sign in _ORDERINGS:
        if amounts is None:
            raise InputError(f"{option}: {sign} needs a number or a date")
        sheet.refuse(np.isnan(amounts) & given, at, f"{{}} cannot be compared with {value}")
        return _ORDERINGS[sign](amounts, low if sign in ("<", ">=") else high)
    if amounts is not None:
        same = (low <= amounts) & (amounts <= high)
    if not same.any():
        sheet.check_spelling(at)
        sheet.note(f"no cell is {value!r}, for {option}{suggestion(value, cells.values[:1000])}")
    return same if sign == "=" else ~same


def column_periods(
    sheet: Sheet, at: int, order: str | None, kind: str | None
) -> tuple[np.ndarray, Periods]:
    """Each row's position among the periods that a column holds, and those."""
    codes, texts = sheet.column(at)

    def refuse(code: int, cause: str) -> None:
        sheet.refuse(codes == code, at, cause)

    places, periods = read_periods(list(texts), refuse, order, kind, sheet.source.epoch)
    return places.astype(np.int32)[codes], periods


def within_range(periods: Periods, options: Options, file: str) -> np.ndarray:
    """Which periods lie from --since to --until."""
    chosen = np.ones(len(periods.labels), bool)
    places: Any
    edge: Any
    for option, value in {"--since": options.since, "--until": options.until}.items():
        last = option == "--until"
        if value is None:
            continue
        if periods.days is not None:
            places, edge = periods.days, one_date(value, option, options.date_order, last)
        elif periods.labels.dtype.kind == "i" and str(value).isdecimal():
            places, edge = periods.labels, int(value)
        elif (label := matcher(periods.labels.astype(str))(str(value))) is not None:
            places, edge = np.arange(chosen.size), periods.labels.get_loc(label)
        else:
            there = quoted(periods.labels, 3)
            raise InputError(f"{option}: {file} has no dates, but periods {there}")
        chosen &= places <= edge if last else places >= edge
    if not chosen.any():
        span = " to ".join(map(shown, periods.labels[[0, -1]]))
        raise InputError(f"{file}: it runs from {span}, so --since and --until leave nothing")
    return chosen


class Split:
    """A table's rows by group: by those of the columns `by` that it has."""

    def __init__(self, sheet: Sheet, by: Sequence[str], skip: Collection[int] = ()) -> None:
        self.by = [name for name in by if sheet.find(name, skip=skip) is not None]
        self.sheet, columns = sheet, [sheet.require(name) for name in self.by]
        for column in columns:
            sheet.refuse(~sheet.column(column).filled(), column, "the group is empty")
            sheet.check_spelling(column)
        codes, found = sheet.combinations(columns)
        found = [tuple(map(tidy, key)) for key in found]
        places, names = pd.Index([", ".join(key) for key in found]).factorize()
        if len(set(found)) > len(names):
            raise sheet.fault("two groups would have one name; take the commas out of their cells")
        self.codes = codes = places.astype(np.int32)[codes]
        parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        self.keys = {", ".join(key): dict(zip(self.by, key, strict=True)) for key in found}
        self.parts = dict(zip(names, parts, strict=False))
        self._match = matcher(names)

    def refuse_repeats(self, column: int, names: np.ndarray, advice: str = "") -> None:
        """Refuse a row whose name an earlier row of its group has."""
        repeated = pd.DataFrame({"name": names, "group": self.codes}).duplicated().to_numpy()
        self.sheet.refuse(repeated, column, "{} is repeated" + advice)

    def name(self, key: Key) -> str | None:
        """The part that serves a group, which may be told apart by further columns."""
        return self._match(", ".join(key[name] for name in self.by))

    def rows(self, key: Key) -> np.ndarray:
        """The rows that serve a group."""
        return self.parts.get(self.name(key), np.zeros(0, int))

    def spare(self, groups: Iterable[Any]) -> list[str]:
        """The parts that serve none of the groups."""
        return sorted(set(self.parts) - {self.name(group.key) for group in groups})
