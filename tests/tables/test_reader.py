"""Files as people save them give the clean file's result, or say what is unclear."""

import io
import re
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from substock import InputError, Problem, read_demand, read_problem, write_example
from substock.tables import container, header
from substock.tables.numbers import _readings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CLEAN = "product,cost,price\n007,1250.5,2400\nNA,0.25,9\nCrème,3,4.75\n"
EXPECTED = [["007", 1250.5, 2400], ["NA", 0.25, 9], ["Crème", 3, 4.75]]
TEA = Problem({"product": ["tea", "pie"], "cost": 1, "price": 3})


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    book.save(content := io.BytesIO())
    return content.getvalue()


def products(path, **options):
    return read_problem(path, **options).products[["product", "cost", "price"]].values.tolist()


SAME = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "old Mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "German": "sep=;\nproduct;cost;price\n007;1.250,50 €;2.400 €\nNA;0,25;9,-\nCrème;3;4,75\n",
    "French": "product;cost;price\n007;1\u202f250,5;2\xa0400\nNA;,25;9\nCre\u0300me;3;4,75\n",
    "dollars": 'product, cost, price\n007, "$1,250.50", "$2,400"\nNA,$.25,$9\nCrème,3e0,4.75',
    "headings": CLEAN.replace("product,cost,price", " SKU ,Unit Cost (€),PRICE "),
    "clutter": "Price list, May\n\n"
    + CLEAN.replace("price\n", "price\n,€,€\n").replace("\nNA", "\n,,\n  \nNA")
    + "Total,1253.75,2413.75\n\nPrinted by the till\n",
    "bare totals": CLEAN + ",1253.75,2413.75\n",
    "footer": CLEAN + "End of report\n",
    "two exports": CLEAN.replace("NA", "product,cost,price\nNA"),
    "workbook": saved(
        workbook(Notes=[["hello"]], List=[["Prices"], [], ["Product", "Cost", "Price"], *EXPECTED])
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_each_form_gives_the_clean_table(form, file):
    assert products(file(SAME[form])) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('product,cost,price\na,"1,234",9', r"in.csv, row 2, column 'cost': .*--decimal point"),
        ("product;cost;price\na;1.234;9", "1.234 with --decimal point, and 1234 with"),
        ("product,cost,price\na,1.040,9", "--decimal"),
        ("product,cost,price\na,987,9\nb,1.234,9", "row 3.*--decimal"),
        ("product,cost,price\na,1,5,2,5", "row 2: 5 cells, but the header has 3"),
        ('product,cost,price\n"a,1,2\nb,1,2', "row 2: a quotation mark"),
        ("product,cost,price\na,$1,€2", "column 'price': '€2' is not in \\$"),
        ("product,cost,price\na,n/a,2", "row 2, column 'cost': 'n/a' is not a number"),
        ("product,cost,price\na,(1),2", "is negative"),
        ("product,cost,price\na,1,2\na,1,2", "row 3.*'a' is repeated"),
        ("product,cost,prise\na,1,2", "did you mean 'prise'"),
        ("product,cost,price,salvge\na,1,2,0", "did you mean 'salvage'"),
        ("product,cost,price,Cost\na,1,2,0", "repeated"),
        ("product,cost,price,salvage\na,1,2,5", "in.csv: salvage of 'a'"),
        ("product,cost,price\nЧай,1,2".encode("cp1251"), "row 2, column 'product'.*--encoding"),
        ("product,cost,price\nMasło,1,2".encode("cp1250"), "--encoding"),
        ("product,cost,price\néèà,1,2\n".encode() + b"\xe9,1,2", "row 3.*this cell is not"),
        ("product,cost,price\na\0b,1,2", "row 2.*binary"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0", "not a readable.*password"),
        (b"PK\x03\x04 cut short", "not a readable XLSX"),
        (saved(workbook(a=[["product", "cost", "price"], ["a", "=1+1", 3]])), "NEVER CALCULATED"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_what_is_unclear_or_wrong_is_named(content, message, file):
    with pytest.raises(InputError, match=message):
        read_problem(file(content))


def test_flags_settle_what_the_file_does_not_show(file):
    unclear = file('product,cost,price\na,"1,234",2000')
    assert products(unclear, decimal="point")[0][1] == 1234
    assert products(unclear, decimal="comma")[0][1] == 1.234
    assert products(file("product,cost,price\na,1.125,2"))[0][1] == 1.125
    assert products(file(CLEAN), decimal="comma", encoding="cp1251") == EXPECTED
    russian = read_problem(file("product,cost,price\nЧай,1,2".encode("cp1251")), encoding="cp1251")
    assert list(read_demand(file("Чай\n4\n".encode("cp1251")), russian)["Чай"]) == [4]


@given(st.integers(-(10**11), 10**11), st.sampled_from([",.", ".,", " ,", "'."]), st.booleans())
def test_a_number_survives_any_way_of_writing_it(cents, marks, euro):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks)) + " €" * euro
    assert [value for value in _readings(text, False) if not np.isnan(value)] == [cents / 100]


@pytest.mark.parametrize(
    "text", ["1€50", "5²", "1,2,3", "1 2", "1_0", "inf", "-", ".", "5%", "--5"]
)
def test_near_numbers_are_not_numbers(text):
    assert np.isnan(_readings(text, False)).all()


def test_a_product_may_be_called_total(file):
    problem = read_problem(file("product,cost,price\ntea,1,2\npie,1,2\nTotal,3,5"))
    sales = "date,product,qty\n2024-01-01,Total,4\n2024-01-01,tea,1\nTotal,,5"
    assert read_demand(file(sales), problem).values.tolist() == [[1, 0, 4]]


def test_a_workbook_keeps_its_types_and_can_hold_every_table(file):
    book = workbook(
        Products=[["product", "cost", "price"], [7, 1.234, 2]],
        May=[["date", "007"], [datetime(2024, 4, 3, 9), 1.125]],
        June=[["date", "007"], [datetime(2024, 6, 1), 5]],
    )
    book["Products"]["A2"].number_format = "000"
    path = file(saved(book), "book.xlsx")
    assert products(path, decimal="comma") == [["007", 1.234, 2]]
    problem = read_problem(path)
    assert read_demand(f"{path}#may", problem).loc["2024-04-03", "007"] == 1.125
    with pytest.raises(InputError, match="which sheet.*book.xlsx#May"):
        read_demand(path, problem)


def test_a_formula_gives_its_saved_value(file):
    plain = saved(workbook(a=[["product", "cost", "price"], ["a", 1, 2], ["b", "=B2*3", 4]]))
    with zipfile.ZipFile(io.BytesIO(plain)) as old, zipfile.ZipFile(path := file(""), "w") as new:
        for part in old.namelist():
            new.writestr(part, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>3</v>", old.read(part)))
    assert products(path) == [["a", 1, 2], ["b", 3, 4]]


@pytest.mark.parametrize(
    "shape",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%Y%m%d", "%d-%b-%y", "%A, %B %d, %Y"]
    + ["%Y-%m-%dT23:30:00-05:00", "%m/%d/%Y 11:59 PM", "serial"],
)
def test_dates_come_out_in_order(shape, file):
    days = pd.date_range("2024-01-28", periods=9)
    texts = (days - datetime(1899, 12, 30)).days if shape == "serial" else days.strftime(shape)
    table = pd.DataFrame({"tea": range(9), "pie": 0, "Date": texts})[::-1]
    demand = read_demand(file(table.to_csv(index=False)), TEA)
    assert list(demand.index) == list(days) and list(demand["tea"]) == list(range(9))


def test_unclear_dates_need_a_flag(file):
    path = file("date,tea,pie\n03/04/2024,1,1\n04/03/2024,2,2")
    with pytest.raises(InputError, match="row 2, column 'date': '03/04/2024'.*--date-order mdy"):
        read_demand(path, TEA)
    assert list(read_demand(path, TEA, date_order="dmy")["tea"]) == [2, 1]
    assert list(read_demand(path, TEA, date_order="mdy")["tea"]) == [1, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,tea,pie\n2024-01-01,,1", "row 2, column 'tea': the cell is empty; --empty zero"),
        ("date,tea,pie\n2024-01-01,-1,1", "cannot be negative"),
        ("date,tea,pie\n2024-01-01,1,1\n2024-02-30,1,1", "row 3.*not a date"),
        ("date,tea,pie\n2024-12-01,1,1\n13/01/2024,1,1", "day and month swapped"),
        ("date,tea,pie\nJan 2024,9,9\n2024-02-15,1,1", "row 3.*not a period like the others"),
        ("date,tee,pie\n2024-01-01,1,1", "is it 'tee'"),
        ("date,tea,pie\n", "no rows"),
        ("date,product,qty\n2024-01-01,tee,1", "row 2.*did you mean 'tea'.*--skip-unknown"),
        ("date,product,qty\n1704067200,tea,1", "not a date"),
        ("date,product,qty\n2024-01-01,tea,1\n,pie,2", "row 3.*the date is empty"),
        ("date,product,revenue\n2024-01-01,tea,1", "--quantity"),
        ("date,product,sold,demand\n2024-01-01,tea,1,2", "which of.*--quantity"),
        ("product,qty\ntea,1", "--date"),
        ("tea,pie,\n1,2,\n1,5,2", "row 3.*needs quotes"),
        ("tea,pie\n1e308,1", "not a quantity"),
        ("date,tea,pie\n2024-01-01,1,2\n2024-01-02", "row 3.*the cell is empty"),
        ("paid,sent,product,qty\n2024-01-01,2024-01-02,tea,1", "which of.*--date"),
    ],
)
def test_bad_demand_is_named(content, message, file):
    with pytest.raises(InputError, match=message):
        read_demand(file(content), TEA)


def test_empty_cells_follow_the_flag_in_both_forms(file):
    wide = "day,tea,pie\n1,,2\n2,3,4"
    long = "day,product,qty\n1,tea,\n1,pie,2\n2,tea,3\n2,pie,4"
    for content in (wide, long):
        assert read_demand(file(content), TEA, empty="zero").values.tolist() == [[0, 2], [3, 4]]
        assert read_demand(file(content), TEA, empty="skip").values.tolist() == [[3, 4]]


def test_rows_without_dates_keep_their_order_and_lose_their_totals(file):
    rows = [f"{1 + at % 3},{at},1" for at in range(10)]
    weeks = read_demand(file("\n".join(["week,tea,pie", *rows, "All,45,10"])), TEA)
    assert list(weeks["tea"]) == list(range(10))
    assert len(read_demand(file("tea,pie\n1,1\n2,2\n3,3"), TEA)) == 3
    assert len(read_demand(file("tea,pie\n" + "1,2\n" * 9 + "9,18"), TEA)) == 9


def test_till_lines_are_summed_as_pandas_sums_them(file):
    rng = np.random.default_rng(1)
    size = 45_000  # more than one block
    lines = pd.DataFrame(
        {
            "Zeit": datetime(2024, 1, 1) + pd.to_timedelta(rng.integers(0, 10**5, size), "min"),
            "Ware": rng.choice(["tea", "PIE ", "gum"], size, p=[0.6, 0.002, 0.398]),
            "Menge": rng.integers(-1, 4, size),
            "Filiale": rng.choice(["01", "1", "Total Wine"], size),
        }
    )
    columns = {"date": "zeit", "product": "Ware", "quantity": "Menge", "by": "Filiale"}
    with pytest.warns(UserWarning, match="returns exceed"):
        demand = read_demand(file(lines.to_csv(sep=";")), TEA, skip_unknown=True, **columns)
    days = [lines["Filiale"], lines["Zeit"].dt.floor("D")]
    expected = pd.crosstab(days, lines["Ware"], lines["Menge"], aggfunc="sum").fillna(0).clip(0)
    assert list(demand.sort_index().index) == list(expected.index)
    assert np.array_equal(demand.sort_index(), expected[["tea", "PIE "]])


def test_subtotals_are_not_sales_and_a_date_can_be_the_group(file):
    lines = "date,product,qty\n2024-01-01,tea,2\n2024-01-01,tea Total,2\n2024-01-02,pie,1\n,,3"
    demand = read_demand(file(lines), TEA, by="date")
    assert demand.groupby("date").sum().values.tolist() == [[2, 0], [0, 1]]


def test_an_empty_row_among_undated_ones_is_noted(file):
    with pytest.warns(UserWarning, match="row 3 holds no demand"):
        assert len(read_demand(file("tea,pie\n1,2\n,\n3,4"), TEA)) == 2


def test_what_is_left_out_is_noted(file):
    with pytest.warns(UserWarning) as notes:
        read_demand(file("Sales\ndate,tea,pie,rain\n2024-01-01,1,2,3\nTotal,1,2,3"), TEA)
    said = " ".join(str(note.message) for note in notes)
    assert "row 2 as the header" in said and "row 4 (totals)" in said and "'rain'" in said


def test_the_other_tables_match_their_python_form(file):
    prices = file("product,cost,price\ntea,1,3\npie,2,5", "p.csv")
    shares = read_problem(prices, file("Wanted;Given;Share\nTEA;pie;12,5 %"))
    assert shares.substitutions.values.tolist() == [["tea", "pie", 0, 0.125]]
    limits = read_problem(prices, limits=file("limit,max,Pie,why\ntotal,9,2,oven"), downward=0.5)
    assert limits.limits.fillna(-1).values.tolist() == [["total", -1, 9, 0, 2]]
    recipes = read_problem(prices, recipes=file("wanted,tea\npie,2"), transshipment=1)
    assert repr(recipes) == "<Problem: 2 products, 2 substitutions, 1 recipe>"
    with pytest.raises(InputError, match="column 'pye'.*did you mean 'pie'"):
        read_problem(prices, limits=file("limit,max,pye\noven,9,2"))


@pytest.mark.parametrize(
    ("module", "limit"),
    [(container, "MOST_BYTES"), (container, "MOST_ROWS"), (header, "MOST_CELLS")],
)
def test_a_file_over_a_limit_is_refused(module, limit, file, monkeypatch):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match="over the limit"):
        read_problem(file(CLEAN))


def test_a_year_of_days_without_their_year_is_not_read_as_thirty_years_of_months(demand):
    days = pd.date_range("2023-01-01", periods=365).strftime("%b %d")
    table = demand("period,tea,pie\n" + "".join(f"{day},{at},1\n" for at, day in enumerate(days)))
    assert table["tea"].tolist() == list(range(365))


def test_a_table_shares_no_labels_with_its_problem(file):
    problem = Problem({"product": ["tea"], "cost": 1, "price": 3})
    read_demand(path := file("tea\n1\n2\n"), problem).columns.name = "changed"
    assert read_demand(path, problem).columns.name == "product"


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    assert write_example("shirts", "~/shirts") == tmp_path / "shirts"
    assert len(read_problem("~/shirts/products.csv").products) == 4
    with pytest.raises(InputError, match="folder must be a path"):
        write_example("shirts", "a\0b")


def test_a_percent_sign_in_a_heading_counts(file):
    products = file("product,cost,price\na,1,3\nb,1,3\n", "p.csv")
    problem = read_problem(products, file("wanted,given,share (%)\na,b,30\nb,a,1\n"))
    assert problem.substitutions["share"].tolist() == [0.3, 0.01]
    with pytest.raises(InputError, match=r"'holding \(%\)': give an amount a unit"):
        read_problem(file("product,cost,price,holding (%)\na,1,3,20\n"))


def test_a_limit_called_total_is_kept_unless_all_of_it_adds_up(file):
    products = file("product,cost,price\na,1,3\nb,1,3\n", "p.csv")
    for last, kept in (("2,1", 3), ("1,1", 2)):
        limits = file(f"limit,max,a,b\nshelf,5,1,\nfridge,5,,1\ntotal,10,{last}\n")
        assert len(read_problem(products, limits=limits).limits) == kept
