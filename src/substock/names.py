"""Names of products and columns, as they are compared."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from functools import lru_cache

from substock.errors import suggestion

CURRENCY = r"[A-Z]{0,2}\$|[€£¥₹₽₩₺₪₫฿¤]|EUR|USD|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|INR|kr\.?|zł|Kč"
UNIT = rf"(?:{CURRENCY}|units?|pcs|pieces|each|per unit)(?: ?(?:/|per) ?unit)?"
_WITH_UNIT = re.compile(rf"\s*[(\[](?:{UNIT}|%)[)\]]$", re.IGNORECASE)


def tidy(text: str) -> str:
    """A name without invisible characters, which could also drive a terminal."""
    if text.isascii() and text.isprintable():
        return text.strip()
    text = re.sub("[\u200b\u2060\ufeff]", "", unicodedata.normalize("NFC", text))
    return re.sub("[\x00-\x1f\x7f-\xa0]+", " ", text).strip()


def fold(text: str) -> str:
    """A name as it is compared: in any case, with any spacing."""
    return " ".join(unicodedata.normalize("NFKC", tidy(text)).casefold().split())


def plain(text: str) -> str:
    """A word as it is looked up: in any case, and without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(2**16)
def heading(text: str) -> str:
    """A column name as it is compared: `On hand (units)` is `on_hand`."""
    text = _WITH_UNIT.sub("", tidy(text)) if ")" in text or "]" in text else text
    return fold(text).replace(" ", "_").replace("-", "_")


def matcher(names: Iterable[str]) -> Callable[[str], str | None]:
    """Find a text among `names`: exactly, or else in any case if that leaves one."""
    return _matcher(tuple(names))


@lru_cache(4)  # every table of a catalogue asks for the same names
def _matcher(names: tuple[str, ...]) -> Callable[[str], str | None]:
    exact = {tidy(name): name for name in names}
    folded: dict[str, str | None] = {}
    for name in exact.values():
        key = fold(name)
        folded[key] = None if key in folded else name

    def match(text: str) -> str | None:
        # A saved plan guards names against spreadsheets with an apostrophe.
        if text.startswith(("'-", "'=", "'+", "'@", "''")) and tidy(text[1:]) in exact:
            text = text[1:]
        return exact.get(text) or exact.get(tidy(text)) or folded.get(fold(text))

    return match


def nearest(text: str, known: Collection[str]) -> str:
    """A sentence that offers the product which was probably meant."""
    for name in known:
        if name.lstrip("0") == text.lstrip("0"):
            return f"; did you mean {name!r}? Spreadsheets drop zeros"
    return suggestion(text, known)


def unknown_product(text: str, known: Collection[str]) -> str:
    """The cause of an error."""
    return f"unknown product {text!r}{nearest(text, known)}"
