"""One history, written in every layout and container, reads back the same."""

import gzip
import io
import itertools
import re
import tracemalloc
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from odf import opendocument, table

from substock import InputError, Problem, read_demand, read_problem, read_stock
from substock.tables import container, text, workbook

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name.replace("_", "."), data)
    return content.getvalue()


def saved(book):
    book.save(content := io.BytesIO())
    return content.getvalue()


def xlsx(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def xls(frame):
    sheet = (book := xlwt.Workbook()).add_sheet("one")
    for at, row in enumerate([list(frame), *frame.astype(object).values.tolist()]):
        for column, value in enumerate(row):
            shape = "yyyy-mm-dd" if isinstance(value, datetime) else "General"
            sheet.write(at, column, value, xlwt.easyxf(num_format_str=shape))
    return saved(book)


def excel(frame, engine):
    frame.to_excel(content := io.BytesIO(), index=False, engine=engine)
    return content.getvalue()


def edited(content, part, old, new):
    archive = zipfile.ZipFile(io.BytesIO(content))
    with zipfile.ZipFile(result := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            data = archive.read(name)
            copy.writestr(name, re.sub(old, new, data) if part in name else data)
    return result.getvalue()


def long(history, rng):
    lines = history.melt(ignore_index=False, value_name="qty").reset_index()
    return lines.iloc[rng.permutation(len(lines))]


def till(history, rng):
    lines = long(history, rng)
    part = rng.integers(-2, 5, len(lines))
    lines = pd.concat([lines.assign(qty=part), lines.assign(qty=lines["qty"] - part)])
    return lines.assign(
        date=lines["date"] + pd.to_timedelta(rng.integers(0, 86_399, len(lines)), "s")
    )


def in_parts(history, rng):
    lines = long(history, rng)
    day = lines.pop("date").dt
    return lines.assign(Day=day.day, Month=day.month_name(), Year=day.year)


LAYOUTS = {
    "wide": lambda history, rng: history.reset_index().iloc[rng.permutation(len(history))],
    "long": long,
    "till": till,
    "parts": in_parts,
    "across": lambda history, rng: history.T.rename(columns="{:%Y-%m-%d}".format).reset_index(),
}
CONTAINERS = {
    "csv": lambda frame: frame.to_csv(index=False).encode(),
    "tsv": lambda frame: frame.to_csv(index=False, sep="\t", decimal=",").encode("utf-16"),
    "txt": lambda frame: frame.to_csv(index=False, sep=";", quoting=1).encode("cp1252"),
    "gz": lambda frame: gzip.compress(frame.to_csv(index=False).encode()),
    "zip": lambda frame: zipped(
        a_csv=frame[:2].to_csv(index=False), b_csv=frame[2:].iloc[:, ::-1].to_csv(index=False)
    ),
    "parquet": lambda frame: frame.to_parquet(index=False),
    "xlsx": lambda frame: excel(frame, "openpyxl"),
    "ods": lambda frame: excel(frame, "odf"),
    "xls": xls,
}


@pytest.mark.parametrize(("layout", "kind"), list(itertools.product(LAYOUTS, CONTAINERS)))
def test_a_history_survives_any_layout_and_container(layout, kind, file):
    rng = np.random.default_rng(list(map(ord, layout + kind)))
    names = rng.choice(["007", "NA", "Crème, large", "Total", 'pie 12"', "70011", "tea"], 3, False)
    days = pd.Timestamp("2023-12-20") + pd.to_timedelta(np.sort(rng.choice(40, 6, False)), "D")
    sales = rng.integers(0, 3000, (6, 3)) / rng.choice([1, 4])
    history = pd.DataFrame(sales, days.rename("date"), pd.Index(names, name="product"))
    path = file(CONTAINERS[kind](LAYOUTS[layout](history, rng)), f"sales.{kind}")
    demand = read_demand(path, Problem({"product": names, "cost": 1, "price": 2}))
    assert list(demand.index) == list(days) and demand.values.tolist() == sales.tolist()


def test_blocks_of_regular_and_irregular_lines_keep_their_row_numbers(demand, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 60)
    remarks = ["", '"two\nlines, ""quoted"""', '12" tray', ' "a,b"', "plain"]
    rows = [f"2024-01-01,tea,1,{remarks[at % 13 % 5]}" for at in range(200)]
    rows[50], rows[90] = "", "2024-01-01,tea,1"
    content = "\r\n".join(["date,item,qty,remark", *rows])
    assert demand(content)["tea"].tolist() == [199]
    with pytest.raises(InputError, match="row 202, column 'qty'"):
        demand(content + "\n2024-01-01,tea,x,")
    with pytest.raises(InputError, match="row 202: a quotation mark"):
        demand(content + '\n2024-01-01,tea,1,"open\n2024-01-01,tea,1,')


def test_very_wide_lines_are_read_with_and_without_quotes(demand, monkeypatch):
    monkeypatch.setattr(text, "_ARROW_COLUMNS", 2)
    monkeypatch.setattr(text, "_BLOCK_BYTES", 5)
    content = 'week,tea,pie\r\n1,2,3\r\n2,4,5\r\n3,"6,5",7\r\n\r\n4,8, 9'
    assert demand(content).values.tolist() == [[2, 3], [4, 5], [6.5, 7], [8, 9]]
    with pytest.raises(InputError, match="row 7: 4 cells"):
        demand(content + "\n5,1,5,2")


def test_folders_patterns_and_archives(demand, file):
    for day in (1, 2):
        file(f"Export\nitem,qty\ntea,{day}\nEnd of report", f"daily/sales_2024-07-0{day}.csv")
    file("Read me first", "daily/README.txt")
    file(b"\0", "daily/~$lock.xlsx")
    for name in ("daily", "daily/sales_*.csv"):
        assert demand(name)["tea"].to_dict() == {datetime(2024, 7, day): day for day in (1, 2)}
    file("item,qty\ntea,x", "daily/sales_2024-07-03.csv")
    with pytest.raises(InputError, match="07-03.csv, row 2, column 'qty'"):
        demand("daily")
    file("product,cost,price\ntea,1,2", "daily/products.csv")
    with pytest.raises(InputError, match="has other columns"):
        demand("daily")
    one = "date,item,qty\n2024-01-01,tea,1"
    file(zipped(north_csv=one, south_csv=one), "all.zip")
    assert "--by file" in demand("all.zip").attrs["notes"]
    assert demand("all.zip", by="file").index.unique("file").tolist() == ["north", "south"]
    assert demand("all.zip#south.csv")["tea"].tolist() == [1]


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lambda data: zipped(a_csv=data),
        lambda data: zipped(a_gz=gzip.compress(data)),
        lambda data: zipped(**{f"{at}_csv": data[: 2**22] for at in range(8)}),
        lambda data: zipped(content_xml=data),
    ],
)
def test_an_archive_over_the_limit_is_refused_without_being_held(pack, file, monkeypatch):
    path = file(pack(b"1" * 2**25))
    monkeypatch.setattr(container, "MOST_BYTES", 2**24)
    tracemalloc.start()
    with pytest.raises(InputError, match="over the limit"):
        read_problem(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**23


@pytest.mark.parametrize("kind", ["gz", "zip", "parquet", "xlsx", "ods", "xls"])
def test_a_file_cut_short_is_refused(kind, file):
    content = CONTAINERS[kind](pd.DataFrame({"product": list("abc"), "cost": 1, "price": 2}))
    with pytest.raises(InputError, match="not a readable"):
        read_problem(file(content[: len(content) // 3]))


def test_bytes_matter_only_in_columns_that_are_read(demand):
    content = "date,item,qty,shop\n2024-01-01,thé,1,".encode() + "Киев".encode("cp1251")
    assert "Windows" not in demand(content + b"\0", ["thé"]).attrs["notes"]
    with pytest.raises(InputError, match="--encoding"):
        demand(content, ["thé"], by="shop")


def test_a_fault_in_the_header_is_found_before_the_body_is_read(demand, monkeypatch):
    monkeypatch.setattr(workbook, "_HEAD_BYTES", 3000)
    rows = [["date", "item", "paid"], *[["2024-01-01", "tea", 1]] * 300]
    assert demand(saved(xlsx(*rows)), quantity="paid")["tea"].tolist() == [300]
    damaged = edited(saved(xlsx(*rows)), "sheet1", b'<row r="290"', b"<<row")
    for content in (damaged, "date,item,paid\n" + "2024-01-01,tea,1\n" * 300 + '"'):
        with pytest.raises(InputError, match="--quantity"):
            demand(content)


def products(path):
    return read_problem(path).products[["cost", "salvage"]].values.tolist()


HEADER = ["product", "cost", "price", "salvage"]


def test_a_placeholder_is_not_a_formula_s_value(file):
    plain = saved(xlsx(HEADER, ["a", "=1+1", 9, "=1-1"]))
    zeros = edited(plain, "sheet1", b"<v ?/>", b"<v>0</v>")
    with pytest.raises(InputError, match="row 2, column 'cost': the formula was"):
        products(file(zeros))
    assert products(file(edited(zeros, "workbook", b' fullCalcOnLoad="1"', b""))) == [[0, 0]]
    assert products(file(edited(zeros, "sheet1", rb"\+1</f><v>0", b"+1</f><v>2"))) == [[2, 0]]
    with pytest.raises(InputError, match="'#REF!' is not a number"):
        products(file(saved(xlsx(HEADER, ["a", 2, 9, "#REF!"]))))


def test_a_formula_without_a_value_is_refused_in_other_workbooks_too(file):
    frame = pd.DataFrame([["a", 2, 9, None]], columns=HEADER)
    document = opendocument.load(io.BytesIO(excel(frame, "odf")))
    row = document.getElementsByType(table.TableRow)[1]
    row.removeChild(row.lastChild), row.addElement(table.TableCell(formula="of:=1+1"))
    for content in (xls(frame.assign(salvage=[xlwt.Formula("1+1")])), saved(document)):
        with pytest.raises(InputError, match="column 'salvage': the formula"):
            products(file(content))


def test_a_merged_cell_fills_its_rows(file):
    book = xlsx(["Price list"], HEADER, ["a", 2, 9, 1], ["b", 3, 9])
    book.active.merge_cells("A1:D1")
    book.active.merge_cells("D3:D4")
    frame = pd.DataFrame([["a", 2, 9, 1], ["b", 3, 9, None]], columns=HEADER)
    document = opendocument.load(io.BytesIO(excel(frame, "odf")))
    document.getElementsByType(table.TableCell)[7].setAttribute("numberrowsspanned", 2)
    sheet = (old := xlwt.Workbook()).add_sheet("one")
    for at, value in enumerate([*HEADER, "a", 2, 9, None, "b", 3, 9]):
        sheet.write(*divmod(at, 4), value) if value else sheet.write_merge(1, 2, 3, 3, 1)
    for each in (book, document, old):
        assert products(file(saved(each))) == [[2, 1], [3, 1]]


def test_day_numbers_count_from_the_workbook_s_own_start(demand):
    book = xlsx(["date", "tea", "pie"], [43830, 1, 1], [datetime(2024, 1, 2), 1, 1])
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    sheet = (old := xlwt.Workbook()).add_sheet("one")
    old.dates_1904 = True
    for at, value in enumerate(["date", "tea", "pie", 43830, 1, 1, 43831, 1, 1]):
        sheet.write(*divmod(at, 3), value)
    for each in (book, old):
        assert list(demand(saved(each)).index) == [datetime(2024, 1, 1), datetime(2024, 1, 2)]


def test_a_stray_cell_cannot_exhaust_memory(file):
    book = xlsx(HEADER, ["a", 2, 9, 1])
    book.active["XFD1048576"] = "x"
    with pytest.raises(InputError, match="over the limit"):
        products(file(saved(book)))


def test_parquet_keeps_its_types(demand):
    frame = pd.DataFrame({"item": [4006381333931.0], "qty": [1.125], "tags": [[1]]})
    frame["month"] = pd.period_range("2024-03", periods=1, freq="M")
    table = demand(frame.to_parquet(), ["4006381333931"])
    assert table.to_dict() == {"4006381333931": {"2024-03": 1.125}}


@pytest.mark.parametrize(
    "call",
    [
        lambda: read_problem(None),
        lambda: read_problem(pd.DataFrame({"product": ["a"]})),
        lambda: read_problem("p.csv", downward="1"),
        lambda: read_problem("p.csv", 0.5),
        lambda: read_problem("p.csv", assume=3),
        lambda: read_demand("p.csv", "p.csv"),
        lambda: read_stock("p.csv", None),
        lambda: read_problem("none/*.csv"),
    ],
)
def test_a_slip_in_the_arguments_is_an_input_error(call, file):
    file("product,cost,price\na,1,2", "p.csv")
    with pytest.raises(InputError):
        call()
