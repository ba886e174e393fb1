"""A checked history of sales: its periods, and which of them sold out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from substock import checks
from substock.checks import Floats, Integers
from substock.dates import as_dates
from substock.errors import InputError, suggestion


@dataclass(frozen=True, eq=False)
class History:
    """Sales by date, oldest first, with NaN where nothing was recorded. Build one with `of`.

    >>> sales = pd.DataFrame({"tea": [4, 6, 5]}, ["2024-03-04", "2024-03-11", "2024-03-25"])
    >>> history = History.of(sales, available=sales * 0 + 6)
    >>> history.period, history.sold_out["tea"].tolist(), str(history.following()[0].date())
    ('week', [False, True, False], '2024-04-01')
    """

    sales: pd.DataFrame
    sold_out: pd.DataFrame
    step: int  # a period's length, in months if `monthly` and otherwise in days
    monthly: bool
    zone: tzinfo | None  # of the dates as they were given

    @classmethod
    def of(
        cls, sales: Any, available: Any = None, products: Iterable | None = None, before: Any = None
    ) -> "History":
        """Check the sales of `products`. Rows from the date `before` on are not even read."""
        table, zone = dated(sales, "sales")
        if before is not None:
            table = table[table.index < (before := as_date(before, zone))]
        if len(table) < 2:
            when = "" if before is None else f" before {before:%Y-%m-%d}"
            raise InputError(f"sales: a forecast needs at least two periods{when}")
        names = table.columns if products is None else pd.Index([str(name) for name in products])
        _known_columns(table, names, "sales")
        for name in names.difference(table.columns)[:1]:
            raise InputError(f"sales: there is no column for {name!r}")
        table = table[names].rename_axis(columns=None)
        sold = as_numbers(table, "sales")
        refuse(sold < 0, table, "sales", "is negative")
        if np.isnan(sold).all():
            raise InputError("sales: every cell is empty")
        sales, ample = (pd.DataFrame(each, table.index, table.columns) for each in (sold, False))
        history = cls(sales, ample, *_period(pd.DatetimeIndex(table.index)), zone)
        if available is None:
            return history
        return replace(history, sold_out=_sold_out(available, history))

    @property
    def period(self) -> str:
        """A period's length in words."""
        length = f"{self.step} {'months' if self.monthly else 'days'}"
        return {"1 days": "day", "7 days": "week", "1 months": "month"}.get(length, length)

    @cached_property
    def rows(self) -> Integers:
        """The position of each row."""
        return self.position(self.sales.index)

    def position(self, dates: Any) -> Integers:
        """The number of periods from the first row to the period that holds each date."""
        days = np.asarray(dates, "M8[D]" if not self.monthly else "M8[M]")
        elapsed = (days - self.sales.index.to_numpy()[0].astype(days.dtype)).astype(np.int64)
        return elapsed // self.step

    def dates(self, positions: Integers) -> pd.DatetimeIndex:
        """The date of the period at each position."""
        first = self.sales.index[0].to_datetime64()
        if not self.monthly:
            return pd.DatetimeIndex(first + positions * np.timedelta64(self.step, "D"), name="date")
        month, one = np.timedelta64(1, "M"), np.timedelta64(1, "D")
        months = first.astype("M8[M]") + positions * self.step * month
        day = max(31 if date.is_month_end else date.day for date in self.sales.index[:2])
        days = np.minimum(months + day * one, months + month) - one
        # A recorded month keeps its own date, such as its first working day.
        row = np.searchsorted(self.rows, positions).clip(max=self.rows.size - 1)
        days = np.where(self.rows[row] == positions, self.sales.index[row], days)
        return pd.DatetimeIndex(days.astype(first.dtype), name="date")

    def skipped(self, position: int) -> list[int]:
        """The positions, modulo 7, of the weekdays that have lately had no row at all."""
        weekdays = self.rows[: np.searchsorted(self.rows, position)][-56:] % 7
        counts = np.bincount(weekdays, minlength=7)
        regular = self.period == "day" and counts[counts > 0].min() >= 2
        return np.flatnonzero(counts == 0).tolist() if regular else []

    def following(self, start: Any = None, horizon: int = 1) -> pd.DatetimeIndex:
        """The dates of `horizon` periods from `start`, by default the next open period."""
        if start is None:
            skipped = self.skipped(first := self.rows[-1] + 1)
            while first % 7 in skipped:
                first += 1
        else:
            first = self.position([start := as_date(start, self.zone)])[0]
        dates = self.dates(first + np.arange(checks.count(horizon, "horizon", at_least=1)))
        if np.searchsorted(self.rows, first) < 2:
            raise InputError(f"sales: a forecast needs two periods before {dates[0]:%Y-%m-%d}")
        if start is not None and start != dates[0] and self.period != "month":
            raise InputError(
                f"start: {start:%Y-%m-%d} is not the date of a period ({self.period}); "
                f"the one before it is {dates[0]:%Y-%m-%d}"
            )
        return dates


def as_days(dates: pd.DatetimeIndex, zone: tzinfo | None) -> pd.DatetimeIndex:
    """Midnights name their own days. Other instants are read on the clock of `zone`."""
    if dates.tz is not None and zone is not None and not dates.is_normalized:
        dates = dates.tz_convert(zone)
    return dates.tz_localize(None).normalize().rename("date")


def as_date(start: Any, zone: tzinfo | None) -> pd.Timestamp:
    """The day that `start` names."""
    dates = as_dates(pd.Index([start]), "start") if pd.api.types.is_scalar(start) else None
    if dates is None:
        raise InputError(f"start must be a date, such as '2024-03-31', not {start!r}")
    return as_days(dates, zone)[0]


def dated(table: Any, title: str, zone: tzinfo | None = None) -> tuple[pd.DataFrame, tzinfo | None]:
    """A table by the days of `zone`, oldest first, and the zone in which it was given."""
    levels = getattr(getattr(table, "columns", None), "nlevels", 1)
    frame = table.rename(columns=str) if levels > 1 else checks.as_table(table, title)
    dates = as_dates(frame.index, title)
    if dates is None and frame.shape[1] and frame.dtypes.iloc[0].kind not in "biuf":
        dates, frame = as_dates(pd.Index(frame.iloc[:, 0]), title), frame.iloc[:, 1:]
    if dates is None:
        raise InputError(f"{title}: expected a row a period, indexed by date or with dates first")
    return frame.set_axis(as_days(dates, zone)).sort_index(kind="stable"), dates.tz


def as_numbers(table: pd.DataFrame, title: str) -> Floats:
    """A dated table as floats, NaN where empty."""
    if table.index.has_duplicates:
        day = table.index[table.index.duplicated()][0]
        raise InputError(f"{title}: {day:%Y-%m-%d} has several rows; give one a day, week or month")
    if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in table.dtypes):
        values = table.to_numpy(float, copy=True)
        refuse(np.abs(values) >= checks.LARGEST, table, title, "is not a finite number")
        return values
    columns = [
        checks.numbers(column, title, lambda at, n=name: f"{n!r} on {table.index[at]:%Y-%m-%d}")
        for name, column in table.items()
    ]
    return np.column_stack(columns)


def refuse(faults: np.ndarray, table: pd.DataFrame, title: str, fault: str) -> None:
    """Name the first cell of a dated table that is at fault."""
    for row, column in np.argwhere(faults)[:1]:
        entry: Any = table.iat[row, column]
        place = f"{table.columns[column]!r} on {table.index[row]:%Y-%m-%d}"
        raise InputError(f"{title}: {place} {fault}" + ("" if pd.isna(entry) else f" ({entry})"))


def _known_columns(table: pd.DataFrame, names: pd.Index, title: str) -> None:
    if table.columns.empty or table.columns.nlevels > 1:
        raise InputError(f"{title}: expected one column a product")
    for name in table.columns.difference(names)[:1]:
        raise InputError(f"{title}: {name!r} is no product with sales{suggestion(name, names)}")


def _sold_out(available: Any, history: History) -> pd.DataFrame:
    table, sales = dated(available, "available", history.zone)[0], history.sales
    _known_columns(table, sales.columns, "available")
    table = table[np.isin(history.position(table.index), history.rows)].replace(np.inf, np.nan)
    if table.empty:
        raise InputError("available: none of its dates is a date of the sales")
    for day in table.index.difference(sales.index)[:1]:
        raise InputError(
            f"available: {day:%Y-%m-%d} is no date of the sales; give one row for each of theirs, "
            "with False if the product was out of stock for any of that period"
        )
    flags = [
        kind.kind in "bO" and infer_dtype(table[name].astype(object)) == "boolean"
        for name, kind in table.dtypes.items()
    ]
    shelf = pd.DataFrame(as_numbers(table, "available"), table.index, table.columns)
    shelf = shelf.reindex_like(sales)
    is_flag = sales.columns.isin(table.columns[flags])
    units, sold = shelf.to_numpy(), sales.to_numpy()
    slack = 1e-9 * sold  # sales computed as min(demand, shelf) may be off by rounding
    fault = "is below the units sold; for in-stock flags, give True and False"
    refuse(~is_flag & (units < sold - slack), shelf, "available", fault)
    return sales.notna() & np.where(is_flag, units == 0, units <= sold + slack)


def _period(dates: pd.DatetimeIndex) -> tuple[int, bool]:
    """The longest period of which every gap between dates is a multiple."""
    days = np.diff(dates.to_numpy().astype("M8[D]")).astype(int)
    months = np.diff(dates.to_numpy().astype("M8[M]")).astype(int)
    aligned = dates.is_month_end.all() or dates.day.nunique() == 1
    step, least = int(np.gcd.reduce(days)), days.min()
    if least >= 25 and months.min() >= 1 and (aligned or step < least):
        return int(np.gcd.reduce(months)), True
    if step == 1 and least > 3 and np.mean(days == 7) > 0.5:
        odd = dates[1:][days % 7 > 0][0]
        raise InputError(f"sales: the rows are weeks, but {odd:%Y-%m-%d} is on another weekday")
    if least > max(step, 7):
        raise InputError(
            f"sales: the rows are {least} to {days.max()} days apart, so they are not periods of "
            "one length; give one a day, week or month"
        )
    return step, False


def plain_pattern(sales: Any) -> str | None:
    """Words for the season or trend that plainly runs through dated sales, if one does.

    A pattern is plain if it explains a tenth of the products' variance, and the F test of a
    one-way analysis of variance puts it far beyond chance.

    >>> days = pd.date_range("2024-01-01", periods=56)
    >>> plain_pattern(pd.DataFrame({"rolls": 40 + 30 * (days.day_of_week == 5)}, days))
    'a weekday pattern'
    """
    try:
        history = History.of(sales)
    except InputError:
        return None
    sold, dates = np.ma.masked_invalid(history.sales), pd.DatetimeIndex(history.sales.index)
    rest, size = ((sold - sold.mean(axis=0)) / sold.std(axis=0)).filled(0.0), len(sold)
    groupings: dict[str, Any] = {
        "a weekday pattern": dates.day_of_week.to_numpy() * (history.period == "day"),
        "a yearly season": dates.month.to_numpy() * ((dates[-1] - dates[0]).days > 690),
        "a trend or a shifting level": np.arange(size) * min(size // 4, 8) // size,
    }
    found, total = [], np.square(rest).sum()
    for words, groups in groupings.items():
        member = np.unique(groups)[:, None] == groups
        if 1 < (count := len(member)) <= size / 2:
            means = member.T @ (member @ rest / member.sum(axis=1, keepdims=True))
            between, within = np.square(means).sum(), np.square(rest := rest - means).sum()
            root = np.cbrt(between / (count - 1) / max(within / (size - count), 1e-12))
            # Paulson's normal approximation to F spares `solve` the import of scipy.special.
            a, b = 2 / 9 / (count - 1), 2 / 9 / (size - count)
            if between > 0.1 * total and (1 - b) * root - 1 + a > 3.09 * np.sqrt(a + b * root**2):
                found.append(words)
    return " and ".join(found) or None
