"""Workbooks (by calamine) and Parquet (by Arrow) as grids.

calamine reads an error cell as empty, trusts a formula's placeholder, and knows no number formats.
So a workbook's XML is mended before calamine sees it: those cells become the text that they show.
"""

import io
import re
import struct
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from functools import partial
from itertools import chain, islice
from typing import Any
from xml.etree import ElementTree

import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from substock.dates import EPOCH
from substock.errors import InputError, suggestion
from substock.tables.container import MOST_CELLS, ZIP, Container
from substock.tables.grid import HEAD_ROWS, Block, Grid, block_of, first_rows

UNCALCULATED = "#FORMULA NEVER CALCULATED"

_HEAD_BYTES = 2**21  # of a sheet's XML, to find its header in
_SHEET_CELLS = 50_000_000  # calamine holds the whole rectangle, empty cells included
_CELL = rb"<((?:\w+:)?)c( [^>]*?)?(?<!/)>"
_FORMULA = re.compile(_CELL + rb"\s*<\1f\b(?:[^>]*/>|[^<]*</\1f>)(.*?)</\1c>", re.DOTALL)
# The setting in XLSX, in ODS, and as the DATEMODE record of XLS.
_FROM_1904 = re.compile(rb'date1904="(?:1|true)"|null-date [^>]*"1904|\x22\0\x02\0\x01\0\x0e\0')

# The results of a FORMULA record that are an error and empty text, and numbers that stand for them.
_XLS_RESULTS = [(rb"\x02\0.\0\0\0", -(2.0**1000)), (rb"\x03\0{5}", -(2.0**1001))]
_STAND_INS = {_XLS_RESULTS[0][1]: "#ERROR", _XLS_RESULTS[1][1]: UNCALCULATED}


@contextmanager
def _reading(name: str, kind: str = "workbook") -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, Warning, KeyboardInterrupt, GeneratorExit):
        raise
    except BaseException as error:  # a damaged file can raise anything, even a panic of Rust's
        raise InputError(f"{name}: not a readable {kind} ({error})") from None


def binary_grids(name: str, data: bytes, container: Container) -> list[Grid]:
    """A Parquet file; or a workbook's sheet that is named, and failing that every visible one."""
    if data.startswith(b"PAR1"):
        return [_parquet_grid(name, data, container)]
    wanted, role = container.part if ".zip#" not in name.lower() else None, container.role
    with _reading(name, "XLSX, XLS or ODS workbook, or it has a password"):
        start, whole = _mended(name, data, _HEAD_BYTES)
        book = CalamineWorkbook.from_filelike(io.BytesIO(start))
        epoch = date(1904, 1, 1) if _FROM_1904.search(start) else EPOCH
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        titles = [sheet.name for sheet in sheets]
        named = [t for t in titles if t.strip().casefold() == (wanted or role).casefold()]
        if wanted and not named:
            near = suggestion(wanted, titles)
            raise InputError(f"{name}: no sheet {wanted!r} among {titles}{near}")

        def body(title: str, typed: set[str], skip: int, width: int) -> Iterator[Block]:
            with _reading(name):
                content = start if whole else _mended(name, data, -1)[0]
                opened = book if whole else CalamineWorkbook.from_filelike(io.BytesIO(content))
                rows = islice(_rows(opened, content, title, typed, name, skip), skip, None)
                while some := list(islice(rows, 1 + 2**18 // width)):
                    yield block_of(some, width)

        grids = []
        for title in named or [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]:
            typed: set[str] = set()
            head = first_rows(_rows(book, start, title, typed, name))
            label = f"{name}#{title}" if len(titles) > 1 else name
            grids.append(Grid(label, head, partial(body, title, typed), None, typed, epoch))
        return grids


def _rows(
    book: CalamineWorkbook, data: bytes, title: str, typed: set[str], name: str, noted: int = 2**30
) -> Iterator[list[str]]:
    """A sheet as text. Merged numbers are noted from the row `noted` on."""

    def text(value: Any) -> str:
        if type(value) is not float:
            return str(value)
        if value.is_integer():
            return _STAND_INS.get(value) or str(int(value))
        typed.add(repr(value))
        return repr(value)

    sheet = book.get_sheet_by_name(title)
    rows = sheet.to_python(skip_empty_area=False)
    merged = sheet.merged_cell_ranges
    for (top, left), (bottom, right) in _ods_merges(data, title) if merged is None else merged:
        if top < len(rows) and left < len(rows[top]):
            number = isinstance(value := rows[top][left], int | float)
            # Text is merged sideways to make a title, which must not turn into a header.
            for row in rows[top : bottom + 1]:
                row[left : right + 1] = [value, *[value if number else ""] * (right - left)]
            if number and top >= noted:
                noted, note = len(rows), f"the merged {text(value)} counts in each of its cells"
                warnings.warn(f"{name}, row {top + 1}: {note}", stacklevel=2)
    return (list(map(text, row)) for row in rows)


def _ods_merges(data: bytes, title: str) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    if b"-spanned=" not in data or not data.startswith(ZIP):
        return
    space = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
    root = ElementTree.fromstring(zipfile.ZipFile(io.BytesIO(data)).read("content.xml"))
    table = next(each for each in root.iter(f"{space}table") if each.get(f"{space}name") == title)
    top = 0
    for row in table.iter(f"{space}table-row"):
        left = 0
        for cell in row:
            down, across, times = (
                int(cell.get(f"{space}number-{what}", 1))
                for what in ("rows-spanned", "columns-spanned", "columns-repeated")
            )
            if down * across > 1:
                yield (top, left), (top + down - 1, left + across - 1)
            left += times
        top += int(row.get(f"{space}number-rows-repeated", 1))


def _mended(name: str, data: bytes, most: int) -> tuple[bytes, bool]:
    """The workbook with at most `most` bytes of each sheet, and whether that is all of it."""
    if not data.startswith(ZIP):
        # In XLS, an empty result is a placeholder unless a spreadsheet left its summary too.
        for result, number in _XLS_RESULTS[: 1 + ("Summary".encode("utf-16-le") not in data)]:
            stand_in = struct.pack("<d", number)
            data = re.sub(rb"(?s)(\x06\0.{8})" + result + rb"\xff\xff", rb"\g<1>" + stand_in, data)
        return data, True
    packed, whole = zipfile.ZipFile(io.BytesIO(data)), True

    def read(part: str, most: int = -1) -> bytes:
        if part not in packed.namelist():
            return b""
        with packed.open(part) as stream:  # with a size, so that a false one unpacks no further
            return stream.read(packed.getinfo(part).file_size if most < 0 else most)

    # A spreadsheet saves its formulas' values; a program asks it to calculate them on opening.
    book = read("xl/workbook.xml")
    trusted = b"calcPr" in book and not re.search(rb'fullCalcOnLoad="(1|true)"', book)
    padded = _padded_styles(read("xl/styles.xml"))
    with zipfile.ZipFile(mended := io.BytesIO(), "w") as archive:
        for part in packed.namelist():
            sheet = re.search(r"worksheets/[^/]*\.xml$", part)
            xml = read(part, most if sheet else -1)
            if sheet and len(xml) == most:
                last = [*re.finditer(rb"</((?:\w+:)?)row>", xml)][-1:]
                ending = [row.expand(rb"</\1sheetData></\1worksheet>") for row in last]
                xml, whole = (xml[: last[0].end()] + ending[0] if last else read(part)), False
            if sheet:
                xml = _mended_sheet(name, xml, trusted, padded)
            elif part == "content.xml":
                xml = xml.replace(b' office:string-value=""', b"")  # leaves an error's text
                mark = f'office:value-type="string" office:string-value="{UNCALCULATED}"'.encode()
                bare = rb"<table:table-cell(?=[^>]* table:formula=)(?![^>]* office:\S*value)"
                if b"table:formula" in xml:
                    xml = re.sub(bare + rb"(?=[^>]*/>)", rb"\g<0> " + mark, xml)
            archive.writestr(part, xml)
    return mended.getvalue(), whole


def _padded_styles(styles: bytes) -> dict[int, int]:
    """The styles with a format such as 000, which is how a spreadsheet shows the code 007."""
    root = ElementTree.fromstring(styles or b"<none/>")
    codes = {f.get("numFmtId"): f.get("formatCode", "") for f in root.iterfind("{*}numFmts/*")}
    used = [codes.get(style.get("numFmtId"), "") for style in root.iterfind("{*}cellXfs/*")]
    return {at: len(code) for at, code in enumerate(used) if re.fullmatch("00+", code)}


def _mended_sheet(name: str, xml: bytes, trusted: bool, padded: dict[int, int]) -> bytes:
    def as_text(cell: re.Match[bytes], text: bytes) -> bytes:
        space, rest = cell[1], re.sub(rb' t="\w+"', b"", cell[2] or b"")
        return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (space, rest, space, text, space, space)

    def saved(cell: re.Match[bytes]) -> bytes:
        return re.sub(rb"<[^>]*>|\s", b"", cell[3])

    def formula(cell: re.Match[bytes]) -> bytes:
        sound = saved(cell) not in placeholders or (trusted and b't="str"' in (cell[2] or b""))
        return cell[0] if sound else as_text(cell, UNCALCULATED.encode())

    end = max(xml.rfind(b"v>"), xml.rfind(b"is>"), 0)
    last = re.match(rb' r="[A-Z]*(\d+)', xml[max(xml.rfind(b' r="', 0, end), 0) :][:20])
    width = 26
    for letters in set(re.findall(rb' r="([A-Z]{2,3})\d+"[^>]*(?<!/)>', xml)):
        width = max(width, sum((c - 64) * 26**at for at, c in enumerate(reversed(letters))))
    if last and int(last[1]) * width > _SHEET_CELLS:
        raise InputError(
            f"{name}: a sheet reaches row {int(last[1]):,} and column {width:,}, over the limit "
            f"of {_SHEET_CELLS:,} cells; delete stray cells, or save it as CSV"
        )
    if b"f>" in xml or b"f/>" in xml:
        # Among values that a program did work out, a zero is a true zero.
        zeros = not trusted and all(saved(cell) in (b"", b"0") for cell in _FORMULA.finditer(xml))
        placeholders = (b"", b"0") if zeros else (b"",)
        xml = _FORMULA.sub(formula, xml)
    for style, digits in padded.items():
        code = rb'<((?:\w+:)?)c((?![^>]* t="[^n])[^>]* s="%d"[^>]*)><\1v>(\d+)</\1v></\1c>' % style
        xml = re.sub(code, lambda cell: as_text(cell, cell[3].zfill(digits)), xml)  # noqa: B023
    return xml.replace(b' t="e"', b' t="str"')


def _parquet_grid(name: str, data: bytes, container: Container) -> Grid:
    """The names of the columns, and then the rows."""
    from pyarrow import compute, parquet

    typed: set[str] = set()

    def text(column: pa.Array) -> pa.Array:
        if isinstance(column.type, pa.ExtensionType):  # pandas' months and weeks
            return pa.array([str(each).split("/")[0] for each in column.to_pandas()], pa.binary())
        if pa.types.is_nested(column.type):
            return pa.repeat(b"(nested)", len(column))
        if pa.types.is_floating(column.type):
            with suppress(pa.ArrowInvalid):  # a barcode must not turn into 4.006e+12
                column = column.cast(pa.int64())
        texts = column.cast(pa.binary() if "binary" in str(column.type) else pa.string())
        if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
            unclear = texts.filter(compute.match_substring_regex(texts, r"\.\d{3}$"))
            typed.update(unclear.unique().to_pylist())
        return texts.cast(pa.binary()).fill_null(b"")

    def body(skip: int, width: int, rows: int = 2**14) -> Iterator[Block]:
        size = 0
        with _reading(name, "Parquet file"):
            for batch in file.iter_batches(rows, use_threads=False):
                container.admit(name, 0, size := size + batch.nbytes)
                yield pa.concat_arrays([text(column) for column in batch.columns])

    with _reading(name, "Parquet file"):
        file = parquet.ParquetFile(pa.BufferReader(data))
        names, facts = file.schema_arrow.names, file.metadata
        size = sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups))
        container.admit(name, facts.num_rows, size)
    if facts.num_rows * len(names) > MOST_CELLS:
        raise InputError(f"{name}: over the limit of {MOST_CELLS:,} cells")
    first = chain.from_iterable(block.to_pylist() for block in islice(body(1, 0, HEAD_ROWS), 1))
    cells = [cell.decode(errors="replace") for cell in first]
    height = len(cells) // max(len(names), 1)
    head = [names, *(cells[at::height] for at in range(height))]
    return Grid(name, head, body, typed=typed, has_titles=False)
