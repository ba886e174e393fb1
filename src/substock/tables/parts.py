"""A date that stands in several columns, such as year and month."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from substock.dates import YEAR, is_month, month_of
from substock.names import heading, plain
from substock.tables.sheet import Sheet

DATE_COLUMNS = ("date", "day", "night", "timestamp", "datetime", "period", "week", "month")
PARTS = {
    "year": "year|yr|fy|jahr|annee|ano|anno|jaar|rok",
    "quarter": "quarter|qtr|quartal|trimestre",
    "month": "month|yearmonth|yyyymm|mnth|monat|mois|mes|mese|maand|miesiac",
    "week": "week|wk|woche|kw|semaine|semana|settimana|tydzien",
    "period": "period|periode|periodo",
    "day": "day|day_of_month|tag|jour|dia|giorno|dag|dzien",
}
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
_FORMS = {"month": "-{:02}", "week": "-W{:02}", "quarter": "-Q{}", "month day": "-{:02}-{:02}"}
_WEEKDAYS = {"mon": "1", "tue": "2", "wed": "3", "thu": "4", "fri": "5", "sat": "6", "sun": "7"}
_RECENT_YEAR = re.compile(r"(19[89]|20[0-4])\d").fullmatch


def part_of(title: str) -> str | None:
    """The part of a date that a heading such as "Fiscal year" or "week_no" names."""
    text = plain(heading(re.sub("(?<=[a-z])(?=[A-Z])", "_", title)))
    for part, words in PARTS.items():
        shape = rf"(?:(?!.*(?:_of|per|last|prev|birth|model)_)\w*_)?(?:{words})"
        if re.fullmatch(shape + r"(?:_?(?:id|no\.?|nr\.?|num|number|name|of_year))?", text):
            return part
    return None


def find_parts(
    sheet: Sheet, first: dict[int, np.ndarray], taken: set[int | None]
) -> dict[str, int]:
    """The column of each part of a date, given the `first` cells of the columns to consider."""
    parts: dict[str, int] = {}
    for at in sorted(first, key=lambda at: len(sheet.header[at])):
        usual, part = heading(sheet.header[at]) in DATE_COLUMNS, part_of(sheet.header[at])
        if part and (usual or any(re.search(r"\d", t) or is_month(t) for t in first[at])):
            parts.setdefault(part, at)
    # Beside a plain "week", a "pay day" or a "launch month" is something else.
    bare = {p: at for p, at in parts.items() if re.match(PARTS[p], plain(sheet.header[at]))}
    if bare.keys() - {"year"}:
        parts = {part: at for part, at in parts.items() if part in bare or part == "year"}
    for at, texts in first.items() if parts and "year" not in parts else ():
        code = at in taken or re.search("store|shop|id$|code|n[or]$", heading(sheet.header[at]))
        if not code and len(texts) and all(map(_RECENT_YEAR, texts)):
            return parts | {"year": at}
    return parts


def join_parts(parts: dict[str, Sequence[str]]) -> tuple[list[str], np.ndarray]:
    """One text a period, from the cells of each part; and their order in time."""
    if "day" in parts and plain(parts["day"][0])[:3] in _WEEKDAYS and len(parts) > 1:
        names = [plain(text)[:3] for text in parts.pop("day")]
        if "week" in parts:
            parts["weekday"] = [_WEEKDAYS.get(name, name) for name in names]
    for texts in list(parts.values()):  # the year may stand inside another part
        years = [found[0] for found in map(YEAR.search, texts) if found]
        if len(years) == len(texts):
            parts.setdefault("year", years if len(parts) > 1 else texts)
    if "year" in parts and parts.keys() & {"month", "week"}:
        parts.pop("period", None)
    numbers = {part: [_number(part, text) for text in texts] for part, texts in parts.items()}
    chain = [next(part for part in _WITHIN if part in parts)]
    for part in chain:  # from the finest part up, as far as the chain grows
        largest = max(numbers[part])
        chain += [up for up, most in _WITHIN[part].items() if up in parts and largest <= most][:1]
    if len(chain) == 1:
        finest = max([parts[chain[0]], *parts.values()], key=lambda texts: len(set(texts)))
        return list(finest), np.arange(len(finest))
    downward = chain[::-1]
    joined = [" ".join(row) for row in zip(*map(parts.__getitem__, downward), strict=True)]
    for at, (year, *rest) in enumerate(zip(*map(numbers.__getitem__, downward), strict=True)):
        if downward[0] == "year" and min(year, *rest) >= 0:
            year, form = year + 2000 * (year < 100), " ".join(downward[1:])
            if form == "week weekday":
                days = timedelta(weeks=rest[0] - 1, days=rest[1] - 1)
                joined[at] = str(date.fromisocalendar(year, 1, 1) + days)
            elif form in _FORMS:
                joined[at] = str(year) + _FORMS[form].format(*rest)
    return joined, np.lexsort([numbers[part] for part in chain])


def _number(part: str, text: str) -> int:
    """The number in a cell such as "Q2", "W5 2024" or "March"; -1 if there is none."""
    text = text if part == "year" or len(text) < 5 else YEAR.sub("", text).strip("-/ ")
    digits = re.fullmatch(r"\D*(\d+)(?:\.0+)?\D*", text)
    return (part == "month" and month_of(text)) or (int(digits[1]) if digits else -1)
