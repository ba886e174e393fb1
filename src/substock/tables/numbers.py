"""Numbers as people write them: 1,234.50 and 1.234,50 €, (5) and 5-."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from pyarrow import compute

from substock.checks import Floats
from substock.names import CURRENCY
from substock.tables.sheet import Sheet

LARGEST = 1e15  # beyond this a spreadsheet has lost digits
NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "-")
TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y", "wahr", "ja", "vrai", "oui", "verdadero", "si"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso"), 0.0),
}

_SIGNS = {"EUR": "€", "USD": "$", "US$": "$", "GBP": "£", "JPY": "¥", "INR": "₹", "kr.": "kr"}
_CURRENCY = re.compile(CURRENCY)
# 1€50 is not 150, and 5² is not 52.
_FALSE_DIGITS = re.compile(rf"\d ?(?:{CURRENCY}) ?\d|[²³¹¼-¾⁰-₉]").search
_SHAPES = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}})"
        rf"(?:{mark}(\d*))?([eE][-+]?\d+)?"
    ).fullmatch
    for mark, other in ((r"\.", ","), (",", r"\."))
}


def _readings(text: str, percent: bool) -> tuple[float, float]:
    """The value with a decimal point, and with a decimal comma; NaN where that is no number."""
    if not re.search(r"\d", text) or _FALSE_DIGITS(text):
        return np.nan, np.nan
    text = unicodedata.normalize("NFKC", text).replace("−", "-").removeprefix("'")
    text, divisor = _CURRENCY.sub("", text, count=1).strip(), 1
    if percent and text.endswith("%"):
        text, divisor = text[:-1].strip(), 100
    text = re.sub(r"(?<=\d)([.,])-$", r"\1", text)  # 12,- is twelve euros even
    if signed := re.fullmatch(r"-(.*)|\((.*)\)|(.*)-", text):
        text, divisor = signed[signed.lastindex or 0], -divisor
    values = []
    for shape in _SHAPES.values():
        found = shape(text.removeprefix("+").strip())
        if found and (found[1] or found[2]):
            whole = re.sub(r"\D", "", found[1])
            values.append(float(f"0{whole}.{found[2] or 0}{found[3] or ''}") / divisor)
        else:
            values.append(np.nan)
    return values[0], values[1]


def read_numbers(sheet: Sheet, columns: Sequence[int], percent: bool = False) -> Floats:
    """Rows x columns, with NaN for a cell that is empty or no number.

    A cell such as 1,234 follows the decimal mark that the other cells show, then `--decimal`.
    """
    codes, texts = sheet.cells(columns)
    cells = pa.array(texts, pa.string())
    plain, grouped, fraction = (
        compute.match_substring_regex(cells, shape).to_numpy(zero_copy_only=False)
        for shape in (r"^-?\d+(\.\d+)?$", r"^-?[1-9]\d{0,2}\.\d{3}$", r"\.")
    )
    plain, both = plain & ~grouped, np.full((len(texts), 2), np.nan)
    both[plain] = cells.filter(plain).cast(pa.float64()).to_numpy()[:, None]
    both[fraction, 1] = np.nan
    first = None
    for code in np.flatnonzero(~plain):
        both[code] = _readings(texts[code], percent)
        if (sign := _CURRENCY.search(texts[code])) and not np.isnan(both[code]).all():
            currency = _SIGNS.get(sign[0], sign[0])
            if currency != (first := first or currency):
                sheet.refuse(codes == code, columns, f"{{}} is not in {first}, as others are")
    both[np.abs(both) >= LARGEST] = np.nan
    only = np.isnan(both[:, ::-1]) & ~np.isnan(both)
    if sheet.source.typed:
        typed = np.array([text in sheet.source.typed for text in texts], bool)
        both[typed, 1], only[typed] = np.nan, False
    shown = only.any(axis=0)  # whether some cell can be read only with a point; with a comma
    mark = ("point", "comma")[shown.argmax()] if shown.sum() == 1 else sheet.decimal
    unclear = np.abs(both[:, 0] - both[:, 1]) > 0
    doubtful = unclear[codes].any(axis=0) if mark is None and unclear.any() else np.zeros(0)
    for at in np.flatnonzero(doubtful).tolist():
        # Between commas 1.125 is a fraction, unless whole numbers nearby suggest a thousand.
        own = np.unique(codes[:, at])
        doubts = texts[own[unclear[own]]]
        hundreds = (both[own[~unclear[own]]] >= 100).any()  # 987 and then 1.234
        # A program that writes the fraction 1.040 does not write a bare 12.
        padded = any(text.endswith("0") for text in doubts) and (both[:, 0] == both[:, 1]).any()
        points = sheet.source.separator == "," and all("." in text for text in doubts)
        if not points or shown.any() or hundreds or padded:
            point, comma = both[codes[unclear[codes[:, at]].argmax(), at]]
            cause = f"is {point:g} with --decimal point, and {comma:g} with --decimal comma"
            sheet.refuse(unclear[codes[:, at]], columns[at], f"{{}} {cause}; say which")
    preferred, other = both[:, int(mark == "comma")], both[:, int(mark != "comma")]
    return (np.where(np.isnan(preferred), other, preferred) + 0.0)[codes]


def has_no_value(sheet: Sheet, columns: Sequence[int]) -> np.ndarray:
    """Rows x columns: which cells are empty, or say so as "n/a" does."""
    return sheet.cells(columns).map(lambda text: text.lower() in NO_VALUE, bool)


def read_values(sheet: Sheet, columns: Sequence[int], percent: bool) -> tuple[Floats, np.ndarray]:
    """As `read_numbers`, with true and false as 1 and 0; and which cells hold other text."""
    truths = sheet.cells(columns).map(lambda text: TRUTHS.get(text.lower(), np.nan), float)
    numbers = np.where(np.isnan(truths), read_numbers(sheet, columns, percent), truths)
    return numbers, np.isnan(numbers) & ~has_no_value(sheet, columns)


def strict_numbers(sheet: Sheet, columns: Sequence[int], percent: bool = False) -> Floats:
    """As `read_numbers`, but only an empty cell may be NaN."""
    numbers = read_numbers(sheet, columns, percent)
    sheet.used.update(columns)
    wrong = np.isnan(numbers) & sheet.filled()[:, list(columns)]
    sheet.refuse(wrong, columns, "{} is not a number")
    return numbers


def ends_in_sums(numbers: Floats) -> np.ndarray:
    """For each column, whether its last entry is the sum of the others, and is not zero."""
    if len(numbers) < 2:
        return np.zeros(numbers.shape[1], bool)
    sums = np.nansum(numbers[:-1], axis=0)
    return (sums != 0) & np.isclose(numbers[-1], sums, rtol=1e-4, atol=0)
