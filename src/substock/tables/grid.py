"""Cells of text, whatever kind of file they came from; and the code page that spells them."""

import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import chain
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from substock.dates import EPOCH
from substock.errors import InputError
from substock.names import fold

HEAD_ROWS = 100  # searched for the header

# Some rows of a table, as one Arrow array of bytes: all of the first column, then the second, ...
Block: TypeAlias = pa.Array

_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
# Another code page read as Western shows runs of accented letters, or symbols inside words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[^\W\d][¡-¦¨¯±³¶¸¹¼-¿ƒ†‡ˆ‰‹›˜]|[£¥¯³¹¿ƒ‚][a-z]{2}|\ufffd")


@dataclass
class Grid:
    """One way to see a file as rows: a separator for text, or a sheet of a workbook.

    `head` holds the first rows. `body(skip, width)` reads all but the first `skip`, and is called
    only once the header has been found sound.
    """

    name: str
    head: list[list[str]]
    body: Callable[[int, int], Iterator[Block]]
    separator: str | None = None
    # Fractions that the file stores as numbers, and so cannot be misread.
    typed: set[str] = field(default_factory=set)
    epoch: date = EPOCH
    has_titles: bool = True  # whether the header may be any row but the first


def block_of(rows: Sequence[Sequence[str | bytes]], width: int) -> Block:
    """Rows cut or padded to `width`."""
    even = (row if len(row) == width else [*row, *[""] * width][:width] for row in rows)
    return by_columns(pa.array(list(chain.from_iterable(even)), pa.binary()), width)


def by_columns(cells: pa.Array, width: int) -> Block:
    """Cells that are given row by row."""
    return cells.take(np.arange(len(cells)).reshape(-1, width or 1).T.ravel())


def columns_of(block: Block, width: int, columns: Sequence[int]) -> Block:
    """Some of the `width` columns of a block."""
    height = len(block) // width
    if len(columns) == 1:
        return block.slice(columns[0] * height, height)
    return block.take((np.array(columns)[:, None] * height + np.arange(height)).ravel())


def first_rows(rows: Iterable[list[str]]) -> list[list[str]]:
    """Enough rows to find the header in; fewer, if they are very long."""
    head: list[list[str]] = []
    for row in rows:
        head.append(row)
        if len(head) >= min(HEAD_ROWS, 4 + 10_000 // (len(row) + 1)):
            break
    return head


class Speller:
    """Decodes cell by cell, so that the bytes of a column that is never read do not matter.

    UTF-8 comes first, then the code page that was chosen or that spells a known name. Failing
    that, a cell is read as Western and remembered, for `check` to judge if it is used as a name.
    """

    def __init__(self, chosen: str | None, names: Collection[str]) -> None:
        try:
            "a".encode("utf-8" if chosen is None else chosen)
        except (LookupError, TypeError, ValueError):
            raise InputError(f"--encoding: {chosen!r} is unknown; try cp1252 or cp1251") from None
        self.page = self.chosen = chosen
        self._telling = {fold(name) for name in names if not name.isascii()}
        self._doubtful: set[str] = set()

    def __call__(self, cell: bytes) -> str:
        try:
            return cell.decode()
        except UnicodeDecodeError:
            pages = _CODE_PAGES if self._telling and not self.page else ()
        spelt = (page for page in pages if fold(cell.decode(page, "replace")) in self._telling)
        self.page = self.page or next(spelt, None)
        text = cell.decode(self.page or "cp1252", "replace")
        if not self.page or "\ufffd" in text:
            self._doubtful.add(text.strip())
        return text

    def check(self, names: Collection[str], place: Callable[[str], str]) -> None:
        """Refuse names whose spelling is a guess, or note it if they look Western."""
        doubtful = [name for name in names if name in self._doubtful] if self._doubtful else []
        if not doubtful:
            return
        name = next(filter(_NOT_WESTERN.search, doubtful), doubtful[0])
        in_unicode = sum(not other.isascii() for other in names) > len(doubtful)
        if self.page:
            cause = f"not valid {self.page} text; check --encoding"
        elif in_unicode or re.search("Ã[¡-¿]", name):
            cause = "the file is UTF-8, but this cell is not; type it again"
        elif _NOT_WESTERN.search(name):
            cause = (
                f"{name!r} is not UTF-8, and the file does not say its code page. Name it, as in "
                "--encoding cp1250 (Central Europe), cp1251 (Cyrillic) or cp1252 (Western)"
            )
        else:
            note = f"read as Windows-1252, which gives {name!r}; if that is wrong, use --encoding"
            warnings.warn(f"{place(name)}: {note}", stacklevel=2)
            return
        raise InputError(f"{place(name)}: {cause}")
