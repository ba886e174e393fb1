"""A table of text under its header, which remembers where each cell was in its file."""

import re
import warnings
from collections.abc import Callable, Collection, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from substock.errors import InputError, suggestion
from substock.names import heading, matcher, tidy, unknown_product
from substock.tables.grid import Block, Grid, Speller, columns_of
from substock.wording import counted, quoted

_TOTAL = re.compile(
    r"(?:(?:grand |sub-? ?)?totals?|sum|summe|gesamt(?:summe|ergebnis)?|totaal|totale|"
    r"total g[ée]n[ée]ral|average|итого|合計|合计):?",
    re.IGNORECASE,
).fullmatch
_SUBTOTAL = re.compile(r".* total|total .*", re.IGNORECASE).fullmatch


class Column(NamedTuple):
    """Cells as `values[codes]`, so that each distinct text is stored and parsed once."""

    codes: np.ndarray
    values: np.ndarray

    def map(self, function: Callable[[str], object], dtype: type = object) -> np.ndarray:
        """`function` of each cell."""
        return np.fromiter(map(function, self.values), dtype, len(self.values))[self.codes]

    def filled(self) -> np.ndarray:
        """Which cells are not empty."""
        return (self.values != "")[self.codes]

    def only(self, where: np.ndarray) -> "Column":
        """The marked rows, without the texts that none of them holds."""
        codes, kept = pd.factorize(self.codes[where])
        return Column(codes.astype(np.int32), self.values[kept])


@dataclass
class Sheet:
    """The header and the first rows are there at once; the rest after `load`.

    `rows` are the rows' numbers as a spreadsheet shows them, each in the file `files[origins]`.
    `columns` keeps those that have been asked for; one put there stands in for the file's own.
    """

    source: Grid
    header_row: int
    header: list[str]
    speller: Speller
    decimal: str | None
    files: list[str]
    loader: Callable[["Sheet"], None] | None
    headless: bool
    blocks: list[Block] = field(init=False)
    rows: np.ndarray = field(init=False)
    origins: np.ndarray = field(init=False)
    columns: dict[int, Column] = field(init=False)
    lines: int = 0  # below the header, and not blank
    left_out: int = 0
    used: set[int | None] = field(default_factory=set)

    def load(self) -> "Sheet":
        """Read the body, if that is still to do."""
        loader, self.loader = self.loader, None
        if loader:
            loader(self)
        return self

    def cells(self, columns: Sequence[int], edit: Callable[[Block], Block] | None = None) -> Column:
        """Several columns at once: `codes` is rows x columns. `edit` changes the bytes first."""
        if not len(columns) or not self.rows.size:
            return Column(np.zeros((self.rows.size, len(columns)), int), np.zeros(0, object))
        arrays = (columns_of(block, len(self.header), columns) for block in self.blocks)
        chunks = pa.chunked_array(map(edit, arrays) if edit else arrays).dictionary_encode().chunks
        try:
            values = chunks[-1].dictionary.cast(pa.string()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            texts = (self.speller(cell).strip() for cell in chunks[-1].dictionary.to_pylist())
            values = np.array(list(texts), object)
        return Column(_by_rows((chunk.indices for chunk in chunks), len(columns), np.int32), values)

    def column(self, at: int) -> Column:
        """One column."""
        if at not in self.columns:
            codes, values = self.cells([at])
            self.columns[at] = Column(codes.ravel(), values)
        return self.columns[at]

    def cell(self, at: int, column: int) -> str:
        """The text in the table's row `at`."""
        return self.only(np.arange(self.rows.size) == at).column(column).values[0]

    def combinations(self, columns: Sequence[int]) -> tuple[np.ndarray, list[tuple[str, ...]]]:
        """Each row's position among the distinct tuples that the columns hold, and those."""
        parts = list(map(self.column, columns))
        codes = parts[0].codes if parts else np.zeros(self.rows.size, np.int32)
        for part in parts[1:]:
            codes = pd.factorize(codes.astype(np.int64) * len(part.values) + part.codes)[0]
        sample = np.zeros(codes.max(initial=-1) + 1, int)
        sample[codes] = np.arange(codes.size)
        texts = (part.values[part.codes[sample]] for part in parts)
        return codes, list(zip(*texts, strict=True)) if parts else [()]

    def filled(self) -> np.ndarray:
        """Rows x columns: which cells are not empty."""
        return _by_rows((compute.not_equal(b, b"") for b in self.blocks), len(self.header), bool)

    def place(self, column: int | None = None, at: int | None = None) -> str:
        """Where a cell is; without `at`, in the header."""
        file = self.source.name if at is None else self.files[self.origins[at]]
        place = f"{file}, row {self.header_row if at is None else self.rows[at]}"
        return place + ("" if column is None else f", column {self.header[column] or column + 1!r}")

    def fault(self, cause: str, column: int | None = None, at: int | None = None) -> InputError:
        """An error that names the cell."""
        if "#FORMULA NEVER" in cause:
            cause = "the formula was NEVER CALCULATED; open the workbook in a spreadsheet and save"
        return InputError(f"{self.place(column, at)}: {cause}")

    def refuse(self, where: np.ndarray, columns: int | Sequence[int], cause: str) -> None:
        """Raise `cause` for the first marked cell of one column or several; `{}` is its text."""
        if where.any():
            among, at = np.argwhere(where.reshape(len(where), -1).T)[0]
            column = int(np.ravel(columns)[among])
            raise self.fault(cause.replace("{}", repr(self.cell(at, column))), column, at)

    def account(self, more: str = "") -> str:
        """How many lines there were, and how many of them were left out."""
        left_out = f"{self.left_out:,}" if self.left_out else "none"
        return f"{counted(self.lines, 'line')}{more}; {left_out} left out."

    def note(self, text: str) -> None:
        """Tell the user of something left out or assumed."""
        warnings.warn(f"{self.source.name}: {text}", stacklevel=3)

    def find(self, *names: str, skip: Collection[int | None] = ()) -> int | None:
        """The column under the first of `names` that is there."""
        headings = list(map(heading, self.header))
        for name in filter(headings.__contains__, map(heading, names)):
            found = [at for at, text in enumerate(headings) if text == name and at not in skip]
            if len(found) > 1:
                raise self.fault("the column is repeated", found[1])
            if found:
                return found[0]
        return None

    def require(self, name: str, *others: str, advice: str = "") -> int:
        """As `find`, for a column that must be there, and so is used."""
        column = self.find(name, *others)
        if column is None:
            self.speller.check(self.header, lambda _: self.place())
            near = suggestion(name, self.header)
            raise self.fault(f"no column {name!r} among {quoted(self.header)}{advice}{near}")
        self.used.add(column)
        return column

    def others(self, taken: Collection[int | None]) -> list[int]:
        """The file's columns but those `taken`."""
        width, taken = len(self.header) - (len(self.files) > 1), set(taken)
        return [at for at in range(width) if at not in taken]

    def unused(self) -> list[int]:
        """The columns that hold anything, but have not been `used`."""
        others = self.others(self.used)
        filled = np.flatnonzero(self.filled().any(axis=0)).tolist() if others else []
        return sorted({*others} & {*filled})

    def note_unused(self, advice: str = "") -> None:
        """Say which columns were not read."""
        if unused := [self.header[at] or at + 1 for at in self.unused()]:
            self.note(f"ignored the column{'s' * (len(unused) > 1)} {quoted(unused)}{advice}")

    def only(self, where: np.ndarray) -> "Sheet":
        """The marked rows."""
        width = len(self.header)
        marks = np.split(where, np.cumsum([len(block) // width for block in self.blocks]))
        pairs = [(b, mark) for b, mark in zip(self.blocks, marks, strict=False) if mark.any()]
        part = copy(self)
        part.blocks = [b if mark.all() else b.filter(np.tile(mark, width)) for b, mark in pairs]
        part.rows, part.origins = self.rows[where], self.origins[where]
        part.columns = {at: column.only(where) for at, column in self.columns.items()}
        return part

    def drop(self, where: np.ndarray, what: str = "") -> None:
        """Leave out the marked rows, with a note if there is a word for `what` they are."""
        if where.any():
            if what:
                rows = self.rows[where].tolist()
                self.note(f"skipped row{'s' * (len(rows) > 1)} {quoted(rows)} ({what})")
            self.left_out += int(where.sum())
            vars(self).update(vars(self.only(~where)))

    def totals(
        self, keys: Sequence[int], names: Iterable[str], groups: Collection[int] = ()
    ) -> np.ndarray:
        """The rows that say "Total" in a key column, or elsewhere while a key is empty.

        One of `names` is never a total: a shop may well sell a product called Total. The
        `groups` are not searched for the like of "March total", since a store may be Total Wine.
        """
        known = matcher(names)

        def says_total(text: str, loosely: bool = True) -> bool:
            return bool(_TOTAL(text) or (loosely and _SUBTOTAL(text))) and known(text) is None

        found = np.zeros(self.rows.size, bool)
        keyless = np.full(self.rows.size, not keys)
        for key in keys:
            found |= self.column(key).map(partial(says_total, loosely=key not in groups), bool)
            keyless |= ~self.column(key).filled()
        if keyless.any():
            cells = self.only(keyless).cells(range(len(self.header)))
            found[keyless] |= cells.map(says_total, bool).any(axis=1)
        return found

    def check_spelling(self, column: int) -> None:
        """Refuse, or note, names whose code page is a guess."""
        codes, texts = cells = self.column(column)
        self.refuse(cells.map(lambda text: "\0" in text, bool), column, "binary data")
        self.speller.check(texts, lambda name: self.place(column, (texts == name)[codes].argmax()))

    def names(self, column: int, known: Collection[str] | None = None) -> np.ndarray:
        """A column of names, none empty; with `known`, spelt as they are there."""
        self.used.add(column)
        self.refuse(~self.column(column).filled(), column, "the cell is empty")
        names = self.column(column).map(tidy if known is None else matcher(known))
        if known is None or pd.isna(names).any():
            self.check_spelling(column)
            broken = self.column(column).map(lambda text: text.startswith("#FORMULA NEVER"), bool)
            self.refuse(broken, column, "{}")
        for at in np.flatnonzero(pd.isna(names))[:1]:
            raise self.fault(unknown_product(self.cell(at, column), known or ()), column, at)
        return names


def _by_rows(arrays: Iterable[pa.Array], width: int, kind: type) -> np.ndarray:
    parts = [array.to_numpy(zero_copy_only=False).reshape(width, -1).T for array in arrays]
    return np.concatenate([np.zeros((0, width), kind), *parts])
