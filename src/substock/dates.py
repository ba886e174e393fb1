"""Recognise dates among a table's row labels."""

import warnings

import numpy as np
import pandas as pd

from substock.errors import InputError

_DATE_FORMATS = ("ISO8601", "%Y%m", "%G-W%V-%u", "%GW%V-%u", "%Y/%m/%d", "%Y/%m", "%m/%Y")


def as_dates(index: pd.Index, title: str) -> pd.DatetimeIndex | None:
    """Row labels as dates, whichever way they are held; None if they are no dates."""
    if isinstance(index, pd.MultiIndex):
        levels = (as_dates(index.get_level_values(at), title) for at in range(index.nlevels))
        return next((level for level in levels if level is not None), None)
    if isinstance(index, pd.RangeIndex) or not len(index):
        return None
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        index = pd.Index(index.tolist())
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    dates = index if isinstance(index, pd.DatetimeIndex) else _parsed(index, title)
    if dates is not None and dates.hasnans:
        row = int(np.argmax(dates.isna()))
        raise InputError(f"{title}: the label of row {row + 1} is not a date ({index[row]})")
    return dates


def _parsed(index: pd.Index, title: str) -> pd.DatetimeIndex | None:
    from pandas.tseries.api import guess_datetime_format

    text = index.astype(str).str.strip().str.replace(r"\.0$", "", regex=True)
    # A date needs a year and something more: plain numbers of periods have neither.
    dated = text.str.fullmatch(r"(19|20)\d\d(\d\d){1,2}|(?=.*\d{4}|\d+([./-])\d+\3\d+).*\D.*")
    if np.mean(dated) <= 0.5 or text.str.fullmatch(r"-?\d*\.\d+").any():
        return None
    text = text.str.replace(r"^(\d{4}-?W\d\d?)$", r"\1-1", regex=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the day's and the month's order, which is judged here
        guesses = {guess_datetime_format(text[0], dayfirst=first) for first in (False, True)}
    short_years = [f"%{a}{mark}%{b}{mark}%y" for a, b in ("dm", "md") for mark in "/.-"]
    usual = [guess for guess in guesses if guess and not guess.startswith("%Y")]
    best: list[pd.DatetimeIndex] = []
    for formats in (*zip(_DATE_FORMATS), usual + short_years + ["%b %Y", "%B %Y", "%d %b %Y"]):
        readings = [pd.to_datetime(text, format=f, errors="coerce", utc=True) for f in formats]
        whole = [dates for dates in readings if not dates.hasnans]
        if any(not dates.equals(whole[0]) for dates in whole):
            raise InputError(
                f"{title}: cannot tell the day from the month in {index[0]!r}; "
                "convert the labels with pandas.to_datetime"
            )
        best = whole[:1] or [max(best + readings, key=lambda dates: np.sum(dates.notna()))]
        if whole:
            break
    return best[0].tz_localize(None) if np.mean(best[0].notna()) > 0.5 else None
