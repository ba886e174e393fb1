"""Choose rows of any table: those that meet `--where`, and those of one group."""

import operator
import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from substock.errors import InputError, suggestion
from substock.tables.dates import Periods, is_dated, one_date, read_periods
from substock.tables.names import fold, listed, matcher, tidy
from substock.tables.numbers import NO_VALUE, TRUTHS, read_numbers
from substock.tables.sheet import Sheet

# A group's value in each column of --by.
Key = Mapping[str, str]

_CONDITION = re.compile(r"\s*(.+?)\s*(!=|<>|<=|>=|==|=|<|>)\s*(.*?)\s*", re.DOTALL).fullmatch
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def conditions(where: Sequence[str]) -> list[tuple[str, str, str]]:
    """The column, the comparison and the value of each."""
    parsed = []
    for text in where:
        if not (found := _CONDITION(text)):
            raise InputError(f"--where: {text!r} is not like 'status!=Cancelled' (or =, <, >)")
        sign = {"==": "=", "<>": "!="}.get(found[2], found[2])
        parsed.append((found[1], sign, re.sub(r"""^(["'])(.*)\1$""", r"\2", found[3])))
    return parsed


def keep_where(
    sheet: Sheet, where: Sequence[str], order: str | None, own: Collection[int | None] | None = None
) -> list[int]:
    """Load the rows that meet every condition, and return the columns that were looked at.

    Several `=` on one column are alternatives. With `own`, the conditions were meant for another
    table: those on these columns, or on one that is not here, are passed over.
    """
    found = [
        (sheet.require(name) if own is None else sheet.find(name), sign, value)
        for name, sign, value in conditions(where)
    ]
    tests = [(at, s, v) for at, s, v in found if at is not None and at not in (own or ())]
    marks: dict[object, np.ndarray] = {}
    for count, (at, sign, value) in enumerate(tests if sheet.load().rows.size else []):
        key = (at, "=") if sign == "=" else count
        marks[key] = marks.get(key, False) | _meets(sheet, at, sign, value, order)
    if marks:
        failing = ~np.logical_and.reduce(list(marks.values()))
        if own is None and failing.all():
            raise InputError(f"{sheet.source.name}: no row meets --where {listed(where)}")
        if own is not None and failing.any():
            sheet.note(f"--where leaves out {failing.sum():,} of its rows too")
        sheet.left_out += int(failing.sum())
        sheet.drop(failing)
    return [at for at, *_ in tests]


def _meets(sheet: Sheet, at: int, sign: str, value: str, order: str | None) -> np.ndarray:
    """Compare as dates or numbers where the value is one; otherwise as text."""
    cells, option = sheet.column(at), f"--where {sheet.header[at]}{sign}{value}"
    same = cells.map(lambda text: fold(text) == fold(value), bool)
    given = cells.map(lambda text: text.lower() not in NO_VALUE, bool)
    low, high, amounts = np.nan, np.nan, None
    if is_dated(value) and given.any():
        when, periods = column_periods(sheet.only(given), at, order, None)
        if periods.days is not None:
            low, high = (one_date(value, option, order, last).toordinal() for last in (False, True))
            amounts = np.full(given.size, np.nan)
            amounts[given] = np.array([day.toordinal() for day in periods.days])[when]
    elif sign in _ORDERINGS or not same.any():  # 01 is not 1, if the column has both
        low = high = TRUTHS.get(value.lower(), pd.to_numeric(value, errors="coerce"))
        if np.isfinite(low):
            truths = cells.map(lambda text: TRUTHS.get(text.lower(), np.nan), float)
            amounts = np.where(np.isnan(truths), read_numbers(sheet, [at])[:, 0], truths)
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


class Split:
    """A table's rows by the values in some columns, which are named as in --by."""

    def __init__(self, sheet: Sheet, columns: Mapping[str, int]) -> None:
        for column in columns.values():
            sheet.refuse(~sheet.column(column).filled(), column, "the group is empty")
            sheet.check_spelling(column)
        codes, found = sheet.combinations(list(columns.values()))
        keys = {", ".join(map(tidy, key)): tuple(map(tidy, key)) for key in found}
        places = pd.Index(list(keys)).get_indexer(
            pd.Index([", ".join(map(tidy, k)) for k in found])
        )
        if len({tuple(map(tidy, key)) for key in found}) > len(keys):
            raise sheet.fault("two groups would have one name; take the commas out of their cells")
        self.codes = codes = places.astype(np.int32)[codes]
        parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        self.by = list(columns)
        self.keys = {name: dict(zip(self.by, key, strict=True)) for name, key in keys.items()}
        self.parts = dict(zip(keys, parts, strict=False))
        self._match = matcher(keys)

    @classmethod
    def of(cls, sheet: Sheet, by: Sequence[str], skip: Collection[int] = ()) -> "Split":
        """By those of the columns that the table has."""
        found = {name: sheet.find(name, skip=skip) for name in by}
        return cls(sheet, {name: at for name, at in found.items() if at is not None})

    def name(self, key: Key) -> str | None:
        """The part that serves a group, which may be told apart by further columns."""
        return self._match(", ".join(key[name] for name in self.by))

    def rows(self, key: Key) -> np.ndarray:
        """The rows that serve a group."""
        name = self.name(key)
        return np.zeros(0, int) if name is None else self.parts[name]
