"""Find the table in a grid: its header, its rows, and what among them is not data."""

import re
import warnings
from collections.abc import Collection, Sequence
from functools import partial
from statistics import median_low
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute

from substock.checks import choice
from substock.errors import InputError
from substock.files import File
from substock.tables.container import MOST_CELLS, MOST_ROWS, ZIP, Container
from substock.tables.dates import is_date, is_period
from substock.tables.grid import Grid, Speller, block_of
from substock.tables.names import UNIT, heading, listed, tidy
from substock.tables.sheet import Sheet
from substock.tables.text import text_grids

_WORDS = re.compile(r"[^\W\d]{2}:? [^\W\d]{2}").search
_FIGURE = re.compile(r"[^\w]*\d[\W\d]*(?:T[\W\d]+Z?)?").fullmatch  # a number, a date or a time
_UNITS_CELL = re.compile(rf"[(\[]?(?:{UNIT}|-?)[)\]]?", re.IGNORECASE).fullmatch


class _Table(NamedTuple):
    """A grid and its header, which is empty text where the file has none."""

    grid: Grid
    skip: int
    header: list[str]
    score: tuple[int, int, int]  # names found, width, rows that fit


def read_sheet(
    file: File,
    role: str,
    words: Collection[str],
    names: Collection[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    product: Sequence[str] = (),
) -> Sheet:
    """The table whose header has most of the column names `words` and the products' `names`.

    Several files are stacked, with the name of each in a last column, `file`. If the table has
    all of several columns `product`, they are joined into one of that name.
    """
    choice(decimal, "--decimal", [None, "point", "comma"])
    speller, container = Speller(encoding, [*words, *product, *names]), Container(file, role)
    known = {heading(word) for word in (*words, *product)}, set(map(heading, names))
    tables = []
    for name, data in container:
        if data.startswith((ZIP, b"\xd0\xcf\x11\xe0", b"PAR1")):
            from substock.tables.workbook import parquet_grid, workbook_grids

            if data.startswith(b"PAR1"):
                grids = [parquet_grid(name, data, container)]
            else:
                sheet_name = container.part if ".zip#" not in name.lower() else None
                grids = workbook_grids(name, data, sheet_name, role)
        else:
            grids = text_grids(name, data, speller)
        tables.append(_best(name, role, [_find_header(grid, *known) for grid in grids]))
    tables = _alike(file, tables)
    grid, skip, header, _ = tables[0]
    if not header:
        raise InputError(f"{grid.name}: the file is empty")
    if any("".join(row).strip() for row in grid.head[: max(skip - 1, 0)]):
        warnings.warn(
            f"{grid.name}: took row {skip} as the header, and skipped what is above it",
            stacklevel=2,
        )
    titles = header if any(header) else [str(at + 1) for at in range(len(header))]
    if len(tables) > 1:
        others = {heading(text): text for table in tables[::-1] for text in table.header if text}
        own = set(map(heading, titles))
        titles = [*titles, *(text for key, text in others.items() if key not in own), "file"]
        titles[-1] += " name" * ("file" in others)
    files, none = [table.grid.name for table in tables], np.zeros(0, np.int32)
    sheet = Sheet(grid, skip or 1, titles, speller, decimal, [], none, none, files)
    _fill(sheet, tables[:1], whole=False)
    sheet.loader, sheet.headless = partial(_fill, tables=tables), not any(header)
    parts = [at for name in product if (at := sheet.find(name)) is not None]
    if len(parts) == len(product) > 1:
        sheet.joined[parts[0]] = parts
        sheet.header = ["" if at in parts else text for at, text in enumerate(titles)]
        sheet.header[parts[0]] = "product"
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
        said = {heading(text) for text in cells - figures}
        titled, named = len(said & words - names), len(said & names)
        codes = len(figures & names)
        first = widths[at] > max(widths[:at], default=0) and not in_data
        found = titled + named + codes
        if len(figures) > codes:
            found *= bool(titled) and not in_data
        elif not first and not (titled > in_data or (named > 1 and not codes)):
            found = 0
        if first and 2 * sum(map(is_period, cells)) > len(cells) > 1:
            found += 2  # periods across the columns
        if found < 2 and 2 * widths[at] < usual:
            continue
        if found > best[0] or (not best[0] and not in_data and len(cells) > best[1]):
            best, top = (found, len(cells)), at
        in_data |= len(figures) > codes and widths[at] >= usual and len(cells) > 1
    header = [tidy(text) for text in head[top]] if any(widths) else []
    below = [row for row in head[top + 1 : top + 4] if len(row) == len(header) and any(row)]
    score = (*best, sum(width <= len(header) for width in widths[top:]))
    if grid.has_titles and best[0] < 2 and len(header) > 1:
        for at, text in enumerate(header):
            like = is_date if is_date(text) else lambda t: heading(t) in names and not _FIGURE(t)
            if like(text) and any(like(row[at]) for row in below or [header] * is_date(text)):
                return _Table(grid, top, [""] * len(header), score)
    if top and any(re.fullmatch(r"(19|20)\d\d", text) for text in head[top - 1]):
        year = ""  # a pivot table writes each year once, above its months
        for at, above in enumerate(head[top - 1][: len(header)]):
            year = above or year
            if year.isdecimal() and is_period(header[at]) and is_period(f"{header[at]} {year}"):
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
            raise InputError(f"{name}: which sheet holds the {role}? Name one of {listed(rivals)}")
        warnings.warn(
            f"{best.grid.name}: took this sheet for the {role}, of {listed(rivals)}", stacklevel=2
        )
    return best


def _alike(file: File, tables: list[_Table]) -> list[_Table]:
    """The files that are parts of one table. Any other table among them is refused."""
    if len(tables) == 1:
        return tables
    model = max(tables, key=lambda table: table.score[0])
    kept, skipped = [], []
    for table in tables:
        ours, theirs = (
            {heading(text) for text in t.header if not is_period(text)} for t in (model, table)
        )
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
        warnings.warn(f"{file}: found no table in {listed(skipped)}", stacklevel=2)
    return kept


def _fill(sheet: Sheet, tables: list[_Table], whole: bool = True) -> None:
    """Read the rows of every file, or only its first ones, with the columns in the same order."""
    blocks, rows, origins, cells = [], [], [], 0
    titles = {heading(text): at for at, text in enumerate(sheet.header)}
    titles |= {heading(text): at for at, text in enumerate(tables[0].header)}
    for origin, (grid, skip, header, _) in enumerate(tables):
        width, done, same = len(header), skip, header == tables[0].header
        # A column that this file lacks points past its own, at empty cells; then comes its name.
        order = np.full(len(sheet.header), width)
        for at, text in enumerate(header):
            if same or heading(text) in titles:
                order[at if same else titles[heading(text)]] = at
        order[-1] = width + 1 if len(sheet.files) > 1 else order[-1]
        stem = re.sub(r"(\.[a-z]\w*)+(#.*)?$", "", re.split(r"[/\\]|(?<=zip)#", grid.name)[-1])
        for block in grid.body(skip, width) if whole else [block_of(grid.head[skip:], width)]:
            height = len(block) // width
            if len(sheet.files) > 1:
                more = pa.array(
                    [b""] * height + [stem.encode(errors="replace")] * height, pa.binary()
                )
                places = order[:, None] * height + np.arange(height)
                block = pa.concat_arrays([block, more]).take(places.ravel())
            try:
                block = compute.utf8_trim_whitespace(block.cast(pa.string()))
            except pa.ArrowInvalid:
                block = compute.ascii_trim_whitespace(block.view(pa.string()))
            if (cells := cells + len(block)) > min(MOST_CELLS, MOST_ROWS * len(order)):
                limits = f"{MOST_ROWS:,} rows or {MOST_CELLS:,} cells"
                raise InputError(f"{grid.name}: over the limit of {limits}")
            blocks += [block.view(pa.binary())] * (height > 0)
            rows.append(np.arange(done + 1, (done := done + height) + 1, dtype=np.int32))
            origins.append(np.full(height, origin, np.int32))
        sheet.source.typed |= grid.typed
    if whole:
        # The file's bytes are no longer needed.
        sheet.source.body = lambda skip, width: iter(())
        # Searching the column with the fewest different cells is the cheapest.
        named = [
            at for at, text in enumerate(tables[0].header[:20]) if text and at not in sheet.joined
        ]
        plainest = min(named, key=lambda at: len(sheet.cells([at]).values), default=None)
    sheet.blocks, sheet._columns = blocks, {}
    sheet.rows, sheet.origins = (
        np.concatenate([*a, np.zeros(0, np.int32)]) for a in (rows, origins)
    )
    if whole:
        _drop_clutter(sheet, tables[0].header, plainest)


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
    sheet.lines = sheet.rows.size
    sheet.drop(remarks[~clutter], "units or remarks")
    # Under a header that ends in a comma, an unquoted 1,5 shifts its row without lengthening it.
    spare = max((at + 1 for at, text in enumerate(header) if text), default=len(header))
    if (
        sheet.source.separator == ","
        and spare < len(header)
        and not sheet.column(spare).filled().all()
    ):
        shifted = sheet.column(spare).map(str.isdigit, bool)
        sheet.refuse(shifted, spare, "{} has no heading. A cell that holds ',' needs quotes")
