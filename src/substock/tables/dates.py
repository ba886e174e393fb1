"""Dates as people write them, and other names for periods."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from substock.errors import InputError
from substock.tables.grid import EPOCH
from substock.tables.names import fold, plain, tidy

ORDERS = ("dmy", "mdy", "ymd")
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
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_WEEK = "w|wk|week|kw|cw|s|sem|semaine|semana"
_COUNTER = re.compile(rf"(?:{_WEEK}|d|day|m|month|p|period|q|t)[-_ .]*\d+", re.IGNORECASE).fullmatch
_CLOCK = re.compile(
    r"(?:T|,? +)(\d{1,2}):\d\d|(?<=\d) +\d{1,2}(?:(?:\.\d\d){1,2}$| ?[aApP][mM])"
).search
_THREE_NUMBERS = re.compile(r"(\d{1,4})([-/.年]) ?(\d{1,2})[-/.月] ?(\d{1,4})[.日]?").fullmatch
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?=(?:\d\d)?(?!\d))")
# A part of a date counts within the first of these that is there, if it stays below the number.
_WITHIN = {
    "day": {"month": 31, "week": 7, "year": 366},
    "weekday": {"week": 7},
    "period": {"year": 53},
    "week": {"month": 5, "year": 54},
    "month": {"year": 12},
    "quarter": {"year": 4},
    "year": {},
}


class Periods(NamedTuple):
    """A file's periods, earliest first, with the first day of each if they are in the calendar.

    `step` is their length where the labels state it; `hours` are the hours that have a line.
    """

    labels: pd.Index
    days: pd.DatetimeIndex | None = None
    step: str | None = None
    hours: np.ndarray | None = None


def _month(word: str) -> int | None:
    """The month that a name means, or the first three letters or more of one."""
    return _NAMES.get(plain(word).removesuffix("."))


def _day(text: str) -> str:
    """Without the time: a sale belongs to the day written, whatever the time zone."""
    clock = _CLOCK(text)
    return text[: clock.start()] if clock else text


@lru_cache(2**14)
def _parse(text: str, order: str, epoch: date = EPOCH) -> date | None:
    text = unicodedata.normalize("NFKC", text[:60])
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):  # a spreadsheet's count of days
        return epoch + timedelta(int(text[:5]))
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", text)
    if found := _THREE_NUMBERS(re.sub(r"^[^\W\d]{2,}\.?,? +", "", text)):  # without a weekday
        parts = dict(zip("ymd" if len(found[1]) == 4 else order, found.group(1, 3, 4), strict=True))
    else:
        words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th|er|º)\b", "", text))
        words = [word for word in words if word not in ("de", "del", "of", "r")]
        numbers = re.findall(r"\d+", text)
        month = _month(words[-1]) if 0 < len(words) <= len(numbers) < 3 else None
        if not month or (len(numbers) == 1 and len(numbers[0]) != 4):
            return None
        year, day = numbers[:1] + [*numbers, "1"][1:2] if len(numbers[0]) == 4 else numbers[::-1]
        parts = {"y": year, "m": str(month), "d": day}
    try:
        century = {2: 1900 if int(parts["y"]) > 68 else 2000, 4: 0}[len(parts["y"])]
        return date(century + int(parts["y"]), int(parts["m"]), int(parts["d"]))
    except (KeyError, ValueError):
        return None


def _span(text: str, weeks: bool = False) -> tuple[str, date, str] | None:
    """The standard label, first day and length of a month, week or quarter of some year."""
    year = _YEAR.search(text)
    rest = year and plain(text[: year.start()] + text[year.end() :]).strip("-/_ ,月")
    found = rest and re.fullmatch(
        rf"(?:({_WEEK})|([qt])|[-m年]*|\.(?=\d\d))[-_ .]*?(\d\d?)\.?", rest
    )
    if not year or not found or re.fullmatch(r"\.\d", rest or ""):
        return None
    y, number = int(year[0]), int(found[3])
    if (found[1] or weeks) and number < 55:
        return (
            f"{y}-W{number:02}",
            date.fromisocalendar(y, 1, 1) + timedelta(7 * number - 7),
            "week",
        )
    if found[2] and 0 < number < 5:
        return f"{y}-Q{number}", date(y, 3 * number - 2, 1), "quarter"
    monthly = 0 < number < 13 and not found[2]
    return (f"{y}-{number:02}", date(y, number, 1), "month") if monthly else None


def is_date(text: str) -> bool:
    """Whether the text is a date that could not be a plain number."""
    text = _day(text)
    return not re.fullmatch(r"\d+([.,]\d+)?", text) and any(_parse(text, way) for way in ORDERS)


def is_dated(text: str) -> bool:
    """Whether the text is a date, or a month, week or quarter of some year."""
    return is_date(text) or (not re.fullmatch(r"[\d.]+", text) and _span(text) is not None)


def days_in(text: str) -> int:
    """About how long the period is that a text names; a date counts as a week."""
    span = _span(text)
    return {"month": 30, "quarter": 90}.get(span[2], 7) if span else 7 if _is_day(text) else 30


def _is_day(text: str) -> bool:
    return len(re.findall(r"\d+", text)) > 1 or text.isdigit()


def is_month(text: str) -> bool:
    """Whether the text is the name of a month, perhaps with a number as in Jan-24 or 3 Jan."""
    return _month(re.sub(r"[-/ ']+\d\d?$|^\d\d?[-. ]+", "", text[:20], count=1)) is not None


def is_period(text: str) -> bool:
    """Whether the text names a period: as `is_dated`, a month, or a count such as "Week 3"."""
    return bool(_COUNTER(text)) or is_month(text) or is_dated(text)


def join_parts(parts: dict[str, Sequence[str]]) -> tuple[list[str], np.ndarray]:
    """One text a period, from columns such as year and month; and their order in time."""
    parts = dict(parts)
    if "day" in parts and plain(parts["day"][0])[:3] in _WEEKDAYS and len(parts) > 1:
        names = [plain(text)[:3] for text in parts.pop("day")]
        days = [str(_WEEKDAYS.index(name) + 1) if name in _WEEKDAYS else name for name in names]
        parts |= {"weekday": days} if "week" in parts else {}
    for texts in list(parts.values()):
        if "year" not in parts and all(years := [_YEAR.search(text) for text in texts]):
            parts["year"] = [year[0] for year in years if year] if len(parts) > 1 else texts

    def number(part: str, text: str) -> int:
        text = text if part == "year" or len(text) < 5 else _YEAR.sub("", text).strip("-/ ")
        digits = re.fullmatch(r"\D*(\d+)(?:\.0+)?\D*", text)
        return (part == "month" and _month(text)) or (int(digits[1]) if digits else -1)

    if "year" in parts and parts.keys() & {"month", "week"}:
        parts.pop("period", None)
    numbers = {part: [number(part, text) for text in texts] for part, texts in parts.items()}
    chain = [next(part for part in _WITHIN if part in parts)]
    while parent := next(
        (
            p
            for p, most in _WITHIN[chain[0]].items()
            if p in parts and max(numbers[chain[0]]) <= most
        ),
        None,
    ):
        chain.insert(0, parent)
    if len(chain) == 1:
        finest = max([parts[chain[0]], *parts.values()], key=lambda texts: len(set(texts)))
        return list(finest), np.arange(len(finest))
    shape = {"month": "{}-{:02}", "week": "{}-W{:02}", "quarter": "{}-Q{}"}
    shape |= {"month day": "{}-{:02}-{:02}"}
    joined = []
    for at, row in enumerate(zip(*(numbers[part] for part in chain), strict=True)):
        text = " ".join(parts[part][at] for part in chain)
        if chain[0] == "year" and min(row) >= 0:
            year = row[0] + 2000 * (row[0] < 100)
            if chain[1:] == ["week", "weekday"]:
                text = str(date.fromisocalendar(year, 1, 1) + timedelta(7 * row[1] + row[2] - 8))
            elif " ".join(chain[1:]) in shape:
                text = shape[" ".join(chain[1:])].format(year, *row[1:])
        joined.append(text)
    return joined, np.lexsort([numbers[part] for part in reversed(chain)])


def read_periods(
    cells: Sequence[str], refuse: Refuse, order: str | None, kind: str | None, epoch: date = EPOCH
) -> tuple[np.ndarray, Periods]:
    """Each cell's position among the periods, and the periods.

    Periods that are not dates or numbers keep the order of the cells. They need a `kind`, such as
    "week" from a heading: times in a form unknown here must not pass for periods.
    """
    codes, texts = pd.factorize(np.array([_day(text) for text in cells], dtype=object))
    spans = [span for text in texts if (span := _span(text, kind == "week"))]
    if 0 < len(spans) < len(texts):  # a spreadsheet turns some months into their first day
        others = [_parse(text, "ymd") for text in texts if not _span(text)]
        if all(day and day.day == 1 for day in others):
            texts = np.array(
                [t if _span(t) else f"{_parse(t, 'ymd'):%Y-%m}" for t in texts], object
            )
            spans = [span for text in texts if (span := _span(text))]
    days, step = None, None
    if len(spans) == len(texts) and len({span[2] for span in spans}) == 1:
        days, step = pd.DatetimeIndex([span[1] for span in spans]), spans[0][2]
    labels: pd.Index
    counted = all(text.isdecimal() and len(text) < 8 for text in texts)
    if counted and not all(30_000 <= int(text) < 70_000 for text in texts):
        labels = pd.Index([int(text) for text in texts])
    elif days is not None:
        labels = pd.Index([span[0] for span in spans])
    elif short := _short_months(list(texts)):
        labels = days = pd.DatetimeIndex(short)
    elif (
        kind is None
        or len(spans) == len(texts)
        or any(_parse(text, way) for text in texts[:20] for way in ORDERS)
    ):

        def fault(at: int, cause: str) -> None:
            refuse(int((codes == at).argmax()), cause)

        if spans and _span(texts[0]):
            fault(
                next(
                    (
                        at
                        for at, t in enumerate(texts)
                        if days_in(t) != days_in(texts[0]) or not _span(t)
                    ),
                    0,
                ),
                "{} is not a period like the others",
            )
        labels = days = pd.DatetimeIndex(
            np.array(_dates(list(texts), fault, order, epoch), "M8[s]")
        )
    else:
        # "Week 1" and "week 01" are one period.
        places = pd.Index([re.sub(r" |(?<!\d)0+(?=\d)", "", fold(t)) for t in texts]).factorize()[0]
        spelt = map(tidy, texts[np.unique(places, return_index=True)[1]])
        return places[codes], Periods(pd.Index(list(spelt), name="period"))
    places, distinct = labels.factorize(sort=True)
    firsts = None if days is None else days[np.unique(places, return_index=True)[1]]
    clocks, hours = [_CLOCK(text) for text in cells], None
    if days is not None and all(clock and clock[1] for clock in clocks):
        midnights = days.to_numpy().astype("M8[h]").astype(int)[codes]
        hours = np.unique(midnights + [int(clock[1]) for clock in clocks if clock])
    name = "date" if labels.dtype.kind == "M" else "period"
    return places[codes], Periods(pd.Index(distinct, name=name), firsts, step, hours)


def _short_months(texts: Sequence[str]) -> list[date] | None:
    """Jan-24, Feb-24 as months. Days, as in Jan 24, Jan 25, would lie years apart."""
    found = [re.fullmatch(r"([^\W\d]+\.?)[-/ ']+(\d\d)", text) for text in texts]
    months = [date(2000 + int(f[2]), month, 1) for f in found if f and (month := _month(f[1]))]
    if len(months) < len(texts) or (max(months) - min(months)).days > 100 * len(months):
        return None
    return months


def _dates(texts: list[str], refuse: Refuse, chosen: str | None, epoch: date) -> list[date]:
    """The dates in the one order of day, month and year that fits them all."""
    advice = "{} is not a date such as 2024-01-31"
    if not any(_parse(texts[0], order) for order in ORDERS):
        refuse(0, advice)
    readings = {order: [_parse(text, order, epoch) for text in texts] for order in ORDERS}
    fits = {o: [day for day in days if day] for o, days in readings.items() if all(days)}
    if not fits:
        nearest = min(readings.values(), key=lambda days: days.count(None))
        refuse(nearest.index(None), advice + ", or as in the other rows")
    loose = {at: m for at, t in enumerate(texts) if (m := _THREE_NUMBERS(t)) and len(m[1]) < 4}
    if chosen in fits:
        fits = {chosen: fits[chosen]}
    span = {order: max(days) - min(days) for order, days in fits.items()}
    # 31/01/24 could be in 2031, but not if that spreads the history over more years.
    if "ymd" in fits and len(fits) > 1 and span["ymd"] > min(span.values()):
        del fits["ymd"]
    if "dmy" in fits and all(found[2] == "." for found in loose.values()):
        fits.pop("mdy", None)
    (order, days), *others = fits.items()
    for other, rival in others:
        for at in np.flatnonzero(np.array(days) != np.array(rival))[:1]:
            refuse(
                at,
                f"{{}} is {days[at]:%d %B %Y} with --date-order {order}, and "
                f"{rival[at]:%d %B %Y} with --date-order {other}; say which",
            )
    # A spreadsheet set to another country converts the days up to 12, wrongly, and no others.
    if 0 < len(loose) < len(texts) and all(
        (d.day > 12) == (at in loose) for at, d in enumerate(days)
    ):
        cause = "{} is text while days up to 12 are dates, so those may have day and month swapped"
        refuse(min(loose), cause + "; export the file again")
    return days


def shown(label: object) -> str:
    """A period's label in a message."""
    return str(label).removesuffix(" 00:00:00")


def one_date(value: object, option: str, order: str | None, last: bool = False) -> pd.Timestamp:
    """The date that an option gives. Of a year, a month or a week: its first day, or its `last`."""

    def refuse(_: int, cause: str) -> None:
        raise InputError(f"{option}: {cause.replace('{}', repr(text))}")

    text = str(value).strip()
    if _YEAR.fullmatch(text):
        return pd.Timestamp(f"{text}-12-31" if last else f"{text}-01-01")
    _, days, step, _ = read_periods([text], refuse, order, None)[1]
    if days is None:
        raise InputError(f"{option}: {text!r} is not a date such as 2024-01-31")
    step = step or ("day" if _is_day(text) else "month")
    return days[0].to_period(step[0].upper()).end_time.normalize() if last else days[0]
