"""Save a result as CSV, XLSX, JSON or HTML: whole or not at all."""

import csv
import io
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from substock import checks
from substock.errors import InputError
from substock.files import File, as_path, write_whole
from substock.groups import Groups
from substock.report.display import SHARES
from substock.report.record import Record, Result, cells_of, record_of, record_of_groups, tables_of

SUFFIXES = (".csv", ".xlsx", ".json", ".html")
_SHEET_ROWS = 2**20 - 1


def write_plan(result: Result | Groups, file: File, *, overwrite: bool = False) -> None:
    """Save a result as `--out` does; the suffix chooses CSV, XLSX, JSON or an HTML report.

    `read_stock` reads the CSV and the XLSX back. An existing file is kept unless `overwrite`.

    >>> from pathlib import Path
    >>> import substock
    >>> problem = substock.Problem({"product": ["paper"], "cost": [1], "price": [4]})
    >>> substock.write_plan(substock.solve(problem, {"paper": [10, 30]}), "plan.csv")
    >>> print(Path("plan.csv").read_text())
    product,stock,order,alone,demand,fill_rate,leftover
    paper,30.0,30.0,30.0,20.0,1.0,10.0
    """
    plans = result.plans.values() if isinstance(result, Groups) else [result]
    for plan in plans:
        if not isinstance(plan, get_args(Result)):
            raise InputError(
                "write_plan saves what solve, evaluate, next_order, replay, backtest or "
                f"solve_groups returns, not a {type(plan).__name__}"
            )
    check_output(file := as_path(file))
    if not checks.flag(overwrite, "overwrite") and os.path.exists(file):
        raise InputError(f"{file}: the file exists; pass overwrite=True to replace it")
    if isinstance(result, Groups):
        records = {name: record_of(plan) for name, plan in result.plans.items()}
        write_record(record_of_groups(result.by, records, result.failures), file)
    else:
        write_record(record_of(result), file, {"": [result]})


def check_output(
    file: File, inputs: Iterable[File] = (), suffixes: Sequence[str] = SUFFIXES
) -> None:
    """Refuse a place that cannot or must not be written, before any work is done."""
    path = Path(os.path.realpath(file))
    for source in inputs:
        if os.path.exists(path) and os.path.exists(source) and path.samefile(source):
            raise InputError(f"{file}: that is the input {source}; choose another name")
    if Path(file).suffix.lower() not in suffixes:
        raise InputError(f"{file}: the name must end in one of {', '.join(suffixes)}")
    if not os.path.isdir(path.parent):
        raise InputError(f"{file}: the folder {path.parent} does not exist")
    if os.path.exists(path) and not path.is_file():
        raise InputError(f"{file}: that is a folder or a device, not a file")
    if not all(os.access(each, os.W_OK) for each in (path.parent, path) if os.path.exists(each)):
        raise InputError(f"{file}: no permission to write there")


def write_record(
    record: Record,
    file: File,
    results: Mapping[str, list[Result]] | None = None,
    notes: Iterable[str] = (),
) -> None:
    """Only the report uses `results`, by group, for its plots, and `notes`."""
    match Path(file).suffix.lower():
        case ".json":
            write_whole(file, as_json(record).encode() + b"\n")
        case ".html":
            from substock.report.page import report

            write_whole(file, report(record, results or {}, list(notes)).encode(errors="replace"))
        case _:
            write_tables(tables_of(record), file)


def write_tables(tables: dict[str, pd.DataFrame], file: File) -> None:
    """All the tables as a workbook, or the first as CSV."""
    if Path(file).suffix.lower() == ".xlsx":
        write_whole(file, _workbook(tables))
    else:
        first = [table for title, table in tables.items() if title != "failures"][:1]
        write_whole(file, b"".join(map(_csv, first)))


def as_json(record: Record) -> str:
    """Strict JSON, in ASCII, which every terminal and pipe can carry."""
    return json.dumps(record, indent=2, allow_nan=False)


def _csv(table: pd.DataFrame) -> bytes:
    def guarded(value: Any) -> Any:
        # A spreadsheet would run such a name as a formula. `matcher` takes the apostrophe off.
        risky = isinstance(value, str) and re.match(r"\s*[-=+@]|['\t\r]", value)
        return f"'{value}" if risky else value

    text = io.StringIO()
    plain = csv.writer(text, lineterminator="\n")
    quoted = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in (table.columns, *cells_of(table)):
        # Where ; or a tab separates cells, what follows one in a name would start a new cell.
        splits = any(isinstance(value, str) and re.search("[;\t\r]", value) for value in row)
        (quoted if splits else plain).writerow(map(guarded, row))
    # Excel needs the byte-order mark to read UTF-8; other programs are happier without.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _workbook(tables: dict[str, pd.DataFrame]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(key: Any, value: Any) -> Any:
        is_text = isinstance(value, str)
        made = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value) if is_text else value)
        if is_text:
            made.data_type, made.number_format = "s", "@"  # even if it starts with =
        elif isinstance(value, float):
            made.number_format = "0.0%" if key in SHARES else "#,##0.00"
        return made

    book = Workbook(write_only=True)
    for title, table in tables.items():
        if len(table) > _SHEET_ROWS:
            raise InputError(f"a sheet holds {_SHEET_ROWS:,} rows, and this needs more; use .csv")
        sheet, rows = book.create_sheet(title), cells_of(table)
        sheet.freeze_panes = "A2"
        header = [cell(key, key) for key in table]
        for at, key in enumerate(table):
            header[at].font = Font(bold=True)
            width = max(10, *(len(each) for each in (key, *rows[:, at]) if isinstance(each, str)))
            sheet.column_dimensions[get_column_letter(at + 1)].width = min(width + 3, 80)
        sheet.append(header)
        for row in rows:
            sheet.append(list(map(cell, table, row)))
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
