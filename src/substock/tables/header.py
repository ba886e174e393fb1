"""Find the table in a grid: its header, its rows, and what among them is not data."""

import re
import warnings
from collections.abc import Collection
from functools import partial
from statistics import median_low
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute

from substock.dates import is_date, is_period
from substock.errors import InputError
from substock.files import File
from substock.names import UNIT, heading, tidy
from substock.tables.container import MOST_CELLS, MOST_ROWS, Container
from substock.tables.grid import Block, Grid, Speller, block_of, columns_of
from substock.tables.options import Options
from substock.tables.sheet import Column, Sheet
from substock.tables.text import text_grids
from substock.wording import quoted

_BINARY = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")  # XLSX or ODS, XLS, Parquet
_WORDS = re.compile(r"[^\W\d]{2}:? [^\W\d]{2}").search
_FIGURE = re.compile(r"[^\w]*\d[\W\d]*(?:T[\W\d]+Z?)?").fullmatch  # a number, a date or a time
_YEAR = re.compile(r"(?:19|20)\d\d").fullmatch
_UNITS_CELL = re.compile(rf"[(\[]?(?:{UNIT}|-?)[)\]]?", re.IGNORECASE).fullmatch


class _Table(NamedTuple):
    """A grid and its header, which is empty text where the file has none."""

    grid: Grid
    skip: int
    header: list[str]
    score: tuple[int, int, int]  # names found, width, rows that fit


def read_sheet(
    file: File, role: str, words: Collection[str], names: Collection[str], options: Options
) -> Sheet:
    """The table whose header has most of the column names `words` and the products' `names`.

    Several files are stacked, with the name of each in a last column, `file`. If the table has
    all of the several columns that --product names, they are joined into one.
    """
    words = [*words, *options.by, *options.date, *options.product]
    words += filter(None, [options.quantity, options.weights])
    speller, container = Speller(options.encoding, [*words, *names]), Container(file, role)
    known = set(map(heading, words)), set(map(heading, names))
    tables = []
    for name, data in container:
        if data.startswith(_BINARY):
            from substock.tables.workbook import binary_grids

            grids = binary_grids(name, data, container)
        else:
            grids = text_grids(name, data, speller)
        tables.append(_best(name, role, [_find_header(grid, *known) for grid in grids]))
    tables = _alike(file, tables)
    grid, skip, header, _ = tables[0]
    if not header:
        raise InputError(f"{grid.name}: the file is empty")
    titles = list(header) if any(header) else [str(at + 1) for at in range(len(header))]
    if len(tables) > 1:
        others = {heading(text): text for table in tables[::-1] for text in table.header if text}
        own = set(map(heading, titles))
        titles += [text for key, text in others.items() if key not in own]
        titles.append("file name" if "file" in others else "file")
    files = [table.grid.name for table in tables]
    sheet = Sheet(grid, skip or 1, titles, speller, options.decimal, files, None, not any(header))
    if any("".join(row).strip() for row in grid.head[: max(skip - 1, 0)]):
        sheet.note(f"took row {skip} as the header, and skipped what is above it")
    parts = [at for name in options.product if (at := sheet.find(name)) is not None]
    if len(parts) == len(options.product) > 1:
        sheet.header = ["" if at in parts else text for at, text in enumerate(titles)]
        sheet.header[parts[0]], sheet.used = ",".join(options.product), set(parts[1:])
    read = partial(_read, tables, titles, parts if sheet.used else [])
    read(sheet, whole=False)
    sheet.loader = read
    return sheet


def _find_header(grid: Grid, words: set[str], names: set[str]) -> _Table:
    """The row that names most columns. A row of data may hold known names, but beside figures."""
    head = [[text.strip() for text in row] for row in grid.head]
    widths = [max((at + 1 for at, text in enumerate(row) if text), default=0) for row in head]
    usual = median_low([width for width in widths if width] or [0])
    best, top, in_data = (0, 0), 0, False
    for at, row in enumerate(head if grid.has_titles else head[:1]):
        cells = set(filter(None, row))
        figures = set(filter(_FIGURE, cells))
        said = set(map(heading, cells - figures))
        titles, named, codes = len(said & words - names), len(said & names), len(figures & names)
        # A header is wider than the titles above it, and comes before any full row of figures.
        leading = widths[at] > max(widths[:at], default=0) and not in_data
        if len(figures) > codes:  # such as "tea, 4, units"
            plausible = titles and not in_data and (leading or titles > 1 or named + codes != 1)
        else:
            plausible = leading or titles > in_data or (named > 1 and not codes)
        found = titles + named + codes if plausible else 0
        if leading and 2 * sum(map(is_period, row[:40])) >= max(min(widths[at], 40), 4):
            found += 2  # periods across the columns
        if found < 2 and 2 * widths[at] < usual:
            continue
        if found > best[0] or (not best[0] and not in_data and len(cells) > best[1]):
            best, top = (found, len(cells)), at
        stray = not all(text in names or _YEAR(text) for text in figures)
        in_data |= stray and widths[at] >= usual and len(cells) > 1
    header = [tidy(text) for text in head[top]] if any(widths) else []
    score = (*best, sum(width <= len(header) for width in widths[top:]))

    def is_name(text: str) -> bool:
        return heading(text) in names and not _FIGURE(text)

    # There is no header if a date or a product in it has its like below it.
    below = [row for row in head[top + 1 : top + 4] if len(row) == len(header) and any(row)]
    for at, text in enumerate(header if grid.has_titles and best[0] < 2 < len(header) + 1 else ()):
        like = is_date if is_date(text) else is_name
        if like(text) and any(like(row[at]) for row in below or [header] * is_date(text)):
            return _Table(grid, top, [""] * len(header), score)
    year = ""  # a pivot table writes each year once, above its months
    for at, above in enumerate(head[top - 1][: len(header)] if top else ()):
        year = above or year
        if _YEAR(year) and header[at] and is_period(f"{header[at]} {year}"):
            header[at] += f" {year}"
    return _Table(grid, top + 1, header, score)


def _best(name: str, role: str, readings: list[_Table]) -> _Table:
    """The separator or the sheet that reads best."""
    if not readings:
        raise InputError(f"{name}: the workbook has no visible sheet")
    best, *others = sorted(readings, key=lambda table: table.score, reverse=True)
    found = best.score[0]
    rivals = [t.grid.name for t in (best, *others) if t.score[0] >= min(found, 2) and t.score[1]]
    if best.grid.separator is None and len(rivals) > 1:
        if others[0].score[0] == found:
            raise InputError(f"{name}: which sheet holds the {role}? Name one of {quoted(rivals)}")
        note = f"took this sheet for the {role}, of {quoted(rivals)}"
        warnings.warn(f"{best.grid.name}: {note}", stacklevel=2)
    return best


def _alike(file: File, tables: list[_Table]) -> list[_Table]:
    """The files that are parts of one table. Any other table among them is refused."""
    if len(tables) == 1:
        return tables
    model = max(tables, key=lambda table: table.score[0])
    kept, skipped, ours = [], [], {heading(text) for text in model.header if not is_period(text)}
    for table in tables:
        theirs = {heading(text) for text in table.header if not is_period(text)}
        fits = 2 * len(ours & theirs) > max(len(ours), len(theirs)) or ours == theirs
        if fits and (any(table.header) or len(table.header) == len(model.header)):
            kept.append(table)
        elif table.score[0] or (table.score[1] > 1 and not table.grid.name.endswith(".txt")):
            raise InputError(
                f"{file}: {table.grid.name} has other columns than {model.grid.name}. Name the "
                "files to read, as in 'exports/sales*.csv' or exports.zip#sales.csv"
            )
        else:
            skipped.append(table.grid.name)
    if skipped:
        warnings.warn(f"{file}: found no table in {quoted(skipped)}", stacklevel=2)
    return kept


def _read(
    tables: list[_Table], titles: list[str], joined: list[int], sheet: Sheet, whole: bool = True
) -> None:
    """Fill the sheet with the rows of every file, or with the first rows of the first."""
    # The header is looked for again in the column with the fewest different cells so far.
    named = [at for at, text in enumerate(tables[0].header[:20]) if text and whole]
    plainest = min(named, key=lambda at: len(sheet.cells([at]).values), default=None)
    sheet.blocks, sheet.columns, rows, cells, width = [], {}, [], 0, len(titles)
    for grid, skip, header, _ in tables if whole else tables[:1]:
        start, head = cells, [block_of(grid.head[skip:], len(header))]
        for block in grid.body(skip, len(header)) if whole else head:
            if len(tables) > 1:
                block = _aligned(block, header, tables[0].header, titles, grid.name)
            try:
                block = compute.utf8_trim_whitespace(block.cast(pa.string()))
            except pa.ArrowInvalid:
                block = compute.ascii_trim_whitespace(block.view(pa.string()))
            if (cells := cells + len(block)) > min(MOST_CELLS, MOST_ROWS * width):
                limits = f"{MOST_ROWS:,} rows or {MOST_CELLS:,} cells"
                raise InputError(f"{grid.name}: over the limit of {limits}")
            if len(block):
                sheet.blocks.append(block.view(pa.binary()))
        rows.append(np.arange((cells - start) // width, dtype=np.int32) + skip + 1)
        sheet.source.typed |= grid.typed
    sheet.rows = np.concatenate(rows)
    sheet.origins = np.repeat(np.arange(len(rows), dtype=np.int32), list(map(len, rows)))
    if whole:
        sheet.source.body = lambda skip, width: iter(())  # lets go of the file's bytes
        _drop_clutter(sheet, tables[0].header, plainest)
    if joined:
        codes, parts = sheet.combinations(joined)
        names = ["/".join(part) if all(part) else "" for part in parts]
        sheet.columns[joined[0]] = Column(codes, np.array(names, object))


def _aligned(
    block: Block, header: list[str], model: list[str], titles: list[str], name: str
) -> Block:
    """A file's columns in the order of `titles`: empty where it lacks one, and last its name."""
    own, width = {heading(text): at for at, text in enumerate(header) if text}, len(header)
    order = [own.get(heading(text), width) for text in titles[:-1]] + [width + 1]
    if header == model:  # with the columns that have no heading
        order[:width] = range(width)
    stem = re.sub(r"(\.[a-z]\w*)+(#.*)?$", "", re.split(r"[/\\]|(?<=zip)#", name)[-1])
    more = block_of([[b"", stem.encode(errors="replace")]] * (len(block) // width), 2)
    return columns_of(pa.concat_arrays([block, more]), width + 2, order)


def _drop_clutter(sheet: Sheet, header: list[str], plainest: int | None) -> None:
    """Blank rows, comments, the header again, a row of units, and remarks below the table."""
    width = len(sheet.header) - (len(sheet.files) > 1)
    filled = sheet.filled()[:, :width]
    counts = filled.sum(axis=1, dtype=np.int32)
    clutter, wordy = counts == 0, counts == 0
    lone = sheet.only(counts == 1).column(0)
    clutter[counts == 1] = lone.map(lambda text: text.startswith(("# ", "```")), bool)
    wordy[counts == 1] = lone.map(lambda text: bool(_WORDS(text)), bool)
    if plainest is not None and not all(name.isdigit() for name in header if name):
        again = sheet.column(plainest).map(lambda text: tidy(text) == header[plainest], bool)
        cells = sheet.only(again).cells(range(len(header))).map(tidy)
        clutter[again] |= (cells == np.array(header, object)).all(axis=1)
    remarks = np.zeros(counts.size, bool)
    for end in [*np.flatnonzero(np.diff(sheet.origins)) + 1, counts.size][: counts.size]:
        start = np.searchsorted(sheet.origins, sheet.origins[end - 1])
        for last in start + np.flatnonzero(counts[start:end] > 1)[-1:] + 1:
            remarks[last:end] = np.maximum.accumulate(wordy[last:end])
    if not clutter.all():
        first = sheet.only(np.arange(counts.size) == clutter.argmin()).cells(range(width))
        remarks[clutter.argmin()] |= all(map(_UNITS_CELL, first.values))
    sheet.drop(clutter)
    sheet.lines, sheet.left_out = sheet.rows.size, 0
    sheet.drop(remarks[~clutter], "units or remarks")
    # Under a header that ends in a comma, an unquoted 1,5 shifts its row without lengthening it.
    spare = max((at + 1 for at, text in enumerate(header) if text), default=len(header))
    if sheet.source.separator == "," and spare < len(header) and not filled[~clutter, spare].all():
        shifted = sheet.column(spare).map(str.isdigit, bool)
        sheet.refuse(shifted, spare, "{} has no heading. A cell that holds ',' needs quotes")
