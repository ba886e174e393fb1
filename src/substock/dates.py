"""Dates as people write them, and other names for periods: in files, and as row labels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from substock.errors import InputError
from substock.names import fold, plain, tidy

EPOCH = date(1899, 12, 30)  # day 0 of a spreadsheet
ORDERS = ("dmy", "mdy", "ymd")
STEPS = ("day", "week", "month", "quarter", "year")
# Raises a cause about the text at a position; {} in the cause stands for that text.
Refuse = Callable[[int, str], object]

# English, German, French, Spanish, Italian, Portuguese, Dutch, Nordic, Polish and Czech.
_MONTHS = """\
january januar jaenner janner janvier enero gennaio janeiro januari styczen stycznia leden ledna
february februar fevrier febrero febbraio fevereiro februari luty lutego unor unora
march marz maerz mrz mars marzo marco maart mrt marts marzec marca brezen brezna
april avril abril aprile kwiecien kwietnia duben dubna
may mai mayo maggio maio mei maj maja kveten kvetna
june juni juin junio giugno junho czerwiec czerwca cerven cervna
july juli juillet julio luglio julho lipiec lipca cervenec cervence
august aout agosto augustus augusti sierpien sierpnia srpen srpna
september septembre septiembre settembre setembro wrzesien wrzesnia zari
october oktober octobre octubre ottobre outubro pazdziernik pazdziernika rijen rijna
november novembre noviembre novembro listopad listopada listopadu
december dezember decembre diciembre dicembre dezembro desember grudzien grudnia prosinec prosince\
"""
_STARTS = {
    (name[:end], month)
    for month, line in enumerate(_MONTHS.splitlines(), 1)
    for name in line.split()
    for end in range(3, len(name) + 1)
}
_MEANINGS = Counter(start for start, _ in _STARTS)
_NAMES = {start: month for start, month in _STARTS if _MEANINGS[start] == 1} | {"cerven": 6}
_WEEK = "w|wk|week|kw|cw|s|sem|semaine|semana"
_COUNTER = re.compile(rf"(?:{_WEEK}|d|day|m|month|p|period|q|t)[-_ .]*\d+", re.IGNORECASE).fullmatch
_CLOCK = re.compile(
    r"(?:T|,? +)(\d\d?):\d\d|(?<=\d) +\d\d?(?:(?:\.\d\d){1,2}$| ?(?i:[ap]m))"
).search
_CODE = re.compile(rf"(?:({_WEEK})|([qt])|[-m年]*|\.(?=\d\d))[-_ .]*?(\d\d?)\.?").fullmatch
_THREE_NUMBERS = re.compile(r"(\d{1,4})([-/.年]) ?(\d{1,2})[-/.月] ?(\d{1,4})[.日]?").fullmatch
_TIME_OF_DAY = r"(?i)(\d\d?):(\d\d)(?::(\d\d))?[.\d]* ?([ap]?)"
_UTC_OFFSET = r"([T ]\d\d?:[\d:.]+|T\d+) ?[-+]\d\d(?::?\d\d)?$"
_DIGITS_OF_DATE = re.compile(r"(?:19|20)\d\d-?(?:0[1-9]|1[0-2])(?:-?\d\d(?:[T ].*)?)?").fullmatch
YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?=(?:\d\d)?(?!\d))")


class Span(NamedTuple):
    """The first day and the length of what a text names; and its `code`, if it is like 2024-W05."""

    day: date
    step: str
    code: str | None = None


class Periods(NamedTuple):
    """A file's periods, earliest first, with the first day of each if they are in the calendar.

    `step` is their length where the labels state it; `hours` are the hours that have a line.
    """

    labels: pd.Index
    days: pd.DatetimeIndex | None = None
    step: str | None = None
    hours: np.ndarray | None = None


def month_of(word: str) -> int | None:
    """The month that a name means, or the first three letters or more of one."""
    return _NAMES.get(plain(word).removesuffix("."))


def without_time(text: str) -> str:
    """A sale belongs to the day written, whatever the time zone."""
    clock = _CLOCK(text)
    return text[: clock.start()] if clock else text


@lru_cache(2**14)
def _parse(text: str, order: str, epoch: date = EPOCH, weeks: bool = False) -> Span | None:
    """What a text names, if three numbers come in that `order`. With `weeks`, 2024-05 is one."""
    if coded := _coded(text, weeks):
        return coded
    text, step = unicodedata.normalize("NFKC", text[:60]), "day"
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):  # a spreadsheet's count of days
        return Span(epoch + timedelta(int(text[:5])), step)
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", text)
    if found := _THREE_NUMBERS(re.sub(r"^[^\W\d]{2,}\.?,? +", "", text)):  # without a weekday
        parts = dict(zip("ymd" if len(found[1]) == 4 else order, found.group(1, 3, 4), strict=True))
    else:
        words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th|er|º)\b", "", text))
        words = [word for word in words if word not in ("de", "del", "of", "r")]
        numbers = re.findall(r"\d+", text)
        month = month_of(words[-1]) if 0 < len(words) <= len(numbers) < 3 else None
        if not month or (len(numbers) == 1 and len(numbers[0]) != 4):
            return None
        year, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        parts, step = {"y": year, "m": str(month), "d": [*day, "1"][0]}, "day" if day else "month"
    try:
        century = {2: 1900 if int(parts["y"]) > 68 else 2000, 4: 0}[len(parts["y"])]
        return Span(date(century + int(parts["y"]), int(parts["m"]), int(parts["d"])), step)
    except (KeyError, ValueError):
        return None


def _coded(text: str, weeks: bool) -> Span | None:
    """A year with the number of a week, a month or a quarter."""
    year = YEAR.search(text)
    rest = plain(text[: year.start()] + text[year.end() :]).strip("-/_ ,月") if year else ""
    if not year or not (found := _CODE(rest)) or re.fullmatch(r"\.\d", rest):
        return None
    y, n = int(year[0]), int(found[3])
    if (found[1] or weeks) and n < 55:
        return Span(date.fromisocalendar(y, 1, 1) + timedelta(7 * n - 7), "week", f"{y}-W{n:02}")
    if found[2]:
        return Span(date(y, 3 * n - 2, 1), "quarter", f"{y}-Q{n}") if 0 < n < 5 else None
    return Span(date(y, n, 1), "month", f"{y}-{n:02}") if 0 < n < 13 else None


def span_of(text: str) -> Span | None:
    """The day, week, month or quarter that a text may name, unless it could be a plain number."""
    if re.fullmatch(r"\d+([.,]\d+)?", text := without_time(text)):
        return None
    return next(filter(None, (_parse(text, order) for order in ORDERS)), None)


def is_date(text: str) -> bool:
    """Whether the text names a day, or a month in words."""
    return bool((span := span_of(text)) and not span.code)


def is_month(text: str) -> bool:
    """Whether the text is the name of a month, perhaps with a number as in Jan-24 or 3 Jan."""
    return month_of(re.sub(r"[-/ ']+\d\d?$|^\d\d?[-. ]+", "", text[:20], count=1)) is not None


def is_period(text: str) -> bool:
    """Whether the text names a period: as `span_of`, a month, or a count such as "Week 3"."""
    return bool(_COUNTER(text) or is_month(text) or span_of(text))


def read_periods(
    cells: Sequence[str], refuse: Refuse, order: str | None, kind: str | None, epoch: date = EPOCH
) -> tuple[np.ndarray, Periods]:
    """Each cell's position among the periods, and the periods.

    Periods that are not dates or numbers keep the order of the cells. They need a `kind`, such as
    "week" from a heading: times in a form unknown here must not pass for periods.
    """
    codes, found = pd.factorize(np.array(list(map(without_time, cells)), dtype=object))
    texts, weeks = list(found), kind == "week"
    labels: Any = None
    spans = [span for text in texts if (span := _coded(text, weeks))]
    counted = all(text.isdecimal() and len(text) < 8 for text in texts)
    if counted and not all(30_000 <= int(text) < 70_000 for text in texts):
        labels = pd.Index([int(text) for text in texts])
        whole = len(spans) == len(texts) and len({span.step for span in spans}) == 1
        spans = spans if whole else []
    elif months := _short_months(texts):
        spans = months
    elif kind and len(spans) < len(texts) and not any(map(_may_be_day, texts[:20])):
        # "Week 1" and "week 01" are one period.
        places = pd.Index([re.sub(r" |(?<!\d)0+(?=\d)", "", fold(t)) for t in texts]).factorize()[0]
        spelt = map(tidy, found[np.unique(places, return_index=True)[1]])
        return places[codes], Periods(pd.Index(list(spelt), name="period"))
    else:
        first_cells = np.unique(codes, return_index=True)[1]
        spans = _spans(texts, lambda at, cause: refuse(first_cells[at], cause), order, epoch, weeks)
    days = pd.DatetimeIndex(np.array([span.day for span in spans], "M8[s]"))
    step = next((span.step for span in spans if span.code), None)
    if labels is None:
        labels = pd.Index([span.code or f"{span.day:%Y-%m}" for span in spans]) if step else days
    places, distinct = labels.factorize(sort=True)
    distinct = pd.Index(distinct, name="date" if labels is days else "period")
    if not spans:
        return places[codes], Periods(distinct)
    clocks, hours = [int(c[1]) for c in map(_CLOCK, cells) if c and c[1]], None
    if len(clocks) == len(cells):
        hours = np.unique(days.to_numpy().astype("M8[h]").astype(int)[codes] + clocks)
    firsts = days[np.unique(places, return_index=True)[1]]
    return places[codes], Periods(distinct, firsts, step, hours)


def _may_be_day(text: str) -> bool:
    return any((span := _parse(text, order)) and not span.code for order in ORDERS)


def _short_months(texts: Sequence[str]) -> list[Span]:
    """Jan-24, Feb-24 as months. Days, as in Jan 24, Jan 25, would lie years or decades apart."""
    found = [re.fullmatch(r"([^\W\d]+\.?)[-/ ']+(\d\d)", text) for text in texts]
    days = [date(2000 + int(f[2]), month, 1) for f in found if f and (month := month_of(f[1]))]
    if len(days) < len(texts) or (max(days) - min(days)).days > min(100 * len(days), 20 * 365):
        return []
    return [Span(day, "month") for day in days]


def _spans(
    texts: Sequence[str], refuse: Refuse, chosen: str | None, epoch: date, weeks: bool
) -> list[Span]:
    """Periods of one length, in the one order of day, month and year that fits them all."""
    advice = "{} is not a date such as 2024-01-31"
    if not any(_parse(texts[0], order, epoch, weeks) for order in ORDERS):
        refuse(0, advice)
    readings = {order: [_parse(text, order, epoch, weeks) for text in texts] for order in ORDERS}
    fits = {order: list(filter(None, spans)) for order, spans in readings.items() if all(spans)}
    if not fits:
        nearest = min(readings.values(), key=lambda spans: spans.count(None))
        refuse(nearest.index(None), advice + ", or as in the other rows")
    loose = {at: m for at, t in enumerate(texts) if (m := _THREE_NUMBERS(t)) and len(m[1]) < 4}
    if chosen in fits:
        fits = {chosen: fits[chosen]}
    extent = {order: np.ptp([s.day.toordinal() for s in spans]) for order, spans in fits.items()}
    # 31/01/24 could be in 2031, but not if that spreads the history over more years.
    if "ymd" in fits and extent["ymd"] > min(extent.values()):
        del fits["ymd"]
    if "dmy" in fits and all(found[2] == "." for found in loose.values()):
        fits.pop("mdy", None)
    (order, spans), *others = fits.items()
    for at, span in enumerate(spans):
        for other, rivals in others:
            if rivals[at] != span:
                one = f"{span.day:%d %B %Y} with --date-order {order}"
                another = f"{rivals[at].day:%d %B %Y} with --date-order {other}"
                refuse(at, f"{{}} is {one}, and {another}; say which")
    # A spreadsheet set to another country converts the days up to 12, wrongly, and no others.
    past_twelve = {at for at, span in enumerate(spans) if span.day.day > 12}
    if 0 < len(loose) < len(texts) and set(loose) == past_twelve:
        cause = "{} is text while days up to 12 are dates, so those may have day and month swapped"
        refuse(min(loose), cause + "; export the file again")
    # A spreadsheet also turns some months into their first day.
    monthly = all(span.step in ("day", "month") and span.day.day == 1 for span in spans)
    if not monthly and (odd := [at for at, span in enumerate(spans) if span.step != spans[0].step]):
        refuse(odd[0], "{} is not a period like the others")
    return spans


def shown(label: object) -> str:
    """A period's label in a message."""
    return str(label).removesuffix(" 00:00:00")


def one_date(value: object, option: str, order: str | None, last: bool = False) -> pd.Timestamp:
    """The date that an option gives. Of a year, a month or a week: its first day, or its `last`."""

    def refuse(_: int, cause: str) -> None:
        raise InputError(f"{option}: {cause.replace('{}', repr(text))}")

    texts = [without_time(text := str(value).strip())]
    if re.fullmatch(r"(19|20)\d\d", text):
        spans = [Span(date(int(text), 1, 1), "year")]
    else:
        months = [] if " " in text else _short_months(texts)  # Feb 26 may as well be a day
        spans = months or _spans(texts, refuse, order, EPOCH, False)
    period = pd.Period(spans[0].day, spans[0].step[0].upper())
    return pd.Timestamp(period.end_time.date() if last else spans[0].day)


def as_dates(index: pd.Index, title: str, order: str | None = None) -> pd.DatetimeIndex | None:
    """Row labels as dates, whichever way they are held; None if they are no dates."""
    if isinstance(index, pd.RangeIndex) or not len(index):
        return None
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.MultiIndex):
        index = pd.Index(index.tolist())
    if isinstance(index, pd.MultiIndex):
        levels = (as_dates(index.get_level_values(at), title, order) for at in range(index.nlevels))
        dated = (level for level in levels if level is not None)
        return max(dated, key=pd.Index.nunique, default=None)  # the days, beside their months
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.IntervalIndex):
        index = index.left
    if not isinstance(index, pd.DatetimeIndex):
        return _written_dates(index, title, order)
    for row in np.flatnonzero(index.isna())[:1]:
        raise InputError(f"{title}: the label of row {row + 1} is not a date ({index[row]})")
    return index


def _text(label: object) -> str:
    return str(label).strip().removesuffix(".0")


def _written_dates(index: pd.Index, title: str, order: str | None) -> pd.DatetimeIndex | None:
    """Text by the rules for a file's cells, but with the time of day, which may order the rows."""
    some = [without_time(_text(label)) for label in index[:: 1 + len(index) // 100]]
    short = len({*some}) > 3 and all(map(is_month, some))  # a few such as Aug 17 may be days
    if not short and np.mean([bool(span_of(t) or _DIGITS_OF_DATE(t)) for t in some]) <= 0.5:
        return None
    labels = index.map(_text).str.replace(_UTC_OFFSET, r"\1", regex=True)
    iso = pd.to_datetime(labels, format="ISO8601", errors="coerce", utc=True)
    if not iso.hasnans and min(map(len, labels)) > 7:  # pandas takes a month for its first day
        return iso.tz_localize(None)
    codes, days = labels.map(without_time).factorize()
    if not (months := _short_months(list(days))) and short:
        return None

    def refuse(at: int, cause: str) -> None:
        if "--date-order" in cause:
            cause = "cannot tell the day from the month in {}; use pandas.to_datetime"
        else:
            cause = cause.replace("{}", f"the label {{}} of row {np.argmax(codes == at) + 1}")
        raise InputError(f"{title}: {cause.replace('{}', repr(days[at]))}")

    spans = months or _spans(list(days), refuse, order, EPOCH, False)
    clock = labels.str.extract(_TIME_OF_DAY)
    hour, minute, second = clock[[0, 1, 2]].astype(float).fillna(0).to_numpy().T
    hour = np.where(clock[3].isin([*"aApP"]), hour % 12 + 12 * clock[3].isin(["p", "P"]), hour)
    seconds = (3600 * hour + 60 * minute + second).astype("m8[s]")
    return pd.DatetimeIndex(np.array([span.day for span in spans], "M8[us]")[codes] + seconds)


def runs_backwards(labels: pd.Index) -> bool:
    """Whether the numbers and months in labels of any form mostly fall from one row to the next.

    Whichever part is written first, most steps change only the finest, and so show the direction.
    """
    words = (re.findall(r"^-\d+|\d+|[^\W\d_]+", str(label)) for label in labels[:1000])
    keys = [[int(w) if w[-1].isdecimal() else month_of(w) or 0 for w in each] for each in words]
    falls = [later < earlier for earlier, later in pairwise(keys) if later != earlier]
    return sum(falls) > max(0.7 * len(falls), 2)
