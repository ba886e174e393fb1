"""CSV and its kin as a grid: by Arrow where the lines are regular, by `csv` where they are not."""

import codecs
import csv
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

import pyarrow as pa
from pyarrow import compute
from pyarrow import csv as arrow_csv

from substock.errors import InputError
from substock.tables.grid import Block, Grid, Speller, block_of, by_columns, first_rows

_BLOCK_BYTES = 2**22
_ARROW_COLUMNS = 500  # Arrow's parser pays for each column; beyond this, lines are only split
_LINE = re.compile(rb"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def text_grids(name: str, data: bytes, speller: Speller) -> list[Grid]:
    """The file as each separator would cut it."""
    codec = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    if codec is None and data[:200].count(0) > len(data[:200]) // 8:
        codec = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    if codec:
        data = data.decode(codec, "replace").encode()
    elif speller.chosen and b"|" in data and "\ufffd" in data[: 2**20].decode(errors="replace"):
        # In the East Asian code pages, half of a character can look like a bar.
        data = data.decode(speller.chosen, "replace").encode()
    if data[: 2**10].count(0) > 8 or data.startswith(b"%PDF"):
        raise InputError(f"{name}: binary data; is it CSV, a workbook or Parquet?")

    def head(separator: str) -> Iterator[list[str]]:
        with suppress(InputError):  # perhaps the wrong separator; if not, the body will say so
            for row, _ in _rows(name, data, separator, 0, 0):
                yield [cell if isinstance(cell, str) else speller(cell) for cell in row]

    return [Grid(name, first_rows(head(s)), partial(_body, name, data, s), s) for s in ",;\t|"]


def _rows(
    name: str, data: bytes, separator: str, start: int, done: int
) -> Iterator[tuple[Sequence[str | bytes], int]]:
    """Each row from the byte `start`, with the byte at which it ends. `done` rows came before."""
    end = start or len(codecs.BOM_UTF8) * data.startswith(codecs.BOM_UTF8)

    def lines() -> Iterator[str]:
        nonlocal end
        for line in _LINE.finditer(data, end):
            end = line.end()
            yield line[0].decode("latin-1")  # which keeps every byte

    try:
        # Without `strict`, a quote that is never closed swallows the rest of the file.
        for row in csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True):
            done += 1
            yield row if "".join(row).isascii() else [cell.encode("latin-1") for cell in row], end
    except csv.Error as error:
        cause = f"a quotation mark is not closed, or a cell is far too long ({error})"
        raise InputError(f"{name}, row {done + 1}: {cause}") from None


def _body(name: str, data: bytes, separator: str, skip: int, width: int) -> Iterator[Block]:
    start = max((end for _, end in islice(_rows(name, data, separator, 0, 0), skip)), default=0)
    done, noted = skip, False
    while start < len(data):
        line = _LINE.search(data, start + _BLOCK_BYTES)
        stop = line.end() if line else len(data)
        block = _regular(data[start:stop], separator, width)
        if block is None:
            rows: list[Sequence[str | bytes]] = []
            for row, end in _rows(name, data, separator, start, done):
                rows.append(row)
                if len(row) != width:
                    place = f"{name}, row {done + len(rows)}"
                    if any(cell.strip() for cell in row[width:]):
                        raise InputError(
                            f"{place}: {len(row)} cells, but the header has {width}. "
                            f"A cell that holds {separator!r} needs quotes"
                        )
                    if 1 < len(row) < width and any(row) and not noted:
                        noted, note = True, "fewer cells than the header; the last count as empty"
                        warnings.warn(f"{place}: {note}", stacklevel=2)
                if end >= stop or len(rows) * width > _BLOCK_BYTES:
                    break
            block, stop = block_of(rows, width), end
        start, done = stop, done + len(block) // width
        yield block


def _regular(piece: bytes, separator: str, width: int) -> Block | None:
    """The lines by Arrow, if each is one row of `width` cells with nothing odd in its quotes."""
    lines = piece.count(b"\n") + (not piece.endswith(b"\n"))
    if width > _ARROW_COLUMNS:
        rows = compute.split_pattern(pa.array(piece.splitlines()), separator)
        even = b'"' not in piece and (rows.value_lengths().to_numpy() == width).all()
        return by_columns(rows.flatten(), width) if even else None
    if lines * width > 2 * len(piece):  # Arrow would fill millions of blank lines with cells
        return None
    if b'"' in piece and (piece.count(b'"') % 2 or f'{separator} "'.encode() in piece):
        return None
    names = [str(at) for at in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(piece),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(piece)),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.binary())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != lines or b"\n" in table.columns[-1][-1].as_py():  # a quote spans lines
        return None
    return pa.concat_arrays([chunk for column in table.columns for chunk in column.chunks])
